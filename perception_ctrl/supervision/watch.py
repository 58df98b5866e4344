"""Gathers what the failsafe table judges, from all that the supervisor hears."""

from __future__ import annotations

import math
from typing import Any

from perception_ctrl.messages import (
    Actuation,
    Autopilot,
    Health,
    Perception,
    Phase,
    Reference,
    Residuals,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.poses import MOST_SLANT
from perception_ctrl.supervision.battery import Battery
from perception_ctrl.supervision.contact import Push, tipping_cause
from perception_ctrl.supervision.failsafes import Situation
from perception_ctrl.supervision.phases import FlightPhases
from perception_ctrl.supervision.readiness import beyond_fence, tilt_of
from perception_ctrl.supervision.rotor_watch import RotorWatch
from perception_ctrl.supervision.runaway import RunawayJudge
from perception_ctrl.supervision.touchdown import knock
from perception_ctrl.vectors import GRAVITY, clamp, norm

_SATURATED = 0.3  # of the samples
_OVERDUE = 0.25  # of safety.imu_timeout
_STOPPING_TIME = 0.1  # s from a cut until the rotors no longer turn the vehicle
_ROCKING_TIME, _SPIN_TIME = 2.0, 1.0  # s
_KNOCK = 3.5  # rad/s; a faster turn counts as this, so that one knock is no rocking
_FAST = 8.0  # m/s, beyond which sound sensors disagree in proportion
_CLIMB_WEIGHT = 0.7  # gusts on the barometer, too, give a climb that the IMU does not feel


def sensed_situation(seen: Perception, residuals: Residuals) -> Situation:
    """Return the part that the sensors alone decide; the rest is left harmless."""
    x, y, z = residuals.unfelt
    return Situation(
        0.0,
        tilt_of(seen),
        -math.inf,
        0.0,
        math.nan,
        seen.position_age,
        residuals.attitude_sigma[2],
        0.0,
        0.0,
        unfelt_speed=math.hypot(x, y, _CLIMB_WEIGHT * z) / max(norm(seen.velocity) / _FAST, 1.0),
        blind_drift=residuals.blind_drift,
        gyro_failed=bool(seen.health & Health.GYRO_FAILED.value),
        accelerometer_failed=bool(seen.health & Health.ACCELEROMETER_FAILED.value),
        drift=residuals.drift,
        slant=residuals.slant - MOST_SLANT,
    )


def _tilt_ahead(seen: Perception) -> float:
    return tilt_of(seen) + _STOPPING_TIME * math.hypot(seen.rate[0], seen.rate[1])


class Watch:
    """Silence is counted in messages, so that neither a clock step nor our lag looks like it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._period = 1.0 / config.timing.outer_rate
        self.battery = Battery(config)
        self.residuals = Residuals(0.0)
        self._since_actuation = self._since_autopilot = 0
        self._lift = 0.0  # m/s² that the rotors give, by the file
        self.begin_flight()

    def configure(self, config: Config) -> None:
        charge, self._config, self.battery = self.battery.charge, config, Battery(config)
        self.battery.hear(charge)

    @property
    def actuation_age(self) -> float:
        return self._since_actuation * self._period

    @property
    def autopilot_age(self) -> float:
        return self._since_autopilot * self._period

    def begin_flight(self) -> None:
        self.judge, self._saturated_for, self._rocking = RunawayJudge(), 0.0, 0.0
        self.push, self._spin = Push(self._config), 0.0
        self.rotor = RotorWatch(self._config)

    def hear_perception(self) -> None:
        self._since_actuation += 1
        self._since_autopilot += 1

    def hear_residuals(self, residuals: Residuals) -> None:
        self.residuals = residuals

    def hear_autopilot(self) -> None:
        self._since_autopilot = 0

    def hear_actuation(self, actuation: Actuation) -> None:
        step = self._period if actuation.saturated > _SATURATED else -self._period
        self._since_actuation, self._saturated_for = 0, max(self._saturated_for + step, 0.0)
        self._lift = actuation.delivered_thrust / self._config.vehicle.mass + actuation.air_lift

    def words(self, seen: Perception) -> dict[str, str]:
        """Return what the table's texts can name."""
        frame = self._config.vehicle.frame
        return {"rotor": self.rotor.name, "tipped": tipping_cause(frame, seen)}

    def explained(self, loss: str) -> str:
        """The autopilot misses our commands before safety.node_timeout has passed."""
        if self.actuation_age - self._period > _OVERDUE * self._config.imu_timeout:
            return f"attitude_loop has been silent for {self.actuation_age:.2f} s: {loss}"
        return loss

    def awaited(self, actuation: Actuation | None, autopilot: Autopilot | None) -> list[str]:
        """Return what a flight still lacks, besides its sensors."""
        config, awaited = self._config, []
        if actuation is None or self.actuation_age > 1.0:
            awaited.append("attitude_loop")
        elif actuation.setpoint_age > 1.0:
            awaited.append("position_loop")
        if config.timing.autopilot:
            if not autopilot or self.autopilot_age > config.safety.autopilot_timeout:
                awaited.append("the link to the autopilot")
            elif autopilot.problem:
                awaited.append(f"the autopilot: {autopilot.problem}")
        if self.battery.charge < config.safety.low_battery:
            awaited.append("a charged battery")
        return awaited

    def situation(
        self, dt: float, seen: Perception, flight: FlightPhases, oscillating: bool = False
    ) -> Situation:
        itinerary, judge, landing = flight.itinerary, self.judge, flight.phase == Phase.LANDING
        self.battery.advance(dt)
        if not flight.clear_of_ground:  # a take-off that cannot lift has its own limit
            self._saturated_for = 0.0
        judge.update(dt, seen, self.residuals, itinerary.reference, itinerary.anchors, landing)
        self._feel_rocking(dt, seen, itinerary.reference)
        self._spin += min(dt / _SPIN_TIME, 1.0) * (
            seen.rate[2] - itinerary.reference.yaw_rate - self._spin
        )
        self.push.update(dt, seen, itinerary.reference, self._lift, not landing)
        error = math.dist(seen.position, itinerary.reference.position)
        rotor: dict[str, Any] = self.rotor.measures(dt, seen)
        excused = flight.touching_down or not flight.clear_of_ground
        sensed = sensed_situation(seen, self.residuals)
        # PX4 has the same poses, so a fall of a hand's breadth is the least harm.
        lifting = self._config.vision.enabled and flight.takeoff and flight.takeoff.lifting
        return sensed._replace(
            unfelt_at_lift=sensed.unfelt_speed if lifting else 0.0,
            tracking_error=0.0 if excused else error,
            beyond_fence=beyond_fence(self._config, seen, itinerary.geofence),
            saturated_for=self._saturated_for,
            battery=self.battery.charge,
            attitude_age=self.actuation_age - self._period,
            autopilot_age=self.autopilot_age if self._config.timing.autopilot else 0.0,
            runaway=judge.distance,
            runaway_speed=judge.speed,
            rocking=math.sqrt(self._rocking),
            oscillating=oscillating,
            tipping=_tilt_ahead(seen) if flight.takeoff and flight.takeoff.low else 0.0,
            knock=knock(self._config, seen) if flight.phase == Phase.FLYING else 0.0,
            spin=abs(self._spin),
            pushed_for=self.push.lasted * flight.clear_of_ground,
            **rotor,
        )

    def _feel_rocking(self, dt: float, seen: Perception, reference: Reference) -> None:
        planned = 1.5 * norm(reference.jerk) / GRAVITY
        rate = clamp(math.hypot(seen.rate[0], seen.rate[1]) - planned, 0.0, _KNOCK)
        self._rocking += min(dt / _ROCKING_TIME, 1.0) * (rate * rate - self._rocking)
