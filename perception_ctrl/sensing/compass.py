"""Which magnetometer samples to believe, and what of them is the Earth's field."""

from __future__ import annotations

import math

from perception_ctrl.parameters.controller import Magnetometer
from perception_ctrl.sensing.compass_offset import CompassOffset
from perception_ctrl.sensing.direction_source import DirectionSource, Step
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

_QUIET_TIME = 1.0  # s for which a field must look right before it is trusted again
_REOPEN_AFTER = 4.0  # s of refusal, after which a field like the Earth's is taken as it is
_BATCH_TIME = 0.075  # s of samples for each step of the offset's filter
_SPIN_DOWN = 1.5  # s
_SURE = 0.06  # rad
_USUAL_OFFSET = 1.6  # rad of heading that a real compass's offset can account for
_DELAY_ERROR = 0.02  # s
_ERROR_TIME = 0.2  # s for which a sample's error lasts
# These are in units of the Earth's strength.
_NOISE = 0.04
_CURRENT = 0.1  # for each g
_MOST_CURRENT = 0.3
_SUSPECT = 0.025
_WIDENING = 0.02  # a second
_LIFT_CHANGE = 0.01  # variance a second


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

    def may_explain(self, angle: float) -> bool:
        """Whether a heading that is off by `angle` is no more than an offset still being learnt."""
        return self.unsure and abs(angle) < _USUAL_OFFSET

    def disturbed(self, time: float) -> bool:
        return time - self._disturbed_at < _QUIET_TIME

    def turn(self, turned: Mat) -> None:
        super().turn(turned)
        if self._split:
            self._split.turn(turned)
            dt, count, total = self._batch
            self._batch = (dt, count, apply(turned, total))

    def overrule(self, angle: float, up: Vec) -> None:
        """Turn the heading by moving the offset; turns then mend what `angle` had wrong."""
        assert self._split is not None
        earth = self._split.earth
        change = sub(apply(turning(scale(angle, up)), earth), earth)
        self._split.move(change, scale(-1.0, change))
        self._show(self._split)
        self._batch = (0.0, 0, ZERO)

    def _take(self, time: float, dt: float, sample: Vec, step: Step) -> None:
        assert self.reference is not None
        strength = norm(self.reference)
        if not step.grounded:
            self._aloft_at = time
        # Until the rotors have stopped, their field is still leaving the offset.
        if self._split and step.grounded:
            self._lifting, self._kept = True, self._split.offset
            if time - self._aloft_at > _SPIN_DOWN:
                self._split, self._suspect, self.reaimed_at = None, False, time
        if self._split is None and (step.grounded or not self.started):
            super()._take(time, dt, add_scaled(sample, -strength, self._kept), step)
            if not self._is_earths(scale(1.0 / strength, self.filtered), step.up):
                self._disturbed_at = time
            return
        if self._split is None:
            self._split = self._first_split(scale(1.0 / strength, self.filtered), step.up)
            self._split.offset = add(self._split.offset, self._kept)
            self._at_lift, self._lifting = self._split.offset, True
        sample = scale(1.0 / strength, sample)
        if self._lifting or self._passes(time, dt, self._split, sample, step):
            self.used_at = self.used_at if self._sorting else time
            elapsed, count, total = self._batch
            self._batch = (elapsed + dt, count + 1, add(total, sub(sample, self._split.offset)))
            if elapsed + dt >= _BATCH_TIME:
                self._learn(time, self._split, step)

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
        self, time: float, dt: float, split: CompassOffset, sample: Vec, step: Step
    ) -> bool:
        surprise = split.surprise(sample)
        leap = math.dist(surprise, self._surprise)
        self._surprise = toward(self._surprise, surprise, -math.expm1(-dt / 0.1))
        along = dot(self._surprise, unit(split.earth, E_X))
        across = norm(cross(self._surprise, unit(split.earth, E_X)))
        slack = _WIDENING * min(self._refused_for, _REOPEN_AFTER) + 2.0 * self._error(step)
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
        if lasting and (gone or self._is_earths(add(split.earth, self._surprise), step.up)):
            # The gyro vouches for the heading, so the change goes into the offset.
            split.offset, self._sorting = add(split.offset, self._surprise), not gone
            split.loosen(0.5 * norm(self._surprise) * self._sorting)
            self._surprise, self._refused_for, self._batch = ZERO, 0.0, (0.0, 0, ZERO)
        return False

    def _error(self, step: Step) -> float:
        """Return how far a sound sample may be off for its delay and for the motors' current."""
        return math.hypot(_DELAY_ERROR * norm(step.rate), _CURRENT * (self.load - 1.0))

    def _learn(self, time: float, split: CompassOffset, step: Step) -> None:
        (dt, count, total), self._batch = self._batch, (0.0, 0, ZERO)
        sample, up = add_scaled(split.offset, 1.0 / count, total), step.up
        learns = self._settings.offset > 0.0
        split.advance(dt, norm(step.rate), _LIFT_CHANGE * dt * (self._lifting and learns))
        noise = _NOISE**2 + self._error(step) ** 2
        before = split.earth
        split.correct(sample, noise * _ERROR_TIME / dt + self._scatter**2 / (3.0 * count))
        if self._sorting:
            a, b = cross(up, before), cross(up, split.earth)
            self.bend += math.atan2(dot(up, cross(a, b)), dot(a, b))
            self._sorting = split.heading_variance(up) > _SURE**2
        if self._lifting and self.clear_of_ground and not step.grounded:
            split = self._split = self._end_lift(time, split, sample, up)
        self._variance = split.heading_variance(up)
        self._usual_variance += min(dt / 2.0, 1.0) * (self._variance - self._usual_variance)
        if self._lifting or self._variance < 0.8 * self._usual_variance:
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
