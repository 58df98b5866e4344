"""A wrench as PX4's unitless thrust and torque setpoints."""

from __future__ import annotations

import math

from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.controller import Vehicle
from perception_ctrl.parameters.px4 import Px4
from perception_ctrl.px4.frames import flip
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, clamp

_MIX = math.sqrt(0.5)  # a motor's share of a roll or pitch setpoint on a symmetric X; of yaw, 1


class Scaling:
    """Finds each rotor's force, takes it back through the thrust curve, and undoes PX4's mixing.

    Scaling torque by the curve's slope alone would be simpler, but on an x500 0.1 N m of yaw would
    then add 2.6% of thrust.
    """

    def __init__(self, vehicle: Vehicle, px4: Px4) -> None:
        self._idle, self._span = vehicle.min_thrust, vehicle.max_thrust - vehicle.min_thrust
        self._curve = px4.thrust_curve
        self._lever, self._yaw_lever = vehicle.arm_length * math.sqrt(0.5), vehicle.yaw_moment
        self.hover = hover = self._signal(vehicle.mass * GRAVITY)  # the size of that setpoint
        slope = self._span * (1.0 - self._curve + 2.0 * self._curve * hover)
        levers = (self._lever, self._lever, self._yaw_lever)
        # N m for a unit setpoint at hover, and the setpoint for a unit of each motor's signal.
        scales = [
            given or mix * lever * slope
            for given, mix, lever in zip(px4.torque_scale, (_MIX, _MIX, 1.0), levers, strict=True)
        ]
        self._gains = [lever * slope / scale for lever, scale in zip(levers, scales, strict=True)]
        self._roll_per_yaw = px4.yaw_to_roll / scales[0]

    def thrust(self, signal: float) -> float:
        """Return the force of four rotors at a setpoint of this size."""
        return self._idle + self._span * signal * (1.0 - self._curve + self._curve * signal)

    def _signal(self, thrust: float) -> float:
        """Return the u at which four rotors give `thrust`."""
        share = (thrust - self._idle) / self._span
        if not 0.0 < share < 1.0:
            return 1.0 if share >= 1.0 else 0.0
        linear = 1.0 - self._curve
        return 2.0 * share / (linear + math.sqrt(linear * linear + 4.0 * self._curve * share))

    def setpoints(self, wrench: Wrench) -> tuple[float, Vec]:
        """Return z of the thrust setpoint, in [-1, 0], and the torque setpoint, in [-1, 1]."""
        thrust = wrench.thrust
        if thrust <= self._idle:
            return 0.0, ZERO
        x, y, z = flip(*wrench.torque)
        x, y, z = x / self._lever, y / self._lever, z / self._yaw_lever
        front_right = self._signal(thrust - x + y + z)
        back_left = self._signal(thrust + x - y + z)
        front_left = self._signal(thrust + x + y - z)
        back_right = self._signal(thrust - x - y - z)
        gains = self._gains
        roll = 0.25 * gains[0] * (back_left + front_left - front_right - back_right)
        pitch = 0.25 * gains[1] * (front_right + front_left - back_left - back_right)
        yaw = clamp(0.25 * gains[2] * (front_right + back_left - front_left - back_right), -1, 1)
        return (
            -0.25 * (front_right + back_left + front_left + back_right),
            (clamp(roll - self._roll_per_yaw * yaw, -1, 1), clamp(pitch, -1, 1), yaw),
        )
