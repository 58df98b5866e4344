"""The learnt air, forecast along the reference for the position law's feed-forward."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.control.air_force import air_force, rotor_load
from perception_ctrl.messages import Aerodynamics, Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add_scaled,
    apply_transposed,
    clamp,
    limit_norm,
    scale,
    sub,
)

_STEP = 0.02  # s between the three points that give the derivatives
_MOST_FORCE, _MOST_LIFT = 2.0 * GRAVITY, 2.0 * GRAVITY
_LEAST_UP = 0.2 * GRAVITY


class AirForecast(NamedTuple):
    """For each unit of mass. `force` is in `map`, and on top of vehicle.drag in still air."""

    force: Vec = ZERO
    rate: Vec = ZERO
    acceleration: Vec = ZERO  # the derivative of `rate`
    lift: float = 0.0  # the air's whole force along body z
    thrust_rate: float = 0.0  # by which the rotors' force changes faster than ‖T‖


NO_AIR = AirForecast()


class AirFeedforward:
    """A new model changes how the tilt is to move, and not the present tilt.

    That stays with the low-pass estimate, so the tilt answers the accelerometer no faster for it.
    """

    def __init__(self, config: Config) -> None:
        self._drag = config.vehicle.drag
        self._model: Aerodynamics | None = None
        self._thrust = GRAVITY  # m/s², as last planned

    @property
    def active(self) -> bool:
        return self._model is not None

    def reset(self) -> None:
        self._model, self._thrust = None, GRAVITY

    def adopt(self, model: Aerodynamics, reference: Reference, left: Vec) -> Vec:
        """Fly by `model`. Return what is then left of the force that the last one had `left`."""
        before, after = self._plan(reference, 0.0, left)[0], left
        self._model = model
        for _ in range(2):
            after = add_scaled(left, -1.0, sub(self._plan(reference, 0.0, after)[0], before))
        return after

    def forecast(self, reference: Reference, body: Mat, left: Vec) -> AirForecast:
        """`body` is the directions now, and `left` the force that the model does not explain."""
        if self._model is None:
            return NO_AIR
        earlier, was, _ = self._plan(reference, -_STEP, left)
        later, will_be, _ = self._plan(reference, _STEP, left)
        force, _, self._thrust = self._plan(reference, 0.0, left)
        before, after = sub(force, earlier), sub(later, force)
        airspeed = apply_transposed(body, sub(reference.velocity, self._model.wind))
        lift = air_force(self._model.coefficients, airspeed, self._thrust)[2]
        return AirForecast(
            force,
            scale(0.5 / _STEP, sub(later, earlier)),
            scale(_STEP**-2, sub(after, before)),
            clamp(lift, -_MOST_LIFT, _MOST_LIFT),
            0.5 / _STEP * (will_be - was),
        )

    def _plan(self, reference: Reference, dt: float, left: Vec) -> tuple[Vec, float, float]:
        """Return the force dt on, the rotors' force less ‖T‖, and the rotors' force.

        Drag c u across the rotors is the same as c u in all, and a push along their axis. So it
        gives the tilt with no need of the attitude; what does need that is found by iterating.
        """
        if self._model is None:
            return ZERO, 0.0, GRAVITY
        _, velocity, acceleration, jerk, snap, yaw, yaw_rate = reference
        if dt:
            velocity = add_scaled(velocity, dt, add_scaled(acceleration, 0.5 * dt, jerk))
            acceleration = add_scaled(acceleration, dt, add_scaled(jerk, 0.5 * dt, snap))
        rotor, axial, (q_x, q_y, q_z), lift, exponent = self._model.coefficients
        (x, y, z), (a_x, a_y, a_z) = sub(velocity, self._model.wind), sub(acceleration, left)
        cos, sin = math.cos(yaw + dt * yaw_rate), math.sin(yaw + dt * yaw_rate)
        squared = x * x + y * y + z * z
        speed, thrust = math.sqrt(squared), self._thrust
        # Body y is near the heading's left, where the drag differs from that along body x.
        side = (q_y - q_x) * speed * (cos * y - sin * x)
        for _ in range(2):
            load = rotor_load(thrust, exponent)
            drag = rotor * load + q_x * speed
            d_x, d_y, d_z = drag * x - side * sin, drag * y + side * cos, drag * z
            t_x, t_y, t_z = a_x + d_x, a_y + d_y, max(a_z + d_z + GRAVITY, _LEAST_UP)
            length = math.hypot(t_x, t_y, t_z)
            through = (t_x * x + t_y * y + t_z * z) / length
            more = (axial * load + q_z * speed - drag) * through - lift * (squared - through**2)
            thrust = length + more
        force = limit_norm((-d_x, -d_y, -d_z), _MOST_FORCE)
        return add_scaled(force, self._drag, velocity), more, thrust
