"""Moves through the table of states, and flies each."""

from __future__ import annotations

import math

from perception_ctrl.adaptation.disturbance import most_effectiveness
from perception_ctrl.messages import (
    NO_FORCE,
    Actuation,
    Autopilot,
    Event,
    Guidance,
    Health,
    Level,
    Mode,
    Perception,
    Phase,
    Request,
    RotorState,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.supervision import states
from perception_ctrl.supervision.failsafes import Trip
from perception_ctrl.supervision.orders import Kind, OrderBook, Status
from perception_ctrl.supervision.readiness import heading_of
from perception_ctrl.supervision.states import Action, Cue, State
from perception_ctrl.supervision.takeoff import Takeoff, standing_by
from perception_ctrl.supervision.touchdown import Touchdown
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, add, limit_norm, sub

IN_CONTROL = (Phase.TAKEOFF, Phase.FLYING, Phase.LANDING)
TO_THE_PILOT = "handed over to the pilot"
_MAX_ANCHOR_SPEED = 1.0  # m/s beyond the reference's; braking from more would go far
_LOW = 0.5  # m from the height of the take-off
_STILL = 0.25  # m/s
_PRESSED = 0.3  # m above the reference
_SLOW_ESTIMATE = 1.0  # rad/s; a landing does not wait for a slower one to meet its clamp
_STEADY_LIFT = 1.5  # m/s² from gravity
# How a failsafe is told, by the state that it leads to. records/cause.py reads these words.
_TOLD = {
    State.FLYING: ("holding", Level.WARNING),
    State.RETURNING: ("returning home", Level.WARNING),
    State.LANDING: ("landing", Level.ERROR),
    State.LANDED: ("take-off aborted", Level.ERROR),
    State.HANDED_OVER: ("handed over", Level.ERROR),
}


class FlightPhases:
    """Decides nothing about safety or orders: it is given cues."""

    def __init__(self, config: Config, events: list[Event], orders: OrderBook) -> None:
        self._events, self._orders = events, orders
        self._table = states.transitions(config.timing.autopilot)
        self.state, self.phase = State.WAITING, Phase.WAITING
        self.level = Level.INFO  # how grave the reason for this state was
        self.request = Request.IDLE
        self.itinerary = Itinerary(config)
        self.takeoff: Takeoff | None = None
        self.home: Vec = ZERO  # where the vehicle last left the ground
        self.route: list[Vec] = []  # the stops that a return has still to reach
        self._blind = self._crippled = False
        self._standby: Takeoff | None = None  # while the pilot flies, and may switch to us
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = self.itinerary.config = config
        self._touchdown = Touchdown(config)

    @property
    def powered(self) -> bool:
        """Whether the rotors are ours."""
        return self.state in states.POWERED

    @property
    def clear_of_ground(self) -> bool:
        return self.state not in states.UNLIFTED and self.state is not State.LIFTING

    @property
    def touching_down(self) -> bool:
        return self._touchdown.in_contact or self._touchdown.authority < 1.0

    @property
    def in_contact(self) -> bool:
        """In flight only the cut of thrust counts, since an upset can feel like the ground."""
        if self.phase == Phase.LANDING:
            return self.touching_down
        return self.phase == Phase.FLYING and self._touchdown.authority < 1.0

    def is_low(self, seen: Perception) -> bool:
        """Whether the ground seems too near for an autopilot to catch an upset vehicle."""
        return self.in_contact or abs(seen.position[2] - self.home[2]) < _LOW

    def after(self, cue: Cue | Action) -> State | None:
        return self._table.get((self.state, cue))

    def move(self, cue: Cue | Action, text: str = "", level: Level = Level.INFO) -> None:
        """The one place where the state changes."""
        before, after = self.state, self.after(cue)
        if after is None:
            return
        self.state, self.phase = after, states.PHASES[after]
        if text:
            self.level = level
            self._events.append(Event(level, text))
        if self.phase != Phase.TAKEOFF:
            self.takeoff = None
        if before in states.IDLE and after not in states.IDLE:
            self._touchdown, self._blind, self._standby = Touchdown(self._config), False, None
            self._crippled = False
            self.request = Request.ENGAGE if cue is Cue.SWITCH else Request.IDLE
        if after in (State.FLYING, State.RETURNING) and cue is not Cue.NEXT:
            self.itinerary.hold()
            self._blind = False
        elif after is State.LANDING:
            settings = self._config.landing
            speed = settings.blind_speed if self._blind else settings.speed
            self.itinerary.descend(self.home[2] + settings.slow_height, speed)
        elif after is State.LANDED:
            # After a spin PX4's own estimate may deny the landing, and would then fly again.
            forced = cue is Action.CUT or self._crippled
            self.request = Request.CUT if forced else Request.DISARM
        elif after is State.HANDED_OVER:
            self.request = Request.RELEASE
        self._end_orders(cue, before, text)

    def _end_orders(self, cue: Cue | Action, before: State, text: str) -> None:
        orders = self._orders
        landed = cue is Cue.TOUCHDOWN and before is State.LANDING
        if landed and orders.line and orders.line[0].kind in (Kind.LAND, Kind.RETURN_HOME):
            orders.mark(orders.line[0], Status.DONE)
        goes_on = self.state is before and before in (State.LANDING, State.RETURNING)
        if cue in (Cue.TOUCHDOWN, Cue.PILOT) or (isinstance(cue, Action) and not goes_on):
            orders.interrupt(text)

    def begin(self, airborne: bool, height: float) -> None:
        if airborne:
            self.move(Cue.TAKE_OVER, "taking over in the air")
        else:
            self.move(Cue.TAKE_OFF, "taking off")
        config = self._config
        self.takeoff = Takeoff(config, self.itinerary, height, config.safety.engage_timeout)

    def stand_by(self, dt: float, seen: Perception, mode: int, autopilot: Autopilot) -> bool:
        """Follow the pilot's flight with loops that are ready. Return whether it is now ours."""
        if self._standby is None or autopilot.lost:
            self._standby, self.request = standing_by(self._config, self.itinerary), Request.IDLE
        standby, offered = self._standby, self.request == Request.STANDBY
        if standby.update(
            State.JOINING, dt, seen, mode == Mode.IDLE, offered and autopilot.engaged
        ):
            self._events.append(Event(Level.INFO, "taking over in the air"))
            self.move(Cue.SWITCH, "the pilot switched to offboard; holding here")
            return True
        if not offered and mode == standby.mode == Mode.STANDBY:
            self.request = Request.STANDBY
            self._events.append(Event(Level.INFO, "ready for the pilot's switch to offboard"))
        return False

    def stand_down(self) -> None:
        if self._standby and self.request == Request.STANDBY:
            self._events.append(Event(Level.INFO, "no longer ready for the pilot's switch"))
            self.request = Request.IDLE
        self._standby = None

    def act(self, trip: Trip, seen: Perception, way_back: Vec = ZERO) -> None:
        """Carry out a row of the failsafe table. `way_back` leads away from what pushes."""
        action, after = trip.action, self.after(trip.action)
        if after is None:
            return
        if after in (State.FLYING, State.LANDING):
            reference = self.itinerary.reference
            far = math.dist(seen.position, reference.position) > self._config.safety.hold_error
            if trip.yields:
                self.itinerary.anchor(add(seen.position, way_back), ZERO, heading_of(seen))
            elif (
                far or trip.anchors or (action is Action.HOLD and self.state is not State.RETURNING)
            ):
                x, y, z = limit_norm(sub(seen.velocity, reference.velocity), _MAX_ANCHOR_SPEED)
                self._anchor(seen, add(reference.velocity, (x, y, max(z, 0.0))))  # join no fall
        self._blind = self._blind or action is Action.DESCEND
        if after is self.state is State.LANDING:
            self.move(action)
            if not trip.repeated:
                self._events.append(Event(Level.WARNING, f"still landing: {trip.reason}"))
        else:
            words, level = ("motors off", Level.ERROR) if action is Action.CUT else _TOLD[after]
            self.move(action, f"{words}: {trip.reason}", level)

    def abort(self, reason: str) -> None:
        """End a take-off that the vehicle or its autopilot does not follow."""
        given_back = self.after(Action.LAND) is State.HANDED_OVER
        text = "handed over: " * given_back + f"take-off aborted: {reason}"
        self.move(Action.LAND, text, Level.ERROR)

    def update(
        self, dt: float, seen: Perception, actuation: Actuation | None, autopilot: Autopilot
    ) -> None:
        if self.phase not in IN_CONTROL or actuation is None:
            return
        self.itinerary.advance(dt)
        if self.takeoff:
            self._take_off(self.takeoff, dt, seen, actuation, autopilot)
        if self.state is State.RETURNING and self.itinerary.finished:
            if self.route:
                self.itinerary.go_to(self.route.pop(0), self.itinerary.reference.yaw)
            else:
                self.move(Cue.NEXT, "home; landing")
        landing, touchdown = self.phase == Phase.LANDING, self._touchdown
        self._crippled = self._crippled or actuation.rotor.state == RotorState.LOST
        if self._crippled and actuation.mode == Mode.DESCEND:
            return  # attitude_loop finds the ground itself
        if actuation.mode == Mode.FLY or landing or touchdown.authority < 1.0:
            self._feel_for_ground(dt, seen, actuation)
        if touchdown.authority == 0.0 and landing:
            self.move(Cue.TOUCHDOWN, "landed")
        elif touchdown.authority == 0.0:
            self.move(Cue.TOUCHDOWN, "landed: the vehicle met the ground in flight", Level.ERROR)

    def _feel_for_ground(self, dt: float, seen: Perception, actuation: Actuation) -> None:
        config, touchdown, landing = self._config, self._touchdown, self.phase == Phase.LANDING
        climb, lift = seen.velocity[2], seen.specific_force[2]
        above = seen.position[2] - self.itinerary.reference.position[2]
        if landing:  # without fixes the carried climb rate need not read zero on the ground
            unsure = bool(seen.health & Health.NO_POSITION.value)
            expected = unsure or climb > -0.7 * config.landing.speed
        else:
            resting = abs(lift - GRAVITY) < _STEADY_LIFT or touchdown.in_contact
            expected = self.clear_of_ground and above > 0.0 and resting and abs(climb) < 4 * _STILL
        # The attitude loop takes the ground's push for lift, until its estimate meets its clamp.
        held = config.disturbance.force_bandwidth < _SLOW_ESTIMATE or seen.health & NO_FORCE
        too_slow = landing and bool(held)
        spent = too_slow or actuation.effectiveness > 0.98 * most_effectiveness(config)
        pressed = spent and above > _PRESSED and abs(climb) < _STILL
        stalled = expected and pressed and (landing or not touchdown.disproved)
        thrust, air = actuation.delivered_thrust, actuation.air_lift
        touchdown.update(dt, thrust, lift, expected, stalled, landing, air)

    def return_by(self, route: list[Vec]) -> None:
        self.route = route

    def guidance(self, stamp: float, time: float) -> Guidance:
        itinerary, authority, near_ground = self.itinerary, 1.0, False
        if self.takeoff and self._touchdown.authority == 1.0:
            mode, authority = self.takeoff.mode, self.takeoff.authority
            near_ground = not self.clear_of_ground
        elif self.phase in IN_CONTROL:
            authority = self._touchdown.authority
            near_ground = self.in_contact or authority < 1.0
            mode = Mode.FLY if authority == 1.0 else Mode.GROUND
        elif self._standby:
            mode = self._standby.mode
        else:
            mode = Mode.RELEASED if self.phase == Phase.HANDED_OVER else Mode.IDLE
        return Guidance(
            stamp,
            time,
            self.phase,
            mode,
            itinerary.reference,
            authority,
            near_ground,
            itinerary.anchors,
            itinerary.scored and self.phase == Phase.FLYING,
            itinerary.progress,
        )

    def _take_off(
        self,
        takeoff: Takeoff,
        dt: float,
        seen: Perception,
        actuation: Actuation,
        autopilot: Autopilot,
    ) -> None:
        engaged = autopilot.engaged or not self._config.timing.autopilot
        engaged = engaged and actuation.setpoint_age <= self._config.safety.node_timeout
        if self.state is State.ENGAGING:
            self.home = seen.position
        turned, idle = takeoff.turning, actuation.mode == Mode.IDLE and not autopilot.lost
        done = takeoff.update(self.state, dt, seen, idle, engaged)
        if takeoff.turning and not turned:
            text = "turning and back, to learn the compass's offset"
            self._events.append(Event(Level.INFO, text))
        # In the air the first wrench that PX4 gets must already carry the vehicle.
        if takeoff.offered and actuation.mode == takeoff.mode:
            self.request = Request.ENGAGE
        if takeoff.failure:
            self._anchor(seen, ZERO)
            self.abort(takeoff.failure)
        elif done:
            self.move(Cue.NEXT, "flying" * (self.after(Cue.NEXT) is State.FLYING))

    def _anchor(self, seen: Perception, velocity: Vec) -> None:
        self.itinerary.anchor(seen.position, velocity, heading_of(seen))
