"""The Kalman filter, the clock and the life cycle of a source, on motion that formulae give."""

import math

import numpy as np
import pytest
from flying import flight, thorough
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from perception_ctrl.geodesy import Geodetic, LocalFrame
from perception_ctrl.loops.perception import PerceptionLoop
from perception_ctrl.messages import Fix, Phase, SourceState
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.clock import SourceClock
from perception_ctrl.sensing.drift import Drift
from perception_ctrl.sensing.filter import POSITION, VELOCITY, Filter
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.sensing.inertial import ImuStep
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.vectors import ZERO, vec

UP = (0.0, 0.0, 9.81)
FRAME = LocalFrame(Geodetic(47.0, 8.0, 400.0))
FIELD = np.array([0.0, 2.1e-5, -4.3e-5])
small = st.floats(-2, 2)
vectors = st.tuples(small, small, small)


def step(gyro=ZERO, force=UP):
    return ImuStep(0.02, gyro, force, 0.0, ZERO, (1e3,) * 3, force, force)


def at_rest():
    kalman = Filter()
    kalman.align(UP, ZERO, resting=True)
    return kalman


@given(vectors)
def test_the_directions_turn_against_the_gyro(rate):
    kalman = at_rest()
    for _ in range(50):
        kalman.predict(step(gyro=rate))
    assert np.allclose(kalman.attitude, Rotation.from_rotvec(rate).as_matrix(), atol=1e-9)


@given(vectors, st.floats(0.0, 0.5))
def test_a_steady_push_gives_a_parabola_now_and_in_the_past(push, lag):
    kalman = at_rest()
    for _ in range(50):
        kalman.predict(step(force=vec(np.add(UP, push))))
    then = kalman.past(lag)
    assert kalman.get(POSITION) == pytest.approx(0.5 * np.array(push), abs=1e-9)
    assert then.position == pytest.approx(0.5 * (1.0 - lag) ** 2 * np.array(push), abs=1e-9)
    assert then.velocity == pytest.approx((1.0 - lag) * np.array(push), abs=1e-9)


@given(st.floats(0.01, 10), st.floats(0.01, 10), small)
def test_one_measurement_is_weighed_by_the_two_variances(ours, theirs, measured):
    kalman = at_rest()
    kalman.restart(POSITION, 0.0, ours)
    slopes = kalman.slopes(1)
    slopes[0, 0] = 1.0
    kalman.correct(np.array([measured]), slopes, [theirs**2], 0.0)
    precision = ours**-2 + theirs**-2
    assert kalman.state[0] == pytest.approx(measured * theirs**-2 / precision)
    assert kalman.covariance[0, 0] == pytest.approx(1.0 / precision)


@given(st.lists(st.tuples(vectors, vectors, vectors, st.booleans()), min_size=1, max_size=30))
def test_the_covariance_and_the_directions_stay_what_they_are(steps):
    kalman = at_rest()
    slopes = kalman.slopes(3)
    slopes[:, VELOCITY] = np.eye(3)
    for gyro, push, innovation, doubted in steps:
        kalman.predict(step(gyro, vec(np.add(UP, push))))
        if doubted:
            kalman.reopen(3.0, 2.0)
        kalman.correct(np.array(innovation), slopes, [0.01] * 3, 0.0)
    assert np.linalg.eigvalsh(kalman.covariance).min() > -1e-9
    assert np.allclose(np.array(kalman.attitude) @ np.transpose(kalman.attitude), np.eye(3))


