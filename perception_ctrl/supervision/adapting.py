"""Owns the trim: what the guard, the link's delay and `autotune` have made of the vehicle file."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

from perception_ctrl.adaptation.autotune import SHAKING, Autotune
from perception_ctrl.adaptation.guard import Footing, Guard
from perception_ctrl.adaptation.trace import STEP, Step, Trace
from perception_ctrl.errors import InputError
from perception_ctrl.messages import (
    UNTRIMMED,
    Actuation,
    Event,
    Level,
    Measurement,
    Mode,
    Perception,
    Phase,
    RotorState,
    Trim,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.designing import seek_pace
from perception_ctrl.supervision.phases import IN_CONTROL, FlightPhases
from perception_ctrl.supervision.readiness import tilt_of
from perception_ctrl.supervision.states import State
from perception_ctrl.vectors import ZERO, Vec, clamp, toward

_RISING_TIME = 0.5  # s to the whole pace; any slower, a wrong heading carries the vehicle farther
_RISEN_NEAR_GROUND, _UNQUIET = 0.2, 5.0  # of the rise; times safety.swing
_ROCKING_ON_LEGS = (
    0.5  # s after the ground or a rotor upset it, in which the gains are not to blame
)
_LEAP_RATE, _LEAP_TIME = 3.0, 1.2  # rad/s that a true step asks for, unplanned; for these s
_STEADY = (RotorState.SOUND, RotorState.WEAK)
_REMINDER = 10.0  # s between the warnings of a guard that only watches
_OTHER_LINK = 0.012  # s of delay that is worth other gains
_MOST_TILT, _MOST_ERROR = math.radians(15.0), 1.0  # rad and m, while the probe runs
_SETTLED, _SETTLING_TIME = 0.5, 6.0  # m from the reference, which is waited for this long


class _Settling(NamedTuple):
    waited: float = 0.0  # s


class Adaptation:
    def __init__(self, config: Config, events: list[Event]) -> None:
        self.config = config
        self._events = events
        self.guard, self._trace = Guard(config), Trace()
        self._found = self._from = UNTRIMMED
        self._moved = 1.0  # the share of the way from `_from` to `_found`
        # Gains that are slow already start as they are.
        fastest = config.tuning.first_pace * Config().gains.lambda_c
        self._first_pace, self._risen = min(fastest / config.gains.lambda_c, 1.0), 0.0
        self._retunes, self._quiet = config.tuning.guard == "retune", 0.0
        if config.tuning.first_pace == 1.0 or not self._retunes:
            self._risen = 1.0
        self._in_use = False  # whether the loops fly, or stand by to
        self._link_delay: float | None = None
        self._untouched = math.inf
        self._seeking: tuple[Trim, Generator[None, None, float]] | None = None
        # `autotune` waits for a hover, shakes the vehicle, and moves to the gains that it found.
        self._tuning: _Settling | Autotune | Measurement | None = None
        self.measurement: Measurement | None = None  # of the last `autotune` that was completed
        self.abort_reason = ""  # of the last, if it was not

    @property
    def trim(self) -> Trim:
        trim, first = self._found, self._first_pace
        if self._moved < 1.0:
            old, share = self._from, self._moved
            pace, lag, delay = toward(
                (old.pace, old.lag, old.delay), (trim.pace, trim.lag, trim.delay), share
            )
            trim = Trim(pace, toward(old.agility, trim.agility, share), lag, delay)
        if self._risen < 1.0 and self._in_use:
            trim = trim._replace(pace=min(trim.pace, first + self._risen * (1.0 - first)))
        return trim

    @property
    def probe(self) -> Vec:
        return self._tuning.level if isinstance(self._tuning, Autotune) else ZERO

    @property
    def tuning(self) -> bool:
        return self._tuning is not None

    def oscillates(self, lost_place: bool) -> bool:
        """Whether less gain has been no cure. It is none for one that has lost its place too."""
        return self._retunes and (self.guard.defeated or (lost_place and self.guard.troubled))

    def retune(self, config: Config) -> None:
        if (config.gains, config.law_parameters) != (self.config.gains, self.config.law_parameters):
            self.abort_autotune("a gain was changed")
        self.config = config

    def start_autotune(self) -> None:
        self._tuning, self.abort_reason = _Settling(), ""

    def abort_autotune(self, reason: str) -> None:
        """Once the vehicle is measured, nothing is shaken any more, and the gains move on."""
        if isinstance(self._tuning, _Settling | Autotune):
            self._tuning, self.abort_reason = None, reason
            self._say(Level.WARNING, f"autotune was aborted, and changes nothing: {reason}")

    def hear_link(self, delay: float) -> None:
        """Call before a flight only: in it, the vehicle's own answer says more."""
        same = self._link_delay is not None and abs(delay - self._link_delay) < _OTHER_LINK
        if same or self.guard.measured_axes or not self._retunes:
            return
        self._link_delay, beyond = delay, delay - self.config.vehicle.loop_delay
        if beyond > _OTHER_LINK or self.config.sends_rates:
            trim = UNTRIMMED._replace(delay=max(beyond, 0.0))
            self._seeking = trim, seek_pace(self.config, trim)
        else:
            self._seeking, self._found = None, UNTRIMMED

    def update(self, actuation: Actuation, seen: Perception, flight: FlightPhases) -> None:
        self._in_use = flight.phase in IN_CONTROL or actuation.mode == Mode.STANDBY
        upset = flight.in_contact or actuation.rotor.state not in _STEADY
        for step in self._trace.steps(actuation):
            self._advance()
            self._untouched = 0.0 if upset else self._untouched + STEP
            ours = flight.powered and actuation.mode in (Mode.GROUND, Mode.FLY)
            if ours and self._untouched > _ROCKING_ON_LEGS:
                if self._risen < 1.0 and actuation.mode == Mode.FLY:
                    self._rise(flight.clear_of_ground)
                self._watch(step, flight)
            else:
                self.guard.rest()
            if isinstance(self._tuning, _Settling | Autotune):
                try:
                    self._tune(step, actuation, seen, flight)
                except InputError as error:
                    self.abort_autotune(str(error))

    def _advance(self) -> None:
        self._moved = min(self._moved + STEP / self.config.tuning.slew_time, 1.0)
        if isinstance(self._tuning, Measurement) and self._moved == 1.0:
            self.measurement, self._tuning = self._tuning, None
            self._say(Level.INFO, f"autotune is done: {self.measurement.text}")
        if self._seeking:
            try:
                next(self._seeking[1])
            except StopIteration as done:
                self._found, self._seeking = self._seeking[0]._replace(pace=done.value), None
                if done.value < 1.0:
                    self._say(
                        Level.WARNING if self._found.delay > _OTHER_LINK else Level.INFO,
                        f"the gains are slowed to {done.value:.0%}, for a loop delay of "
                        f"{(self.config.vehicle.loop_delay + self._found.delay) * 1e3:.0f} ms",
                    )

    def _rise(self, clear: bool) -> None:
        """Wash can fake a lift-off, so most of the rise waits for clear air. Swings undo it."""
        step = STEP / _RISING_TIME * (-1.0 if self.guard.straying > _UNQUIET else 1.0)
        self._risen = clamp(self._risen + step, 0.0, 1.0 if clear else _RISEN_NEAR_GROUND)

    @property
    def assumed(self) -> Trim:
        """The guard takes a measured vehicle at once, while the gains move and the probe fades."""
        return self._found if isinstance(self._tuning, Measurement) else self.trim

    def _watch(self, step: Step, flight: FlightPhases) -> None:
        footing = Footing.ALOFT if flight.clear_of_ground else Footing.LIFTING
        if flight.phase == Phase.LANDING:
            footing = Footing.LANDING
        excused = 2.0 * SHAKING if isinstance(self._tuning, Autotune | Measurement) else 0.0
        excused += _LEAP_RATE * (flight.itinerary.since_leap < _LEAP_TIME)
        self._quiet -= STEP
        cut = self.guard.update(step, self.assumed, footing, excused) if self._quiet < 0.0 else None
        if cut is None:
            return
        if not self._retunes:
            self._quiet = _REMINDER
            self._say(Level.WARNING, f"{cut.reason}; the guard only watches")
            return
        self._found, self._moved, self._seeking = cut.trim, 1.0, None
        damping = cut.trim.pace / max(cut.trim.agility)
        left = f"the gains now have {cut.trim.pace:.0%} of the file's pace"
        left += f" and {damping:.0%} of its damping" * (not self.config.sends_rates)
        cure = "" if self.tuning else ". Call autotune"
        self._say(Level.WARNING, f"{cut.reason}; {left}{cure}")
        if isinstance(self._tuning, Measurement):
            self._tuning, self.abort_reason = None, "the vehicle oscillates on its gains"
            self._say(Level.WARNING, f"autotune was aborted: {self.abort_reason}")

    def _tune(
        self, step: Step, actuation: Actuation, seen: Perception, flight: FlightPhases
    ) -> None:
        if flight.state is not State.FLYING:
            raise InputError(f"the phase is '{flight.phase.text}'")
        at_rest = flight.itinerary.at_rest
        error = math.dist(seen.position, flight.itinerary.reference.position)
        if isinstance(self._tuning, _Settling):
            self._tuning = _Settling(self._tuning.waited + STEP * at_rest)
            calm = at_rest and error < _SETTLED and tilt_of(seen) < 0.7 * _MOST_TILT
            if calm or self._tuning.waited > _SETTLING_TIME:
                self._tuning = Autotune(self.config, self.trim)
                self._say(Level.INFO, "autotune is shaking the vehicle, for up to 32 s")
            return
        if not at_rest:
            raise InputError("the vehicle was sent elsewhere")
        if error > _MOST_ERROR or tilt_of(seen) > _MOST_TILT:
            tilt = math.degrees(tilt_of(seen))
            raise InputError(
                f"the vehicle is {error:.1f} m off and tilted by {tilt:.0f} degrees, and "
                f"autotune stops at {_MOST_ERROR:.0f} m or {math.degrees(_MOST_TILT):.0f} degrees"
            )
        assert isinstance(self._tuning, Autotune)
        found = self._tuning.update(step, actuation.delivered_thrust, seen.specific_force[2])
        if found:
            self._from, self._found, self._moved, self._risen = self.trim, found.trim, 0.0, 1.0
            self._tuning = found
            self.guard.trust_all_axes()

    def _say(self, level: Level, text: str) -> None:
        self._events.append(Event(level, text))
