"""What all sources share: one test of the innovation, and one life cycle."""

from __future__ import annotations

import enum
import math
import operator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from perception_ctrl.messages import SourceState, SourceStatus
from perception_ctrl.sensing.clock import SourceClock
from perception_ctrl.sensing.filter import DELAY, LONGEST_DELAY, Array, Filter, Motion
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.sensing.rest import Rest
from perception_ctrl.vectors import ZERO, Vec, beyond

GATE = 4.0  # standard deviations
_NOISE_SAMPLES = 30  # over which a source's white noise is measured
_ARRIVAL_AGE = 0.035  # s; stamps that are usually younger than this show only the arrival
_PROBATION = 3.0  # s after a doubt in which a source vouches for nothing
STARTING, USED, DOUBTED, SET_ASIDE, RESET = SourceState


class Sensing(NamedTuple):
    """What every source is given."""

    filter: Filter
    imu: ImuGate
    rest: Rest
    timeout: float  # s after which a source is overdue


class Traits(NamedTuple):
    axes: int
    least_noise: float  # 1σ, white
    first_noise: float  # the same, until it has been measured
    error_time: float  # s for which the model's `error` lasts
    patience: float = 1.0  # s out of the gate before a reset
    period: float = 0.0  # s; samples that came sooner would add work, and no knowledge
    learns_delay: bool = False


class Measured(NamedTuple):
    innovation: tuple[float, ...]  # the sample less what the state expects
    slopes: Array  # of that expectation along the state
    error: float  # 1σ of an error that is not white


class _Move(enum.Enum):
    LITTLE = enum.auto()
    LEAP = enum.auto()
    RAMP = enum.auto()  # like changes in a row are a creep, however fast


