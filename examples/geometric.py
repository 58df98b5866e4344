"""Lee, Leok and McClamroch's geometric controller on SE(3), as an example of a law of your own.

PYTHONPATH=examples perception-ctrl simulate --set law.attitude=geometric:Attitude
"""

import numpy as np

from perception_ctrl.loops.laws import (
    AttitudeController,
    AttitudeInput,
    Parameter,
    PositionController,
    PositionInput,
)
from perception_ctrl.vectors import GRAVITY, Vec, vec


class Attitude(AttitudeController):
    frequency = Parameter(9.0, (1, 60), "rad/s", "Of the attitude's error, at full pace.")
    damping = Parameter(0.8, (0.1, 3))

    def torque(self, dt: float, now: AttitudeInput) -> Vec:
        inertia, w = np.array(self.config.vehicle.inertia), self.frequency * self.pace
        error = np.array(now.desired).T @ np.array(now.directions)  # R_dᵀ R
        skew = (error - error.T) / 2.0
        e_r = np.array([skew[2, 1], skew[0, 2], skew[1, 0]])
        e_w = now.rate - error.T @ now.desired_rate
        wanted = error.T @ now.desired_acceleration - w * w * e_r - 2.0 * self.damping * w * e_w
        return vec(inertia * wanted + np.cross(now.rate, inertia * now.rate))


class Position(PositionController):
    position_frequency = Parameter(1.6, (0.1, 15), "rad/s", "Of the position's error.")
    position_damping = Parameter(0.9, (0.1, 3))

    def thrust(self, dt: float, now: PositionInput) -> tuple[Vec, Vec]:
        mass, w = self.config.vehicle.mass, self.position_frequency * self.pace
        e_x = np.subtract(now.seen.position, now.reference.position)
        e_v = np.subtract(now.seen.velocity, now.reference.velocity)
        wanted = now.acceleration - w * w * e_x - 2.0 * self.position_damping * w * e_v
        wanted[2] += GRAVITY
        return vec(mass * wanted), vec(mass * (now.jerk - w * w * e_v))
