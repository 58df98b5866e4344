"""Height from pressure, which rotor wash, airspeed and gusts spoil."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from perception_ctrl.parameters.controller import Barometer
from perception_ctrl.sensing.drift import Drift
from perception_ctrl.sensing.filter import Motion
from perception_ctrl.sensing.source import Measured, Sensing, Source, Traits
from perception_ctrl.vectors import dot

_WASH = 2.0  # m of error at the ground
_SUCTION = 0.3  # m that the rotors' flow may add at any height


class PressureHeight(Source):
    traits: ClassVar[Traits] = Traits(1, 0.02, 0.3, 1.0, patience=2.0)

    def __init__(self, sensing: Sensing, settings: Barometer, witness: Source) -> None:
        super().__init__(sensing._replace(timeout=1.0), settings.delay)
        self._settings, self._witness = settings, witness
        self._bias = sensing.filter.add_states(1).start
        self._drift, self._error = Drift(), 0.0
        self.drift = 0.0  # m by which it has left the state, beyond its own error

    def lift_off(self) -> None:
        self._filter.loosen(self._bias, _SUCTION * bool(self._settings.wash_height))

    def _witnessed(self) -> bool:
        return self._witness.in_use

    def _start(self, value: Any, then: Motion) -> bool:
        self._filter.restart(self._bias, value - then.position[2], 100.0)
        return True

    def _model(self, value: Any, then: Motion) -> Measured:
        kalman, settings, clearance = self._filter, self._settings, self._rest.clearance
        # The air is not the standard atmosphere, so each metre climbed may be 3% off.
        lapse = 2.0 * 0.03**2 * clearance * abs(then.velocity[2])
        adrift = max(self.drift - 1.0, 0.0) ** 2 * self._witness.in_use
        kalman.wander(self._bias, math.sqrt(settings.drift**2 / 60.0 + lapse + adrift))
        near = max(1.0 - clearance / settings.wash_height, 0.0) if settings.wash_height else 0.0
        self._error = math.hypot(
            _WASH * near * (not self._rest.grounded),
            settings.speed_error * dot(then.velocity, then.velocity),
            2.0 * self._drift.scatter,
        )
        slopes = kalman.slopes(1)
        slopes[0, 2] = slopes[0, self._bias] = 1.0
        expected = then.position[2] + float(kalman.state[self._bias])
        return Measured((value - expected,), slopes, self._error)

    def _reset(self, value: Any, then: Motion) -> bool:
        self._filter.shift(self._bias, self.innovation[0], self.innovation[0])
        return True

    def _follow(self, dt: float, when: float, value: Any, anew: bool) -> None:
        self._drift.update(dt, float(self._filter.state[self._bias]) + self._left[0], anew)
        self.drift = max(self._drift.ahead(0.0) - 1.5 * self._error, 0.0)
