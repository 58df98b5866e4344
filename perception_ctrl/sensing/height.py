"""Height from the barometer, carried by the accelerometer and trimmed by GPS.

A linear Kalman filter. It holds each source's error; the navigator holds height and climb rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import clamp

# The states: height, climb rate and accelerometer bias, each as a correction; the barometer's
# offset; the offset of GPS height and its wander about that; the error of GPS climb rate.
_HEIGHT, _CLIMB, _BIAS, _OFFSET, _DATUM, _WANDER, _SLIP = range(7)
_UNKNOWN = 1e4  # m²

_WANDER_SHARE, _WANDER_TIME = 2.0, 60.0  # receivers wander by twice what they claim; s
_SLIP_SHARE, _SLIP_TIME = 0.05, 30.0  # m/s for each metre claimed; s
_STEADY, _STEADY_TIME = 0.03, 1.0  # m of any claim that come and go, as with RTK; in these s
_SMOOTHING_TIME = 0.2  # s for which an error of GPS climb rate lasts
# An accelerometer that shakes this much (m²/s³) is taken to have all of the next three errors.
_SHAKEN = 3e-3
_SCALE_NOISE = 1e-3  # m²/s³: of gain and tilt, which no vibration shows
_BIAS_DRIFT = 1e-4  # m²/s⁵
_LIFT_BIAS = 0.15  # m/s² that vibration adds to its bias
_LEAST_SHAKEN = 1e-4
_LIFT_OFFSET = 0.2  # m that the rotors' flow may add to the barometer's offset
_WASH, _WASH_TIME = 2.0, 2.0  # m of error at the ground; s that it and the speed's error last
_TURBULENCE_TIME = 0.3  # s
_GUST_BAND, _GUST_MEMORY, _MOST_GUST = (0.4, 2.0), 15.0, 2.0  # s, s, m
_GUST_WEIGHT = 8.0  # that band holds only so much of a gust
_TURBULENT_SHARE = 0.6  # of a sample's variance, which reaches that band too
_LAPSE_ERROR = 0.03  # of each metre climbed, since the air is not the standard atmosphere
_GATE = 5.0  # standard deviations
_PATIENCE = 1.0  # s of refusal, after which the witnesses decide
_MEMORY = 5.0  # s over which the three sources' climbs are compared
_DISSENT = 2.0  # m
_SECONDED = 0.4  # of a refused source's climb, which the others must show too
_BIAS_STEP = 1.0  # m/s²
_DOUBTED_DRIFT = 1.0  # m²/s
_DOUBTED_SLIP = 1.0  # of variance a second, for each metre
_SLIDE_TIME, _SLIDE = 1.5, 0.25  # s; m/s by which a sound climb rate may be off for that long
_IDENTITY = np.eye(7)


class Air(NamedTuple):
    """What the vehicle's state does to the sensors."""

    speed: float = 0.0  # m/s
    clearance: float = 0.0  # m from the ground that it left
    climb: float = 0.0  # m/s
    acceleration_noise: float = 0.0  # m²/s³
    resting: bool = True
    grounded: bool = True


class _Source:
    """One sensor's noise, its gate's history, and how far it has lately climbed beyond us."""

    def __init__(self, row: dict[int, float], error: int, noise: float, least_gate: float) -> None:
        self.row = np.array([row.get(state, 0.0) for state in range(7)])
        self.error, self.least_gate = error, least_gate
        self.noise = noise**2  # the variance of a sample, from those before it
        self.heard_at = self.used_at = self.set_aside_at = -math.inf
        self.refused_since: float | None = None
        self.lead = 0.0
        self._last: tuple[float, float] | None = None
        self._count = 2

    def hear(self, time: float, excess: float, surprise: float, is_rate: bool) -> float:
        """`excess` is the sample less our own value. Return the time that it stands for."""
        dt, self.heard_at = clamp(time - self.heard_at, 1e-3, 1.0), time
        before, surprise_before = self._last or (excess, surprise)
        self.lead += (excess * dt if is_rate else excess - before) - self.lead * dt / _MEMORY
        if self._last:
            self._count += 1
            half_square = min(0.5 * (surprise - surprise_before) ** 2, 16.0 * self.noise + 1e-4)
            self.noise += max(1.0 / self._count, dt / 3.0) * (half_square - self.noise)
        self._last = (excess, surprise)
        return dt


