"""The signal with which `autotune` shakes the vehicle. Each axis has tones of its own."""

from __future__ import annotations

import math

from perception_ctrl.vectors import Vec, vec

PERIOD = 2.0  # s
# Cycles in a period. Yaw has little torque to spare, so its tones are slow.
TONES = ((2, 5, 9, 14), (3, 6, 10, 15), (1, 4))


def _waves(tones: tuple[int, ...]) -> list[tuple[float, float, float]]:
    """Fast tones move the vehicle least, so they are the largest. The phases part their peaks."""
    total = sum(map(math.sqrt, tones), 0.0)
    return [
        (math.sqrt(cycles) / total, math.tau * cycles / PERIOD, math.pi * n * n / len(tones))
        for n, cycles in enumerate(tones)
    ]


_WAVES = [_waves(tones) for tones in TONES]


def probe(time: float) -> Vec:
    """Return roll, pitch and yaw, each within 1 either way."""
    return vec(
        sum(size * math.sin(omega * time + phase) for size, omega, phase in waves)
        for waves in _WAVES
    )
