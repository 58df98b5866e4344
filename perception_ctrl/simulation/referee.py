"""Judges a flight by the truth: how far it strayed, and the state in which it was handed over."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.messages import Guidance, Phase, RotorState
from perception_ctrl.planning.blend import braking
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.supervision.states import State
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, add_scaled, clamp, dot, norm, sub, toward

FLY_AWAY = 6.0  # m from where the vehicle was asked to be
SAFE_SINK = 1.5  # m/s at contact
SAFE_SPEED = 4.0  # m/s at a hand-over
_MOST_TILT = math.radians(75.0)
# A cautious autopilot: it takes this long to act, rights the vehicle this fast, then brakes.
_REACTION_TIME, _RIGHTING_RATE, _BRAKING = 0.15, 3.0, 4.0  # s, rad/s, m/s²


class HandOver(NamedTuple):
    """The true state at the moment when the autopilot took the vehicle."""

    height: float  # m above the ground
    climb: float  # m/s
    speed: float  # m/s across
    tilt: float  # rad
    rate: float  # rad/s of roll and pitch

    @property
    def text(self) -> str:
        return (
            f"{self.height:.1f} m up, {self.climb:+.1f} m/s up, {self.speed:.1f} m/s across, "
            f"tilted by {math.degrees(self.tilt):.0f} degrees"
        )

    @property
    def sink_at_contact(self) -> float:
        """The speed at which that autopilot would meet the ground; 0 if it stops above it."""
        height, climb, tilt, dt = self.height, self.climb, self.tilt, 0.005
        for step in range(1000):
            acting = step * dt >= _REACTION_TIME
            tilt = max(tilt - _RIGHTING_RATE * dt, 0.0) if acting else tilt + self.rate * dt / 2.0
            climb += dt * ((GRAVITY + _BRAKING * acting) * math.cos(tilt) - GRAVITY)
            height += dt * climb
            if height < 0.0:
                return max(-climb, 0.0)
        return 0.0

    @property
    def severity(self) -> float:
        """Past 1, the state is past saving."""
        speed = math.hypot(self.speed, self.climb)
        return max(speed / SAFE_SPEED, self.tilt / _MOST_TILT, self.sink_at_contact / SAFE_SINK)


class Referee:
    """Call `update` after each step. Moving the reference to the vehicle does not fool it."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self.strayed = 0.0  # m, the most while the vehicle was ours
        self.hand_over: HandOver | None = None
        self.blamed = RotorState.SOUND
        self._judged: Guidance | None = None
        self._wander_at_start: Vec = ZERO
        self._braking: tuple[Vec, Vec] | None = None  # from where to where the reference would stop

    def update(self) -> None:
        flight, guidance, before = self._flight, self._flight.guidance, self._judged
        plant, body = flight.plant, flight.plant.body
        if plant.autopilot.took_over_at is not None:
            if self.hand_over is None:
                (x, y, z), rate = body.velocity, math.hypot(body.rate[0], body.rate[1])
                height = max(body.position[2] - body.ground, 0.0)
                self.hand_over = HandOver(height, z, math.hypot(x, y), body.tilt, rate)
            return
        if guidance is before or guidance is None:
            return
        self._judged = guidance
        self.blamed = RotorState(max(self.blamed, flight.supervisor.rotor.state))
        if before is None or not flight.supervisor.flight.powered or body.on_ground:
            if not body.contacts:
                self._wander_at_start = plant.sensors.wander
            return
        landing = guidance.phase == Phase.LANDING != before.phase
        if flight.supervisor.flight.state is State.RETURNING:
            self._braking = None
        elif self._braking is None and (landing or guidance.anchor != before.anchor):
            stop = braking(before.reference, flight.config)
            self._braking = (before.reference.position, stop.sample(stop.duration).position)
        self.strayed = max(self.strayed, self._distance(guidance))

    def _distance(self, guidance: Guidance) -> float:
        """A sound receiver's wander is not counted, whether the vehicle follows it or not."""
        plant = self._flight.plant
        x, y, _ = sub(plant.sensors.wander, self._wander_at_start)
        return min(
            self._from_asked(add_scaled(plant.body.position, share, (x, y, 0.0)), guidance)
            for share in (0.0, 1.0)
        )

    def _from_asked(self, place: Vec, guidance: Guidance) -> float:
        if self._braking is None:
            return math.dist(place, guidance.reference.position)
        start, end = self._braking
        way = sub(end, start)
        share = clamp(dot(sub(place, start), way) / (norm(way) ** 2 + 1e-9), 0.0, 1.0)
        x, y, z = sub(place, toward(start, end, share))
        return math.hypot(x, y, max(z, 0.0))  # going down is landing
