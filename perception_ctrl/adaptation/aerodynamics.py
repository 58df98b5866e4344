"""Learns the wind and the coefficients of `control.air_force` from the accelerometer."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control.air_force import air_force
from perception_ctrl.messages import Aerodynamics, AirCoefficients, Perception
from perception_ctrl.parameters.aerodynamics import LEAST_AIR, MOST_AIR, MOST_WIND
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply_transposed,
    clamp,
    norm,
    scale,
    sub,
    toward,
)

_Array: TypeAlias = NDArray[np.float64]

_PERIOD = 0.1  # s
# The state: the level push of the wind on a vehicle at rest, the updraught, the coefficients, and
# the force of a unit of thrust. With the wind itself as a state, every gust would teach a drag.
_PUSH, _UPDRAUGHT, _AIR, _THRUST, _STATES = slice(0, 2), 2, slice(3, 10), 10, 11
_DRAG = [3, 5, 6, 9]
_ACROSS = [0, 1, *_DRAG]  # the states that act across the rotors
_MOST_PUSH = 3.0 * GRAVITY
_LEAST = np.array([-_MOST_PUSH, -_MOST_PUSH, -MOST_WIND, *LEAST_AIR.flat, 0.5])
_MOST = np.array([_MOST_PUSH, _MOST_PUSH, MOST_WIND, *MOST_AIR.flat, 2.0])
_IDENTITY = np.eye(_STATES)
_FIRST_PUSH, _FIRST_UPDRAUGHT, _FIRST_THRUST = 2.0, 0.5, 0.2  # 1σ: m/s², m/s and a share
_CALM_GUSTS, _GUSTS = 0.02, 0.15  # m/s², and the share of the push, by which it wanders in 1 s
_GUSTINESS, _GUSTINESS_TIME = (0.2, 2.0), 2.0  # the range of a factor on all gusts; s to adapt it
_UPDRAUGHTS, _UPDRAUGHT_TIME = 0.05, 3.0  # the share of the wind by which that wanders in 1 s; s
_THRUST_WANDER = 0.003  # in 1 s
_AIR_WANDER = 0.02  # of the first uncertainty, in 1 s of excitation
_MISFIT, _MISFIT_SHARE = 0.03, 0.04  # m/s², and of the force: what the model is never good for
_LIKENESS = 0.4  # the correlation of one surprise with the next that the misfit alone gives
_OUTLIER = 3.0  # standard deviations
_LOST = 3.0  # s of outliers, net, after which all that was learnt is doubted
_USUAL_TIME = 3.0  # s of the velocity's mean
_EXCITING = 0.8  # m/s from that mean. Gusts move the vehicle less, and would teach a false drag.
# Nor does motion count that nobody planned: it may come of a fault in the accelerometer itself.
_PLANNED, _PLANNED_TIME = 0.04, 1.0  # rad/s of tilting, and s of its mean
_NUDGE, _LEAST_SLOPE = 1e-6, 0.1


def _wind(state: list[float]) -> tuple[Vec, Vec]:
    """Return the wind that gives the state's push, and the push beyond that of the most wind."""
    x, y, up, drag, _, q_x, q_y, *_ = state
    push, quadratic = math.hypot(x, y), 0.5 * (q_x + q_y)
    slope = 0.5 * (drag + math.sqrt(drag * drag + 4.0 * quadratic * push))
    if push <= slope * MOST_WIND:
        return (x / slope, y / slope, up), ZERO
    share, beyond = MOST_WIND / push, 1.0 - (drag + quadratic * MOST_WIND) * MOST_WIND / push
    return (share * x, share * y, up), (beyond * x, beyond * y, 0.0)


def _expected(state: list[float], directions: Mat, velocity: Vec, thrust: float) -> Vec:
    """Return the specific force in the body, for a thrust over the file's mass."""
    (wind, beyond), thrust = _wind(state), state[_THRUST] * thrust
    airspeed = apply_transposed(directions, sub(velocity, wind))
    x, y, z = air_force(AirCoefficients.from_flat(state[_AIR]), airspeed, thrust)
    force = (x, y, z + thrust)
    return force if beyond == ZERO else add(force, apply_transposed(directions, beyond))


def _projected(drag: _Array, covariance: _Array) -> _Array:
    """Return the likeliest terms of the drag that are within their bounds.

    They trade against each other, so one that is merely clipped leaves its partner too large.
    """
    held = np.zeros(len(drag), bool)
    while (outside := ((drag < _LEAST[_DRAG]) | (drag > _MOST[_DRAG])) & ~held).any():
        held |= outside
        excess = (drag - drag.clip(_LEAST[_DRAG], _MOST[_DRAG]))[held]
        drag = drag - covariance[:, held] @ np.linalg.solve(covariance[held][:, held], excess)
    return drag


