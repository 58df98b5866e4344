"""The rotors' vibration as the IMU's samples catch it, folded down by the sampling."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

from perception_ctrl.vectors import Vec, times

BAND = 8.0  # Hz either side of the rotors' frequency: four rotors, each ever changing its speed
TONE_SHARE = 0.5  # of the power; the rest is broad


class Shaking:
    def __init__(self, level: Vec, noise: Iterator[Vec]) -> None:
        """`level` is the RMS on each axis at hover."""
        self._level, self._noise = level, noise
        self._tones = [0j, 0j, 0j]

    def advance(self, dt: float, frequency: float, load: float) -> Vec:
        step = cmath.exp(math.tau * dt * complex(-BAND, frequency))
        kick = math.sqrt(1.0 - abs(step) ** 2)
        kicks = map(complex, next(self._noise), next(self._noise))
        tones = self._tones = [step * t + kick * k for t, k in zip(self._tones, kicks, strict=True)]
        narrow, broad = load * math.sqrt(TONE_SHARE), load * math.sqrt(1.0 - TONE_SHARE)
        x, y, z = (
            narrow * t.real + broad * n for t, n in zip(tones, next(self._noise), strict=True)
        )
        return times(self._level, (x, y, z))
