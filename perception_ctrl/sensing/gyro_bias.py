"""The paper's observer, run quickly at rest and slowly aloft."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from perception_ctrl.control.bias_observer import BiasObserver
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import ZERO, Vec, diagonal, toward

_SETTLING_WINDOW = 2.0  # s
_STEADY_TIME = 30.0  # s over which the bias is averaged, for flight with no fixes
_REST_MEMORY = 10.0  # s
_LEAST_REST = 1.0  # s
_AGREEMENT = 0.02  # rad/s


class GyroBias:
    def __init__(self, config: Config) -> None:
        self._observer = BiasObserver([], [], config.gains.gamma_f)
        self._steady: Vec = ZERO
        self._rest_mean: Vec = ZERO
        self._at_rest: Vec | None = None  # that mean, as it stood a little before the rest ended
        self._means: deque[Vec] = deque(maxlen=round(_LEAST_REST * config.timing.outer_rate))
        self._rested = 0.0
        self.wander = 0.0  # the peak of `movement`, fading
        self._recent: deque[Vec] = deque(
            [ZERO], maxlen=round(_SETTLING_WINDOW * config.timing.outer_rate)
        )

    @property
    def value(self) -> Vec:
        return self._observer.bias

    @property
    def movement(self) -> float:
        """How far the estimate has moved in the last two seconds."""
        return math.dist(self._recent[0], self._recent[-1])

    def leave_ground(self) -> None:
        """The gyro's mean at rest is the finer figure, if the directions agree that it was rest."""
        if self._at_rest and math.dist(self._at_rest, self.value) < _AGREEMENT:
            self._observer.bias = self._steady = self._at_rest
        self._at_rest = None

    def hold(self, directions: Sequence[Vec], coasting: bool) -> None:
        """Learn nothing from this step's change of the directions."""
        if coasting:  # manoeuvres swing the estimate, and its error now tilts us ever further
            self._observer.bias = self._steady
        self._observer.restart(directions)

    def learn(
        self,
        dt: float,
        directions: Sequence[Vec],
        weights: Sequence[float],
        gyro: Vec,
        gains: tuple[Sequence[float], float],
    ) -> None:
        """`gains` are each Λ_i, and γ_f."""
        observer, (rates, gamma_f) = self._observer, gains
        observer.weights, observer.gamma_f = weights, gamma_f
        observer.gains = [diagonal((rate, rate, rate)) for rate in rates]
        observer.update(dt, directions, gyro)

    def end_step(self, dt: float, gyro: Vec, grounded: bool, resting: bool) -> None:
        self._recent.append(self.value)
        self.wander = max(self.movement, self.wander * (1.0 - dt / _SETTLING_WINDOW))
        self._steady = toward(self._steady, self.value, 1.0 if grounded else dt / _STEADY_TIME)
        self._rested = min(self._rested + dt, _REST_MEMORY) if resting else 0.0
        if resting:
            self._rest_mean = toward(self._rest_mean, gyro, dt / self._rested)
            self._means.append(self._rest_mean)
            if self._rested > 3.0 * _LEAST_REST:
                self._at_rest = self._means[0]
