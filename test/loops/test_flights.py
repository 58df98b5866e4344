"""Whole flights without ROS, judged by the truth."""

import functools
import json
import math
import shlex
import statistics

import numpy as np
import pytest
from flying import (
    PX4_RATE,
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    speed,
    thorough,
    tilt,
    trace,
    until_phase,
    until_time,
)

from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.simulation.outcome import fly_mission

WHITE = {"sensors.gps_drift": (0, 0, 0)}
ROUGH = {**WHITE, "plant.wind": (4, 3, 0), "plant.mass_factor": 1.15}
SUN = {"directions.sun.reference": (0.6, -0.3, 0.5), "directions.sun.weight": 0.2}
INDOORS = {"vision.enabled": True, "magnetometer.enabled": False, **SUN}
LAP = "lemniscate:lap=10,laps=1"


@functools.cache
def x500(mission, **changes):
    return fly_mission(load_vehicle("x500").replaced(PX4_RATE | changes), mission)


@pytest.mark.parametrize(
    ("mission", "world", "seeds"),
    [thorough("lemniscate", WHITE, 5), thorough("lemniscate:lap=10", ROUGH, 5), (LAP, ROUGH, 2)],
)
def test_the_lemniscate_is_within_15_cm_over_several_seeds(mission, world, seeds):
    outcomes = [x500(mission, **world, **{"plant.seed": seed}) for seed in range(seeds)]
    assert all(outcome.completed and not outcome.complaints for outcome in outcomes)
    assert statistics.mean(outcome.rms for outcome in outcomes) <= 0.15
    assert max(outcome.contact.sink_speed for outcome in outcomes) < 0.7


def test_the_6_s_lap_with_a_tenth_of_the_noise_is_within_4_cm():
    assert x500("lemniscate:lap=6", **{"sensors.noise_factor": 0.1}).rms <= 0.04


def test_the_papers_vehicle_flies():
    outcome = fly_mission(load_vehicle("paper").replaced(WHITE), "lemniscate:lap=20,laps=1")
    assert outcome.completed and outcome.rms < 0.3


@pytest.mark.parametrize(
    ("latitude", "longitude", "heading"),
    [(-89.9, 0, 1.0), (0, 180, -3.14), (-33.9, 151.2, 2.5), (64.8, -147.7, -1.6)],
)
def test_it_holds_anywhere_with_other_sensors_than_configured(latitude, longitude, heading):
    f = hovering(
        plant__latitude=latitude,
        plant__longitude=longitude,
        plant__heading=heading,
        plant__wind=(-3, 4, 0),
        plant__mass_factor=1.2,
        plant__lag_factor=2.0,
        plant__drag_factor=2.5,
        sensors__imu_rate=200,
        sensors__gps_rate=5,
        sensors__gps_delay=0.2,
        sensors__gyro_bias=(0.2, 0.1, -0.1),
        sensors__accelerometer_bias=(-0.2, 0.2, -0.3),
    )
    f.supervisor.on_goal((4.0, -3.0, 3.0), heading + 3.0)
    assert max(trace(f, 8.0, tilt)) < 35.0
    errors = trace(f, 8.0, lambda f: math.dist(f.plant.body.position, (4, -3, 3)))
    assert math.sqrt(np.mean(np.square(errors))) < 0.4
    assert math.dist(f.supervisor.seen.gyro_bias, f.plant.sensors.gyro_bias) < 0.01
    assert complaints(f) == complaints(f, "later than its file says")  # as it is, by 25 ms


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        (INDOORS, 0.05),
        ({**INDOORS, "navigation.velocity_free": True}, 0.05),
        ({"vision.enabled": True, "magnetometer.field": (1e-5, 1.5e-5, -4e-5)}, 0.05),
        ({**SUN, "plant.seed": 1}, 0.2),
        ({**SUN, "plant.seed": 1, "plant.faults": "magnetometer_outage@18"}, 0.2),
        ({**SUN, "plant.seed": 1, "plant.faults": "direction_outage@18+6"}, 0.2),
        ({**ROUGH, "navigation.velocity_free": True}, 0.7),
    ],
)
def test_other_sensors_fly_the_lap(changes, limit):
    outcome = x500(LAP, **{**WHITE, **changes})
    assert outcome.completed and not outcome.crash and outcome.rms < limit


