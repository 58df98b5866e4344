"""The ground from sensors alone: the accelerometer reads more than the rotors can be giving."""

from __future__ import annotations

import enum
import math

from perception_ctrl.messages import Perception
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import GRAVITY

_FILTER_TIME = 0.08  # s
_STEADY_TIME = 0.5  # s
_LEARNING_TIME = 3.0  # s; slow beside a touchdown, so that the ground is not learnt as lift
_CUT_TIME = 0.5  # s over which thrust falls to zero
_CONTACT_SHARE = 0.8
_FREE_SHARE = 0.93
_BORNE, _BORNE_TIME = 0.12, 0.3  # of the weight, over these s: too little to cut thrust for
_FALLING = 0.45  # m/s gained downward since the cut began
_STALL_TIME = 0.6  # s
_SECOND_TRY = 1.5  # s


def knock(config: Config, seen: Perception) -> float:
    """Ground that is met under full thrust bears no weight, and shows only as a knock."""
    x, y, z = seen.specific_force
    beyond_rotors = max(z - config.vehicle.max_thrust / config.vehicle.mass, 0.0)
    return math.hypot(x, y, beyond_rotors)


class _Footing(enum.Enum):
    ALOFT = enum.auto()
    TOUCHING = enum.auto()
    CUTTING = enum.auto()  # the proof: thrust goes, and the vehicle does not fall
    DOWN = enum.auto()


class Touchdown:
    """Also ramps thrust down afterwards, and gives it back should the vehicle start to fall."""

    def __init__(self, config: Config) -> None:
        self._mass, self._settings = config.vehicle.mass, config.landing
        self._footing = _Footing.ALOFT
        self._lift = self._steady_lift = self._thrust = GRAVITY
        self._effectiveness = self._share_at_cut = 1.0
        self._carried_for = self._stalled_for = self._fallen = self._borne = 0.0
        self.share = 1.0  # of the measured specific force that the rotors explain
        self.authority = 1.0  # the share of thrust to keep; 0 once landed
        self.in_contact = False
        self.disproved = False  # a cut has shown that we were in the air

    def update(
        self,
        dt: float,
        thrust: float,
        lift: float,
        expected: bool,
        stalled: bool = False,
        landing: bool = False,
        air: float = 0.0,
    ) -> None:
        """`thrust` is delivered (N), `lift` measured along body z; `expected` arms the test.

        `stalled` says that the loops have given all that they can to go down, in vain. A light
        vehicle, or one with slow gains, then still has most of its thrust. `air` is the part of
        `lift` that the wind gives: in a fast turn that can be a third, and pass for the ground.
        """
        step = min(dt / _FILTER_TIME, 1.0)
        self._lift += step * (lift - air - self._lift)
        self._thrust += step * (thrust / self._mass - self._thrust)
        self.share = self._effectiveness * self._thrust / max(self._lift, 1.0)
        if self._footing == _Footing.CUTTING:
            self._cut(dt, lift)
        elif self._footing != _Footing.DOWN:
            self._feel(dt, lift, expected, stalled, landing)
        self.in_contact = self._footing != _Footing.ALOFT

    def _feel(self, dt: float, lift: float, expected: bool, stalled: bool, landing: bool) -> None:
        self._steady_lift += min(dt / _STEADY_TIME, 1.0) * (lift - self._steady_lift)
        surprise = self._lift - self._effectiveness * self._thrust
        light = self.share < (_FREE_SHARE if self.in_contact else _CONTACT_SHARE)
        # The estimate of the climb rate swings at a contact, and must not undo a clear one.
        expected = expected or (self.in_contact and self.share < _CONTACT_SHARE)
        self._borne += min(dt / _BORNE_TIME, 1.0) * (surprise / GRAVITY - self._borne)
        suspected = landing and self._borne > (0.5 if self.in_contact else 1.0) * _BORNE
        touching = stalled or suspected or (expected and light)
        self._footing = _Footing.TOUCHING if touching else _Footing.ALOFT
        if self._footing == _Footing.ALOFT:
            self._effectiveness += dt / (_LEARNING_TIME * (1 + 2 * landing)) * surprise / GRAVITY
        carried = expected and self.share < self._settings.thrust_share
        self._carried_for = _count(self._carried_for, dt, carried)
        self._stalled_for = _count(self._stalled_for, dt, stalled)
        confirm_time = self._settings.confirm_time
        if self._carried_for >= confirm_time or self._stalled_for >= confirm_time + _STALL_TIME:
            self._footing, self._fallen = _Footing.CUTTING, 0.0
            self._share_at_cut = self.share

    def _cut(self, dt: float, lift: float) -> None:
        standing = min(self._steady_lift, GRAVITY)
        self._fallen = max(self._fallen + dt * (standing - lift), 0.0)
        self.authority = max(self.authority - dt / _CUT_TIME, 0.0)
        if self._fallen > _FALLING:
            self._footing, self.authority = _Footing.ALOFT, 1.0
            self._carried_for, self._stalled_for = 0.0, -_SECOND_TRY
            self._effectiveness /= max(self._share_at_cut, 0.3)
            self.disproved = True
        elif self.authority == 0.0:
            self._footing = _Footing.DOWN


def _count(seconds: float, dt: float, holds: bool) -> float:
    """Time for which something has mostly held. From below zero it only rises."""
    return seconds + dt if holds or seconds < -dt else max(seconds - dt, 0.0)
