"""`flight.launch.py` on real PX4 SITL, with a pilot. Nothing waits for a stalled process here, so
run these without -n, on a machine that is otherwise idle."""

import itertools
import os
import signal

import numpy as np
import pytest
from px4_pilot import ALTITUDE, LAND, OFFBOARD, POSITION, Field
from starting import assert_ends_with, needs_launch, summary

from perception_ctrl.parameters.files import load_vehicle

PROMPTLY = 0.3  # s
# By sih_params.c, and the x500's model.sdf with its rotors.
BODIES = {"sih": (1.0, (0.025, 0.025, 0.03)), "gz": (2.064, (0.0238, 0.0239, 0.044))}

pytestmark = [
    needs_launch,
    pytest.mark.skipif(not os.environ.get("PX4_DIR"), reason="PX4_DIR does not name a built PX4"),
    pytest.mark.skipif("PYTEST_XDIST_WORKER" in os.environ, reason="needs the machine: omit -n"),
]


def modes_while_armed(field):
    """Return each of PX4's modes in turn, and when each began."""
    status = field.logged("vehicle_status")
    armed = status["arming_state"] == 2
    rows = zip(status["nav_state"][armed].tolist(), status["time"][armed].tolist(), strict=True)
    firsts = [next(group) for _, group in itertools.groupby(rows, key=lambda row: row[0])]
    return [mode for mode, _ in firsts], [time for _, time in firsts]


def hardest_contact(field):
    truth = field.logged("vehicle_local_position_groundtruth")
    return truth["vz"][truth["z"] > -0.1].max()


def stop(field):
    field.run.child.send_signal(signal.SIGINT)
    field.run.finish(20)


def refused_until_prepared(field, folder):
    field.until_shown("PX4 is not prepared (COM_OF_LOSS_T is 1, COM_OBL_RC_ACT is 0")
    assert "perception-ctrl prepare" in field.call("takeoff").message
    field.until_shown("takeoff was refused")
    assert "another program has it" in field.prepare("--write")[1]
    stop(field)
    assert field.heartbeats == [] and field.setpoints == []
    (folder / "out").rename(folder / "refused")
    assert field.prepare("--write")[0] == 0
    field.reboot()
    assert field.prepare() == (0, "System 4 is prepared.\n")
    field.launch()


