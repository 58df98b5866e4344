"""Our CDR against ROS's own serializer."""

import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, TwistStamped, Vector3, Vector3Stamped, WrenchStamped
from hypothesis import given
from hypothesis import strategies as st
from made_up_flight import perception
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Log
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu, MagneticField, NavSatFix
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, String

from perception_ctrl import wire
from perception_ctrl.messages import (
    Actuation,
    Event,
    Fix,
    Guidance,
    Level,
    Reference,
    Setpoint,
    Wrench,
)
from perception_ctrl.records import topics

frames = st.text("abc_/", max_size=20)  # every padding after the header
texts = st.text("a <é€𝛌", max_size=20)  # one to four bytes each
vectors = st.tuples(*[st.floats(allow_nan=False, allow_infinity=False, width=32)] * 3)


def stamped(kind, frame, **fields):
    message = kind(**fields)
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = 1_800_000_000, 250_000_000
    return message


def vector(values):
    return Vector3(x=values[0], y=values[1], z=values[2])


@given(frames, vectors, vectors)
def test_imu_both_ways(frame, gyro, force):
    fields = {"angular_velocity": vector(gyro), "linear_acceleration": vector(force)}
    decoded = wire.decode_imu(serialize_message(stamped(Imu, frame, **fields)))
    assert decoded == (1_800_000_000, 250_000_000, gyro, force)
    expected = stamped(Imu, "base_link", orientation_covariance=[-1.0] + [0.0] * 8, **fields)
    assert deserialize_message(wire.encode_imu(1_800_000_000.25, gyro, force), Imu) == expected


@given(frames, vectors)
def test_wrench_both_ways(frame, torque):
    message = stamped(WrenchStamped, "base_link")
    message.wrench.force.z, message.wrench.torque = 20.0, vector(torque)
    ours = wire.encode_command(1_800_000_000, 250_000_000, Wrench(20.0, torque))
    assert deserialize_message(ours, WrenchStamped) == message
    message.header.frame_id = frame
    assert wire.decode_wrench(serialize_message(message)) == (1_800_000_000.25, (20.0, torque))


@pytest.mark.parametrize(
    ("codec", "kind", "count", "first"),
    [
        (wire.BODY_VECTOR, Vector3Stamped, 3, lambda m: m.vector),
        (wire.MAGNETIC_FIELD, MagneticField, 12, lambda m: m.magnetic_field),
        (wire.MAP_TWIST, TwistStamped, 6, lambda m: m.twist.linear),
        (wire.MAP_POSE, PoseStamped, 7, lambda m: m.pose.position),
    ],
)
@given(frame=frames)
def test_stamped_messages_both_ways(codec, kind, count, first, frame):
    values = tuple(float(n + 1) for n in range(count))
    message = deserialize_message(codec.encode(7, 500_000_000, *values), kind)
    assert (first(message).x, first(message).y, first(message).z) == (1.0, 2.0, 3.0)
    message.header.frame_id = frame
    assert codec.decode(serialize_message(message)) == (7.5, values)


@pytest.mark.parametrize(
    ("codec", "message", "column", "value"),
    [
        (wire.PERCEPTION, perception(1.5, (1.0, 2.0, 3.0)), "position.y", 2.0),
        (
            wire.PERCEPTION,
            perception(1.5, (0.0,) * 3)._replace(further=((1.0,) * 3,)),
            "stamp",
            1.5,
        ),
        (wire.GUIDANCE, Guidance(1.0, 2.0, 3, 2, Reference(yaw=0.7)), "reference.yaw", 0.7),
        (wire.SETPOINT, Setpoint(1.0, 2, thrust=9.0), "thrust", 9.0),
        (
            wire.ACTUATION,
            Actuation(1.0, 2, 3.0, 4.0, 0.5, (0.0,) * 3, (1.0,) * 3),
            "saturated",
            0.5,
        ),
    ],
)
def test_packed_messages_are_float_arrays_with_named_columns(codec, message, column, value):
    array = deserialize_message(codec.encode(message), Float64MultiArray)
    assert array.data[codec.columns.index(column)] == value
    assert codec.decode(serialize_message(array)) == message
    with pytest.raises(ValueError, match="values"):
        codec.decode(serialize_message(Float64MultiArray(data=array.data[:12])))
    array.layout.dim = [MultiArrayDimension()]
    with pytest.raises(ValueError, match="no layout"):
        codec.decode(serialize_message(array))


