"""The paper's observer on the directions: quick at first, and at gains.lambda from then on."""

from __future__ import annotations

import math
from collections.abc import Sequence

from perception_ctrl.control.bias_observer import BiasObserver
from perception_ctrl.loops.slewing import GainSlew
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.judging import weighted_references
from perception_ctrl.parameters.preset import is_paper, main_references
from perception_ctrl.vectors import (
    IDENTITY,
    Mat,
    Vec,
    apply,
    diagonal,
    product,
    scale,
    sub,
    turning,
)

_CORRECTION = 0.05  # rad in a step that the gyro did not see: a new heading, and no bias


class GyroBias:
    def __init__(self, config: Config) -> None:
        self._slew, self._weights = GainSlew(config), weighted_references(config)[1]
        self._observer = BiasObserver([], [], config.gains.gamma_f)
        self._main, self._hastens = main_references(config), not is_paper(config)
        self._before: Sequence[Vec] = ()
        self._rested = 0.0  # s

    def retune(self, config: Config) -> None:
        self._slew.aim(config)

    def begin_anew(self) -> None:
        self._rested = 0.0

    def update(self, dt: float, gyro: Vec, axes: Mat, further: Sequence[Vec], resting: bool) -> Vec:
        """`axes` are east, north and up. A further direction that is not measured is zero."""
        directions = (*(axes if self._main == IDENTITY else product(self._main, axes)), *further)
        self._slew.advance(dt)
        observer, gains, before = self._observer, self._slew.gains, self._before
        self._before, self._rested = directions, (self._rested + dt) * resting
        turn = turning(scale(dt, sub(gyro, observer.bias)))
        pairs = zip(directions, before, strict=False)
        if not before or max(math.dist(v, apply(turn, last)) for v, last in pairs) > _CORRECTION:
            observer.restart(directions)
            return observer.bias
        # At rest the gain falls as 1/t, like that of a running mean.
        rate = max(gains.lambda_, 3.0 / (self._rested + 0.5) * resting * self._hastens)
        lambdas = [diagonal((rate, rate, rate))] * len(directions)
        observer.retune(self._weights, lambdas, gains.gamma_f)
        return observer.update(dt, directions, gyro)
