"""The air's force on a multicopter, for each unit of mass. The paper leaves it to future work."""

from __future__ import annotations

import math

from perception_ctrl.messages import AirCoefficients
from perception_ctrl.vectors import GRAVITY, Vec

_LEAST_LOAD = 0.1  # of the weight


def rotor_load(thrust: float, exponent: float) -> float:
    """Return the rotors' drag at a thrust, in m/s², over that at hover."""
    load = thrust / GRAVITY
    return math.pow(load if load > _LEAST_LOAD else _LEAST_LOAD, exponent)


def air_force(air: AirCoefficients, airspeed: Vec, thrust: float) -> Vec:
    """Return m/s² in the body, for the body's velocity through the air in its own axes."""
    rotor_drag, axial_drag, (q_x, q_y, q_z), lift, exponent = air
    x, y, z = airspeed
    across, load = x * x + y * y, rotor_load(thrust, exponent)
    speed = math.sqrt(across + z * z)
    return (
        -(rotor_drag * load + q_x * speed) * x,
        -(rotor_drag * load + q_y * speed) * y,
        -(axial_drag * load + q_z * speed) * z + lift * across,
    )
