"""Sensors that repeat themselves under fresh stamps. Real ones are never that quiet."""

from __future__ import annotations

from perception_ctrl.vectors import Vec

_LEAST_RUN = 4  # repeats
_RARE = 3  # times the longest run that has ended by itself
_LONGEST_HABIT = 1.2  # s; a longer run says nothing of how the driver sends its samples
_ROUNDING = 1e-11
_NOISY = 12.0  # reversals among the last 50 changes or so
_NEVER_MOVED = 100  # samples
_BLOCK = 40  # samples that are searched for a rail together
_ON_RAIL = 0.12  # of a block


class Repeats:
    """Learns how long a value can stay the same, as when it is coarse or sent twice."""

    def __init__(self, least_time: float = 0.0) -> None:
        self._least_time = least_time
        self._last = self._change = self._since = self._reversals = 0.0
        self._run = self._longest = self._changes = 0
        self.noisy = False  # a simulator's sensor may never be, and may then stand still
        self.frozen = False  # for longer than is its habit

    @property
    def stuck(self) -> bool:
        return self.frozen and self.noisy

    @property
    def never_moved(self) -> bool:
        return self._changes <= 1 and self._run > _NEVER_MOVED

    @property
    def out_of_habit(self) -> bool:
        """A value that never repeated has just done so."""
        return self.noisy and self._run > 0 and self._longest == 0

    def add(self, time: float, value: float, learn: bool = True) -> None:
        change = value - self._last
        if change == 0.0:
            self._run += 1
            self.frozen = (
                self._run >= max(_LEAST_RUN, _RARE * self._longest)
                and time - self._since >= self._least_time
            )
            return
        if self._run and learn and not self.stuck and time - self._since < _LONGEST_HABIT:
            self._longest = max(self._run, self._longest)
        if not self.noisy:
            self._changes += 1
            turned = change * self._change < 0.0 and abs(change) > _ROUNDING
            self._reversals = 0.98 * self._reversals + turned
            self._change, self.noisy = change, self._reversals > _NOISY
        self._last, self._since = value, time
        self._run, self.frozen = 0, False


class ImuWatch:
    """Each axis can stick, or meet the end of its range without the driver's saying so."""

    def __init__(self) -> None:
        self._axes = [Repeats() for _ in range(6)]
        self._block: list[tuple[float, ...]] = []
        self.gyro_on_rail = self.force_on_rail = 0.0  # the share of the last block's samples

    @property
    def noisy(self) -> bool:
        return self._axes[0].noisy or self._axes[3].noisy

    @property
    def gyro_stuck(self) -> bool:
        return _stuck(self._axes[:3], self._axes[3].noisy)

    @property
    def force_stuck(self) -> bool:
        return _stuck(self._axes[3:], self._axes[0].noisy)

    def add(self, time: float, gyro: Vec, force: Vec) -> None:
        values = (*gyro, *force)
        for index, axis in enumerate(self._axes):
            axis.add(time, values[index])
        self._block.append(values)
        if len(self._block) == _BLOCK:
            shares = [_share_on_rail(axis) for axis in zip(*self._block, strict=True)]
            self.gyro_on_rail, self.force_on_rail = max(shares[:3]), max(shares[3:])
            self._block.clear()


class SlowWatch:
    """The same for the slower sensors, whose stuck samples then count as silence."""

    def __init__(self, imu: ImuWatch) -> None:
        self._imu = imu
        self._sensors: dict[str, Repeats] = {}
        self._axes: dict[str, list[Repeats]] = {}
        self.aloft = False  # nothing stands quite still there
        self.stuck_at = -1e9

    def is_news(self, name: str, time: float, value: float, may_rest: bool = False) -> bool:
        """`may_rest` is for receivers, many of which hold their output while they stand."""
        repeats = self._sensors.get(name) or self._sensors.setdefault(name, Repeats(0.6))
        repeats.add(time, value)
        stuck = repeats.frozen and (
            (self.aloft and self._imu.noisy) or (repeats.noisy and not may_rest)
        )
        if stuck:
            self.stuck_at = time
        return not stuck

    def all_axes_are_news(self, name: str, time: float, vector: Vec) -> bool:
        """For poses and velocities, of which one axis may end at the edge of its range.

        They steer at once, so a repeat is dropped before it has lasted.
        """
        news = self.is_news(name, time, sum(vector), may_rest=True)
        axes = self._axes.get(name) or self._axes.setdefault(name, [Repeats(0.3) for _ in vector])
        for axis, value in zip(axes, vector, strict=True):
            axis.add(time, value, learn=not self.aloft)
        if not self.aloft:
            return news
        if any(axis.stuck for axis in axes):
            self.stuck_at, news = time, False
        return news and not any(axis.out_of_habit for axis in axes)


def _stuck(axes: list[Repeats], other_half_noisy: bool) -> bool:
    x, y, z = axes
    dead = other_half_noisy and x.never_moved and y.never_moved and z.never_moved
    return x.stuck or y.stuck or z.stuck or dead


def _share_on_rail(values: tuple[float, ...]) -> float:
    sizes = list(map(abs, values))
    count = sizes.count(max(sizes))
    if count < _ON_RAIL * len(sizes):
        return 0.0
    coarse = len(set(sizes)) < 0.8 * (len(sizes) - count) + 2  # then any value comes often
    return 0.0 if coarse else count / len(sizes)
