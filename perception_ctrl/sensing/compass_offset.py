"""Tells the Earth's field from the vehicle's own, with no attitude.

A sample is m = h + b. The offset b is fixed in the body, and the Earth's field h must turn as the
gyro says, dh/dt = -ω × h. A linear Kalman filter on (h, b) needs no more.
"""

from __future__ import annotations

import numpy as np

from perception_ctrl.vectors import (
    E_Y,
    IDENTITY,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    cross,
    dot,
    norm,
    scale,
    sub,
    unit,
    vec,
)

# Fields are in units of the Earth's strength.
_MODEL_ERROR = 0.08  # of the sensor's gain, and of the model of the Earth's field
_GYRO_NOISE = 4e-5  # rad²/s
_GYRO_GAIN_ERROR = 2e-4  # rad² for each (rad/s)² and second
_OFFSET_DRIFT = 4e-6  # 1/s
_EYE = np.eye(3)


class CompassOffset:
    """`earth` is h and `offset` is b. Call `turn` at each step, and `correct` with each sample."""

    def __init__(self, sample: Vec, up: Vec, expected: tuple[float, float], doubt: float) -> None:
        """`expected` is h across and along `up`, and `doubt` the likely size of b on each axis."""
        level = add_scaled(sample, -dot(sample, up), up)
        model = add_scaled(scale(expected[0], unit(level, E_Y)), expected[1], up)
        share = doubt**2 / (doubt**2 + _MODEL_ERROR**2)
        self.misfit = norm(sub(sample, model))
        self.offset = scale(share, sub(sample, model))
        self.earth = sub(sample, self.offset)
        # The model says nothing of the heading, so sideways only the offset's size bounds it.
        side = np.array(self._sideways(up)[0])
        split = share * _MODEL_ERROR**2 * _EYE + share * doubt**2 * np.outer(side, side)
        self._covariance = np.block([[split + 1e-4 * _EYE, -split], [-split, split]])
        self._turned = IDENTITY

    def turn(self, turned: Mat) -> None:
        self.earth = apply(turned, self.earth)
        a, b, c = self._turned
        self._turned = (apply(turned, a), apply(turned, b), apply(turned, c))  # by columns

    def advance(self, dt: float, rate: float, offset_change: float) -> None:
        """Bring the covariance up to now. `offset_change` is the variance that b has gained."""
        covariance, turned = self._covariance, np.array(self._turned).T
        self._turned = IDENTITY
        covariance[:3] = turned @ covariance[:3]
        covariance[:, :3] = covariance[:, :3] @ turned.T
        earth = np.array(self.earth)
        slip = (_GYRO_NOISE + _GYRO_GAIN_ERROR * rate * rate) * dt
        covariance[:3, :3] += slip * (dot(self.earth, self.earth) * _EYE - np.outer(earth, earth))
        covariance[3:, 3:] += (_OFFSET_DRIFT * dt + offset_change) * _EYE

    def surprise(self, sample: Vec) -> Vec:
        return sub(sub(sample, self.offset), self.earth)

    def correct(self, sample: Vec, variance: float) -> None:
        shared = self._covariance[:, :3] + self._covariance[:, 3:]
        gain = shared @ np.linalg.inv(shared[:3] + shared[3:] + variance * _EYE)
        covariance = self._covariance - gain @ shared.T
        self._covariance = 0.5 * (covariance + covariance.T)
        change = (gain @ self.surprise(sample)).tolist()
        self.earth = add(self.earth, vec(change[:3]))
        self.offset = add(self.offset, vec(change[3:]))

    def move(self, earth: Vec, offset: Vec) -> None:
        """Add these to h and b, and be as unsure of the split as the larger of them."""
        self.earth = add(self.earth, earth)
        self.offset = add(self.offset, offset)
        self.loosen(0.5 * max(norm(earth), norm(offset)))

    def loosen(self, doubt: float) -> None:
        split = doubt**2 * _EYE
        self._covariance += np.block([[split, -split], [-split, split]])

    def heading_variance(self, up: Vec) -> float:
        """Return the variance, in rad², of the heading that `earth` gives."""
        side, across = self._sideways(up)
        return float(np.dot(side, self._covariance[:3, :3] @ side)) / max(across**2, 1e-4)

    def _sideways(self, up: Vec) -> tuple[Vec, float]:
        side = cross(up, self.earth)
        return unit(side, E_Y), norm(side)
