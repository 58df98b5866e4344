"""Every sensor in every way that it can fail, judged by the truth."""

import copy
import functools
import math

import numpy as np
import pytest
from flying import altering, complaints, flight, hovering, trace, until_phase
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from perception_ctrl.messages import Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import parse_assignments
from perception_ctrl.sensing.stuck import ImuWatch, Repeats
from perception_ctrl.simulation.campaign import Trial, draw_trial, fly_trial, sensor_fault
from perception_ctrl.simulation.faults import parse_faults
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import fly_to_the_end
from perception_ctrl.simulation.referee import HandOver, Referee
from perception_ctrl.simulation.sensor_faults import SENSOR_FAULTS, Spoiler
from perception_ctrl.supervision.failsafes import FailsafeMonitor, Situation
from perception_ctrl.supervision.states import Action
from perception_ctrl.vectors import clamp, vec

HOVER, LAP = "hover:height=2,time=12", "lemniscate:lap=10,laps=1"
ONSET = {HOVER: 14.0, LAP: 22.0}  # s: in the hover, and at speed in the lap
WORLD = ("plant.seed=1", "plant.wind=3,1,0", "takeoff.compass_turn=0", "takeoff.height=2")
# What each severe fault leads to, on field sensors. "warns" and "unnoticed" fly the whole mission.
# "strays" is past 6 m, and "too-late" a hand-over past saving.
IN_THE_LAP = """
              outage    stuck     clipped   jump      drift     noise     wrong
gyro          handed    handed    handed    handed    handed    unnoticed handed
accelerometer handed    handed    handed    handed    handed    handed    refused
magnetometer  warns     warns     warns     warns     warns     warns     handed
gps_position  lands     lands     warns     warns     handed    warns     refused
gps_velocity  warns     warns     warns     warns     handed    warns     handed
barometer     warns     warns     warns     warns     warns     warns     strays
vision        handed    handed    lands     warns     handed    warns     handed
direction     warns     warns     warns     warns     warns     warns     warns
"""
ALONE = """
              outage    stuck     clipped   jump      drift     noise     wrong
gyro          crashes   crashes   crashes   crashes   crashes   unnoticed lands
accelerometer crashes   lands     lands     lands     lands     lands     refused
magnetometer  warns     warns     warns     warns     warns     warns     strays
gps_position  lands     lands     warns     warns     strays    warns     refused
gps_velocity  warns     warns     warns     warns     strays    warns     lands
barometer     warns     warns     warns     warns     warns     warns     strays
vision        lands     lands     lands     warns     lands     warns     lands
direction     warns     warns     warns     warns     warns     warns     warns
"""
IN_A_HOVER = """
              outage    stuck     clipped   jump      drift     noise     wrong
gyro          handed    handed    handed    too-late  too-late  unnoticed too-late
accelerometer handed    handed    handed    crashes   handed    unnoticed refused
magnetometer  warns     warns     warns     warns     warns     warns     handed
gps_position  lands     lands     unnoticed warns     handed    warns     refused
gps_velocity  warns     warns     warns     warns     handed    warns     handed
barometer     warns     warns     warns     warns     lands     warns     unnoticed
vision        handed    handed    handed    warns     handed    warns     handed
direction     warns     warns     unnoticed warns     warns     warns     warns
"""


@functools.cache
def before_the_fault(mission, sensors, fitted, time, autopilot):
    settings = parse_assignments((*fitted, *WORLD))
    settings |= {"mission.name": mission, "mission.autostart": True}
    f = Flight(with_sensors(Config(), sensors, settings), autopilot=autopilot)
    referee = Referee(f)
    f.run(lambda: referee.update() or f.time >= time - 0.1)
    return f, referee


def fly(name, mission, sensors, severity=1.0, autopilot=True):
    fitted, fault = sensor_fault(name, ONSET[mission], severity)
    start = parse_faults(fault)[0].start
    f, referee = copy.deepcopy(before_the_fault(mission, sensors, fitted, start, autopilot))
    f.plant.faults.add(fault)
    return fly_to_the_end(f, referee)


@pytest.mark.parametrize("name", ["gyro_noise", "gps_position_wrong"])
def test_a_fault_added_to_a_copied_flight_is_the_campaigns_flight(name):
    fault = sensor_fault(name, ONSET[HOVER], 1.0)[1]
    whole = fly_trial(Config(), Trial(HOVER, (*WORLD, f"plant.faults={fault}"), "field"))
    assert fly(name, HOVER, "field")[2:] == whole[2:]


