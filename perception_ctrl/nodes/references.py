"""Goals and planners' trajectories, from ROS messages."""

from __future__ import annotations

import math
from typing import Any

from transforms3d.euler import quat2euler

from perception_ctrl import wire
from perception_ctrl.errors import InputError
from perception_ctrl.planning.planner_input import MAX_POINTS, PlannerPoint
from perception_ctrl.vectors import Vec


def _vector(message: Any) -> Vec:
    return (message.x, message.y, message.z)


def _seconds(time: Any) -> float:
    return float(time.sec + 1e-9 * time.nanosec)


def _yaw(q: Any) -> float | None:
    """None for the all-zero quaternion, which is how a sender leaves the heading open."""
    length = math.hypot(q.w, q.x, q.y, q.z)
    if not math.isfinite(length):
        raise InputError("its orientation is not finite")
    return float(quat2euler((q.w, q.x, q.y, q.z))[2]) if length > 1e-6 else None


def _check_frame(header: Any) -> None:
    if header.frame_id.rpartition("/")[2] not in ("", wire.MAP_FRAME):
        raise InputError(f"its frame is '{header.frame_id[:60]}', not '{wire.MAP_FRAME}'")


def goal_of(message: Any) -> tuple[Vec, float | None]:
    """Return a PoseStamped's position and yaw."""
    _check_frame(message.header)
    return _vector(message.pose.position), _yaw(message.pose.orientation)


def points_of(message: Any) -> tuple[float, list[PlannerPoint]]:
    """Return a MultiDOFJointTrajectory's stamp and the points of its first joint."""
    _check_frame(message.header)
    if len(message.points) > MAX_POINTS:
        raise InputError(f"it has more than {MAX_POINTS} points")
    points = []
    for point in message.points:
        if not point.transforms:
            raise InputError("a point has no transform")
        transform, velocities, accelerations = (
            point.transforms[0],
            point.velocities,
            point.accelerations,
        )
        points.append(
            PlannerPoint(
                _seconds(point.time_from_start),
                _vector(transform.translation),
                _vector(velocities[0].linear) if velocities else None,
                _vector(accelerations[0].linear) if accelerations else None,
                _yaw(transform.rotation),
                velocities[0].angular.z if velocities else None,
            )
        )
    return _seconds(message.header.stamp), points
