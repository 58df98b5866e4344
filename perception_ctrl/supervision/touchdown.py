"""Touchdown from sensors alone: the accelerometer reads more than the rotors can be giving."""

from __future__ import annotations

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import GRAVITY

_FILTER_TIME = 0.08  # s
_LEARNING_TIME = 3.0  # s; slow beside a touchdown, so that the ground is not learnt as lift
_CUT_TIME = 0.5  # s over which thrust falls to zero
_CONTACT_SHARE = 0.8
_FREE_SHARE = 0.93
_FALLING = 0.7 * GRAVITY


class Touchdown:
    """Also ramps thrust down afterwards, and gives it back should the vehicle start to fall."""

    def __init__(self, config: Config) -> None:
        self._mass, self._settings = config.vehicle.mass, config.landing
        self._lift = self._thrust = GRAVITY
        self._effectiveness = 1.0
        self._carried_for = 0.0
        self.share = 1.0  # of the measured specific force that the rotors explain
        self.authority = 1.0  # the share of thrust to keep; 0 once landed
        self.in_contact = False

    def update(self, dt: float, thrust: float, lift: float, expected: bool) -> None:
        """`thrust` is delivered (N), `lift` measured along body z; `expected` arms the test."""
        step = min(dt / _FILTER_TIME, 1.0)
        self._lift += step * (lift - self._lift)
        self._thrust += step * (thrust / self._mass - self._thrust)
        self.share = self._effectiveness * self._thrust / max(self._lift, 1.0)
        suspicious = self.share < (_FREE_SHARE if self.in_contact else _CONTACT_SHARE)
        self.in_contact = expected and suspicious
        if not self.in_contact:
            surprise = self._lift - self._effectiveness * self._thrust
            self._effectiveness += dt / _LEARNING_TIME * surprise / GRAVITY
        carried = expected and self.share < self._settings.thrust_share
        self._carried_for = self._carried_for + dt if carried else max(self._carried_for - dt, 0.0)
        if self._lift < _FALLING and self.authority > 0.0:
            self._carried_for, self.authority = 0.0, 1.0
        elif self.authority < 1.0 or self._carried_for >= self._settings.confirm_time:
            self.authority = max(self.authority - dt / _CUT_TIME, 0.0)
