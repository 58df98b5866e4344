"""Holds the plant back while the nodes are behind, so that a busy computer is not a fault."""

from __future__ import annotations

import math
from collections import deque

_OUTER_LAG = 0.05  # s of simulated time by which a node may trail
_PATIENCE = 3.0  # s of wall clock, after which a silent node is dead and is not waited for


class Pacer:
    """Knows when each IMU sample left, and which sample each node answered last."""

    def __init__(self, outer_period: float) -> None:
        self._allowed = _OUTER_LAG + outer_period
        self._sent: deque[tuple[float, float]] = deque(maxlen=2000)  # stamp, the plant's time
        self._answered: dict[str, float] = {}
        self._waiting_since = math.inf

    def sent(self, stamp: float, time: float) -> None:
        self._sent.append((stamp, time))

    def answered(self, node: str, stamp: float) -> float | None:
        """Return when the sample with this stamp left, or None if it is not one of ours."""
        for sent_stamp, time in reversed(self._sent):
            if abs(sent_stamp - stamp) < 1e-6:
                self._answered[node] = time
                return time
        return None

    def forget(self, node: str) -> None:
        self._answered.pop(node, None)

    def may_step(self, now: float, exact: dict[str, float]) -> bool:
        """`exact` gives, for some nodes, the time up to which they must have answered."""
        if not self._sent:
            return True
        newest = self._sent[-1][1]
        behind = [
            node
            for node, time in self._answered.items()
            if time < min(exact.get(node, newest - self._allowed), newest) - 1e-9
        ]
        self._waiting_since = min(self._waiting_since, now) if behind else math.inf
        if now - self._waiting_since > _PATIENCE:
            for node in behind:
                self.forget(node)
        return not behind
