"""A path in a vertical plane that ends in a given state, for px4_stunt.py."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import linprog

from perception_ctrl.parameters.controller import Vehicle
from perception_ctrl.vectors import GRAVITY

DURATION = 4.0  # s
_STEPS = 50
_THRUST_SHARE = 0.88  # the rest is for feedback and torque
_LEAST_LIFT = 0.25  # of the weight; with less, PX4's allocator has no torque to give
_CLEARANCE = 0.3  # m
_HIGHEST = 15.0  # m above the end


class State(NamedTuple):
    height: float  # m above the ground
    climb: float  # m/s
    speed: float  # m/s across
    tilt: float  # rad
    rate: float  # rad/s of roll and pitch

    def __str__(self) -> str:
        return (
            f"{self.height:5.2f} m {self.climb:+5.2f} m/s up {self.speed:5.2f} m/s across "
            f"{math.degrees(self.tilt):3.0f}° {math.degrees(self.rate):3.0f}°/s"
        )

    def is_as_bad_as(self, other: State) -> bool:
        """A slower climb is worse for the ground, but a fast one must be matched too."""
        lower = self.height <= other.height and other.climb - 0.5 <= self.climb <= other.climb
        return lower and all(
            ours >= theirs for ours, theirs in zip(self[2:], other[2:], strict=True)
        )


class UnreachableError(Exception):
    """The vehicle's thrust cannot bring it there without meeting the ground."""


def _motion(drag: float, time: float) -> NDArray[np.float64]:
    """Advance one axis: position, velocity, and thrust less weight with its two derivatives."""
    rates = np.eye(5, k=1)
    rates[1, 1] = -drag
    return np.asarray(expm(rates * time))


class RunUp:
    """From a hover, with the gentlest turning. It ends tilted along its way, and tipping on."""

    def __init__(self, end: State, vehicle: Vehicle) -> None:
        self._drag, self._step = vehicle.drag, DURATION / _STEPS
        # The unknowns are each step's second derivative of thrust on two axes, the first height,
        # and a bound on the size of each of the former.
        count = 2 * _STEPS
        unknowns, motion = np.eye(2 * count + 2), _motion(self._drag, self._step)
        state = np.zeros((5, 2, len(unknowns)))
        state[0, 1] = unknowns[count]
        knots = []
        for step in range(_STEPS + 1):
            state[4] = unknowns[2 * step : 2 * step + 2] if step < _STEPS else 0.0
            knots.append(state)
            state = np.tensordot(motion, state, 1)
        path, last = np.array(knots), knots[-1]

        up = np.array([math.sin(end.tilt), math.cos(end.tilt)])
        onward = np.array([up[1], -up[0]])
        equal = [last[0, 1], last[1, 0], *last[2], *last[3]]
        values = [end.height, end.speed, *GRAVITY * (up - (0, 1)), *GRAVITY * end.rate * onward]
        most = _THRUST_SHARE * vehicle.max_thrust / vehicle.mass
        limits = [
            (last[1, 1][None], end.climb),
            (-last[1, 1][None], 0.1 - min(end.climb, 0.0)),  # a climb may be slower: that is worse
            (-path[:, 0, 1], -min(_CLEARANCE, end.height)),
            (path[:, 0, 1], end.height + _HIGHEST),
            (-path[:-4, 2, 1], GRAVITY * (1.0 - _LEAST_LIFT)),
            (unknowns[:count] - unknowns[count + 1 : -1], 0.0),
            (-unknowns[:count] - unknowns[count + 1 : -1], 0.0),
            (unknowns[count + 1 : -1] - unknowns[-1], 0.0),
        ]
        for angle in np.radians(np.arange(-90, 91, 15)):
            along = math.sin(angle) * path[:, 2, 0] + math.cos(angle) * path[:, 2, 1]
            limits.append((along, most - GRAVITY * math.cos(angle)))
        cost = unknowns[-1] + unknowns[count + 1 : -1].sum(axis=0) / _STEPS - 100.0 * last[1, 1]
        found = linprog(
            cost,
            np.vstack([rows for rows, _ in limits]),
            np.concatenate([np.full(len(rows), bound) for rows, bound in limits]),
            np.array(equal),
            values,
            bounds=(None, None),
        )
        if not found.success:
            raise UnreachableError(str(end))
        self._knots = path @ found.x

    def at(self, time: float) -> NDArray[np.float64]:
        """Return the rows of `_motion`, across and up. Past the end, the tipping goes on."""
        step = min(max(int(time / self._step), 0), _STEPS)
        if time <= 0.0:
            return np.vstack([self._knots[0, :1], np.zeros((4, 2))])
        return np.asarray(_motion(self._drag, time - step * self._step) @ self._knots[step])
