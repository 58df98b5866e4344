"""Every wish of a user is an order. It is accepted or refused, and ends done or interrupted."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.vectors import ZERO, Vec


class Kind(enum.Enum):
    TAKE_OFF = "take_off"
    GO_TO = "go_to"
    FLY = "fly"
    FOLLOW = "follow"  # a planner's trajectory
    STEP = "step"
    AUTOTUNE = "autotune"
    HOLD = "hold"
    RETURN_HOME = "return_home"
    LAND = "land"


class Status(enum.Enum):
    PENDING = "pending"  # for readiness, or for its mission to be planned
    ACCEPTED = "accepted"
    REFUSED = "refused"
    DONE = "done"
    INTERRUPTED = "interrupted"

    @property
    def final(self) -> bool:
        return self not in (Status.PENDING, Status.ACCEPTED)


@dataclass(eq=False)
class Order:
    kind: Kind
    id: str = ""  # without one it gets no answers
    # Someone waits for it. So it may wait for readiness, and never takes a vehicle from its pilot.
    attended: bool = False
    height: float | None = None
    position: Vec = ZERO
    yaw: float | None = None
    speed: float | None = None
    streamed: bool = False  # from a topic: it may be repeated, and a height of 0 keeps the height
    axis: str = ""
    size: float | None = None
    mission: Mission | None = None  # None is the one of mission.name
    stamp: float = 0.0
    points: Sequence[PlannerPoint] = ()
    status: Status = Status.PENDING
    cause: str = ""
    started: bool = False


class OrderBook:
    def __init__(self) -> None:
        self.line: list[Order] = []  # the first is under way, or the next to be
        self.aside: Order | None = None  # its mission is being planned; the line goes on meanwhile
        self.changed: list[Order] = []  # the owner answers and clears these

    def mark(self, order: Order, status: Status, cause: str = "") -> None:
        if order.status.final or (order.status, order.cause) == (status, cause):
            return
        order.status, order.cause = status, cause
        if order.id:
            self.changed.append(order)
        if status.final and order in self.line:
            self.line.remove(order)
        if status.final and order is self.aside:
            self.aside = None

    def replace(self, line: list[Order], aside: Order | None = None) -> None:
        self.line, self.aside = line, aside

    def set_aside(self, order: Order) -> None:
        if self.aside:
            self.mark(self.aside, Status.INTERRUPTED, later(order))
        self.aside = order
        self.mark(order, Status.PENDING, "planning the mission")

    def interrupt(self, cause: str, but: Iterable[Order] = ()) -> None:
        kept = list(but)
        for order in [*self.line, self.aside]:
            if order and order not in kept:
                self.mark(order, Status.INTERRUPTED, cause)


def later(order: Order) -> str:
    return f"a later order was given: {order.kind.value}"
