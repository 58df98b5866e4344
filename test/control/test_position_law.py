"""The position law against literal integrations of the paper's equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from perception_ctrl.control.lyapunov import thrust_bounds
from perception_ctrl.control.position_law import PositionGains, PositionLaw
from perception_ctrl.vectors import ZERO, vec

MASS, K, K_X, K_F = 0.467, 4.0, 0.6, np.array([1.0, 2.0, 3.0])
GAINS = PositionGains(K, K_X, vec(K_F))
SIZE, RATE = np.array([0.4, -0.3, 0.2]), np.array([1.0, 2.0, 3.0])
TIMES = np.linspace(0.0, 3.0, 1501)


def x_error(t):
    return SIZE * np.sin(RATE * t + 0.5)


def v_error(t):
    return SIZE * RATE * np.cos(RATE * t + 0.5)


def integrate(rate, start):
    return solve_ivp(rate, (0.0, 3.0), start, t_eval=TIMES, rtol=1e-9, atol=1e-11).y.T


def y_from_efp():
    def rate(t, e_f):
        y = np.tanh(e_f)
        eta = v_error(t) + K_X * x_error(t) + y
        return np.cosh(e_f) ** 2 * (-K_F * y + K_X**2 * (1 - 1 / MASS) * x_error(t) - K * eta)

    return np.tanh(integrate(rate, np.zeros(3)))


def y_from_pp():
    def rate(t, p):
        x = x_error(t)
        return -K * (K_X * x + p - K * x) - K_F * (p - K * x) + K_X**2 * (1 - 1 / MASS) * x

    return integrate(rate, K * x_error(0.0)) - K * x_error(TIMES[:, None])


def flown(with_velocity):
    law, rows = PositionLaw(MASS, GAINS), []
    for t, dt in zip(TIMES, np.diff(TIMES, prepend=0.0), strict=True):
        law.update(dt, vec(x_error(t)), vec(v_error(t)) if with_velocity else None)
        rows.append((law.y, *law.thrust_vector((0.0, 0.5 * t, 0.0), (0.0, 0.5, 0.0))))
    return np.array(rows).transpose(1, 0, 2)


@pytest.mark.parametrize("with_velocity", [True, False])
@pytest.mark.parametrize("literal", [y_from_efp, y_from_pp])
def test_both_forms_follow_both_printed_equations(with_velocity, literal):
    np.testing.assert_allclose(flown(with_velocity)[0], literal(), atol=2e-5)


def test_the_velocity_free_form_gives_the_same_thrust():
    np.testing.assert_allclose(flown(False)[1], flown(True)[1], atol=1e-5)


def test_thrust_is_ctrlps_and_its_rate_is_its_derivative():
    _, thrust, rate = flown(True)
    desired = np.outer(TIMES, [0.0, 0.5, 0.0])
    expected = MASS * (np.array([0.0, 0.0, 9.81]) + desired + (K + K_X + K_F) * y_from_efp())
    np.testing.assert_allclose(thrust, expected, atol=1e-4)
    np.testing.assert_allclose(rate[1:-1], np.gradient(thrust, TIMES, axis=0)[1:-1], atol=2e-3)


@pytest.mark.parametrize("velocity", [ZERO, None])
def test_a_large_error_holds_y_on_its_clamp_without_winding_up(velocity):
    law = PositionLaw(MASS, GAINS, y_max=0.7)
    for _ in range(500):
        law.update(0.02, (100.0, -100.0, 100.0), velocity)
    assert (law.y, law.y_rate) == ((-0.7, 0.7, -0.7), ZERO)
    law.rebase()
    law.update(0.02, ZERO, velocity)
    assert law.y == pytest.approx(np.array([-0.7, 0.7, -0.7]) * np.exp(-0.02 * (K + K_F)), rel=1e-3)


def test_a_repeated_stamp_loses_no_motion_from_the_velocity_free_form():
    plain, repeated = PositionLaw(MASS, GAINS), PositionLaw(MASS, GAINS)
    for law in (plain, repeated):
        law.update(0.0, ZERO)
    repeated.update(0.0, (0.05, 0.0, 0.0))
    for law in (plain, repeated):
        law.update(0.02, (0.05, 0.0, 0.0))
    assert repeated.y == plain.y
    assert plain.y[0] == pytest.approx(-K * 0.05, rel=0.1)  # equation h


@given(st.tuples(*[st.floats(-1e3, 1e3)] * 3), st.floats(-1.0, 1.0), st.floats(0.0, 10.0))
def test_thrust_stays_within_its_bounds(error, climb, dt):
    law = PositionLaw(MASS, GAINS)
    law.update(dt, error, error)
    least, greatest = thrust_bounds(MASS, GAINS, mu_d=1.0, horizontal=2.0)
    thrust, _ = law.thrust_vector((1.2, -1.6, climb), ZERO)
    assert 0.0 < least <= thrust[2] <= np.linalg.norm(thrust) <= greatest


def test_saturated_thrust_passes_the_printed_upper_bound_and_reaches_the_corrected_one():
    law = PositionLaw(MASS, GAINS)
    law.update(1.0, (-1e3, -1e3, -1e3), ZERO)
    thrust = np.linalg.norm(law.thrust_vector(ZERO, ZERO)[0])
    assert thrust > MASS * (9.81 + K + K_X + K_F.max())
    assert thrust == pytest.approx(thrust_bounds(MASS, GAINS, 0.0)[1], rel=1e-3)
