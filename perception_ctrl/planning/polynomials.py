"""Polynomial segments in bulk, as arrays of `[segment, power, channel]` like Piecewise's."""

from __future__ import annotations

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


@functools.cache
def hermite_basis(orders: int) -> Array:
    """Return the matrix from `orders` derivatives at 0, then at 1, to a polynomial's powers."""
    powers = range(2 * orders)
    at_start = [[math.perm(p, d) * (p == d) for p in powers] for d in range(orders)]
    at_end = [[math.perm(p, d) for p in powers] for d in range(orders)]
    return np.asarray(np.linalg.inv(np.array(at_start + at_end, dtype=float)), dtype=float)


def hermite(spans: Array, start: Array, end: Array) -> Array:
    """Return the segments that join `start[segment, derivative, channel]` to `end`."""
    orders = start.shape[1]
    scales = (spans[:, None] ** np.arange(2 * orders))[:, :, None]
    ends = np.concatenate([start * scales[:, :orders], end * scales[:, :orders]], axis=1)
    ends[:, orders] -= ends[:, 0]  # far from the origin, the step would be lost in rounding
    ends[:, 0] = 0.0
    coefficients: Array = hermite_basis(orders) @ ends / scales
    coefficients[:, :orders] = start / np.array([[math.factorial(d)] for d in range(orders)])
    return coefficients


def padded(coefficients: Array, powers: int) -> Array:
    return np.pad(coefficients, ((0, 0), (0, powers - coefficients.shape[1]), (0, 0)))


def derivative(coefficients: Array) -> Array:
    return coefficients[:, 1:] * np.arange(1.0, coefficients.shape[1])[:, None]


def across_segments(spans: Array, coefficients: Array, count: int) -> Array:
    """Return `[segment, sample, channel]` at `count` even times in each, both ends included."""
    powers = np.arange(coefficients.shape[1])
    unit_time = coefficients * (spans[:, None] ** powers)[:, :, None]
    return np.asarray(np.linspace(0.0, 1.0, count)[:, None] ** powers @ unit_time)


def at_times(knots: Array, coefficients: Array, times: Array) -> Array:
    """Return `[time, channel]`."""
    segments = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, len(knots) - 2)
    since = (times - knots[segments])[:, None]
    values: Array = coefficients[segments, -1]
    for power in reversed(range(coefficients.shape[1] - 1)):
        values = values * since + coefficients[segments, power]
    return values


def monotone_cubics(spans: Array, start: Array, change: Array, resting: Flags) -> Array:
    """Return one channel of cubics that never overshoot, level at each `resting` knot (PCHIP)."""
    slopes = change / spans
    before, after = slopes[:-1], slopes[1:]
    w_before, w_after = spans[:-1] + 2.0 * spans[1:], 2.0 * spans[:-1] + spans[1:]
    onward = before * after > 0.0
    divisor = np.where(onward, w_before * after + w_after * before, 1.0)
    inner = np.where(onward, (w_before + w_after) * before * after / divisor, 0.0)
    rates = np.where(resting, 0.0, np.concatenate([slopes[:1], inner, slopes[-1:]]))
    first, last = np.stack([start, rates[:-1]], 1), np.stack([start + change, rates[1:]], 1)
    return hermite(spans, first[:, :, None], last[:, :, None])


def spaced(times: Array, gap: float) -> Indices:
    """Return the first, the last, and times between that are about `gap` or more apart."""
    following = np.searchsorted(times, times + 0.999 * gap).tolist()
    last, kept = len(times) - 1, [0]
    latest = float(times[-1]) - 0.6 * gap
    while (index := max(following[kept[-1]], kept[-1] + 1)) < last and times[index] <= latest:
        kept.append(index)
    return np.array([*kept, last] if last else kept)


def distance_from_line(points: Array, start: Array, end: Array) -> Array:
    """Return each point's distance from the straight piece between `start` and `end`."""
    line, offset = end - start, points - start
    share = (offset * line).sum(axis=-1) / np.maximum((line * line).sum(axis=-1), 1e-18)
    return np.asarray(np.linalg.norm(offset - np.clip(share, 0, 1)[..., None] * line, axis=-1))
