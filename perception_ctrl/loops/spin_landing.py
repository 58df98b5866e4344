"""Brings a spinning vehicle down. It lives in `attitude_loop`, so no other node has to survive."""

from __future__ import annotations

from perception_ctrl.control.desired_attitude import desired_attitude
from perception_ctrl.messages import Mode, Perception, Setpoint
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Vec,
    add_scaled,
    clamp,
    dot,
    limit_norm,
    norm,
    scale,
    sub,
    toward,
)

SINK_SPEED = 1.0  # m/s; the ground may be anywhere
_VELOCITY_GAIN, _POSITION_GAIN, _CLIMB_RATE_GAIN = 1.5, 0.6, 3.0  # 1/s, 1/s² and 1/s
_MOST_ACROSS, _MOST_DOWN = 0.35 * GRAVITY, 4.0  # m/s²
_SHAKING = 0.6  # of the thrust, by which the accelerometer may read more in the air
_STRIKE = 0.35  # m/s of sink that something other than the rotors has taken away
_HELD, _HELD_TIME = 0.25 * GRAVITY, 0.5  # m/s² that the rotors do not make, over these s
_STILL = 3.0  # rad/s
_FALLING, _PROOF_TIME = 2.0, 0.7  # m/s of free fall, more than a bounce gives; within these s
_IDLING = 0.02  # of the thrust


class SpinLanding:
    """Holds the place where it began, sinks, and stops the motors when it meets the ground.

    Thrust on three rotors tips a vehicle that stands, so it goes at once. A fall brings it back.
    """

    def __init__(self, config: Config, seen: Perception) -> None:
        self._mass = config.vehicle.mass
        self._place = add_scaled(seen.position, 1.0 / _VELOCITY_GAIN, seen.velocity)
        self._struck, self._held = 0.0, ZERO
        self._cut: tuple[float, float] | None = None  # s since, and the speed fallen
        self.hear(seen)

    def hear(self, seen: Perception) -> None:
        off = sub(self._place, seen.position)
        x, y, _ = add_scaled(scale(_POSITION_GAIN, off), -_VELOCITY_GAIN, seen.velocity)
        self._across, self._climb_rate = limit_norm((x, y, 0.0), _MOST_ACROSS), seen.velocity[2]

    def update(self, dt: float, up: Vec, rate: Vec, force: Vec, thrust: float) -> Setpoint:
        """`thrust` is believed to act."""
        self._across = scale(1.0 - dt, self._across)  # it fades if `bias_observer` has stopped
        self._climb_rate += dt * (dot(up, force) - GRAVITY)
        if self._cut:
            since, fallen = self._cut[0] + dt, max(self._cut[1] + dt * (GRAVITY - norm(force)), 0.0)
            if since > _PROOF_TIME:
                return Setpoint(0.0, Mode.IDLE)
            self._cut = (since, fallen) if fallen < _FALLING else None
        elif self._meets_ground(dt, rate, force, thrust / self._mass):
            self._cut, self._struck, self._held = (0.0, 0.0), 0.0, ZERO
        push = clamp(_CLIMB_RATE_GAIN * (-SINK_SPEED - self._climb_rate), -_MOST_DOWN, GRAVITY)
        x, y, _ = self._across
        return Setpoint(
            0.0,
            Mode.GROUND if self._cut else Mode.FLY,
            self._mass * (GRAVITY + push),
            attitude=desired_attitude((x, y, GRAVITY), ZERO, 0.0, 0.0)[0],
            authority=_IDLING if self._cut else 1.0,
            in_contact=bool(self._cut),
        )

    def _meets_ground(self, dt: float, rate: Vec, force: Vec, lift: float) -> bool:
        """By a strike; or, on soft ground or on its back, by being held still."""
        outside = sub(force, (0.0, 0.0, lift))
        self._struck = max(self._struck + dt * (outside[2] - _SHAKING * max(lift, GRAVITY)), 0.0)
        self._held = toward(self._held, outside if norm(rate) < _STILL else ZERO, dt / _HELD_TIME)
        return self._struck > _STRIKE or norm(self._held) > _HELD
