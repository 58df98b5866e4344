"""Keeps the rotors' shaking out of the estimates and out of the motors."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, clamp

_NOISE_TIME = 1.0  # s over which the shaking is measured
_TRUST_TIME = 3.0  # s over which the accelerometer's answer to thrust is learnt
_DOUBT_TIME = 0.3  # s for which a disagreement with the thrust is taken to last
_CLIPPED_NOISE = 4.0  # m²/s³
_USUAL_DRAG = 0.15  # 1/s
_LEAST_THRUST = 0.85  # of its mean over the first time below, when averaged over the second
_HOVER_TIME, _LATELY = 15.0, 1.0  # s
_FAST_DRAG = 1.0  # m/s²; the larger the drag, the faster it changes
_KNOCK = 4.5  # standard deviations, past which a force is real and is not smoothed
_BY_CHANCE = 3.0  # standard deviations by which a smoother may trail
_CATCHING_UP = 3.0  # how much faster it runs for each more
_CLIMB_BANDWIDTH = 3.0  # rad/s: a cut-off below this leaves less noise in the carried climb rate
_HEAVY = 0.25  # m/s²/sqrt(Hz)
_LEAST_NOISE = 1e-3  # m²/s³
_THRUST_SLACK = 1.0  # m/s²


class _Smoother:
    """One axis: a low-pass whose cut-off falls as the noise rises. A knock passes whole."""

    def __init__(self) -> None:
        self.value = 0.0
        self.noise = 0.0  # density, m²/s³
        self._recent: tuple[float, float] | None = None
        self._spread = 1.0  # the variance of a sample about `value`
        self._trailing = 0.0  # their low-passed difference

    def measure(self, dt: float, force: float) -> None:
        if self._recent is None:
            self._recent, self.value = (force, force), force
        (earlier, last), self._recent = self._recent, (self._recent[1], force)
        # Second differences leave the motion out, and have six times the variance of white noise.
        noise = dt * (force - 2.0 * last + earlier) ** 2 / 6.0
        noise = min(noise, _KNOCK**2 * (self.noise + _LEAST_NOISE))
        self.noise += min(dt / _NOISE_TIME, 1.0) * (noise - self.noise)

    def cut_off(self, change: float) -> float:
        """Light shaking is mostly of high frequency and does no harm, so it is spared the lag."""
        level = math.sqrt(self.noise + 1e-12)
        return change / level * max(_HEAVY / level, 1.0)

    def smooth(self, dt: float, force: float, change: float) -> float:
        most = _KNOCK * math.sqrt(self._spread + _LEAST_NOISE / dt)
        shaking = clamp(force - self.value, -most, most)
        self._spread += min(dt / _NOISE_TIME, 1.0) * (shaking * shaking - self._spread)
        self._trailing += min(dt / _DOUBT_TIME, 1.0) * (shaking - self._trailing)
        chance = math.sqrt(self._spread * dt / (2.0 * _DOUBT_TIME)) + 1e-9
        change *= 1.0 + _CATCHING_UP * max(abs(self._trailing) / chance - _BY_CHANCE, 0.0)
        self.value -= shaking * math.expm1(-dt * self.cut_off(change))
        return force if abs(shaking) == most else self.value  # kept, a knock would ring on


class ForceFilter:
    """Smooths the specific force that is not our thrust, by as much as the shaking calls for.

    That force is mostly drag, which changes slowly in the body's axes however the vehicle turns.
    Sampling folds vibration down to any frequency, so no fixed cut-off would both remove it and
    spare a clean sensor the lag.
    """

    def __init__(self, config: Config) -> None:
        self._change = config.vibration.drag_change * max(config.vehicle.drag / _USUAL_DRAG, 1.0)
        self._mass = config.vehicle.mass
        self._axes = (_Smoother(), _Smoother(), _Smoother())
        self._answer, self._doubt = 1.0, 0.0
        self._aided = False
        self._hover = self._lately = self._mass * GRAVITY
        self._drag = 0j  # slow, or noise that got through would let more through
        self.clipped = 0.0  # the share of the last steps in which the sensor clipped

    @property
    def level_noise(self) -> float:
        """The density of the shaking across the rotor plane, in m²/s³."""
        return 0.5 * (self._axes[0].noise + self._axes[1].noise)

    @property
    def axial_noise(self) -> float:
        """The same along the rotors' axis."""
        return self._axes[2].noise

    @property
    def vertical_noise(self) -> float:
        """How fast the carried climb rate loses its worth, in m²/s³."""
        doubt = max(abs(self._doubt) - _THRUST_SLACK, 0.0)
        noise = self._axes[2].noise
        if self._aided:
            noise *= min(self._axes[2].cut_off(self._change) / _CLIMB_BANDWIDTH, 1.0)
        return noise + _DOUBT_TIME * doubt**2 + _CLIPPED_NOISE * self.clipped**2

    def update(self, dt: float, force: Vec, clipped: bool, thrust: float | None) -> Vec:
        """Take one step's mean force, and the thrust (N) that carried the vehicle, if known."""
        for axis, value in zip(self._axes, force, strict=True):
            axis.measure(dt, value)
        share = min(dt / _DOUBT_TIME, 1.0)
        self.clipped += share * (clipped - self.clipped)
        surprise = 0.0 if thrust is None else force[2] - self._answer * thrust / self._mass
        self._answer += dt / _TRUST_TIME * surprise / GRAVITY
        self._doubt += share * (surprise - self._doubt)
        if not self._change:
            return force
        x, y, z = self._axes
        self._drag += dt / _LATELY * (complex(x.value, y.value) - self._drag)
        change = self._change * (1.0 + abs(self._drag / _FAST_DRAG) ** 2)
        lift, aided = force[2], thrust is not None and self._carries(dt, thrust)
        if thrust is not None and aided:
            ours = thrust / self._mass
            z.value = z.value if self._aided else (self._answer - 1.0) * ours
            lift = ours + z.smooth(dt, lift - ours, change)
        self._aided = aided
        return x.smooth(dt, force[0], change), y.smooth(dt, force[1], change), lift

    def _carries(self, dt: float, thrust: float) -> bool:
        """Thrust that stays low has help, such as from the ground."""
        self._hover += dt / _HOVER_TIME * (thrust - self._hover)
        self._lately += dt / _LATELY * (thrust - self._lately)
        return max(thrust, self._lately) > _LEAST_THRUST * self._hover


class GyroFilter:
    """A low-pass on the gyro that is led by the torque, so it delays only what we did not cause."""

    def __init__(self, config: Config) -> None:
        self._lags = config.vibration.gyro_lag
        self.rate: Vec = ZERO
        self.refit(config)

    def refit(self, config: Config) -> None:
        x, y, z = config.vehicle.inertia
        self._agility = (1.0 / x, 1.0 / y, 1.0 / z)

    def update(self, dt: float, gyro: Vec, torque: Vec) -> Vec:
        """`torque` is all that is believed to have acted over the last dt."""
        (p, q, r), (a, b, c), agility, last = gyro, self._lags, self._agility, self.rate
        self.rate = (
            p + (last[0] + dt * agility[0] * torque[0] - p) * a / (a + dt),
            q + (last[1] + dt * agility[1] * torque[1] - q) * b / (b + dt),
            r + (last[2] + dt * agility[2] * torque[2] - r) * c / (c + dt),
        )
        return self.rate
