"""Goals and planners' trajectories: what the user steers by from outside."""

from __future__ import annotations

import math
from collections.abc import Sequence

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Event, Level, Perception, Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.planning.stream import Stream
from perception_ctrl.supervision.orders import Order
from perception_ctrl.supervision.readiness import heading_of
from perception_ctrl.vectors import Vec

_GOAL_STREAM = 0.6  # s. Slower goals are places to stop at, and must never be overshot.
_FAR, _FAR_TURNED = 0.3, math.radians(10.0)  # m and rad from what was asked
_REJOINED = 2.0  # s within both, after which a departure is news again
_SLOWEST = 0.01  # m/s


def _keeps_height(order: Order) -> bool:
    """As RViz's goal tool asks."""
    return order.streamed and order.position[2] == 0.0


class Steering:
    """Its requests raise InputError. The supervisor decides whether they may be made."""

    def __init__(self, config: Config, itinerary: Itinerary, events: list[Event]) -> None:
        self._config, self._itinerary, self._events = config, itinerary, events
        self._stream = Stream(config)
        self.goal: tuple[Vec, float | None] | None = None  # repeating it changes nothing
        self._goal_at = -math.inf
        self._close_for = math.inf

    def require_goal(self, order: Order) -> None:
        position, fence, most = order.position, self._config.fence, self._config.limits.speed
        if not all(map(math.isfinite, (*position, order.yaw or 0.0))):
            raise InputError("it is not finite")
        if order.speed is not None and not _SLOWEST <= order.speed <= most:
            raise InputError(f"its speed is outside {_SLOWEST:g} m/s to limits.speed, {most:g} m/s")
        if math.hypot(position[0], position[1]) > fence.radius:
            raise InputError(f"it is beyond fence.radius, {fence.radius:g} m")
        if fence.beyond_walls(position[0], position[1]) > 0.0:
            raise InputError(f"it is outside fence.box, {list(fence.box)}")
        if not _keeps_height(order) and not fence.floor <= position[2] <= fence.ceiling:
            raise InputError(
                f"its height is outside fence.floor to fence.ceiling, "
                f"{fence.floor:g} to {fence.ceiling:g} m"
            )
        self._itinerary.require_way_to(position, "the way there")

    def go(self, order: Order, now: float) -> None:
        itinerary, (x, y, z), yaw = self._itinerary, order.position, order.yaw
        asked = itinerary.asked
        goal = (x, y, asked.position[2] if _keeps_height(order) else z)
        itinerary.require_way_to(goal, "the way to the goal")
        flows = order.streamed and self.goal is not None and now - self._goal_at < _GOAL_STREAM
        if flows and goal[2] >= self._config.fence.floor:
            point = PlannerPoint(0.0, goal, yaw=yaw)
            itinerary.pursue(self._stream.hear(now, None, [point], asked.yaw, asked))
        else:
            itinerary.go_to(goal, asked.yaw if yaw is None else yaw, order.speed)
        self.goal, self._goal_at = (order.position, yaw), now

    def follow(self, stamp: float, points: Sequence[PlannerPoint], seen: Perception) -> None:
        itinerary = self._itinerary
        if points:
            age = seen.stamp - stamp if stamp else None
            vehicle = Reference(seen.position, yaw=heading_of(seen))
            stream, fault = self._stream, self._stream.fault
            itinerary.pursue(stream.hear(seen.time, age, points, itinerary.asked.yaw, vehicle))
            if stream.fault and not fault:
                self._warn(f"{stream.fault}; flying to its points alone")
        else:
            self._stream = Stream(self._config)
            itinerary.hold()
        self.goal = None

    def forget_goal(self) -> None:
        self.goal = None

    def report(self, dt: float) -> None:
        """Tracking error is measured from the flown reference, so it cannot show any of this."""
        itinerary = self._itinerary
        if itinerary.take_planner_stop():
            self._warn("the planner stopped in mid-trajectory; braking and holding")
        distance, angle = itinerary.departure
        if distance <= _FAR and angle <= _FAR_TURNED:
            self._close_for += dt
            if self._close_for - dt < _REJOINED <= self._close_for and itinerary.following:
                self._events.append(Event(Level.INFO, "the flown reference is the planner's again"))
            return
        if self._close_for >= _REJOINED:
            self._warn(
                f"the flown reference departs from the planner's by {distance:.1f} m and "
                f"{math.degrees(angle):.0f} degrees, and closes in at transit.speed: the planner's "
                "starts elsewhere, jumps, or has too few points a second for its speed"
            )
        self._close_for = 0.0

    def _warn(self, text: str) -> None:
        self._events.append(Event(Level.WARNING, text))
