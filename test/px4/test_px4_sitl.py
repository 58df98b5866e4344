"""Flights on real PX4 SITL, in real time. Run them without -n, on a machine that is otherwise idle.

PX4_FLIGHTS=5 sets how many are flown in a row.
"""

import contextlib
import functools
import math
import os
import random
import signal
import subprocess
import time
from itertools import pairwise

import psutil
import pytest
from pyulog import ULog
from starting import (
    FLY,
    Listener,
    Started,
    assert_ends_with,
    assert_no_alarm,
    needs_launch,
    ros2_launch,
    summary,
    wait_for,
)

from perception_ctrl.launching import px4_install
from perception_ctrl.parameters.declaration import CONTROL_NODES

DOMAIN = 39
INSTANCE = 3  # clear of a PX4 that the user is flying
OFFBOARD, DISARMED, ARMED = 14, 1, 2  # px4_msgs/VehicleStatus
TAKEOVER_TIME = 0.3  # s

pytestmark = [
    pytest.mark.skipif(not os.environ.get("PX4_DIR"), reason="PX4_DIR does not name a built PX4"),
    pytest.mark.skipif("PYTEST_XDIST_WORKER" in os.environ, reason="needs the machine: omit -n"),
]


@pytest.fixture(params=["sih", "gz"])
def simulator(request):
    if missing := px4_install.missing_for(request.param, None):
        pytest.skip("; ".join(missing))
    return request.param


def fly(simulator, folder, mission, instance=INSTANCE, out="out", flags=()):
    words = ("--simulator", simulator, "--mission", mission, "--instance", instance, "--out", out)
    return Started((*FLY, *words, *flags, "--headless"), folder, DOMAIN)


def launch(simulator, folder, mission, out="out", **given):
    given |= {"simulator": simulator, "mission": mission, "instance": INSTANCE, "out": out}
    return Started(ros2_launch("sitl.launch.py", headless="true", **given), folder, DOMAIN)


def px4_status(out):
    """Return PX4's own account of the flight."""
    (path,) = out.glob("px4/log/*/*.ulg")
    return ULog(str(path), ["vehicle_status"]).get_dataset("vehicle_status").data


def assert_flown_from_ground_to_disarmed(out):
    figures, status = summary(out), px4_status(out)
    print({name: figures[name] for name in ("position_rms_m", "real_time_factor")})
    assert (figures["completed"], figures["position_source"]) == (True, "truth")
    assert figures["position_rms_m"] < 1.0
    assert figures["touchdown_speed_m_s"] < 1.0
    armed = status["arming_state"] == ARMED
    assert set(status["nav_state"][armed]) == {OFFBOARD}
    assert status["arming_state"][-1] == DISARMED


@needs_launch
def test_flights_in_a_row_from_the_ground_to_disarmed(tmp_path, simulator):
    for number in range(int(os.environ.get("PX4_FLIGHTS", 2))):
        with launch(simulator, tmp_path, "lemniscate:lap=10,laps=2", out=f"flight {number}") as run:
            assert run.finish(400) == 0
        assert_flown_from_ground_to_disarmed(tmp_path / f"flight {number}")
        assert_no_alarm(run, tmp_path / f"flight {number}")


@needs_launch
def test_a_px4_that_starts_slowly_raises_no_alarm(tmp_path, simulator):
    with launch(simulator, tmp_path, "hover:time=2") as run:
        (px4,) = wait_for(lambda: [p for p in run.processes() if p.name() == "px4"][:1], "PX4")
        for _ in range(20):
            px4.suspend()
            time.sleep(0.9)
            px4.resume()
            time.sleep(0.1)
        assert run.finish(400) == 0
    assert_no_alarm(run, tmp_path / "out")


@needs_launch
def test_a_hand_over_ends_the_run_with_its_cause_once_px4_holds(tmp_path, simulator):
    with launch(simulator, tmp_path, "hover:time=200", separate_bridge="true") as run:
        wait_for(lambda: "flying the mission" in run.output, "the mission")
        node = run.node("attitude_loop")
        node.suspend()  # for longer than the simulator waits
        wait_for(lambda: "handed over" in run.output, "the hand-over")
        node.resume()
        assert run.finish(400) == 1
    assert_ends_with(run, "because this computer was too slow")
    held = 1e-6 * px4_status(tmp_path / "out")["timestamp"][-1] - end_of_offboard(tmp_path / "out")
    print(f"the run ended {held:.1f} s after the hand-over")
    assert held < 20


