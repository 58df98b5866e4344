"""R_d and ω_d from the thrust vector and yaw (Rd), and the filter for ω̇_d (2ndFlt)."""

from __future__ import annotations

import math

from perception_ctrl.vectors import (
    E_Z,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    norm,
    scale,
    transpose,
)

_SINGULAR = 1e-6


def _direction_and_rate(value: Vec, rate: Vec, fallback: Vec) -> tuple[Vec, Vec]:
    """Return u/|u| and its derivative; a constant `fallback` where u vanishes."""
    length = norm(value)
    if length < _SINGULAR:
        return fallback, ZERO
    direction = scale(1.0 / length, value)
    return direction, scale(1.0 / length, add_scaled(rate, -dot(direction, rate), direction))


def desired_attitude(thrust: Vec, thrust_rate: Vec, yaw: float, yaw_rate: float) -> tuple[Mat, Vec]:
    """Return R_d and the analytic ω_d = (R_dᵀ Ṙ_d)^∨ (Rd).

    With no thrust R_d is level. With thrust along the heading, c_2 points to the heading's left.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    c_d, left = (cos, sin, 0.0), (-sin, cos, 0.0)
    c_3, c_3_rate = _direction_and_rate(thrust, thrust_rate, E_Z)
    normal_rate = add(cross(c_3_rate, c_d), cross(c_3, scale(yaw_rate, left)))
    c_2, c_2_rate = _direction_and_rate(cross(c_3, c_d), normal_rate, left)
    c_1 = cross(c_2, c_3)
    omega_d = (-dot(c_2, c_3_rate), dot(c_1, c_3_rate), -dot(c_1, c_2_rate))
    return transpose((c_1, c_2, c_3)), omega_d


def yaw_of(attitude: Mat) -> float:
    """Return the ψ_d for which equation Rd gives this attitude: normal to body y."""
    east, north, _ = attitude
    return math.atan2(-east[1], north[1])


class RateFilter:
    """Equation 2ndFlt, stepped exactly: ϑ_2 approximates ω̇_d. `a` is the diagonal of A."""

    def __init__(self, a: Vec) -> None:
        self.a = a
        self.theta_1: Vec = ZERO
        self.theta_2: Vec = ZERO

    def reset(self, omega_d: Vec = ZERO) -> None:
        self.theta_1, self.theta_2 = omega_d, ZERO

    def update(self, dt: float, omega_d: Vec) -> Vec:
        """Hold `omega_d` for dt seconds and return ϑ_2."""
        first, second = [], []
        for axis in (0, 1, 2):
            a, target, theta_2 = self.a[axis], omega_d[axis], self.theta_2[axis]
            decay, offset = math.exp(-a * dt), self.theta_1[axis] - target
            slope = (theta_2 + a * offset) * dt
            first.append(target + (offset + slope) * decay)
            second.append((theta_2 - a * slope) * decay)
        self.theta_1 = (first[0], first[1], first[2])
        self.theta_2 = (second[0], second[1], second[2])
        return self.theta_2
