"""Learns the wind and the coefficients of `control.air_force` from the accelerometer."""

from __future__ import annotations

import math

import numpy as np

from perception_ctrl.control.air_force import air_force, rotor_spin
from perception_ctrl.messages import Aerodynamics, AirCoefficients, Perception
from perception_ctrl.parameters.aerodynamics import MOST_AIR, MOST_WIND
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add_scaled,
    apply_transposed,
    norm,
    scale,
    sub,
    toward,
)

_PERIOD = 0.1  # s
# The state: the wind, the coefficients, the force of a unit of thrust, and the level bias.
_WIND, _AIR, _THRUST, _STATES = slice(0, 3), slice(3, 9), 9, 12
_IDENTITY = np.eye(_STATES)
_FIRST_WIND = (6.0, 6.0, 0.5)  # m/s, 1σ
_FIRST_THRUST, _FIRST_BIAS = 0.2, 0.1  # 1σ: a share, and m/s²
_LEAST_ROTOR_DRAG = 0.02  # 1/s; with none, no wind could be felt and nothing learnt
_CALM_GUSTS, _GUSTS = 0.1, 0.1  # m/s, and the share of the wind, by which it wanders in 1 s
_UPDRAUGHTS, _UPDRAUGHT_TIME = 0.3, 3.0  # of the gusts; s
_THRUST_WANDER, _BIAS_WANDER = 0.003, 0.002  # in 1 s
_AIR_WANDER = 0.02  # of the first uncertainty, in 1 s of excitation
_MISFIT, _MISFIT_SHARE = 0.03, 0.04  # m/s², and of the force: what the model is never good for
_OUTLIER = 3.0  # standard deviations
_USUAL_TIME = 3.0  # s of the velocity's mean
_EXCITING = 0.8  # m/s from that mean. Gusts move the vehicle less, and would teach a false drag.


def _flat(air: AirCoefficients) -> tuple[float, ...]:
    return (air.rotor_drag, air.axial_drag, *air.quadratic_drag, air.lift)


def _coefficients(values: list[float]) -> AirCoefficients:
    rotor, axial, x, y, z, lift = values
    return AirCoefficients(rotor, axial, (x, y, z), lift)


