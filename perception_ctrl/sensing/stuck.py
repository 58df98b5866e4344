"""Sensors that repeat themselves under fresh stamps, where they should have changed.

One that shows noise at rest never repeats for long. A clean or coarse one may: it is stuck only in
the air, if it halts abruptly, or stays within one step of its resolution for too long.
"""

from __future__ import annotations

import itertools
import math

from perception_ctrl.vectors import Vec

_LEAST_RUN = 4  # repeats
_RARE = 3  # times the longest run that has ended by itself
_LONGEST_HABIT = 1.2  # s; a longer run says nothing of how the driver sends its samples
_ROUNDING = 1e-11
_NOISY = 8.0  # reversals by more than a flicker, among the last 50 changes or so
_FLICKER, _ABRUPT = 1.5, 3.0  # steps of the resolution
_LEAST_DRIFT = 0.01  # of a sensor's unit each second, in the air
_BLOCK = 40  # samples that are searched for a rail together
_ON_RAIL = 0.12  # of a block


class Repeats:
    """Learns a value's resolution and noise, and how long it can stay the same."""

    def __init__(self, least_time: float = 0.0) -> None:
        self._least_time = least_time
        self._last: float | None = None
        self._time = self._change = self._pace = self._reversals = 0.0
        self._run = self._longest = self._held = 0  # repeats: now, ever, and before a leap
        self._rests = False  # it has stood still before it showed any noise
        self.since = 0.0  # the time of its last change
        self.resolution = math.inf  # its least change so far
        self.noisy = False
        self.frozen = False  # for longer than its driver holds a sample

    @property
    def stuck(self) -> bool:
        return self.frozen and self.noisy and self._run >= _RARE * self._longest

    @property
    def out_of_habit(self) -> bool:
        """A value that never repeated has just done so."""
        return self.noisy and self._run > 0 and self._longest == 0

    def halted(self, airborne_since: float) -> bool:
        """Whether it froze in the air while changing by several steps a sample."""
        abrupt = self._pace > _ABRUPT * self.resolution
        return self.frozen and abrupt and self.since >= airborne_since

    def too_still(self, airborne_since: float) -> bool:
        """Whether any drift in the air would have shown by now."""
        patience = self.resolution / _LEAST_DRIFT if self._change else _LONGEST_HABIT
        still_for = self._time - max(self.since, airborne_since)
        return self.frozen and still_for > max(patience, self._least_time)

    def add(self, time: float, value: float, aloft: bool = False, learn: bool = True) -> None:
        if self._last is None:
            self._last, self.since = value, time
        self._time, change, lasted = time, value - self._last, time - self.since
        if change == 0.0:
            self._run += 1
            self._rests = self._rests or (lasted > _LONGEST_HABIT and not self.noisy)
            rare = self._run >= max(_LEAST_RUN, _RARE * self._held)
            self.frozen = rare and lasted >= self._least_time
            return
        size = abs(change)
        if size < self.resolution:
            self.resolution = max(size, _ROUNDING)
        leaps = size > _FLICKER * self.resolution
        if self._run and learn and not self.stuck and lasted < _LONGEST_HABIT:
            self._longest = max(self._run, self._longest)
            self._held = max(self._run * leaps, self._held)
        if not (self.noisy or self._rests or aloft):
            self._reversals = 0.98 * self._reversals + (leaps and change * self._change < 0.0)
            self.noisy = self._reversals > _NOISY
        self._pace += 0.5 * (size - self._pace)
        self._last, self.since, self._change = value, time, change
        self._run, self.frozen = 0, False


