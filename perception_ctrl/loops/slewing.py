"""Moves gains to new values gradually, so that the command does not jump."""

from __future__ import annotations

import dataclasses
from typing import Any

from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.controller import Gains
from perception_ctrl.vectors import toward


class GainSlew:
    def __init__(self, config: Config) -> None:
        self.gains = self._start = self._target = config.gains
        self._duration = config.tuning.slew_time
        self._share = 1.0

    def aim(self, target: Gains) -> None:
        self._start, self._target, self._share = self.gains, target, 0.0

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
