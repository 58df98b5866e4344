"""The curve of least squared snap through timed points, at a cost linear in their number.

The unknowns are velocity, acceleration and jerk at each knot. A segment couples only its two
knots, so the equations are banded.
"""

from __future__ import annotations

import math

import numpy as np

from perception_ctrl.planning.polynomials import (
    Array,
    Flags,
    hermite,
    hermite_basis,
    monotone_cubics,
    padded,
)

SMOOTH_SNAP = 100.0  # m/s^4: tilting at 10 rad/s^2. No path from a file asks for more.

_BAND = 5
_DERIVATIVES = [1, 2, 3, 5, 6, 7]  # among position to jerk at a segment's start, then at its end
_END_POSITION = 4
_ORDERS = np.array([1, 2, 3, 1, 2, 3])


def _unit_cost() -> Array:
    """Return Q, where dᵀ Q d is the integral of squared snap over one second with the ends d."""
    powers = range(4, 8)
    gram = [[math.perm(p, 4) * math.perm(q, 4) / (p + q - 7) for q in powers] for p in powers]
    basis = hermite_basis(4)[4:]
    return np.asarray(np.round(basis.T @ np.array(gram) @ basis))  # its entries are whole


def minimum_snap(spans: Array, start: Array, step: Array, steady: Flags, velocity: Array) -> Array:
    """Return segments of degree 7 that each make a `step` of x, y, z and yaw from their `start`.

    A `steady` knot is passed at its `velocity` with no acceleration or jerk; the others are free.
    Yaw does not overshoot, and is still wherever the vehicle is.
    """
    knots = _knot_derivatives(spans, step[:, :3], steady, velocity)
    first = np.concatenate([start[:, None, :3], knots[:-1]], axis=1)
    last = np.concatenate([(start + step)[:, None, :3], knots[1:]], axis=1)
    yaw = monotone_cubics(spans, start[:, 3], step[:, 3], steady & ~velocity.any(axis=1))
    return np.concatenate([hermite(spans, first, last), padded(yaw, 8)], axis=2)


def _knot_derivatives(spans: Array, step: Array, steady: Flags, velocity: Array) -> Array:
    from scipy.linalg import solve_banded  # slow to import, and the built-ins do not need it

    cost, count = _unit_cost(), len(spans)
    known = np.zeros((count + 1, 3, 3))
    known[steady, 0] = velocity[steady]
    free = np.repeat(~steady, 3)
    unknowns = 3 * np.arange(count)[:, None] + np.arange(6)

    scales = spans[:, None] ** (_ORDERS - 3.5)
    blocks = cost[np.ix_(_DERIVATIVES, _DERIVATIVES)] * scales[:, :, None] * scales[:, None, :]
    pull = cost[_DERIVATIVES, _END_POSITION] * scales * spans[:, None] ** -3.5
    loads = -pull[:, :, None] * step[:, None, :] - blocks @ known.reshape(-1, 3)[unknowns]
    blocks *= free[unknowns][:, :, None] & free[unknowns][:, None, :]

    diagonal, right = np.where(free, 0.0, 1.0), np.zeros((len(free), 3))
    for row in range(6):
        diagonal[unknowns[:, row]] += blocks[:, row, row]
        right[unknowns[:, row]] += loads[:, row]
    # Spans enter to the fifth power, so uneven ones need the equations scaled to a unit diagonal.
    weight = diagonal**-0.5
    blocks *= weight[unknowns][:, :, None] * weight[unknowns][:, None, :]
    bands = np.zeros((2 * _BAND + 1, len(free)))
    for row, column in np.ndindex(6, 6):
        bands[_BAND + row - column, unknowns[:, column]] += blocks[:, row, column]
    bands[_BAND] = 1.0
    solution = solve_banded((_BAND, _BAND), bands, (weight * free)[:, None] * right)
    return np.asarray(known + (weight[:, None] * solution).reshape(-1, 3, 3))
