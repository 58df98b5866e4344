"""A mission that is ready to fly."""

from __future__ import annotations

from dataclasses import dataclass

from perception_ctrl.planning.geofence import Geofence
from perception_ctrl.planning.reference import Trajectory
from perception_ctrl.vectors import Vec


@dataclass(frozen=True)
class Mission:
    """A checked trajectory in `map` that starts and ends at rest. The supervisor flies to it."""

    name: str
    trajectory: Trajectory
    scored: tuple[float, float]  # the span of trajectory time whose tracking error counts
    keeps_heading: bool = False  # its yaw is relative to the heading at the start
    waypoints: tuple[Vec, ...] = ()
    notes: tuple[str, ...] = ()  # for the user: what was slowed or left out, and why
    geofence: Geofence | None = None
