"""Dates a slower sensor's samples in the IMU's time. A stamp is a claim, on a clock of its own."""

from __future__ import annotations

import math
from collections import deque
from typing import Generic, TypeVar

from perception_ctrl.sensing.gates import ImuGate

T = TypeVar("T")
_WINDOW = 15  # samples
_STEP = 0.04  # s by which the usual age must move to be a step of the clock
_SLEW = 1e-3  # s a second: more than clocks drift, and too little to pass on any jitter


class SourceClock(Generic[T]):
    """Takes the usual age of the stamps out of them. What delay is left, no stamp can show."""

    def __init__(self, imu: ImuGate) -> None:
        self._imu = imu
        self._ages: deque[float] = deque(maxlen=_WINDOW)
        self._waiting: deque[tuple[float, T]] = deque(maxlen=_WINDOW)
        self._last: tuple[float, float, T] | None = None  # arrival, stamp and value
        self.usual_age = 0.0  # of a stamp on arrival, by the IMU's clock

    def add(self, stamp: float, value: T) -> None:
        now, age = self._imu.time, self._imu.stamp - stamp
        if math.isnan(self._imu.stamp):
            return
        arrived, before, last_value = self._last or (-1.0, math.nan, None)
        overtaken = 0.0 < before - stamp < 10.0 * _STEP and now - arrived < _STEP
        if overtaken or (stamp == before and value == last_value):
            return
        if not math.isfinite(age) or stamp == 0.0:
            age = self.usual_age
        if now == arrived:  # of a burst, the last has the least delay
            self._ages.pop()
        self._ages.append(age)
        self._last = (now, stamp, value)
        off = sorted(self._ages)[(len(self._ages) - 1) // 2] - self.usual_age
        if abs(off) > _STEP or len(self._ages) < _WINDOW:
            self.usual_age += off
        else:
            self.usual_age += math.copysign(_SLEW * min(now - arrived, 1.0), off)
        late = age - self.usual_age
        self._waiting.append((now - late if abs(late) < 0.6 else now, value))

    def take(self) -> tuple[float, T] | None:
        """Return the newest sample that the IMU has caught up with, and its time."""
        newest = None
        while self._waiting and self._waiting[0][0] <= self._imu.time + _STEP:
            newest = self._waiting.popleft()
        return newest
