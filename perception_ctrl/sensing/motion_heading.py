"""A heading that needs no compass: the angle from the acceleration felt to that in the fixes."""

from __future__ import annotations

import cmath
import math
from collections import deque

from perception_ctrl.vectors import Mat, Vec, apply, dot, sub, toward

_BAND = 1.5  # rad/s: both accelerations pass the band s γ / (s + γ)², so gravity and bias drop out
_MEMORY = 3.0  # s
_ENOUGH = 0.25  # m²/s³ of squared acceleration within the memory
_COHERENT = 0.85
_MOST_MISMATCH = 4.0  # of the two sides' energies
_LONGEST_STEP = 1.2  # s between velocities


class MotionHeading:
    """Horizontal vectors are complex numbers here: east + i north."""

    def __init__(self, rate: float) -> None:
        self._stages: tuple[Vec, Vec] | None = None  # in the body, turned with the gyro
        self._felt: deque[tuple[float, complex]] = deque(maxlen=math.ceil(0.8 * rate))
        self._last: tuple[float, complex] | None = None
        self._first = self._second = 0j
        self._product, self._felt_energy, self._seen_energy = 0j, 0.0, 0.0
        self._reaimed = 1 + 0j  # all corrections of the heading; what is felt is kept without them

    def reaim(self, before: Mat, after: Mat) -> None:
        """Note a correction of the directions, so that it is not asked for again."""
        self._reaimed *= cmath.rect(
            1.0, math.atan2(dot(after[0], before[1]), dot(after[0], before[0]))
        )

    def forget(self) -> None:
        self._felt.clear()
        self._product, self._felt_energy, self._seen_energy = 0j, 0.0, 0.0

    def feel(self, time: float, dt: float, turned: Mat, force: Vec, directions: Mat) -> None:
        first, second = self._stages or (force, force)
        share = -math.expm1(-_BAND * dt)
        first = toward(apply(turned, first), force, share)
        second = toward(apply(turned, second), first, share)
        self._stages, band = (first, second), sub(first, second)
        felt = complex(dot(directions[0], band), dot(directions[1], band))
        self._felt.append((time, felt * self._reaimed))

    def see(self, when: float, velocity: Vec) -> float | None:
        """Return the angle by which `map` as we have it is behind, once the motion shows it."""
        now = complex(velocity[0], velocity[1])
        before, self._last = self._last, (when, now)
        dt = when - before[0] if before else math.inf
        if before is None or not 0.0 < dt < _LONGEST_STEP:
            self._first = self._second = 0j
            self.forget()
            return None
        acceleration, kept = (now - before[1]) / dt, math.exp(-_BAND * dt)
        first, second = self._first - acceleration, self._second - acceleration
        self._first = acceleration + kept * first
        self._second = acceleration + kept * (second + _BAND * dt * first)
        felt = next((value for time, value in reversed(self._felt) if time <= when), None)
        if felt is None:
            return None
        seen, kept = self._first - self._second, math.exp(-dt / _MEMORY)
        self._product = kept * self._product + dt * seen * felt.conjugate()
        self._felt_energy = kept * self._felt_energy + dt * abs(felt) ** 2
        self._seen_energy = kept * self._seen_energy + dt * abs(seen) ** 2
        low, high = sorted((self._felt_energy, self._seen_energy))
        if low < _ENOUGH or high > _MOST_MISMATCH * low:
            return None
        coherent = abs(self._product) > _COHERENT * math.sqrt(low * high)
        return cmath.phase(self._product * self._reaimed) if coherent else None
