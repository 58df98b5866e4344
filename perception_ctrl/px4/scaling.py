"""A wrench as PX4's unitless thrust and torque setpoints."""

from __future__ import annotations

import math

import numpy as np

from perception_ctrl.control.frames import parse_frame
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.controller import Vehicle
from perception_ctrl.parameters.px4 import Px4
from perception_ctrl.px4.rotors import normalised_mixer
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, clamp, vec

_TO_PX4 = (1.0, -1.0, -1.0)  # FLU to FRD


class Scaling:
    """Finds each rotor's force, takes it back through the thrust curve, and undoes PX4's mixing.

    Scaling torque by the curve's slope alone would be simpler, but on an x500 0.1 N m of yaw would
    then add 2.6% of thrust.
    """

    def __init__(self, vehicle: Vehicle, px4: Px4) -> None:
        self._idle, self._span = vehicle.min_thrust, vehicle.max_thrust - vehicle.min_thrust
        self._curve = px4.thrust_curve
        self.hover = hover = self.signal(vehicle.mass * GRAVITY)  # the size of that setpoint
        self.slope = self._span * (1.0 - self._curve + 2.0 * self._curve * hover)  # N, at hover
        torques, shares = vehicle.layout
        mixer, count = normalised_mixer(parse_frame(vehicle.frame)), len(shares)
        derived = (np.array(torques) * _TO_PX4 * mixer[:, :3]).mean(axis=0) * self.slope
        # N m for a unit setpoint at hover.
        self.torque_scale = vec(
            a or b for a, b in zip(px4.torque_scale, derived.tolist(), strict=True)
        )
        unmixing = np.linalg.pinv(mixer).T * (*(derived / self.torque_scale), 1.0)
        self._rows = np.hstack([count * np.array(shares), unmixing]).tolist()
        self._roll_per_yaw = px4.yaw_to_roll / self.torque_scale[0]

    def thrust(self, signal: float) -> float:
        """Return the force of all rotors at a setpoint of this size."""
        return self._idle + self._span * signal * (1.0 - self._curve + self._curve * signal)

    def signal(self, thrust: float) -> float:
        """Return the u at which all rotors together give `thrust`."""
        share = (thrust - self._idle) / self._span
        if not 0.0 < share < 1.0:
            return 1.0 if share >= 1.0 else 0.0
        linear = 1.0 - self._curve
        return 2.0 * share / (linear + math.sqrt(linear * linear + 4.0 * self._curve * share))

    def setpoints(self, wrench: Wrench) -> tuple[float, Vec]:
        """Return z of the thrust setpoint, in [-1, 0], and the torque setpoint, in [-1, 1]."""
        thrust, (x, y, z) = wrench
        if thrust <= self._idle:
            return 0.0, ZERO
        roll = pitch = yaw = lift = 0.0
        for of_thrust, of_x, of_y, of_z, to_roll, to_pitch, to_yaw, to_lift in self._rows:
            u = self.signal(of_thrust * thrust + of_x * x + of_y * y + of_z * z)
            roll, pitch = roll + to_roll * u, pitch + to_pitch * u
            yaw, lift = yaw + to_yaw * u, lift + to_lift * u
        yaw = clamp(yaw, -1, 1)
        torque = (clamp(roll - self._roll_per_yaw * yaw, -1, 1), clamp(pitch, -1, 1), yaw)
        return -clamp(lift, 0.0, 1.0), torque
