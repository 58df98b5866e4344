"""What a failing rotor means for the failsafes, and for the pilot."""

from __future__ import annotations

import math
from collections.abc import Mapping

from perception_ctrl.control.frames import rotor_name
from perception_ctrl.messages import Perception, RotorState, RotorStatus
from perception_ctrl.parameters.config import Config
from perception_ctrl.supervision.failsafes import UPSETS
from perception_ctrl.vectors import ZERO, Vec, norm, sub

_RECOVERY = 2.0  # s after a rotor is back, in which the upset is still its doing
_PASSING = UPSETS - {"tracking_error"}
_FLYABLE = 0.6  # of its thrust; an off-centre load can look like that much
_ROOM, _TUMBLING, _BRAKING = 20.0, 1.5, 3.0  # m; and s, and m/s², for the speed that it had
# No autopilot flies without a rotor, so only these are then judged: they say that we cannot either.
_STILL_JUDGED = frozenset(
    (
        *("rotor_lost", "strayed", "tipping", "gyro_failed", "imu_age", "unaided_imu_age"),
        *("attitude_age", "autopilot_age", "released"),
    )
)


class RotorWatch:
    def __init__(self, config: Config) -> None:
        self._frame, self.status = config.vehicle.frame, RotorStatus()
        self._since_out = math.inf
        self._last_sound: tuple[Vec, float] = (ZERO, 0.0)  # the place, and the speed

    @property
    def name(self) -> str:
        return rotor_name(self._frame, self.status.number)

    def hear(self, status: RotorStatus) -> str:
        """Return a warning, or ""."""
        before, self.status = self.status.state, status
        if before == RotorState.OUT and status.state <= RotorState.SUSPECT and status.share < 1.0:
            return f"the {self.name} gave no thrust for a moment, as in a desync"
        if before == RotorState.SUSPECT and status.state == RotorState.WEAK:
            return f"the {self.name} is weak, or the load is off-centre toward it"
        return ""

    def measures(self, dt: float, seen: Perception) -> dict[str, float]:
        state, share = self.status.state, max(self.status.share, 0.0)
        self._since_out = 0.0 if state >= RotorState.OUT else self._since_out + dt
        if self._since_out > _RECOVERY:
            self._last_sound = (seen.position, norm(seen.velocity))
        (x, y, z), speed = sub(seen.position, self._last_sound[0]), self._last_sound[1]
        room = _ROOM + speed * (_TUMBLING + 0.5 * speed / _BRAKING)
        return {
            "rotor_weakness": (1.0 - share) * (state == RotorState.WEAK and share < _FLYABLE),
            "rotor_lost": state == RotorState.LOST,
            "strayed": math.hypot(x, y, max(z, 0.0)) - room,
        }

    def judged(self, measures: Mapping[str, float]) -> Mapping[str, float]:
        """Return those of the measures on which a failsafe would still help."""
        if self.status.state >= RotorState.OUT:
            return {name: value for name, value in measures.items() if name in _STILL_JUDGED}
        if self._since_out < _RECOVERY:
            return {name: value for name, value in measures.items() if name not in _PASSING}
        return measures
