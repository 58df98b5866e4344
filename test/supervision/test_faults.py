"""Each fault ends in a flight that goes on, a soft landing or a timely hand-over."""

import functools
import math
import types

import pytest
from flying import (
    FAULT_TIME,
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    resumed,
    speed,
    tilt,
    trace,
    until_phase,
    until_time,
)

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Autopilot, Phase, Request
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import CONTROL_NODES
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.records.cause import Cause
from perception_ctrl.simulation.campaign import Trial, fly_trial
from perception_ctrl.supervision.failsafes import Trip
from perception_ctrl.supervision.states import Action

LAP = "lemniscate:lap=10,laps=3"


@functools.cache
def under_way(mission, **changes):
    result = flight(mission, **changes)
    until_time(result, FAULT_TIME)
    assert result.phase == Phase.FLYING
    return result


def faulty(fault, mission=LAP, **changes):
    """A flight at the moment when `fault`, written without its start, begins."""
    return resumed(under_way(mission, **changes), fault.replace("@", f"@{FAULT_TIME}"))


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        ("gps_glitch@=80", "set aside"),
        ("gps_glitch@=2", None),
        ("bad_values@+3=0.2", "not finite"),
        ("duplicates@+3", None),
        ("reordering@+3=0.3", None),
        ("bursts@+3=0.04", None),
        ("clock_step@=3600", "clock stepped"),
        ("clock_step@=0.3", "clock stepped"),
        ("clock_step@=0.08", None),
        ("clock_step@=-0.08", "clock stepped"),
        ("clock_step@=-0.4", "clock stepped"),
        ("clock_step@=-500", "clock stepped"),
        ("gps_outage@+3", "no usable position"),
        ("gps_no_fix@+3", "no usable position"),
        ("imu_outage@+0.06", None),
    ],
)
def test_flies_on_within_a_metre(fault, word):
    f = faulty(fault)
    assert max(trace(f, 8.0)) < 1.0
    assert f.phase == Phase.FLYING and f.guidance.scored
    if word:
        assert len(complaints(f, word)) == 1


@pytest.mark.parametrize("size", [4.0, 30.0])
def test_a_lasting_gps_jump_is_reported_and_not_followed(size):
    f = faulty(f"gps_jump@={size}", "hover:time=60")
    assert max(trace(f, 10.0, speed)) < 0.5 and error(f) < 0.5
    assert len(complaints(f, "jumped")) == 1
    assert f.phase == Phase.FLYING


@pytest.mark.parametrize("mission", [LAP, "hover:height=12,time=60"])
def test_with_gps_gone_for_good_it_descends_level(mission):
    f = flight(mission, "gps_outage@32", plant__wind=(4, 3, 0), safety__blind_drift=100)
    until_phase(f, Phase.LANDING)
    trace(f, 3.0)  # braking
    assert max(trace(f, 1.0, tilt)) < 8.0
    lands_softly(f, 1.5)
    assert f.phase == Phase.LANDED
    assert len(complaints(f, "no position for")) == 1


@pytest.mark.parametrize(("height", "phase"), [(2, Phase.LANDED), (12, Phase.HANDED_OVER)])
def test_a_blind_descent_is_handed_over_before_it_has_drifted_far(height, phase):
    f = flight(f"hover:height={height},time=60", "gps_outage@32", plant__wind=(4, 3, 0))
    until_phase(f, phase)
    assert math.hypot(*f.plant.body.position[:2]) < 6.0


@pytest.mark.parametrize(
    "fault",
    [
        "field_strength@=1.4",
        "field_disturbance@=0.7",
        "field_disturbance@=-0.35",
        "magnetometer_outage@",
    ],
)
def test_without_a_sound_field_the_gyro_keeps_the_heading(fault):
    f = faulty(fault, "hover:time=60", plant__heading=1.0)
    assert max(trace(f, 20.0, tilt)) < 2.5
    east, north, _ = f.plant.body.attitude
    assert math.atan2(north[0], east[0]) == pytest.approx(1.0, abs=0.1)
    assert complaints(f, "magnet") and f.phase == Phase.FLYING


def test_it_lands_when_the_heading_has_grown_too_unsure():
    f = hovering("magnetometer_outage@14", magnetometer__offset=0, safety__heading_error=0.05)
    f.run(seconds=300.0, until=lambda: f.phase != Phase.FLYING)
    assert f.time > 16.0 and complaints(f, "heading_error")
    lands_softly(f)


def test_a_passing_disturbance_of_the_field_does_not_end_the_mission():
    f = faulty("field_disturbance@+5")
    assert max(trace(f, 18.0)) < 0.5
    assert f.phase == Phase.FLYING and f.supervisor.seen.heading_age < 0.1