@given(texts, texts)
def test_strings_and_events_both_ways(node, text):
    assert deserialize_message(topics.encode_string(text), String).data == text
    assert topics.decode_string(serialize_message(String(data=text))) == text
    event, log = Event(Level.WARNING, text), Log(level=30, name=node, msg=text)
    log.stamp.sec, log.stamp.nanosec = 3, 500_000_000
    assert deserialize_message(topics.encode_event(3.5, node, event), Log) == log
    assert topics.decode_event(serialize_message(log)) == (3.5, node, event)


@given(frames)
def test_fixes_both_ways(frame):
    fix = stamped(NavSatFix, "base_link", latitude=47.4, longitude=-8.5, altitude=488.0)
    fix.status.status, fix.status.service = 0, 1
    ours = wire.encode_fix(1_800_000_000.25, Fix((47.4, -8.5, 488.0)))
    assert deserialize_message(ours, NavSatFix) == fix
    assert deserialize_message(wire.encode_fix(1.0, None), NavSatFix).status.status == -1
    fix.header.frame_id = frame
    fix.position_covariance, fix.position_covariance_type = np.diag([4.0, 1.0, 9.0]).ravel(), 2
    assert wire.decode_fix(serialize_message(fix)) == (
        1_800_000_000.25,
        ((47.4, -8.5, 488.0), (2, 3)),
    )


@given(frames, texts)
def test_diagnostics_are_read(frame, text):
    pairs = [KeyValue(key=text, value=frame), KeyValue(key="warning", value=frame)]
    status = [
        DiagnosticStatus(level=DiagnosticStatus.OK, name="/uav1/a", message=text, values=pairs),
        DiagnosticStatus(level=DiagnosticStatus.ERROR, name=text, message="bad"),
    ]
    data = serialize_message(stamped(DiagnosticArray, frame, status=status))
    assert topics.decode_diagnostics(data) == [
        ("/uav1", "a", (20, text), [(30, frame)]),
        ("/", text, (40, "bad"), []),
    ]


@given(frames, frames, vectors, vectors)
def test_odometry_both_ways(frame, child, place, speed):
    message = stamped(Odometry, "map", child_frame_id="base_link")
    at, turn = message.pose.pose.position, message.pose.pose.orientation
    (at.x, at.y, at.z), (turn.z, turn.w) = place, (0.6, 0.8)
    message.twist.twist.linear, message.twist.twist.angular = vector(speed), vector(place)
    message.pose.covariance, message.twist.covariance = np.arange(72.0).reshape(2, 36)
    pose, twist = (*place, 0, 0, 0.6, 0.8, *range(36)), (*speed, *place, *range(36, 72))
    ours = wire.encode_odometry(1_800_000_000.25, pose, twist)
    assert deserialize_message(ours, Odometry) == message
    message.header.frame_id, message.child_frame_id = frame, child
    pose = deserialize_message(wire.pose_of_odometry(serialize_message(message)), PoseStamped)
    assert pose == stamped(PoseStamped, "map", pose=message.pose.pose)


def test_a_transform_is_what_another_library_reads_as_tf():
    data = wire.encode_transform(7.5, (1, 2, 3, 0, 0, 0.6, 0.8))
    store = get_typestore(Stores.ROS2_JAZZY)
    (found,) = store.deserialize_cdr(data, "tf2_msgs/msg/TFMessage").transforms
    assert (found.header.frame_id, found.child_frame_id) == ("map", "base_link")
    assert (found.header.stamp.sec, found.transform.translation.z) == (7, 3.0)
    assert (found.transform.rotation.z, found.transform.rotation.w) == (0.6, 0.8)


@given(st.binary(max_size=60))
def test_bytes_of_another_type_are_a_value_error(tail):
    for decode in (topics.decode_event, topics.decode_diagnostics):
        with pytest.raises(ValueError):
            decode(b"\0\1\0\0" + b"\x7f" * 16 + tail)


def test_an_event_may_name_a_file_that_is_not_utf_8():
    data = topics.encode_event(0.0, "", Event(Level.INFO, "caf\udce9.csv"))
    assert deserialize_message(data, Log).msg == "caf?.csv"


def test_no_node_that_flies_loads_rosbags():
    nodes = "import sys, perception_ctrl.nodes.control, perception_ctrl.nodes.inner_loop"
    subprocess.run(
        [sys.executable, "-c", f"{nodes}; sys.exit('rosbags' in sys.modules)"], check=True
    )