@pytest.mark.parametrize(
    "off",
    [{"feedforward.snap": False}, {"disturbance.force_bandwidth": 0}, {"feedforward.drag": False}],
)
def test_switching_an_addition_off_makes_the_flight_worse(off):
    world = {"sensors.noise_factor": 0.02, "plant.mass_factor": 1.05, "vision.enabled": True}
    mission = "lemniscate:lap=7,laps=2"
    without = x500(mission, **world, **off)
    assert without.completed and without.rms > 1.1 * x500(mission, **world).rms


@pytest.mark.parametrize("output", ["torque", thorough("rates")])
def test_a_fast_lap_with_no_snap_feed_forward_is_not_taken_for_an_oscillation(output):
    changes = {"sensors.noise_factor": 0.1, "feedforward.snap": False, "px4.output": output}
    outcome = x500("lemniscate:lap=6", **changes)
    assert outcome.completed and not outcome.complaints


@pytest.mark.parametrize("factor", [1.1, thorough(0.9)])
def test_a_wrong_mass_leaves_no_height_error(factor):
    """GPS noise alone moves the true height by more than 5 cm, so the right mass is the measure."""

    def heights(f):
        trace(f, 15.0)
        both = trace(f, 15.0, lambda f: (f.supervisor.seen.position[2], f.plant.body.position[2]))
        return np.mean(both, axis=0)

    measured, true = heights(hovering(plant__mass_factor=factor, sensors__imu_rate=250))
    assert measured == pytest.approx(2.0, abs=0.05)
    assert true == pytest.approx(heights(hovering(sensors__imu_rate=250))[1], abs=0.01)


def test_a_late_take_off_toward_a_waiting_goal_is_gentle():
    f = flight(plant__heading=2.0)
    until_phase(f, Phase.READY)
    f.supervisor.on_goal((5.0, 0.0, 5.0), None)
    assert set(trace(f, 60.0, lambda f: f.wrench.thrust)) == {0.0}
    f.supervisor.take_off()
    rows = np.array(
        trace(f, 14.0, lambda f: (f.wrench.thrust, f.plant.body.position[2], tilt(f), error(f)))
    )
    assert np.abs(np.diff(rows[:, 0])).max() < 1.0  # N a sample, of 20
    assert rows[rows[:, 1] < 1.0, 2].max() < 10.0 and rows[:, 3].max() < 0.4
    assert math.dist(f.plant.body.position, (5, 0, 5)) < 0.3


def test_it_lands_and_takes_off_again_from_a_slope():
    f = hovering(plant__slope=0.12)
    f.supervisor.land()
    lands_softly(f)
    until_time(f, f.time + 4.0)
    f.supervisor.take_off()
    until_phase(f, Phase.FLYING)
    assert f.plant.body.position[2] == pytest.approx(2.0, abs=0.4)


def test_a_goal_at_height_zero_keeps_the_height_and_repeating_it_changes_nothing():
    f = hovering()
    for _ in range(60):
        f.supervisor.on_goal((3.0, 4.0, 0.0), 1.0)
        f.run(seconds=0.1)
    assert f.guidance.reference.position == pytest.approx((3, 4, 2), abs=1e-4)


@pytest.mark.parametrize(
    ("goal", "reason"),
    [((300, 0, 2), "fence.radius"), ((0, 0, -1), "fence.floor"), ((math.nan, 0, 2), "finite")],
)
def test_a_bad_goal_is_refused_with_the_reason(goal, reason):
    with pytest.raises(InputError, match=reason):
        flight().supervisor.on_goal(goal, None)


def test_a_planners_trajectory_is_flown_on_its_own_clock():
    f = hovering()
    points = [PlannerPoint(3.0 * i, (2.0 * i, 0.0, 2.0), None, None, None, None) for i in range(3)]
    with pytest.raises(InputError, match="already over"):
        f.supervisor.on_trajectory(f.plant.stamp - 100.0, points)
    f.supervisor.on_trajectory(f.plant.stamp + 1.0, points)
    f.run(seconds=4.0)
    assert f.guidance.reference.position == pytest.approx((2, 0, 2), abs=0.06)
    f.run(seconds=5.0)
    assert math.dist(f.plant.body.position, (4, 0, 2)) < 0.3 and not complaints(f)


