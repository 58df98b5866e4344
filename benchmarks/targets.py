"""The verdict with which a benchmark ends."""

from __future__ import annotations

from collections.abc import Sequence


def judge(checks: Sequence[tuple[str, float, float]]) -> int:
    """Print each measure beside the most that it may be. Return 1 if any is past that."""
    met = [value <= target for _, value, target in checks]
    for (text, value, target), good in zip(checks, met, strict=True):
        print(f"{text}: {value:.3g}, target {target:.3g}{'' if good else ': MISSED'}")
    return int(not all(met))
