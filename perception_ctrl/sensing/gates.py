"""Turns samples with unreliable stamps and values into a steady flow of time."""

from __future__ import annotations

import math

from perception_ctrl.vectors import Vec

MAX_GAP = 0.1  # s; a longer jump of the stamps is a step of the clock, not time that passed
_MAX_RATE = 70.0  # rad/s, and
_MAX_FORCE = 600.0  # m/s²: both are past the range of any flight IMU
_OLD_SAMPLES_MAKING_A_STEP = 3
_MAX_AGE = 0.6  # s; a sensor's stamp further from the IMU's than this is on another clock
_ARRIVAL_AGE = 0.035  # s; stamps that are usually younger than this show only the arrival


class ImuGate:
    """Time steps from IMU stamps. Drops repeats, bridges clock steps, and stands in for NaN."""

    def __init__(self) -> None:
        self.time = 0.0  # never steps
        self.stamp = math.nan  # of the newest sample taken
        self.period = 0.005  # the usual step
        self.stepped_at = -math.inf
        self.bad_at = -math.inf
        self._good: tuple[float, Vec, Vec] | None = None
        self._old_count = 0
        self._old_stamp = math.inf

    def admit(self, stamp: float, gyro: Vec, force: Vec) -> tuple[float, Vec, Vec] | None:
        """Return the time step, gyro and specific force to use, or None to skip this sample."""
        good = math.hypot(*gyro) < _MAX_RATE and math.hypot(*force) < _MAX_FORCE  # False for NaN
        if not good:
            self.bad_at = self.time
            if self._good is None or self.time - self._good[0] > 0.5 * MAX_GAP:
                return None  # a lasting fault must look like silence
            _, gyro, force = self._good
        dt = stamp - self.stamp
        if 0.0 < dt <= MAX_GAP:
            self.period += 0.02 * (dt - self.period)
        elif dt <= 0.0 and not self._went_back(stamp):
            return None
        else:
            if not math.isnan(self.stamp):
                self.stepped_at = self.time
            dt = self.period
        self._old_count, self._old_stamp = 0, math.inf
        self.stamp = stamp
        self.time += dt
        if good:
            self._good = (self.time, gyro, force)
        return dt, gyro, force

    def _went_back(self, stamp: float) -> bool:
        """Old stamps that keep rising are a clock that stepped back, not strays."""
        self._old_count = self._old_count + 1 if stamp > self._old_stamp else 1
        self._old_stamp = stamp
        return self._old_count >= _OLD_SAMPLES_MAKING_A_STEP


class SensorTiming:
    """Dates a slower sensor's samples in the IMU's time."""

    def __init__(self, imu: ImuGate, delay: float) -> None:
        self._imu = imu
        self._delay = delay
        self._stamp = -math.inf
        self._usual_age: float | None = None

    def measured_at(self, stamp: float) -> float | None:
        """Return when a sample was taken, or None for a repeated or overtaken one."""
        age = self._imu.stamp - stamp
        if stamp != 0.0 and 0.0 <= self._stamp - stamp < _MAX_AGE:
            return None
        self._stamp = stamp
        if not abs(age) < _MAX_AGE:
            age = self._usual_age or 0.0
        usual = age if self._usual_age is None else self._usual_age
        self._usual_age = usual + 0.05 * (age - usual)
        return self._imu.time - age - (self._delay if self._usual_age < _ARRIVAL_AGE else 0.0)
