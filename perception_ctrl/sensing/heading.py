"""Vectors with a constant reference: the magnetometer and each further direction."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.parameters.controller import Magnetometer
from perception_ctrl.sensing.compass_offset import CompassOffset
from perception_ctrl.sensing.gates import SensorTiming
from perception_ctrl.vectors import (
    E_X,
    E_Z,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    clamp,
    cross,
    dot,
    norm,
    scale,
    sub,
    toward,
    turning,
    unit,
)

SILENT_AFTER = 0.5  # s
_LONGEST_STEP = 0.2  # s of filter time that one sample may stand for
_MAX_TRIM = 0.3  # rad
_TRIM_SOFTENING = 0.5  # (m/s²)²; gentle flight says little of heading
_TRIM_NOISE = 45.0  # 1/s

_QUIET_TIME = 1.0  # s for which a field must look right before it is trusted again
_REOPEN_AFTER = 4.0  # s of refusal, after which a field like the Earth's is taken as it is
_BATCH_TIME = 0.075  # s of samples for each step of the offset's filter
_SPIN_DOWN = 1.5  # s
_SURE = 0.06  # rad
_REFERENCE_ERROR = 0.15  # rad
_DELAY_ERROR = 0.02  # s
_ERROR_TIME = 0.2  # s for which a sample's error lasts
# These are in units of the Earth's strength.
_NOISE = 0.04
_CURRENT = 0.1  # for each g
_MOST_CURRENT = 0.3
_SUSPECT = 0.025
_WIDENING = 0.02  # a second
_LIFT_CHANGE = 0.01  # variance a second


class _Situation(NamedTuple):
    rate: Vec
    gamma: float
    up: Vec
    grounded: bool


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
            total = add_scaled(add(total, sample), time - when, cross(sample, rate))
        mean = scale(1.0 / len(self._pending), total)
        self._pending.clear()
        dt, self.heard_at = min(time - self.heard_at, _LONGEST_STEP), time
        if self.reference is not None:
            self._take(time, dt, mean, _Situation(rate, gamma, up, grounded))

    def _take(self, time: float, dt: float, sample: Vec, situation: _Situation) -> None:
        share = -math.expm1(-situation.gamma * dt) if self.started else 1.0
        self.latest, self.filtered = sample, toward(self.filtered, sample, share)
        self.used_at = time


def _strength_and_dip(field: Vec, up: Vec) -> tuple[float, float]:
    strength = norm(field)
    return strength, math.asin(clamp(-dot(field, up) / max(strength, 1e-30), -1.0, 1.0))


class FieldSource(DirectionSource):
    """The magnetometer, less the vehicle's own field. It is set aside while the gyro denies it."""

    def __init__(self, settings: Magnetometer, timing: SensorTiming) -> None:
        super().__init__(settings.field if norm(settings.field) > 0.0 else None, timing)
        self._settings = settings
        self._disturbed_at = -math.inf
        self._split: CompassOffset | None = None  # aloft only; in units of the Earth's strength
        self._batch: tuple[float, int, Vec] = (0.0, 0, ZERO)  # time, samples, their sum less b
        self._surprise: Vec = ZERO  # low-passed
        self._scatter = 0.0  # the usual distance of a sample from that
        self._refused_for = 0.0
        self._at_lift: Vec = ZERO  # the offset then
        self._kept: Vec = ZERO  # the offset that the last flight left
        self._aloft_at = -math.inf
        self._lifting = False
        self._suspect = False
        # After a lasting change, which may be the vehicle's or its surroundings', and until turns
        # have told which, the gyro keeps the heading: the reference is bent along with the field.
        self._sorting = False
        self.bend = 0.0  # rad; the owner applies and clears it
        self._variance = self._usual_variance = 0.0  # of the heading, rad²
        self.load = 1.0  # specific force in g, which stands for the motors' current
        self.clear_of_ground = False
        self.reaimed_at = -math.inf  # when the heading last moved for a better-known offset

    @property
    def offset(self) -> Vec:
        """The vehicle's own field, in tesla."""
        return scale(norm(self.reference or ZERO), self._split.offset) if self._split else ZERO

    @property
    def unsure(self) -> bool:
        """Whether there are signs of an offset, and no turn has yet shown how large it is."""
        return self._suspect and self._variance > _SURE**2

    def disturbed(self, time: float) -> bool:
        return time - self._disturbed_at < _QUIET_TIME

    def turn(self, turned: Mat) -> None:
        super().turn(turned)
        if self._split:
            self._split.turn(turned)
            dt, count, total = self._batch
            self._batch = (dt, count, apply(turned, total))

    def overrule(self, angle: float, up: Vec) -> float:
        """Turn the heading by as much of `angle` as the offset can explain; return the rest."""
        if not self._split:
            return angle
        share = self._variance / (self._variance + _REFERENCE_ERROR**2)
        earth = self._split.earth
        change = sub(apply(turning(scale(share * angle, up)), earth), earth)
        self._split.move(change, scale(-1.0, change))
        self._show(self._split)
        self._batch = (0.0, 0, ZERO)
        return (1.0 - share) * angle

    def _take(self, time: float, dt: float, sample: Vec, situation: _Situation) -> None:
        assert self.reference is not None
        strength = norm(self.reference)
        if not situation.grounded:
            self._aloft_at = time
        # Until the rotors have stopped, their field is still leaving the offset.
        if self._split and situation.grounded:
            self._lifting, self._kept = True, self._split.offset
            if time - self._aloft_at > _SPIN_DOWN:
                self._split, self._suspect, self.reaimed_at = None, False, time
        if self._split is None and (situation.grounded or not self.started):
            super()._take(time, dt, add_scaled(sample, -strength, self._kept), situation)
            if not self._is_earths(scale(1.0 / strength, self.filtered), situation.up):
                self._disturbed_at = time
            return
        if self._split is None:
            self._split = self._first_split(scale(1.0 / strength, self.filtered), situation.up)
            self._split.offset = add(self._split.offset, self._kept)
            self._at_lift, self._lifting = self._split.offset, True
        sample = scale(1.0 / strength, sample)
        if self._lifting or self._passes(time, dt, self._split, sample, situation):
            self.used_at = self.used_at if self._sorting else time
            elapsed, count, total = self._batch
            self._batch = (elapsed + dt, count + 1, add(total, sub(sample, self._split.offset)))
            if elapsed + dt >= _BATCH_TIME:
                self._learn(time, self._split, situation)

    def _first_split(self, sample: Vec, up: Vec) -> CompassOffset:
        east, north, upward = unit(self.reference or E_X, E_X)
        doubt = self._settings.offset / norm(self.reference or E_X)
        split = CompassOffset(sample, up, (math.hypot(east, north), upward), doubt)
        self._batch, self._surprise, self._refused_for = (0.0, 0, ZERO), ZERO, 0.0
        self._sorting = False
        self._variance = self._usual_variance = split.heading_variance(up)
        self._suspect = split.misfit > _SUSPECT
        return split

    def _is_earths(self, field: Vec, up: Vec) -> bool:
        """Calibrations and the model differ, so this allows twice the tolerances."""
        strength, dip = _strength_and_dip(field, up)
        _, expected = _strength_and_dip(self.reference or E_X, E_Z)
        return (
            abs(strength - 1.0) <= 2.0 * self._settings.strength_tolerance
            and abs(dip - expected) <= 2.0 * self._settings.dip_tolerance
        )

    def _passes(
        self, time: float, dt: float, split: CompassOffset, sample: Vec, situation: _Situation
    ) -> bool:
        surprise = split.surprise(sample)
        leap = math.dist(surprise, self._surprise)
        self._surprise = toward(self._surprise, surprise, -math.expm1(-dt / 0.1))
        along = dot(self._surprise, unit(split.earth, E_X))
        across = norm(cross(self._surprise, unit(split.earth, E_X)))
        slack = _WIDENING * min(self._refused_for, _REOPEN_AFTER) + 2.0 * self._error(situation)
        settings = self._settings
        if max(abs(along) - settings.strength_tolerance, across - settings.dip_tolerance) > slack:
            self._disturbed_at = time
        # Until the low-pass has judged a sudden change, none of it may reach the heading.
        sudden = leap > 3.0 * self._scatter + 0.02
        self._scatter += min(dt, 0.02) * (min(leap, 0.3) - self._scatter)
        if not self.disturbed(time):
            self._refused_for = 0.0
            return not sudden
        self._refused_for += dt
        lasting = self._refused_for > _REOPEN_AFTER and not sudden
        gone = math.dist(add(split.offset, self._surprise), self._at_lift) < settings.dip_tolerance
        if lasting and (gone or self._is_earths(add(split.earth, self._surprise), situation.up)):
            # The gyro vouches for the heading, so the change goes into the offset.
            split.move(ZERO, self._surprise)
            self._sorting = True
            self._surprise, self._refused_for, self._batch = ZERO, 0.0, (0.0, 0, ZERO)
        return False

    def _error(self, situation: _Situation) -> float:
        """Return how far a sound sample may be off for its delay and for the motors' current."""
        return math.hypot(_DELAY_ERROR * norm(situation.rate), _CURRENT * (self.load - 1.0))

    def _learn(self, time: float, split: CompassOffset, situation: _Situation) -> None:
        (dt, count, total), self._batch = self._batch, (0.0, 0, ZERO)
        sample, up = add_scaled(split.offset, 1.0 / count, total), situation.up
        learns = self._settings.offset > 0.0
        split.advance(dt, norm(situation.rate), _LIFT_CHANGE * dt * (self._lifting and learns))
        noise = _NOISE**2 + self._error(situation) ** 2
        before = split.earth
        split.correct(sample, noise * _ERROR_TIME / dt + self._scatter**2 / (3.0 * count))
        if self._sorting:
            a, b = cross(up, before), cross(up, split.earth)
            self.bend += math.atan2(dot(up, cross(a, b)), dot(a, b))
            self._sorting = split.heading_variance(up) > _SURE**2
        if self._lifting and self.clear_of_ground and not situation.grounded:
            split = self._split = self._end_lift(time, split, sample, up)
        self._variance = split.heading_variance(up)
        self._usual_variance += min(dt / 2.0, 1.0) * (self._variance - self._usual_variance)
        if self._variance < 0.8 * self._usual_variance:
            self.reaimed_at = time
        self._show(split)

    def _end_lift(self, time: float, split: CompassOffset, sample: Vec, up: Vec) -> CompassOffset:
        """The field changes at lift-off as the current rises, and as iron in the ground recedes."""
        change, self._lifting = sub(split.offset, self._at_lift), False
        if norm(change) > _MOST_CURRENT and self._is_earths(sample, up):
            split, self.reaimed_at = self._first_split(sample, up), time
        elif norm(change) > _SUSPECT:
            split.loosen(0.5 * norm(change))
        self._suspect = self._suspect or norm(change) > _SUSPECT
        return split

    def _show(self, split: CompassOffset) -> None:
        self.latest = self.filtered = scale(norm(self.reference or E_X), split.earth)


