"""How long the charge will last, from how fast it has been falling."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config

_MEMORY = 30.0  # s
_PRIOR_TIME = 10.0  # s of flight that home.endurance counts for
_LARGEST_STEP = 0.03  # a gauge that leaps has changed its mind, and says nothing of the rate
_MARGIN = 1.2  # for wind, and for climbing


class Battery:
    def __init__(self, config: Config) -> None:
        self._reserve = min(config.safety.critical_battery, config.safety.low_battery)
        self._usual_rate = 1.0 / config.home.endurance
        self.charge = math.nan  # a share; NaN if unknown
        self._counted = math.nan
        self._used, self._flown = self._usual_rate * _PRIOR_TIME, _PRIOR_TIME

    def hear(self, share: float) -> None:
        self.charge = share if 0.0 <= share <= 1.0 else math.nan

    def advance(self, dt: float) -> None:
        """Call in flight only."""
        used, self._counted = self._counted - self.charge, self.charge
        kept = math.exp(-dt / _MEMORY)
        self._used = kept * self._used + (used if abs(used) < _LARGEST_STEP else 0.0)
        self._flown = kept * self._flown + dt

    @property
    def time_left(self) -> float:
        """Seconds of flight until the reserve; NaN if unknown."""
        rate = max(self._used / self._flown, self._usual_rate)
        return (self.charge - self._reserve) / (_MARGIN * rate)
