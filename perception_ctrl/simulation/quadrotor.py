"""A rigid body with lagging, limited rotors, drag and a ground."""

from __future__ import annotations

import math
from typing import NamedTuple

from transforms3d.euler import euler2mat

from perception_ctrl.control.air_force import air_force
from perception_ctrl.messages import Motors, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    apply_to_each,
    apply_transposed,
    basis,
    clamp,
    cross,
    mat,
    scale,
    sub,
    toward,
    turning,
)

_IMPACT_TIME = 0.015  # s in which the legs stop the vehicle
_STANCE = 0.5  # of the arm length: the lever of the feet against tipping
_TIPPED = math.cos(math.radians(45.0))  # the rotors then meet the ground too


class Contact(NamedTuple):
    """How the vehicle met the ground."""

    sink_speed: float
    ground_speed: float
    tilt: float


class Quadrotor:
    """Any multicopter. `attitude` is R; its rows are east, north and up as seen from the body."""

    def __init__(self, config: Config) -> None:
        vehicle, setup = config.vehicle, config.plant
        self.mass = vehicle.mass * setup.mass_factor
        self.inertia = scale(setup.inertia_factor, vehicle.inertia)
        self._lag = vehicle.motor_lag * setup.lag_factor
        self._air, self._air_mass = config.air, setup.drag_factor * vehicle.mass
        self._drag_height, self._drag_torque = setup.drag_height, ZERO
        torques, shares = vehicle.layout
        self._rows = [(*share, *torque) for share, torque in zip(shares, torques, strict=True)]
        self._stance = _STANCE * vehicle.arm_length
        self._low, self._high = vehicle.min_thrust / len(shares), vehicle.max_thrust / len(shares)
        self.thrust_factor = 1.0  # as a battery sags
        self.rotor_shares = [1.0] * len(shares)  # of the force that each would give if sound
        self._arm = vehicle.arm_length
        self.centre_of_mass: Vec = ZERO
        self.push: Vec = ZERO  # an outside acceleration, in `map`
        self.twist: Vec = ZERO  # an outside angular acceleration
        self.position = self.velocity = self.rate = ZERO
        self.attitude: Mat = mat(euler2mat(setup.slope, 0.0, setup.heading))
        self._standing_up = self.attitude[2]
        # N; in X: front right, rear left, front left, rear right.
        self.rotors = (0.0,) * len(shares)
        self.thrust = 0.0
        self.mean_rate: Vec = ZERO  # over the last step, as is
        self.specific_force: Vec = scale(GRAVITY, self.attitude[2])
        self.on_ground = True
        self.ground = 0.0  # its height
        self.contacts: list[Contact] = []
        self._steps, self._tipped = 0, False

    @property
    def tilt(self) -> float:
        return math.acos(clamp(self.attitude[2][2], -1.0, 1.0))

    def swap_motors(self, first: int, second: int) -> None:
        a, b = self._rows[first], self._rows[second]
        self._rows[first], self._rows[second] = (*b[:4], *a[4:]), (*a[:4], *b[4:])

    def step(self, dt: float, command: Wrench | Motors, wind: Vec) -> None:
        thrust, torque = self._spin(dt, command)
        torque, weight = add(torque, self._drag_torque), self.mass * GRAVITY
        load = weight - thrust * self.attitude[2][2]
        standing = self.on_ground and load > 0.0
        if standing and math.hypot(torque[0], torque[1]) < load * self._stance:
            righting = scale(20.0, cross(self._standing_up, self.attitude[2]))
            rate = toward(self.rate, righting, -math.expm1(-dt / _IMPACT_TIME))
        else:
            (p, q, r), (m_x, m_y, m_z) = self.rate, self.inertia
            rate = (
                p + dt * (torque[0] + (m_y - m_z) * q * r) / m_x,
                q + dt * (torque[1] + (m_z - m_x) * r * p) / m_y,
                r + dt * (torque[2] + self._yaw_drag(thrust) + (m_x - m_y) * p * q) / m_z,
            )
            if self.twist != ZERO:
                rate = add_scaled(rate, dt, self.twist)
        self.mean_rate, self.rate = toward(self.rate, rate, 0.5), rate
        before = self.attitude
        east, north, up = apply_to_each(turning(scale(dt, self.mean_rate)), before)
        after = (east, north, up)
        middle = (
            toward(before[0], after[0], 0.5),
            toward(before[1], after[1], 0.5),
            toward(before[2], after[2], 0.5),
        )
        self.attitude = after
        self._translate(dt, middle, thrust, wind, standing)
        self._steps += 1
        if self._steps % 1000 == 0:  # rounding must not skew the axes
            up, north, west = basis(after[2], after[0])
            self.attitude = (scale(-1.0, west), north, up)

    def _yaw_drag(self, thrust: float) -> float:
        """In a turn each rotor moves through the air at the end of its arm, and has its drag."""
        drag = air_force(self._air, (self.rate[2] * self._arm, 0.0, 0.0), thrust / self.mass)[0]
        return self._air_mass * drag * self._arm

    def _spin(self, dt: float, command: Wrench | Motors) -> tuple[float, Vec]:
        """Mix, clip and lag each rotor; return the mean thrust and torque over the step."""
        total, (roll, pitch, yaw) = command.thrust, command.torque
        low, high = self._low if total > 0.0 else 0.0, self._high
        if isinstance(command, Motors):
            targets = [clamp(force, low, high) if force else 0.0 for force in command.forces]
        else:
            targets = [
                clamp(t * total + r * roll + p * pitch + w * yaw, low, high)
                for t, r, p, w, _, _, _ in self._rows
            ]
        kept = math.exp(-dt / self._lag)
        mean_kept = self._lag / dt * (1.0 - kept)
        ends = []
        thrust = x = y = z = 0.0
        for row, target, now, share in zip(
            self._rows, targets, self.rotors, self.rotor_shares, strict=True
        ):
            target *= self.thrust_factor
            ends.append(target + kept * (now - target))
            force = share * (target + mean_kept * (now - target))
            thrust, x, y, z = (
                thrust + force,
                x + row[4] * force,
                y + row[5] * force,
                z + row[6] * force,
            )
        self.rotors, self.thrust = tuple(ends), max(thrust, 0.0)
        forward, left, _ = self.centre_of_mass
        return thrust, (x - left * thrust, y + forward * thrust, z)

    def _translate(self, dt: float, middle: Mat, thrust: float, wind: Vec, standing: bool) -> None:
        velocity = self.velocity
        if standing:
            after, self._drag_torque = scale(math.exp(-dt / _IMPACT_TIME), velocity), ZERO
        else:
            airspeed = apply_transposed(middle, sub(velocity, wind))
            x, y, z = air_force(self._air, airspeed, thrust / self.mass)
            share, lever = self._air_mass / self.mass, self._air_mass * self._drag_height
            self._drag_torque = (-lever * y, lever * x, 0.0)
            x, y, z = apply(middle, (share * x, share * y, share * z + thrust / self.mass))
            after = add_scaled(velocity, dt, (x, y, z - GRAVITY))
        if self.on_ground and not standing and after[2] < 0.0:  # the legs stop it under any thrust
            after = scale(math.exp(-dt / _IMPACT_TIME), after)
        if self.push != ZERO:
            after = add_scaled(after, dt, self.push)
        x, y, z = sub(after, velocity)
        self.specific_force = apply_transposed(middle, (x / dt, y / dt, z / dt + GRAVITY))
        self.position = add_scaled(self.position, dt, toward(velocity, after, 0.5))
        self.velocity = after
        touching = self.position[2] <= self.ground
        tipped = touching and self.attitude[2][2] < _TIPPED
        if (touching and not self.on_ground) or (tipped and not self._tipped):
            self.contacts.append(Contact(-after[2], math.hypot(after[0], after[1]), self.tilt))
        self.on_ground, self._tipped = touching, tipped
