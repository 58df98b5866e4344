"""Whether the vehicle is on the ground and stands still there, and what that teaches the filter."""

from __future__ import annotations

import math

import numpy as np

from perception_ctrl.sensing.filter import GYRO_BIAS, GYRO_ERROR, VELOCITY, Filter
from perception_ctrl.sensing.inertial import ImuStep
from perception_ctrl.vectors import IDENTITY, ZERO, Vec, limit_norm, norm, sub, toward

_SHAKE_RATE, _SHAKE_FORCE = 0.15, 1.5  # rad/s and m/s², of a 0.1 s mean from a 1 s mean
_WITH_ROTORS = 0.002  # rad/s by which their shaking and draught move the bias
_CREEP = 0.35  # m/s across; a deck can carry the vehicle too smoothly for the IMU to feel


class Rest:
    """Compares each signal's recent mean with its longer one, so that bias does not count."""

    def __init__(self, filter_: Filter) -> None:
        self._filter = filter_
        self.grounded, self.has_flown = True, False
        self.rested = 0.0  # s
        self._means = (ZERO, ZERO, ZERO, ZERO)
        self._velocity: Vec = ZERO
        self._quiet = self._ground = 0.0

    @property
    def still(self) -> bool:
        return self._quiet >= 1.0

    @property
    def resting(self) -> bool:
        return self.grounded and self.still

    @property
    def clearance(self) -> float:
        """The distance above or below the ground that the vehicle left."""
        return 0.0 if self.grounded else abs(float(self._filter.state[2]) - self._ground)

    def set_grounded(self, grounded: bool, located: bool) -> None:
        kalman = self._filter
        if self.grounded and not grounded:
            self._ground, self.has_flown = float(kalman.state[2]), located
            # After a short rest, what was taken for bias may have been a slow turn.
            doubt = norm(kalman.get(GYRO_BIAS)) / (1.0 + self.rested) ** 2
            kalman.loosen(GYRO_BIAS, doubt + _WITH_ROTORS)
        self.grounded = grounded

    def update(self, step: ImuStep, velocity: Vec) -> bool:
        """`velocity` is as measured. Return whether the filter has been started anew."""
        kalman, dt, was_resting = self._filter, step.dt, self.rested > 0.0 and self.resting
        fast, slow = dt / min(kalman.time, 0.1), dt / min(kalman.time, 1.0)
        a, b, c, d = self._means
        a, b = toward(a, step.gyro, fast), toward(b, step.gyro, slow)
        c, d = toward(c, step.measured, fast), toward(d, step.measured, slow)
        self._means = (a, b, c, d)
        x, y, _ = self._velocity = toward(self._velocity, limit_norm(velocity, 1.2), 0.4 * dt)
        shaken = math.dist(a, b) > _SHAKE_RATE or math.dist(c, d) > _SHAKE_FORCE
        # A rate that a second's rest has not learnt is no bias that we know.
        unlearnt = math.dist(b, kalman.get(GYRO_BIAS)) - 4.0 * math.sqrt(step.gyro_noise)
        shaken |= was_resting and self.rested > 1.0 and unlearnt > 2.0 * GYRO_ERROR
        self._quiet = 0.0 if shaken or math.hypot(x, y) > _CREEP else self._quiet + dt
        if not self.resting:
            return False
        self.rested = self.rested * was_resting + dt
        if was_resting:
            self._teach(step)
        elif self.has_flown:
            kalman.loosen(GYRO_BIAS, GYRO_ERROR)
        else:
            kalman.align(d, b, resting=True)
        return not (was_resting or self.has_flown)

    def _teach(self, step: ImuStep) -> None:
        """Take rate and velocity for zero."""
        kalman = self._filter
        slopes = kalman.slopes(6)
        slopes[:3, VELOCITY] = slopes[3:, GYRO_BIAS] = IDENTITY
        (x, y, z), rate = kalman.get(VELOCITY), sub(step.gyro, kalman.get(GYRO_BIAS))
        # A vehicle that is just being picked up still looks still, so a larger rate counts less.
        turning = (step.gyro_noise + 1e-7) / step.dt + 0.25 * max(map(abs, rate)) ** 2
        moving = 1e-5 + step.force_noise[2] * step.dt
        variance = [moving] * 3 + [turning] * 3
        kalman.correct(np.array((-x, -y, -z, *rate)), kalman.dated(slopes, 0.0), variance, 0.0)
