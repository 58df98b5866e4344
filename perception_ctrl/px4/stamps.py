"""One steady time base from PX4's IMU stamps."""

from __future__ import annotations

from collections.abc import Callable

_SYNCHRONISED = 1e9  # s; no time since boot is this large, and no date this small
_JITTER = 0.05  # s that a stamp may advance by beyond the wall clock
_SAMPLE_AGES = (-0.05, 1.0)  # s before the newest IMU sample


class TimeBase:
    """PX4's own clock never steps, but the offset that its time sync adds comes, goes and jumps."""

    def __init__(self, ros_time: Callable[[], float] | None) -> None:
        """The first sample is dated `ros_time()`; with None it keeps PX4's time."""
        self.newest: float | None = None  # the stamp of the newest IMU sample
        self.steps = 0  # how many were repaired
        self._ros_time = ros_time
        self._offset = self._px4 = self._arrival = 0.0
        self._period = 0.01

    def imu(self, microseconds: int, now: float) -> float | None:
        """Return the stamp of an IMU sample that arrives at `now`, or None for a repeat."""
        px4 = 1e-6 * microseconds
        step = px4 - self._px4
        if self.newest is None:
            self._offset = self._ros_time() - px4 if self._ros_time else 0.0
        elif step == 0.0:
            return None
        elif step < 0.0 or (px4 > _SYNCHRONISED and step > now - self._arrival + _JITTER):
            self._offset = self.newest + self._period - px4
            self.steps += 1
        elif step < _JITTER:
            self._period += 0.05 * (step - self._period)
        self._px4, self._arrival = px4, now
        self.newest = px4 + self._offset
        return self.newest

    def exactly(self, microseconds: int) -> float:
        """Return one of PX4's times as a stamp, however far from the IMU's."""
        return 1e-6 * microseconds + self._offset

    def sample(self, microseconds: int) -> float | None:
        """Return another sensor's stamp: its sample time if credible, else the newest IMU stamp."""
        px4 = 1e-6 * microseconds
        credible = microseconds and _SAMPLE_AGES[0] <= self._px4 - px4 <= _SAMPLE_AGES[1]
        return px4 + self._offset if credible and self.newest is not None else self.newest