class AirLearner:
    """A Kalman filter on means over 0.1 s, whose coefficients move only while the velocity does.

    In steady flight more drag cannot be told from more wind, so then only the wind is learnt.
    """

    def __init__(self, config: Config) -> None:
        self._mass, self._learns = config.vehicle.mass, config.aerodynamics.learn
        given = config.air
        given = given._replace(rotor_drag=max(given.rotor_drag, _LEAST_ROTOR_DRAG))
        rotor = 0.5 * given.rotor_drag + 0.1
        doubt = np.array([rotor, rotor + 0.2, 0.01, 0.01, 0.015, 0.015]) * self._learns
        # Flat drag of one size on both axes is far likelier than of two.
        self._air_doubt = np.diag(doubt**2)
        self._air_doubt[2, 3] = self._air_doubt[3, 2] = 0.8 * doubt[2] * doubt[3]
        self._state = np.array([*ZERO, *_flat(given), 1.0, 0.0, 0.0])
        self._covariance = np.zeros((_STATES, _STATES))
        self._covariance[_AIR, _AIR] = self._air_doubt
        most = np.array([*[MOST_WIND] * 3, *_flat(MOST_AIR), 2.0, 1.0, 1.0])
        self._bounds = -most, most
        self._bounds[0][3:10] = _LEAST_ROTOR_DRAG, 0.0, 0.0, 0.0, 0.0, -MOST_AIR.lift, 0.5
        self._excited_for = 0.0
        self._usual_velocity: Vec = ZERO
        self._start: Perception | None = None  # of the span that is being summed
        self._last: Perception | None = None
        self._impulse: Vec = ZERO
        self._thrust = self._thrust_impulse = 0.0
        self.begin_flight()

    def begin_flight(self) -> None:
        """The wind and the load may have changed. The coefficients stay."""
        air = self._covariance[_AIR, _AIR].copy()
        self._state[_WIND], self._state[_THRUST:] = 0.0, (1.0, 0.0, 0.0)
        doubt = [*_FIRST_WIND, *[0.0] * 6, _FIRST_THRUST, _FIRST_BIAS, _FIRST_BIAS]
        self._covariance = np.diag(np.square(doubt))
        self._covariance[_AIR, _AIR] = air
        self._start, self._found_wind = None, False

    def pause(self) -> None:
        """Call at each step whose force is not the air's and our thrust's alone."""
        self._start = None

    def add(self, dt: float, seen: Perception, force: Vec, thrust: float, late: float) -> None:
        """Take a step's mean specific force, unsmoothed, and the thrust (N) of `late` s before."""
        before, self._thrust, self._last = self._thrust, thrust, seen
        if self._start is None:
            self._start, self._impulse, self._thrust_impulse = seen, ZERO, 0.0
            self._usual_velocity = seen.velocity
        else:
            self._impulse = add_scaled(self._impulse, dt, force)
            self._thrust_impulse += (dt * thrust + late * (thrust - before)) / self._mass

    def learn(self, noise: tuple[float, float]) -> Aerodynamics | None:
        """Return a message when one is due. `noise` is the shaking's across and along, m²/s³."""
        start, seen = self._start, self._last
        if start is None or seen is None or (dt := seen.time - start.time) < 0.95 * _PERIOD:
            return None
        force, thrust = scale(1.0 / dt, self._impulse), self._thrust_impulse / dt
        self._start, self._impulse, self._thrust_impulse = seen, ZERO, 0.0
        east, north, up = (
            toward(*pair, 0.5) for pair in zip(start.directions, seen.directions, strict=True)
        )
        velocity = toward(start.velocity, seen.velocity, 0.5)
        self._usual_velocity = toward(self._usual_velocity, velocity, dt / _USUAL_TIME)
        excited = self._learns and math.dist(velocity, self._usual_velocity) > _EXCITING
        if not self._found_wind:
            self._guess_wind((east, north, up), velocity, thrust, force)
        self._wander(dt, excited)
        expected, slopes, size = self._expect((east, north, up), velocity, thrust)
        misfit = _MISFIT**2 + (_MISFIT_SHARE * size) ** 2
        across, along = misfit + noise[0] / dt, 4.0 * misfit + noise[1] / dt
        self._correct(sub(force, expected), slopes, (across, across, along), excited)
        self._excited_for += dt * excited
        values = self._state.tolist()
        doubt = np.sqrt(np.abs(self._covariance.diagonal())).tolist()
        return Aerodynamics(
            seen.stamp,
            (values[0], values[1], values[2]),
            _coefficients(values[_AIR]),
            (doubt[0], doubt[1], doubt[2]),
            _coefficients(doubt[_AIR]),
            self._excited_for,
        )

    def _guess_wind(self, directions: Mat, velocity: Vec, thrust: float, force: Vec) -> None:
        """Linearised in a calm, the filter would take the first wind's lift for a wrong mass."""
        self._found_wind = True
        for _ in range(4):
            expected, slopes, _ = self._expect(directions, velocity, thrust)
            level = slopes[:2, :2]
            damped = level.T @ level + (_FIRST_BIAS / _FIRST_WIND[0]) ** 2 * np.eye(2)
            self._state[:2] += np.linalg.solve(damped, level.T @ sub(force, expected)[:2])
            self._state = self._state.clip(*self._bounds)

    def _wander(self, dt: float, excited: bool) -> None:
        state, covariance = self._state, self._covariance
        gusts = dt * (_CALM_GUSTS**2 + _GUSTS**2 * (state[0] ** 2 + state[1] ** 2))
        kept = 1.0 - dt / _UPDRAUGHT_TIME
        state[2] *= kept
        covariance[2] *= kept
        covariance[:, 2] *= kept
        thrust, bias = dt * _THRUST_WANDER**2, dt * _BIAS_WANDER**2
        grown = (gusts, gusts, _UPDRAUGHTS**2 * gusts, *(0.0,) * 6, thrust, bias, bias)
        covariance.flat[:: _STATES + 1] += grown
        if excited:
            covariance[_AIR, _AIR] += dt * _AIR_WANDER**2 * self._air_doubt

    def _expect(
        self, directions: Mat, velocity: Vec, thrust: float
    ) -> tuple[Vec, np.ndarray, float]:
        """Return the specific force, its slopes along the state, and the size of the air's part."""
        *values, answer, bias_x, bias_y = self._state.tolist()
        air, spin = _coefficients(values[_AIR]), rotor_spin(answer * thrust)
        airspeed = apply_transposed(directions, sub(velocity, (values[0], values[1], values[2])))
        f_x, f_y, f_z = force = air_force(air, airspeed, spin)
        step = 1e-3
        east, north, up = (
            scale(1.0 / step, sub(air_force(air, add_scaled(airspeed, -step, row), spin), force))
            for row in directions
        )
        (x, y, z), speed = airspeed, norm(airspeed)
        faster = -0.5 * spin / answer  # with more force for each thrust, the rotors spin faster
        t_x, t_y = faster * air.rotor_drag * x, faster * air.rotor_drag * y
        t_z = thrust + faster * air.axial_drag * z
        slopes = [
            (east[0], north[0], up[0], -spin * x, 0, -speed * x, 0, 0, 0, t_x, 1, 0),
            (east[1], north[1], up[1], -spin * y, 0, 0, -speed * y, 0, 0, t_y, 0, 1),
            (east[2], north[2], up[2], 0, -spin * z, 0, 0, -speed * z, x * x + y * y, t_z, 0, 0),
        ]
        expected = (f_x + bias_x, f_y + bias_y, f_z + answer * thrust)
        return expected, np.array(slopes, dtype=float), norm(force)

    def _bounded(self, state: np.ndarray) -> np.ndarray:
        """What a coefficient cannot take goes to those that could stand for it."""
        covariance = self._covariance
        for index in np.flatnonzero(state.clip(*self._bounds)[_AIR] != state[_AIR]) + _AIR.start:
            excess = state[index] - state.clip(*self._bounds)[index]
            state = state - excess / (covariance[index, index] + 1e-12) * covariance[index]
        return state.clip(*self._bounds)

    def _correct(self, surprise: Vec, slopes: np.ndarray, noise: Vec, excited: bool) -> None:
        covariance = self._covariance
        shared = covariance @ slopes.T
        spread = slopes @ shared + np.diag(noise)
        weights = np.linalg.inv(spread)
        gain = shared @ weights
        off = float(weights @ surprise @ surprise) / _OUTLIER**2 / 3.0
        if off > 1.0:  # a knock, a dropped load or a sudden gust: it says nothing of the airframe
            gain /= math.sqrt(off)
        if off > 1.0 or not excited:
            gain[_AIR] = 0.0
        self._state = self._bounded(self._state + gain @ surprise)
        # Joseph's form, which holds for a gain that is not the optimal one.
        kept = _IDENTITY - gain @ slopes
        covariance = kept @ covariance @ kept.T + (gain * noise) @ gain.T
        covariance = self._covariance = 0.5 * (covariance + covariance.T)
        if off > 1.0:
            covariance[_THRUST, _THRUST] += min(0.1 * abs(surprise[2]) / GRAVITY, 0.05) ** 2
