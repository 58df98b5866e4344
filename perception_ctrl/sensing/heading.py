"""Vectors with a constant reference: the magnetometer and each further direction."""

from __future__ import annotations

import math

from perception_ctrl.parameters.controller import Magnetometer
from perception_ctrl.sensing.gates import SensorTiming
from perception_ctrl.vectors import (
    E_X,
    ZERO,
    Mat,
    Vec,
    add_scaled,
    apply,
    clamp,
    cross,
    dot,
    norm,
    scale,
    sub,
    toward,
)

SILENT_AFTER = 0.5  # s
_LONGEST_STEP = 0.2  # s of filter time that one sample may stand for
_QUIET_TIME = 1.0  # s for which a field must look right before it is trusted again
_MAX_TRIM = 0.3  # rad
_TRIM_SOFTENING = 2.0  # (m/s²)²; gentle flight says little of heading


class DirectionSource:
    """One body vector, turned with the gyro between samples, so that it coasts when they stop."""

    def __init__(self, reference: Vec | None, timing: SensorTiming) -> None:
        self.reference = reference  # in `map`; None until known
        self.latest: Vec = E_X
        self.filtered: Vec = E_X
        self.heard_at = -math.inf
        self.used_at = -math.inf
        self._timing = timing
        self._pending: list[tuple[float, Vec]] = []

    @property
    def started(self) -> bool:
        return self.used_at > -math.inf

    @property
    def gives_heading(self) -> bool:
        """A vector near the vertical, like the field at a magnetic pole, gives no heading."""
        r = self.reference
        return r is not None and math.hypot(r[0], r[1]) > 0.035 * norm(r)

    def add(self, stamp: float, sample: Vec) -> bool:
        """Keep a sample for the next update. Return False if its values are unusable."""
        if not 0.0 < norm(sample) < 1e9:
            return False
        when = self._timing.measured_at(stamp)
        if when is not None and len(self._pending) < 100:
            self._pending.append((when, sample))
        return True

    def turn(self, turned: Mat) -> None:
        self.latest, self.filtered = apply(turned, self.latest), apply(turned, self.filtered)

    def update(self, time: float, rate: Vec, gamma: float, up: Vec, grounded: bool) -> None:
        if not self._pending:
            return
        total = ZERO
        for when, sample in self._pending:
            total = add_scaled(add_scaled(total, 1.0, sample), time - when, cross(sample, rate))
        mean = scale(1.0 / len(self._pending), total)
        self._pending.clear()
        dt, self.heard_at = min(time - self.heard_at, _LONGEST_STEP), time
        if self.reference is not None and self._plausible(time, dt, mean, up, grounded):
            share = -math.expm1(-gamma * dt) if self.started else 1.0
            self.latest, self.filtered = mean, toward(self.filtered, mean, share)
            self.used_at = time

    def _plausible(self, time: float, dt: float, sample: Vec, up: Vec, grounded: bool) -> bool:
        return True


def _strength_and_dip(field: Vec, up: Vec) -> tuple[float, float]:
    strength = norm(field)
    return strength, math.asin(clamp(-dot(field, up) / strength, -1.0, 1.0))


class FieldSource(DirectionSource):
    """The magnetometer, set aside while the field is not the Earth's."""

    def __init__(self, settings: Magnetometer, timing: SensorTiming) -> None:
        super().__init__(settings.field if norm(settings.field) > 0.0 else None, timing)
        self._settings = settings
        self._disturbed_at = -math.inf
        self._usual: tuple[float, float] | None = None  # strength and dip, learnt on the ground
        self._errors: Vec = ZERO  # low-passed strength and dip errors, in tolerances
        self._surprise: Vec = ZERO  # low-passed sample less `filtered`, in strengths
        self._scatter = 0.0  # the usual distance of a sample from that

    def disturbed(self, time: float) -> bool:
        return time - self._disturbed_at < _QUIET_TIME

    def _plausible(self, time: float, dt: float, sample: Vec, up: Vec, grounded: bool) -> bool:
        assert self.reference is not None
        settings = self._settings
        strength, dip = _strength_and_dip(sample, up)
        expected, slack = self._usual, 1.0
        if grounded or expected is None:  # calibrations and the model differ by a few percent
            expected, slack = _strength_and_dip(self.reference, (0.0, 0.0, 1.0)), 2.0
        errors = (
            (strength / expected[0] - 1.0) / (slack * settings.strength_tolerance),
            (dip - expected[1]) / (slack * settings.dip_tolerance),
            0.0,
        )
        share = -math.expm1(-dt / 0.1)
        self._errors = toward(self._errors, errors, share)
        # A field that swings about the vertical keeps strength and dip, but the gyro denies it.
        surprise = scale(1.0 / expected[0], sub(sample, self.filtered)) if self.started else ZERO
        leap = math.dist(surprise, self._surprise)
        self._surprise = toward(self._surprise, surprise, share)
        swung = norm(self._surprise) > settings.dip_tolerance and not grounded
        if swung or max(map(abs, self._errors)) > 1.0:
            self._disturbed_at = time
        # Until the low-passes have judged a sudden change, none of it may reach the bias observer.
        sudden = leap > 3.0 * self._scatter + 0.02 and not grounded
        self._scatter += min(dt, 0.02) * (min(leap, 0.3) - self._scatter)
        if sudden or self.disturbed(time) or max(map(abs, errors)) > 2.5:
            return False
        if grounded or self._usual is None:
            usual = self._usual or (strength, dip)
            self._usual = (usual[0] + dt * (strength - usual[0]), usual[1] + dt * (dip - usual[1]))
        return True


class HeadingTrim:
    """Turns the heading's reference about the vertical, by what the fixes show it to be off.

    A wrong declination, or the tilt that accelerometer bias causes, turns every measured
    acceleration. The navigator's corrections then lie across the acceleration.
    """

    def __init__(self, gain: float) -> None:
        self._gain = gain
        self._expected: Vec = ZERO
        self.angle = 0.0

    def update(self, dt: float, bandwidth: float, manoeuvre: Vec, correction: Vec) -> None:
        """`manoeuvre` is the acceleration too quick for the direction filters to absorb."""
        x, y, _ = self._expected = toward(self._expected, manoeuvre, min(bandwidth * dt, 1.0))
        across = (x * correction[1] - y * correction[0]) / (x * x + y * y + _TRIM_SOFTENING)
        self.angle = clamp(self.angle + self._gain * across, -_MAX_TRIM, _MAX_TRIM)

    def applied(self, reference: Vec) -> Vec:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        x, y, z = reference
        return (cos * x - sin * y, sin * x + cos * y, z)
