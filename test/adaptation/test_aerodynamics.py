"""The learnt air. The truth here is written from RotorPy's equations, rotor by rotor."""

import functools
import math

import numpy as np
import pytest
from flying import NO_DRIFT, PX4_RATE, complaints, error, flight, lands_softly, resumed, trace
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation
from starting import ROOT

from perception_ctrl.adaptation.aerodynamics import AirLearner
from perception_ctrl.commands.main import main
from perception_ctrl.control.air_force import air_force
from perception_ctrl.loops.air_feedforward import AirFeedforward
from perception_ctrl.messages import Aerodynamics, AirCoefficients, Perception, Phase, Reference
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.aerodynamics import LEAST_AIR, MOST_AIR, MOST_WIND
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.simulation.flight import Flight, configured
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import IDENTITY, ZERO, mat, vec

G, MASS = 9.81, 0.5
K_ETA, K_D, K_Z, K_H = 5.57e-6, 1.19e-4, 2.32e-4, 3.39e-3  # the Hummingbird's
C_D = np.array([0.005, 0.005, 0.01])
HOVER_SPEED = math.sqrt(MASS * G / 4 / K_ETA)
TRUE = AirCoefficients(
    4 * K_D * HOVER_SPEED / MASS, 4 * K_Z * HOVER_SPEED / MASS, vec(C_D / MASS), 4 * K_H / MASS, 0.5
)
DRAGGY = {
    "aerodynamics.axial_drag": K_Z / K_D,
    "aerodynamics.quadratic_drag": TRUE.quadratic_drag,
    "aerodynamics.lift": TRUE.lift,
    "aerodynamics.thrust_exponent": 0.5,
}
AXIS = st.floats(-15, 15)


def true_force(airspeed, thrust):
    speed = math.sqrt(MASS * abs(thrust) / 4 / K_ETA)
    rotor = -speed * np.array([K_D, K_D, K_Z]) * airspeed
    rotor[2] += K_H * (airspeed[0] ** 2 + airspeed[1] ** 2)
    return (4 * rotor - np.linalg.norm(airspeed) * C_D * airspeed) / MASS


def balance(velocity, acceleration, wind, yaw=0.0):
    """Return the attitude and thrust that give this acceleration, by a root finder."""

    def attitude(x):
        return Rotation.from_euler("ZYX", [yaw, x[0], x[1]]).as_matrix()

    def lack(x):
        force = true_force(attitude(x).T @ np.subtract(velocity, wind), x[2])
        force[2] += x[2]
        return attitude(x) @ force - (0, 0, G) - acceleration

    x, y, _ = Rotation.from_euler("z", -yaw).apply(acceleration + 0.5 * np.subtract(velocity, wind))
    found = fsolve(lack, [math.atan(x / G), -math.atan(y / G), math.hypot(x, y, G)], xtol=1e-10)
    assert found[2] > 0.0 and np.abs(lack(found)).max() < 1e-6
    return attitude(found), found[2]


def wave(t):
    """A lemniscate of 6 s."""
    size, rate = np.array([2.5, 1.5, 0.0]), math.tau / 6 * np.array([1, 2, 1])
    return Reference(
        *(vec(size * rate**n * np.sin(rate * t + n * math.pi / 2)) for n in range(5)), yaw=0.7
    )


def seen_at(time, attitude=IDENTITY, velocity=ZERO):
    return Perception(time, time, ZERO, velocity, ZERO, ZERO, ZERO, 0, mat(attitude), 0, 0, 0, ZERO)


@functools.cache
def one_lap(wind, moving):
    rows = []
    for step in range(300):
        now, middle = (wave(0.02 * (step - s)) if moving else Reference() for s in (0, 0.5))
        attitude, thrust = balance(middle.velocity, middle.acceleration, wind, middle.yaw)
        force = attitude.T @ np.add(middle.acceleration, (0, 0, G))
        attitude = balance(now.velocity, now.acceleration, wind, now.yaw)[0]
        rows.append((attitude, now.velocity, vec(force), thrust))
    return rows


