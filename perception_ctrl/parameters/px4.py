"""Parameters of the link to PX4."""

from __future__ import annotations

from dataclasses import dataclass

from perception_ctrl.parameters.declaration import declare


@dataclass(frozen=True)
class Px4:
    """The link to PX4, and what its unitless setpoints mean on this vehicle."""

    thrust_curve: float = declare(
        0.739,
        "",
        "q in thrust = min + (max - min) ((1 - q) u + q u^2), for PX4's setpoint u: 0 is linear, "
        "1 a square. Fit it on a thrust stand, or run `perception-ctrl identify`.",
        (0, 1),
    )
    torque_scale: tuple[float, float, float] = declare(
        (3.41, 5.5, 0.683),
        "N m",
        "Torque for a unit roll, pitch and yaw setpoint at hover thrust; zero derives it from the "
        "geometry. To measure it, run `perception-ctrl identify` on a log.",
        (0, 5000),
    )
