"""Flies a mission without ROS and judges it by the truth."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.messages import Level, Phase, RotorState
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.quadrotor import Contact
from perception_ctrl.simulation.referee import FLY_AWAY, HandOver, Referee

# Meeting the ground past any of these is a crash.
CRASH = Contact(sink_speed=1.5, ground_speed=3.0, tilt=math.radians(30.0))


class Outcome(NamedTuple):
    rms: float  # m, over the scored part of the mission; NaN if it was not reached
    worst: float  # m, over the same
    completed: bool  # the whole mission was flown, and the vehicle landed under our control
    contact: Contact  # the worst of each figure over all meetings with the ground
    crash: str  # why the flight was a crash, or ""
    phase: Phase
    complaints: tuple[str, ...]  # each warning and error
    strayed: float  # m from where it was asked to be, at most, while it was ours
    hand_over: HandOver | None
    blamed: RotorState = RotorState.SOUND  # the worst that was believed of a rotor

    @property
    def failure(self) -> str:
        """Why the flight was a crash, a fly-away or a hand-over past saving, or ""."""
        if self.strayed > FLY_AWAY:
            return f"it flew {self.strayed:.1f} m away" + (f", and {self.crash}" * bool(self.crash))
        if self.hand_over and self.hand_over.severity > 1.0:
            return f"it was handed over past saving: {self.hand_over.text}"
        return self.crash


def crash_of(flight: Flight) -> tuple[Contact, str]:
    """Return the hardest contact, and why the flight was a crash, or ""."""
    contacts = [Contact(0.0, 0.0, 0.0), *flight.plant.body.contacts]
    worst = Contact(*map(max, zip(*contacts, strict=True)))
    if not flight.over and not flight.grounded_for_good:
        return worst, f"the flight never ended: the phase is '{flight.phase.text}'"
    if any(value > limit for value, limit in zip(worst, CRASH, strict=True)):
        return worst, (
            f"it met the ground at {worst.sink_speed:.2f} m/s down and {worst.ground_speed:.2f} "
            f"m/s across, tilted by {math.degrees(worst.tilt):.0f} degrees"
        )
    return worst, ""


def fly_mission(config: Config, mission: str, autopilot: bool = True) -> Outcome:
    """Take off, fly `mission` and land, with no record."""
    config = config.replaced({"mission.name": mission, "mission.autostart": True})
    flight = Flight(config, autopilot=autopilot)
    return fly_to_the_end(flight, Referee(flight))


def fly_to_the_end(flight: Flight, referee: Referee) -> Outcome:
    """Fly on from where `flight` is. The errors are those from there."""
    errors, last = [], None

    def finished() -> bool:
        nonlocal last
        referee.update()
        guidance = flight.guidance
        if guidance is last or guidance is None:
            return flight.over
        last = guidance
        if guidance.scored:
            reference = guidance.reference.advanced(flight.plant.dt)  # it took a step to arrive
            errors.append(math.dist(flight.plant.body.position, reference.position))
        return False

    flight.run(finished)
    contact, crash = crash_of(flight)
    return Outcome(
        math.sqrt(sum(e * e for e in errors) / len(errors)) if errors else math.nan,
        max(errors, default=math.nan),
        flight.phase == Phase.LANDED and flight.supervisor.flight.itinerary.progress == 1.0,
        contact,
        crash,
        flight.phase,
        tuple(event.text for _, event in flight.events if event.level > Level.INFO),
        referee.strayed,
        referee.hand_over,
        referee.blamed,
    )
