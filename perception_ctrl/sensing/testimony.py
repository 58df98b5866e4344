"""What the raw measurements say against the estimate. The supervisor judges it."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    dot,
    limit_norm,
    norm,
    scale,
    sub,
    toward,
)

_POSITION_TIME = 0.25  # s of low-pass against a fix's white noise
_DRIFT_MEMORY = 40.0  # s
_WANDER_CLAIMS = 5.0  # times the stated accuracy that sound fixes wander within that memory
_UNFELT_MEMORY = 1.0  # s
_DELAY_ERROR = 0.2  # s by which a velocity may be later than we think
_LEAP = 0.5  # rad/s
_LEAP_SCATTERS = 4.0
_SAME_EVENT = 1.0  # s
_NEWLY_DISTURBED = 3.0  # s
_SURPRISE = 0.7  # m/s
_TILT_PACE = 0.5  # rad/s: shaking leaves a tilt error that is about this wide in frequency
_LEAST_TILT = 0.05  # m/s² that the best directions leave
_SETTLED, _UNSETTLED_PACE = 0.15, 0.8  # m/s of corrections that show no tilt; 1/s for the rest
_PRESSURE_TIME, _PRESSURE_MEMORY = 0.7, 60.0  # s
_PRESSURE_STEP = 3.0  # m, as when a door opens
_GAP, _UNFELT = 1.0, 0.4  # m/s
_WASH = 1.0  # m
_POSE_SLACK = 0.15  # of a fix's, since a pose's delay is short and known better
_SLIDE, _SLIDE_SHAKEN = 0.6, 0.9  # m/s; and for each m/s²/sqrt(Hz) of shaking


class Testimony:
    """With a height filter, only `unfelt` has a vertical part."""

    def __init__(self) -> None:
        self.position: Vec = ZERO  # the fixes less the estimate
        self.velocity: Vec = ZERO  # the last measured velocity less the estimate
        self.unfelt: Vec = ZERO  # velocity lately given by fixes, that the IMU did not feel
        self._drift: Vec = ZERO
        self._gap: Vec = ZERO
        self._allowance = math.inf
        self._noise = 0.0
        self._unsettled = 0.0  # m/s: `unfelt` across, as the last fix left it
        self.slack = 0.0  # m/s by which a sound velocity may be off for its delay

    @property
    def drift(self) -> float:
        """How far the fixes have lately moved against their velocities, beyond sound wander."""
        return max(norm(self._drift) - self._allowance, 0.0)

    @property
    def velocity_runs_off(self) -> bool:
        """Both the fixes and the IMU deny it, and too gradually for it to have been set aside."""
        size = norm(self._gap)
        return size > _GAP and dot(self._gap, self.unfelt) > (_UNFELT + self.slack / 2.0) * size

    def blind_drift(self, seconds: float, noise: float) -> float:
        """Return how far the IMU alone may be off, for shaking of `noise` m²/s³."""
        if seconds < _UNFELT_MEMORY:  # later, the knock of a landing would count for all of them
            self._noise = noise
        shaken = math.sqrt(_TILT_PACE * self._noise)
        tilt = math.hypot(_LEAST_TILT, shaken, _UNSETTLED_PACE * self._unsettled)
        return math.sqrt(self._noise * seconds**3 / 3.0 + (0.5 * tilt * seconds**2) ** 2)

    def poses_slide(self, noise: float) -> bool:
        """Poses have no velocity to check them, but they are fine enough to ask more of."""
        allowed = _SLIDE + _SLIDE_SHAKEN * math.sqrt(noise) + _POSE_SLACK * self.slack
        return math.hypot(self.unfelt[0], self.unfelt[1]) > allowed

    def advance(self, dt: float, acceleration: Vec, has_velocity: bool) -> None:
        self.unfelt = scale(1.0 - dt / _UNFELT_MEMORY, self.unfelt)
        self._drift = scale(1.0 - dt / _DRIFT_MEMORY, self._drift)
        late = _DELAY_ERROR * math.hypot(acceleration[0], acceleration[1])
        self.slack += min(dt / _DELAY_ERROR, 1.0) * (late - self.slack)
        if not has_velocity:
            self.velocity = self._gap = ZERO

    def on_velocity(self, surprise: Vec) -> None:
        x, y, _ = surprise
        self.velocity = sub(surprise, limit_norm((x, y, 0.0), self.slack))

    def on_fix(self, dt: float, surprise: Vec) -> None:
        self.position = toward(self.position, surprise, -math.expm1(-dt / _POSITION_TIME))

    def on_correction(self, velocity: Vec) -> None:
        x, y, _ = self.unfelt = add(self.unfelt, velocity)
        if velocity[0] or velocity[1]:
            self._unsettled = max(math.hypot(x, y) - _SETTLED, 0.0)

    def on_gap(self, dt: float, gap: Vec, accuracy: float) -> None:
        """`gap` is the measured velocity less the fixes' own motion."""
        self._drift = add_scaled(self._drift, dt, gap)
        self._allowance = _WANDER_CLAIMS * accuracy
        self._gap = toward(self._gap, gap, min(dt / _UNFELT_MEMORY, 1.0))


