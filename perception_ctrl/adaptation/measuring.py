"""The vehicle's answer to the probe's tones, and the gains and lag that explain it.

Gusts and noise also move the command, through the controller, and would bias a plain regression.
They are not in step with the probe, so they cancel in the mean over its periods.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.adaptation.trace import STEP
from perception_ctrl.control.probe import PERIOD, TONES
from perception_ctrl.vectors import Vec, vec

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]

STEPS = round(PERIOD / STEP)
_AXIS = np.array([axis for axis, tones in enumerate(TONES) for _ in tones])
_CYCLES = np.array([cycles for tones in TONES for cycles in tones])
_S = 1j * math.tau * _CYCLES / PERIOD
_MODEL_ERROR = 0.015  # of each tone's size, and rad of its phase
_LAG, _DELAY, _DAMPING = 3, 4, 5  # the unknowns, after the logarithms of three gains
_LIKELY = np.array([0.0, 0.0, 0.0, 0.04, 0.02, 0.0])
_DOUBT = np.array([1e3, 1e3, 1e3, 0.2, 0.2, 1.0])  # of the damping, by the air, in 1/s
_ITERATIONS = 8


class Response(NamedTuple):
    """Each `sigma` is one standard deviation."""

    gain: Vec  # rad/s² for each N m; or rad/s for each rad/s
    gain_sigma: Vec
    lag: float  # s, of first order
    delay: float
    whole_sigma: float  # of their sum, which is known better than either


class Spectra:
    """The command and the rate at each tone, period by period."""

    def __init__(self, integrates: bool) -> None:
        self._integrates = integrates
        self._used = np.ones(len(_AXIS), dtype=bool) if integrates else _AXIS < 2
        self._commands: list[Complex] = []
        self._rates: list[Complex] = []
        self._weights: list[Array] = []

    def __len__(self) -> int:
        return len(self._rates)

    def add(self, first: int, commands: Array, rates: Array, level: Vec) -> Vec:
        """Take a period from step `first`, with the rate before it too. Return the tones' RMS."""
        waves = np.exp(-np.outer(STEP * (first + np.arange(STEPS)), _S)) * (2.0 / STEPS)
        # By its changes, a rate that ends elsewhere than it began leaks into no tone.
        rate = (np.diff(rates, axis=0)[:, _AXIS] * waves).sum(axis=0) / -np.expm1(-STEP * _S)
        self._commands.append((commands[:, _AXIS] * waves).sum(axis=0))
        self._rates.append(rate)
        self._weights.append(np.array(level)[_AXIS] + 1e-12)
        return vec(np.sqrt(0.5 * np.bincount(_AXIS, np.abs(rate) ** 2)).tolist())

    def _tones(self) -> tuple[Complex, Array]:
        """Return rate over command, and its relative error along and across itself."""
        commands, rates, weights = map(np.array, (self._commands, self._rates, self._weights))
        driven = (weights * commands).sum(axis=0) + 1e-30
        ratio = (weights * rates).sum(axis=0) / driven + 1e-30
        scatter = (np.abs(rates - ratio * commands) ** 2).sum(axis=0) / (len(self) - 1)
        error = np.sqrt(0.5 * scatter * (weights**2).sum(axis=0)) / np.abs(ratio * driven)
        return ratio, np.hypot(error, _MODEL_ERROR)

    def _model(self, x: Array) -> tuple[Complex, Complex]:
        """Return gain exp(-s delay) / ((lag s + 1) (s + damping)), and its logarithm's slopes."""
        body = _S + x[_DAMPING] if self._integrates else np.ones(len(_S))
        motors = x[_LAG] * _S + 1.0
        slopes = np.column_stack([np.eye(3)[_AXIS], -_S / motors, -_S, -self._integrates / body])
        return np.exp(x[_AXIS] - x[_DELAY] * _S) / (motors * body), slopes

    def fit(self) -> Response:
        """Gauss-Newton on the logarithm, from the best of many delays. It takes two periods."""
        ratio, error = self._tones()
        # Speeding the rotors up turns the body at once, so yaw's phase does not show their lag.
        weights = np.concatenate([self._used / error, (_AXIS < 2) / error])
        x = _LIKELY.copy()
        delays = np.arange(-0.04, 0.25, 0.01)
        phases = np.angle(ratio / self._model(x)[0] * np.exp(np.outer(delays, _S)))
        x[_DELAY] += delays[(np.cos(phases) @ np.minimum(weights[len(_S) :], 10.0)).argmax()]
        for _ in range(_ITERATIONS):
            model, slopes = self._model(x)
            misfit = np.log(ratio / model)
            rest = weights * np.concatenate([misfit.real, misfit.imag])
            rows = weights[:, None] * np.vstack([slopes.real, slopes.imag])
            covariance = np.linalg.inv(rows.T @ rows + np.diag(_DOUBT**-2))
            x += covariance @ (rows.T @ rest + (_LIKELY - x) / _DOUBT**2)
            x[_LAG], x[_DAMPING] = np.clip(x[_LAG], 0.002, 0.5), np.clip(x[_DAMPING], -2.0, 10.0)
        covariance *= max(rest @ rest / (np.count_nonzero(weights) - len(x)), 1.0)
        gain, timing = np.exp(x[:3]), covariance[_LAG : _DELAY + 1, _LAG : _DELAY + 1]
        whole, delay = float(x[_LAG] + x[_DELAY]), max(float(x[_DELAY]), 0.0)
        return Response(
            vec(gain.tolist()),
            vec((gain * np.sqrt(np.diag(covariance)[:3])).tolist()),
            whole - delay,
            delay,
            math.sqrt(timing.sum()),
        )
