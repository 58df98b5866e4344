"""Joins any motion to any other, smooth to the jerk: goals, braking and descents."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.messages import Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.reference import Piecewise, Trajectory
from perception_ctrl.vectors import ZERO, norm, sub, wrap_angle

Channels: TypeAlias = NDArray[np.float64]  # x, y, z, yaw
_STOPPED: Channels = np.zeros(4)
_PEAK = 1.875  # a quintic change of velocity peaks at this many times its mean acceleration
_SHORTEST_CHANGE = 1.2  # s
_STRAIGHTENING_TIME = 0.6  # s
_HARDEST_BRAKING = 4.0  # m/s²
_YAW_ACCELERATION = 1.0  # rad/s²
_FOR_EVER = 1e5  # s


def braking_acceleration(config: Config, speed: float) -> tuple[float, float]:
    """Return the most across, and up or down. Fast flight brakes harder."""
    gentle = config.transit.acceleration
    across = max(gentle, min(speed, _HARDEST_BRAKING))
    return across, min(gentle, config.limits.vertical_acceleration)


class _Path:
    """Builds a Piecewise from changes of velocity, each ending with no acceleration or jerk."""

    def __init__(self, start: Reference, config: Config) -> None:
        self._config = config
        self._times, self._segments = [0.0], list[NDArray[np.float64]]()
        self.x: Channels = np.array([*start.position, start.yaw])
        self.v: Channels = np.array([*start.velocity, start.yaw_rate])
        self._a: Channels = np.array([*start.acceleration, 0.0])
        self._j: Channels = np.array([*start.jerk, 0.0])
        # Spread over a long change, the acceleration of a fast curve would carry it metres away.
        gentle = config.transit.acceleration
        if norm(start.acceleration) > 1.2 * gentle or norm(start.jerk) > 3.0 * gentle:
            t = _STRAIGHTENING_TIME
            self.change(self.v + self._a * t / 2.0 + self._j * t * t / 12.0, t)

    def coasting(self, t: float) -> Channels:
        """Where a stop over t seconds would end."""
        return self.x + self.v * t / 2.0 + self._a * t**2 / 10.0 + self._j * t**3 / 120.0

    def time_for(self, velocity: Channels, start: Channels) -> float:
        """The shortest allowed change from `start` to `velocity`."""
        x, y, z, yaw = (velocity - start).tolist()
        across, up = braking_acceleration(self._config, math.hypot(start[0], start[1]))
        slowest = max(math.hypot(x, y) / across, abs(z) / up, abs(yaw) / _YAW_ACCELERATION)
        return max(_PEAK * slowest, _SHORTEST_CHANGE)

    def change(self, velocity: Channels, t: float | None = None) -> None:
        t = self.time_for(velocity, self.v) if t is None else t
        d, a, j = velocity - self.v, self._a * t, self._j * t * t / 2.0
        self._segments.append(
            np.array(
                [
                    self.x,
                    self.v,
                    self._a / 2.0,
                    self._j / 6.0,
                    (10.0 * d - 6.0 * a - 3.0 * j) / (4.0 * t**3),
                    (-15.0 * d + 8.0 * a + 3.0 * j) / (5.0 * t**4),
                    (6.0 * d - 3.0 * a - j) / (6.0 * t**5),
                ]
            )
        )
        self._times.append(self._times[-1] + t)
        self.x = self.coasting(t) + velocity * t / 2.0
        self.v, self._a, self._j = velocity, _STOPPED, _STOPPED

    def cruise(self, t: float) -> None:
        if t > 1e-3:
            self.change(self.v, t)

    def trajectory(self) -> Piecewise:
        return Piecewise(self._times, np.array(self._segments))


class Blend(NamedTuple):
    """A trajectory plus an offset that dies away."""

    target: Trajectory
    offset: Trajectory

    @property
    def duration(self) -> float:
        return max(self.target.duration, self.offset.duration)

    def sample(self, t: float) -> Reference:
        return self.target.sample(t).plus(self.offset.sample(t))


def blend(
    start: Reference, target: Trajectory, config: Config, speed: float | None = None
) -> Blend:
    """Return a trajectory that begins exactly at `start`, and joins `target`.

    It cruises at `speed` along its way, or else at the transit speeds.
    """
    first = target.sample(0.0)
    offset = Reference(
        sub(start.position, first.position),
        sub(start.velocity, first.velocity),
        sub(start.acceleration, first.acceleration),
        sub(start.jerk, first.jerk),
        ZERO,
        wrap_angle(start.yaw - first.yaw),
        start.yaw_rate - first.yaw_rate,
    )
    path, t = _Path(offset, config), _SHORTEST_CHANGE
    across = speed or min(config.transit.speed, config.limits.speed)
    while True:  # ends: the velocities are bounded, so the time that they need is too
        way = -path.coasting(t)
        span = max(
            t,
            math.hypot(way[0], way[1], way[2] if speed else 0.0) / across,
            abs(way[2]) / config.transit.vertical_speed,
            abs(way[3]) / config.limits.yaw_rate,
        )
        velocity = way / span
        if not t < max(path.time_for(velocity, path.v), path.time_for(velocity, _STOPPED)):
            break
        t *= 1.15
    path.change(velocity, t)
    path.cruise(span - t)
    path.change(_STOPPED, t)
    return Blend(target, path.trajectory())


def braking(start: Reference, config: Config) -> Trajectory:
    """Return the motion that stops soonest."""
    path = _Path(start, config)
    path.change(_STOPPED)
    return path.trajectory()


def descent(start: Reference, slow_below: float, final_speed: float, config: Config) -> Trajectory:
    """Brake and go down without end, at `final_speed` below the height `slow_below`."""
    path = _Path(start, config)
    fast = max(min(config.transit.vertical_speed, config.landing.max_speed), final_speed)
    down, slow = np.array([0.0, 0.0, -fast, 0.0]), np.array([0.0, 0.0, -final_speed, 0.0])
    first, second = path.time_for(down, path.v), path.time_for(slow, down)
    spent = fast * first / 2.0 + (fast + final_speed) * second / 2.0
    spare = float(path.coasting(first)[2]) - spent - slow_below
    if spare > 0.0:
        path.change(down, first)
        path.cruise(spare / fast)
    path.change(slow)
    path.cruise(_FOR_EVER)
    return path.trajectory()
