"""A body vector with a constant reference: the magnetometer's, or a further direction."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.sensing.gates import SensorTiming
from perception_ctrl.vectors import (
    E_X,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    cross,
    norm,
    scale,
    toward,
)

SILENT_AFTER = 0.5  # s
_LONGEST_STEP = 0.2  # s of filter time that one sample may stand for


class Step(NamedTuple):
    """What a source must know of the vehicle in this step."""

    rate: Vec
    gamma: float
    up: Vec
    grounded: bool


class DirectionSource:
    """One body vector, turned with the gyro between samples, so that it coasts when they stop."""

    def __init__(self, reference: Vec | None, timing: SensorTiming) -> None:
        self.reference = reference  # in `map`; None until known
        self.latest: Vec = E_X
        self.filtered: Vec = E_X
        self.heard_at = -math.inf
        self.used_at = -math.inf
        self._timing = timing
        self._pending: list[tuple[float, Vec]] = []

    @property
    def started(self) -> bool:
        return self.used_at > -math.inf

    @property
    def gives_heading(self) -> bool:
        """A vector near the vertical, like the field at a magnetic pole, gives no heading."""
        r = self.reference
        return r is not None and math.hypot(r[0], r[1]) > 0.035 * norm(r)

    def add(self, stamp: float, sample: Vec) -> bool:
        """Keep a sample for the next update. Return False if its values are unusable."""
        if not 0.0 < norm(sample) < 1e9:
            return False
        when = self._timing.measured_at(stamp)
        if when is not None and len(self._pending) < 100:
            self._pending.append((when, sample))
        return True

    def turn(self, turned: Mat) -> None:
        self.latest, self.filtered = apply(turned, self.latest), apply(turned, self.filtered)

    def update(self, time: float, rate: Vec, gamma: float, up: Vec, grounded: bool) -> None:
        self.absorb(time, Step(rate, gamma, up, grounded))

    def absorb(self, time: float, step: Step) -> None:
        """Take the samples that have come since the last step."""
        if not self._pending:
            return
        total = ZERO
        for when, sample in self._pending:
            total = add_scaled(add(total, sample), time - when, cross(sample, step.rate))
        mean = scale(1.0 / len(self._pending), total)
        self._pending.clear()
        dt, self.heard_at = min(time - self.heard_at, _LONGEST_STEP), time
        if self.reference is not None:
            self._take(time, dt, mean, step)

    def _take(self, time: float, dt: float, sample: Vec, step: Step) -> None:
        share = -math.expm1(-step.gamma * dt) if self.started else 1.0
        self.latest, self.filtered = sample, toward(self.filtered, sample, share)
        self.used_at = time