def test_after_an_imu_stall_the_backlog_makes_no_command_and_no_jump_in_the_bias():
    f = faulty("imu_stall@+1", "hover:time=60")
    bias = f.supervisor.seen.gyro_bias
    until_phase(f, Phase.HANDED_OVER)
    assert f.plant.autopilot.took_over_at - FAULT_TIME <= 0.1 + 2 * f.plant.dt
    assert f.time - FAULT_TIME < 0.13
    commands = []
    f.plant.command = lambda *command: commands.append(command)
    trace(f, 2.0)
    assert not commands
    assert math.dist(f.supervisor.seen.gyro_bias, bias) < 0.002
    lands_softly(f, 1.5)


def cause_of(f):
    cause = Cause(due=False)
    for _, event in f.events:
        cause.on_event(event)
    return cause.sentence(Phase(f.guidance.phase), 0.0)


def blamed(f):
    return [node for node in CONTROL_NODES if node in cause_of(f)]


@pytest.mark.parametrize("node", CONTROL_NODES)
@pytest.mark.parametrize("autopilot", [True, False])
def test_a_node_that_was_frozen_for_a_moment_is_named_and_no_other(node, autopilot):
    f = faulty(f"freeze_{node}@+0.35", **({} if autopilot else {"autopilot": False}))
    trace(f, 0.7)
    assert blamed(f) == [node]


def test_a_pilot_who_takes_the_vehicle_is_no_fault():
    f = hovering()
    f.supervisor.on_autopilot(Autopilot(armed=True, airborne=True, lost="sticks", by_pilot=True))
    f.step()
    assert (f.phase, f.supervisor.flight.request) == (Phase.HANDED_OVER, Request.RELEASE)
    trace(f, 0.3)
    assert f.wrench is None and complaints(f) == [] and cause_of(f) is None


@pytest.mark.parametrize(("down", "phase"), [(True, Phase.LANDED), (False, Phase.HANDED_OVER)])
def test_a_disarm_ends_a_landing_only_once_the_vehicle_is_down(down, phase):
    f = hovering()
    f.supervisor.land()
    f.run(lambda: f.supervisor.flight.touching_down or not down)
    assert f.phase == Phase.LANDING
    f.supervisor.on_autopilot(Autopilot(lost="PX4 disarmed"))
    f.step()
    assert (f.phase, complaints(f)) == (phase, [] if down else ["handed over: PX4 disarmed"])


@pytest.mark.parametrize("node", CONTROL_NODES)
def test_the_autopilot_has_the_vehicle_soon_after_any_node_stops(node):
    f = faulty(f"freeze_{node}@")
    trace(f, 0.3)
    assert f.plant.autopilot.took_over_at - FAULT_TIME < 0.3
    lands_softly(f, 1.5)
    assert blamed(f) == [node] and cause_of(f).startswith("The flight was handed over: ")


@pytest.mark.parametrize("node", ["bias_observer", "position_loop", "supervisor"])
def test_with_no_autopilot_it_descends_level_when_a_node_stops(node):
    f = faulty(f"freeze_{node}@", "hover:time=60", autopilot=False)
    trace(f, 0.3)
    assert len(complaints(f, "descending level")) == 1
    assert max(trace(f, 2.0, tilt)) < 3.0
    lands_softly(f, 1.5)
    assert blamed(f) == [node]


def test_with_no_autopilot_a_short_freeze_is_ridden_out():
    f = faulty("freeze_position_loop@+0.3", autopilot=False)
    assert max(trace(f, 5.0)) < 1.0
    assert f.phase == Phase.FLYING


def test_a_node_that_wakes_up_does_not_take_the_vehicle_back():
    f = faulty("freeze_supervisor@+0.5")
    trace(f, 2.0)
    assert f.phase == Phase.HANDED_OVER and not f.plant.autopilot.engaged and f.wrench is None


def test_a_large_tracking_error_stops_the_mission():
    f = faulty("shove@+1.5=12", "hover:time=60")
    trace(f, 6.0)
    assert complaints(f, "holding: the vehicle is")
    lands_softly(f)


def test_an_error_past_the_last_threshold_hands_over():
    f = faulty("shove@+1.5=9", "hover:time=60", safety__hold_error=1, safety__abort_error=1)
    until_phase(f, Phase.HANDED_OVER, 3.0)
    assert complaints(f, "safety.abort_error")


