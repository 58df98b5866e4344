"""Vectors in the body whose direction in `map` is known: the Earth's field, and further ones."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from perception_ctrl.parameters.controller import Magnetometer
from perception_ctrl.sensing.filter import ATTITUDE, Motion
from perception_ctrl.sensing.source import Measured, Sensing, Source, Traits
from perception_ctrl.vectors import (
    E_Z,
    IDENTITY,
    ZERO,
    Vec,
    apply,
    apply_transposed,
    clamp,
    cross,
    dot,
    norm,
    scale,
    sub,
    transpose,
    unit,
)

# Vectors are in units of their reference's length.
_ERROR = 0.06  # that passes; and of the sensor's gain, and the model of the field
_OFFSET_WALK = 0.012  # in a second


class Direction(Source):
    traits: ClassVar[Traits] = Traits(3, 0.002, 0.02, 0.5, patience=3.0, period=0.07)

    def __init__(self, sensing: Sensing, delay: float = 0.0) -> None:
        super().__init__(sensing, delay)
        self._turn = sensing.filter.add_states(1).start  # of the reference, about the vertical
        sensing.filter.turns_with_heading(self._turn, 1.0)
        self._reference, self._length = ZERO, 1.0
        self._unrest = 0.0  # the largest of its late innovations, beyond its error

    @property
    def failing(self) -> bool:
        return super().failing or (self.heard and self._unrest > 0.25)

    def refer_to(self, reference: Vec) -> None:
        self._reference, self._length = unit(reference, E_Z), norm(reference)
        self.restart()

    def _start(self, value: Any, then: Motion) -> bool:
        if self._reference == ZERO:
            return False
        self._filter.restart(self._turn, 0.0, 0.5 * _ERROR)
        if not self._filter.aimed:
            self._aim(value, then)
        return True

    @property
    def denied(self) -> bool:
        """Whether it is failing, or has been found to point elsewhere than its reference says."""
        turn = math.remainder(self._filter.state[self._turn], math.tau)
        return self.failing or (self.heard and abs(turn) > 0.35)

    def _aim(self, value: Vec, then: Motion) -> None:
        (x, y, _), (east, north, _) = apply(then.attitude, value), self._reference
        self._filter.aim((0.0, 0.0, math.atan2(x * north - y * east, x * east + y * north)))

    def _in_map(self) -> Vec:
        (x, y, z), turn = self._reference, float(self._filter.state[self._turn])
        cos, sin = math.cos(turn), math.sin(turn)
        return (cos * x - sin * y, sin * x + cos * y, z)

    def _model(self, value: Any, then: Motion) -> Measured:
        measured = self._against(value, self._in_map(), then)
        self._filter.wander(self._turn, self._unrest)
        return measured

    def _against(self, value: Vec, in_map: Vec, then: Motion) -> Measured:
        expected, (east, north, up) = apply_transposed(then.attitude, in_map), then.attitude
        slopes = self._filter.slopes(3)
        turns = (cross(expected, east), cross(expected, north), cross(expected, up))
        slopes[:, ATTITUDE], slopes[:, self._turn] = transpose(turns), scale(-1.0, turns[2])
        # What no turn explains is the sensor's own change, and more of it is likely to follow.
        surprise = math.dist(value, expected) - 1.5 * _ERROR
        self._unrest = max(surprise, 0.97 * self._unrest) * (not self._rest.resting)
        error = math.hypot(_ERROR, 0.02 * norm(then.rate)) + self._unrest
        return Measured(sub(value, expected), slopes, error)


class Compass(Direction):
    """A sample is the Earth's field, as strong as it is here, and an offset fixed in the body."""

    def __init__(self, sensing: Sensing, settings: Magnetometer) -> None:
        super().__init__(sensing, settings.delay)
        self._settings = settings
        self._gains = sensing.filter.add_states(2)  # of the level and the vertical field, less 1
        self._bias = sensing.filter.add_states(3)
        self._misfit = 0j  # of the level and the vertical field, low-passed
        self.like_earths = True  # in strength and dip

    @property
    def offset(self) -> Vec:
        """The vehicle's own field, in tesla."""
        return scale(self._length, self._filter.get(self._bias))

    @property
    def shows_offset(self) -> bool:
        return abs(self._misfit) > 0.5 * _ERROR and self._settings.offset > 0.0

    def _start(self, value: Any, then: Motion) -> bool:
        self._filter.restart(self._gains, 0.0, _ERROR)
        self._filter.restart(self._bias, 0.0, self._settings.offset / self._length)
        return super()._start(value, then)

    def _model(self, value: Any, then: Motion) -> Measured:
        kalman, field = self._filter, scale(1.0 / self._length, value)
        self._compare(field, then.attitude[2])
        (x, y, z), (level, vertical) = self._in_map(), kalman.state[self._gains].tolist()
        in_map = ((1.0 + level) * x, (1.0 + level) * y, (1.0 + vertical) * z)
        measured = self._against(sub(field, kalman.get(self._bias)), in_map, then)
        parts = (apply_transposed(then.attitude, (x, y, 0.0)), scale(z, then.attitude[2]))
        measured.slopes[:, self._gains] = tuple(zip(*parts, strict=True))
        measured.slopes[:, self._bias] = IDENTITY
        walk = _OFFSET_WALK + 0.5 * self._unrest
        kalman.wander(self._bias, walk * self._settings.offset / Magnetometer.offset)
        return measured

    def _compare(self, field: Vec, up: Vec) -> None:
        (x, y, z), along, strength = self._reference, dot(field, up), norm(field)
        misfit = complex(norm(cross(field, up)) - math.hypot(x, y), along - z)
        self._misfit += 0.1 * (misfit - self._misfit)
        dip_error = math.asin(clamp(along / strength, -1.0, 1.0)) - math.asin(z)
        self.like_earths = (
            abs(strength - 1.0) <= self._settings.strength_tolerance
            and abs(dip_error) <= self._settings.dip_tolerance
        )

    def _reset(self, value: Any, then: Motion) -> bool:
        """Only at rest is it ever out of the gate for long: iron has come or gone."""
        self._aim(value, then)
        return self._start(value, self._filter.past(0.0))
