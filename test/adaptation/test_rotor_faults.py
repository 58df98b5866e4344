"""Rotors that fail, and things that push back."""

import functools
import math

import pytest
from flying import complaints, error, flight, hovering, lands_softly, resumed, thorough, tilt, trace

from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.rotor_loss import lose_rotor, outlook
from perception_ctrl.airframe.tuning import design
from perception_ctrl.loops.spin_landing import SpinLanding
from perception_ctrl.messages import Mode, Phase, Request, RotorState
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.simulation.campaign import draw_trial, fly_trial
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import fly_mission
from perception_ctrl.supervision.failsafes import FailsafeMonitor
from perception_ctrl.supervision.states import Action

AIRFRAMES = {  # mass, arm, thrust, lag and frame
    "quad": (1.2, 0.18, 47.0, 0.025, "x"),
    "heavy": (8.0, 0.45, 240.0, 0.06, "plus"),
    "hexa": (6.0, 0.45, 130.0, 0.06, "hexa_x"),
    "octo": (9.0, 0.5, 170.0, 0.05, "octo_x"),
}


@functools.cache
def vehicle(name, sensors="mocap", delay=0.01):
    names = ("mass", "arm_length", "max_thrust", "motor_lag", "frame", "loop_delay")
    given = {f"vehicle.{n}": v for n, v in zip(names, (*AIRFRAMES[name], delay), strict=True)}
    world = {"sensors.imu_rate": 100.0, "directions.settle_time": 4.0, "plant.wind": (3.0, 0, 0)}
    return with_sensors(design(completed(given)[0], given), sensors, world)


@functools.cache
def _aloft(name):
    f = Flight(vehicle(name).replaced({"transit.vertical_speed": 2.5}))
    f.run(lambda: f.phase == Phase.READY, 30)
    f.supervisor.take_off(6.0)
    f.run(lambda: f.phase == Phase.FLYING, 30)
    return f


def aloft(name, faults=""):
    """Times count from now."""
    start = _aloft(name)
    return resumed(start, faults.format(*(start.time + s for s in range(9))))


@pytest.mark.parametrize(
    ("name", "sensors", "delay", "rotor", "place"),
    [
        ("quad", "mocap", 0.04, 2, "rear left"),
        ("heavy", "field", 0.02, 1, "front"),
        ("hexa", "field", 0.01, 5, "left"),
        ("octo", "mocap", 0.03, 1, "clockwise front right"),
    ],
)
def test_a_lost_rotor_is_named_and_the_vehicle_lands(name, sensors, delay, rotor, place):
    loss = lose_rotor(vehicle(name, sensors, delay).replaced({"plant.rotor": rotor}), 10.0)
    assert loss.ended and loss.sink < 1.5 and loss.tilt < 15 and loss.away < 5, loss
    assert loss.noticed < 0.2 and f"landing: the {place} rotor has failed" in loss.said
    assert loss.spin < (3 if name in ("hexa", "octo") else 33)


def test_the_height_that_check_states_is_enough():
    words = outlook(vehicle("quad")).split()
    assert words[:3] == ["is", "survived", "from"]
    assert lose_rotor(vehicle("quad"), float(words[3])).soft


def test_the_x500_is_said_to_lack_the_thrust_and_falls_upright():
    x500 = load_vehicle("x500")
    assert "for want of thrust" in outlook(x500)
    assert "PX4's rate loop" in outlook(x500.replaced({"px4.output": "rates"}))
    loss = lose_rotor(x500.replaced({"sensors.imu_rate": 100.0}), 10.0)
    assert loss.sink < 0.55 * math.sqrt(2 * 9.81 * 10) and loss.tilt < 30


def test_a_spinning_vehicle_is_landed_though_the_other_nodes_die_and_is_disarmed_by_force():
    f = aloft("quad", "rotor_stop@{0} freeze_position_loop@{2}")
    f.run(lambda: f.phase == Phase.LANDED, 20)
    assert (f.phase, f.supervisor.flight.request) == (Phase.LANDED, Request.CUT)
    assert f.plant.body.contacts[0].sink_speed < 1.5 and tilt(f) < 5