def test_too_much_tilt_hands_over():
    f = faulty("flip@=22", "hover:height=20,time=60", transit__vertical_speed=4)
    until_phase(f, Phase.HANDED_OVER, 1.0)
    assert complaints(f, "safety.tilt")
    lands_softly(f, 1.5)


@pytest.mark.parametrize(("margin", "phase"), [(5.0, Phase.FLYING), (0.2, Phase.LANDING)])
def test_outside_the_fence_it_holds_and_far_outside_it_lands(margin, phase):
    f = hovering("shove@18+0.7=10", fence__radius=0.5, safety__fence_margin=margin)
    until_time(f, 20.0)
    assert complaints(f, "outside the fence") and f.phase == phase


def test_rotors_saturated_for_long_land_it():
    f = faulty("battery_sag@=0.405", "hover:time=60")
    lands_softly(f, 1.5)
    assert complaints(f, "saturated")


def test_an_empty_battery_lands_it_and_forbids_going_on():
    f = faulty("low_battery@=0.04")
    until_phase(f, Phase.LANDING, 1.0)
    with pytest.raises(InputError, match="_battery"):
        f.supervisor.hold()
    lands_softly(f)
    assert len(complaints(f, "nearly empty")) == 1
    with pytest.raises(InputError, match="battery"):
        f.supervisor.take_off()


def test_when_the_planner_stops_it_brakes_smoothly_and_holds():
    f = hovering()
    x, y, z = f.guidance.reference.position
    for step in range(100):
        point = PlannerPoint(0.0, (x + 0.1 * step, y, z), (2.0, 0.0, 0.0), None, None, None)
        f.supervisor.on_trajectory(0.0, [point])
        f.run(seconds=0.0499)
    assert speed(f) == pytest.approx(2.0, abs=0.4)
    assert max(trace(f, 4.0, tilt)) < 16.0
    assert speed(f) < 0.2 and error(f) < 0.3 and f.phase == Phase.FLYING
    assert len(complaints(f, "planner stopped")) == 1


@pytest.mark.parametrize(
    "fault", ["payload_drop@=0.2", "battery_sag@=0.15", "centre_of_mass@=0.01"]
)
def test_it_is_back_within_20_cm_in_3_s(fault):
    f = faulty(fault, "hover:time=60")
    trace(f, 3.0)
    assert max(trace(f, 3.0)) < 0.2


@pytest.mark.parametrize(
    ("changes", "time", "reason"),
    [
        ({}, 3.0, "gyro bias to settle"),
        ({"faults": "gps_outage@0"}, 15.0, "gps/fix"),
        ({"faults": "magnetometer_outage@13"}, 15.0, "imu/mag"),
        ({"faults": "field_strength@0=10000"}, 15.0, "in tesla"),
        ({"faults": "imu_outage@13"}, 15.0, "imu/data_raw"),
        ({"faults": "shove@13=100"}, 15.0, "stop moving"),
        ({"faults": "freeze_position_loop@0"}, 15.0, "position_loop"),
        ({"faults": "freeze_attitude_loop@0"}, 15.0, "attitude_loop"),
        ({"plant__slope": 0.3}, 15.0, "tilted"),
        ({"plant__latitude": 85.8, "plant__longitude": 137.0}, 15.0, "nearly vertical"),
    ],
)
def test_take_off_is_refused_with_the_reason(changes, time, reason):
    f = flight(**changes)
    until_time(f, time)
    with pytest.raises(InputError, match=reason):
        f.supervisor.take_off()
    assert f.phase == Phase.WAITING
    assert reason in f.events[-1][1].text


@pytest.mark.parametrize("seed", range(3))
def test_noisy_sensors_do_not_withdraw_readiness(seed):
    f = flight(  # as noisy as PX4's SIH, by sih.cpp and SensorMagSim.cpp
        plant__seed=seed,
        sensors__gyro_noise=0.1,
        sensors__accelerometer_noise=1.3,
        sensors__magnetometer_noise=2.5e-6,
        sensors__magnetometer_rate=15,
    )
    until_phase(f, Phase.READY)
    assert set(trace(f, 10.0, lambda f: f.phase)) == {Phase.READY}


def test_a_bias_that_changes_on_the_ground_withdraws_readiness_until_it_is_learnt():
    f = flight(faults="gyro_jump@12=0.1")
    until_time(f, 12.0)
    assert f.phase == Phase.READY
    until_phase(f, Phase.WAITING, 3.0)
    until_phase(f, Phase.READY)
    f.run(seconds=3.0)
    assert f.supervisor.seen.rate == pytest.approx((0, 0, 0), abs=0.015)
    assert f.supervisor.seen.directions[2] == pytest.approx((0, 0, 1), abs=0.02)


