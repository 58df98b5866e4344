"""The paper's stability analysis as numbers. Nothing here is on the flight path.

docs/paper.md says where, and why, these differ from the printed formulas.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control.alignment import Alignment
from perception_ctrl.control.attitude_law import AttitudeGains
from perception_ctrl.control.conditions import attitude_condition
from perception_ctrl.control.position_law import PositionGains
from perception_ctrl.vectors import GRAVITY, ZERO, Mat, Vec, apply, cross, dot, unit

Matrix: TypeAlias = NDArray[np.float64]


def _wedge(v: Vec) -> Matrix:
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def _least(matrix: Matrix | Mat) -> float:
    return float(np.linalg.eigvalsh(np.array(matrix))[0])


def _greatest(matrix: Matrix | Mat) -> float:
    return float(np.linalg.eigvalsh(np.array(matrix))[-1])


def completed(first: Vec, second: Vec) -> tuple[Vec, Vec, Vec]:
    """Add the unit cross product to two references, or two measurements: W̄ needs three."""
    third = unit(cross(first, second), ZERO)
    if third == ZERO:
        raise ValueError("the two directions are collinear (assumption A1)")
    return (first, second, third)


def w_bar(references: Sequence[Vec], weights: Sequence[float]) -> Matrix:
    """Equation Wb: W̄ = Σ k_i r_i r_iᵀ."""
    return np.asarray(np.einsum("i,ij,ik->jk", weights, references, references))


def w_matrix(references: Sequence[Vec], weights: Sequence[float]) -> Matrix:
    """Equation W: -Σ k_i (r_i^)², which is tr(W̄) I - W̄."""
    outer = w_bar(references, weights)
    return np.asarray(np.trace(outer) * np.eye(3) - outer)


def varpi(references: Sequence[Vec], weights: Sequence[float]) -> float:
    """Lemma 1 (iv): ϖ = tr(W̄⁻¹)."""
    eigenvalues = np.linalg.eigvalsh(w_bar(references, weights))
    if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
        raise ValueError("the references lie in one plane: add the cross product of two of them")
    return float(np.sum(1.0 / eigenvalues))


def beta(
    references: Sequence[Vec], weights: Sequence[float], alpha_1: float, radius: float
) -> float:
    """Equation beta, for attitude errors whose angle θ has cos(θ/2) ≥ `radius`."""
    w = w_matrix(references, weights)
    return 2.0 * alpha_1 * _greatest(w) / (radius * _least(w)) ** 2


def k_v(
    filtered: Sequence[Vec], measured: Sequence[Vec], weights: Sequence[float], gains: Sequence[Mat]
) -> Matrix:
    """Equation Kf: K_v = Σ k_i (v_f,i^)ᵀ Λ_i v_i^."""
    terms = zip(filtered, measured, weights, gains, strict=True)
    return np.asarray(sum(k * _wedge(f).T @ np.array(gain) @ _wedge(v) for f, v, k, gain in terms))


def k_o(measured: Sequence[Vec], weights: Sequence[float], gains: Sequence[Mat]) -> Matrix:
    """Equation Ko: K_v with no filter lag."""
    return k_v(measured, measured, weights, gains)


def lambda_o(
    measured: Sequence[Vec], weights: Sequence[float], gains: Sequence[Mat], epsilon_v: float = 0.0
) -> float:
    """Equation lo. ε_v bounds ‖v_i - v_f,i‖, and is at most max ‖ω‖ / γ_f."""
    lag = sum(k * _greatest(gain) for k, gain in zip(weights, gains, strict=True))
    return _least(k_o(measured, weights, gains)) - epsilon_v * lag


def g_matrix(inertia: Mat, gains: AttitudeGains, omega_r: Vec, j: Mat) -> Matrix:
    """Equation G: K_c - ω_r^ M + λ_c M J."""
    m = np.array(inertia)
    return np.asarray(np.array(gains.k_c) - _wedge(omega_r) @ m + gains.lambda_c * m @ np.array(j))


def g_bound(
    inertia: Mat, gains: AttitudeGains, weights: Sequence[float], max_omega_d: float
) -> float:
    """Bound ‖G‖ at every attitude: ‖J‖ and ‖z‖ are at most Σ k_i."""
    rates = max_omega_d + 2.0 * gains.lambda_c * sum(weights)
    return _greatest(gains.k_c) + rates * _greatest(inertia)


def thrust_bounds(
    mass: float, gains: PositionGains, mu_d: float, horizontal: float = 0.0, y_max: float = 1.0
) -> tuple[float, float]:
    """Equation TCond, in newtons, with the horizontal parts of T that it leaves out.

    `mu_d` and `horizontal` bound the vertical and the horizontal desired acceleration.
    """
    x, y, z = (y_max * total for total in gains.total)
    greatest = math.hypot(horizontal + math.hypot(x, y), GRAVITY + mu_d + z)
    return mass * (GRAVITY - mu_d - z), mass * greatest


def v1(mass: float, gains: PositionGains, eta: Vec, x_error: Vec, y: Vec) -> float:
    """Equation V1."""
    return 0.5 * (mass * dot(eta, eta) + gains.k_x**2 * dot(x_error, x_error) + dot(y, y))


def v2(
    inertia: Mat, gains: AttitudeGains, error: Alignment, rate_error: Vec, bias_error: Vec
) -> float:
    """Equation V2."""
    squares = dot(rate_error, apply(inertia, rate_error)) + dot(bias_error, bias_error)
    return 0.5 * (squares + gains.alpha_2 * dot(error.z, error.z)) + gains.alpha_1 * error.epsilon


def q1(mass: float, gains: PositionGains) -> Matrix:
    """Equation Q1, on (‖η‖, ‖x̃‖, ‖y‖), with the term (m - 1) k ηᵀy that V1p drops."""
    k, k_x, k_f = gains
    eta_y, x_y = -0.5 * abs(mass - 1.0) * k, -0.5 * k_x**2 / mass
    return np.array([[mass * (k - k_x), 0.0, eta_y], [0.0, k_x**3, x_y], [eta_y, x_y, min(k_f)]])


def q2(
    gains: AttitudeGains, weights: Sequence[float], observer_rate: float, g_norm: float
) -> Matrix:
    """Equation Q2, on (‖z‖, ‖ω̃‖, ‖b̃‖). `observer_rate` is λ_o."""
    la = attitude_condition(gains, weights)
    z_z, half = gains.lambda_c * (la.larger - la.smaller), -0.5 * g_norm
    return np.array([[z_z, 0.0, 0.0], [0.0, _least(gains.k_c), half], [0.0, half, observer_rate]])


def ultimate_bound(gamma_1: float, gamma_2: float, gamma_3: float, disturbance: float) -> float:
    """Lemma 2 (ii) at its tightest, k_3 = ε = γ_3 / 2. Infinite where it proves nothing."""
    return disturbance / gamma_3 * math.sqrt(gamma_2 / gamma_1) if gamma_3 > 0.0 else math.inf


class Design(NamedTuple):
    """A vehicle with all its gains."""

    mass: float
    inertia: Mat
    position: PositionGains
    attitude: AttitudeGains
    references: Sequence[Vec]
    weights: Sequence[float]
    observer_gains: Sequence[Mat]  # Λ_i
    gamma_f: float


class Envelope(NamedTuple):
    """The flights that a Certificate covers. All the while, y must stay off its clamp."""

    mu_d: float  # m/s²: vertical desired acceleration (assumption A3)
    horizontal: float  # m/s²: horizontal desired acceleration
    rate: float  # rad/s: both ω and ω_d
    attitude_error: float  # rad, less than π


class Certificate:
    """Theorem 1's constants for one design. It proves something only if `gamma_3` is positive."""

    def __init__(self, design: Design, envelope: Envelope) -> None:
        mass, inertia, position, attitude, references, weights, observer_gains, gamma_f = design
        radius = math.cos(0.5 * envelope.attitude_error)
        self.beta = beta(references, weights, attitude.alpha_1, radius)
        self.varpi = varpi(references, weights)
        # The weakest isotropic gain bounds K_o at every attitude, whatever the Λ_i are.
        weakest = [k * _least(gain) for k, gain in zip(weights, observer_gains, strict=True)]
        strongest = sum(k * _greatest(g) for k, g in zip(weights, observer_gains, strict=True))
        self.lambda_o = _least(w_matrix(references, weakest)) - envelope.rate / gamma_f * strongest
        self.g_norm = g_bound(inertia, attitude, weights, envelope.rate)
        self.f_max = thrust_bounds(mass, position, envelope.mu_d, envelope.horizontal)[1]
        self.q1 = q1(mass, position)
        self.q2 = q2(attitude, weights, self.lambda_o, self.g_norm)

        coupling = 0.5 * self.f_max * math.sqrt(self.varpi * self.beta / attitude.alpha_1)  # RRd
        self.c = self._half_the_greatest_c(coupling)
        # V̇3 ≤ -sᵀ q s + w_d ‖ζ_3‖, with s = (‖η‖, ‖x̃‖, ‖y‖, ‖z‖, ‖ω̃‖, ‖b̃‖).
        self.q: Matrix = np.zeros((6, 6))
        self.q[:3, :3], self.q[3:, 3:] = self.c * self.q1, self.q2
        self.q[0, 3] = self.q[3, 0] = -self.c * coupling
        self.q3, self.q4, self.q5 = (self.q[np.ix_(i, i)] for i in ((3, 0), (4, 5), (1, 2)))

        shared = (self.c * mass, self.c * position.k_x**2, self.c, 1.0)  # V3Bounds
        self.gamma_1 = 0.5 * min(*shared, _least(inertia), attitude.alpha_2)
        self.gamma_2 = 0.5 * max(*shared, _greatest(inertia), attitude.alpha_2 + self.beta)
        self.gamma_3 = _least(self.q)  # for m = 1, the least eigenvalue of Q3, Q4 and Q5

    def _half_the_greatest_c(self, coupling: float) -> float:
        if min(_least(self.q1), self.q2[0, 0]) <= 0.0:
            return 1.0  # no c will do, and gamma_3 will say so
        return float(0.5 * self.q2[0, 0] / (coupling**2 * np.linalg.inv(self.q1)[0, 0]))

    def v3(self, position_part: float, attitude_part: float) -> float:
        """Equation V3, from V1 and V2."""
        return self.c * position_part + attitude_part

    def ultimate_bound(self, force: float, torque: float) -> float:
        """Bound ‖ζ_3‖ in the long run, for ‖f_d‖ ≤ `force` and ‖τ_d‖ ≤ `torque`."""
        return ultimate_bound(self.gamma_1, self.gamma_2, self.gamma_3, self.c * force + torque)
