"""The last resort: a node has gone silent, and there is no autopilot to take over."""

from __future__ import annotations

import math

from perception_ctrl.control.desired_attitude import desired_attitude
from perception_ctrl.messages import Mode, Setpoint
from perception_ctrl.parameters.config import Config
from perception_ctrl.supervision.touchdown import Touchdown
from perception_ctrl.vectors import E_Z, GRAVITY, ZERO, Mat, Vec, clamp, dot

_CLIMB_RATE_GAIN = 4.0  # 1/s


class LevelDescent:
    """Needs only the IMU. Sinks level at `landing.blind_speed`; cuts thrust on the ground."""

    def __init__(
        self, config: Config, directions: Mat, climb_rate: float, effectiveness: float
    ) -> None:
        self._config = config
        yaw = math.atan2(directions[1][0], directions[0][0])
        self._attitude = desired_attitude(E_Z, ZERO, yaw, 0.0)[0]
        self._touchdown = Touchdown(config)
        self._effectiveness = effectiveness
        self.climb_rate = climb_rate  # the owner overwrites it while a better one arrives

    def update(self, dt: float, up: Vec, force: Vec, delivered_thrust: float) -> Setpoint:
        speed, touchdown = self._config.landing.blind_speed, self._touchdown
        self.climb_rate += dt * (dot(up, force) - GRAVITY)
        touchdown.update(
            dt, self._effectiveness * delivered_thrust, force[2], self.climb_rate > -0.8 * speed
        )
        if touchdown.authority == 0.0:
            return Setpoint(0.0, Mode.IDLE)
        push = clamp(_CLIMB_RATE_GAIN * (-speed - self.climb_rate), -3.0, 4.0)
        return Setpoint(
            0.0,
            Mode.FLY if touchdown.authority == 1.0 else Mode.GROUND,
            self._config.vehicle.mass * (GRAVITY + push) / max(up[2], 0.7),
            attitude=self._attitude,
            authority=touchdown.authority,
            in_contact=touchdown.in_contact,
        )
