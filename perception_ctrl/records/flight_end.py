"""Decides when a flight is over, so that whatever started it can stop. Times are wall clock."""

from __future__ import annotations

from perception_ctrl.messages import Autopilot, Phase

_DISARM_WAIT = 10.0  # s
_SILENCE = 5.0  # s
_HANDOVER_WAIT = 40.0  # s for the autopilot to bring the vehicle down


class FlightEnd:
    def __init__(self) -> None:
        self.autopilot: Autopilot | None = None
        self._heard: float | None = None
        self._ended: float | None = None

    def on_guidance(self, now: float) -> None:
        self._heard = now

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
        return 1 if is_down or waited > _HANDOVER_WAIT else None
