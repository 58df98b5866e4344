"""What was commanded and how the vehicle turned, on an even grid of the IMU's time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from perception_ctrl.messages import Actuation
from perception_ctrl.vectors import ZERO, Vec, scale, sub, toward

STEP = 0.02  # s
_LONGEST_GAP = 0.13  # s


class Step(NamedTuple):
    """Means over one step."""

    number: int  # it ends at this many steps of time
    command: Vec  # torque; or the rate, where that is what we send
    rate: Vec
    planned_rate: Vec


class Trace:
    """`attitude_loop` sends running totals, so a lost message costs only detail."""

    def __init__(self) -> None:
        self._last: Actuation | None = None
        self._totals: tuple[Vec, Vec] | None = None  # at the end of the last step

    def steps(self, now: Actuation) -> Iterator[Step]:
        """Yield each step that has ended since the last message. After a gap the numbers leap."""
        before, self._last = self._last, now
        if not math.isfinite(now.time + sum(now.commanded, 0.0) + sum(now.turned, 0.0)):
            before = self._last = None
        if before is None or not 0.0 < now.time - before.time < _LONGEST_GAP:
            self._totals = None
            return
        for number in range(_ended(before.time) + 1, _ended(now.time) + 1):
            share = (number * STEP - before.time) / (now.time - before.time)
            commanded = toward(before.commanded, now.commanded, share)
            turned = toward(before.turned, now.turned, share)
            earlier, self._totals = self._totals, (commanded, turned)
            if earlier:
                command, rate = sub(commanded, earlier[0]), sub(turned, earlier[1])
                planned = now.planned_rate if math.isfinite(sum(now.planned_rate, 0.0)) else ZERO
                yield Step(number, scale(1.0 / STEP, command), scale(1.0 / STEP, rate), planned)


def _ended(time: float) -> int:
    return math.floor(time / STEP + 1e-6)
