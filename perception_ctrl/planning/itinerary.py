"""The reference of the moment, and what follows it. Every change blends from the present motion."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from perception_ctrl.messages import Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.blend import Blend, blend, braking, descent
from perception_ctrl.planning.feasibility import check_fence, sample_pieces
from perception_ctrl.planning.following import Follower
from perception_ctrl.planning.geofence import Geofence
from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.reference import Hover, Piecewise, Trajectory
from perception_ctrl.planning.stream import Asked, in_motion
from perception_ctrl.vectors import ZERO, Vec

_CHECK_STEP, _MOST_CHECKS = 0.2, 200  # s between samples; the lines between them are checked too


def _require_inside(geofence: Geofence | None, trajectory: Trajectory, what: str) -> None:
    if geofence:
        count = min(math.ceil(trajectory.duration / _CHECK_STEP), _MOST_CHECKS) + 1
        times = np.linspace(0.0, trajectory.duration, count).tolist()
        geofence.require(np.array([trajectory.sample(t).position for t in times]), what)


class Itinerary:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.reference = Reference()
        self.anchors = 0
        self.scored = False
        self.progress = 0.0
        self._planner_stopped = False
        self._trajectory: Trajectory = Hover(ZERO, 0.0)
        self._t = 0.0
        self._follower: Follower | None = None  # while the trajectory is a planner's
        self._brake_at = math.inf
        self._leaps: Sequence[float] = ()
        self._mission: Mission | None = None
        self.flown: Mission | None = None  # the last that was started
        self._approaching = False
        self.geofence: Geofence | None = None  # goals and planners' paths must keep to it

    @property
    def finished(self) -> bool:
        over = self._t >= self._trajectory.duration and self._mission is None
        return over and max(self.departure) < 0.01

    @property
    def since_leap(self) -> float:
        """Seconds since a true step of the reference."""
        return min((self._t - at for at in self._leaps if at <= self._t), default=math.inf)

    @property
    def following(self) -> bool:
        return self._follower is not None

    @property
    def asked(self) -> Reference:
        """The planner's reference, or else the flown one."""
        return self._follower.asked if self._follower else self.reference

    @property
    def departure(self) -> tuple[float, float]:
        """How far the flown reference is from `asked`, in m and rad."""
        return self._follower.departure if self._follower else (0.0, 0.0)

    @property
    def at_rest(self) -> bool:
        return not in_motion(self.reference)

    def anchor(self, position: Vec, velocity: Vec, yaw: float) -> None:
        """Move the reference to the vehicle. Follow it with `hold` or `descend` if it moves."""
        self.reference = Reference(position, velocity, yaw=yaw)
        self.anchors += 1
        self._start(Hover(position, yaw))

    def go_to(self, position: Vec, yaw: float, speed: float | None = None) -> None:
        self._start(blend(self.reference, Hover(position, yaw), self.config, speed))

    def play(self, path: Piecewise) -> None:
        """Start a short path as it is, with no blend. Raise InputError if it leaves a fence."""
        places = sample_pieces(path).position
        check_fence(places, self.config, lambda _: "its path")
        if self.geofence:
            self.geofence.require(places[:, :3], "its path")
        self._start(path)
        self._leaps = path.times[:-1]

    def stopping_place(self) -> Vec:
        stop = braking(self.reference, self.config)
        return stop.sample(stop.duration).position

    def require_way_to(self, position: Vec, what: str) -> None:
        """Raise InputError if `go_to` would break the geofence."""
        if self.geofence:
            way = blend(self.reference, Hover(position, 0.0), self.config)
            _require_inside(self.geofence, way, what)

    def hold(self) -> None:
        self._start(braking(self.reference, self.config))

    def descend(self, slow_below: float, speed: float) -> None:
        self._start(descent(self.reference, slow_below, speed, self.config))

    def pursue(self, asked: Asked) -> None:
        """Follow a planner's newest word, with no break from its last."""
        if self.geofence:
            _require_inside(self.geofence, blend(self.reference, asked, self.config), "it")
        follower = self._follower or Follower(self.config, self.reference)
        self._start(asked)
        self._follower = follower
        if asked.ends_in_motion:
            self._brake_at = asked.due + self.config.safety.planner_timeout

    def stand_by_for(self, mission: Mission | None) -> None:
        self.geofence, self.flown = mission.geofence if mission else None, None

    def take_planner_stop(self) -> bool:
        """Return whether the planner has stopped in mid-trajectory since the last call."""
        stopped, self._planner_stopped = self._planner_stopped, False
        return stopped

    def fly(self, mission: Mission) -> None:
        """Go to its first point and fly it, or raise InputError. Its geofence stays after it."""
        first, fence = mission.trajectory.sample(0.0), mission.geofence or self.geofence
        way = blend(self.reference, Hover(first.position, 0.0), self.config)
        for each in (self.geofence, mission.geofence):
            _require_inside(each, way, "the way to the mission's start")
        self.geofence = fence
        self.go_to(first.position, self.reference.yaw if mission.keeps_heading else first.yaw)
        self._mission, self._approaching, self.progress = mission, True, 0.0
        self.flown = mission

    def advance(self, dt: float) -> None:
        self._t += dt
        mission = self._mission
        if mission and self._approaching and self._t >= self._trajectory.duration:
            self._t -= self._trajectory.duration
            turn = self._trajectory.sample(math.inf).yaw - mission.trajectory.sample(0.0).yaw
            self._trajectory = Blend(mission.trajectory, Hover(ZERO, turn))
            self._approaching, self._leaps = False, mission.leaps
        if self._follower and isinstance(self._trajectory, Asked):
            self.reference = self._follower.step(dt, *self._trajectory.read(self._t))
        else:
            self.reference = self._trajectory.sample(self._t)
        if mission and not self._approaching:
            self.scored = mission.scored[0] <= self._t <= mission.scored[1]
            self.progress = min(self._t / max(mission.trajectory.duration, 1e-9), 1.0)
            if self.progress == 1.0:
                self._mission, self.scored = None, False
        if self._t > self._brake_at:
            self._planner_stopped = True
            self.hold()

    def _start(self, trajectory: Trajectory) -> None:
        self._trajectory, self._t, self._brake_at = trajectory, 0.0, math.inf
        self._mission, self._follower, self.scored, self._leaps = None, None, False, ()