class PoseWitness:
    """Poses are followed closely, and only the barometer can tell that their height slides."""

    def __init__(self, config: Config) -> None:
        self._speed_error = config.barometer.speed_error / max(config.vehicle.drag, 0.1) ** 2
        self._gap: float | None = None  # the barometer's height less ours
        self._usual = self._drag = self._time = 0.0

    @property
    def drift(self) -> float:
        """How far the two have lately parted, beyond what wash and airspeed explain."""
        gap = 0.0 if self._gap is None else abs(self._gap - self._usual)
        return max(gap - _WASH - self._speed_error * self._drag**2, 0.0)

    def forget(self) -> None:
        self._gap = None

    def add(self, time: float, gap: float, drag: float) -> None:
        """`drag` is the specific force across the rotors' plane, which shows the airspeed."""
        dt, self._time = min(time - self._time, 0.2), time
        if self._gap is None:
            self._gap = self._usual = gap
        elif abs(gap - self._gap) > _PRESSURE_STEP:
            self._gap, self._usual = gap, self._usual + gap - self._gap
        self._gap += dt / _PRESSURE_TIME * (gap - self._gap)
        self._drag += dt / _PRESSURE_TIME * (drag - self._drag)
        self._usual += dt / _PRESSURE_MEMORY * (self._gap - self._usual)


class GyroTrial:
    """A wrong gyro tips the vehicle over within a second, so two signs convict it.

    The field newly denies it; and its rate has leapt, or the velocity denies the directions.
    """

    def __init__(self) -> None:
        self._rates: tuple[Vec, Vec] = (ZERO, ZERO)
        self._scatter = _LEAP
        self._leapt_at = self._field_sound_at = -math.inf

    def pardon(self) -> None:
        """A leap on the ground is a knock."""
        self._leapt_at = -math.inf

    def convicts(
        self, time: float, dt: float, rate: Vec, field_disturbed: bool, surprise: Vec
    ) -> bool:
        earlier, self._rates = self._rates[0], (self._rates[1], rate)
        change = math.dist(rate, earlier)  # over two steps, since one may hold half of a leap
        if change > max(_LEAP, _LEAP_SCATTERS * self._scatter):
            self._leapt_at = time
        self._scatter += min(dt, 1.0) * (min(change, 3.0 * self._scatter + 0.01) - self._scatter)
        if not field_disturbed:
            self._field_sound_at = time
        denied = field_disturbed and time - self._field_sound_at < _NEWLY_DISTURBED
        leapt = time - self._leapt_at < _SAME_EVENT
        return denied and (leapt or math.hypot(surprise[0], surprise[1]) > _SURPRISE)