class Source:
    """A sample that fails the test has either leapt or crept there.

    The state cannot leap, so a leap is the source's, and it is set aside. What creeps may be our
    own error, so it is only doubted: it counts for little if another source vouches for the state,
    and otherwise reopens the filter. One that stays out is reset, to take that for its offset.
    """

    traits: ClassVar[Traits]

    def __init__(self, sensing: Sensing, delay: float) -> None:
        self._filter, imu, self._rest, self._timeout = sensing
        self._given_delay = delay
        self._clock: SourceClock[Any] = SourceClock(imu)
        self.state, self.ratio = STARTING, 0.0
        self.heard_at = self.used_at = 0.0
        zeros = [0.0] * self.traits.axes
        self.innovation = self._ratios = self._left = self._spread_left = zeros
        self._changes = (zeros, zeros)
        self._noise = [self.traits.first_noise**2] * self.traits.axes
        self._samples = 1
        self._passed_at = self._leapt_at = self._leap = 0.0
        self._doubted_at: float | None = None
        self.latest_sample: Any = None
        self._convicted = False

    @property
    def heard(self) -> bool:
        return self.state != STARTING and self._filter.time - self.heard_at <= self._timeout

    @property
    def in_use(self) -> bool:
        return self.state != STARTING and self._filter.time - self.used_at <= self._timeout

    @property
    def failing(self) -> bool:
        """Whether it has stayed out of the gate, or has just been reset for that."""
        return self.heard and (self.state == RESET or self.heard_at - self._passed_at > 0.3)

    @property
    def vouches(self) -> bool:
        return self.in_use and not self.denied_imu(_PROBATION)

    def denied_imu(self, lately: float) -> bool:
        return self._doubted_at is not None and self._filter.time - self._doubted_at < lately

    @property
    def delay(self) -> float:
        return float(self._filter.state[DELAY]) if self.traits.learns_delay else self._stamped()

    @property
    def status(self) -> SourceStatus:
        x, y, z = (*self.innovation, 0.0, 0.0)[:3]
        age = self._filter.time - self.heard_at
        return SourceStatus(self.state, (x, y, z), self.ratio, self.delay, age)

    @property
    def residual(self) -> Vec:
        """What it now says against the state, beyond its noise. A leap says nothing."""
        believed = self.heard and self.state in (USED, DOUBTED)
        return beyond(self.status.innovation, 9.0 * sum(self._noise, 0.0)) if believed else ZERO

    def add(self, stamp: float, value: Any) -> None:
        self._clock.add(stamp, value)

    def restart(self) -> None:
        self.state, self._convicted = STARTING, False

    def convict(self) -> None:
        """Set it aside for the rest of the flight, and doubt what it has taught."""
        if not self._convicted:
            self._filter.reopen(3.0, 3.0)
        self._convicted = True

    def acquit(self) -> None:
        self._convicted = False

    def update(self) -> None:
        kalman = self._filter
        if kalman.time - self.heard_at < self.traits.period or not (sample := self._clock.take()):
            return
        (when, value), dt = sample, min(max(kalman.time - self.heard_at, 1e-3), 1.0)
        self.heard_at, before = kalman.time, self.state
        if before == STARTING and not self._start(value, kalman.past(0.0)):
            return
        lag = kalman.time - when + self.delay
        then = kalman.past(lag)
        innovation, slopes, error = self._model(value, then)
        slopes = kalman.dated(slopes, lag)
        spread = slopes.dot(kalman.covariance).dot(slopes.T).diagonal().tolist()
        if before == STARTING:
            self._left, self._spread_left = list(innovation), spread
        move = self._test(dt, list(innovation), spread, error)
        self._judge(
            _Move.LEAP if value == self.latest_sample else move
        )  # a repeat shows no ramp of ours
        self.state = SET_ASIDE if self._convicted else self.state
        self.latest_sample = value
        if self.state == RESET and self._reset(value, then):
            self._left, self.used_at = [0.0] * len(innovation), kalman.time
        elif self.state == RESET:
            self.state = before
        elif self.state != SET_ASIDE:
            self._fuse(dt, lag, slopes, spread, error, lone=before in (USED, STARTING))
        if self.state != SET_ASIDE:
            self._follow(dt, when, value, before in (STARTING, SET_ASIDE) and self.state != DOUBTED)

    def _start(self, value: Any, then: Motion) -> bool:
        """Set the states that this sample gives. Return False if it cannot be used yet."""
        return True

    def _model(self, value: Any, then: Motion) -> Measured:
        raise NotImplementedError

    def _reset(self, value: Any, then: Motion) -> bool:
        """Take the innovation for an offset of the source's own. Return False if it has none."""
        return False

    def _follow(self, dt: float, when: float, value: Any, anew: bool) -> None:
        """Called with each sample that was believed; `anew` after a start or a leap."""

    def _witnessed(self) -> bool:
        """Whether the state stands without this source."""
        return True

    def _stamped(self) -> float:
        """Return a sample's age on arrival: as the stamps show it, or else as given."""
        age = self._clock.usual_age
        if abs(age) <= _ARRIVAL_AGE:
            return age + self._given_delay
        return age if 0.0 < age < LONGEST_DELAY else self._given_delay

    def _start_delay(self) -> None:
        """Stamps that seem very old are more likely those of a clock that is behind."""
        delay = self._stamped()
        likely = min(delay, max(self._given_delay, 0.1))
        self._filter.restart(DELAY, likely, 0.03 + 0.5 * abs(delay))

    def _test(self, dt: float, innovation: list[float], spread: list[float], error: float) -> _Move:
        """Set `ratio`, and measure the noise. Return how the innovation has moved."""
        change = [now - before for now, before in zip(innovation, self._left, strict=True)]
        (earlier, last), self._changes = self._changes, (self._changes[1], change)
        less, more = sorted((math.hypot(*change), math.hypot(*last)))
        onward = sum(map(operator.mul, change, last), 0.0) > 0.8 * less * more > 0.2 * more * more
        # An outlier makes two large changes. A third, unless it is a ramp's, shows noise.
        proven = 0.0 if onward else min(less, math.hypot(*earlier)) ** 2
        changing = 2.0 * error * error * min(dt / self.traits.error_time, 1.0)
        self._samples += self._samples < _NOISE_SAMPLES
        self._ratios, leap = [], 0.0
        for axis, value in enumerate(innovation):
            noise, growth = self._noise[axis], max(spread[axis] - self._spread_left[axis], 0.0)
            self._ratios.append((value / GATE) ** 2 / (spread[axis] + noise + error * error))
            square, usual = change[axis] ** 2, noise + growth + changing
            leap = max(leap, square / usual)
            shown = 0.5 * (min(square, max(GATE**2 * usual, proven)) - growth)
            # Unbounded below, the growth from one knock would wipe out all that was measured.
            noise += (max(shown, -GATE * noise) - noise) / self._samples
            self._noise[axis] = max(noise, self.traits.least_noise**2)
        self.ratio, self._spread_left = max(self._ratios), spread
        self.innovation = self._left = innovation
        if onward and math.hypot(*innovation) > 1.5 * self._leap:
            return _Move.RAMP
        return _Move.LEAP if leap > (1.5 * GATE) ** 2 else _Move.LITTLE

    def _judge(self, move: _Move) -> None:
        time = self._filter.time
        aside = move is _Move.LEAP or (self.state == SET_ASIDE and move is not _Move.RAMP)
        if move is _Move.LEAP:
            self._leapt_at, self._leap = time, math.hypot(*self.innovation)
        # One that is set aside must not come back just because we have grown unsure without it.
        if self.ratio <= (0.25 if self.state == SET_ASIDE and move is not _Move.LEAP else 1.0):
            self.state, self._passed_at, self._leap = USED, time, 0.0
        elif time - max(self._passed_at, self._leapt_at * aside) > self.traits.patience and (
            aside or self._witnessed()
        ):
            self.state, self._passed_at = RESET, time
        elif aside:
            self.state = SET_ASIDE
        else:
            self.state = DOUBTED

    def _fuse(
        self, dt: float, lag: float, slopes: Array, spread: list[float], error: float, lone: bool
    ) -> None:
        """A `lone` failure may be chance, and is not yet held against the IMU."""
        lasting = error * error * max(self.traits.error_time / dt, 1.0)
        variance = [noise + lasting for noise in self._noise]
        if self.state == DOUBTED and (lone or self._witnessed()):
            rows = zip(variance, self.innovation, spread, strict=True)
            variance = [max(own, (y / GATE) ** 2 * self.ratio - ours) for own, y, ours in rows]
        elif self.state == DOUBTED:
            self._doubted_at = self._filter.time
            wider = [
                min(math.sqrt(ratio) + 0.5, 3.0) if ratio > 1.0 else 1.0 for ratio in self._ratios
            ]
            vertical = wider.pop() if len(wider) != 2 else 1.0  # one axis is a height
            self._filter.reopen(max(wider, default=1.0), vertical)
        self._left = self._filter.correct(np.array(self.innovation), slopes, variance, lag).tolist()
        self._spread_left = [a * b / (a + b) for a, b in zip(spread, variance, strict=True)]
        self.used_at = self._filter.time
