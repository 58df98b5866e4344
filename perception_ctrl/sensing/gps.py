"""A receiver's position, height and velocity. Its errors wander, by more than it states."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from perception_ctrl.parameters.controller import Gps
from perception_ctrl.sensing.drift import Drift
from perception_ctrl.sensing.filter import ATTITUDE, DELAY, VELOCITY, Motion
from perception_ctrl.sensing.source import SET_ASIDE, Measured, Sensing, Source, Traits
from perception_ctrl.vectors import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    apply,
    cross,
    norm,
    scale,
    skew,
    sub,
)

_WANDER, _WANDER_TIME = 2.0, 60.0  # times the stated accuracy; s
_SLIP, _SLIP_TIME = 0.1, 10.0  # m/s of lasting error in velocity, for each metre stated; s
_VELOCITY_ERROR = 0.14  # m/s of passing error, of a receiver that states one metre
_LEAST_ERROR = 0.04  # m and m/s of passing error: reflections, which no correction takes out
Stated = tuple[Vec, float]  # a place in the receiver's frame, and its accuracy


class GpsVelocity(Source):
    traits: ClassVar[Traits] = Traits(3, 0.01, 0.1, 0.2, learns_delay=True)

    def __init__(self, sensing: Sensing, settings: Gps) -> None:
        super().__init__(sensing, settings.delay)
        self._antenna, self._slip = settings.offset, sensing.filter.add_states(3)
        self._accuracy, self._way = [1.0, 1.0, 1.0], (0.0, ZERO, ZERO)
        self._coarse = 0.0  # m that may have been missed between samples

    def way(self, when: float) -> tuple[Vec, float]:
        """Return the way that its samples add up to by then, and what noise may have added."""
        at, way, velocity = self._way
        return add_scaled(way, when - at, velocity), 6.0 * math.sqrt(
            max(self._noise)
        ) + self._coarse

    def _follow(self, dt: float, when: float, value: Any, anew: bool) -> None:
        at, way, before = self._way
        self._coarse = max(3.0 * dt * math.dist(before, value), self._coarse * (1.0 - 0.3 * dt))
        self._way = (when, add_scaled(way, 0.5 * (when - at), add(before, value)), value)

    def take_accuracy(self, rows: slice, metres: float) -> None:
        metres, start = min(metres, 2.0), self._slip.start
        self._accuracy[rows] = [metres] * (rows.stop - rows.start)
        walk = (0.003 + _SLIP * metres) * math.sqrt(2.0 / _SLIP_TIME)
        self._filter.wander(slice(start + rows.start, start + rows.stop), walk, _SLIP_TIME)

    def _witnessed(self) -> bool:
        return False  # the fixes would tell too late

    def _start(self, value: Any, then: Motion) -> bool:
        self._filter.restart(self._slip, 0.0, 0.0)
        return True

    def _model(self, value: Any, then: Motion) -> Measured:
        slopes = self._filter.slopes(3)
        slopes[:, VELOCITY] = slopes[:, self._slip] = IDENTITY
        slopes[:, DELAY] = scale(-1.0, then.manoeuvre)
        swing = apply(then.attitude, cross(then.rate, self._antenna))
        expected = add(add(then.velocity, swing), self._filter.get(self._slip))
        error = max(_VELOCITY_ERROR * math.sqrt(self._accuracy[0]), _LEAST_ERROR)
        return Measured(
            sub(value, expected), slopes, math.hypot(error, 0.005 * norm(then.manoeuvre))
        )


class GpsHeight(Source):
    """Fixes are also held against the way that gps/vel adds up to."""

    traits: ClassVar[Traits] = Traits(1, 0.005, 0.3, 0.2, learns_delay=True)
    _rows: ClassVar[slice] = slice(2, 3)

    def __init__(self, sensing: Sensing, settings: Gps, velocity: GpsVelocity) -> None:
        super().__init__(sensing, settings.delay)
        self._antenna, self._velocity = settings.offset, velocity
        self._datum = sensing.filter.add_states(self.traits.axes)  # our zero, in its frame
        self._wander = sensing.filter.add_states(self.traits.axes)  # in units of `_spread`
        sensing.filter.wander(self._wander, math.sqrt(2.0 / _WANDER_TIME), _WANDER_TIME)
        self._spread = self._white = 0.0
        self._count, self._drift, self._compared = 0, Drift(), False
        self.drift = 0.0  # m from that way, beyond its own wander

    @property
    def offset(self) -> list[float]:
        state = self._filter.state
        return list((state[self._datum] + self._spread * state[self._wander]).tolist())

    def _witnessed(self) -> bool:
        return self._velocity.vouches

    def _start(self, value: Any, then: Motion) -> bool:
        self._filter.restart(self._wander, 0.0, 1.0)
        self._filter.restart(self._datum, list(sub(value[0], then.position))[self._rows], 100.0)
        return True

    def _model(self, value: Any, then: Motion) -> Measured:
        (place, stated), rows = value, self._rows
        # Only what does not pass wanders. The first few samples say little of the noise.
        self._count = min(self._count + 1, 300)
        self._white += (max(self._noise) - self._white) / max(self._count - 8, 1)
        passing = 1.2 * self._white + _LEAST_ERROR**2
        accuracy = math.sqrt(max(stated**2 - passing, 0.02 * stated**2))
        self._spread = _WANDER * accuracy
        self._velocity.take_accuracy(rows, accuracy)
        arm, slopes = apply(then.attitude, self._antenna), self._filter.slopes(self.traits.axes)
        for row in range(self.traits.axes):
            slopes[row, rows.start + row] = slopes[row, self._datum.start + row] = 1.0
            slopes[row, self._wander.start + row] = self._spread
        slopes[:, ATTITUDE] = list(skew(scale(-1.0, arm)))[rows]
        slopes[:, DELAY] = list(scale(-1.0, then.travel))[rows]
        pairs = zip(list(sub(place, add(then.position, arm)))[rows], self.offset, strict=True)
        error = max(0.1 * accuracy, _LEAST_ERROR)
        return Measured(tuple([a - b for a, b in pairs]), slopes, error)

    def _reset(self, value: Any, then: Motion) -> bool:
        self._filter.shift(self._datum, self.innovation, math.sqrt(max(self._noise)) + self._spread)
        return True

    def _follow(self, dt: float, when: float, value: Any, anew: bool) -> None:
        velocity = self._velocity
        compared, self._compared = self._compared, velocity.in_use and velocity.state != SET_ASIDE
        way, of_velocity = velocity.way(when)
        apart = complex(*list(sub(value[0], way))[self._rows])
        self._drift.update(dt, apart, anew or not (compared and self._compared))
        allowed = 1.5 * self._spread + math.hypot(6.0 * math.sqrt(max(self._noise)), of_velocity)
        allowed = max(allowed, 10.0 * _LEAST_ERROR)
        self.drift = max(self._drift.ahead(3.0) - allowed, 0.0) * self._compared
        if self.drift and not velocity.vouches:  # both the fixes and the IMU deny it
            velocity.convict()
            self.drift += allowed  # so wander is no excuse


class GpsPosition(GpsHeight):
    """East and north."""

    traits: ClassVar[Traits] = GpsHeight.traits._replace(axes=2)
    _rows: ClassVar[slice] = slice(0, 2)

    def _start(self, value: Any, then: Motion) -> bool:
        self._start_delay()
        return super()._start(value, then)
