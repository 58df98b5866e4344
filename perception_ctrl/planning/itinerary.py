"""The reference of the moment, and what follows it. Every change blends from the present motion."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.blend import Blend, blend, braking, descent
from perception_ctrl.planning.geofence import Geofence
from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.reference import Hover, Reference, Trajectory
from perception_ctrl.vectors import ZERO, Vec, norm

_CHECK_STEP, _MOST_CHECKS = 0.2, 200  # s between samples; the lines between them are checked too
_AT_REST = 0.05  # m/s and m/s²


class _Continued(NamedTuple):
    """A planner's trajectory from `skipped` seconds in, carried on past both its ends."""

    planned: Trajectory
    skipped: float

    @property
    def duration(self) -> float:
        return max(self.planned.duration - self.skipped, 0.0)

    def sample(self, t: float) -> Reference:
        t += self.skipped
        point = self.planned.sample(t)
        if t < 0.0:
            return point._replace(acceleration=ZERO, jerk=ZERO, snap=ZERO).advanced(t)
        if t <= self.planned.duration:
            return point
        if not _in_motion(point):
            return Reference(point.position, yaw=point.yaw)
        return point._replace(jerk=ZERO, snap=ZERO).advanced(t - self.planned.duration)


def _in_motion(point: Reference) -> bool:
    return max(norm(point.velocity), norm(point.acceleration), abs(point.yaw_rate)) > _AT_REST


class Itinerary:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.reference = Reference()
        self.anchors = 0
        self.scored = False
        self.progress = 0.0
        self.planner_stopped = False  # the owner reports and clears it
        self._trajectory: Trajectory = Hover(ZERO, 0.0)
        self._t = 0.0
        self._brake_at = math.inf
        self._mission: Mission | None = None
        self._approaching = False
        self.geofence: Geofence | None = None  # goals and planners' paths must keep to it

    @property
    def finished(self) -> bool:
        return self._t >= self._trajectory.duration and self._mission is None

    @property
    def at_rest(self) -> bool:
        return not _in_motion(self.reference)

    def anchor(self, position: Vec, velocity: Vec, yaw: float) -> None:
        """Move the reference to the vehicle. Follow it with `hold` or `descend` if it moves."""
        self.reference = Reference(position, velocity, yaw=yaw)
        self.anchors += 1
        self._start(Hover(position, yaw))

    def go_to(self, position: Vec, yaw: float) -> None:
        self._start(blend(self.reference, Hover(position, yaw), self._config))

    def stopping_place(self) -> Vec:
        stop = braking(self.reference, self._config)
        return stop.sample(stop.duration).position

    def require_way_to(self, position: Vec, what: str) -> None:
        """Raise InputError if `go_to` would break the geofence."""
        if self.geofence:
            self._require_inside(blend(self.reference, Hover(position, 0.0), self._config), what)

    def _require_inside(self, trajectory: Trajectory, what: str) -> None:
        if self.geofence:
            count = min(math.ceil(trajectory.duration / _CHECK_STEP), _MOST_CHECKS) + 1
            times = np.linspace(0.0, trajectory.duration, count).tolist()
            self.geofence.require(np.array([trajectory.sample(t).position for t in times]), what)

    def hold(self) -> None:
        self._start(braking(self.reference, self._config))

    def descend(self, slow_below: float, speed: float) -> None:
        self._start(descent(self.reference, slow_below, speed, self._config))

    def follow(self, planned: Trajectory, skipped: float) -> None:
        """Join a planner's trajectory, `skipped` seconds of which have already passed."""
        target = _Continued(planned, skipped)
        joined = blend(self.reference, target, self._config)
        self._require_inside(joined, "it")
        self._start(joined)
        if _in_motion(planned.sample(planned.duration)):
            self._brake_at = target.duration + self._config.safety.planner_timeout

    def fly(self, mission: Mission) -> None:
        """Go to the mission's first point, then fly it."""
        first = mission.trajectory.sample(0.0)
        self.go_to(first.position, self.reference.yaw if mission.keeps_heading else first.yaw)
        self._mission, self._approaching, self.progress = mission, True, 0.0

    def advance(self, dt: float) -> None:
        self._t += dt
        mission = self._mission
        if mission and self._approaching and self._t >= self._trajectory.duration:
            self._t -= self._trajectory.duration
            turn = self._trajectory.sample(math.inf).yaw - mission.trajectory.sample(0.0).yaw
            self._trajectory = Blend(mission.trajectory, Hover(ZERO, turn))
            self._approaching = False
        self.reference = self._trajectory.sample(self._t)
        if mission and not self._approaching:
            self.scored = mission.scored[0] <= self._t <= mission.scored[1]
            self.progress = min(self._t / max(mission.trajectory.duration, 1e-9), 1.0)
            if self.progress == 1.0:
                self._mission, self.scored = None, False
        if self._t > self._brake_at:
            self.planner_stopped = True
            self.hold()

    def _start(self, trajectory: Trajectory) -> None:
        self._trajectory, self._t, self._brake_at = trajectory, 0.0, math.inf
        self._mission, self.scored = None, False
