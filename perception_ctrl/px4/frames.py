"""PX4's frames (FRD, NED) and units, and ROS's (FLU, ENU)."""

from __future__ import annotations

from perception_ctrl.vectors import Vec

TESLA_PER_GAUSS = 1e-4


def flip(x: float, y: float, z: float) -> Vec:
    """Return an FRD vector in FLU, or an FLU vector in FRD."""
    return (x, -y, -z)


def enu(north: float, east: float, down: float) -> Vec:
    return (east, north, -down)
