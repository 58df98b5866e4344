"""Lemma 1, the gain conditions, the Lyapunov functions and the ultimate bound."""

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
    wedge,
)

from perception_ctrl.control import conditions, lyapunov
from perception_ctrl.control.alignment import alignment
from perception_ctrl.control.attitude_law import attitude_torque
from perception_ctrl.control.desired_attitude import desired_attitude
from perception_ctrl.control.position_law import PositionGains, PositionLaw
from perception_ctrl.paper.scenarios import TABLE
from perception_ctrl.vectors import E_X, E_Z, ZERO, diagonal, norm, vec

ENVELOPE = lyapunov.Envelope(mu_d=0.0, horizontal=0.0, rate=5.0, attitude_error=2.0)


def errors(r, r_d, references, weights):
    return alignment(tuples(references @ r), tuples(references @ r_d), weights)


@given(generators, st.integers(2, 5))
def test_lemma_1_i_z_vanishes_at_half_turns_about_the_eigenvectors_of_w(rng, count):
    references, weights = random_directions(rng, count), rng.uniform(0.1, 2.0, count)
    w = -sum(k * wedge(r) @ wedge(r) for k, r in zip(weights, references, strict=True))
    np.testing.assert_allclose(lyapunov.w_matrix(references, weights), w, atol=1e-12)
    r_d, (values, axes) = random_attitude(rng), np.linalg.eigh(w)
    for value, axis in zip(values, axes.T, strict=True):
        error = errors(exp(math.pi * axis) @ r_d, r_d, references, weights)
        assert norm(error.z) < 1e-12
        assert error.epsilon == pytest.approx(2.0 * value)
    assert norm(errors(random_attitude(rng), r_d, references, weights).z) > 1e-4


@given(generators, st.integers(2, 5), st.floats(0.01, 3.1))
def test_lemma_1_ii_to_iv_on_random_attitudes(rng, count, angle):
    references = random_directions(rng, count)
    if count == 2:
        references = np.array(lyapunov.completed(*tuples(references)))
    weights, alpha_1 = rng.uniform(0.1, 2.0, len(references)), rng.uniform(0.1, 3.0)
    beta = lyapunov.beta(references, weights, alpha_1, math.cos(angle / 2.0))
    varpi = lyapunov.varpi(references, weights)
    for axis in random_directions(rng, 10):
        r_d = random_attitude(rng)
        r = exp(angle * axis) @ r_d
        epsilon, z, _ = errors(r, r_d, references, weights)
        assert 0.0 <= epsilon <= 2.0 * weights.sum()
        assert alpha_1 * epsilon <= 0.5 * beta * norm(z) ** 2
        assert np.linalg.norm(r - r_d) <= math.sqrt(2.0 * epsilon * varpi)
        assert np.linalg.norm(r - r_d, 2) <= math.sqrt(varpi * beta / alpha_1) * norm(z)


def test_the_constants_of_the_table_match_closed_forms():
    # W̄ has eigenvalues 0.1 and 0.1 (1 ± cos), where cos is r_1·r_2.
    cos, (references, weights, gains) = 1.0 / math.sqrt(3.0), TABLE[4:7]
    assert references[2] == pytest.approx((-math.sqrt(0.5), math.sqrt(0.5), 0.0))
    assert lyapunov.varpi(references, weights) == pytest.approx(40.0)
    beta = 2.0 * 0.1 * (2.0 + cos) / (0.5 * 0.1 * (2.0 - cos)) ** 2
    assert lyapunov.beta(references, weights, 1.0, 0.5) == pytest.approx(beta)
    assert lyapunov.lambda_o(references, weights, gains, 0.01) == pytest.approx(2.0 - cos - 0.03)


def test_two_references_need_completing_and_collinear_ones_cannot_be():
    with pytest.raises(ValueError, match="cross product"):
        lyapunov.varpi([E_Z, E_X], [1.0, 1.0])
    with pytest.raises(ValueError, match="collinear"):
        lyapunov.completed(E_Z, (0.0, 0.0, -1.0))


