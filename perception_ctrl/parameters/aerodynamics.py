"""Parameters of the model of the air's force, and the bounds on what is learnt of it."""

from __future__ import annotations

from dataclasses import dataclass

from perception_ctrl.messages import AirCoefficients
from perception_ctrl.parameters.declaration import declare
from perception_ctrl.vectors import ZERO, Vec

LEAST_AIR = AirCoefficients(0.02, 0.0, ZERO, -0.1, 0.0)  # with no drag, no wind could be felt
MOST_AIR = AirCoefficients(3.0, 3.0, (0.2, 0.2, 0.2), 0.1, 1.0)
MOST_WIND = 25.0  # m/s


@dataclass(frozen=True)
class AirModel:
    """The air's force, which is learnt from these values and vehicle.drag, and fed forward."""

    enabled: bool = declare(
        True, "", "Off, or with feedforward.drag off, nothing here is learnt or flown by."
    )
    learn: bool = declare(True, "", "Off, the coefficients stay as given; the wind is still found.")
    axial_drag: float = declare(
        0.5, "", "The rotors' drag along their axis, over vehicle.drag.", (0, 150)
    )
    quadratic_drag: Vec = declare(
        ZERO,
        "1/m",
        "Deceleration along body x, y and z, over the airspeed times its part on that axis.",
        (0, MOST_AIR.quadratic_drag[0]),
    )
    lift: float = declare(
        0.0,
        "1/m",
        "Acceleration that thrust gains, over the square of the airspeed across the rotors.",
        (LEAST_AIR.lift, MOST_AIR.lift),
    )
    thrust_exponent: float = declare(
        0.0,
        "",
        "The rotors' drag goes with thrust to this power; 0.5 is in step with their speed.",
        (0, MOST_AIR.thrust_exponent),
    )
