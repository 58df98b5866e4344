"""The gyro-bias observer (bEst, bbarP, vfp), in a form that holds at sensor rates."""

from __future__ import annotations

import math
from collections.abc import Sequence

from perception_ctrl.vectors import (
    ZERO,
    Mat,
    Vec,
    add_scaled,
    apply,
    cross,
    scale,
    sub,
    toward,
    turning,
)


class BiasObserver:
    """Differentiating bEst and putting in bbarP and vfp cancels the stiff γ_f terms, leaving

        db̂ = Σ k_i v_f,i × Λ_i (dv_i - v_i × ω̂ dt).

    The bracket is the change in v_i that the gyro does not explain. It is taken with the exact
    rotation: to first order, a turn at ω would be learnt as a bias of about ω³ dt² / 12.
    `gains` holds one Λ_i for each direction. Steps must be shorter than 2 / ‖K_v‖.
    """

    def __init__(self, weights: Sequence[float], gains: Sequence[Mat], gamma_f: float) -> None:
        self.weights = weights
        self.gains = gains
        self.gamma_f = gamma_f
        self.bias: Vec = ZERO
        self.filtered: list[Vec] = []
        self._previous: Sequence[Vec] = ()

    def retune(self, weights: Sequence[float], gains: Sequence[Mat], gamma_f: float) -> None:
        self.weights, self.gains, self.gamma_f = weights, gains, gamma_f

    def restart(self, directions: Sequence[Vec]) -> None:
        """Take v_f,i = v_i and keep the bias: for the first sample, or after a gap."""
        self.filtered = list(directions)
        self._previous = tuple(directions)

    def update(self, dt: float, directions: Sequence[Vec], gyro: Vec) -> Vec:
        """Advance over the dt seconds that end now, with `gyro` the mean ω_g over them."""
        if not self._previous:
            self.restart(directions)
            return self.bias
        turn = turning(scale(dt, sub(gyro, self.bias)))
        share = -math.expm1(-self.gamma_f * dt)  # vfp, stepped exactly
        bias = self.bias
        for i, (v, before) in enumerate(zip(directions, self._previous, strict=True)):
            v_f = self.filtered[i] = toward(self.filtered[i], v, share)
            unexplained = sub(v, apply(turn, before))
            bias = add_scaled(bias, self.weights[i], cross(v_f, apply(self.gains[i], unexplained)))
        self._previous = tuple(directions)
        self.bias = bias
        return bias
