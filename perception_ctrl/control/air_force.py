"""The air's force on a multicopter, for each unit of mass. The paper leaves it to future work."""

from __future__ import annotations

import math

from perception_ctrl.messages import AirCoefficients
from perception_ctrl.vectors import GRAVITY, Vec

_LEAST_SPIN = 0.3  # of the rotors' speed at hover


def rotor_spin(specific_thrust: float) -> float:
    """Return the rotors' speed over that at hover. Their drag grows with it."""
    return math.sqrt(max(specific_thrust / GRAVITY, _LEAST_SPIN**2))


def air_force(air: AirCoefficients, airspeed: Vec, spin: float) -> Vec:
    """Return m/s² in the body, for the body's velocity through the air in its own axes."""
    rotor_drag, axial_drag, (q_x, q_y, q_z), lift = air
    x, y, z = airspeed
    across = x * x + y * y
    speed = math.sqrt(across + z * z)
    return (
        -(rotor_drag * spin + q_x * speed) * x,
        -(rotor_drag * spin + q_y * speed) * y,
        -(axial_drag * spin + q_z * speed) * z + lift * across,
    )
