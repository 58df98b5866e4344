"""Stands where PX4's rate controller does, tuned for the true vehicle as its owner would have."""

from __future__ import annotations

from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import ZERO, Vec, add, add_scaled, limit_norm, sub, times

# PX4's default gains on an x500, as rad/s² for each rad/s and for each rad.
_TILTING, _TURNING = 20.0, 3.0
_INTEGRAL = (1.3, 1.3, 0.5)  # 1/s
_MOST_INTEGRAL = 2.0  # rad/s


class RateController:
    def __init__(self, config: Config, body: Quadrotor) -> None:
        self._body, self._limits = body, RotorLimits(config.vehicle)
        tilting = min(0.6 / (config.vehicle.motor_lag * config.plant.lag_factor), _TILTING)
        self._gains = (tilting, tilting, _TURNING)
        self._integral = ZERO

    def wrench(self, dt: float, thrust: float, rate: Vec) -> Wrench:
        body = self._body
        if thrust <= 0.0:
            return Wrench(0.0, ZERO)
        error = sub(rate, body.rate)
        gathered = add_scaled(self._integral, dt, times(_INTEGRAL, error))
        self._integral = ZERO if body.on_ground else limit_norm(gathered, _MOST_INTEGRAL)
        torque = times(body.inertia, times(self._gains, add(error, self._integral)))
        return self._limits.fit(thrust, *torque, on_ground=body.on_ground)[0]
