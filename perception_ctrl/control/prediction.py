"""The rotors behind the link: what they give now, and where the commands on their way will lead."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from perception_ctrl.control.frames import Layout
from perception_ctrl.vectors import ZERO, Vec, add_scaled, apply, scale, toward, turning

Forces = Sequence[float]  # N, one for each rotor


def torque_of(layout: Layout, forces: Forces) -> Vec:
    x = y = z = 0.0
    for (roll, pitch, yaw), force in zip(layout.torques, forces, strict=True):
        x, y, z = x + roll * force, y + pitch * force, z + yaw * force
    return (x, y, z)


def angular_acceleration(inertia: Vec, rate: Vec, torque: Vec) -> Vec:
    """Equation DynOm: M ω̇ = (M ω) × ω + τ."""
    (m_x, m_y, m_z), (p, q, r) = inertia, rate
    return (
        (torque[0] + (m_y - m_z) * q * r) / m_x,
        (torque[1] + (m_z - m_x) * r * p) / m_y,
        (torque[2] + (m_x - m_y) * p * q) / m_z,
    )


class RotorModel:
    """Each command acts after `delay`, and each rotor then follows it with `lag`."""

    def __init__(self, layout: Layout, inertia: Vec, lag: float, delay: float) -> None:
        self.layout, self.inertia, self.lag, self.delay = layout, inertia, lag, delay
        self.forces: Forces = [0.0] * len(layout.torques)  # of sound rotors, at the last sample
        self._target: Forces = self.forces
        self._time = 0.0
        self._on_their_way: deque[tuple[float, Forces]] = deque()  # each with when it was sent

    def refit(self, inertia: Vec, lag: float, delay: float) -> None:
        self.inertia, self.lag, self.delay = inertia, lag, delay

    def advance(self, dt: float, sent: Forces) -> None:
        """`sent` answered the sample before. A sample is a mean, and so half a step old."""
        way = self._on_their_way
        way.append((self._time, sent))
        self._time += dt
        while way and way[0][0] + self.delay < self._time - 0.9 * dt:
            self._target = way.popleft()[1]
        self.forces = self._follow(dt, self.forces, self._target)

    def ahead(
        self, period: float, rate: Vec, direction: Vec, health: Forces, outside: Vec = ZERO
    ) -> tuple[Vec, Vec, Vec]:
        """Return the rate, a direction and the torque at the moment when the next command acts."""
        forces, torque = self.forces, ZERO
        steps = [(period, target) for _, target in self._on_their_way]
        for dt, target in [*steps, (0.5 * period, steps[-1][1] if steps else self._target)]:
            forces = self._follow(dt, forces, target)
            given = [share * force for share, force in zip(health, forces, strict=True)]
            torque = add_scaled(outside, 1.0, torque_of(self.layout, given))
            middle = add_scaled(rate, 0.5 * dt, angular_acceleration(self.inertia, rate, torque))
            rate = add_scaled(rate, dt, angular_acceleration(self.inertia, middle, torque))
            direction = apply(turning(scale(dt, middle)), direction)
        return rate, direction, torque

    def _follow(self, dt: float, forces: Forces, target: Forces) -> Forces:
        kept = math.exp(-dt / self.lag)
        return [goal + kept * (now - goal) for now, goal in zip(forces, target, strict=True)]


class ErrorPredictor:
    """A Smith predictor for ordinary flight, in the first-order form that `margins` can judge."""

    def __init__(self) -> None:
        self._acceleration: Vec = ZERO

    def reset(self) -> None:
        self._acceleration = ZERO

    def update(self, dt: float, lag: float, horizon: float, unplanned: Vec) -> Vec:
        """Take the angular acceleration that was just asked for. Return the rate still to come."""
        share = -math.expm1(-dt / (lag + 0.5 * horizon))
        self._acceleration = toward(self._acceleration, unplanned, share)
        return scale(horizon, self._acceleration)
