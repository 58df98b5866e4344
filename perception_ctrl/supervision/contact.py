"""Things that push back: a net, a tether or a ceiling in flight, and the ground in a take-off."""

from __future__ import annotations

import math

from perception_ctrl.control.frames import parse_frame, rotor_name
from perception_ctrl.messages import Perception, Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import ZERO, Vec, apply, dot, norm, scale, sub, toward, unit

_FORCE_TIME = 0.3  # s
_STILL, _HELD = 0.3, 0.1  # m/s; and m short of the reference
_BACKING = 0.5  # m
_AT_A_ROTOR = math.radians(20.0)


class Push:
    """Wind is learnt and cancelled. A net pushes as hard as we do, so the error stays."""

    def __init__(self, config: Config) -> None:
        self._most = max(config.disturbance.force_limit, Config().disturbance.force_limit)
        self._force: Vec = ZERO  # m/s² in `map` that is not our thrust
        self.lasted = 0.0  # s

    @property
    def way_back(self) -> Vec:
        return scale(_BACKING, unit(self._force, ZERO))

    def update(
        self, dt: float, seen: Perception, reference: Reference, lift: float, judged: bool
    ) -> None:
        outside = apply(seen.directions, sub(seen.specific_force, (0.0, 0.0, lift)))
        self._force = toward(self._force, outside, min(dt / _FORCE_TIME, 1.0))
        along = unit(self._force, ZERO)
        held = dot(sub(seen.position, reference.position), along) > _HELD
        held = held and norm(self._force) > self._most and abs(dot(seen.velocity, along)) < _STILL
        self.lasted = max(self.lasted + (dt if held else -dt), 0.0) * judged


def tipping_cause(frame: str, seen: Perception) -> str:
    """A rotor that does not lift sinks alone. Torque about the wrong axis tips it any way."""
    x, y, _ = seen.directions[2]
    fall = complex(-x, -y)
    for number, rotor in enumerate(parse_frame(frame)):
        off = fall * complex(rotor.forward, -rotor.left)
        if abs(math.atan2(off.imag, off.real)) < _AT_A_ROTOR:
            return (
                f"toward the {rotor_name(frame, number)}; check that it turns the right way with "
                "the right propeller, and then the motors' order and the board's rotation"
            )
    return "and not toward one rotor; check the motors' order and the board's rotation"