class HeadingTrim:
    """Turns the heading's reference about the vertical, by what the fixes show it to be off.

    A wrong declination, or the tilt that accelerometer bias causes, turns every measured
    acceleration. The navigator's corrections then lie across the acceleration.
    """

    def __init__(self, gain: float) -> None:
        self._gain = gain
        self._expected: Vec = ZERO
        self._centre = 0.0
        self.angle = 0.0

    def overrule(self, angle: float) -> None:
        """Turn by any angle at once, and trim about that from now on."""
        self.angle = self._centre = self.angle + angle
        self._expected = ZERO

    def update(
        self, dt: float, bandwidth: float, manoeuvre: Vec, correction: Vec, noise: float = 0.0
    ) -> None:
        """`manoeuvre` is the acceleration too quick for the direction filters to absorb.

        `noise` is the accelerometer's, in m²/s³: shaking must not pass for a manoeuvre.
        """
        softening = _TRIM_SOFTENING + _TRIM_NOISE * noise
        x, y, _ = self._expected = toward(self._expected, manoeuvre, min(bandwidth * dt, 1.0))
        across = (x * correction[1] - y * correction[0]) / (x * x + y * y + softening)
        trim = self.angle - self._centre + self._gain * across
        self.angle = self._centre + clamp(trim, -_MAX_TRIM, _MAX_TRIM)

    def applied(self, reference: Vec) -> Vec:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        x, y, z = reference
        return (cos * x - sin * y, sin * x + cos * y, z)