def test_the_pilot_can_take_a_spinning_vehicle():
    f = aloft("quad", "rotor_stop@{0} pilot@{2}")
    f.run(seconds=2.5)
    assert f.phase == Phase.HANDED_OVER and f.wrench is None


def test_a_hexacopter_stops_the_motor_that_it_has_given_up():
    f = aloft("hexa", "rotor_stop@{0}")
    f.run(seconds=2)
    assert f.plant.body.rotors[0] < 1e-3 and abs(f.plant.body.rate[2]) < 1


def test_a_desync_is_ridden_out_on_the_same_gains():
    f = hovering()
    f.plant.faults.add(f"rotor_stutter@{f.time}+0.1")
    tilts, errors = zip(*trace(f, 4, lambda f: (tilt(f), error(f))), strict=True)
    assert max(tilts) < 30 and max(errors) < 0.5 and f.phase == Phase.FLYING
    assert complaints(f) == ["the front right rotor gave no thrust for a moment, as in a desync"]


def test_a_quadrotor_uses_a_rotor_that_comes_back_after_it_was_given_up():
    f = aloft("quad", "rotor_stutter@{0}+1")
    assert max(trace(f, 1, lambda f: abs(f.plant.body.rate[2]))) > 5
    f.run(seconds=3)
    assert abs(f.plant.body.rate[2]) < 3 and f.phase == Phase.LANDING
    lands_softly(f, 1.3)


def test_the_share_of_a_weak_rotor_is_measured():
    f = aloft("quad", "rotor_weak@{0}=0.5")
    f.run(seconds=3)
    assert f.supervisor.rotor == pytest.approx((RotorState.WEAK, 0, 0.5), abs=0.07)
    assert complaints(f, "landing: the front right rotor seems to lack")
    lands_softly(f)


def test_a_rotor_that_fades_slowly_is_found_too():
    f = aloft("quad")
    for step in range(600):
        f.plant.body.rotor_shares[3] = 1 - step / 599
        f.step()
    lands_softly(f, 1.3)
    assert complaints(f, "the rear right rotor has failed")


@pytest.mark.parametrize(
    "wrong",
    [
        {"plant.inertia_factor": 0.4, "plant.extra_delay": 0.03},
        {"plant.inertia_factor": 2.5, "plant.lag_factor": 3.0},
        {"plant.faults": "centre_of_mass@14=0.02 buffeting@0=6 payload_drop@16=-0.2"},
        {"plant.faults": "gyro_noise@14=0.5"},
    ],
)
def test_a_wrong_file_a_load_or_noise_is_not_taken_for_a_rotor(wrong):
    config = load_vehicle("x500").replaced({"sensors.imu_rate": 100.0, **wrong})
    assert fly_mission(config, "lemniscate:lap=10,laps=1").blamed <= RotorState.SUSPECT


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("rotor_reversed@0", "toward the front right rotor"),
        ("rotor_weak@0=0.5", "toward the front right rotor"),
        ("rotor_swapped@0", "not toward one rotor; check the motors' order"),
    ],
)
def test_a_take_off_that_tips_is_cut_before_45_degrees_with_the_likely_cause(fault, cause):
    f = flight("hover", fault)
    f.run(lambda: f.supervisor.flight.request == Request.CUT, 20)
    assert 5 < tilt(f) < 45 and cause in complaints(f, "motors off")[0]


def test_a_yaw_torque_past_the_rotors_warns_and_lands():
    f = hovering()
    f.plant.body.twist = (0.0, 0.0, 7.5)  # rad/s²; the x500 can answer about 5
    f.run(lambda: abs(f.plant.body.rate[2]) > 2, 10)
    f.run(seconds=3)
    assert f.phase == Phase.LANDING and complaints(f, "twisted on its arm")