def circling(seconds, field=FIELD, delay=0.1, spoil=lambda t, place: place, antenna=(0, 0, 0)):
    """Rest for 10 s, then swing east and north, level. Yield each step."""
    config = Config().replaced({"magnetometer.field": tuple(FIELD), "gps.offset": antenna})
    loop, rng, rates = PerceptionLoop(config), np.random.default_rng(0), np.array([1.0, 1.4, 0.7])

    def motion(t):
        angle, size = rates * max(t - 10.0, 0.0), np.array([2.0, 1.0, 0.5])
        cos, sin = np.cos(angle), np.sin(angle)
        return size * (1 - cos), size * rates * sin, size * rates**2 * cos * (t > 10.0)

    for tick in range(1, round(100 * seconds)):
        t, noise = 0.01 * tick, rng.standard_normal((5, 3))
        loop.on_grounded(t < 10.0)
        if tick % 10 == 0:
            place, velocity, _ = motion(t - delay)
            place = spoil(t, place + antenna + 0.02 * noise[0])
            loop.on_fix(t, Fix(FRAME.to_geodetic(vec(place)), (0.03, 0.03)))
            loop.on_velocity(t, vec(velocity + 0.02 * noise[1]))
            loop.on_magnetometer(t, vec(field + 2e-7 * noise[2]))
        force = motion(t - 0.005)[2] + UP + 0.05 * noise[3]
        if seen := loop.on_imu(t, vec(0.002 * noise[4]), vec(force)):
            yield t, loop, seen, motion(t)[0]


@settings(max_examples=8)
@given(st.floats(-math.pi, math.pi))
def test_motion_finds_a_heading_that_the_compass_has_wrong_by_any_angle(angle):
    *_, (_, _, seen, _) = circling(25.0, Rotation.from_euler("z", angle).apply(FIELD))
    assert Rotation.from_matrix(seen.directions).magnitude() < 0.06


@pytest.mark.parametrize("delay", [0.02, 0.25])
def test_the_delay_of_the_fixes_is_learnt_and_the_position_is_the_present_one(delay):
    *_, (_, loop, seen, true) = circling(30.0, delay=delay)
    assert loop.estimator.position.delay == pytest.approx(delay - 0.01, abs=0.015)
    assert math.dist(seen.position, true) < 0.08  # 0.1 s alone would be 0.2 m


def states_of_the_position(spoil):
    states = []
    for _, loop, seen, true in circling(22.0, spoil=spoil):
        if [loop.estimator.position.state] != states[-1:]:
            states.append(loop.estimator.position.state)
        assert math.dist(seen.position, true) < 0.5
    return [state.name for state in states if state != SourceState.STARTING]


def test_one_wild_fix_is_set_aside_and_one_that_stays_is_reset_and_neither_is_followed():
    wild = states_of_the_position(lambda t, p: p + np.array([30, 0, 0]) * (abs(t - 18) < 0.05))
    assert wild == ["USED", "SET_ASIDE", "USED"]
    moved = states_of_the_position(lambda t, p: p + np.array([5, 0, 0]) * (t > 18))
    assert moved == ["USED", "SET_ASIDE", "RESET", "USED"]


@given(st.floats(-1e6, 1e6), st.lists(st.floats(0.0, 0.03), min_size=60, max_size=60))
def test_whatever_a_clock_is_off_by_its_samples_keep_their_spacing(off, delays):
    gate = ImuGate()
    clock, dated = SourceClock(gate), []
    arrivals = {5 * n + 5 + round(delay / 0.01): n for n, delay in enumerate(delays)}
    for tick in range(320):
        gate.admit(2e6 + 0.01 * tick, ZERO, UP)
        if tick in arrivals:
            clock.add(2e6 + off + 0.05 * arrivals[tick], arrivals[tick])
        if taken := clock.take():
            dated.append(taken)
    assert [n for _, n in dated] == list(range(60))
    assert np.diff([time for time, _ in dated[20:]]) == pytest.approx(0.05, abs=1e-3)


@given(st.floats(-3, 3), st.floats(-100, 100))
def test_a_drift_is_seen_ahead_and_a_forgiven_step_is_not(rate, leap):
    drift = Drift()
    for tick in range(50):
        drift.update(0.1, 0.1 * tick * rate + leap * (tick >= 1), anew=tick == 1)
    assert drift.ahead(3.0) == pytest.approx(7.0 * abs(rate), rel=0.1, abs=1e-6)


def in_sigmas(f):
    """Return the errors of position and heading in the air, over their stated σ."""
    rows, last, body = [], None, f.plant.body
    while not f.over and f.phase != Phase.HANDED_OVER:
        f.step()
        seen = f.supervisor.seen
        if seen is not last and f.phase in (Phase.FLYING, Phase.LANDING) and not body.on_ground:
            pose, _ = f.perception.estimator.covariances()
            then = np.subtract(body.position, f.plant.dt * np.array(body.velocity))
            turn = Rotation.from_matrix(np.array(body.attitude) @ np.transpose(seen.directions))
            errors = (*(then - seen.position), turn.as_rotvec()[2])
            rows.append(errors / np.sqrt(pose.diagonal()[[0, 1, 2, 5]]))
        last = seen
    return rows


