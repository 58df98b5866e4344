"""R_d, ω_d, the rate filter, the alignment errors and the attitude law."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper_maths import (
    exp,
    generators,
    random_attitude,
    random_directions,
    random_positive_definite,
    tuples,
    vee,
    wedge,
)
from scipy import signal

from perception_ctrl.control.alignment import alignment, desired_directions
from perception_ctrl.control.attitude_law import AttitudeGains, attitude_torque
from perception_ctrl.control.desired_attitude import RateFilter, desired_attitude
from perception_ctrl.control.lyapunov import g_matrix
from perception_ctrl.vectors import E_Z, ZERO, vec

H = 1e-6
counts = st.integers(2, 6)


def literal_r_d(thrust, yaw):
    c_3 = thrust / np.linalg.norm(thrust)
    c_2 = np.cross(c_3, [math.cos(yaw), math.sin(yaw), 0.0])
    c_2 /= np.linalg.norm(c_2)
    return np.column_stack([np.cross(c_2, c_3), c_2, c_3])


@given(generators)
def test_omega_d_is_the_finite_difference_of_r_d_with_a_moving_yaw(rng):
    thrust, rate = rng.uniform([-9, -9, 1], [9, 9, 20]), rng.normal(0.0, 10.0, 3)
    yaw, yaw_rate = rng.uniform(-7.0, 7.0), rng.normal(0.0, 2.0)
    before, now, after = (literal_r_d(thrust + h * rate, yaw + h * yaw_rate) for h in (-H, 0, H))
    r_d, omega_d = desired_attitude(vec(thrust), vec(rate), yaw, yaw_rate)
    np.testing.assert_allclose(r_d, now, atol=1e-12)
    np.testing.assert_allclose(omega_d, vee(now.T @ (after - before)) / (2 * H), atol=1e-6)


@pytest.mark.parametrize(
    ("thrust", "axis"),
    [
        (ZERO, E_Z),
        ((1e-12, 0.0, 0.0), E_Z),
        ((5.0, 0.0, 0.0), (1.0, 0.0, 0.0)),
        ((-5.0, 0.0, 1e-9), (-1.0, 0.0, 0.0)),
        ((0.0, 0.0, -5.0), (0.0, 0.0, -1.0)),
    ],
)
def test_singular_thrust_still_gives_a_rotation_and_a_modest_rate(thrust, axis):
    r_d, omega_d = map(np.array, desired_attitude(thrust, (1.0, 2.0, 3.0), 0.0, 0.5))
    np.testing.assert_allclose(r_d.T @ r_d, np.eye(3), atol=1e-6)
    assert np.linalg.det(r_d) == pytest.approx(1.0)
    np.testing.assert_allclose(r_d[:, 2], axis, atol=1e-6)
    assert np.linalg.norm(omega_d) < 2.0


@pytest.mark.parametrize("dt", [0.001, 0.02, 0.5])
def test_the_rate_filter_matches_scipy_at_any_step(dt):
    a, inputs = (5.0, 20.0, 80.0), np.random.default_rng(0).normal(size=(201, 3))
    rate_filter = RateFilter(a)
    outputs = np.array([rate_filter.update(dt, vec(row)) for row in inputs[:-1]])
    for axis, rate in enumerate(a):
        system = ([rate**2, 0.0], [1.0, 2.0 * rate, rate**2])
        expected = signal.lsim(system, inputs[:, axis], dt * np.arange(201), interp=False)[1]
        np.testing.assert_allclose(outputs[:, axis], expected[1:], atol=1e-8)


def test_a_filter_reset_to_a_rate_sees_no_step():
    rate_filter = RateFilter((20.0, 20.0, 20.0))
    rate_filter.reset((1.0, 2.0, 3.0))
    assert rate_filter.update(0.01, (1.0, 2.0, 3.0)) == ZERO


def aligned(r, r_d, references, weights):
    desired = desired_directions(tuples(r_d), tuples(references))
    return alignment(tuples(references @ r), desired, weights)


@given(generators, counts)
def test_alignment_errors_are_the_printed_sums(rng, count):
    r, r_d = random_attitude(rng), random_attitude(rng)
    references, weights = random_directions(rng, count), rng.uniform(0.1, 2.0, count)
    terms = [(k, r.T @ x, r_d.T @ x) for k, x in zip(weights, references, strict=True)]
    epsilon, z, j = aligned(r, r_d, references, weights)
    assert epsilon == pytest.approx(sum(k * (1 - v @ d) for k, v, d in terms))
    np.testing.assert_allclose(z, sum(k * wedge(v) @ d for k, v, d in terms), atol=1e-12)
    np.testing.assert_allclose(j, sum(k * wedge(d).T @ wedge(v) for k, v, d in terms), atol=1e-12)
    assert np.linalg.norm(j, 2) <= weights.sum() + 1e-12


@given(generators, counts)
def test_alignment_errors_move_as_varepsp_and_zp_say(rng, count):
    r, r_d, (omega, omega_d) = random_attitude(rng), random_attitude(rng), rng.normal(size=(2, 3))
    references, weights = random_directions(rng, count), rng.uniform(0.1, 2.0, count)
    before, (_, z, j), after = (
        aligned(r @ exp(h * omega), r_d @ exp(h * omega_d), references, weights) for h in (-H, 0, H)
    )
    epsilon_rate = (after.epsilon - before.epsilon) / (2 * H)
    assert epsilon_rate == pytest.approx(np.dot(z, omega - omega_d), abs=1e-7)
    z_rate = np.subtract(after.z, before.z) / (2 * H)
    np.testing.assert_allclose(z_rate, np.dot(j, omega - omega_d) + wedge(z) @ omega_d, atol=1e-7)


@pytest.mark.parametrize(("directions", "weights"), [(1, 1), (2, 3)])
def test_one_direction_or_unmatched_weights_are_refused(directions, weights):
    with pytest.raises(ValueError, match="at least two"):
        alignment([E_Z] * directions, [E_Z] * directions, [1.0] * weights)


@given(generators)
def test_the_torque_gives_the_closed_loop_of_omgerrp(rng):
    m, k_c = random_positive_definite(rng, 0.1, 1.0), random_positive_definite(rng, 0.5, 2.0)
    gains = AttitudeGains(tuples(k_c), 1.7, 0.9, 0.2)
    omega, omega_d, omega_d_rate, bias_error = rng.normal(size=(4, 3))
    references = random_directions(rng, 3)
    error = aligned(random_attitude(rng), random_attitude(rng), references, (0.3, 0.5, 0.7))
    z, j = np.array(error.z), np.array(error.j)
    torque = attitude_torque(
        tuples(m), gains, error, vec(omega - bias_error), vec(omega_d), vec(omega_d_rate)
    )
    omega_r = omega_d - 1.7 * z
    omega_r_rate = omega_d_rate - 1.7 * (j @ (omega - omega_d) + wedge(z) @ omega_d)
    g = g_matrix(tuples(m), gains, vec(omega_r), error.j)
    expected = (wedge(m @ omega) - k_c) @ (omega - omega_r) + g @ bias_error
    expected -= (0.9 * np.eye(3) + 0.2 * j.T) @ z
    actual = wedge(m @ omega) @ omega + torque - m @ omega_r_rate
    np.testing.assert_allclose(actual, expected, atol=1e-11)