def learnt(wind, moving=True, laps=5, planned=True, **changes):
    learner = AirLearner(Config().replaced({"vehicle.mass": MASS / 1.15, **changes}))
    last = None
    for step, (attitude, velocity, force, thrust) in enumerate(one_lap(wind, moving) * laps):
        learner.add(0.02, seen_at(0.02 * step, attitude, velocity), force, MASS * thrust, 0.0)
        learner.plan(0.02, (0.5 * planned, 0.0, 0.0))
        last = learner.learn((0.0, 0.0)) or last
    return last


@given(st.tuples(AXIS, AXIS, AXIS), st.floats(2, 30))
def test_the_model_is_the_sum_over_the_rotors_and_the_body(airspeed, thrust):
    expected = true_force(np.array(airspeed), thrust)
    assert air_force(TRUE, airspeed, thrust) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("wind", [(0.0, 0.0, 0.0), (4.0, 3.0, 0.0), (9.0, 6.0, 0.0)])
def test_the_wind_and_the_coefficients_are_learnt_from_a_wrong_file(wind):
    found = learnt(wind, **{"vehicle.drag": 0.25})
    assert found.wind == pytest.approx(wind, abs=0.1 + 0.1 * math.hypot(*wind))
    assert found.coefficients.rotor_drag == pytest.approx(TRUE.rotor_drag, rel=0.15)
    assert found.coefficients.axial_drag == pytest.approx(TRUE.axial_drag, rel=0.25)
    # In a calm the lift is too small to tell from the thrust's own error.
    assert found.coefficients.lift == pytest.approx(TRUE.lift, rel=0.25 if any(wind) else 0.4)


@pytest.mark.parametrize("lacking", ["motion", "a plan", "the switch"])
def test_the_coefficients_are_frozen_without(lacking):
    moving, planned, learn = (lacking != each for each in ("motion", "a plan", "the switch"))
    given = {"vehicle.drag": TRUE.rotor_drag, **DRAGGY, "aerodynamics.learn": learn}
    right, wrong = (
        learnt((4.0, 3.0, 0.0), moving, 2, planned, **given | g)
        for g in ({}, {"vehicle.drag": 0.3})
    )
    assert right.wind == pytest.approx((4, 3, 0), abs=0.1)
    assert (wrong.coefficients.rotor_drag, wrong.coefficients.lift) == (0.3, TRUE.lift)
    assert wrong.excited == 0.0


@given(st.integers(0, 10**6), st.sampled_from([0.1, 3.0, 100.0]), st.sampled_from([0.0, 0.12, 3.0]))
def test_whatever_is_measured_the_model_stays_within_its_bounds(seed, size, drag):
    draw, learner = (
        np.random.default_rng(seed),
        AirLearner(Config().replaced({"vehicle.drag": drag})),
    )
    offset, messages = draw.normal(0, size, 3), []
    learner.plan(1.0, (1.0, 0.0, 0.0))
    for step in range(30):
        seen = seen_at(
            0.1 * step, Rotation.random(None, draw).as_matrix(), vec(draw.normal(0, 5, 3))
        )
        learner.add(0.1, seen, vec(offset + draw.normal(0, size, 3)), draw.uniform(0, 40), 0.01)
        messages.append(learner.learn((0.0, 0.0)))
    for _, wind, air, sigma, _ in messages[1:]:
        assert math.hypot(*wind[:2]) <= MOST_WIND + 1e-9 and math.isfinite(sum(sigma.flat))
        assert all(
            a <= b <= c for a, b, c in zip(LEAST_AIR.flat, air.flat, MOST_AIR.flat, strict=True)
        )


def forecast_of(wind):
    air = AirFeedforward(Config().replaced({"vehicle.drag": 0.0}))
    left = air.adopt(Aerodynamics(0.0, wind, TRUE, TRUE, 0.0), wave(0.0), ZERO)
    return air, left


