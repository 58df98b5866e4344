"""Follows a vehicle that is turned by hand, and says what its sensors read while it is held."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Pose, Sample
from perception_ctrl.vectors import (
    E_Z,
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    norm,
    product,
    rotation_vector,
    scale,
    sub,
    transpose,
    turning,
    unit,
    vec,
)

_STILL_TIME, _STILL_RATE = 1.0, 0.15  # s, and rad/s that a hand trembles by
_PATIENCE = 60.0  # s for each step


class Hold(NamedTuple):
    up: Vec  # in the body, by the accelerometer
    turned: Mat  # by the gyro: from the body now to the body at the first hold
    field: Vec | None  # T
    pose: Pose | None
    slid: float  # how far the pose moved meanwhile; the gyro cannot tell a carry from a hold


def turn_between(before: Mat, after: Mat) -> Vec:
    """Return the rotation vector, in the body, between two attitudes."""
    return rotation_vector(product(transpose(before), after))


class Holds:
    def __init__(self, samples: Iterator[Sample]) -> None:
        self._samples, self._stamp = samples, math.nan
        self._turned, self._bias = IDENTITY, ZERO
        self._still: deque[tuple[float, Vec, Vec, Vec]] = deque()
        self._latest: dict[str, Sample] = {}

    def first(self) -> Hold:
        """The vehicle stands, so what the gyro reads is its bias."""
        hold = self.until(lambda _: True)
        self._bias, self._turned = vec(np.mean([s[1] for s in self._still], axis=0)), IDENTITY
        return hold._replace(turned=IDENTITY)

    def after_turn(self, before: Hold, angle: float) -> Hold:
        """Either sensor's word will do, since the other may be the faulty one."""
        return self.until(
            lambda now: (
                max(norm(turn_between(before.turned, now.turned)), math.dist(now.up, before.up))
                > angle
            )
        )

    def until(self, reached: Callable[[Hold], bool]) -> Hold:
        """Return the next second of stillness in which the vehicle has got there."""
        self._still.clear()
        waited = 0.0
        for sample in self._samples:
            if sample.kind != "imu":
                self._latest[sample.kind] = sample._replace(stamp=self._stamp)
                continue
            waited += self._take(sample.stamp, *sample.value[:2])
            if waited > _PATIENCE:
                break
            if self._still and self._stamp - self._still[0][0] >= _STILL_TIME:
                if reached(hold := self._hold()):
                    return hold
                self._still.popleft()
        raise InputError(f"the vehicle was not moved there and held still within {_PATIENCE:g} s")

    def _take(self, stamp: float, gyro: Vec, force: Vec) -> float:
        dt, self._stamp = stamp - self._stamp, stamp
        dt, rate = dt if 0.0 < dt < 1.0 else 0.0, sub(gyro, self._bias)
        self._turned = product(self._turned, turning(scale(-dt, rate)))
        if norm(rate) < _STILL_RATE:
            place = self._latest["vision"].value.position if "vision" in self._latest else ZERO
            self._still.append((stamp, gyro, force, place))
        else:
            self._still.clear()
        return dt

    def _hold(self) -> Hold:
        fresh = {k: s.value for k, s in self._latest.items() if self._stamp - s.stamp < _STILL_TIME}
        up = unit(vec(np.mean([each[2] for each in self._still], axis=0)), E_Z)
        slid = math.dist(self._still[0][3], self._still[-1][3])
        return Hold(up, self._turned, fresh.get("magnetometer"), fresh.get("vision"), slid)