@pytest.mark.parametrize(
    ("sensors", "faults"),
    [("field", ""), ("field", "gps_outage@27"), ("mocap", ""), thorough("vehicle", "")],
)
def test_position_and_heading_lie_within_three_of_their_stated_sigmas(sensors, faults):
    mission = {"mission.name": "lemniscate:lap=12,laps=1", "mission.autostart": True}
    rows = []
    for seed in (501, 502, 503):
        given = mission | {"plant.seed": seed, "plant.faults": faults, "sensors.imu_rate": 100}
        rows += in_sigmas(Flight(with_sensors(Config(), sensors, given)))
    errors = np.abs(rows)
    assert (errors > 3.0).mean(axis=0).max() < 0.01
    assert np.sqrt(np.mean(errors[:, :3] ** 2)) > 0.3  # nor is σ so wide as to say nothing


def test_a_clipped_accelerometer_gives_way_to_the_fixes():
    f = flight("hover:height=2,time=30", "accelerometer_clipped@15=9", autopilot=False)
    highest = []
    f.run(lambda: highest.append(f.plant.body.position[2]) or f.over)
    assert max(highest) < 3.0 and f.phase == Phase.LANDED


def test_a_fine_receiver_whose_error_comes_and_goes_is_believed_and_not_followed():
    """PX4's Gazebo receiver: 0.022 m that lasts 0.45 s, and 0.019 m/s that lasts 0.2 s."""
    config = Config().replaced({"magnetometer.field": tuple(FIELD), "gps.delay": 0.0})
    loop, rng = PerceptionLoop(config), np.random.default_rng(3)
    error, slip, heights = np.zeros(3), np.zeros(3), []
    for tick in range(1, 6000):
        t, noise = 0.01 * tick, rng.standard_normal((5, 3))
        loop.on_grounded(t < 10.0)
        if tick % 3 == 0:
            error, slip = 0.93 * error + 0.008 * noise[0], 0.85 * slip + 0.01 * noise[1]
            loop.on_fix(t, Fix(FRAME.to_geodetic(vec(error)), (0.02, 0.02)))
            loop.on_velocity(t, vec(slip))
            loop.on_magnetometer(t, vec(FIELD + 1e-8 * noise[2]))
        if seen := loop.on_imu(t, vec(0.001 * noise[3]), vec(UP + 0.007 * noise[4])):
            heights.append(seen.position[2])
            assert t < 2.0 or loop.estimator.velocity.state == SourceState.USED
    assert np.std(heights) < 0.022


def test_a_touchdown_that_the_imu_catches_only_half_of_is_not_blamed_on_the_receiver():
    """As on Gazebo's hard ground, where 0.35 m/s end within one sample."""
    config = Config().replaced({"magnetometer.field": tuple(FIELD), "gps.delay": 0.0})
    loop, height, climb = PerceptionLoop(config), 0.0, 0.0
    noise = np.random.default_rng(4).standard_normal
    for tick in range(1, 1600):
        t, push = 0.01 * tick, -0.35 * (1000 < tick <= 1100)
        climb = 0.0 if tick >= 1400 else climb + 0.01 * push
        height += 0.01 * climb
        loop.on_grounded(t < 9.0)
        if tick % 3 == 0:
            place = vec((0, 0, height) + 0.01 * noise(3))
            loop.on_fix(t, Fix(FRAME.to_geodetic(place), (0.02, 0.02)))
            loop.on_velocity(t, vec((0, 0, climb) + 0.01 * noise(3)))
            loop.on_magnetometer(t, vec(FIELD + 1e-8 * noise(3)))
        force = np.add(UP, (0, 0, push + 14.0 * (tick == 1400))) + 0.007 * noise(3)
        loop.on_imu(t, vec(0.001 * noise(3)), vec(force))
        assert t < 2.0 or loop.estimator.velocity.state == SourceState.USED