@pytest.mark.parametrize(("axis", "wall"), [(0, 1.0), (2, 2.5)], ids=["net", "ceiling"])
def test_a_vehicle_that_is_held_back_warns_backs_off_and_lands_level(axis, wall):
    f = hovering(vehicle__max_thrust=60.0)
    body, goal = f.plant.body, [0.0, 0.0, 2.0]
    goal[axis] = wall + 0.6
    f.supervisor.on_goal(tuple(goal), None)
    for _ in range(1200):
        depth = body.position[axis] - wall
        push = max(30 * depth + 8 * body.velocity[axis], 0) * (depth > 0)
        body.push = tuple(-push * (i == axis) for i in range(3))
        f.step()
    assert complaints(f, "such as a net or a tether") and body.position[axis] < wall
    assert tilt(f) < 5 and f.phase == Phase.FLYING


def test_an_upset_near_the_ground_is_landed_and_handed_over_only_if_it_climbs():
    monitor = FailsafeMonitor(load_vehicle("x500"))

    def actions(measures, low):
        return [trip.action for trip in monitor.judge(0.0, measures, low=low)]

    assert actions({"runaway_speed": 3.0}, True) == [Action.LAND]
    assert actions({"runaway_speed": 3.0}, True) == []
    assert actions({"runaway_speed": 3.0}, False) == [Action.HAND_OVER]
    assert actions({"gyro_failed": True}, True) == [Action.HAND_OVER]


def test_a_knock_just_above_the_ground_ends_in_our_own_landing():
    f = hovering(safety__tilt=0.75, safety__persistence=0.0, limits__tilt=0.3)
    f.supervisor.land()
    f.run(lambda: f.plant.body.position[2] < 0.35, 20)
    f.plant.faults.add(f"flip@{f.time}=12")
    f.run()
    assert complaints(f, "still landing") and f.phase == Phase.LANDED and tilt(f) < 5, f.events


def test_a_landing_in_a_strong_wind_stays_upright():
    f = flight("hover:time=1", plant__wind=(7.0, 0, 0), plant__drag_factor=2.0, plant__heading=2.8)
    lands_softly(f)
    assert complaints(f) == []


@pytest.mark.parametrize("seed", [110616, thorough(110161)])
def test_legs_that_right_the_vehicle_are_not_taken_for_a_rotor(seed):
    outcome = fly_trial(load_vehicle("x500"), draw_trial(seed, "field"))
    assert outcome.blamed == RotorState.SOUND and math.degrees(outcome.contact.tilt) < 20


@pytest.mark.parametrize("name", ["quad", "hexa"])
def test_a_rotor_that_is_lost_in_a_landing_is_found_too(name):
    f = aloft(name, "rotor_stop@{1}")
    f.supervisor.land()
    lands_softly(f, 1.3)
    assert complaints(f, "the front right rotor has failed")


def motors_run_for(forces, rate):
    """Return for how many of these samples, at 100 Hz, a spinning landing asks for thrust."""
    seen = _aloft("quad").supervisor.seen
    landing = SpinLanding(vehicle("quad"), seen._replace(velocity=(0.0, 0.0, -1.0)))
    modes = [landing.update(0.01, (0.0, 0.0, 1.0), rate, (0.0, 0.0, f), 11.8).mode for f in forces]
    return modes.count(Mode.FLY), modes[-1]


def test_the_motors_stop_at_a_strike_and_stay_off_through_a_bounce():
    bounce = [9.8] * 10 + [100.0] + [0.0] * 12 + [60.0] + [9.8] * 80
    assert motors_run_for(bounce, (0.0, 0.0, 25.0)) == (10, Mode.IDLE)


def test_the_motors_come_back_after_a_strike_in_the_air():
    assert motors_run_for([100.0] + [0.0] * 25, (0.0, 0.0, 25.0))[1] == Mode.FLY


def test_the_motors_stop_when_the_vehicle_lies_on_its_back():
    running, mode = motors_run_for([-9.8] * 100, (0.0, 0.0, 0.0))
    assert running < 15 and mode == Mode.IDLE
