"""How much delay the two loops bear together at hover, with motor lag. The paper has neither."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control.conditions import position_polynomial
from perception_ctrl.control.position_law import PositionGains

Polynomial: TypeAlias = NDArray[np.float64]  # highest power first
Fraction = tuple[Polynomial, Polynomial]


class AxisModel(NamedTuple):
    """One body axis, linearised at hover."""

    inertia: float
    k_c: float
    lambda_c: float
    alpha_1: float
    alpha_2: float
    j: float  # J at alignment, on this axis
    filter_rate: float  # A
    motor_lag: float
    observer_bandwidth: float  # of the torque disturbance estimate
    observer_lag: float  # the lag that that estimate expects
    gyro_lag: float = 0.0  # of the low-pass on the rate, which the same expectation leads
    horizon: float = 0.0  # s of the delay that is predicted over


class Margin(NamedTuple):
    delay: float  # s: the longest loop delay at which the loop is stable; 0 if there is none
    crossover: float  # rad/s


def _product(*factors: list[float] | Polynomial) -> Polynomial:
    result: Polynomial = np.array([1.0])
    for factor in factors:
        result = np.convolve(result, factor)
    return result


def _sum(first: Polynomial, second: list[float] | Polynomial) -> Polynomial:
    return np.asarray(np.polyadd(first, second), dtype=np.float64)


def _squared_gain(polynomial: Polynomial) -> Polynomial:
    """Return |p(jω)|² as a polynomial in ω²."""
    signs = (-1.0) ** np.arange(len(polynomial) - 1, -1, -1)
    return np.asarray(np.convolve(polynomial, polynomial * signs)[::2] * signs)


def _margin(undelayed: Polynomial, delayed: Polynomial) -> Margin:
    """Find the least δ at which undelayed(s) + delayed(s) exp(-s δ) has an imaginary root."""
    if np.roots(_sum(undelayed, delayed)).real.max() >= 0.0:
        return Margin(0.0, 0.0)
    margins = [Margin(math.inf, 0.0)]
    for root in np.roots(np.polysub(_squared_gain(undelayed), _squared_gain(delayed))):
        if root.real > 0.0 and abs(root.imag) < 1e-6 * root.real:
            omega = math.sqrt(root.real)
            loop = np.polyval(delayed, 1j * omega) / np.polyval(undelayed, 1j * omega)
            margins.append(Margin(cmath.phase(-loop) % math.tau / omega, omega))
    return min(margins)


def _position_feedback(mass: float, gains: PositionGains, lag: float, axis: int) -> Fraction:
    """Return the numerator and denominator from acceleration to minus the commanded one."""
    _, a_2, a_1, a_0 = position_polynomial(mass, gains, axis)
    return np.array([a_1, a_0]), _product([1.0, a_2], [lag, 1.0], [1.0, 0.0, 0.0])


def height_margin(mass: float, gains: PositionGains, outer_lag: float, motor_lag: float) -> Margin:
    """The vertical loop: the position law acting through the motors."""
    numerator, denominator = _position_feedback(mass, gains, outer_lag, 2)
    return _margin(_product(denominator, [motor_lag, 1.0]), numerator)


def axis_margin(
    axis: AxisModel, position: tuple[float, PositionGains, float] | None = None
) -> Margin:
    """One attitude axis. `position` (mass, gains, outer lag) closes around roll or pitch."""
    if position is None:
        return _attitude_margin(axis, None)
    # K_f is inertial, so with yaw either horizontal entry can act through this axis.
    k_f = position[1].k_f
    return min(
        _attitude_margin(axis, _position_feedback(*position, horizontal))
        for horizontal in ((0,) if k_f[0] == k_f[1] else (0, 1))
    )


def rate_margin(
    closing: float, lag: float, position: tuple[float, PositionGains, float] | None = None
) -> Margin:
    """One axis whose rate follows ω_r (omgR) with a first-order lag. `closing` is λ_c J."""
    body = _product([lag, 1.0], [1.0, 0.0])
    if position is None:
        return _margin(body, np.array([closing]))
    outer, denominator = _position_feedback(*position, 0)
    feedback = _sum(closing * denominator, _product([1.0, closing], outer))
    return _margin(_product(body, denominator), feedback)


def _attitude_margin(axis: AxisModel, position_feedback: Fraction | None) -> Margin:
    a, rate = axis.filter_rate, axis.lambda_c * axis.j
    damping = axis.k_c / axis.inertia
    stiffness = damping * rate + (axis.alpha_1 + axis.alpha_2 * axis.j) * axis.j / axis.inertia
    # Prediction adds damping, and passes all of the law's torque through ahead / behind.
    h, predictor = axis.horizon, axis.motor_lag + 0.5 * axis.horizon
    ahead, behind = ([predictor, 1.0], [predictor, 1.0]) if h else ([1.0], [1.0])
    behind[-1] += h * (damping + rate + 0.5 * h * stiffness)
    damping += h * stiffness
    # AttCtrl gives τ/M = -(pd) (θ - θ_d) + s² A²/(s + A)² θ_d.
    numerator: Polynomial = np.array([damping + rate, stiffness])
    denominator: Polynomial = np.array([1.0])
    if position_feedback is not None:
        outer, outer_denominator = position_feedback
        low_pass = _product([1.0, a], [1.0, a])
        following = _sum(_product(numerator, low_pass), [a * a, 0.0, 0.0])
        denominator = _product(low_pass, outer_denominator)
        numerator = _sum(_product(numerator, denominator), _product(following, outer))
    # The estimate and the gyro's filter both act on e = s² θ - u/(lag s + 1), the acceleration
    # that was not expected. Together they take e (b - d T s)/(T s² + s + b) from the command u.
    b, lag, t = axis.observer_bandwidth, [axis.observer_lag, 1.0], axis.gyro_lag
    taken = _sum(_product(ahead, [-(damping + rate) * t, 0.0]), _product(behind, [b]))
    filtered = np.array([t, 1.0, b])
    if b == 0.0:  # s cancels
        taken, filtered = taken[:-1], filtered[:-1]
    measured = _product(taken, [1.0, 0.0, 0.0], denominator)
    numerator = _product(lag, _sum(_product(numerator, filtered, ahead), measured))
    own = _sum(_product(lag, filtered, behind), -taken)
    return _margin(_product(own, denominator, [axis.motor_lag, 1.0, 0.0, 0.0]), numerator)
