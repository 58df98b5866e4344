"""How strongly and how late one axis answers our command, from the last moments of flight.

Under feedback a gust moves the command too, and over a short time some wrong vehicle always fits
it well. So gusts and the gyro's noise are part of the model, and vehicles are compared by their
likelihood: a gust is then no evidence against the vehicle that we assume.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.adaptation.trace import STEP

Array: TypeAlias = NDArray[np.float64]

MEMORY = 30  # steps for which a command still acts
SPANS = (13, 16, 20, 25, 32, 40, 50, 64, 80, 100)  # steps that can be fitted
_WHOLE_LAGS = np.arange(0.005, 0.3, 0.005)  # s
_OF_THE_MOTORS = 0.55  # of the lag beyond the file's: one frequency cannot tell lag from delay
_SAME_GAIN, _SAME_LAG = 1.25, 0.0151  # a factor, and s, within which a vehicle is the assumed one
# The variance of a white, and of a wandering, outside torque, over that of the gyro's noise.
_DISTURBANCES = ((0.0, 1e-5), (0.0, 1e-3), (0.0, 3e-2), (0.0, 1.0), (0.0, 100.0), (1.0, 1e-2))


class Answer(NamedTuple):
    gain: float  # rad/s² for each N m; or rad/s for each rad/s
    lag: float  # s, of first order
    delay: float  # s
    evidence: float  # twice the logarithm of its likelihood over that of the assumed vehicle


@functools.cache
def _whitenings(span: int) -> Array:
    """Return for each disturbance what makes it white, scaled so that likelihoods compare."""
    once, twice = np.diff(np.eye(span - 1), axis=0), np.diff(np.eye(span), 2, axis=0)
    filters = []
    for white, wandering in _DISTURBANCES:
        covariance = twice @ twice.T + white * once @ once.T + wandering * np.eye(span - 2)
        root = np.linalg.cholesky(covariance)
        filters.append(np.linalg.solve(root, twice) * np.exp(np.log(np.diag(root)).mean()))
    return np.array(filters)


class Answers:
    """Tries each whole lag, and finds the gain for it by generalised least squares."""

    def __init__(self, lag: float, delay: float, integrates: bool) -> None:
        """`lag` and `delay` are the file's. A torque integrates to the rate; a rate does not."""
        beyond = _WHOLE_LAGS - lag - delay
        self._lags = lag + beyond * np.where(beyond > 0.0, _OF_THE_MOTORS, lag / (lag + delay))
        self._delays, self._integrates = _WHOLE_LAGS - self._lags, integrates
        # Both signals are means over a step: second differences of the answer to a ramp.
        ages = np.maximum(STEP * np.arange(-1, MEMORY + 1) - self._delays[:, None], 0.0)
        ramps = ages + self._lags[:, None] * np.expm1(-ages / self._lags[:, None])
        self._kernels = np.diff(ramps, 2, axis=1)[:, ::-1] / STEP
        for span in SPANS:  # now, and not in the moment of need
            _whitenings(span)

    def fit(self, commands: Array, rates: Array, gain: float, whole_lag: float) -> Answer | None:
        """Return the likeliest vehicle beside the assumed one, if any is possible.

        `rates` has one of the SPANS, and `commands` starts MEMORY - 1 steps before it.
        """
        answers = np.lib.stride_tricks.sliding_window_view(commands, MEMORY) @ self._kernels.T
        if self._integrates:
            answers = STEP * (np.cumsum(answers, axis=0) - 0.5 * answers)
        whitenings = _whitenings(len(rates))
        answers, seen = whitenings @ answers, whitenings @ rates
        sizes, shared = (answers**2).sum(axis=1) + 1e-18, np.einsum("dkl,dk->dl", answers, seen)
        whole = (seen**2).sum(axis=1)[:, None] * (1.0 + 1e-9) + 1e-12

        def misfits(gains: Array) -> Array:
            return np.asarray(whole - gains * (2.0 * shared - gains * sizes))

        gains = np.maximum(shared / sizes, 0.0)
        if not self._integrates:  # a rate loop reaches its setpoint
            gains = gains.clip(1.0 / _SAME_GAIN, _SAME_GAIN)
        free = misfits(gains)
        near = np.abs(_WHOLE_LAGS - min(whole_lag, _WHOLE_LAGS[-1])) < _SAME_LAG
        assumed = misfits(gains.clip(gain / _SAME_GAIN, gain * _SAME_GAIN))[:, near].min()
        kind, best = np.unravel_index(free.argmin(), free.shape)
        # Legs on the ground answer at once, and a lag as long as the span matches almost anything.
        longest = min(0.5 * STEP * len(rates), _WHOLE_LAGS[-2])
        if gains[kind, best] == 0.0 or not _WHOLE_LAGS[0] < _WHOLE_LAGS[best] <= longest:
            return None
        evidence = (len(rates) - 4) * math.log(assumed / free[kind, best])
        found = (gains[kind, best], self._lags[best], self._delays[best], evidence)
        return Answer(*map(float, found))
