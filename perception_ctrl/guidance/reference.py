"""A point on a trajectory, and the piecewise polynomials that most trajectories are."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.vectors import ZERO, Vec, add, add_scaled


class Reference(NamedTuple):
    """x_d with four derivatives in `map` (m, s), and ψ_d from east (rad) with one."""

    position: Vec = ZERO
    velocity: Vec = ZERO
    acceleration: Vec = ZERO
    jerk: Vec = ZERO
    snap: Vec = ZERO
    yaw: float = 0.0
    yaw_rate: float = 0.0

    def advanced(self, dt: float) -> Reference:
        """Return the Taylor extrapolation dt seconds on."""
        x, v, a, j, s, yaw, yaw_rate = self
        return Reference(
            add_scaled(x, dt, add_scaled(v, dt / 2.0, add_scaled(a, dt / 3.0, j))),
            add_scaled(v, dt, add_scaled(a, dt / 2.0, add_scaled(j, dt / 3.0, s))),
            add_scaled(a, dt, add_scaled(j, dt / 2.0, s)),
            add_scaled(j, dt, s),
            s,
            yaw + dt * yaw_rate,
            yaw_rate,
        )

    def plus(self, other: Reference) -> Reference:
        return Reference(
            add(self.position, other.position),
            add(self.velocity, other.velocity),
            add(self.acceleration, other.acceleration),
            add(self.jerk, other.jerk),
            add(self.snap, other.snap),
            self.yaw + other.yaw,
            self.yaw_rate + other.yaw_rate,
        )


class Trajectory(Protocol):
    @property
    def duration(self) -> float:
        """Seconds."""

    def sample(self, t: float) -> Reference:
        """Return the reference t seconds in; outside [0, duration], the one at the nearer end."""


class Hover(NamedTuple):
    """Stay at one point."""

    position: Vec
    yaw: float
    duration: float = 0.0

    def sample(self, t: float) -> Reference:
        return Reference(self.position, yaw=self.yaw)


class Piecewise:
    """Polynomial segments. `coefficients[segment, power, channel]` multiplies (t - start)^power.

    The channels are x, y, z and yaw; `times` has one more entry than there are segments.
    """

    def __init__(self, times: Sequence[float], coefficients: NDArray[np.float64]) -> None:
        self.times = [float(time) for time in times]
        self.coefficients = coefficients
        self.duration = self.times[-1]
        powers = range(coefficients.shape[1])
        self._factors = np.array([[float(math.perm(p, d)) for p in powers] for d in range(5)])
        self._exponents = np.array([[float(max(p - d, 0)) for p in powers] for d in range(5)])

    def sample(self, t: float) -> Reference:
        t = min(max(t, 0.0), self.duration)
        segment = min(bisect.bisect_right(self.times, t), len(self.times) - 1) - 1
        terms = self._factors * (t - self.times[segment]) ** self._exponents
        x, v, a, j, s = terms.dot(self.coefficients[segment]).tolist()
        return Reference(
            (x[0], x[1], x[2]),
            (v[0], v[1], v[2]),
            (a[0], a[1], a[2]),
            (j[0], j[1], j[2]),
            (s[0], s[1], s[2]),
            x[3],
            v[3],
        )
