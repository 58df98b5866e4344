"""`position_loop`: the reference and the vehicle's motion in; thrust and desired attitude out."""

from __future__ import annotations

import math

from perception_ctrl.adaptation.disturbance import WindEstimate
from perception_ctrl.control.desired_attitude import desired_attitude, yaw_of
from perception_ctrl.loops.air_feedforward import NO_AIR, AirFeedforward
from perception_ctrl.loops.laws import PositionInput, position_controller
from perception_ctrl.loops.slewing import GainSlew
from perception_ctrl.messages import (
    Aerodynamics,
    Guidance,
    Health,
    Mode,
    Perception,
    Phase,
    Reference,
    Setpoint,
)
from perception_ctrl.parameters.changing import same_but_gains
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import (
    E_Z,
    GRAVITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    apply_transposed,
    clamp,
    dot,
    limit_norm,
    norm,
    scale,
    sub,
    unit,
)

_NEAR_GROUND_TILT = math.radians(7.0)
_FEEDBACK_TILT = 0.2  # rad that feedback may add to limits.tilt
_LEAST_LIFT = 0.2  # of the weight: T must point up, and rotors at idle cannot turn the vehicle
_BLIND_FEEDBACK = 0.5  # m/s²
_MAX_PLANNED_ACCELERATION = 30.0  # rad/s²
_SAFE_SINK, _SINK_SLACK = 0.8, 0.25  # m/s in all; m/s beyond a reference that is faster
_SINK_GAIN = 3.0  # 1/s
_LANDING_PACE = 0.15
_MOST_YAW_ERROR = 0.5  # rad
_MOST_PUSH = 1.2  # of the weight


def _has_velocity(config: Config, seen: Perception) -> bool:
    measured = not (config.vision.enabled or config.navigation.velocity_free)
    return measured and not seen.health & (Health.NO_VELOCITY | Health.VELOCITY_SET_ASIDE).value


def _within_reach(yaw: float, seen: Perception) -> float:
    """A large error of yaw, as when the heading is overruled, would starve the law of tilt."""
    error = math.remainder(yaw - yaw_of(seen.directions), math.tau)
    return yaw - error + clamp(error, -_MOST_YAW_ERROR, _MOST_YAW_ERROR)


