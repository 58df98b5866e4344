"""`flight.launch.py` on real PX4 SITL, with a pilot. Nothing waits for a stalled process here, so
run these without -n, on a machine that is otherwise idle."""

import itertools
import os
import signal

import numpy as np
import pytest
from px4_pilot import ALTITUDE, LAND, OFFBOARD, POSITION, Field
from starting import assert_ends_with, needs_launch, summary

PROMPTLY = 0.3  # s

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


def test_the_first_flight_of_the_manual(tmp_path):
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
            field.let_pass(1)
            field.pilot.move(OFFB_SW=1)  # PX4 refuses, since we are silent
            field.let_pass(3)
            assert field.status.nav_state != OFFBOARD
            assert field.listener.phases[-1] == "handed_over"
            field.pilot.move(OFFB_SW=-1, FLTMODE=-1)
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
    assert summary(tmp_path / "out")["final_phase"] == "landed"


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
        # Four rotors of 5 N carry 1 kg (sih_params.c).
        field.until_said("MPC_THR_HOVER is 0.25, which by the vehicle file lifts 51% of the weight")
        assert "MPC_THR_HOVER" in field.call("takeoff").message and "set 0.49" in field.run.output
        field.set_parameter("MPC_THR_HOVER", 0.49)
        field.until(lambda: "MPC_THR_HOVER" not in field.call("takeoff").message, "the next audit")
        field.arm()
        field.until_phase("ready")
