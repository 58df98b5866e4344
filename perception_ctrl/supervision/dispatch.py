"""Accepts or refuses each order, starts it in its turn, and sees when it is done."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Event, Level, Perception
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.supervision import TAKEOFF_HEIGHTS
from perception_ctrl.planning.steps import step_from
from perception_ctrl.supervision import states
from perception_ctrl.supervision.adapting import Adaptation
from perception_ctrl.supervision.failsafes import FailsafeMonitor
from perception_ctrl.supervision.orders import Kind, Order, OrderBook, Status, later
from perception_ctrl.supervision.phases import FlightPhases
from perception_ctrl.supervision.returning import plan_return
from perception_ctrl.supervision.standing_mission import StandingMission
from perception_ctrl.supervision.states import Cue, State
from perception_ctrl.supervision.steering import Steering
from perception_ctrl.supervision.watch import Watch

_HOLD_BEFORE_LANDING = 3.0  # s; a mission that started by itself has nobody to resume it
_ENDS_A_FLIGHT = (Kind.LAND, Kind.RETURN_HOME)


class Standing(NamedTuple):
    """How the vehicle stands when an order is judged."""

    seen: Perception | None
    awaited: list[str]
    airborne: bool | None  # by the autopilot; None if there is none


class Dispatch:
    """A refusal raises InputError, and leaves the flight and the earlier orders as they were."""

    def __init__(
        self,
        config: Config,
        flight: FlightPhases,
        book: OrderBook,
        adaptation: Adaptation,
        events: list[Event],
    ) -> None:
        self._flight, self._book, self._adaptation, self._events = flight, book, adaptation, events
        self.due = config.mission.autostart and config.mission.name != "none"
        self._by_itself = False  # the flight is of a mission that was due, with no order since
        self._land_at = math.inf
        self.watch = Watch(config)
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.standing, self._config = StandingMission(config), config
        self.monitor = FailsafeMonitor(config)
        self.steering = Steering(config, self._flight.itinerary, self._events)
        self.watch.configure(config)

    def give(self, order: Order, now: Standing) -> None:
        book, line = self._book, self._line_for(order, now)
        if line[0] is order and self._may_start(order, now):
            self._start(order, now)
        book.interrupt(later(order), but=line)
        book.replace(line)
        if line[-1] is order:
            self._by_itself, self._land_at = False, math.inf
        if order.kind is not Kind.AUTOTUNE:
            self._adaptation.abort_autotune("another order was given")
        if not any(each.streamed for each in line):
            self.steering.forget_goal()
        if order.kind not in (Kind.LAND, Kind.AUTOTUNE):
            self.watch.judge.asked_anew()
        self.advance(now)

    def _line_for(self, order: Order, now: Standing) -> list[Order]:
        """Return all orders that are to stand once this one is accepted."""
        flight, kind, line = self._flight, order.kind, self._book.line
        take_off = [each for each in line[:1] if each.kind is Kind.TAKE_OFF]
        if kind is Kind.GO_TO:
            self.steering.require_goal(order)
        elif kind is Kind.FLY and order.mission is None:
            self.standing.require_one()
        if flight.state in states.IDLE:
            return self._line_from_idle(order, now, take_off)
        if kind is Kind.TAKE_OFF:
            raise InputError(f"the phase is already '{flight.phase.text}'")
        if kind is Kind.RETURN_HOME and flight.takeoff:
            raise InputError("the vehicle is still taking off; ask it to land")
        if kind is Kind.LAND:
            return [order]
        if kind in (Kind.HOLD, Kind.RETURN_HOME):
            stays = kind is Kind.RETURN_HOME and flight.state is State.RETURNING
            if flight.state in (State.LANDING, State.RETURNING) and not stays:
                self._require_go_around()
            return [*take_off, order]
        waits = order.attended or kind in (Kind.GO_TO, Kind.FLY)
        if flight.state is State.LANDING or (flight.takeoff and not waits):
            raise self._wrong_phase()
        if flight.state is State.RETURNING:  # only hold and land end it: a planner may stream on
            raise InputError("the vehicle is returning home; call hold first")
        if flight.powered and (reason := self.monitor.forbids_flight()):
            raise InputError(reason)
        if kind is Kind.AUTOTUNE and not take_off and flight.itinerary.at_rest:
            return [order, *line]  # a hover goes on beneath it
        return [*take_off, *self._tuned_first(order)]

    def _line_from_idle(self, order: Order, now: Standing, take_off: list[Order]) -> list[Order]:
        kind, handed_over = order.kind, self._flight.state is State.HANDED_OVER
        if kind is Kind.TAKE_OFF:
            self._require_take_off(order, now)
            return [order, *(each for each in self._book.line if each.streamed)]
        if (take_off or self._book.aside) and kind in (Kind.LAND, Kind.HOLD) and not now.airborne:
            order.started = True  # it calls off a flight that has yet to begin
            return [order]
        # One with no id was for an earlier mission, and nobody would be left to call it off.
        if take_off and take_off[0].id and kind not in (Kind.RETURN_HOME, Kind.FOLLOW):
            return [*take_off, *self._tuned_first(order)]
        if kind is Kind.FLY or (kind is Kind.HOLD and now.airborne):
            first = Order(Kind.TAKE_OFF, attended=order.attended)
            self._require_take_off(first, now)
            order.started = kind is Kind.HOLD  # a take-over ends in one
            return [first, *self._tuned_first(order)]
        if order.streamed and kind is Kind.GO_TO and not handed_over:
            return [order]  # for after the next take-off
        raise self._wrong_phase()

    def _tuned_first(self, order: Order) -> list[Order]:
        asked = self._config.mission.autotune and order.kind is Kind.FLY
        return [Order(Kind.AUTOTUNE)] * (asked and not self._adaptation.measurement) + [order]

    def _wrong_phase(self) -> InputError:
        return InputError(f"the phase is '{self._flight.phase.text}'")

    def _require_take_off(self, order: Order, now: Standing) -> None:
        if self._flight.state is State.HANDED_OVER and now.airborne is None:
            raise InputError("control was given up with no autopilot to say where the vehicle is")
        if order.attended and now.airborne:
            raise InputError(
                "the vehicle is in the air, and not ours; the pilot's switch or the service hold "
                "gives it to us"
            )
        if now.awaited and not order.attended:
            raise InputError(f"not ready: waiting for {'; '.join(now.awaited)}")
        low, high = TAKEOFF_HEIGHTS
        if order.height is not None and not low <= order.height <= high:
            raise InputError(f"the height is outside {low:g} to {high:g} m")

    def _require_go_around(self) -> None:
        if self._flight.touching_down:
            raise InputError("the vehicle is touching down")
        if reason := self.monitor.forbids_flight():
            what = "return" if self._flight.state is State.RETURNING else "landing"
            raise InputError(f"the {what} must go on: {reason}")

    def _may_start(self, order: Order, now: Standing) -> bool:
        if order.started:
            return False
        if order.kind is Kind.TAKE_OFF:
            return not now.awaited
        if order.kind in (Kind.HOLD, *_ENDS_A_FLIGHT):
            return self._flight.state not in states.IDLE
        return self._flight.state is State.FLYING

    def _start(self, order: Order, now: Standing) -> None:
        flight, kind, seen = self._flight, order.kind, now.seen
        assert seen is not None
        if kind is Kind.TAKE_OFF:
            self._take_off(order, seen, bool(now.airborne))
        elif kind is Kind.GO_TO:
            self.steering.go(order, seen.time)
        elif kind is Kind.FOLLOW:
            self.steering.follow(order.stamp, order.points, seen)
        elif kind is Kind.FLY:
            self._fly(order)
        elif kind is Kind.STEP:
            self._step(order)
        elif kind is Kind.AUTOTUNE:
            self._autotune()
        elif kind is Kind.HOLD:
            flight.move(Cue.STOP, "holding, as asked")
        elif kind is Kind.RETURN_HOME and flight.state is not State.RETURNING:
            self.plan_return()
            flight.move(Cue.COME_HOME, "returning home: as asked")
        elif kind is Kind.LAND and flight.state is not State.LANDING:
            self._land(order)
        order.started = True

    def _take_off(self, order: Order, seen: Perception, airborne: bool) -> None:
        fence = self._config.fence
        if order.height and not fence.floor <= seen.position[2] + order.height <= fence.ceiling:
            raise InputError(
                f"the height is outside fence.floor to fence.ceiling, "
                f"{fence.floor:g} to {fence.ceiling:g} m"
            )
        self.begin_flight()
        self._flight.begin(airborne, order.height or self._config.takeoff.height)

    def begin_flight(self) -> None:
        self.monitor.reset()
        self.watch.begin_flight()
        self.due = False
        self.steering.forget_goal()
        self._by_itself, self._land_at = False, math.inf

    def _fly(self, order: Order) -> None:
        mission = order.mission = order.mission or self.standing.mission
        assert mission is not None
        self._flight.itinerary.fly(mission)
        if mission is not self.standing.mission:
            self._events.extend(Event(Level.WARNING, note) for note in mission.notes)
        self._events.append(Event(Level.INFO, f"flying the mission '{mission.name}'"))

    def _step(self, order: Order) -> None:
        itinerary = self._flight.itinerary
        if not itinerary.finished:
            raise InputError("the vehicle is under way; a step starts from a hold")
        itinerary.play(step_from(itinerary.reference, order.axis, order.size, self._config))
        self._events.append(Event(Level.INFO, f"stepping in {order.axis}"))

    def _autotune(self) -> None:
        if self._adaptation.tuning:
            raise InputError("it is already running; hold aborts it")
        if not self._flight.itinerary.at_rest:
            self.watch.judge.asked_anew()
            self._flight.move(Cue.STOP, "holding, for autotune")
        self._adaptation.start_autotune()

    def _land(self, order: Order) -> None:
        flight = self._flight
        text = "landing, as asked"
        if self._by_itself and order in self._book.line:
            text = "mission flown; landing" if flight.itinerary.progress == 1.0 else "landing"
        if flight.state is State.JOINING:
            flight.move(Cue.COME_DOWN, f"handed over: {text}", Level.ERROR)
        else:
            flight.move(Cue.COME_DOWN, text)

    def plan_return(self) -> None:
        flight, time_left = self._flight, self.watch.battery.time_left
        flight.return_by(plan_return(self._config, flight.itinerary, flight.home, time_left))

    def start_due_mission(self, now: Standing) -> None:
        self.give(Order(Kind.FLY), now)
        self._book.line.append(Order(Kind.LAND))
        self._by_itself = True

    def call_off_due_mission(self) -> None:
        self.due = False

    def on_failsafe(self, time: float) -> None:
        self.steering.forget_goal()
        held = self._by_itself and self._flight.state is State.FLYING
        self._land_at = time + _HOLD_BEFORE_LANDING if held else math.inf

    def advance(self, now: Standing) -> None:
        book, flight = self._book, self._flight
        if now.seen and now.seen.time > self._land_at and flight.state is State.FLYING:
            book.replace([Order(Kind.LAND)], book.aside)
            self._land_at = math.inf
        while book.line:
            order = book.line[0]
            if (
                order.kind is Kind.TAKE_OFF
                and order.attended
                and now.airborne
                and not order.started
            ):
                book.interrupt("the vehicle has left the ground under other control")
                return
            try:
                if self._may_start(order, now):
                    self._start(order, now)
            except InputError as error:  # it was given elsewhere, or before the vehicle was ready
                book.mark(order, Status.REFUSED, str(error))
                if flight.state is State.FLYING:
                    flight.move(Cue.STOP, f"holding: {error}", Level.WARNING)
                else:
                    for each in book.line.copy():
                        book.mark(each, Status.REFUSED, str(error))
                continue
            if not (order.started and now.seen and self._has_ended(order, now.seen)):
                break
            cause = self._adaptation.abort_reason if order.kind is Kind.AUTOTUNE else ""
            book.mark(order, Status.INTERRUPTED if cause else Status.DONE, cause)
        waiting = book.line and book.line[0].kind is Kind.TAKE_OFF and not book.line[0].started
        for order in book.line:
            if waiting:
                book.mark(order, Status.PENDING, f"waiting for {'; '.join(now.awaited)}")
            else:
                book.mark(order, Status.ACCEPTED)

    def _has_ended(self, order: Order, seen: Perception) -> bool:
        flight, itinerary = self._flight, self._flight.itinerary
        if order.kind in (*_ENDS_A_FLIGHT, Kind.HOLD) and flight.state in states.IDLE:
            return True
        if flight.state is not State.FLYING:
            return False
        if order.kind is Kind.AUTOTUNE:
            return not self._adaptation.tuning
        if order.kind is Kind.FLY:
            return itinerary.progress == 1.0
        off = math.dist(seen.position, itinerary.reference.position)
        there = order.kind is not Kind.GO_TO or off <= self._config.transit.reached
        return order.kind is Kind.TAKE_OFF or (itinerary.finished and there)

    def cancel(self, order: Order, cause: str, abandoned: bool) -> None:
        """The vehicle then holds. An `abandoned` landing or return goes on."""
        book, flight = self._book, self._flight
        if order is book.aside:
            book.mark(order, Status.INTERRUPTED, cause)
        if order not in book.line:
            return
        line = book.line.copy()
        for each in line:  # a take-off that was only for its sake goes with it
            if each is order or not each.id or line.index(each) > line.index(order):
                book.mark(each, Status.INTERRUPTED, cause)
        if book.line:
            return
        self._adaptation.abort_autotune(cause)
        if flight.state in states.UNLIFTED:
            flight.abort(cause)
        elif flight.takeoff:  # the climb must be finished, and later orders wait for that
            book.line.append(Order(Kind.TAKE_OFF, status=Status.ACCEPTED, started=True))
        elif flight.state is State.FLYING or not (abandoned or self._must_go_on()):
            self.watch.judge.asked_anew()
            level = Level.WARNING if abandoned else Level.INFO
            flight.move(Cue.STOP, f"holding: {cause}", level)

    def _must_go_on(self) -> bool:
        return self._flight.touching_down or bool(self.monitor.forbids_flight())