class ImuWatch:
    """Each axis can stick, or meet the end of its range without the driver's saying so."""

    def __init__(self) -> None:
        self._axes = [Repeats() for _ in range(6)]
        self._block: list[tuple[float, ...]] = []
        self._rails = [math.nan] * 6  # the size at which each last peaked abruptly
        self._time, self._was_clear = 0.0, False
        self.gyro_on_rail = self.force_on_rail = 0.0  # the share of the last block's samples
        self.aloft = False  # from when the thrust would lift the vehicle, until it has landed
        self.airborne_since = math.inf  # of that, the part in which it cannot be standing

    @property
    def noisy(self) -> bool:
        """Only then is the vehicle sure never to be quite still in the air."""
        return self._axes[0].noisy or self._axes[3].noisy

    @property
    def gyro_stuck(self) -> bool:
        return self._stuck(self._axes[:3])

    @property
    def force_stuck(self) -> bool:
        return self._stuck(self._axes[3:])

    def follow(self, grounded: bool, lifting: bool, clear: bool) -> None:
        """`clear` of the ground is by the estimate, which a stuck sensor may hold down there."""
        self.aloft = not grounded and (self.aloft or lifting or clear)
        self._was_clear = self.aloft and (self._was_clear or clear)
        airborne = self.aloft and (clear or not self._was_clear)
        self.airborne_since = min(self.airborne_since, self._time) if airborne else math.inf

    def add(self, time: float, gyro: Vec, force: Vec) -> None:
        self._time, values = time, (*gyro, *force)
        for index, axis in enumerate(self._axes):
            axis.add(time, values[index], self.aloft)
        self._block.append(values)
        if len(self._block) == _BLOCK:
            columns = enumerate(zip(*self._block, strict=True))
            shares = [self._share_on_rail(index, column) for index, column in columns]
            self.gyro_on_rail, self.force_on_rail = max(shares[:3]), max(shares[3:])
            self._block.clear()

    def _stuck(self, axes: list[Repeats]) -> bool:
        frozen, since = [axis for axis in axes if axis.frozen], self.airborne_since
        if not frozen:
            return False
        dead = self.noisy and all(axis.too_still(since) for axis in axes)
        return dead or any(axis.stuck or axis.halted(since) for axis in frozen)

    def _share_on_rail(self, index: int, values: tuple[float, ...]) -> float:
        sizes = list(map(abs, values))
        count = sizes.count(peak := max(sizes))
        if count == 1:
            return 0.0
        # A rail is run into. A clean value that rests, or turns round, creeps up to its peak.
        below = peak - _ABRUPT * self._axes[index].resolution
        if any(a < below and b == peak for a, b in itertools.pairwise(sizes)):
            self._rails[index] = peak
        if peak != self._rails[index] or count < _ON_RAIL * len(sizes):
            return 0.0
        coarse = len(set(sizes)) < 0.8 * (len(sizes) - count) + 2  # then any value comes often
        return 0.0 if coarse else count / len(sizes)


class SlowWatch:
    """The same for the slower sensors, whose stuck samples then count as silence."""

    def __init__(self, imu: ImuWatch) -> None:
        self._imu = imu
        self._sensors: dict[str, Repeats] = {}
        self._axes: dict[str, list[Repeats]] = {}
        self.stuck_at = -math.inf

    @property
    def aloft(self) -> bool:
        return self._imu.aloft

    def is_news(self, name: str, time: float, value: float, may_rest: bool = False) -> bool:
        """`may_rest` is for receivers, many of which hold their output while they stand."""
        repeats = self._sensors.get(name) or self._sensors.setdefault(name, Repeats(0.6))
        repeats.add(time, value, self.aloft)
        since = self._imu.airborne_since
        stuck = repeats.frozen and (
            (repeats.stuck and (self.aloft or not may_rest))
            or repeats.halted(since)
            or (self._imu.noisy and repeats.too_still(since))
        )
        if stuck:
            self.stuck_at = time
        # Lifting off on a value that may have stuck on the ground would spoil the estimate.
        must_move = may_rest or self._imu.noisy  # all that may rest tell the motion itself
        unproven = must_move and repeats.frozen and repeats.since < since < math.inf
        return not (stuck or unproven)

    def all_axes_are_news(self, name: str, time: float, vector: Vec) -> bool:
        """For poses and velocities, of which one axis may end at the edge of its range.

        They steer at once, so a repeat is dropped before it has lasted.
        """
        news = self.is_news(name, time, sum(vector, 0.0), may_rest=True)
        axes = self._axes.get(name) or self._axes.setdefault(name, [Repeats(0.3) for _ in vector])
        for axis, value in zip(axes, vector, strict=True):
            axis.add(time, value, self.aloft, learn=not self.aloft)
        if not self.aloft:
            return news
        if any(axis.stuck or axis.halted(self._imu.airborne_since) for axis in axes):
            self.stuck_at, news = time, False
        return news and not any(axis.out_of_habit for axis in axes)
