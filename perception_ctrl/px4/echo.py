"""Measures the link: from an IMU sample in PX4 until our answer to it is back there."""

from __future__ import annotations

import math
import statistics
from collections import deque

from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config

# MAV_CMD_DO_SET_ACTUATOR. With every value NaN it sets nothing, and PX4 accepts it in silence.
PING = 187
_PERIOD = 0.11  # s; out of step with PX4's polling
_PATIENCE = 1.0  # s after which a ping counts as lost
_ENOUGH, _KEPT = 8, 25
_MOST_UNANSWERED = 4  # in a row, after which nothing waits for the measurement
_POLLING = 0.005  # s that a command waits for commander's 10 ms loop, on average


class Echo:
    """Both ends are PX4's own stamps, so neither our clock nor a slowed simulator matters."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._trips: deque[float] = deque(maxlen=_KEPT)
        self._sent, self._waiting, self._unanswered = -math.inf, False, 0

    @property
    def delay(self) -> float:
        """In seconds; 0 until it is known."""
        if len(self._trips) < _ENOUGH:
            return 0.0
        return max(statistics.median(self._trips) - _POLLING, 1e-3)

    def is_due(self, stamp: float) -> bool:
        """Whether to answer the IMU sample of this stamp with a ping."""
        period = _PERIOD if len(self._trips) < _KEPT else 5.0 * _PERIOD
        if 0.0 <= stamp - self._sent < (_PATIENCE if self._waiting else period):
            return False
        self._unanswered += self._waiting
        self._sent, self._waiting = stamp, True
        return True

    def on_answer(self, stamp: float) -> None:
        if self._waiting and 0.0 <= stamp - self._sent < _PATIENCE:
            self._trips.append(stamp - self._sent)
            self._waiting, self._unanswered = False, 0

    def problem(self) -> Event | None:
        """Return why we should not take off on this link."""
        px4, delay = self._config.px4, self.delay
        if not delay:
            measuring = self._sent > -math.inf and self._unanswered < _MOST_UNANSWERED
            return Event(Level.INFO, "measuring the link to PX4") if measuring else None
        kind, cure = "torque", "set px4.output to rates, or use a faster link"
        most = px4.max_torque_delay
        if self._config.sends_rates:
            kind, most, cure = "rate", px4.max_rate_delay, "use a faster link"
        if delay <= most:
            return None
        # In steps, so that the message does not change with every ping.
        return Event(
            Level.ERROR,
            f"the link to PX4 is too slow for {px4.output}: it takes about "
            f"{round(delay, 2) * 1e3:.0f} ms there and back, and px4.max_{kind}_delay is "
            f"{most * 1e3:.0f} ms; {cure}",
        )