@given(generators)
def test_lambda_o_and_the_bound_on_g_hold_at_any_attitude(rng):
    references, weights = np.array(TABLE.references), TABLE.weights
    gains = [tuples(random_positive_definite(rng, 5.0, 15.0)) for _ in range(3)]
    proof = lyapunov.Certificate(TABLE._replace(observer_gains=gains, gamma_f=50.0), ENVELOPE)
    r, r_d = random_attitude(rng), random_attitude(rng)
    measured = references @ r
    k_v = lyapunov.k_v(measured + 0.1 * random_directions(rng, 3), measured, weights, gains)
    lambda_o = lyapunov.lambda_o(measured, weights, gains, 0.1)
    assert np.linalg.eigvalsh(k_v + k_v.T)[0] / 2.0 >= lambda_o >= proof.lambda_o
    _, z, j = errors(r, r_d, references, weights)
    g = lyapunov.g_matrix(TABLE.inertia, TABLE.attitude, 5.0 * random_directions(rng, 1)[0] - z, j)
    assert np.linalg.norm(g, 2) <= proof.g_norm


def test_the_table_has_the_known_poles():
    poles = sorted(conditions.position_poles(TABLE.mass, TABLE.position), key=lambda p: p.imag)
    assert poles == pytest.approx([-2.447 - 3.728j, -0.1055, -2.447 + 3.728j], rel=5e-4)


def closed_loop(mass, k, k_x, k_f):
    """Return one axis's matrix on (x̃, ṽ, y), from CtrlPs, efp and eta."""
    y_rate = np.array([k_x**2 * (1 - 1 / mass), 0.0, -k_f]) - k * np.array([k_x, 1.0, 1.0])
    return np.array([[0.0, 1.0, 0.0], [0.0, 0.0, k + k_x + k_f], y_rate])


@given(generators)
def test_routh_agrees_with_the_eigenvalues_and_the_printed_conditions_imply_it(rng):
    for mass, k, k_x, k_f in 10.0 ** rng.uniform(-1.5, 1.0, (20, 4)):
        gains, matrix = PositionGains(k, k_x, (k_f,) * 3), closed_loop(mass, k, k_x, k_f)
        np.testing.assert_allclose(conditions.position_polynomial(mass, gains), np.poly(matrix))
        stable = np.linalg.eigvals(matrix).real.max() < 0.0
        checks = conditions.position_conditions(mass, gains, 0.0)
        assert all(c.holds for c in checks if "polynomial" in c.statement) == stable
        assert stable or not (k > k_x and k_f > k_x / (4.0 * mass**2))


@pytest.mark.parametrize(
    ("mass", "gains", "mu_d", "broken"),
    [
        (0.467, (4.0, 0.1, 1.0), 0.0, []),
        (1.0, (1.0, 1.0, 1.0), 0.0, ["k > k_x"]),
        (0.467, (4.0, 0.1, 0.1), 0.0, ["k_f >"]),
        (0.467, (4.0, 0.1, 1.0), 5.0, ["y_max"]),
        (10.0, (1.0, 2.0, 1.0), 0.0, ["k > k_x", "a0 > 0"]),
        (0.1, (2.0, 1.0, 1.0), 0.0, ["k_f >", "a2 a1 > a0"]),
    ],
)
def test_each_broken_position_condition_is_named(mass, gains, mu_d, broken):
    checks = conditions.position_conditions(mass, PositionGains(*gains[:2], gains[2:] * 3), mu_d)
    failed = [str(check) for check in checks if not check.holds]
    assert len(failed) == len(broken)
    assert all(words in text for words, text in zip(broken, failed, strict=True))