def ros2(*words, folder):
    """Run a tool from a shell with ROS's defaults, whose range is used only on loopback."""
    shell = os.environ | {"ROS_DOMAIN_ID": str(DOMAIN), "ROS_LOG_DIR": str(folder)}
    if list(psutil.net_if_addrs()) == ["lo"]:
        del shell["ROS_AUTOMATIC_DISCOVERY_RANGE"]
    for _ in range(4):  # the daemon that the first command starts takes a moment to find the nodes
        done = subprocess.run(
            ["ros2", *words], env=shell, capture_output=True, text=True, timeout=60
        )
        if done.stderr != "Node not found\n":
            break
        print("Node not found:", *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs_launch
def test_gains_are_tuned_from_a_second_shell_in_flights_in_a_row(tmp_path, simulator):
    tool, space = functools.partial(ros2, folder=tmp_path), f"/px4_{INSTANCE}"
    for number in range(int(os.environ.get("PX4_FLIGHTS", 2))):
        with launch(simulator, tmp_path, "lemniscate:lap=10,laps=3", out=f"flight {number}") as run:
            wait_for(lambda: "flying the mission" in run.output, "the mission")
            try:
                for step in range(10):
                    node, gain = (
                        ("position_loop", "gains.k"),
                        ("attitude_loop", "gains.lambda_c"),
                    )[step % 2]
                    value = str(3.4 + 0.02 * step + 1.4 * (step % 2))
                    assert "successful" in tool("param", "set", f"{space}/{node}", gain, value)
                assert "k: 3.56" in tool("param", "dump", f"{space}/position_loop")
                assert "vector" in tool("topic", "echo", "--once", f"{space}/state/gyro_bias")
                assert f"{space}/supervisor" in tool("node", "list")
                assert "[supervisor]: landed" not in run.output.replace(f"{space[1:]}.", "")
            finally:
                tool("daemon", "stop")
            assert run.finish(400) == 0
        assert_flown_from_ground_to_disarmed(tmp_path / f"flight {number}")


def test_a_computer_that_keeps_freezing_slows_the_simulation_and_says_so(tmp_path, simulator):
    """One process at a time loses up to half a second, as on a core that a host has taken."""
    rng = random.Random(1)
    with fly(simulator, tmp_path, "lemniscate:lap=10,laps=1") as run:
        wait_for(lambda: "taking off" in run.output, "the take-off")
        victims = [run.node(name) for name in {*CONTROL_NODES, "inner_loop"} - {"attitude_loop"}]
        victims.sort(key=lambda process: process.pid)
        victims += [p for p in run.running("8888") if "XRCE" in p.name()]
        victims += [p for p in run.processes() if p.name() == "px4"]
        assert len(victims) == 6
        with contextlib.suppress(psutil.NoSuchProcess):
            while ": landed" not in run.output and "handed over" not in run.output:
                victim, lost = rng.choice(victims), rng.uniform(0.05, 0.5)
                victim.suspend()
                time.sleep(lost)
                victim.resume()
                time.sleep(rng.uniform(0.0, 6.0 * lost))
        assert run.finish(400) == 0
    assert_flown_from_ground_to_disarmed(tmp_path / "out")
    assert "this computer cannot keep up" in run.output


def test_two_vehicles_fly_at_once_and_the_second_outlasts_the_first(tmp_path, simulator):
    with fly(simulator, tmp_path, "hover:time=3", INSTANCE, "first") as first:
        wait_for(lambda: first.running("udp4"), "the agent")
        with fly(simulator, tmp_path, "hover:time=20", INSTANCE + 1, "second") as second:
            assert first.child.wait(400) == 0
            assert second.finish(400) == 0
        first.finish()
    for name, system in (("first", INSTANCE + 1), ("second", INSTANCE + 2)):
        assert_flown_from_ground_to_disarmed(tmp_path / name)
        assert px4_status(tmp_path / name)["system_id"][-1] == system


class Hover:
    """Follows a hover in PX4's time, which goes on when our nodes do not."""

    def __init__(self, listener):
        from geometry_msgs.msg import PoseStamped
        from px4_msgs.msg import SensorCombined, VehicleTorqueSetpoint

        self.listener, self.now, self.last_setpoint, self.truth = listener, 0.0, None, []
        listener.wait_for_phase("flying")
        listener.follow(SensorCombined, "fmu/out/sensor_combined", self._on_imu)
        listener.follow(VehicleTorqueSetpoint, "fmu/in/vehicle_torque_setpoint", self._on_setpoint)
        listener.follow(PoseStamped, "truth/pose", self._on_truth)
        listener.wait_for(lambda: self.last_setpoint and self.truth, "setpoints and the truth")
        self.let_pass(4.0)

    def _on_imu(self, message):
        self.now = 1e-6 * message.timestamp

    def _on_setpoint(self, message):
        self.last_setpoint = self.now

    def _on_truth(self, message):
        stamp, turn = message.header.stamp, message.pose.orientation
        tilt = math.degrees(2 * math.asin(min(1.0, math.hypot(turn.x, turn.y))))
        self.truth.append((stamp.sec + 1e-9 * stamp.nanosec, message.pose.position.z, tilt))

    def let_pass(self, seconds):
        end = self.now + seconds
        self.listener.wait_for(lambda: self.now > end, f"{seconds} s of PX4's time")

    def assert_no_crash(self):
        assert max(tilt for _, _, tilt in self.truth) < 45
        for (before, high, _), (after, low, _) in pairwise(self.truth[::4]):
            assert low > 0.5 or high - low < 1.5 * (after - before)


@contextlib.contextmanager
def hovering(simulator, folder, flags=()):
    with (
        fly(simulator, folder, "hover:time=200", flags=flags) as run,
        Listener(run, DOMAIN, f"/px4_{INSTANCE}") as listener,
    ):
        hover = Hover(listener)
        yield run, hover
        hover.assert_no_crash()
        run.child.terminate()
        run.finish(10)


def end_of_offboard(out):
    """Return when PX4 left offboard, having checked that it never went back."""
    status = px4_status(out)
    modes = list(status["nav_state"])
    left = next(i for i in range(modes.index(OFFBOARD), len(modes)) if modes[i] != OFFBOARD)
    assert OFFBOARD not in modes[left:]
    return 1e-6 * status["timestamp"][left]


@pytest.mark.parametrize("victim", ["inner_loop", "attitude_loop", "px4_bridge"])
def test_px4_has_the_vehicle_soon_after_a_kill_in_the_air(tmp_path, simulator, victim):
    flags = ["--separate-bridge"] * (victim != "inner_loop")
    with hovering(simulator, tmp_path, flags) as (run, hover):
        process = run.node(victim)
        hover.let_pass(0.5)
        killed = hover.now  # no later than the kill
        process.kill()
        hover.let_pass(4.0)
    delay = end_of_offboard(tmp_path / "out") - killed
    print(f"PX4 took over after {delay:.3f} s")
    assert 0 < delay <= TAKEOVER_TIME
    assert f"{victim} died of signal 9" in run.output


def test_a_take_off_that_turns_over_ends_with_the_motors_off(tmp_path, simulator, monkeypatch):
    outputs = "SIM_GZ_EC" if simulator == "gz" else "PWM_MAIN"
    for output, motor in ((1, 102), (2, 101)):  # two motors change places
        monkeypatch.setenv(f"PX4_PARAM_{outputs}_FUNC{output}", str(motor))
    with fly(simulator, tmp_path, "hover:time=2") as run:
        assert run.finish(400) == 1
    assert_ends_with(run, "motors were stopped", "tipped over")
    status = px4_status(tmp_path / "out")
    assert set(status["nav_state"][status["arming_state"] == ARMED]) == {OFFBOARD}
    assert status["arming_state"][-1] == DISARMED


def test_setpoints_stop_when_the_mode_is_switched_in_the_air(tmp_path, simulator):
    commander = px4_install.find_build(None) / "bin" / "px4-commander"
    with hovering(simulator, tmp_path) as (_, hover):
        with subprocess.Popen([commander, "--instance", str(INSTANCE), "mode", "auto:loiter"]):
            hover.listener.wait_for_phase("handed_over")
        hover.let_pass(4.0)
    overlap = hover.last_setpoint - end_of_offboard(tmp_path / "out")
    print(f"the last setpoint came {overlap:.3f} s after the switch")
    assert abs(overlap) <= TAKEOVER_TIME
    assert hover.listener.phases[-1] == "handed_over"


@pytest.mark.parametrize("start", [fly, pytest.param(launch, marks=needs_launch)])
def test_a_signal_leaves_no_px4_gazebo_or_agent_and_the_next_start_works(
    tmp_path, simulator, start
):
    from sensor_msgs.msg import Imu

    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        with start(simulator, tmp_path, "none") as run:
            with Listener(run, DOMAIN, f"/px4_{INSTANCE}") as listener:
                samples = []
                listener.follow(Imu, "imu/data_raw", samples.append)
                listener.wait_for(samples.copy, "PX4's IMU")
            assert run.running("bin/px4")
            run.child.send_signal(number)
            run.finish(10)
