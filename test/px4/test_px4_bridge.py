"""The real bridge over real DDS and MAVLink, against a PX4 stand-in of each release."""

import itertools
import math
import signal
import time
from unittest import mock

import px4_types
import pytest
from flying import thorough
from geometry_msgs.msg import PoseStamped, WrenchStamped
from px4_bench import SIMULATED, Bench, Bridge, Px4
from px4_mavlink_standin import SAFE, free_port
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

from perception_ctrl import wire
from perception_ctrl.messages import Mode, Setpoint
from perception_ctrl.nodes.base import NEWEST
from perception_ctrl.nodes.px4_bridge import Px4Bridge

LACKING = px4_types.missing_tool()
pytestmark = pytest.mark.skipif(bool(LACKING), reason=f"generating px4_msgs needs {LACKING}")

OFFBOARD, HOLD, ARM, DISARM = (176, 1, 6, 0), (176, 1, 4, 3), (400, 1, 0, 0), (400, 0, 0, 0)
LAND = (176, 1, 4, 6)
THRUST, TORQUE, BEAT = "vehicle_thrust_setpoint", "vehicle_torque_setpoint", "offboard_control_mode"
SIH_QUAD = {
    "vehicle.mass": 1.0,
    "vehicle.min_thrust": 0.0,
    "vehicle.max_thrust": 20.0,
    "vehicle.arm_length": 0.28284,
    "vehicle.yaw_moment": 0.02,
    "px4.thrust_curve": 0.0,
}
HARDWARE = {**SAFE, "NAV_DLL_ACT": 0}


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


def xyz(vector):
    return (vector.x, vector.y, vector.z)


