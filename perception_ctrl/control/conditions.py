"""The paper's conditions on the gains (Theorem 1), and an exact test beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perception_ctrl.control.attitude_law import AttitudeGains
from perception_ctrl.control.position_law import PositionGains
from perception_ctrl.vectors import GRAVITY


class Condition(NamedTuple):
    """One inequality, `larger` > `smaller`."""

    statement: str
    larger: float
    smaller: float

    @property
    def holds(self) -> bool:
        return self.larger > self.smaller

    def __str__(self) -> str:
        return f"{self.statement} (here {self.larger:.4g} against {self.smaller:.4g})"


def position_polynomial(mass: float, gains: PositionGains, axis: int = 0) -> list[float]:
    """Return one axis's characteristic polynomial, highest power first, for R = R_d."""
    k, k_x, k_f = gains
    total = gains.total[axis]
    return [1.0, k + k_f[axis], total * k, total * k_x * (k - k_x * (1.0 - 1.0 / mass))]


def position_poles(mass: float, gains: PositionGains, axis: int = 0) -> list[complex]:
    return [complex(pole) for pole in np.roots(position_polynomial(mass, gains, axis))]


def position_conditions(
    mass: float, gains: PositionGains, mu_d: float, y_max: float = 1.0
) -> list[Condition]:
    """Proposition 1, TCond with |y| ≤ y_max, and Routh's test of the exact polynomial.

    The paper's proof holds only for m = 1. Routh's test does not lean on it.
    """
    k, k_x, k_f = gains
    conditions = [
        Condition("k_x > 0", k_x, 0.0),
        Condition("g - mu_d > k_x", GRAVITY - mu_d, k_x),
        Condition("k > k_x", k, k_x),
        Condition("k_f > k_x / (4 m^2)", min(k_f), k_x / (4.0 * mass * mass)),
        Condition("g - mu_d > (k + k_x + k_f) y_max", GRAVITY - mu_d, gains.total[2] * y_max),
    ]
    for k_f_axis in sorted(set(k_f)):
        _, a_2, a_1, a_0 = position_polynomial(mass, gains, k_f.index(k_f_axis))
        conditions.append(Condition("the position polynomial's a0 > 0", a_0, 0.0))
        conditions.append(Condition("the position polynomial's a2 a1 > a0", a_2 * a_1, a_0))
    return conditions


def attitude_condition(gains: AttitudeGains, weights: Sequence[float]) -> Condition:
    """Equation la."""
    return Condition("alpha_1 > alpha_2 sum(k_i)", gains.alpha_1, gains.alpha_2 * sum(weights))


def observer_condition(gains: AttitudeGains, lambda_o: float, g_norm: float) -> Condition:
    """Equation lo, for a λ_o and a bound on ‖G‖."""
    least_k_c = float(np.linalg.eigvalsh(np.array(gains.k_c))[0])
    needed = g_norm**2 / (4.0 * least_k_c) if least_k_c > 0.0 else math.inf
    return Condition("lambda_o > |G|^2 / (4 min K_c)", lambda_o, needed)