@given(st.floats(0, 6), st.tuples(st.floats(-6, 6), st.floats(-6, 6), st.floats(-1, 1)))
def test_the_forecast_gives_the_tilt_and_thrust_that_the_path_takes(t, wind):
    def truth(reference):
        attitude, thrust = balance(reference.velocity, reference.acceleration, wind, reference.yaw)
        return attitude, attitude[:, 2], thrust

    air, now = forecast_of(wind)[0], wave(t)
    attitude, axis, thrust = truth(now)
    for _ in range(3):
        found = air.forecast(now, mat(attitude), ZERO)
    wanted = np.add(now.acceleration, (0, 0, G)) - found.force
    length = np.linalg.norm(wanted)
    assert wanted / length == pytest.approx(axis, abs=2e-3)
    assert length + axis @ found.force - found.lift == pytest.approx(thrust, abs=0.03)
    rate = np.subtract(now.jerk, found.rate)
    later, earlier = truth(wave(t + 1e-3)), truth(wave(t - 1e-3))
    turning = (rate - axis * (axis @ rate)) / length
    true_turning = (later[1] - earlier[1]) / 2e-3
    assert np.linalg.norm(turning - true_turning) < 0.04 + 0.1 * np.linalg.norm(true_turning)
    thrust_rate = (later[2] - earlier[2]) / 2e-3
    assert axis @ rate + found.thrust_rate == pytest.approx(thrust_rate, abs=0.6, rel=0.15)


def test_a_new_model_leaves_the_present_force_as_it_was():
    air, left = forecast_of((8.0, -3.0, 0.0))
    assert math.hypot(*left) > 3.0
    assert np.add(air.forecast(wave(0.0), IDENTITY, left).force, left) == pytest.approx(
        ZERO, abs=0.1
    )


@functools.cache
def in_the_wind(speed, enabled=True):
    """A file that knows only the rotors' drag flies a vehicle with all of it, to its third lap."""
    given = {"vehicle.drag": TRUE.rotor_drag, "vehicle.max_thrust": 90.0, "limits.tilt": 1.1}
    given |= {"safety.tilt": 1.5, "safety.hold_error": 4.0, "sensors.noise_factor": 0.1}
    given |= {
        "plant.wind": (0.8 * speed, 0.6 * speed, 0),
        "plant.gust": 0,
        "plant.mass_factor": 1.15,
    }
    given |= {"mission.name": "lemniscate:lap=6,laps=4", "mission.autostart": True}
    config = Config().replaced(NO_DRIFT | PX4_RATE | given | {"aerodynamics.enabled": enabled})
    result = Flight(config, body=Quadrotor(config.replaced(DRAGGY)))
    result.run(lambda: result.guidance is not None and result.guidance.scored)
    result.run(seconds=12.0)
    return result


def test_learning_halves_the_error_of_fast_laps_in_wind():
    on, off = (np.mean(np.square(trace(resumed(in_the_wind(5, e)), 6.0))) for e in (True, False))
    assert math.sqrt(on) < 0.5 * math.sqrt(off)


def test_the_lift_of_a_gale_is_not_taken_for_the_ground():
    f = resumed(in_the_wind(12))
    assert set(trace(f, 11.0, lambda f: f.guidance.authority)) == {1.0}
    assert error(f) < 0.2 and complaints(f) == []


def test_the_ground_is_still_felt_in_a_wind_that_lifts():
    f = resumed(in_the_wind(5))
    f.supervisor.land()
    lands_softly(f)
    assert f.phase == Phase.LANDED and complaints(f) == []


@pytest.mark.parametrize("switch", ["aerodynamics__enabled", "feedforward__drag"])
def test_either_switch_leaves_the_model_out(switch):
    f = flight("hover:time=1", **{switch: False}, plant__wind=(5, 0, 0))
    heard = []
    f.listen("state/aerodynamics", heard.append)
    f.run(lambda: f.phase == Phase.FLYING)
    assert f.phase == Phase.FLYING and heard == []


