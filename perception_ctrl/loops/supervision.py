"""`supervisor`: takes orders, watches the flight, and says what to fly."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

from perception_ctrl.errors import InputError
from perception_ctrl.messages import (
    Actuation,
    Autopilot,
    Event,
    Guidance,
    Level,
    LinkState,
    Mode,
    Perception,
    Phase,
    Request,
    Residuals,
    RotorStatus,
)
from perception_ctrl.parameters.changing import same_but_gains
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.supervision.adapting import Adaptation
from perception_ctrl.supervision.dispatch import Dispatch, Standing
from perception_ctrl.supervision.failsafes import Trip
from perception_ctrl.supervision.orders import Kind, Order, OrderBook, Status
from perception_ctrl.supervision.phases import IN_CONTROL, TO_THE_PILOT, FlightPhases
from perception_ctrl.supervision.readiness import awaited_from_sensors
from perception_ctrl.supervision.standing_mission import StandingMission
from perception_ctrl.supervision.states import Action, Cue, State
from perception_ctrl.vectors import ZERO, vec

_LASTING = 1.0  # s
_UNAIDED_RECOVERY = 0.5  # s of level descent after which a flight is not resumed
_SWITCHING = 0.5  # s for which the pilot's mode may be gone before the bridge says that it is ours


class Supervisor:
    """Each method that gives an order returns it, or raises InputError with why it is refused."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._period = 1.0 / config.timing.outer_rate
        self.may_pause = config.timing.may_pause
        self.events: list[Event] = []  # the owner reports and clears these
        self.orders = OrderBook()
        self.flight = FlightPhases(config, self.events, self.orders)
        self.adaptation = Adaptation(config, self.events)
        self._dispatch = Dispatch(config, self.flight, self.orders, self.adaptation, self.events)
        self._watch = self._dispatch.watch
        self._unpiloted = math.inf  # s since the pilot last flew in a mode to switch from
        self.awaited = ["samples on imu/data_raw"]
        self.seen: Perception | None = None
        self.mission: Mission | None = None  # the standing one, as it is planned
        self._actuation: Actuation | None = None
        self._autopilot: Autopilot | None = None
        self._descended_for = 0.0
        self._heard_at, self._tell_at = -math.inf, math.inf
        self.adaptation.hear_link(0.0)
        self._adopt_mission()

    @property
    def grounded(self) -> bool:
        """Whether the rotors, under anyone's control, are known not to carry the vehicle."""
        if self.flight.phase in IN_CONTROL or (self._autopilot and self._autopilot.airborne):
            return False
        return self.flight.phase != Phase.HANDED_OVER or self._autopilot is not None

    @property
    def rotor(self) -> RotorStatus:
        return self._watch.rotor.status

    def give(self, order: Order) -> Order:
        try:
            self._dispatch.give(order, self._standing())
        except InputError as error:
            self.orders.mark(order, Status.REFUSED, str(error))
            raise
        return order

    def cancel(self, order: Order, cause: str, abandoned: bool = False) -> None:
        self._dispatch.cancel(order, cause, abandoned)

    def take_off(self, height: float | None = None) -> Order:
        return self.give(Order(Kind.TAKE_OFF, height=height))

    def land(self) -> Order:
        return self.give(Order(Kind.LAND))

    def return_home(self) -> Order:
        """Climb to a safe height, fly to the take-off point, and land there."""
        return self.give(Order(Kind.RETURN_HOME))

    def hold(self) -> Order:
        """Stop in the air. After a hand-over this is the explicit restart."""
        return self.give(Order(Kind.HOLD))

    def start_mission(self) -> Order:
        return self.give(Order(Kind.FLY))

    def autotune(self) -> Order:
        """Measure the vehicle in a hover, and move to the gains that it allows."""
        return self.give(Order(Kind.AUTOTUNE))

    def on_goal(self, position: Iterable[float], yaw: float | None) -> None:
        """A height of exactly zero, as RViz's goal tool sends, keeps the present one."""
        goal = vec(position)
        if (goal, yaw) != self._dispatch.steering.goal or self.flight.phase != Phase.FLYING:
            self.give(Order(Kind.GO_TO, position=goal, yaw=yaw, streamed=True))

    def on_trajectory(self, stamp: float, points: Sequence[PlannerPoint]) -> None:
        """Point times count from `stamp`; a zero stamp means now. No points means stop."""
        self.give(Order(Kind.FOLLOW, stamp=stamp, points=points))

    def check(self, config: Config) -> None:
        """Raise InputError if the standing mission could not be flown with these parameters."""
        if not same_but_gains(config, self.config):
            standing = StandingMission(config)
            if self.seen and not self.awaited:
                standing.fit(self.seen.origin)

    def retune(self, config: Config) -> None:
        """Hear of changed parameters. All but the gains are changed on the ground only."""
        self.adaptation.retune(config)
        if self.flight.phase not in IN_CONTROL and not same_but_gains(config, self.config):
            self._dispatch.configure(config)
            self.flight.configure(config)
            self.config = config
            self._adopt_mission()

    def on_battery(self, share: float) -> None:
        self._watch.battery.hear(share)

    def on_residuals(self, residuals: Residuals) -> None:
        self._watch.hear_residuals(residuals)

    def on_link(self, link: LinkState) -> None:
        if link.piloted:
            self._unpiloted = 0.0
        if not self.flight.powered and 0.0 < link.delay < math.inf:
            self.adaptation.hear_link(link.delay)

    def on_autopilot(self, state: Autopilot) -> None:
        if self._autopilot is None and state.armed and self._dispatch.due:
            self._dispatch.call_off_due_mission()
            self._say(Level.WARNING, "already armed, so the mission waits for start_mission")
        before, self._autopilot = self._autopilot or Autopilot(), state
        self._watch.hear_autopilot()
        flight = self.flight
        if not (state.lost and flight.request == Request.ENGAGE):
            return
        is_down = flight.touching_down or (before.armed and not before.airborne)
        if flight.phase == Phase.LANDING and is_down and not state.armed:
            flight.move(Cue.TOUCHDOWN, "landed")  # the autopilot or the pilot was quicker
        elif not (flight.powered or state.airborne):
            flight.abort(state.lost)
        elif state.by_pilot:
            flight.move(Cue.PILOT, TO_THE_PILOT)
        else:
            flight.move(
                Action.RELEASE, f"handed over: {self._watch.explained(state.lost)}", Level.ERROR
            )

    def on_actuation(self, actuation: Actuation, now: float) -> None:
        self._actuation, self._heard_at = actuation, now
        self._watch.hear_actuation(actuation)
        if self.seen:
            self.adaptation.update(actuation, self.seen, self.flight)
        if not self.flight.powered:
            return
        warning = self._watch.rotor.hear(actuation.rotor)
        # At the ground, legs that right the vehicle can pass for a rotor.
        if warning and self.flight.phase == Phase.FLYING:
            self._say(Level.WARNING, warning)
        alone, landing = actuation.mode == Mode.DESCEND, self.flight.phase == Phase.LANDING
        self._descended_for = (self._descended_for + self._period) * alone
        if alone and landing and actuation.delivered_thrust < 1e-3:
            self.flight.move(Cue.TOUCHDOWN, "landed")
        elif actuation.mode == Mode.IDLE:  # in which attitude_loop minds no silence itself
            self._judge({"unspooled_age": actuation.setpoint_age})
        elif alone or actuation.mode == Mode.RELEASED:
            overdue = (self._descended_for - _UNAIDED_RECOVERY) * (not landing)
            self._judge({"released": not alone, "descending": overdue})

    def watch(self, now: float) -> Guidance | None:
        """Call often with the receiver's clock: only it can show that the IMU has gone silent."""
        silence = now - self._heard_at - self._period
        if self.seen is None or self.may_pause or silence <= self.config.imu_timeout:
            return None
        self._await(["samples on imu/data_raw"], now)
        if self.flight.phase not in IN_CONTROL:
            self._dispatch.advance(self._standing())
            return None
        self._judge({"imu_age" if self.config.timing.autopilot else "unaided_imu_age": silence})
        return self.flight.guidance(self.seen.stamp, self.seen.time)

    def on_perception(self, seen: Perception, now: float) -> Guidance:
        dt = min(max(seen.time - self.seen.time, 0.0), 1.0) if self.seen else 0.0
        self.seen, self._heard_at = seen, now
        self._unpiloted += dt
        self._watch.hear_perception()
        flight = self.flight
        flight.update(dt, seen, self._actuation, self._autopilot or Autopilot())
        if flight.powered:
            self._guard(dt, seen)
        elif flight.phase not in IN_CONTROL:
            self._prepare(seen, now)
            self._offer_switch(dt, seen)
        self._dispatch.advance(self._standing())
        trim, probe = self.adaptation.trim, self.adaptation.probe
        return flight.guidance(seen.stamp, seen.time)._replace(trim=trim, probe=probe)

    def _standing(self) -> Standing:
        autopilot = self._autopilot
        return Standing(self.seen, self.awaited, autopilot.airborne if autopilot else None)

    def _adopt_mission(self) -> None:
        if (mission := self._dispatch.standing.mission) is not self.mission:
            self.mission = mission
            self.flight.itinerary.stand_by_for(mission)
            notes = mission.notes if mission else ()
            self.events.extend(Event(Level.WARNING, note) for note in notes)

    def _offer_switch(self, dt: float, seen: Perception) -> None:
        flight, autopilot, actuation = self.flight, self._autopilot, self._actuation
        disarming = flight.request in (Request.DISARM, Request.CUT) and bool(
            autopilot and autopilot.engaged
        )
        offered = self._unpiloted < _SWITCHING and not (self.awaited or disarming)
        if flight.phase in IN_CONTROL or not (offered and autopilot and actuation):
            flight.stand_down()
        elif flight.stand_by(dt, seen, actuation.mode, autopilot):
            self.orders.interrupt("the pilot switched to offboard")
            self._dispatch.begin_flight()

    def _guard(self, dt: float, seen: Perception) -> None:
        monitor = self._dispatch.monitor
        self.events.extend(monitor.warnings(seen.time, seen.health))
        oscillating = self.adaptation.oscillates(monitor.has_held(seen.time))
        self._judge(self._watch.situation(dt, seen, self.flight, oscillating)._asdict())
        self._dispatch.steering.report(dt)

    def _judge(self, measures: Mapping[str, float]) -> None:
        seen = self.seen
        assert seen is not None
        measures = self._watch.rotor.judged(measures)
        words, low = functools.partial(self._watch.words, seen), self.flight.is_low(seen)
        for trip in self._dispatch.monitor.judge(seen.time, measures, words, low):
            self.adaptation.abort_autotune(trip.reason)
            self._act(trip, seen)
            self._dispatch.on_failsafe(seen.time)

    def _act(self, trip: Trip, seen: Perception) -> None:
        flight, itinerary = self.flight, self.flight.itinerary
        if flight.after(trip.action) is State.RETURNING:
            try:
                self._dispatch.plan_return()
            except InputError as error:
                trip = trip._replace(action=Action.LAND, reason=f"{trip.reason}, and {error}")
        if flight.after(trip.action) is State.RETURNING:
            self._watch.judge.asked_anew()
        else:
            place = itinerary.reference.position
            self._watch.judge.asked_to_stop(place, itinerary.stopping_place())
        flight.act(trip, seen, self._watch.push.way_back if trip.yields else ZERO)

    def _prepare(self, seen: Perception, now: float) -> None:
        awaited = awaited_from_sensors(self.config, seen, self._watch.residuals, not self.grounded)
        awaited += self._watch.awaited(self._actuation, self._autopilot)
        if not awaited:
            self._dispatch.standing.fit(seen.origin)
            self._adopt_mission()
        geofence = self.flight.itinerary.geofence
        if not awaited and geofence and geofence.worst(seen.position) > 0.0:
            awaited.append("the vehicle to be inside the plan's geofence")
        self._await(awaited, now)
        if self._dispatch.due and not awaited and self.grounded:
            self._dispatch.start_due_mission(self._standing())

    def _await(self, awaited: list[str], now: float) -> None:
        """While things start up the list changes quickly, so only one that lasts is logged."""
        flight = self.flight
        if awaited != self.awaited:
            self.awaited, self._tell_at = awaited, now + _LASTING
        if flight.state is State.WAITING and not awaited:
            flight.move(Cue.FIT, "ready")
        elif awaited and (flight.state is State.READY or now > self._tell_at):
            self._tell_at, text = math.inf, f"waiting for {'; '.join(awaited)}"
            if flight.after(Cue.UNFIT):
                flight.move(Cue.UNFIT, text)
            elif flight.phase not in IN_CONTROL:  # the pilot may want to give it back
                self._say(Level.INFO, text)
        elif not awaited and now > self._tell_at:
            self._tell_at = math.inf
            if flight.phase in (Phase.LANDED, Phase.HANDED_OVER):
                self._say(Level.INFO, "ready again")

    def _say(self, level: Level, text: str) -> None:
        self.events.append(Event(level, text))
