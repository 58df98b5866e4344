"""When a flight is over, so that whatever started it can stop, and why it ended as it did."""

from __future__ import annotations

import math

from perception_ctrl.messages import Autopilot, Event, Level, Phase
from perception_ctrl.vectors import Vec

_DISARM_WAIT = 10.0  # s
_SILENCE = 5.0  # s
_HANDOVER_WAIT = 40.0  # s for the autopilot to bring the vehicle down or to rest
_HOLD_RADIUS, _HOLD_TIME = 1.0, 5.0  # m, s: slower than any landing
# How an event that ends a flight starts, and how it is told. The gravest comes first.
_ENDINGS = {
    "handed over": "The flight was handed over",
    "take-off aborted": "The take-off was aborted",
    "landed": "The flight ended early",
    "landing": "The vehicle landed early",
    "returning home": "The vehicle turned for home early",
    "not in control": "PX4 took the vehicle",
    "holding": "The vehicle stopped early",
}


class FlightEnd:
    """`now` is the wall clock."""

    def __init__(self) -> None:
        self.autopilot: Autopilot | None = None
        self._heard: float | None = None
        self._ended: float | None = None
        self._rest: tuple[float, Vec] | None = None  # since when the vehicle has stayed where
        self._holds = False

    def on_guidance(self, now: float) -> None:
        self._heard = now

    def on_position(self, stamp: float, position: Vec) -> None:
        """An autopilot that holds the vehicle in the air would do so until the battery is flat."""
        rest = self._rest
        if self._ended is None or not rest or not math.dist(position, rest[1]) <= _HOLD_RADIUS:
            rest = self._rest = (stamp, position)
        self._holds = stamp - rest[0] >= _HOLD_TIME

    def guidance_lost(self, now: float) -> bool:
        return self._heard is not None and now - self._heard > _SILENCE

    def exit_code(self, now: float, phase: Phase | None, completed: bool) -> int | None:
        """Return 0 for a completed mission, 1 for any other end, and None until the end."""
        if phase not in (Phase.LANDED, Phase.HANDED_OVER) and not self.guidance_lost(now):
            self._ended = None
            return None
        if self._ended is None:
            self._ended = now
        waited, autopilot = now - self._ended, self.autopilot or Autopilot()
        if phase == Phase.LANDED:
            return int(not completed) if not autopilot.armed or waited > _DISARM_WAIT else None
        is_down = not autopilot.armed or not autopilot.airborne
        return 1 if is_down or self._holds or waited > _HANDOVER_WAIT else None


class Cause:
    """Finds in the events why the last flight was not a good one."""

    def __init__(self) -> None:
        self._reasons: dict[str, str] = {}  # the first of each kind of ending
        self._alarm = self._awaited = ""

    def on_event(self, event: Event) -> None:
        kind, _, reason = event.text.partition(": ")
        if event.level is Level.INFO:
            if event.text.startswith(("taking off", "taking over")):
                self._reasons, self._alarm = {}, ""
            elif event.text.startswith("waiting for"):
                self._awaited = event.text
            return
        self._alarm = self._alarm or event.text
        if kind in _ENDINGS:
            self._reasons.setdefault(kind, reason)

    def sentence(self, phase: Phase | None, progress: float) -> str | None:
        """Return None after a good flight: landed, with no warning and no mission half done."""
        alarm = self._alarm
        if phase is None:
            return "Nothing was flown: no sensor's sample reached the supervisor."
        if phase in (Phase.WAITING, Phase.READY):
            waited = phase == Phase.WAITING and self._awaited
            return f"Nothing was flown: it was {waited or 'never asked to take off'}."
        if phase == Phase.LANDED and progress >= 1.0:
            return f"The mission was flown, but with a warning: {alarm}." if alarm else None
        for kind, words in _ENDINGS.items():
            if kind in self._reasons:
                return f"{words}: {self._reasons[kind]}."
        warned = f", after a warning: {alarm}" if alarm else ""
        if phase != Phase.LANDED:
            return f"The run ended in the phase '{phase.text}'{warned}."
        if progress > 0.0:
            return f"The vehicle landed on request, {progress:.0%} through its mission{warned}."
        return f"The vehicle landed{warned}." if alarm else None