class AirLearner:
    """A Kalman filter on means over 0.1 s, whose coefficients move only in a planned manoeuvre.

    In steady flight more drag cannot be told from more wind, so then only the wind is learnt.
    """

    def __init__(self, config: Config) -> None:
        self._mass, self._learns = config.vehicle.mass, config.aerodynamics.learn
        self._given = np.clip(config.air.flat, _LEAST[_AIR], _MOST[_AIR])
        rotor = 0.5 * self._given[0] + 0.1
        doubt = np.array([rotor, rotor + 0.2, 0.01, 0.01, 0.015, 0.015, 0.4]) * self._learns
        self._air_doubt = np.diag(doubt**2)
        # An airframe is much the same from the front as from the side.
        self._air_doubt[2, 3] = self._air_doubt[3, 2] = 0.8 * doubt[2] * doubt[3]
        self._state, self._covariance = np.zeros(_STATES), np.zeros((_STATES, _STATES))
        self._usual_velocity: Vec = ZERO
        self._span: tuple[Perception, Perception] | None = None  # the ends of what is being summed
        self._impulse: Vec = ZERO
        self._thrust = self._thrust_impulse = 0.0
        self._planned = 0.0  # rad/s, lately
        self.forget()

    def forget(self) -> None:
        """Start again from the vehicle file."""
        self._state[_AIR], self._covariance[_AIR, _AIR] = self._given, self._air_doubt
        self._excited_for = 0.0
        self.begin_flight()

    def begin_flight(self) -> None:
        """The wind and the load may have changed. The coefficients stay."""
        air = self._covariance[_AIR, _AIR].copy()
        self._state[: _AIR.start], self._state[_THRUST] = 0.0, 1.0
        doubt = [_FIRST_PUSH, _FIRST_PUSH, _FIRST_UPDRAUGHT, *[0.0] * 7, _FIRST_THRUST]
        self._covariance = np.diag(np.square(doubt))
        self._covariance[_AIR, _AIR] = air
        self._gustiness, self._surprise, self._surprises = 1.0, 0j, _MISFIT**2
        self._span, self._found_wind, self._lost_for = None, False, 0.0

    def plan(self, dt: float, rate: Vec) -> None:
        """Take the body rate that the reference alone asks for."""
        planned = min(math.hypot(rate[0], rate[1]), 1.0)
        self._planned += min(dt / _PLANNED_TIME, 1.0) * (planned - self._planned)

    def pause(self) -> None:
        """Call at each step whose force is not the air's and our thrust's alone."""
        self._span = None

    def add(self, dt: float, seen: Perception, force: Vec, thrust: float, late: float) -> None:
        """Take a step's mean specific force, unsmoothed, and the thrust (N) of `late` s before."""
        before, self._thrust = self._thrust, thrust
        if self._span is None:
            self._begin_span(seen)
            self._usual_velocity = seen.velocity
        else:
            self._span = self._span[0], seen
            self._impulse = add_scaled(self._impulse, dt, force)
            self._thrust_impulse += (dt * thrust + late * (thrust - before)) / self._mass

    def learn(self, noise: tuple[float, float]) -> Aerodynamics | None:
        """Return a message when one is due. `noise` is the shaking's across and along, m²/s³."""
        if self._span is None or (dt := self._span[1].time - self._span[0].time) < 0.95 * _PERIOD:
            return None
        start, end = self._span
        force, thrust = scale(1.0 / dt, self._impulse), self._thrust_impulse / dt
        self._begin_span(end)
        (a, b, c), (d, e, f) = start.directions, end.directions
        directions = toward(a, d, 0.5), toward(b, e, 0.5), toward(c, f, 0.5)
        velocity = toward(start.velocity, end.velocity, 0.5)
        self._usual_velocity = toward(self._usual_velocity, velocity, dt / _USUAL_TIME)
        varies = math.dist(velocity, self._usual_velocity) > _EXCITING
        excited = self._learns and varies and self._planned > _PLANNED
        if not self._found_wind:
            self._guess_wind(directions, velocity, thrust, force)
        self._wander(dt, excited)
        expected, slopes = self._linearised(directions, velocity, thrust)
        of_air = math.dist(expected, (0.0, 0.0, self._state[_THRUST] * thrust))
        misfit = _MISFIT**2 + (_MISFIT_SHARE * of_air) ** 2
        across, along = misfit + noise[0] / dt, 4.0 * misfit + noise[1] / dt
        fits = self._correct(sub(force, expected), slopes, (across, across, along), excited)
        self._weigh_gusts(dt, complex(force[0] - expected[0], force[1] - expected[1]))
        self._excited_for += dt * (excited and fits)
        self._lost_for = max(self._lost_for + (-dt if fits else dt), 0.0)
        if self._lost_for > _LOST or not math.isfinite(self._state.sum()):
            self.forget()
        return self._message(end.stamp)

    def _begin_span(self, seen: Perception) -> None:
        self._span, self._impulse, self._thrust_impulse = (seen, seen), ZERO, 0.0

    def _message(self, stamp: float) -> Aerodynamics:
        values, doubt = self._state.tolist(), np.sqrt(np.abs(self._covariance.diagonal())).tolist()
        return Aerodynamics(
            stamp,
            _wind(values)[0],
            AirCoefficients.from_flat(values[_AIR]),
            AirCoefficients.from_flat(doubt[_AIR]),
            self._excited_for,
        )

    def _guess_wind(self, directions: Mat, velocity: Vec, thrust: float, force: Vec) -> None:
        """Linearised in a calm, the filter would take the first wind's lift for a wrong mass."""
        self._found_wind = True
        for _ in range(4):
            expected, slopes = self._linearised(directions, velocity, thrust)
            level = slopes[:2, _PUSH]
            damped = level.T @ level + _LEAST_SLOPE**2 * _IDENTITY[_PUSH, _PUSH]
            self._state[_PUSH] += np.linalg.solve(damped, level.T @ sub(force, expected)[:2])
            self._state = self._state.clip(_LEAST, _MOST)

    def _wander(self, dt: float, excited: bool) -> None:
        state, covariance = self._state.tolist(), self._covariance
        span = dt * self._gustiness**2
        gusts = span * (_CALM_GUSTS**2 + _GUSTS**2 * (state[0] ** 2 + state[1] ** 2))
        updraughts = span * (_UPDRAUGHTS * (norm(_wind(state)[0]) + 1.0)) ** 2
        kept = 1.0 - dt / _UPDRAUGHT_TIME
        self._state[_UPDRAUGHT] *= kept
        covariance[_UPDRAUGHT] *= kept
        covariance[:, _UPDRAUGHT] *= kept
        covariance += _IDENTITY * (gusts, gusts, updraughts, *(0.0,) * 7, dt * _THRUST_WANDER**2)
        if excited:
            covariance[_AIR, _AIR] += dt * _AIR_WANDER**2 * self._air_doubt

    def _weigh_gusts(self, dt: float, surprise: complex) -> None:
        """Surprises that repeat show a filter that is too slow for the gusts."""
        before, self._surprise = self._surprise, surprise
        self._surprises += dt / _GUSTINESS_TIME * (abs(surprise) ** 2 - self._surprises)
        likeness = (surprise * before.conjugate()).real / (self._surprises + _MISFIT**2)
        change = math.exp(dt / _GUSTINESS_TIME * clamp(likeness - _LIKENESS, -2.0, 2.0))
        self._gustiness = clamp(self._gustiness * change, *_GUSTINESS)

    def _linearised(self, directions: Mat, velocity: Vec, thrust: float) -> tuple[Vec, _Array]:
        """Return the expected specific force, and its slopes along the state."""
        expected = _expected(self._state.tolist(), directions, velocity, thrust)
        nudged = (self._state + _NUDGE * _IDENTITY).tolist()
        forces = np.array([_expected(state, directions, velocity, thrust) for state in nudged])
        return expected, (forces - expected).T / _NUDGE

    def _correct(self, surprise: Vec, slopes: _Array, noise: Vec, excited: bool) -> bool:
        """Return whether the measurement was about as expected."""
        shared = self._covariance @ slopes.T
        weights = np.linalg.inv(slopes @ shared + _IDENTITY[:3, :3] * noise)
        gain, off = shared @ weights, np.array(surprise)
        unlikely = float(weights @ off @ off) / (3.0 * _OUTLIER**2)
        fits = unlikely <= 1.0
        # Along the rotors' axis any wind fits some lift, so that axis gets no say in the rest.
        level = np.linalg.inv(slopes[:2] @ shared[:, :2] + _IDENTITY[:2, :2] * noise[:2])
        gain[_ACROSS, :2], gain[_ACROSS, 2] = shared[_ACROSS, :2] @ level, 0.0
        if not fits:  # a knock, a dropped load or a sudden gust says nothing of the airframe
            gain /= math.sqrt(unlikely)
        if not (fits and excited):
            gain[_AIR] = 0.0
        # Joseph's form, which holds for a gain that is not the optimal one.
        kept = _IDENTITY - gain @ slopes
        covariance = kept.dot(self._covariance).dot(kept.T) + (gain * noise).dot(gain.T)
        self._covariance = 0.5 * (covariance + covariance.T)
        state = self._state + gain @ off
        if fits and excited:
            state[_DRAG] = _projected(state[_DRAG], self._covariance[_DRAG][:, _DRAG])
        self._state = state.clip(_LEAST, _MOST)
        if not fits:
            self._covariance[_THRUST, _THRUST] += min(0.1 * abs(surprise[2]) / GRAVITY, 0.05) ** 2
        return fits
