"""The parameters that fly: new gains are reached gradually, and the supervisor's trim applied."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from perception_ctrl.messages import UNTRIMMED, Trim
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.controller import Gains
from perception_ctrl.parameters.trimming import trimmed
from perception_ctrl.vectors import toward


class GainSlew:
    def __init__(self, config: Config) -> None:
        self.gains = self._start = self._target = config.gains
        self._duration = config.tuning.slew_time
        self._share = 1.0
        self._config, self._trim = config, UNTRIMMED

    @property
    def pace(self) -> float:
        return self._trim.pace

    def aim(self, target: Gains) -> None:
        self._start, self._target, self._share = self.gains, target, 0.0

    def flown(self, dt: float, trim: Trim) -> Config | None:
        """Advance, and return all the parameters to fly by, if they have changed."""
        if not self.advance(dt) and trim == self._trim:
            return None
        if min(trim.pace, *trim.agility) > 0.0 and math.isfinite(trim.lag + trim.delay):
            self._trim = trim
        return trimmed(dataclasses.replace(self._config, gains=self.gains), self._trim)

    def advance(self, dt: float) -> bool:
        """Return whether `gains` changed."""
        if self._share >= 1.0:
            return False
        self._share = share = min(self._share + dt / self._duration, 1.0)
        values: dict[str, Any] = {}
        for field in dataclasses.fields(Gains):
            a, b = getattr(self._start, field.name), getattr(self._target, field.name)
            values[field.name] = (
                toward(a, b, share) if isinstance(a, tuple) else a + share * (b - a)
            )
        self.gains = Gains(**values) if share < 1.0 else self._target
        return True