class _Gusts:
    """Wind moves the pressure for seconds at a time, which sample-to-sample noise does not show."""

    def __init__(self) -> None:
        self._quick = self._slow = self._square = self._heard_for = 0.0

    def variance(self, dt: float, surprise: float, noise: float, in_wash: float) -> float:
        quick, slow = _GUST_BAND
        step = clamp(surprise - self._quick, -_MOST_GUST, _MOST_GUST)
        self._quick += min(dt / quick, 1.0) * step
        self._slow += min(dt / slow, 1.0) * (self._quick - self._slow)
        if not in_wash:
            self._heard_for = min(self._heard_for + dt, _GUST_MEMORY)
            square = min((self._quick - self._slow) ** 2, 6.0 * self._square + 0.05)
            self._square += dt / self._heard_for * (square - self._square)
        return _GUST_WEIGHT * max(self._square - _TURBULENT_SHARE * noise, 0.0)


class HeightFilter:
    """Each `correct_` method takes a sample's excess over our value of `lag` seconds ago.

    It returns what to add to height and to climb rate.
    """

    def __init__(self, config: Config) -> None:
        self._settings, self._given_error = config.barometer, config.gps.height_error
        self._state = np.zeros(7)
        self._covariance = np.diag([0.0, 0.04, 0.01, _UNKNOWN, _UNKNOWN, 0.0, 0.0])
        self._pressure = _Source({_HEIGHT: 1.0, _OFFSET: 1.0}, _OFFSET, 0.3, 0.5)
        self._fix = _Source({_HEIGHT: 1.0, _DATUM: 1.0, _WANDER: 1.0}, _DATUM, 0.3, 1.0)
        self._climb = _Source({_CLIMB: 1.0, _SLIP: 1.0}, _SLIP, 0.1, 0.5)
        self._air, self._gusts = Air(), _Gusts()
        self._wander = 0.0  # m: the part of the stated accuracy that does
        self._time = self._pending = 0.0
        self._shaken = 1.0  # the most since lift-off, as a share of _SHAKEN
        self._slides = [0.0, 0.0]  # m/s that our climb rate lacks: by pressure, and by gps/vel
        self.bias_change = 0.0  # of the accelerometer; the owner takes and clears it

    @property
    def datum(self) -> float:
        """GPS height less ours, without the wander."""
        return float(self._state[_DATUM])

    @property
    def barometer_doubt_age(self) -> float:
        """Seconds since the barometer was last silent or overruled."""
        silent = self._time - self._pressure.heard_at > _PATIENCE
        return 0.0 if silent else self._time - self._pressure.set_aside_at

    @property
    def gps_doubt_age(self) -> float:
        return self._time - max(self._fix.set_aside_at, self._climb.set_aside_at)

    @property
    def lead(self) -> float:
        """How far the middle one of the live sources has lately climbed beyond us."""
        sources = (self._pressure, self._fix, self._climb)
        leads = [s.lead for s in sources if self._time - s.heard_at < _PATIENCE]
        return sorted([*leads, 0.0, 0.0][:3])[1]

    def predict(self, dt: float, air: Air) -> None:
        if self._air.grounded and not air.grounded:
            self._propagate()
            self._shaken = _LEAST_SHAKEN
            self._covariance[_OFFSET, _OFFSET] += _LIFT_OFFSET**2 * bool(self._settings.wash_height)
        self._time, self._pending, self._air = self._time + dt, self._pending + dt, air

    def correct_pressure(self, excess: float, lag: float) -> tuple[float, float]:
        source, air, settings = self._pressure, self._air, self._settings
        lead = source.lead
        dt, surprise = self._hear(source, excess)
        self._slides[0] += (source.lead - lead * (1.0 - dt / _MEMORY)) / _SLIDE_TIME
        near = max(1.0 - air.clearance / settings.wash_height, 0.0) if settings.wash_height else 0.0
        lasting = (settings.speed_error * air.speed**2) ** 2
        lasting += (_WASH * near * (not air.grounded)) ** 2
        lasting += self._gusts.variance(dt, surprise, source.noise, near and not air.resting)
        variance = source.noise * (1.0 + _TURBULENCE_TIME / dt) + lasting * _WASH_TIME / dt
        if self._gps_outvotes_barometer(math.sqrt(lasting)):
            source.set_aside_at = self._time
            self._covariance[_OFFSET, _OFFSET] += _DOUBTED_DRIFT * dt
        if outvoted := self._climb_outvoted(lasting):
            for state in (_HEIGHT, _CLIMB, _SLIP):
                self._covariance[state, state] += _DOUBTED_SLIP * dt * outvoted
        return self._correct(source, surprise, lag, variance, source.noise + lasting)

    def correct_fix(self, excess: float, lag: float, accuracy: float) -> tuple[float, float]:
        """`accuracy` is what the receiver claims, in metres."""
        accuracy, noise = self._given_error or accuracy, self._fix.noise
        steady = min(accuracy, _STEADY)
        before, self._wander = self._wander, accuracy - steady
        if self._wander > before:  # a poorer fix may be elsewhere at once
            self._covariance[_WANDER, _WANDER] += _WANDER_SHARE**2 * (self._wander**2 - before**2)
        dt, surprise = self._hear(self._fix, excess)
        variance = noise + steady**2 * _STEADY_TIME / dt
        return self._correct(self._fix, surprise, lag, variance, noise + steady**2)

    def correct_climb(self, excess: float) -> tuple[float, float]:
        (dt, surprise), noise = self._hear(self._climb, excess), self._climb.noise
        self._slides[1] += dt / _SLIDE_TIME * clamp(excess, -2.0, 2.0)
        variance = noise * max(_SMOOTHING_TIME / dt, 1.0) ** 3  # differences miss most of it
        return self._correct(self._climb, surprise, 0.0, variance, noise)

    def _gps_outvotes_barometer(self, allowance: float) -> bool:
        """GPS height and GPS climb rate agree with each other, and not with the barometer."""
        if self._time - min(self._fix.heard_at, self._climb.heard_at) > _PATIENCE:
            return False
        apart = abs(self._pressure.lead - self._climb.lead)
        enough = _DISSENT + 2.0 * allowance + 3.0 * math.sqrt(self._pressure.noise)
        return apart > enough and abs(self._fix.lead - self._climb.lead) < 0.5 * apart

    def _climb_outvoted(self, lasting: float) -> float:
        """Return how far both heights have left GPS climb rate, beyond what is usual."""
        if self._time - min(self._fix.heard_at, self._climb.heard_at) > _PATIENCE:
            return 0.0
        a, b = (source.lead - self._climb.lead for source in (self._pressure, self._fix))
        usual = 0.5 * _DISSENT + math.sqrt(lasting)
        return max(min(abs(a), abs(b)) - usual, 0.0) * (a * b > 0.0)

    def _hear(self, source: _Source, excess: float) -> tuple[float, float]:
        self._propagate()
        if source.heard_at == -math.inf and source is not self._climb:
            self._state[source.error] = excess
        surprise = excess - float(source.row @ self._state)
        return source.hear(self._time, excess, surprise, source is self._climb), surprise

    def _propagate(self) -> None:
        dt, self._pending, air = self._pending, 0.0, self._air
        if dt == 0.0:
            return
        accuracy, before = self._wander, self._shaken
        shaken = self._shaken = clamp(air.acceleration_noise / _SHAKEN, before, 1.0)
        kept_wander, kept_slip = math.exp(-dt / _WANDER_TIME), math.exp(-dt / _SLIP_TIME)
        step = _IDENTITY.copy()
        step[_HEIGHT, _CLIMB], step[_HEIGHT, _BIAS], step[_CLIMB, _BIAS] = dt, -0.5 * dt * dt, -dt
        step[_WANDER, _WANDER], step[_SLIP, _SLIP] = kept_wander, kept_slip
        shaking = air.acceleration_noise + _SCALE_NOISE * shaken
        by_heights, by_rate = self._slides = [s * math.exp(-dt / _SLIDE_TIME) for s in self._slides]
        denied = max(min(abs(by_heights), abs(by_rate)) - _SLIDE, 0.0) * (by_heights * by_rate > 0)
        noise = (
            shaking * dt**3 / 3.0,
            (shaking + denied**2) * dt,
            (_BIAS_DRIFT * shaken + denied**2) * dt + _LIFT_BIAS**2 * (shaken - before),
            (
                self._settings.drift**2 / 60.0
                + 2.0 * _LAPSE_ERROR**2 * air.clearance * abs(air.climb)
            )
            * dt,
            0.0,
            (_WANDER_SHARE * accuracy) ** 2 * (1.0 - kept_wander**2),
            (_SLIP_SHARE * accuracy) ** 2 * (1.0 - kept_slip**2),
        )
        self._state[_WANDER] *= kept_wander
        self._state[_SLIP] *= kept_slip
        covariance = self._covariance = step @ self._covariance @ step.T + _IDENTITY * noise
        if air.resting:  # the vehicle stays where it is, so the samples teach only their errors
            covariance[:_OFFSET, :] = covariance[:, :_OFFSET] = 0.0

    def _correct(
        self, source: _Source, surprise: float, lag: float, variance: float, spread: float
    ) -> tuple[float, float]:
        """`variance` counts an error that lasts many samples once; `spread` is of one sample."""
        if source is not self._climb:
            source.row[_CLIMB] = -lag
        shared = self._covariance @ source.row
        ours = float(source.row @ shared)
        if abs(surprise) > _GATE * math.sqrt(max(ours, 0.0) + spread) + source.least_gate:
            self._refuse(source, surprise)
            return 0.0, 0.0
        source.refused_since, source.used_at = None, self._time
        gain = shared / (ours + variance + 1e-6)
        self._covariance -= gain[:, np.newaxis] * shared
        self._state += surprise * gain
        height, climb, bias = self._state[:_OFFSET].tolist()
        self._state[:_OFFSET] = 0.0
        self.bias_change += bias
        self._slides[0] += height / _SLIDE_TIME
        return height, climb

    def _refuse(self, source: _Source, surprise: float) -> None:
        """A source that stays out is let in again, as its own error or as ours."""
        if source.refused_since is None:
            source.refused_since = self._time
        if self._time - source.refused_since < _PATIENCE:
            return
        others = [s for s in (self._pressure, self._fix, self._climb) if s is not source]
        alive = [s for s in others if self._time - s.heard_at < _PATIENCE]
        seconded = bool(alive) and all(
            s.lead * source.lead > _SECONDED * source.lead**2 for s in alive
        )
        alone = not alive  # then it is the only check on the accelerometer
        ours = alone or seconded or any(s.refused_since is not None for s in alive)
        if self._air.resting or not ours:
            self._covariance[source.error, source.error] += 100.0 * surprise**2
            source.set_aside_at, source.lead = self._time, 0.0
        else:  # only the accelerometer says otherwise
            for state in (_HEIGHT, _CLIMB):
                self._covariance[state, state] += surprise**2
            self._covariance[_BIAS, _BIAS] += _BIAS_STEP**2 * seconded
