"""The clock by which PX4 is judged silent."""

from __future__ import annotations

_LONGEST_PAUSE = 5.0  # s; a simulator that is stopped for our nodes runs again after 3


class PatientClock:
    """Follows a simulator's time, so that a slow computer is no silence. `now` is the wall clock.

    It runs with the wall clock before the first sample, after a long pause, and on a real vehicle.
    """

    def __init__(self, may_pause: bool) -> None:
        self._may_pause = may_pause
        self._stamp: float | None = None
        self._time = self._arrival = 0.0

    def on_imu(self, stamp: float, now: float) -> None:
        if self._may_pause:
            step = 0.0 if self._stamp is None else stamp - self._stamp
            self._time, self._stamp, self._arrival = self.read(now) + step, stamp, now

    def read(self, now: float) -> float:
        if self._stamp is None:
            return now
        return self._time + max(now - self._arrival - _LONGEST_PAUSE, 0.0)