def test_a_message_that_is_not_finite_is_not_flown_by():
    f = resumed(in_the_wind(5))
    spoilt = Aerodynamics(0.0, (math.nan, 0.0, 0.0), TRUE, TRUE, 0.0)
    f.listen("state/aerodynamics", lambda _: f.position.on_aerodynamics(spoilt))
    assert max(trace(f, 1.0)) < 0.2 and complaints(f) == []


def test_quadratic_drag_counts_when_a_mission_is_planned():
    circle = load_mission("circle:radius=12,lap=10")
    assert not circle.plan(Config()).notes
    assert circle.plan(Config().replaced({"aerodynamics.quadratic_drag": (0.15, 0.15, 0)})).notes


def simulate(out, mission):
    words = ["simulate", "--mission", mission, "--out", str(out), "--set", "sensors.imu_rate=100"]
    words += ["--set=plant.drag_factor=2", "--set=plant.wind=4,0,0", "--set=plant.gust=0"]
    assert main(words) == 0


def test_a_report_shows_what_was_learnt_and_saves_it_without_overwriting(tmp_path, capsys):
    simulate(tmp_path, "lemniscate:lap=6,laps=4")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>Wind</b>" in page and "The truth was 4.0, 0.0 and 0.0 m/s" in page
    (mine := tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {gains.k: 3.5}}")
    words = ["report", str(tmp_path), "--out", str(tmp_path), "--vehicle", str(mine)]
    assert main([*words, "--save-aerodynamics", str(mine)]) == 0
    assert "mine-2.yaml" in capsys.readouterr().out and "drag" not in mine.read_text()
    saved = load_vehicle(str(tmp_path / "mine-2.yaml"))
    felt = saved.vehicle.drag + 4.0 * saved.aerodynamics.quadratic_drag[0]
    assert (saved.gains.k, felt) == (3.5, pytest.approx(0.24, rel=0.15))
    assert f"{saved.vehicle.drag:.4f} ±" in page


def test_a_record_that_learnt_nothing_is_refused_by_cause(tmp_path, capsys):
    simulate(tmp_path, "hover:time=1")
    for record, cause in (
        (tmp_path, "brisk laps"),
        (ROOT / "test/released_files/format_1.mcap", "has nothing"),
    ):
        words = ["report", str(record), "--out", str(tmp_path)]
        assert main([*words, "--save-aerodynamics", str(tmp_path / "new.yaml")]) == 2
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "new.yaml").exists()


def test_a_drag_that_pulls_a_term_past_its_bound_is_not_overlearnt():
    """Gazebo's does: it has no quadratic part, and the accelerometer reads a little under it."""
    learner, drags = AirLearner(Config()), []
    for step in range(500):
        velocity = (min(0.06 * step, 12.0), 0.0, 0.0)
        force = ((0.002 * velocity[0] - 0.12) * velocity[0], 0.0, G)
        learner.add(0.02, seen_at(0.02 * step, IDENTITY, velocity), force, 2.0643 * G, 0.0)
        learner.plan(0.02, (0.5, 0.0, 0.0))
        if found := learner.learn((0.0, 0.0)):
            drags.append(found.coefficients.rotor_drag)
    assert max(drags) < 0.13 and drags[-1] > 0.08


@pytest.mark.parametrize("height", [-0.04, 0.0, 0.06])
def test_the_torque_of_a_drag_above_the_centre_of_mass_is_foreseen(height):
    """A low-pass alone leaves 0.022 m at 0.06."""
    settings = {"mission.name": "lemniscate:lap=6,laps=2", "mission.autostart": True}
    settings |= {"plant.drag_height": height}
    f = Flight(configured("gz_x500", "perfect", settings))
    f.run(lambda: f.guidance is not None and f.guidance.scored)
    f.run(seconds=6.0)
    errors = []
    for _ in range(50):
        f.run(seconds=0.1)
        reference = f.guidance.reference.advanced(f.plant.stamp - f.guidance.stamp)
        errors.append(math.dist(f.plant.body.position, reference.position))
    assert max(errors) < 0.012