def test_the_attitude_and_observer_conditions_turn_at_their_thresholds():
    gains = TABLE.attitude._replace(k_c=diagonal((2.0, 0.5, 1.0)))
    assert conditions.attitude_condition(gains._replace(alpha_2=3.3), TABLE.weights).holds
    assert not conditions.attitude_condition(gains._replace(alpha_2=3.4), TABLE.weights).holds
    assert conditions.observer_condition(gains, 2.01, 2.0).holds
    assert not conditions.observer_condition(gains, 1.99, 2.0).holds
    for least in (0.0, -1.0):
        indefinite = gains._replace(k_c=diagonal((1.0, least, 1.0)))
        assert not conditions.observer_condition(indefinite, 9.0, 2.0).holds


def test_v1_can_rise_under_the_printed_conditions_when_the_mass_is_not_one():
    mass, gains = 2.0, PositionGains(3.0, 0.8, (0.2,) * 3)
    assert all(check.holds for check in conditions.position_conditions(mass, gains, 0.0))
    state = np.array([0.0, -0.2, 0.3])
    rate = closed_loop(mass, 3.0, 0.8, 0.2) @ state
    now, later = (
        lyapunov.v1(mass, gains, (v + 0.8 * x + y, 0, 0), (x, 0, 0), (y, 0, 0))
        for x, v, y in (state, state + 1e-6 * rate)
    )
    assert later > now
    proof = lyapunov.Certificate(TABLE._replace(mass=mass, position=gains), ENVELOPE)
    assert proof.ultimate_bound(0.1, 0.0) == math.inf


def test_at_unit_mass_the_certificate_has_the_printed_matrices():
    proof = lyapunov.Certificate(TABLE._replace(mass=1.0), ENVELOPE)
    c, half_g = proof.c, -0.5 * proof.g_norm
    coupling = -0.5 * c * proof.f_max * math.sqrt(40.0 * proof.beta)
    q3 = [[0.997, coupling], [coupling, c * 3.9]]
    q4 = [[1.0, half_g], [half_g, proof.lambda_o]]
    q5 = [[c * 0.001, -c * 0.005], [-c * 0.005, c]]
    np.testing.assert_allclose([proof.q3, proof.q4, proof.q5], [q3, q4, q5])
    gamma_3 = np.linalg.eigvalsh([q3, q4, q5]).min()
    assert gamma_3 > 0.0
    assert proof.gamma_3 == pytest.approx(gamma_3, rel=1e-5)
    # Lemma 2 (ii), with the best split of γ_3 into k_3 and ε found by search.
    k_3 = gamma_3 * np.linspace(0.01, 0.99, 99)
    bounds = (c * 0.3 + 0.01) / 2 * np.sqrt(proof.gamma_2 / (proof.gamma_1 * k_3 * (gamma_3 - k_3)))
    assert proof.ultimate_bound(0.3, 0.01) == pytest.approx(bounds.min(), rel=1e-5)


