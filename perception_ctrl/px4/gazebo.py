"""Gazebo's mirrored magnetometer.

Gazebo puts the north, east and down parts of the field on its east, north and up axes, and PX4 1.16
and later then swap the reading's axes left-handedly. Swapping them back gives a true measurement,
but of a mirrored field. Turning that into the real one would take the attitude, so the reference
changes with it: set `magnetometer.field` to `mirrored_field(...)` wherever `is_mirrored`.
"""

from __future__ import annotations

from perception_ctrl.vectors import Vec

# East, north and up, in tesla, from Gazebo's own coarse table at the site of PX4's default world.
# The World Magnetic Model's declination there is about 1° larger.
DEFAULT_WORLD_FIELD: Vec = (0.97e-6, 21.61e-6, -42.93e-6)


def is_mirrored(vehicle_status: type) -> bool:
    """Tell by px4_msgs' VehicleStatus: 1.15 has no message versions, and makes its own field."""
    return hasattr(vehicle_status, "MESSAGE_VERSION")


def unmirrored(reading: Vec) -> Vec:
    """Return PX4's reading as a right-handed FRD measurement of the mirrored field."""
    x, y, z = reading
    return (-y, x, -z)


def mirrored_field(enu_field: Vec = DEFAULT_WORLD_FIELD) -> Vec:
    """Return the field, in `map`, that `imu/mag` measures in Gazebo where the real one is given."""
    east, north, up = enu_field
    return (north, east, -up)
