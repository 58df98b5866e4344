"""The IMU's samples, checked and summed into the filter's steps."""

from __future__ import annotations

from typing import NamedTuple

from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.sensing.stuck import ImuWatch
from perception_ctrl.sensing.vibration import ForceFilter, Shaking
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    apply,
    cross,
    scale,
    sub,
    turning,
)

# The noise of a sensor that is cut off at its range, or of samples that were lost: mostly noise.
_UNKNOWN_FORCE, _UNKNOWN_RATE = (0.3, 0.3, 1.0), 0.05  # m²/s³ and rad²/s


class ImuStep(NamedTuple):
    """Means over a step, with their biases still in them. Noises are densities."""

    dt: float
    gyro: Vec
    force: Vec  # smoothed, in the body at the step's end
    gyro_noise: float
    force_noise: Vec
    cut_offs: Vec  # rad/s, of that smoothing
    measured: Vec  # the plain mean of the force
    smoothed: Vec  # the same, smoothed


class Inertial:
    def __init__(self, config: Config) -> None:
        self._period = 1.0 / config.timing.outer_rate
        self.gate, self.watch = ImuGate(), ImuWatch()
        self._force_filter = ForceFilter(config)
        self._turning = (Shaking(), Shaking(), Shaking())
        self.clipped = 0.0  # the share of the last steps in which the accelerometer clipped
        self._usual_lift = GRAVITY
        self._elapsed, self._flagged = 0.0, False
        self._angle: Vec = ZERO  # the turn in this step
        self._impulse: Vec = ZERO  # specific force summed in the body as the step began
        self._body_impulse: Vec = ZERO  # and in the turning body

    def add(self, stamp: float, gyro: Vec, force: Vec, clipped: bool) -> bool:
        """Return whether a step is due."""
        admitted = self.gate.admit(stamp, gyro, force)
        if admitted is None:
            return False
        if admitted[1:] == (gyro, force):  # not a stand-in for a bad sample
            self.watch.add(self.gate.time, gyro, force)
        dt, gyro, force = admitted
        # The cross products keep both sums right while the body turns under them.
        halfway = add_scaled(self._angle, 0.5 * dt, gyro)
        self._angle = add_scaled(self._angle, dt, add_scaled(gyro, 0.5, cross(self._angle, gyro)))
        self._impulse = add_scaled(self._impulse, dt, add(force, cross(halfway, force)))
        self._body_impulse = add_scaled(self._body_impulse, dt, force)
        self._elapsed, self._flagged = self._elapsed + dt, self._flagged or clipped
        return self.due_within(0)

    def due_within(self, samples: int) -> bool:
        return self._elapsed >= self._period - (samples + 0.5) * self.gate.period

    def step(self, gyro_bias: Vec, force_bias: Vec, lift: float | None) -> ImuStep:
        """`lift` is the specific force that our thrust gives, if nothing else bears the vehicle."""
        dt, watch = self._elapsed, self.watch
        gyro, mean = scale(1.0 / dt, self._angle), scale(1.0 / dt, self._body_impulse)
        force = apply(turning(self._angle), scale(1.0 / dt, self._impulse))
        force = add_scaled(force, 0.5 * dt, cross(gyro_bias, mean))  # it turned less, by the bias
        clipped = self._flagged or (watch.force_on_rail > 0.0 and not watch.force_stuck)
        self.clipped += min(dt / 0.3, 1.0) * (clipped - self.clipped)
        unknown = clipped or watch.force_stuck
        self._elapsed, self._flagged = 0.0, False
        self._angle = self._impulse = self._body_impulse = ZERO
        for axis, rate in zip(self._turning, gyro, strict=True):
            axis.measure(dt, rate)
        gyro_noise = sum([axis.noise for axis in self._turning], 0.0) / 3.0
        smoothed, noise, cut_offs = self._force_filter.update(dt, mean, lift)
        self._usual_lift += dt * ((lift or GRAVITY) - self._usual_lift)
        force = add(force, sub(smoothed, mean))
        lost = self.gate.time - self.gate.stepped_at < dt
        if unknown or lost:
            noise, cut_offs = add(noise, _UNKNOWN_FORCE), (1e3, 1e3, 1e3)
        if unknown and lift is not None:  # a thrust that lasts only bears the weight
            force = smoothed = add(force_bias, (0.0, 0.0, GRAVITY + lift - self._usual_lift))
        gyro_noise += _UNKNOWN_RATE * (lost or watch.gyro_on_rail > 0.0)
        return ImuStep(dt, gyro, force, gyro_noise, noise, cut_offs, mean, smoothed)