def test_the_table_has_eight_sensors_in_seven_ways():
    assert len({f.sensor for f in SENSOR_FAULTS.values()}) == 8
    assert len({f.way for f in SENSOR_FAULTS.values()}) == 7 and len(SENSOR_FAULTS) == 56


def outcome_of(name, mission, autopilot=True):
    outcome = fly(name, mission, "field", autopilot=autopilot)
    if outcome.crash or outcome.failure:
        return "crashes" if outcome.crash else "strays" if outcome.strayed > 6.0 else "too-late"
    if outcome.completed:
        return "warns" if outcome.complaints else "unnoticed"
    return {Phase.WAITING: "refused", Phase.LANDED: "lands", Phase.HANDED_OVER: "handed"}[
        outcome.phase
    ]


def expected(table):
    rows = (line.split() for line in table.strip().splitlines())
    ways = next(rows)
    return {f"{sensor}_{w}": x for sensor, *row in rows for w, x in zip(ways, row, strict=True)}


@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_a_severe_fault_in_the_lap(name):
    assert outcome_of(name, LAP) == expected(IN_THE_LAP)[name]


@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_the_same_with_no_autopilot_to_take_over(name):
    assert outcome_of(name, LAP, autopilot=False) == expected(ALONE)[name]


@pytest.mark.thorough
@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_a_severe_fault_in_a_hover(name):
    assert outcome_of(name, HOVER) == expected(IN_A_HOVER)[name]


@pytest.mark.parametrize("name", [name for name in SENSOR_FAULTS if name.endswith("_jump")])
def test_a_small_jump_moves_the_vehicle_little(name):
    outcome = fly(name, HOVER, "vehicle", severity=0.0)
    assert outcome.strayed < 2.0 and not outcome.failure
    assert outcome.completed or name == "gps_velocity_jump"  # the fixes deny that one for good


@pytest.mark.parametrize("way", ["jump", "drift", "noise", "wrong"])
def test_a_further_direction_that_is_far_off_is_set_aside_with_a_warning(way):
    outcome = fly(f"direction_{way}", HOVER, "vehicle")
    assert outcome.completed and outcome.strayed < 1.0
    assert any("deny a further direction" in text for text in outcome.complaints)


def test_an_accelerometer_that_does_not_read_gravity_forbids_the_take_off():
    f = flight("hover", "accelerometer_wrong@0=0.8")
    f.run(seconds=12.0)
    assert f.phase == Phase.WAITING and "not calibrated" in f.supervisor.awaited[0]


@pytest.mark.parametrize("degrees", [60, 100, -140, 180])
def test_steel_that_turns_the_field_on_the_ground_makes_no_runaway(degrees):
    f, turn = flight(plant__wind=(3, 0, 0)), Rotation.from_euler("z", degrees, True).as_matrix()

    def steel(field):
        body = f.plant.body
        near, r = clamp(1 - body.position[2] / 1.5, 0, 1), np.array(body.attitude)
        return vec((1 - near) * np.array(field) + near * r.T @ turn @ r @ field)

    until_phase(altering(f, "magnetometer", steel), Phase.READY)
    f.supervisor.take_off()
    away = trace(f, 20.0, lambda f: math.hypot(*f.plant.body.position[:2]))
    assert max(away) < 6.0 and f.phase in (Phase.TAKEOFF, Phase.FLYING, Phase.HANDED_OVER)


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_steel_that_scales_the_field_on_the_ground_forces_no_landing(gain):
    f = flight("hover:time=30")
    near = lambda: clamp(1 - f.plant.body.position[2] / 1.5, 0, 1)  # noqa: E731
    altering(f, "magnetometer", lambda m: vec(np.multiply(m, 1 + (gain - 1) * near())))
    until_phase(f, Phase.FLYING)
    assert max(trace(f, 25.0)) < 0.5 and f.phase == Phase.FLYING and not complaints(f)


def test_a_velocity_that_sticks_on_the_ground_does_not_hide_the_climb():
    f = flight("hover:height=2,time=5", "gps_velocity_stuck@6")
    assert max(trace(f, 16.0, lambda f: f.plant.body.position[2])) < 3.0
    assert f.phase == Phase.FLYING and complaints(f, "repeats its last value")


def test_holds_that_repeat_escalate_and_far_apart_ones_do_not():
    def actions(times):
        monitor, calm = FailsafeMonitor(Config()), Situation(0, 0, -9, 0, 1, 0, 0, 0, 0)
        for time in times:
            monitor.check(time - 1, calm)
            monitor.check(time, calm._replace(tracking_error=3))
            yield from (
                t.action for t in monitor.check(time + 0.3, calm._replace(tracking_error=3))
            )

    assert list(actions([10, 15, 20])) == [Action.HOLD, Action.LAND, Action.HAND_OVER]
    assert list(actions([10, 50, 90])) == [Action.HOLD] * 3