@pytest.mark.parametrize(
    ("simulator", "output"), [("sih", "torque"), ("gz", "torque"), ("gz", "rates")]
)
def test_the_first_flight_of_the_manual(tmp_path, simulator, output):
    with Field(tmp_path, settings=f"px4.output={output}", simulator=simulator, stock=True) as field:
        if simulator == "sih":
            refused_until_prepared(field, tmp_path)
        field.arm()
        field.until_phase("ready")
        field.pilot.move(THROTTLE=0.6)
        field.let_pass(5)
        field.pilot.move(THROTTLE=0)
        field.until_shown("ready for the pilot's switch")
        field.let_pass(6)
        assert field.setpoints == [] and field.heartbeats
        for flip in range(3):
            field.pilot.move(OFFB_SW=1)
            field.until_phase("flying")
            field.let_pass(5)
            if flip == 1:
                assert field.call("autotune").success
                field.until_said("fly with it from now on")
            elif flip == 2:  # the pilot does not wait for it
                assert field.call("autotune").success
                field.let_pass(3)
            field.pilot.move(OFFB_SW=-1)
            field.until_phase("handed_over")
            field.let_pass(6)
        assert "autotune was aborted" in field.run.output
        field.pilot.move(THROTTLE=-1)
        field.until(lambda: not field.armed, "the pilot to land")
        stop(field)
        assert field.run.child.returncode == 0
        print(*field.pilot.texts, sep="\n")
    for name in ("summary.json", "flight.mcap", "flight.png", "report.html"):
        assert (tmp_path / "out" / name).stat().st_size
    assert "The pilot took the vehicle" in summary(tmp_path / "out")["cause"]  # from autotune
    modes, times = modes_while_armed(field)
    assert modes == [POSITION, OFFBOARD] * 3 + [POSITION]
    truth = field.logged("vehicle_local_position_groundtruth")
    path = np.column_stack([truth[axis] for axis in "xyz"])
    for began, ended in zip(times[1::2], times[2::2], strict=True):
        held = path[(began <= truth["time"]) & (truth["time"] < began + 5)]
        moved = np.linalg.norm(held - held[0], axis=1)
        # After the take-over itself, SIH's GPS makes any hover wander by as much as the limit.
        judged = moved[: len(moved) // 3] if simulator == "sih" else moved
        first = min(time for time in field.setpoints if time > began - 1) - began
        last = max(time for time in field.setpoints if time < ended + 3) - ended
        print(f"moved {judged.max():.2f} m ({moved.max():.2f} m in 5 s)", end="; ")
        print(f"setpoints from {first:+.3f} s on, until {last:+.3f} s after")
        assert judged.max() < 0.3 and abs(last) < PROMPTLY
        assert -0.02 < first < PROMPTLY  # they are dated by the last IMU sample
    tuned = load_vehicle(str(tmp_path / "out" / "vehicle.yaml")).vehicle
    print(next(line for line in field.run.output.splitlines() if "autotune is done" in line))
    mass, inertia = BODIES[simulator]
    assert tuned.inertia == pytest.approx(inertia, rel=0.15)
    assert tuned.mass == pytest.approx(mass, rel=0.03)


def test_a_take_off_of_ours_and_take_overs_by_mode_and_by_stick(tmp_path):
    with Field(tmp_path) as field:
        field.until_said("arm the vehicle by hand")
        assert not field.call("takeoff").success and not field.armed
        field.arm()
        field.take_off()
        field.let_pass(10)
        for takeover in ({"FLTMODE": 1}, {"ROLL": 0.6}):
            field.pilot.move(**takeover)
            field.until_phase("handed_over")
            field.pilot.move(ROLL=0)
            field.let_pass(4)
            assert field.status.nav_state != OFFBOARD
            assert field.listener.phases[-1] == "handed_over"
            field.pilot.move(FLTMODE=-1)
            field.let_pass(2)
            assert field.call("hold").success
            field.until_phase("flying")
            field.let_pass(3)
        assert field.call("land").success
        field.until(lambda: not field.armed, "PX4 to disarm")
        field.until_phase("landed")
        stop(field)
    modes, times = modes_while_armed(field)
    assert modes[:6] == [POSITION, OFFBOARD, ALTITUDE, POSITION, OFFBOARD, POSITION]
    assert modes[-1] == OFFBOARD and modes.count(OFFBOARD) == 3
    for left, back in ((times[2], times[4]), (times[5], times[-1])):
        overlap = max(time for time in field.setpoints if time < back - 1) - left
        print(f"the last setpoint came {overlap:.3f} s after the pilot took over")
        assert abs(overlap) < PROMPTLY
    truth = field.logged("vehicle_local_position_groundtruth")
    aloft = (times[2] < truth["time"]) & (truth["time"] < times[-1] + 2)
    print(f"from {-truth['z'][aloft].max():.2f} to {-truth['z'][aloft].min():.2f} m up")
    print(f"landed at {hardest_contact(field):.2f} m/s")
    assert np.ptp(truth["z"][aloft]) < 1.5 and hardest_contact(field) < 1.0
    assert [summary(tmp_path / "out")[key] for key in ("final_phase", "cause")] == ["landed", None]


def test_a_kill_stops_us_and_undoing_it_lets_px4_land(tmp_path):
    with Field(tmp_path, height=8) as field:
        field.arm()
        field.take_off()
        field.let_pass(2)
        field.pilot.move(KILL_SW=1)
        field.let_pass(0.4)
        field.pilot.move(KILL_SW=-1)
        field.until(lambda: not field.armed, "PX4 to land and disarm")
        assert field.listener.phases[-1] == "handed_over"
        field.until_shown("handed over: the kill switch")
        stop(field)
    armed = field.logged("actuator_armed")
    killed = armed["time"][armed["kill" if "kill" in armed else "manual_lockdown"] == 1][0]
    modes, times = modes_while_armed(field)
    last = max(field.setpoints + field.heartbeats)
    print(f"silent {last - killed:.3f} s after the kill, in Land after {times[-1] - killed:.3f} s")
    print(f"landed at {hardest_contact(field):.2f} m/s")
    assert modes == [POSITION, OFFBOARD, LAND] and abs(last - killed) < PROMPTLY
    assert hardest_contact(field) < 1.5
    assert_ends_with(field.run, "handed over", "kill switch")


def test_a_mode_chosen_while_we_prime_stands(tmp_path):
    with Field(tmp_path) as field:
        field.arm()
        field.until_phase("ready")
        assert field.call("takeoff").success
        field.until(lambda: field.heartbeats, "the first heartbeat")
        field.pilot.move(FLTMODE=1)
        field.let_pass(6)
        stop(field)
    assert modes_while_armed(field)[0] == [POSITION, ALTITUDE] and field.setpoints == []
    assert_ends_with(field.run, "take-off was aborted", "chose Altitude")


def test_we_do_not_take_an_armed_vehicle_that_px4_could_not_hold(tmp_path):
    with Field(tmp_path, COM_DISARM_PRFLT=-1) as field:
        field.pilot.move(FLTMODE=1)  # Altitude needs no position
        field.arm()
        field.until_phase("ready")
        field.set_parameter("EKF2_GPS_CTRL", 0)  # PX4 ignores the fixes, which we still get
        field.until_said("PX4 has no position")
        answer = field.call("takeoff")
        assert field.armed and not answer.success and "no position" in answer.message
        field.set_parameter("EKF2_GPS_CTRL", 7)
        field.until_phase("ready")
    assert field.heartbeats == []


def test_a_wrong_hover_thrust_keeps_us_out_until_it_is_mended(tmp_path):
    with Field(tmp_path, MPC_THR_HOVER=0.25) as field:
        field.until_said("PX4 is not prepared (MPC_THR_HOVER is 0.25)")
        assert "MPC_THR_HOVER" in field.call("takeoff").message
        field.set_parameter("MPC_THR_HOVER", 0.49)
        field.until(lambda: "MPC_THR_HOVER" not in field.call("takeoff").message, "the next audit")
        field.arm()
        field.until_phase("ready")


def test_signs_turns_each_motor_alone_and_reads_the_sensors(tmp_path):
    with Field(tmp_path) as field:
        field.until_said("arm the vehicle by hand")
        stop(field)
        check = field.signs("--only", "sensors")  # first, since a motor tips SIH's quad
        verdict = next(line for line in check.stdout if line.startswith("  "))
        assert verdict.startswith("  right"), verdict
        check.kill()
        check.wait()
        check, turned = field.signs("--only", "motors"), []
        # PX4's quad X, by the places in alphabetical order and then anticlockwise or clockwise.
        check.stdin.write("\n".join(["off", "2", "1", "3", "1", "1", "2", "4", "2", ""]))
        check.stdin.flush()
        while check.poll() is None:
            turned.append(field.turning())
        assert [now for now, _ in itertools.groupby(filter(None, turned))] == [[1], [2], [3], [4]]
        assert check.returncode == 0, check.stdout.read()


def test_prepare_puts_back_what_it_changed(tmp_path):
    with Field(tmp_path, stock=True) as field:
        field.until_said("PX4 is not prepared")
        stop(field)
        stock = field.prepare()
        assert field.prepare("--write", "--out", "old")[0] == field.prepare()[0] == 0
        assert field.prepare("--restore", "old/px4_before.params")[0] == 0
        assert field.prepare() == stock and stock[0] == 1


@pytest.mark.parametrize("simulator", ["sih", "gz"])
@pytest.mark.parametrize("victim", ["position_loop", "bias_observer"])
def test_indoors_px4_holds_on_our_poses_after_a_hand_over(tmp_path, simulator, victim):
    with Field(tmp_path, 1.2, "vision.enabled=true", simulator) as field:
        field.arm()
        field.take_off()
        field.let_pass(3)
        field.run.node(victim).suspend()
        field.until(lambda: field.status.nav_state != OFFBOARD, "the hand-over")
        field.let_pass(8)
        field.run.node(victim).resume()
        stop(field)
    modes, times = modes_while_armed(field)
    truth = field.logged("vehicle_local_position_groundtruth")
    path = np.column_stack([truth[axis] for axis in "xyz"])
    held = path[(times[2] <= truth["time"]) & (truth["time"] < times[2] + 8)]
    moved = np.linalg.norm(held - held[0], axis=1).max()
    print(f"PX4 held within {moved:.3f} m")
    assert modes[:3] == [POSITION, OFFBOARD, 4]
    assert moved < (0.3 if simulator == "gz" else 0.7)  # SIH's IMU is far noisier than EKF2 expects
