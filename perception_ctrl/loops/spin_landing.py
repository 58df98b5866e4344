"""Brings a spinning vehicle down. It lives in `attitude_loop`, so no other node has to survive."""

from __future__ import annotations

from perception_ctrl.control.desired_attitude import desired_attitude
from perception_ctrl.messages import Mode, Perception, Setpoint
from perception_ctrl.parameters.config import Config
from perception_ctrl.supervision.touchdown import Touchdown
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, add_scaled, clamp, limit_norm, scale, sub

SINK_SPEED = 1.0  # m/s; the ground may be anywhere
_VELOCITY_GAIN, _POSITION_GAIN, _CLIMB_RATE_GAIN = 1.5, 0.6, 3.0  # 1/s, 1/s² and 1/s
_MOST_ACROSS, _MOST_DOWN = 0.35 * GRAVITY, 4.0  # m/s²
_SHAKING = 0.6  # of the thrust, by which the accelerometer may read more in the air
_STRIKE = 0.35  # m/s of sink that something other than the rotors has taken away


class SpinLanding:
    """Holds the place where it began, sinks, and stops the motors when it strikes the ground."""

    def __init__(self, config: Config, seen: Perception) -> None:
        self._mass, self._touchdown = config.vehicle.mass, Touchdown(config)
        self._place = add_scaled(seen.position, 1.0 / _VELOCITY_GAIN, seen.velocity)
        self._struck = 0.0
        self.hear(seen)

    def hear(self, seen: Perception) -> None:
        off = sub(self._place, seen.position)
        x, y, _ = add_scaled(scale(_POSITION_GAIN, off), -_VELOCITY_GAIN, seen.velocity)
        self._across, self._climb_rate = limit_norm((x, y, 0.0), _MOST_ACROSS), seen.velocity[2]

    def update(self, dt: float, up: Vec, force: Vec, thrust: float, delivered: float) -> Setpoint:
        """`thrust` is believed to act, and `delivered` is that before its learnt error."""
        touchdown, lift = self._touchdown, thrust / self._mass
        self._across = scale(1.0 - dt, self._across)  # it fades if `bias_observer` has stopped
        self._climb_rate += dt * (sum(a * b for a, b in zip(up, force, strict=True)) - GRAVITY)
        beyond = force[2] - lift - _SHAKING * max(lift, GRAVITY)
        self._struck = max(self._struck + dt * beyond, 0.0)
        if self._struck > _STRIKE:
            touchdown.strike()
        touchdown.update(dt, delivered, force[2], self._climb_rate > -0.5 * SINK_SPEED)
        if touchdown.authority == 0.0:
            return Setpoint(0.0, Mode.IDLE)
        push = clamp(_CLIMB_RATE_GAIN * (-SINK_SPEED - self._climb_rate), -_MOST_DOWN, GRAVITY)
        x, y, _ = self._across
        return Setpoint(
            0.0,
            Mode.FLY if touchdown.authority == 1.0 else Mode.GROUND,
            self._mass * (GRAVITY + push),
            attitude=desired_attitude((x, y, GRAVITY), ZERO, 0.0, 0.0)[0],
            authority=touchdown.authority,
            in_contact=touchdown.authority < 1.0,
        )