def test_no_hold_hides_a_steady_push_from_the_judge_or_the_referee():
    lenient = {"safety__repeat_time": 0, "safety__runaway_speed": 50, "safety__hold_error": 1}
    f = hovering("shove@14+60=5", limits__tilt=0.2, **lenient)
    referee = Referee(f)
    f.run(lambda: referee.update() or referee.hand_over is not None, 30.0)
    assert len(complaints(f, "holding")) > 1 and complaints(f, "running away")
    assert referee.strayed == pytest.approx(math.hypot(*f.plant.body.position[:2]), abs=0.7)
    assert referee.strayed < 6.0


@pytest.mark.parametrize(
    ("state", "saved"),
    [
        (HandOver(5.0, 0.0, 3.9, 0.3, 0.0), True),
        (HandOver(5.0, 0.0, 4.1, 0.3, 0.0), False),
        (HandOver(5.0, 0.0, 0.0, 1.4, 0.0), False),
        # 0.15 s to react covers 0.45 m, and braking at 4 m/s² another 9 / 8 m.
        (HandOver(1.6, -3.0, 0.0, 0.0, 0.0), True),
        (HandOver(1.0, -3.0, 0.0, 0.0, 0.0), False),
    ],
)
def test_which_hand_overs_are_past_saving(state, saved):
    assert (state.severity <= 1.0) == saved


@pytest.mark.parametrize(
    ("way", "size", "read"),
    [
        ("outage", 0, None),
        ("stuck", 0, (9.0, 9.0, 9.0)),
        ("clipped", 2.5, (2.5, -2.5, 1.0)),
        ("wrong", math.pi / 2, (4.0, 3.0, 1.0)),
    ],
)
def test_the_plant_spoils_a_reading_as_it_says(way, size, read):
    spoiler = Spoiler(0)
    spoiler.read("vision", (9.0, 9.0, 9.0))
    spoiler.follow(0.0, {f"vision_{way}": size})
    assert spoiler.read("vision", (3.0, -4.0, 1.0)) == (read and pytest.approx(read))
    assert spoiler.read("gyro", (3.0, -4.0, 1.0)) == (3.0, -4.0, 1.0)


@pytest.mark.parametrize(("way", "off"), [("jump", 2.0), ("drift", 6.0)])
def test_a_jump_has_its_size_and_a_drift_its_rate(way, off):
    spoiler = Spoiler(5)
    spoiler.follow(1.0, {f"gps_position_{way}": 2.0})
    spoiler.time = 4.0
    assert math.dist(spoiler.read("gps_position", (1, 2, 3)), (1, 2, 3)) == pytest.approx(off)


def test_the_campaign_draws_every_pair_and_some_clean_flights():
    trials = [draw_trial(seed) for seed in range(1000)]
    drawn = " ".join(trial.settings[-1] for trial in trials)
    assert [name for name in SENSOR_FAULTS if f"{name}@" not in drawn] == []
    assert 70 < sum(trial.clean for trial in trials) < 130


@given(st.integers(0, 10**6), st.floats(0.7, 300), st.integers(1, 3))
def test_a_coarse_sensor_sent_twice_is_not_stuck_until_it_is(seed, counts, copies):
    values = np.round(counts * np.random.default_rng(seed).standard_normal(400)).repeat(copies)
    repeats, false_alarms = Repeats(0.6), 0
    for step, value in enumerate(values.tolist()):
        repeats.add(0.02 * step, value)
        false_alarms += repeats.stuck
    for step in range(len(values), len(values) + 200):
        repeats.add(0.02 * step, 0.5)
    assert not false_alarms and repeats.stuck


@given(st.integers(0, 10**6), st.integers(0, 5), st.booleans())
def test_an_imu_axis_on_its_rail_is_found_and_a_free_one_is_not(seed, axis, clipped):
    samples, watch = np.random.default_rng(seed).standard_normal((80, 6)), ImuWatch()
    if clipped:
        samples[:, axis] = samples[:, axis].clip(-0.6, 0.6)
    for step, row in enumerate(samples.tolist()):
        watch.add(0.01 * step, vec(row[:3]), vec(row[3:]))
    found = (watch.gyro_on_rail > 0, watch.force_on_rail > 0)
    assert found == (clipped and axis < 3, clipped and axis >= 3)