def seconds(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def engage(bench, bridge):
    bench.until(lambda: bridge.ready() and bridge.connected())
    bridge.request("engage")
    bench.until(lambda: bridge.state["engaged"] or bridge.state["lost"])
    assert bridge.state["lost"] == ""


def assert_silent(bench, px4):
    """Nothing that was sent from now on arrives."""
    now = time.time_ns()
    bench.wait(0.4)
    assert [record for record in px4.received() if record.get("sent", 0) > now] == []


def assert_sensors(bench, bridge, field):
    heard = bridge.heard
    bench.until(lambda: all(heard[topic] for topic in ("imu/mag", "gps/vel", "gps/fix", "battery")))
    assert bench.until(lambda: heard["baro/pressure"])[-1].fluid_pressure == pytest.approx(
        96625, abs=1
    )
    imu, fix = heard["imu/data_raw"][-1], heard["gps/fix"][-1]
    assert xyz(imu.angular_velocity) == pytest.approx((0.1, -0.2, -0.3))
    assert xyz(imu.linear_acceleration) == (1.0, -2.0, 9.0)
    assert xyz(heard["imu/mag"][-1].magnetic_field) == pytest.approx(field, abs=3e-7)
    assert (fix.status.status, fix.latitude, fix.longitude, fix.altitude) == (0, 47.5, -8.25, 450)
    assert list(fix.position_covariance) == [0.25, 0, 0, 0, 0.25, 0, 0, 0, 4]
    assert xyz(heard["gps/vel"][-1].twist.linear) == (2.0, 1.0, -3.0)
    assert (heard["battery"][-1].percentage, heard["battery"][-1].voltage) == (0.75, 15.5)


@pytest.mark.parametrize(
    ("release", "source", "field"),
    [
        thorough("1.15", "mavlink", (30e-6, -10e-6, -50e-6)),  # its magnetometer is not Gazebo's
        thorough("1.16", "mavlink", (-10e-6, -30e-6, 50e-6)),
        ("1.17", "mavlink", (-10e-6, -30e-6, 50e-6)),
        ("main", "dds", (-12.5e-6, -25e-6, 37.5e-6)),
    ],
)
def test_a_simulated_flight_from_the_ground_to_disarmed(bench, release, source, field):
    px4 = Px4(bench, release, lose=2, dds_magnetometer=source == "dds")
    parameters = {**SIH_QUAD, **SIMULATED, "px4.simulator": "gz", "px4.magnetometer": source}
    bridge = Bridge(bench, release, px4.port, parameters)
    bench.until(bridge.ready)
    assert_sensors(bench, bridge, field)
    assert 5.0 < seconds(bridge.heard["imu/data_raw"][-1]) < 100.0  # PX4's own time
    # Fixes leave at multiples of 50 ms. Main back-dates them by 110, which is for gps.delay to do.
    assert round(1000 * seconds(bridge.heard["gps/fix"][-1])) % 50 == 0
    assert {record["topic"] for record in px4.received()} == {"PARAM_SET"}

    engage(bench, bridge)
    assert list(dict.fromkeys(px4.commands())) == [OFFBOARD, ARM]
    bridge.wrench = (10.0, 0.2828, 0.5657, 0.02)
    px4.set(landed=False)
    bench.until(lambda: bridge.state["airborne"] and any(r["xyz"][0] for r in px4.received(TORQUE)))
    bench.until(lambda: px4.received(THRUST)[-1]["xyz"][2])
    assert px4.received(THRUST)[-1]["xyz"] == pytest.approx([0, 0, -0.5])
    assert px4.received(TORQUE)[-1]["xyz"] == pytest.approx([0.1, -0.2, -0.05], rel=1e-3)
    setpoints = sorted(px4.received(THRUST, TORQUE), key=lambda record: record["sent"])
    assert setpoints[0]["topic"] == THRUST
    assert {(record["mode"], record["timestamp"]) for record in setpoints} == {(14, 0)}

    bridge.request("disarm")
    bench.until(lambda: px4.received(THRUST)[-1]["xyz"] == [0, 0, 0])
    assert bridge.state["armed"]
    px4.set(landed=True)
    bench.until(lambda: not bridge.state["armed"])
    assert px4.commands()[-1] == DISARM
    assert_silent(bench, px4)
    # PX4 is left in offboard with no heartbeat, where its checks fail. That is not our problem.
    assert (bridge.state["lost"], bridge.state["problem"]) == ("", "")
    assert [event.msg for event in bridge.heard["state/events"] if event.level > 20] == []


def inner_loop(bench, *arguments):
    """Return PX4, the bridge with attitude_loop in it, and that node's wrenches on its topic."""
    px4, wrenches = Px4(bench, "1.17"), []
    given = {**SIMULATED, **SIH_QUAD, "gains.k_x": 0.9, "safety.node_timeout": 5.0}
    bridge = Bridge(bench, "1.17", px4.port, given, program=("inner_loop", *arguments))
    bridge.wrench = None
    bridge.node.create_subscription(WrenchStamped, "command/wrench", wrenches.append, NEWEST)
    return px4, bridge, wrenches


def test_the_inner_loop_answers_px4_directly_and_still_publishes_both_topics(bench):
    px4, bridge, wrenches = inner_loop(bench)
    bench.until(lambda: bridge.ready() and wrenches and bridge.heard["imu/data_raw"])
    assert bridge.node.count_subscribers("command/wrench") == 1  # our own
    bridge.request("engage")
    bench.until(lambda: bridge.state["engaged"])
    sender = bridge.node.create_publisher(Float64MultiArray, wire.SETPOINT.topic, NEWEST)

    def pushed():
        stamp = seconds(bridge.heard["imu/data_raw"][-1])
        sender.publish(wire.SETPOINT.encode(Setpoint(stamp, Mode.GROUND, 10.0, authority=0.5)))
        return wrenches[-1].wrench.force.z and px4.received(THRUST)[-1:]

    bench.until(lambda: (last := pushed()) and last[0]["xyz"][2] == pytest.approx(-0.25, abs=1e-3))
    assert wrenches[-1].wrench.force.z == pytest.approx(5.0)


def test_a_node_that_was_remapped_between_the_bridge_and_the_attitude_loop_is_not_bypassed(bench):
    _, bridge, wrenches = inner_loop(bench, "-r", "attitude_loop:imu/data_raw:=imu/filtered")
    relay = bridge.node.create_publisher(Imu, "imu/filtered", NEWEST)
    bench.until(lambda: bridge.ready() and bridge.connected() and relay.get_subscription_count())
    bench.wait(0.3)
    assert wrenches == []
    bench.until(lambda: relay.publish(bridge.heard["imu/data_raw"][-1]) or wrenches)


def test_a_slow_link_is_refused_for_torque_and_rates_go_to_px4s_rate_controller(bench):
    px4 = Px4(bench, "1.17", link_delay=450_000)
    bridge = Bridge(bench, "1.17", px4.port, {**SIMULATED, "px4.max_torque_delay": 0.4})
    bench.until(lambda: "too slow for torque" in bridge.state.get("problem", ""))

    px4 = Px4(bench, "1.17", namespace="rates")
    parameters = {**SIH_QUAD, **SIMULATED, "px4.output": "rates"}
    bridge = Bridge(bench, "1.17", px4.port, parameters, namespace="rates")
    bridge.wrench = (10.0, 0.25, 0.5, 1.0)
    engage(bench, bridge)
    setpoint = bench.until(lambda: px4.received("vehicle_rates_setpoint"))[-1]
    assert (setpoint["rates"], setpoint["thrust"]) == ([0.25, -0.5, -1.0], [0, 0, -0.5])
    assert {tuple(record["fields"]) for record in px4.received(BEAT)} == {("body_rate",)}
    assert px4.received(THRUST, TORQUE, "an actuator moved") == []


def test_a_real_vehicle_is_armed_by_its_pilot_and_returned_to_them(bench):
    px4 = Px4(bench, "1.16", parameters=HARDWARE, mode=2, bare_status=True, volatile=True)
    bridge = Bridge(bench, "1.16", px4.port, {})
    bench.until(lambda: "by hand" in bridge.state.get("problem", ""))
    px4.set(armed=True)
    bench.until(bridge.ready)
    assert_sensors(bench, bridge, (0.0, -20e-6, -40e-6))  # calibrated and turned
    assert seconds(bridge.heard["imu/data_raw"][-1]) == pytest.approx(time.time(), abs=60)
    assert px4.received() == []  # no setpoint, mode request or parameter

    engage(bench, bridge)
    px4.set(landed=False, sync=1_800_000_000 * 10**6)
    bench.until(lambda: "reboot it" in bridge.state["problem"])
    assert bridge.state["engaged"]
    px4.set(mode=2, sync=0)
    bench.until(lambda: "the pilot chose Position" in bridge.state["lost"])
    assert bridge.state["by_pilot"]
    px4.set(mode=14)
    assert_silent(bench, px4)
    assert set(px4.commands()) == {OFFBOARD}

    px4.set(mode=0)
    bridge.request("idle")
    bench.until(lambda: any("in Manual" in status.message for status in bridge.diagnostics()))
    bench.until(lambda: not bridge.state["lost"])
    engage(bench, bridge)
    bridge.wrench = None
    bench.until(lambda: HOLD in px4.commands() and "no wrench" in bridge.state["lost"])
    assert px4.received("PARAM_SET") == []

    assert not bridge.heard["imu/changes"]
    px4.set(clipping=4, calibration=1, satellites=5)
    bench.until(lambda: bridge.heard["imu/changes"] and "6 satellites" in bridge.state["problem"])
    bench.until(lambda: bridge.heard["imu/data_raw"][-1].linear_acceleration_covariance[0] > 100)

    px4.set(fix_type=2, gyro_x=math.nan)
    bench.until(lambda: bridge.heard["gps/fix"][-1].status.status == -1)
    samples = bridge.heard["imu/data_raw"]
    assert all(math.isfinite(imu.angular_velocity.x) for imu in samples)
    assert all(0 < seconds(b) - seconds(a) < 5 for a, b in itertools.pairwise(samples))


def test_a_real_vehicle_is_left_to_its_pilot_without_a_position_and_after_a_kill(bench):
    unfit = {"has_position": False, "integral_time": 5000}
    stored = HARDWARE | {"IMU_INTEG_RATE": 200}  # which stops us only while the samples show it
    px4 = Px4(bench, "1.17", parameters=stored, mode=2, armed=True, **unfit)
    bridge = Bridge(bench, "1.17", px4.port, {})
    bench.until(lambda: "IMU_INTEG_RATE is 200" in bridge.state.get("problem", ""))
    bench.until(lambda: "perception_ctrl: the IMU's samples are dropped" in px4.texts())
    px4.set(integral_time=10_000)
    bench.until(lambda: bridge.state["problem"].startswith("PX4 has no position"))
    bridge.request("engage")
    assert "no position" in bench.until(lambda: bridge.state["lost"])
    assert px4.received() == []

    px4.set(has_position=True)
    bridge.request("idle")
    bench.until(lambda: not bridge.state["lost"])
    bridge.wrench = None  # so that priming lasts until the pilot has acted
    bench.until(bridge.ready)
    bridge.request("engage")
    bench.wait(0.5)
    px4.set(mode=15)
    assert "chose Stabilized" in bench.until(lambda: bridge.state["lost"])

    bridge.wrench = (20.0, 0.0, 0.0, 0.0)
    bridge.request("idle")
    bench.until(lambda: not bridge.state["lost"])
    engage(bench, bridge)
    px4.set(landed=False, killed=True)
    assert "kill switch" in bench.until(lambda: bridge.state["lost"])
    bench.until(lambda: LAND in px4.commands() and "kill switch" in bridge.state["problem"])
    px4.set(killed=False)
    bench.until(bridge.ready)
    assert_silent(bench, px4)
    assert set(px4.commands()) == {OFFBOARD, LAND}


def test_commands_reach_only_the_vehicle_meant_and_a_stopped_bridge_asks_for_hold(bench):
    first, second = Px4(bench, "1.17"), Px4(bench, "1.17", system=4, namespace="px4_3")
    stale = Bridge(bench, "1.17", first.port, SIMULATED, request="engage")
    bridge = Bridge(bench, "1.17", second.port, {**SIMULATED, "px4.namespace": "px4_3"}, "uav2")
    bench.until(lambda: stale.ready() and stale.state["lost"])
    engage(bench, bridge)
    second.set(landed=False)
    bridge.process.send_signal(signal.SIGTERM)
    bench.until(lambda: HOLD in second.commands() and bridge.process.poll() is not None)
    assert bridge.process.returncode == 0
    assert {record["target"] for record in second.received("vehicle_command")} == {4}
    assert first.received(THRUST, TORQUE, BEAT, "vehicle_command") == []


def test_a_simulation_neither_arms_a_real_vehicle_nor_one_beside_a_simulator(bench):
    real = Px4(bench, "1.17", parameters=HARDWARE)
    simulator = Px4(bench, "1.17", namespace="elsewhere")
    by_both_links = Bridge(bench, "1.17", real.port, SIMULATED)
    by_dds = Bridge(bench, "1.17", simulator.port, {**SIMULATED, "px4.namespace": "/"}, "a")
    assert_explained(bench, by_both_links, "is no simulator", "flight.launch.py")
    assert_explained(bench, by_dds, "has not shown that it is the simulator")
    for bridge in (by_both_links, by_dds):
        bridge.request("engage")
    bench.until(lambda: by_both_links.state["lost"] and by_dds.state["lost"])
    assert real.received() == []
    Px4(bench, "1.17")  # with the same system id
    bench.until(lambda: "two PX4s both publish" in by_dds.state["problem"])


def test_a_bridge_is_not_ready_before_it_hears_the_supervisor(bench):
    """Discovery may work one way first, and then a request to engage would be the first heard."""
    px4 = Px4(bench, "1.17")
    bridge = Bridge(bench, "1.17", px4.port, SIMULATED, request=None)
    unheard = "waiting for the supervisor on autopilot/request"
    bench.until(lambda: bridge.state.get("problem") in ("", unheard))
    assert not bridge.ready()
    bridge.request("idle")
    engage(bench, bridge)


def assert_explained(bench, bridge, *words):
    bench.until(lambda: bridge.logged(words[0]))
    bench.until(lambda: any(words[0] in status.message for status in bridge.diagnostics()))
    (event,) = bridge.logged(words[0])
    assert all(word in event.msg and word in bridge.state["problem"] for word in words)


def test_a_missing_agent_and_missing_px4_msgs_are_explained(bench, tmp_path):
    (tmp_path / "px4_msgs.py").write_text("raise ModuleNotFoundError(\"No module 'px4_msgs'\")")
    alone = Bridge(bench, "1.17", free_port(), {})
    bare = Bridge(bench, tmp_path, free_port(), {}, "bare")
    assert_explained(bench, alone, "MicroXRCEAgent", "/fmu/out/sensor_combined", "ROS_DOMAIN_ID")
    assert_explained(bench, bare, "px4_msgs cannot be used", "build px4_msgs")

    client = alone.node.create_client(DescribeParameters, "px4_bridge/describe_parameters")
    bench.until(client.service_is_ready)
    answer = client.call_async(DescribeParameters.Request(names=["px4.torque_scale"]))
    bench.until(answer.done)
    description = answer.result().descriptors[0].description
    assert "Unit: N m" in description and "To measure it" in description


def test_px4_msgs_of_another_release_and_a_wrong_namespace_are_explained(bench):
    px4 = Px4(bench, "1.17", namespace="px4_1")
    there = {"px4.namespace": "px4_1"}
    renamed = Bridge(bench, "main", free_port(), there, "a", flies=False)
    reordered = Bridge(bench, "1.16", free_port(), there, "b")
    elsewhere = Bridge(bench, "1.17", free_port(), {}, "c", flies=False)
    bench.until(lambda: renamed.state and reordered.state)
    assert_explained(bench, renamed, "/px4_1/fmu/out/vehicle_status_v4", "build px4_msgs")
    assert_explained(bench, reordered, "/px4_1/fmu/out/vehicle_gps_position", "build px4_msgs")
    assert_explained(bench, elsewhere, "set px4.namespace to px4_1")
    reordered.request("engage")
    bench.wait(1.5)
    assert px4.received() == [] and reordered.heard["gps/fix"] == []


def test_a_missing_magnetometer_and_a_refusal_to_arm_are_explained(bench):
    px4 = Px4(bench, "1.17", refusal="High Accelerometer Bias")
    refused = Bridge(bench, "1.17", px4.port, SIMULATED, flies=False)
    no_link = Bridge(bench, "1.17", free_port(), {"px4.namespace": "/"}, "a", flies=False)
    from_dds = {"px4.namespace": "/", "px4.magnetometer": "dds", "px4.mavlink": ""}
    no_topic = Bridge(bench, "1.17", 0, from_dds, "b", flies=False)
    bench.until(lambda: "checks (High Accelerometer Bias)" in refused.state.get("problem", ""))
    assert_explained(bench, no_link, "no magnetometer", "px4.mavlink")
    assert_explained(bench, no_topic, "no magnetometer", "dds_topics.yaml")


def test_indoors_px4_gets_the_poses_and_an_origin_and_we_wait_until_it_could_hold(bench):
    px4 = Px4(bench, "1.17", has_position=False)
    indoors = {"vision.enabled": True, "vision.delay": 0.1}
    bridge = Bridge(bench, "1.17", px4.port, SIH_QUAD | SIMULATED | indoors)
    bench.until(lambda: "could not hold" in bridge.state.get("problem", ""))
    pose = PoseStamped()
    at, turn = pose.pose.position, pose.pose.orientation
    at.x, at.y, at.z, turn.z, turn.w = 1.0, 2.0, 0.5, math.sqrt(0.5), math.sqrt(0.5)  # facing north
    tracker = bridge.node.create_publisher(PoseStamped, "vision/pose", NEWEST)
    bench.until(lambda: tracker.publish(pose) or bridge.ready())
    poses = px4.received("vehicle_visual_odometry")
    assert (poses[-1]["frame"], poses[-1]["position"]) == (1, [2.0, 1.0, -0.5])
    assert poses[-1]["q"] == pytest.approx([1, 0, 0, 0], abs=1e-6)
    assert 0.099 < min(each["age"] for each in poses) < 0.2
    assert "EKF2_EV_CTRL" in {record["name"] for record in px4.received("PARAM_SET")}


def test_a_bridge_that_is_always_one_sample_behind_still_sends_its_commands():
    waiting, newest = [b"2"], []

    def pass_imu(message, now, is_newest):
        newest.append(is_newest)
        waiting.append(b"3")

    bridge = mock.Mock(_pass_imu=pass_imu, take=lambda _: (waiting.pop(),) if waiting else None)
    Px4Bridge._on_imu(bridge, b"1")
    assert newest == [False, True]


def test_a_hexacopters_motors_are_driven_in_px4s_order_once_one_is_given_up(bench):
    places = [(0, 0.5), (0, -0.5), (0.43, -0.25), (-0.43, 0.25), (0.43, 0.25), (-0.43, -0.25)]
    rotors = {"CA_ROTOR_COUNT": 6}  # as in 6001_hexa_x
    for n, ((x, y), spin) in enumerate(zip(places, (-1, 1, -1, 1, 1, -1), strict=True)):
        rotors |= {f"CA_ROTOR{n}_PX": 1.0 * x, f"CA_ROTOR{n}_PY": y, f"CA_ROTOR{n}_KM": 0.05 * spin}
    px4 = Px4(bench, "1.17", parameters=rotors, sitl=True)
    hexa = {**SIH_QUAD, **SIMULATED, "vehicle.frame": "hexa_x", "vehicle.max_thrust": 60.0}
    bridge = Bridge(bench, "1.17", px4.port, hexa)
    motors = bridge.node.create_publisher(Float64MultiArray, "command/motors", NEWEST)
    engage(bench, bridge)
    bridge.wrench = (15.0, 0.0, 0.0, 0.0)

    def send(imu):
        motors.publish(Float64MultiArray(data=[seconds(imu), 0.0, 1.0, 2.0, 3.0, 4.0, 5.0]))

    sending = bridge.node.create_subscription(Imu, "imu/data_raw", send, NEWEST)
    control = bench.until(lambda: px4.received("actuator_motors"))[0]["control"][:6]
    # Ours go clockwise from the front right.
    assert control == pytest.approx([0.1, 0.4, 0.5, 0.2, math.nan, 0.3], nan_ok=True)
    bench.until(lambda: ["direct_actuator"] in [r["fields"] for r in px4.received(BEAT)])
    bridge.node.destroy_subscription(sending)
    bench.until(lambda: px4.received(BEAT)[-1]["fields"] == ["thrust_and_torque"])
