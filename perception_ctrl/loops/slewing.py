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
    """The parameters of a user's law count as gains."""

    def __init__(self, config: Config) -> None:
        self._config = self._start = self._target = config
        self._duration = config.tuning.slew_time
        self._share, self._trim = 1.0, UNTRIMMED

    @property
    def gains(self) -> Gains:
        return self._config.gains

    @property
    def pace(self) -> float:
        return self._trim.pace

    def aim(self, target: Config) -> None:
        self._start, self._target, self._share = self._config, target, 0.0

    def flown(self, dt: float, trim: Trim) -> Config | None:
        """Advance, and return all the parameters to fly by, if they have changed."""
        if not self.advance(dt) and trim == self._trim:
            return None
        if min(trim.pace, *trim.agility) > 0.0 and math.isfinite(trim.lag + trim.delay):
            self._trim = trim
        return trimmed(self._config, self._trim)

    def advance(self, dt: float) -> bool:
        """Return whether the gains changed."""
        if self._share >= 1.0:
            return False
        self._share = share = min(self._share + dt / self._duration, 1.0)
        start, target = self._start, self._target
        gains, own = target.gains, target.law_parameters
        if share < 1.0:
            pairs = zip(dataclasses.astuple(start.gains), dataclasses.astuple(gains), strict=True)
            gains = Gains(*[_between(a, b, share) for a, b in pairs])
            own = tuple([(n, _between(start.law_values.get(n, b), b, share)) for n, b in own])
        self._config = dataclasses.replace(self._config, gains=gains, law_parameters=own)
        return True


def _between(a: Any, b: Any, share: float) -> Any:
    return toward(a, b, share) if isinstance(a, tuple) else a + share * (b - a)