class PositionLoop:
    def __init__(self, config: Config) -> None:
        self._configure(config)
        self._forecast = NO_AIR
        self._learnt: Aerodynamics | None = None  # and not yet flown by
        self._guidance: Guidance | None = None
        self._unguided = 0  # perceptions since the last guidance
        self._time = self._lifted_from = 0.0
        self._planned_acceleration: Vec = ZERO

    def _configure(self, config: Config) -> None:
        self._config = self._next = config
        self._mass = config.vehicle.mass
        self._drag = config.vehicle.drag * config.feedforward.drag
        self._lead = config.vehicle.motor_lag + config.vehicle.loop_delay
        self._slew, self._law = GainSlew(config), position_controller(config)
        self._wind, self._air = WindEstimate(config), AirFeedforward(config)

    def retune(self, config: Config) -> None:
        """Gains are slewed in. The rest waits until the loop is idle."""
        self._slew.aim(config)
        self._next = self._config if same_but_gains(config, self._config) else config

    def on_guidance(self, guidance: Guidance) -> None:
        if self._guidance and guidance.anchor != self._guidance.anchor:
            self._law.rebase()
        self._guidance, self._unguided = guidance, 0

    def on_aerodynamics(self, learnt: Aerodynamics) -> None:
        if math.isfinite(sum(learnt.wind, 0.0) + sum(learnt.coefficients.flat, 0.0)):
            self._learnt = learnt

    def on_perception(self, seen: Perception) -> Setpoint | None:
        """Return None before the first guidance: started in flight, "idle" would cut the thrust."""
        config, guidance = self._config, self._guidance
        if guidance is None:
            return None
        dt, self._time = min(max(seen.time - self._time, 0.0), 0.2), seen.time
        if flown := self._slew.flown(dt, guidance.trim):
            self._law.retune(flown, self._slew.pace)
            self._lead = flown.vehicle.motor_lag + flown.vehicle.loop_delay
        # With no fixes, horizontal velocity drifts; chasing it would tilt us, even on the ground.
        blind = seen.position_age > config.safety.position_timeout and not _has_velocity(
            config, seen
        )
        self._unguided += 1
        if guidance.mode not in (Mode.GROUND, Mode.FLY, Mode.STANDBY):
            if self._next is not config:
                self._configure(self._next)
            self._law.reset()
            self._air.reset()
            self._wind.restart()
            self._planned_acceleration = ZERO
            self._learnt = None
            return Setpoint(seen.stamp, guidance.mode)
        if self._unguided > config.safety.node_timeout * config.timing.outer_rate + 1:
            self._law.rebase()
            return Setpoint(seen.stamp, Mode.DESCEND)

        reference = guidance.reference.advanced(seen.time - guidance.time)
        in_contact = guidance.in_contact
        flying = guidance.mode != Mode.GROUND
        self._forecast_air(seen, reference)
        if flying and not (in_contact or blind):
            # Ground that is not yet felt would be learnt as wind, and lean us ever further.
            step = dt * (_LANDING_PACE if guidance.phase == Phase.LANDING else 1.0)
            self._wind.update(step, seen.directions, seen.specific_force, self._outside(reference))
            if self._air.active:
                self._wind.forget_along(step, seen.directions)

        outside, air = self._outside(reference), self._forecast
        jerk = sub(add_scaled(reference.jerk, self._drag, reference.acceleration), air.rate)
        most_across = _BLIND_FEEDBACK if blind else math.inf
        now = PositionInput(
            seen, reference, sub(reference.acceleration, outside), jerk, most_across
        )
        least = now.acceleration[2] + self._least_push(seen, reference) if flying else 0.0
        tilt = self._most_tilt(guidance, seen.position[2])
        thrust, thrust_rate = self._limited(*self._wanted(dt, now), least, tilt)
        attitude, rate = desired_attitude(
            thrust, thrust_rate, _within_reach(reference.yaw, seen), reference.yaw_rate
        )
        axis = unit(thrust, E_Z)
        # f = ‖T‖, less the drag along the rotors' axis, where the air's lift stands for it.
        force = norm(thrust) + self._mass * (dot(axis, outside) - air.lift)
        force_rate = dot(axis, thrust_rate) + self._mass * air.thrust_rate
        planned_rate = planned_acceleration = ZERO
        if dt > 0.0:  # fed forward or not, the guard must know what was planned
            planned_rate, planned_acceleration = self._planned(dt, now)
        if not config.feedforward.snap:
            planned_acceleration = ZERO
        elif dt > 0.0:
            planned = dot(axis, jerk if self._air.active else reference.jerk) + air.thrust_rate
            force += self._lead * self._mass * planned
        return Setpoint(
            seen.stamp,
            guidance.mode,
            force,
            force_rate,
            attitude,
            rate,
            planned_rate,
            planned_acceleration,
            guidance.authority,
            add(self._wind.acceleration, air.force),
            in_contact,
            guidance.trim,
            guidance.probe,
            air.lift,
            config.feedforward.snap,
            guidance.phase == Phase.LANDING,
            apply_transposed(attitude, outside) if config.feedforward.drag else ZERO,
        )

    def _forecast_air(self, seen: Perception, reference: Reference) -> None:
        wind = self._wind
        if self._learnt:
            wind.restart(self._air.adopt(self._learnt, reference, wind.acceleration))
            self._learnt = None
        self._forecast = self._air.forecast(reference, seen.directions, wind.acceleration)

    def _wanted(self, dt: float, now: PositionInput) -> tuple[Vec, Vec]:
        """Return the law's T and its derivative. Any law is held to `most_across`."""
        thrust, rate = self._law.thrust(dt, now)
        if now.most_across == math.inf:
            return thrust, rate
        planned, most = scale(self._mass, now.acceleration), self._mass * now.most_across
        x, y = (clamp(thrust[i], planned[i] - most, planned[i] + most) for i in range(2))
        return (x, y, thrust[2]), rate

    def _outside(self, reference: Reference) -> Vec:
        """Return the acceleration that drag and wind are expected to give."""
        estimated = add(self._wind.acceleration, self._forecast.force)
        return add_scaled(estimated, -self._drag, reference.velocity)

    def _least_push(self, seen: Perception, reference: Reference) -> float:
        """The ground may be anywhere, so we never sink to the reference at a dangerous speed."""
        floor = min(reference.velocity[2] - _SINK_SLACK, -_SAFE_SINK)
        return GRAVITY + min(_SINK_GAIN, 0.5 / self._lead) * (floor - seen.velocity[2])

    def _most_tilt(self, guidance: Guidance, height: float) -> float:
        """As the vehicle rises it may lean into the wind, as far as its rotors clear the ground."""
        most = min(self._config.limits.tilt + _FEEDBACK_TILT, 1.3)
        if not guidance.near_ground:
            return most
        if guidance.mode == Mode.GROUND:
            self._lifted_from = height
        elif guidance.in_contact:  # not yet proven, so the wind must not get us
            wind = norm(add(self._wind.acceleration, self._forecast.force))
            return min(_NEAR_GROUND_TILT + wind / GRAVITY, most)
        risen = max(height - self._lifted_from, 0.0)
        return min(_NEAR_GROUND_TILT + risen / (2.0 * self._config.vehicle.arm_length), most)

    def _limited(self, thrust: Vec, rate: Vec, push: float, tilt: float) -> tuple[Vec, Vec]:
        """Keep T within `tilt` and the rotors' thrust, and lifting by `push` (m/s²) at least.

        Height comes before position.
        """
        x, y, z = thrust
        most = 0.95 * self._config.vehicle.max_thrust
        least = self._mass * clamp(push, _LEAST_LIFT * GRAVITY, _MOST_PUSH * GRAVITY)
        if z < least:
            z, rate = least, (rate[0], rate[1], 0.0)
        spare = math.sqrt(max(most * most - z * z, (0.2 * z) ** 2))
        room, across = min(z * math.tan(tilt), spare), math.hypot(x, y)
        if across > room:
            x, y, rate = x * room / across, y * room / across, (0.0, 0.0, rate[2])
        return (x, y, z), rate

    def _planned(self, dt: float, wanted: PositionInput) -> tuple[Vec, Vec]:
        """Return the ω_d that the reference alone asks for, and its derivative a motor lag ahead.

        The paper filters all of ω̇_d (2ndFlt). This part has no noise, so it needs no filter.
        """
        step, reference, jerk = 1e-3, wanted.reference, wanted.jerk
        thrust, yaw_rate = add_scaled(wanted.acceleration, GRAVITY, E_Z), reference.yaw_rate
        snap = sub(
            add_scaled(reference.snap, self._drag, reference.jerk), self._forecast.acceleration
        )
        rate = desired_attitude(thrust, jerk, reference.yaw, yaw_rate)[1]
        later = add_scaled(thrust, step, jerk), add_scaled(jerk, step, snap)
        later_rate = desired_attitude(*later, reference.yaw + step * yaw_rate, yaw_rate)[1]
        now = scale(1.0 / step, sub(later_rate, rate))
        before, self._planned_acceleration = self._planned_acceleration, now
        ahead = add_scaled(now, self._lead / dt + 0.5, sub(now, before))
        return rate, limit_norm(ahead, _MAX_PLANNED_ACCELERATION)