class Hover:
    """The whole closed loop at one instant: the library's laws on the paper's equations."""

    def __init__(self, x, v, y, r, omega, bias_error, force):
        self.state, self.force = (x, v, y, r, omega, bias_error), force
        law = PositionLaw(TABLE.mass, TABLE.position)
        law.y = vec(y)
        law.update(0.0, vec(x), vec(v))
        thrust, thrust_rate = law.thrust_vector(ZERO, ZERO)
        r_d, omega_d = desired_attitude(thrust, thrust_rate, 0.0, 0.0)
        self.y_rate, self.omega_d = np.array(law.y_rate), np.array(omega_d)
        self.v_rate = (norm(thrust) * r[:, 2] + force) / TABLE.mass - [0.0, 0.0, 9.81]
        self.error = errors(r, np.array(r_d), np.array(TABLE.references), TABLE.weights)
        eta, rate_error = law.eta(vec(x), vec(v)), omega - self.omega_d + self.error.z
        self.sizes = np.linalg.norm([eta, x, y, self.error.z, rate_error, bias_error], axis=1)
        self.v1 = lyapunov.v1(TABLE.mass, TABLE.position, eta, vec(x), vec(y))
        rate_errors = vec(rate_error), vec(bias_error)
        self.v2 = lyapunov.v2(TABLE.inertia, TABLE.attitude, self.error, *rate_errors)

    def moved(self, h, omega_rate):
        x, v, y, r, omega, bias_error = self.state
        k_o = lyapunov.k_o(np.array(TABLE.references) @ r, TABLE.weights, TABLE.observer_gains)
        position = (x + h * v, v + h * self.v_rate, y + h * self.y_rate)
        attitude = (r @ exp(h * omega), omega + h * omega_rate, bias_error - h * k_o @ bias_error)
        return Hover(*position, *attitude, self.force)

    def rates(self, torque_disturbance, h=1e-6):
        """Return the derivatives of V1 and V2, with the exact derivative of ω_d fed forward."""
        omega, bias_error = self.state[4:]
        ahead, behind = (self.moved(step, np.zeros(3)).omega_d for step in (h, -h))
        rates = (omega - bias_error, self.omega_d, (ahead - behind) / (2 * h))
        torque = attitude_torque(TABLE.inertia, TABLE.attitude, self.error, *map(vec, rates))
        total = np.cross(np.dot(TABLE.inertia, omega), omega) + torque + torque_disturbance
        after, before = (self.moved(s, np.linalg.solve(TABLE.inertia, total)) for s in (h, -h))
        return (after.v1 - before.v1) / (2 * h), (after.v2 - before.v2) / (2 * h)


@pytest.mark.parametrize("disturbed", [0.0, 1.0])
@given(generators)
def test_v2_and_v3_fall_as_fast_as_proved(disturbed, rng):
    proof = lyapunov.Certificate(TABLE, ENVELOPE)
    parts = random_directions(rng, 8) * 10.0 ** rng.uniform(-3.0, 0.0, (8, 1))
    x, v, y, angle, omega, bias_error, force, torque = parts
    force, torque = disturbed * force, disturbed * torque
    loop = Hover(3.0 * x, 0.5 * v, 0.5 * y, exp(1.5 * angle), omega, bias_error, force)
    (v1_rate, v2_rate), s = loop.rates(torque), loop.sizes
    pushed = s[4] * norm(vec(torque))
    assert v2_rate <= -s[3:] @ proof.q2 @ s[3:] + pushed + 1e-9
    pushed += proof.c * s[0] * norm(vec(force))
    assert proof.v3(v1_rate, v2_rate) <= -s @ proof.q @ s + pushed + 1e-9
    assert s @ proof.q @ s >= proof.gamma_3 * (s @ s) > 0.0
    assert proof.gamma_1 * (s @ s) <= proof.v3(loop.v1, loop.v2) <= proof.gamma_2 * (s @ s)


@pytest.mark.parametrize("mass", [0.8, 1.0, 1.3])
def test_the_position_error_under_a_force_stays_within_a_bound_that_is_not_far_off(mass):
    gains, force, dt = PositionGains(2.5, 1.0, (2.0,) * 3), 0.3, 0.005
    gamma_3 = np.linalg.eigvalsh(lyapunov.q1(mass, gains))[0]
    bound = lyapunov.ultimate_bound(min(mass, 1.0) / 2, max(mass, 1.0) / 2, gamma_3, force)
    law, x, v, worst = PositionLaw(mass, gains), 0.0, 0.0, 0.0
    for step in range(4000):
        law.update(dt, (x, 0.0, 0.0), (v, 0.0, 0.0))
        worst = max(worst, math.hypot(v + x + law.y[0], x, law.y[0]))
        push = math.copysign(force, math.sin(step * dt))
        v += dt * (law.thrust_vector(ZERO, ZERO)[0][0] + push) / mass
        x += dt * v
    assert bound / 5.0 < worst < bound
