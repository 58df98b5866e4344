"""Keeps the rotors' shaking out of the estimates and out of the motors."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, clamp

_NOISE_TIME = 0.7  # s over which the shaking is measured
_USUAL_DRAG = 0.15  # 1/s
_LEAST_THRUST = 0.85  # of its mean over the first time below, when averaged over the second
_HOVER_TIME, _LATELY = 15.0, 1.0  # s
_FAST_DRAG = 1.0  # m/s²; the larger the drag, the faster it changes
_KNOCK = 4.5  # standard deviations, past which a force is real and is not smoothed
_BY_CHANCE, _TRAILING_TIME = 3.0, 0.3  # standard deviations by which a smoother may trail; for s
_CATCHING_UP = 3.0  # how much faster it runs for each more
_HEAVY = 0.25  # m/s²/sqrt(Hz)
_LEAST_NOISE = 1e-3  # m²/s³


class Shaking:
    """Measures the noise of one axis."""

    def __init__(self) -> None:
        self.noise = 0.0  # its density
        self.knock = 0.0  # the same, of the last step alone: samples catch only part of a knock
        self._recent: tuple[float, float] | None = None

    def measure(self, dt: float, value: float) -> None:
        earlier, last = self._recent or (value, value)
        self._recent = (last, value)
        # Second differences leave the motion out, and have six times the variance of white noise.
        noise = dt * (value - 2.0 * last + earlier) ** 2 / 6.0
        self.knock = max(noise - _KNOCK**2 * (self.noise + _LEAST_NOISE), 0.0)
        self.noise += min(dt / _NOISE_TIME, 1.0) * (noise - self.knock - self.noise)


class _Smoother(Shaking):
    """A low-pass whose cut-off falls as the noise rises. A knock passes whole."""

    def __init__(self) -> None:
        super().__init__()
        self.value, self.cut_off = 0.0, 1e3
        self._spread = 1.0  # the variance of a sample about `value`
        self._trailing = 0.0  # their low-passed difference

    def smooth(self, dt: float, force: float, change: float) -> float:
        most = _KNOCK * math.sqrt(self._spread + _LEAST_NOISE / dt)
        shaking = clamp(force - self.value, -most, most)
        self._spread += min(dt / _NOISE_TIME, 1.0) * (shaking * shaking - self._spread)
        self._trailing += min(dt / _TRAILING_TIME, 1.0) * (shaking - self._trailing)
        chance = math.sqrt(self._spread * dt / (2.0 * _TRAILING_TIME)) + 1e-9
        change *= 1.0 + _CATCHING_UP * max(abs(self._trailing) / chance - _BY_CHANCE, 0.0)
        # Light shaking is mostly of high frequency and does no harm, so it is spared the lag.
        level = math.sqrt(self.noise + 1e-12)
        self.cut_off = change / level * max(_HEAVY / level, 1.0)
        self.value -= shaking * math.expm1(-dt * self.cut_off)
        return force if abs(shaking) == most else self.value  # kept, a knock would ring on


class ForceFilter:
    """Smooths the specific force that is not our thrust, by as much as the shaking calls for.

    That force is mostly drag, which changes slowly in the body's axes however the vehicle turns.
    Sampling folds vibration down to any frequency, so no fixed cut-off would both remove it and
    spare a clean sensor the lag.
    """

    def __init__(self, config: Config) -> None:
        self._change = config.vibration.drag_change * max(config.vehicle.drag / _USUAL_DRAG, 1.0)
        self._axes = (_Smoother(), _Smoother(), _Smoother())
        self._hover = self._lately = GRAVITY
        self._drag = 0j  # slow, or noise that got through would let more through

    def update(self, dt: float, force: Vec, lift: float | None) -> tuple[Vec, Vec, Vec]:
        """Take a step's mean force, and the part of it that our thrust gives, if that is known.

        Return it smoothed, with each axis's noise and cut-off.
        """
        x, y, z = self._axes
        for axis, value in zip(self._axes, force, strict=True):
            axis.measure(dt, value)
        level = 0.5 * (x.noise + y.noise)
        noise, up = (level + x.knock, level + y.knock, z.noise + z.knock), force[2]
        if not self._change:
            return force, noise, (1e3, 1e3, 1e3)
        self._drag += dt / _LATELY * (complex(x.value, y.value) - self._drag)
        change = self._change * (1.0 + abs(self._drag / _FAST_DRAG) ** 2)
        aided = lift is not None and self._carries(dt, lift)
        if lift is None:
            z.value = 0.0
        else:  # unaided too, or a light vehicle would lose what its mass explains
            rest = z.smooth(dt, up - lift, change)
            up = lift + rest if aided else up
        smoothed = (x.smooth(dt, force[0], change), y.smooth(dt, force[1], change), up)
        return smoothed, noise, (x.cut_off, y.cut_off, z.cut_off if aided else 1e3)

    def _carries(self, dt: float, lift: float) -> bool:
        """Thrust that stays low has help, such as from the ground."""
        self._hover += dt / _HOVER_TIME * (lift - self._hover)
        self._lately += dt / _LATELY * (lift - self._lately)
        return max(lift, self._lately) > _LEAST_THRUST * self._hover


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