def test_a_take_off_that_does_not_lift_is_aborted_with_the_reason():
    f = flight("hover", plant__mass_factor=2.5)
    until_phase(f, Phase.LANDED, 25.0)
    assert len(complaints(f, "did not lift")) == 1
    trace(f, 1.0)
    assert f.wrench.thrust == 0.0 and not f.plant.body.contacts


def test_a_wild_first_fix_does_not_become_the_origin():
    f = flight("hover:time=5", "gps_glitch@0=40000")
    until_phase(f, Phase.FLYING)
    assert max(trace(f, 4.0)) < 0.4


def test_after_the_pilot_takes_over_only_an_explicit_restart_resumes_from_where_it_is():
    f = faulty("pilot@")
    trace(f, 6.0)
    assert f.phase == Phase.HANDED_OVER and f.wrench is None and not f.plant.autopilot.engaged
    here = f.plant.body.position
    f.supervisor.hold()
    assert max(trace(f, 5.0, lambda f: math.dist(f.plant.body.position, here))) < 0.4
    assert f.phase == Phase.FLYING and f.plant.autopilot.engaged
    f.supervisor.land()
    lands_softly(f)


def test_a_load_dropped_while_landing_is_not_taken_for_the_ground():
    f = hovering("payload_drop@17=0.4", takeoff__height=3.0)
    until_time(f, 15.5)
    f.supervisor.land()
    lands_softly(f, 1.0)


def test_an_oscillation_that_landing_does_not_cure_is_handed_over_and_told_once():
    f = flight(LAP, tuning__guard="watch")
    until_phase(f, Phase.FLYING)
    f.plant.delay += 0.06
    until_phase(f, Phase.HANDED_OVER)
    kinds = ["".join(filter(str.isalpha, text)) for text in complaints(f)]
    assert len(kinds) == len(set(kinds))


def test_a_node_that_wakes_up_after_an_unaided_descent_does_not_spin_the_rotors_up():
    f = faulty("freeze_supervisor@+9", "hover:time=60", autopilot=False, sensors__imu_rate=250)
    lands_softly(f, 1.5)
    assert f.time < FAULT_TIME + 9
    assert max(trace(f, 6.0, lambda f: f.wrench.thrust)) == 0.0
    assert f.phase == Phase.LANDED


def test_an_attitude_loop_that_runs_behind_the_other_nodes_still_takes_their_messages():
    f = hovering(sensors__imu_rate=250)
    answer, backlog = f.attitude.on_imu, []

    def late(*sample):
        backlog.append(sample)
        return answer(*backlog.pop(0)) if len(backlog) > 7 else f.wrench

    f.attitude = types.SimpleNamespace(on_imu=late)
    assert max(trace(f, 2.0)) < 0.4
    assert f.phase == Phase.FLYING and complaints(f) == complaints(f, "later than its file says")


def test_having_landed_outside_the_fence_it_refuses_to_take_off():
    f = hovering("shove@15+1=10", fence__radius=0.5, safety__fence_margin=0.2)
    lands_softly(f)
    trace(f, 4.0)
    with pytest.raises(InputError, match="inside the fence"):
        f.supervisor.take_off()


def test_a_hold_called_for_before_lift_off_does_not_hover_at_the_ground():
    f = flight("hover")
    f.run(lambda: f.supervisor.flight.powered)
    f.supervisor.flight.act(Trip(Action.HOLD, "any reason", False), f.supervisor.seen)
    trace(f, 1.0)
    assert f.phase == Phase.LANDED and f.wrench.thrust == 0.0


def test_gps_lost_in_a_fast_lap_with_a_wrong_delay_does_not_tip_it_over_at_touchdown():
    """The wrong delay swings the bias estimate, which then made the carried velocity run away."""
    settings = """plant.seed=619 plant.mass_factor=1.148 plant.inertia_factor=1.041
        plant.lag_factor=0.812 plant.drag_factor=0.668 plant.extra_delay=0.0009
        plant.wind=4.07,0.17,0 plant.heading=-0.468 plant.latitude=-42.165 plant.longitude=63.501
        sensors.gyro_bias=-0.033,0.034,0.032 sensors.accelerometer_bias=0.123,0.045,-0.028
        sensors.gps_rate=8 sensors.gps_delay=0.178 plant.faults=gps_outage@28.65
        safety.blind_drift=100"""
    outcome = fly_trial(Config(), Trial("lemniscate:lap=10,laps=1", tuple(settings.split())))
    assert outcome.phase == Phase.LANDED and not outcome.crash
    assert outcome.contact.ground_speed < 2.0
