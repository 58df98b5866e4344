"""The nodes as users meet them: over real DDS, through the public topics and services."""

import json
import math
import sys

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Transform, Twist, Vector3Stamped
from nav_msgs.msg import Path
from other_quad import EPOCH_NS, GYRO_BIAS, OtherQuad
from rcl_interfaces import srv
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from starting import FLY, ROOT, Listener, Started, summary
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from perception_ctrl.parameters.config import DECLARATIONS
from perception_ctrl.parameters.declaration import CONTROL_NODES
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.records.record import Record

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def trigger(listener, service):
    return listener.call(Trigger, service, Trigger.Request())


def publisher(listener, kind, topic):
    result = listener.node.create_publisher(kind, topic, 1)
    listener.wait_for(lambda: result.get_subscription_count() >= 1, topic)
    return result


def goal(x, y, z):
    message = PoseStamped()
    message.pose.position.x, message.pose.position.y, message.pose.position.z = x, y, z
    return message


def test_it_flies_a_quadrotor_that_it_has_never_seen(tmp_path):
    command = [*FLY, "--simulator", "none", "--mission", "none", "--out", "out"]
    with Started(command, tmp_path, 61) as run, Listener(run, 61) as listener:
        quad, biases = OtherQuad(listener), []
        listener.follow(Vector3Stamped, "state/gyro_bias", biases.append)
        goals = publisher(listener, PoseStamped, "reference/pose")

        def fly_until(phase):
            limit = quad.steps + 8000
            while phase not in listener.phases:
                quad.step()
                assert quad.steps < limit, listener.phases

        refusal = trigger(listener, "takeoff")
        assert not refusal.success and "imu/data_raw" in refusal.message
        fly_until("ready")
        lately = EPOCH_NS // 10**9 + 7  # the executor serves the busier topics first
        listener.wait_for(lambda: biases and biases[-1].header.stamp.sec >= lately, "the bias")
        bias = biases[-1].vector
        assert (bias.x, bias.y, bias.z) == pytest.approx(GYRO_BIAS, abs=0.005)
        assert trigger(listener, "takeoff").success
        fly_until("flying")
        errors, tilts = [], []
        for step in range(2800):
            if step % 200 == 0:
                goals.publish(goal(3.0, -2.0, 3.0))
            quad.step()
            errors.append(math.dist(quad.position, (3, -2, 3)))
            tilts.append(math.acos(quad.attitude.as_matrix()[2, 2]))
        assert math.sqrt(np.mean(np.square(errors[1400:]))) < 0.5  # its fixes are 0.61 m off
        assert math.degrees(max(tilts)) < 35.0
        assert trigger(listener, "land").success
        fly_until("landed")
        for _ in range(30):
            quad.step()
        assert 0.0 < quad.impact < 0.7 and not quad.command.any()
        assert listener.phases == ["waiting", "ready", "takeoff", "flying", "landing", "landed"]
        # One wrench for each IMU sample, with that sample's stamp.
        assert set(np.diff(quad.wrench_stamps[-4000:])) == {5_000_000}
        assert (quad.wrench_stamps[-1] - EPOCH_NS) % 5_000_000 == 0


