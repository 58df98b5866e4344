"""Position and velocity between fixes: carried by the accelerometer, corrected by each fix."""

from __future__ import annotations

import math
from collections import deque

from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clamp,
    limit_norm,
    norm,
    scale,
    sub,
    times,
    toward,
)

OVERDUE = 0.6  # s without a fix; three are missing at the slowest rate
_JUMP_AFTER = 1.0  # s of rejected fixes that agree with each other
_LONGEST_STEP = 0.25  # s of filter time that one fix may stand for
_MAX_VELOCITY_SURPRISE = 1.5  # m/s; clipping, unlike a gate, cannot lock the truth out
_CLIMB_RATE_DEADBAND = 0.1  # m/s; a knock that the accelerometer missed is still mended at once


def _double_pole(bandwidth: float, dt: float) -> tuple[float, float]:
    """Return the gains from a position's surprise to position and to velocity."""
    pole = math.exp(-bandwidth * dt)
    return 1.0 - pole**2, (1.0 - pole) ** 2 / dt


class Navigator:
    """A complementary filter with fixed gains. A late fix is compared with the state of its day."""

    def __init__(self, config: Config) -> None:
        self._settings, self._gps = config.navigation, config.gps
        self._bandwidth = config.vision.bandwidth if config.vision.enabled else config.gps.bandwidth
        self.position: Vec = ZERO
        self.velocity: Vec = ZERO
        self.time = 0.0
        self.fixed_at = self.velocity_at = self.rejected_at = -math.inf
        self.velocity_measured_at = 0.0
        self.jump: Vec = ZERO  # the part of a lasting jump that is still taken out of each fix
        self.correction: Vec = ZERO  # the sum of velocity corrections; the owner clears it
        # Stored less the sum of all corrections, so that a correction reaches the past too.
        self._history: deque[tuple[float, Vec, Vec]] = deque(
            maxlen=math.ceil(1.2 * config.timing.outer_rate)
        )
        self._position_shift: Vec = ZERO
        self._velocity_shift: Vec = ZERO
        self._stray: tuple[float, Vec] | None = None  # since when fixes have been off, and by what

    @property
    def bandwidth(self) -> float:
        """About how fast, in rad/s, velocity follows the measurements."""
        has_velocity = self.time - self.velocity_at < OVERDUE
        return self._gps.velocity_gain if has_velocity else 0.5 * self._bandwidth

    def place(self, position: Vec) -> None:
        """Declare the vehicle at rest at `position`."""
        self._shift(sub(position, self.position), scale(-1.0, self.velocity))
        self.jump, self._stray = ZERO, None

    def predict(self, dt: float, acceleration: Vec) -> None:
        self.time += dt
        if self._settings.enabled:
            mean_velocity = add_scaled(self.velocity, 0.5 * dt, acceleration)
            self.position = add_scaled(self.position, dt, mean_velocity)
            self.velocity = add_scaled(self.velocity, dt, acceleration)
        if self.jump != ZERO:
            self.jump = limit_norm(
                self.jump, max(0.0, norm(self.jump) - dt * self._settings.jump_speed)
            )
        self._history.append(
            (
                self.time,
                sub(self.position, self._position_shift),
                sub(self.velocity, self._velocity_shift),
            )
        )

    def correct_velocity(self, when: float, velocity: Vec) -> None:
        dt, self.velocity_at = min(self.time - self.velocity_at, _LONGEST_STEP), self.time
        self.velocity_measured_at = when
        if not self._settings.enabled:
            self.velocity = velocity
            return
        surprise = limit_norm(sub(velocity, self._past(when)[1]), _MAX_VELOCITY_SURPRISE)
        if self._gps.height_bandwidth > 0.0:
            x, y, z = surprise
            surprise = (x, y, z - clamp(z, -_CLIMB_RATE_DEADBAND, _CLIMB_RATE_DEADBAND))
        # The position has been carried with the wrong velocity since the last fix. Mending that too
        # keeps accelerometer and tilt errors out of it.
        share = -math.expm1(-self._gps.velocity_gain * dt)
        self._correct(scale(dt, surprise), scale(share, surprise))

    def correct_position(self, when: float, position: Vec) -> bool:
        """Return whether the fix was used."""
        expected = self._past(when)[0] if self._settings.enabled else self.position
        surprise = sub(sub(position, self.jump), expected)
        if norm(surprise) > self._settings.gate:
            self._set_aside(surprise)
            return False
        self._stray = None
        dt, self.fixed_at = min(self.time - self.fixed_at, _LONGEST_STEP), self.time
        has_velocity = self.time - self.velocity_at < OVERDUE
        if not self._settings.enabled:
            self.position = add(self.position, surprise)
            if not has_velocity and dt > 0.0:
                self.velocity, self.velocity_measured_at = scale(1.0 / dt, surprise), when
        elif dt > 0.0:
            across = up = _double_pole(self._bandwidth, dt)
            if has_velocity:
                across = up = (-math.expm1(-self._gps.position_gain * dt), 0.0)
                if self._gps.height_bandwidth > 0.0:
                    up = _double_pole(self._gps.height_bandwidth, dt)
            self._correct(
                times((across[0], across[0], up[0]), surprise),
                times((across[1], across[1], up[1]), surprise),
            )
        return True

    def _set_aside(self, surprise: Vec) -> None:
        self.rejected_at = self.time
        if self._stray is None or norm(sub(surprise, self._stray[1])) > self._settings.gate:
            self._stray = (self.time, surprise)
            return
        since, mean = self._stray[0], toward(self._stray[1], surprise, 0.25)
        self._stray = (since, mean)
        if self.time - since > _JUMP_AFTER:
            self.jump, self._stray = add(self.jump, mean), None

    def _correct(self, position: Vec, velocity: Vec) -> None:
        self.correction = add(self.correction, velocity)
        self._shift(position, velocity)

    def _shift(self, position: Vec, velocity: Vec) -> None:
        self.position, self.velocity = add(self.position, position), add(self.velocity, velocity)
        self._position_shift = add(self._position_shift, position)
        self._velocity_shift = add(self._velocity_shift, velocity)

    def _past(self, when: float) -> tuple[Vec, Vec]:
        later = self._history[-1]
        position, velocity = add_scaled(later[1], max(when - later[0], 0.0), later[2]), later[2]
        for earlier in reversed(self._history):
            if earlier[0] < later[0]:
                share = max((when - earlier[0]) / (later[0] - earlier[0]), 0.0)
                position = toward(earlier[1], later[1], share)
                velocity = toward(earlier[2], later[2], share)
            if earlier[0] <= when:
                break
            later = earlier
        return add(position, self._position_shift), add(velocity, self._velocity_shift)
