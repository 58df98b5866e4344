"""The one Kalman filter: the IMU carries its state, and each source corrects it."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from perception_ctrl.sensing.inertial import ImuStep
from perception_ctrl.vectors import (
    E_X,
    GRAVITY,
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    basis,
    beyond,
    clamp,
    cross,
    norm,
    product,
    scale,
    skew,
    sub,
    toward,
    turning,
    vec,
)

Array: TypeAlias = NDArray[np.float64]

# The attitude's errors are turns about the axes of `map`, and go into the directions at once.
# HEADING and NORTH are the two level parts of the north vector, across and along. The motion is
# linear in both, so a heading that is wrong by any angle is found by passing through zero length.
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
TILT, HEADING, NORTH = slice(6, 8), 8, 9
GYRO_BIAS, FORCE_BIAS = slice(10, 13), slice(13, 16)
SHAKING = slice(16, 19)  # what smoothing has left of it in the force
SLANT = slice(19, 21)  # the tilt of `map` itself, where poses define it
DELAY = 21  # the age of a fix or pose, beyond what its stamp shows
LONGEST_DELAY = 0.6  # s

# What is assumed of any IMU, as 1σ. Its measured shaking comes on top.
_GYRO_NOISE, _GYRO_SCALE = 0.001, 0.005  # rad/s/√Hz; and more for each rad/s
_FORCE_NOISE, _FORCE_SCALE = 0.015, 0.003  # m/s²/√Hz; and more for each m/s² of acceleration
GYRO_ERROR, _GYRO_WALK = 0.01, 1e-4  # rad/s of bias; in a second
FORCE_ERROR, _FORCE_WALK = (0.05, 0.05, 0.3), 0.001  # m/s², likewise
_SETTLING = 2.0  # s in which north returns to its length
# From the velocity to the force's bias, the largest 1σ that a source's denial may bring. A level
# bias is left to the tilt, from which no hover can tell it.
_MOST_DOUBT = np.array([3.0] * 3 + [0.3, 0.3, 0.0, 1.5] + [0.2] * 3 + [0.0, 0.0, 2.0])


class Motion(NamedTuple):
    """The state at some moment, in `map`.

    The last three are for slopes, and hold only what stands out from the noise. Noise in a slope
    would pass for motion, and teach a heading or a delay that nothing has shown.
    """

    position: Vec
    velocity: Vec
    attitude: Mat  # east, north and up as seen from the body
    travel: Vec  # the velocity
    rate: Vec  # in the body
    manoeuvre: Vec  # the acceleration


class _Sums(NamedTuple):
    """The IMU's integrals up to a step's end, with no correction in them."""

    time: float
    way: Vec = ZERO
    speed: Vec = ZERO
    angle: Vec = ZERO
    acceleration: Vec = ZERO
    rate: Vec = ZERO
    clear_rate: Vec = ZERO
    manoeuvre: Vec = ZERO


class Filter:
    """Sources add the states of their own errors, before the first step.

    The state is the present one. The covariance is that of the moment which the newest fix or pose
    tells of, DELAY ago, and each correction is carried forward from there.
    """

    def __init__(self) -> None:
        self.time, self.attitude = 0.0, IDENTITY
        self.aimed = False  # whether any source has set the heading since the start
        self.state: Array = np.zeros(0)
        self.covariance: Array = np.zeros((0, 0))
        self._dynamics: Array = np.zeros((0, 0))  # the state's slopes in time
        self._walks: Array = np.zeros(0)  # variance gained in a second
        self._decays: Array = np.zeros(0)
        self._with_heading: Array = np.zeros(0)  # the turn that no source of direction would see
        self._with_body: slice | None = None
        self.add_states(DELAY + 1)
        self._with_heading[HEADING] = 1.0
        self._dynamics[POSITION, VELOCITY] = IDENTITY
        self._dynamics[NORTH, NORTH] = -1.0 / _SETTLING
        self._sums = deque([_Sums(0.0)])
        self._steady: Vec = ZERO
        self._pushed: Vec = ZERO  # the sum of all corrections of the acceleration
        self.corrected: Array = np.zeros(6)  # the sum of all corrections of position and velocity
        self.noise = 0.0  # m²/s³ at which the velocity now loses its worth

    def add_states(self, count: int) -> slice:
        start, more = len(self.state), (0, count)
        self.state, self.covariance, self._dynamics = (
            np.pad(each, more) for each in (self.state, self.covariance, self._dynamics)
        )
        self._walks, self._decays, self._with_heading = (
            np.pad(each, more) for each in (self._walks, self._decays, self._with_heading)
        )
        self._identity = np.eye(start + count)
        return slice(start, start + count)

    @property
    def _horizon(self) -> float:
        return max(self.state.item(DELAY), 0.0)

    def get(self, states: slice) -> Vec:
        x, y, z = self.state[states].tolist()
        return (x, y, z)

    def take(self, states: slice) -> Vec:
        """Return an error that its source takes over, and set it to zero."""
        error, self.state[states] = self.get(states), 0.0
        return error

    def restart(self, states: slice | int, value: ArrayLike, sigma: ArrayLike) -> None:
        """Forget all that was known of these states."""
        self.state[states] = value
        self.covariance[states] = self.covariance[:, states] = 0.0
        self.loosen(states, sigma)

    def loosen(self, states: slice | int, sigma: ArrayLike) -> None:
        _diagonal(self.covariance)[states] += np.square(sigma)

    def shift(self, states: slice | int, change: ArrayLike, sigma: ArrayLike) -> None:
        self.state[states] += np.asarray(change)
        self.loosen(states, sigma)

    def wander(self, states: slice | int, walk: float, time: float = math.inf) -> None:
        """Let these states walk by `walk` in a second, and fall back to zero within `time`."""
        self._walks[states] = walk * walk
        if time < math.inf:
            self._decays[states] = _diagonal(self._dynamics)[states] = -1.0 / time

    def turns_with_body(self, states: slice) -> None:
        self._with_body = states

    def turns_with_heading(self, state: int, sign: float) -> None:
        self._with_heading[state] = sign

    def align(self, force: Vec, gyro: Vec, resting: bool) -> None:
        """Start anew, at any heading, with this specific force for gravity and rate for bias."""
        up, north, west = basis(force, E_X)
        self.attitude, tilt = (scale(-1.0, west), north, up), 0.05 if resting else 0.2
        self.restart(slice(0, DELAY + 1), 0.0, 0.0)
        self.restart(VELOCITY, 0.0, 0.01 if resting else 3.0)
        self.restart(slice(6, NORTH + 1), (0.0, 0.0, 0.0, 1.0), (tilt, tilt, 1.0, 1.0))
        self.restart(GYRO_BIAS, gyro, GYRO_ERROR)
        self.restart(FORCE_BIAS, scale(resting * (norm(force) - GRAVITY), up), FORCE_ERROR)
        self._sums, self._steady, self.aimed = deque([_Sums(self.time)]), ZERO, False

    def aim(self, turn: Vec) -> None:
        """Turn the directions by a rotation vector in `map`, and leave the heading to a source."""
        self.attitude = product(turning(scale(-1.0, turn)), self.attitude)
        self._turn_errors(turn[2])
        self.aimed = True
        self.restart(slice(HEADING, NORTH + 1), (0.0, 1.0), (1.1, 0.0))

    def forget_aim(self) -> None:
        self.aimed = False

    def predict(self, step: ImuStep) -> None:
        dt = step.dt
        values: Any = tuple(self.state.tolist())
        rate = sub(step.gyro, values[GYRO_BIAS])
        turned, (east, north, up) = turning(scale(dt, rate)), self.attitude
        self.attitude = (apply(turned, east), apply(turned, north), apply(turned, up))
        x, y, z = apply(self.attitude, sub(step.force, add(values[FORCE_BIAS], values[SHAKING])))
        length, (east_tilt, north_tilt) = values[NORTH], values[SLANT]
        acceleration = (length * x, length * y, z - GRAVITY)
        acceleration = add(acceleration, cross((east_tilt, north_tilt, 0.0), acceleration))
        position, velocity = values[POSITION], values[VELOCITY]
        self.state += dt * self._decays * self.state
        self.state[:6] = (
            *add_scaled(position, dt, add_scaled(velocity, 0.5 * dt, acceleration)),
            *add_scaled(velocity, dt, acceleration),
        )
        self.state[NORTH] += dt / _SETTLING * (1.0 - length)

        self._steady = toward(self._steady, (x, y, z - GRAVITY), min(dt / 0.2, 1.0))
        manoeuvre = beyond(self._steady, 0.01 + 7.0 * sum(step.force_noise, 0.0))
        _, way, speed, angle, *_ = self._sums[-1]
        self.time, acceleration = self.time + dt, sub(acceleration, self._pushed)
        self._sums.append(
            _Sums(
                self.time,
                add_scaled(way, dt, add_scaled(speed, 0.5 * dt, acceleration)),
                add_scaled(speed, dt, acceleration),
                add_scaled(angle, dt, rate),
                acceleration,
                rate,
                beyond(rate, 4e-4 + 15.0 * step.gyro_noise / dt),
                manoeuvre,
            )
        )
        if self._sums[0].time < self.time - 2.0 * LONGEST_DELAY:
            self._sums.popleft()
        self._propagate(step, norm(rate), manoeuvre, math.dist(self._steady, (x, y, z - GRAVITY)))

    def _propagate(self, step: ImuStep, rate: float, manoeuvre: Vec, knock: float) -> None:
        (x, y, z), dynamics, dt = manoeuvre, self._dynamics, step.dt
        lift, into_map = z + GRAVITY, np.negative(self.attitude)
        dynamics[VELOCITY, 6:10] = ((0.0, lift, -y, x), (-lift, 0.0, x, y), (y, -x, 0.0, 0.0))
        dynamics[VELOCITY, SLANT] = ((0.0, z), (-z, 0.0), (y, -x))
        dynamics[VELOCITY, FORCE_BIAS] = dynamics[VELOCITY, SHAKING] = into_map
        dynamics[ATTITUDE, GYRO_BIAS] = into_map
        if self._with_body:
            turn_rate = apply(self.attitude, self._sums[-1].clear_rate)
            dynamics[self._with_body, self._with_body] = skew(turn_rate)
        calm, white = _FORCE_NOISE**2 + (_FORCE_SCALE * norm(manoeuvre)) ** 2, []
        calm += dt * (2.0 * max(knock - GRAVITY, 0.0)) ** 2  # samples are too slow for a knock
        for axis, (noise, cut_off) in enumerate(zip(step.force_noise, step.cut_offs, strict=True)):
            slow = 1.0 / (1.0 + (0.1 * cut_off) ** 2)  # the share that smoothing has made to last
            pace = min(cut_off, 10.0)
            self.wander(SHAKING.start + axis, pace * math.sqrt(noise * slow), 1.0 / pace)
            white.append(calm + noise * (1.0 - slow))
        turn = _GYRO_NOISE**2 + (_GYRO_SCALE * rate) ** 2 + step.gyro_noise
        north = 2.0 * self.covariance[HEADING, HEADING] / _SETTLING
        bias = _FORCE_WALK**2 + 1e-3 * step.force_noise[2]  # a sensor rectifies its shaking
        biases = (*[_GYRO_WALK**2] * 3, bias, bias, 10.0 * bias)
        self._walks[3:16] = (*white, turn, turn, turn, north, *biases)
        self.noise = calm + max(step.force_noise)
        covariance = self._carried(dt)
        self.covariance = 0.5 * (covariance + covariance.T)

    def _carried(self, dt: float) -> Array:
        carry = dt * self._dynamics
        carry[POSITION] += 0.5 * dt * carry[VELOCITY]
        carry += self._identity
        covariance: Array = carry.dot(self.covariance).dot(carry.T)
        diagonal = _diagonal(covariance)
        diagonal += dt * self._walks
        return covariance

    def present_covariance(self) -> Array:
        horizon = self._horizon
        covariance = self._carried(horizon)
        _diagonal(covariance)[POSITION] += horizon**3 / 3.0 * self._walks[VELOCITY]
        # A delay is never known as well as its state says, since no sensor keeps it so steadily.
        way = 0.003 * self.state[VELOCITY]
        covariance[POSITION, POSITION] += np.outer(way, way)
        return covariance

    def past(self, lag: float) -> Motion:
        """Return the present state, less what the IMU has added in the last `lag` seconds."""
        now = then = self._sums[-1]
        when = self.time - lag
        for sums in reversed(self._sums):
            if sums.time < when:
                break
            then = sums
        since = when - then.time
        values: Any = tuple(self.state[:6].tolist())
        way = add_scaled(then.way, since, add_scaled(then.speed, 0.5 * since, then.acceleration))
        corrected = add_scaled(sub(values[VELOCITY], now.speed), -0.5 * lag, self._pushed)
        speed = add_scaled(then.speed, since, then.acceleration)
        velocity = add(add_scaled(corrected, -0.5 * lag, self._pushed), speed)
        back = turning(sub(add_scaled(then.angle, since, then.rate), now.angle))
        east, north, up = self.attitude
        return Motion(
            add_scaled(add(values[POSITION], sub(way, now.way)), -lag, corrected),
            velocity,
            (apply(back, east), apply(back, north), apply(back, up)),
            beyond(velocity, 0.09 + 20.0 * float(self.covariance[3, 3])),
            then.clear_rate,
            then.manoeuvre,
        )

    def slopes(self, rows: int) -> Array:
        return np.zeros((rows, len(self.state)))

    def dated(self, slopes: Array, lag: float) -> Array:
        """Return the slopes of a measurement of `lag` seconds ago, at the covariance's time.

        For an older one that time is its own. Dated backward, a doubt that has just been added to
        the velocity would explain a position that is too high by a faster fall.
        """
        drift: Array = slopes.dot(self._dynamics)
        return slopes + max(self._horizon - lag, 0.0) * drift

    def correct(self, innovation: Array, slopes: Array, variance: list[float], lag: float) -> Array:
        """Take a measurement with this noise on each axis. Return the innovation that is left."""
        shared = slopes.dot(self.covariance)
        total = shared.dot(slopes.T)
        for axis, noise in enumerate(variance):
            total[axis, axis] += noise
        gain = shared / total if len(variance) == 1 else np.linalg.solve(total, shared)
        self.covariance -= gain.T.dot(shared)
        change = innovation.dot(gain)
        left: Array = innovation - slopes.dot(change)
        horizon, push = max(self._horizon, lag), vec(self._dynamics[VELOCITY].dot(change).tolist())
        motion = change[:6].tolist()
        place, speed = vec(motion[POSITION]), vec(motion[VELOCITY])
        place = add_scaled(place, horizon, add_scaled(speed, 0.5 * horizon, push))
        change[:6] = (*place, *add_scaled(speed, horizon, push))
        self._pushed = add(self._pushed, push)
        self.state += change
        self.corrected += change[:6]
        x, y, across, along = self.state[6 : NORTH + 1].tolist()
        angle = math.atan2(across, along)
        if self._with_body:  # poses tie the mounting to the heading, which turns by the angle
            self.state[self._with_body.stop - 1] -= angle - across
        self.state[6 : NORTH + 1] = (0.0, 0.0, 0.0, min(math.hypot(across, along), 1.5))
        self.attitude = product(turning((-x, -y, -angle)), self.attitude)
        if abs(angle) > 0.3:
            self._turn_errors(angle)
        self.state[DELAY] = clamp(self.state.item(DELAY), -0.05, LONGEST_DELAY)
        return left

    def reopen(self, level: float, vertical: float) -> None:
        """A source denies the IMU: make all that could be the cause so many times as unsure."""
        states = slice(VELOCITY.start, FORCE_BIAS.stop)
        sigma = np.sqrt(np.abs(self.covariance.diagonal())) + 1e-12
        factors = (level, level, vertical, *[level] * 9, vertical)
        wider = np.clip(_MOST_DOUBT / sigma[states], 1.0, factors)
        self.covariance[states] *= wider[:, np.newaxis]
        self.covariance[:, states] *= wider
        more = min(level * sigma[HEADING], 0.9) ** 2 - sigma[HEADING] ** 2
        self.loosen_heading(math.sqrt(max(more, 0.0)))

    def loosen_heading(self, sigma: float) -> None:
        """Leave it to the motion to say by how much all sources of direction are turned."""
        self.covariance += sigma * sigma * np.outer(self._with_heading, self._with_heading)

    def _turn_errors(self, angle: float) -> None:
        cos, sin, turn = math.cos(angle), math.sin(angle), self._identity.copy()
        north = slice(HEADING, NORTH + 1)
        turn[TILT, TILT] = turn[north, north] = ((cos, -sin), (sin, cos))
        self.covariance = turn @ self.covariance @ turn.T


def _diagonal(square: Array) -> Array:
    """Return a view that can be written to."""
    return square.ravel()[:: len(square) + 1]