def set_parameters(listener, node, values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    request = srv.SetParameters.Request(parameters=parameters)
    return listener.call(srv.SetParameters, f"{node}/set_parameters", request).results


def get_parameters(listener, node, names):
    request = srv.GetParameters.Request(names=names)
    values = listener.call(srv.GetParameters, f"{node}/get_parameters", request).values
    fields = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    return [
        list(v.double_array_value) if v.type == 8 else getattr(v, fields[v.type]) for v in values
    ]


def dump(listener, node):
    request = srv.ListParameters.Request()
    names = listener.call(srv.ListParameters, f"{node}/list_parameters", request).result.names
    return dict(zip(names, get_parameters(listener, node, names), strict=True))


def check_numbers_and_refusals(listener):
    for node, name, given, stored in [
        ("position_loop", "gains.k", 3, 3.0),
        ("attitude_loop", "gains.alpha_2", "1e-3", 0.001),
        ("attitude_loop", "gains.alpha_2", 0.00001, 0.00001),
        ("attitude_loop", "gains.k_c", "[0.3, 0.3, 1]", [0.3, 0.3, 1.0]),
        ("bias_observer", "gains.gamma_f", 5000, 5000.0),
    ]:
        (result,) = set_parameters(listener, node, {name: given})
        assert result.successful, result.reason
        (value,) = get_parameters(listener, node, [name])
        assert value == stored and type(value) is type(stored)
    for node, name, given, reason in [
        ("position_loop", "gains.k", math.nan, "not finite"),
        ("position_loop", "gains.k", -1.0, "outside 0.01 to 50"),
        ("position_loop", "gains.k", 0.5, "k > k_x"),
        ("position_loop", "gains.kx", 1.0, "did you mean 'gains.k_x'"),
        ("position_loop", "feedforward.snap", False, "set it on supervisor"),
        ("supervisor", "limits.speed", 3.0, "cannot change in flight"),
        ("attitude_loop", "gains.k_c", [0.3, 0.3], "three values"),
        ("attitude_loop", "gains.k_c", [5, 5, 1], "unstable"),
        ("attitude_loop", "vehicle.mass", 3.0, "cannot change in a run"),
    ]:
        before = dump(listener, node)
        (result,) = set_parameters(listener, node, {name: given})
        assert not result.successful and reason in result.reason
        assert dump(listener, node) == before


def test_gains_are_tuned_in_flight_and_a_dump_loads_again(tmp_path):
    command = [*FLY, "--simulator", "plant", "--mission", "none", "--out", "out"]
    command += ["--set", "plant.speed=3", "--namespace", "uav1"]
    with Started(command, tmp_path, 62) as run, Listener(run, 62, "/uav1") as listener:
        listener.wait_for_phase("ready")
        assert trigger(listener, "takeoff").success
        listener.wait_for_phase("flying")
        check_numbers_and_refusals(listener)
        # k = 0.9 alone would break k > k_x: the two are judged together, as `param load` needs.
        results = set_parameters(listener, "position_loop", {"gains.k": 0.9, "gains.k_x": 0.3})
        assert all(result.successful for result in results)
        assert set_parameters(listener, "position_loop", {"gains.k": 3.0})[0].successful

        dumps = {node: dump(listener, node) for node in CONTROL_NODES}
        for node, values in dumps.items():
            assert all(result.successful for result in set_parameters(listener, node, values))
        file = tmp_path / "dump.yaml"
        file.write_text(yaml.dump({f"/uav1/{n}": {"ros__parameters": v} for n, v in dumps.items()}))
        loaded = load_vehicle(str(file), "uav1")
        assert loaded.gains.k_c == (0.3, 0.3, 1.0) and loaded.gains.k_x == 0.3
        ours = {name for name, d in DECLARATIONS.items() if set(d.nodes) & set(CONTROL_NODES)}
        assert ours <= {name for values in dumps.values() for name in values}

        request = srv.DescribeParameters.Request(names=["gains.k", "vehicle.max_thrust"])
        k, thrust = listener.call(
            srv.DescribeParameters, "position_loop/describe_parameters", request
        ).descriptors
        assert k.floating_point_range[0].to_value == 50.0 and not k.read_only
        assert "Unit: N" in thrust.description and "thrust stand" in thrust.description
        assert listener.phases[-1] == "flying"


JOIN = "import rclpy, time; rclpy.init(); node = rclpy.create_node('tool'); time.sleep(1.2)"


def test_tools_come_and_go_and_gains_change_in_a_world_that_does_not_wait(tmp_path):
    """Shared memory stalls a node at only some joins, so its absence is checked too."""
    command = [*FLY, "--simulator", "plant", "--mission", "hover:time=600", "--no-record"]
    for setting in ("plant.waits=false", "plant.speed=0.5", "sensors.imu_rate=100"):
        command += ["--set", setting]
    command += ["--set", "directions.settle_time=3", "--set", "takeoff.height=0.8"]
    with Started(command, tmp_path, 65) as run, Listener(run, 65) as listener:
        listener.wait_for_phase("flying")
        for step in range(5):
            with Started([sys.executable, "-c", JOIN], tmp_path, 65) as tool:
                (result,) = set_parameters(listener, "position_loop", {"gains.k": 3.5 + 0.1 * step})
                assert result.successful and dump(listener, "position_loop")
                assert tool.finish() == 0
        listener.spin(0.5)
        assert listener.phases[-1] == "flying"
        maps = [m.path for node in CONTROL_NODES for m in run.node(node).memory_maps()]
        assert [path for path in maps if path.startswith("/dev/shm/fast")] == []


def test_references_arrive_by_topic_and_rviz_gets_all_that_its_layout_names(tmp_path):
    command = [*FLY, "--simulator", "plant", "--mission", "hover:time=600", "--out", "out"]
    command += ["--no-record", "--set", "plant.speed=3", "--set", "plant.faults=gps_glitch@14"]
    layout = yaml.safe_load((ROOT / "config" / "perception_ctrl.rviz").read_text())
    kinds = {"Path": Path, "MarkerArray": MarkerArray, "Marker": Marker, "Pose": PoseStamped}
    with Started(command, tmp_path, 63) as run, Listener(run, 63) as listener:
        shown, diagnostics = {}, []
        displays = layout["Visualization Manager"]["Displays"][1:]
        for display in displays:
            kind, topic = kinds[display["Class"].split("/")[1]], display["Topic"]["Value"]
            qos = LATCHED if "Durability Policy" in display["Topic"] else 5
            listener.node.create_subscription(
                kind, topic, lambda m, t=topic: shown.update({t: m}), qos
            )
        listener.follow(DiagnosticArray, "/diagnostics", lambda m: diagnostics.append(str(m)))
        listener.wait_for_phase("flying")
        listener.wait_for(lambda: len(shown) == len(displays), "RViz's topics")
        listener.wait_for(lambda: any("set aside" in d for d in diagnostics), "the wild fix")

        def reaches(send, *place):
            def there():
                at = shown["state/reference"].pose.position
                return math.dist((at.x, at.y, at.z), place) < 1e-3

            send()
            listener.wait_for(there, f"the reference at {place}")

        goals = publisher(listener, PoseStamped, "reference/pose")
        reaches(lambda: goals.publish(goal(1.0, 1.0, 3.0)), 1, 1, 3)
        reaches(lambda: goals.publish(goal(-1.0, 0.0, 0.0)), -1, 0, 3)  # as RViz's tool sends it
        trajectory = MultiDOFJointTrajectory()
        for second, x in ((0, -1.0), (3, 1.0), (6, 2.0)):
            point = MultiDOFJointTrajectoryPoint(transforms=[Transform()])
            point.transforms[0].translation.x, point.transforms[0].translation.z = x, 3.0
            point.time_from_start.sec = second
            point.velocities = [Twist()] if second != 3 else []
            trajectory.points.append(point)
        planner = publisher(listener, MultiDOFJointTrajectory, "reference/trajectory")
        reaches(lambda: planner.publish(trajectory), 2, 0, 3)

        elsewhere = goal(0.0, 0.0, 2.0)
        elsewhere.header.frame_id = "odom"
        goals.publish(elsewhere)
        listener.wait_for(lambda: "its frame is 'odom'" in run.output, "the refusal")
        assert run.output.count("set aside") == 1

        assert trigger(listener, "return_home").success
        listener.wait_for_phase("landing")
        at = shown["state/reference"].pose.position
        assert math.hypot(at.x, at.y) < 0.1


@pytest.mark.thorough
def test_indoors_it_flies_on_vision_and_a_landmark(tmp_path):
    values = {"vision.enabled": True, "magnetometer.enabled": False, "plant.speed": 5}
    values |= {"navigation.velocity_free": True, "directions.window.reference": [1, 0.5, 0]}
    (tmp_path / "indoors.yaml").write_text(json.dumps({"/**": {"ros__parameters": values}}))
    command = [*FLY, "--simulator", "plant", "--vehicle", "indoors.yaml", "--out", "out"]
    with Started([*command, "--mission", "circle:lap=8,laps=1"], tmp_path, 64) as run:
        assert run.finish() == 0
    assert summary(tmp_path / "out")["position_rms_m"] < 0.05


def test_the_service_autotune_leaves_a_vehicle_file_in_the_output_folder(tmp_path):
    command = [*FLY, "--simulator", "plant", "--mission", "none", "--out", "out"]
    for value in ("plant.speed=20", "plant.inertia_factor=0.7", "sensors.imu_rate=100"):
        command += ["--set", value]
    with Started(command, tmp_path, 66) as run, Listener(run, 66) as listener:
        listener.wait_for(lambda: "ready" in listener.phases, "ready")
        assert "ready" in trigger(listener, "autotune").message
        assert trigger(listener, "takeoff").success
        listener.wait_for(lambda: "flying" in listener.phases, "the take-off")
        assert trigger(listener, "autotune").success
        listener.wait_for(lambda: "fly with it from now on" in run.output, "the file")
    vehicle = load_vehicle(str(tmp_path / "out" / "vehicle.yaml")).vehicle
    assert vehicle.inertia == pytest.approx(0.7 * np.array([0.0238, 0.0239, 0.044]), rel=0.1)
    assert vehicle.motor_lag + vehicle.loop_delay == pytest.approx(0.035, abs=0.005)


def test_the_papers_table_flies_on_the_three_nodes(tmp_path):
    command = [*FLY, "--simulator", "plant", "--vehicle", "paper_printed", "--out", "out"]
    with Started(
        [*command, "--mission", "hover:time=5", "--set=plant.speed=2"], tmp_path, 64
    ) as run:
        assert run.finish() == 0
    bias = Record(tmp_path / "out").vector("state/perception", "gyro_bias").values
    assert bias[-300:].mean(axis=0) == pytest.approx((0.2, 0.1, -0.1), abs=0.005)
    # These gains feel a busy computer's delay, so test_paper_preset.py judges their accuracy.
    assert summary(tmp_path / "out")["warnings"] == []
