"""Whether the IMU messages that reach us cover all of the time."""

from __future__ import annotations

_LEAST = 0.75  # of the time; PX4's default gives 0.5
_SHARE = 0.01  # of each message in the mean
_LONGEST_STEP = 0.05  # s; a longer one is an outage, which is judged elsewhere


class Coverage:
    """Each is a mean over `gyro_integral_dt`. Gaps between them turn vibration into drift."""

    def __init__(self) -> None:
        self._stamp = self._covered = self._passed = 0.0

    def on_imu(self, stamp: float, integral_time: float) -> None:
        step, self._stamp = stamp - self._stamp, stamp
        if integral_time > 0.0 and step < _LONGEST_STEP:
            self._covered += _SHARE * (integral_time - self._covered)
            self._passed += _SHARE * (step - self._passed)

    @property
    def problem(self) -> str:
        if self._covered >= _LEAST * self._passed:
            return ""
        return (
            "over a quarter of the IMU's samples are dropped on the way, which turns vibration "
            "into drift; set PX4's IMU_INTEG_RATE to 100 and reboot it, or use a faster link"
        )
