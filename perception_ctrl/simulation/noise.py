"""Seeded Gaussian noise, drawn in blocks because a numpy call costs more than a plant step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from perception_ctrl.vectors import ZERO, Vec, add_scaled, scale, times


class _Gaussian(Iterator[Vec]):
    """Not a generator, so that a flight can be copied."""

    def __init__(self, seed: int, stream: int) -> None:
        self._generator = np.random.default_rng([seed, stream])
        self._block: list[Vec] = []

    def __next__(self) -> Vec:
        if not self._block:
            drawn = self._generator.standard_normal((3, 512))
            self._block = list(zip(*drawn[:, ::-1].tolist(), strict=True))
        return self._block.pop()


def gaussian(seed: int, stream: int) -> Iterator[Vec]:
    """Return unit-variance vectors. Each sensor has its own stream, to keep them independent."""
    return _Gaussian(seed, stream)


class Wander:
    """A first-order Gauss-Markov process that starts at zero."""

    def __init__(self, sigma: Vec, correlation_time: float, noise: Iterator[Vec]) -> None:
        self._sigma, self._time, self._noise = sigma, correlation_time, noise
        self.value: Vec = ZERO

    def advance(self, dt: float) -> Vec:
        kept = math.exp(-dt / self._time)
        kick = times(self._sigma, next(self._noise))
        self.value = add_scaled(scale(kept, self.value), math.sqrt(1.0 - kept * kept), kick)
        return self.value
