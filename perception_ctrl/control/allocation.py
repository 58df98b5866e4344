"""What four rotors in X can deliver."""

from __future__ import annotations

import math
from typing import Protocol

from perception_ctrl.messages import Wrench
from perception_ctrl.vectors import clamp


class _Frame(Protocol):
    """What the limits need of the `vehicle` parameters."""

    @property
    def min_thrust(self) -> float: ...
    @property
    def max_thrust(self) -> float: ...
    @property
    def arm_length(self) -> float: ...
    @property
    def yaw_moment(self) -> float: ...


class RotorLimits:
    """Fits a wrench to the rotors: roll and pitch come first, then thrust, then yaw.

    As in PX4, the front-right and rear-left rotors turn anticlockwise.
    """

    def __init__(self, vehicle: _Frame) -> None:
        self._low, self._high = vehicle.min_thrust / 4.0, vehicle.max_thrust / 4.0
        self._lever = 4.0 * vehicle.arm_length / math.sqrt(2.0)
        self._yaw_lever = 4.0 * vehicle.yaw_moment

    def fit(
        self, thrust: float, roll: float, pitch: float, yaw: float, on_ground: bool = False
    ) -> tuple[Wrench, bool]:
        """Return the nearest possible wrench, and whether more than yaw had to give.

        On the ground thrust is never raised to make room for torque: that tips the vehicle over.
        """
        low, high = self._low, self._high
        # How far each diagonal's two rotors lie from their mean.
        anticlockwise, clockwise = abs(roll + pitch) / self._lever, abs(roll - pitch) / self._lever
        spread = max(anticlockwise, clockwise)
        room = 0.5 * (high - low)
        if on_ground:
            room = clamp(0.5 * (0.25 * thrust - low), 0.0, room)
        too_much = spread > room
        if too_much:
            share = room / spread
            roll, pitch, spread = share * roll, share * pitch, share * spread
            anticlockwise, clockwise = share * anticlockwise, share * clockwise
        mean = clamp(0.25 * thrust, low + spread, high - spread)
        above, below = high - mean, mean - low
        most = min(above - clockwise, below - anticlockwise) * self._yaw_lever
        least = -min(above - anticlockwise, below - clockwise) * self._yaw_lever
        wrench = Wrench(4.0 * mean, (roll, pitch, clamp(yaw, least, most)))
        return wrench, too_much or mean != 0.25 * thrust
