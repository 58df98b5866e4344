"""Weighted least squares over rotors of which one gives less than it is asked, or nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control.frames import Layout
from perception_ctrl.messages import Wrench

Array: TypeAlias = NDArray[np.float64]
# Of errors in thrust, roll, pitch and yaw, each counted in the rotors' force that would make it.
_WEIGHTS = np.array([0.4, 1.0, 1.0, 0.04])
_EVENNESS = 1e-5  # decides among forces that give the same wrench


class WeightedAllocation:
    def __init__(self, layout: Layout, low: float, high: float) -> None:
        """`low` and `high` are of one rotor, in N."""
        effect = np.array([(1.0, *row) for row in layout.torques]).T
        arm, moment = np.hypot(effect[1], effect[2]).mean(), np.abs(effect[3]).mean()
        self._scales = _WEIGHTS / (1.0, arm, arm, moment)
        self._effect = effect * self._scales[:, np.newaxis]
        self._curvature = self._effect.T @ self._effect + _EVENNESS * np.eye(effect.shape[1])
        self._low, self._high = low, high

    def forces(self, wanted: Wrench, health: Sequence[float]) -> list[float]:
        """Return what each rotor is to deliver. `health` is the share of its force that it can."""
        slope = self._effect.T @ (self._scales * (wanted.thrust, *wanted.torque))
        low, high = self._low * np.array(health), self._high * np.array(health)
        return list(bounded_minimum(self._curvature, slope, low, high).tolist())


def bounded_minimum(curvature: Array, slope: Array, low: Array, high: Array) -> Array:
    """Minimise xᵀ C x / 2 - sᵀ x within bounds, by active sets.

    Every iterate is within them, so the work can be capped, as a control loop needs.
    """
    x, free = 0.5 * (low + high), low < high
    for _ in range(3 * len(x)):
        step = np.zeros(len(x))
        step[free] = np.linalg.solve(curvature[free][:, free], (slope - curvature @ x)[free])
        room = np.where(step > 0.0, high - x, x - low) / np.maximum(np.abs(step), 1e-12)
        room[~free] = np.inf
        first = int(room.argmin())
        if room[first] < 1.0:
            x += room[first] * step
            x[first], free[first] = high[first] if step[first] > 0.0 else low[first], False
            continue
        x += step
        inward = (slope - curvature @ x) * np.where(x > low, -1.0, 1.0) * ~free * (low < high)
        if inward.max() <= 1e-12:
            break
        free[inward.argmax()] = True
    return x
