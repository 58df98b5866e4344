"""Whether the vehicle stands still, judged before the gyro bias is known."""

from __future__ import annotations

import math

from perception_ctrl.vectors import ZERO, Vec, limit_norm, norm, sub, toward

_SHAKE_RATE = 0.15  # rad/s
_SHAKE_FORCE = 1.5  # m/s²
_SPEED = 0.6  # m/s
_CREEP, _CREEP_TIME = 0.35, 3.0  # m/s across, over these s
_QUIET_TIME = 1.0  # s


class Stillness:
    """Compares each signal's recent mean with its longer one, so that bias does not count."""

    def __init__(self) -> None:
        self._gyro: tuple[Vec, Vec] | None = None
        self._force: tuple[Vec, Vec] | None = None
        self._velocity: Vec = ZERO
        self._creep: Vec = ZERO
        self._quiet = _QUIET_TIME

    @property
    def creeping(self) -> bool:
        """A deck can carry the vehicle too smoothly for the IMU to feel."""
        return math.hypot(self._creep[0], self._creep[1]) > _CREEP

    def update(self, dt: float, gyro: Vec, force: Vec, velocity: Vec) -> bool:
        fast, slow = min(dt / 0.1, 1.0), min(dt, 1.0)
        recent, longer = self._gyro or (gyro, gyro)
        self._gyro = (toward(recent, gyro, fast), toward(longer, gyro, slow))
        recent, longer = self._force or (force, force)
        self._force = (toward(recent, force, fast), toward(longer, force, slow))
        self._velocity = toward(self._velocity, velocity, slow)
        self._creep = toward(self._creep, limit_norm(velocity, 2.0 * _SPEED), slow / _CREEP_TIME)
        moving = (
            norm(sub(*self._gyro)) > _SHAKE_RATE
            or math.dist(*self._force) > _SHAKE_FORCE
            or norm(self._velocity) > _SPEED
        )
        self._quiet = 0.0 if moving else self._quiet + dt
        return self._quiet >= _QUIET_TIME