def test_hold_stops_a_fast_mission_smoothly():
    f = flight("lemniscate:lap=6")
    f.run(lambda: f.guidance is not None and f.guidance.scored)
    f.supervisor.hold()
    assert max(trace(f, 6.0)) < 0.4
    assert speed(f) < 0.2 and f.phase == Phase.FLYING


def test_gains_change_in_flight_without_a_jump():
    """With no estimates, wind and weight leave errors that a gain step would turn into a jump."""
    f = hovering(
        sensors__noise_factor=0,
        plant__mass_factor=1.1,
        plant__wind=(5, 0, 0),
        plant__gust=0,
        disturbance__force_bandwidth=0,
    )
    trace(f, 8.0)
    offset = error(f)
    f.retune({"gains.k": 2, "gains.k_x": 0.5, "gains.k_f": 2, "gains.k_c": [0.25, 0.25, 0.2]})
    wrenches = np.array(trace(f, 10.0, lambda f: (f.wrench.thrust, *f.wrench.torque)))
    assert (np.abs(np.diff(wrenches, axis=0)).max(axis=0) < (0.05, 0.01, 0.01, 0.01)).all()
    assert error(f) > 2.0 * offset  # the softer gains did take effect


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"gains.k": 0.5}, "k > k_x"),
        ({"gains.k_f": 9}, "y_max"),
        ({"gains.alpha_2": 1}, "alpha_1 > alpha_2"),
        ({"gains.k_c": [3, 3, 0.3]}, "roll unstable past"),
        ({"gains.lambda_c": 0.1, "gains.k_c": [0.02] * 3, "gains.a": 1}, "even with no loop delay"),
        ({"gains.lambda": 40}, "observer overshoots"),
    ],
)
def test_unstable_gains_are_refused_with_the_reason(changes, reason):
    f = flight()
    with pytest.raises(InputError, match=reason):
        f.retune(changes)
    assert f.config.gains == flight().config.gains


@pytest.mark.thorough
def test_the_demo_left_flying_for_ten_minutes_has_no_failsafe_and_no_growing_error():
    f = flight("lemniscate:laps=10", sensors__gps_drift=(0.1, 0.1, 0.15))
    f.run(lambda: f.guidance is not None and f.guidance.scored)
    minutes = []
    for _ in range(10):
        errors = []
        for _ in range(59):
            f.run(seconds=1.0)
            errors.append(math.dist(f.supervisor.seen.position, f.guidance.reference.position))
            assert error(f) < 1.0
        minutes.append(np.mean(errors))
    assert max(minutes) < 1.5 * minutes[0] and not complaints(f)


def test_simulate_writes_a_summary_and_names_its_report(tmp_path, capsys):
    assert main(["simulate", "--mission", "hover:time=2", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0.0 < summary["position_rms_m"] < 0.4 and summary["position_source"] == "truth"
    assert capsys.readouterr().out.strip().endswith("report.html")


def test_a_campaign_prints_each_crash_as_a_command_that_replays_it(tmp_path, capsys):
    careless = ["--set", "landing.speed=1.5", "--set", "landing.blind_speed=2"]
    careless += ["--set", "transit.vertical_speed=3", "--set", "takeoff.height=5"]
    careless += ["--set", "landing.max_speed=2"]
    assert main(["campaign", "--flights", "1", "--seed", "3", *careless]) == 1
    cause, command = capsys.readouterr().out.splitlines()[:2]
    assert main([*shlex.split(command)[1:], "--no-record", "--out", str(tmp_path)]) == 1
    assert cause.removeprefix("# ") in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_a_light_vehicle_with_noisy_sensors_does_not_tip_over_on_the_ground(seed):
    light = {"plant.mass_factor": 0.7, "plant.inertia_factor": 0.7, "plant.seed": seed}
    stiff = {"gains.k_c": (0.33, 0.33, 0.16), "gains.lambda_c": 5, "gains.a": 16}
    config = load_vehicle("sih_quad").replaced({**light, **stiff})
    outcome = fly_mission(config, "hover:time=1")
    assert outcome.completed and math.degrees(outcome.contact.tilt) < 8.0
