"""`attitude_loop`: answers each IMU sample with a wrench, or with thrust and rates."""

from __future__ import annotations

import enum
import math
from collections import deque
from typing import TypeVar

from perception_ctrl.adaptation.disturbance import RotorEstimate
from perception_ctrl.adaptation.rotor_health import Clearance
from perception_ctrl.control.alignment import alignment, desired_directions
from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.control.desired_attitude import RateFilter
from perception_ctrl.control.prediction import ErrorPredictor, angular_acceleration
from perception_ctrl.control.probe import probe
from perception_ctrl.loops.failed_rotor import FailedRotor
from perception_ctrl.loops.laws import AttitudeInput, attitude_controller
from perception_ctrl.loops.level_descent import LevelDescent
from perception_ctrl.loops.slewing import GainSlew
from perception_ctrl.loops.spin_landing import SpinLanding
from perception_ctrl.messages import (
    NO_FORCE,
    UNTRIMMED,
    Actuation,
    Command,
    Event,
    Level,
    Mode,
    Perception,
    Rates,
    Setpoint,
    Wrench,
)
from perception_ctrl.parameters.changing import same_but_gains
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import OBSERVER, POSITION
from perception_ctrl.parameters.judging import weighted_references
from perception_ctrl.parameters.preset import is_paper, main_references, predicted_delay
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.vectors import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    add_scaled,
    apply_to_each,
    apply_transposed,
    limit_norm,
    product,
    scale,
    sub,
    times,
    toward,
    transpose,
    turning,
)

NO_WRENCH = Wrench(0.0, ZERO)
_MAX_EXTRAPOLATION = 0.08  # s for which a setpoint is carried on at its own rates
_MOST_WAITING = 128
Stamped = TypeVar("Stamped", Perception, Setpoint)
_IDLE, _GROUND, _FLY, _RELEASED, _DESCEND, _STANDBY = Mode
_MOST_RATE = 3.8  # rad/s, as PX4's own attitude controller allows
_PROBE_FADING = 0.15  # s


class _Role(enum.Enum):
    OBEYING = enum.auto()  # position_loop's setpoints
    DESCENDING = enum.auto()  # by itself, since they stopped and there is no autopilot
    SPINNING = enum.auto()  # down by itself, on the rotors that are left
    RELEASED = enum.auto()  # silent, until a setpoint says idle


_FLOWN = (_Role.OBEYING, _Role.DESCENDING)
_ALONE = (_Role.DESCENDING, _Role.SPINNING)


class AttitudeLoop:
    """Turns the last directions forward with the gyro, so no other node delays the torque."""

    def __init__(self, config: Config) -> None:
        self._configure(config)
        self.may_pause = config.timing.may_pause
        self.events: list[Event] = []  # the owner reports and clears these
        self._imu = ImuGate()
        self._trim = UNTRIMMED
        references, self._all_weights = weighted_references(config)
        self._references, self._main = [*IDENTITY, *references[3:]], main_references(config)
        self._weights = self._all_weights
        self._limits = RotorLimits(config.vehicle)
        self._turns: deque[tuple[float, float, Vec]] = deque(maxlen=200)  # stamp, dt, rate
        self._bias, self._accelerometer_bias, self._climb_rate = ZERO, 0.0, 0.0
        self._feels_lift = True
        self._measured: list[Vec] = list(self._references)  # v_i
        self._desired: list[Vec] = list(self._references)  # v_d,i
        self._setpoint = Setpoint(0.0, _IDLE)
        self._setpoint_age = 0.0
        self._silence = 0.0  # s of samples since the last setpoint
        self._unanswered = 0  # perceptions since then
        # When this loop is behind, messages arrive ahead of the samples that they follow from.
        self._perceptions: deque[Perception] = deque(maxlen=_MOST_WAITING)
        self._setpoints: deque[Setpoint] = deque(maxlen=_MOST_WAITING)
        self._role = _Role.OBEYING
        self._descent = LevelDescent(config, IDENTITY, 0.0, 1.0)  # replaced when one begins
        self._seen: Perception | None = None
        self._spin: SpinLanding | None = None
        self._arrival: float | None = None
        self._nothing = Rates(0.0, ZERO) if config.sends_rates else NO_WRENCH
        self._command: Command = self._nothing
        self._z = self._probe = self._commanded = self._turned = ZERO
        self._reported_at, self._samples, self._saturated = 0.0, 0, 0

    def _configure(self, config: Config) -> None:
        self._config = self._next = config
        self._slew, self._law = GainSlew(config), attitude_controller(config)
        self._filter, self._rotors = RateFilter((config.gains.a,) * 3), RotorEstimate(config)
        self._lead, self._failure = config.whole_lag, FailedRotor(config)
        self._predictor, self._horizon = ErrorPredictor(), predicted_delay(config)
        self._minds_rotors = not (config.sends_rates or is_paper(config))

    def retune(self, config: Config) -> None:
        """Gains are slewed in. The rest waits until the loop is idle."""
        self._slew.aim(config)
        self._next = self._config if same_but_gains(config, self._config) else config

    def on_perception(self, perception: Perception) -> None:
        if len(perception.further) + 3 == len(self._references):
            self._perceptions.append(perception)

    def on_setpoint(self, setpoint: Setpoint) -> None:
        self._setpoints.append(setpoint)

    def on_imu(self, stamp: float, gyro: Vec, force: Vec, arrival: float) -> Command | None:
        """Return the command for this sample, or None for a repeat or once control is given up.

        `arrival` is the receiver's clock, which alone can tell a backlog from fresh samples.
        """
        admitted = self._imu.admit(stamp, gyro, force)
        if admitted is None:
            return None
        dt, gyro, force = admitted
        gap = 0.0 if self._arrival is None else arrival - self._arrival
        self._arrival = arrival
        if gap > self._config.imu_timeout and not self.may_pause:
            self._release(f"the IMU was silent for {gap:.2f} s")
        rate = sub(gyro, self._bias)
        self._turns.append((stamp, dt, rate))
        self._turned = add_scaled(self._turned, dt, rate)
        self._carry_directions(dt, rate)
        self._carry_setpoint(dt)
        force = (force[0], force[1], force[2] - self._accelerometer_bias)
        if self._role is not _Role.RELEASED and self._setpoint.mode != _IDLE:
            self._mind_silence(dt, force)
        setpoint = self._setpoint
        flying = self._role is not _Role.RELEASED and setpoint.mode in (_FLY, _GROUND, _STANDBY)
        learn, standing_by = flying and setpoint.mode == _FLY, setpoint.mode == _STANDBY
        lift = force[2] - setpoint.air_lift if self._feels_lift else None
        acted = self._acted(dt, rate, lift, learn and not setpoint.in_contact)
        if standing_by:  # the torque is the autopilot's
            acted = Wrench(acted.thrust, ZERO)
        # Torque that a failed rotor may explain is not learnt as an outside one.
        held = setpoint.in_contact or self._failure.unsettled
        self._rotors.update(dt, acted, lift, rate, learn, held, setpoint.drag)
        if standing_by:
            self._rotors.stand_by()
        elif flying and not learn and setpoint.authority == 1.0:
            self._rotors.strain(dt)
        if flying:
            self._command = self._control(dt, acted.torque if learn else None)
        else:
            self._command, self._z, self._probe = self._nothing, ZERO, ZERO
            if self._next is not self._config:
                self._configure(self._next)
            self._rotors.reset()
            if self._role is not _Role.SPINNING:
                self._failure.reset()
            self._filter.reset()
            self._law.reset()
            self._predictor.reset()
        return None if self._role is _Role.RELEASED else self._command

    def _acted(self, dt: float, rate: Vec, lift: float | None, free: bool) -> Wrench:
        """Return what the last command is believed to deliver, as far as that is known."""
        sent = self._command
        if isinstance(sent, Rates):
            self._commanded = add_scaled(self._commanded, dt, sent.rate)
            return Wrench(sent.thrust, ZERO)
        acted = Wrench(sent.thrust, sent.torque)
        if self._minds_rotors:
            aloft = Clearance.LANDING if self._setpoint.landing else Clearance.CLEAR
            clearance = aloft if free else Clearance.HELD
            acted = self._failure.update(dt, sent, rate, lift, self._rotors, clearance)
        self._commanded = add_scaled(self._commanded, dt, acted.torque)
        if self._failure.lands_spinning and self._role in _FLOWN and self._seen:
            self._role, self._spin = _Role.SPINNING, SpinLanding(self._config, self._seen)
        return acted

    def status(self) -> Actuation | None:
        """Return a message at `timing.outer_rate`. Call it after the wrench has gone out."""
        self._samples += 1
        dt = self._imu.time - self._reported_at
        if dt < 1.0 / self._config.timing.outer_rate - 0.5 * self._imu.period:
            return None
        if flown := self._slew.flown(dt, self._trim):
            self._refit(flown)
        alone, released = self._role in _ALONE, self._role is _Role.RELEASED
        mode = _RELEASED if released else _DESCEND if alone else self._setpoint.mode
        rotors, share = self._rotors, self._saturated / self._samples
        self._reported_at, self._samples, self._saturated = self._imu.time, 0, 0
        return Actuation(
            self._imu.stamp,
            mode,
            rotors.delivered_thrust,
            rotors.effectiveness,
            share,
            self._z,
            rotors.torque,
            self._silence,
            self._imu.time,
            self._commanded,
            self._turned,
            self._setpoint.planned_rate,
            self._setpoint.air_lift,
            self._failure.health.status,
        )

    def _control(self, dt: float, acting: Vec | None) -> Command:
        """`acting` is our last torque, if the vehicle is free to follow it."""
        setpoint, age = self._setpoint, min(self._setpoint_age, _MAX_EXTRAPOLATION)
        omega_d = add_scaled(setpoint.rate, age, setpoint.planned_acceleration)
        measured, rate, sends_rates = self._measured, self._rotors.rate, self._config.sends_rates
        if self._horizon and acting:
            measured, rate = self._predicted(dt, acting, omega_d)
        v, v_d = measured, self._desired
        if self._main != IDENTITY:  # v_i = Rᵀ r_i is that mixture of east, north and up
            v, v_d = ([*product(self._main, (u[0], u[1], u[2])), *u[3:]] for u in (v, v_d))
        error, desired = alignment(v, v_d, self._weights), self._desired
        self._z = error.z
        now = AttitudeInput(
            (measured[0], measured[1], measured[2]),
            (desired[0], desired[1], desired[2]),
            error,
            rate,
            omega_d,
            setpoint.planned_acceleration,
        )
        turn = self._rate(dt, now) if sends_rates else self._torque(dt, now)
        if setpoint.probe != ZERO or self._probe != ZERO:
            turn = add(turn, self._shaking(dt))
        thrust = (setpoint.thrust + age * setpoint.thrust_rate) / self._rotors.effectiveness
        if not math.isfinite(thrust + sum(turn, 0.0)):
            self._release("the command was not finite")
            return self._nothing
        if self._failure.suspected:
            return self._without_rotor(thrust, turn)
        if self._config.limits.allocation:
            torque = ZERO if sends_rates else turn
            (thrust, torque), saturated = self._limits.fit(thrust, *torque, setpoint.in_contact)
            turn = turn if sends_rates else torque
            self._saturated += saturated
        if setpoint.authority < 1.0:
            thrust, turn = setpoint.authority * thrust, scale(setpoint.authority, turn)
        return (Rates if sends_rates else Wrench)(max(thrust, 0.0), turn)

    def _without_rotor(self, thrust: float, torque: Vec) -> Command:
        failure, setpoint = self._failure, self._setpoint
        wanted = Wrench(thrust, torque)
        if failure.spins and setpoint.in_contact:  # the legs now hold it, and torque would tip it
            wanted = Wrench(thrust, ZERO)
        elif failure.spins:
            east, north, up = self._measured[:3]
            direction = apply_transposed((east, north, up), transpose(setpoint.attitude)[2])
            wanted = failure.spin(self._imu.period, thrust, direction, self._rotors.torque)
        share = setpoint.authority
        command, short = failure.command(Wrench(share * wanted.thrust, scale(share, wanted.torque)))
        self._saturated += short
        return command

    def _predicted(self, dt: float, torque: Vec, omega_d: Vec) -> tuple[list[Vec], Vec]:
        """Return the directions and the rate, moved on by what will not go as planned."""
        model, rotors, horizon = self._failure.model, self._rotors, self._horizon
        asked = angular_acceleration(model.inertia, rotors.rate, add(torque, rotors.torque))
        unplanned = sub(asked, self._setpoint.planned_acceleration)
        to_come = self._predictor.update(dt, model.lag, horizon, unplanned)
        astray = scale(horizon, add_scaled(sub(rotors.rate, omega_d), 0.5, to_come))
        return apply_to_each(turning(astray), self._measured), add(rotors.rate, to_come)

    def _torque(self, dt: float, now: AttitudeInput) -> Vec:
        setpoint = self._setpoint
        known = setpoint.planned_rate if setpoint.fed_forward else ZERO
        unplanned = self._filter.update(dt, sub(setpoint.rate, known))
        now = AttitudeInput(*now[:5], add(now.desired_acceleration, unplanned))
        return sub(self._law.torque(dt, now), self._rotors.torque)

    def _rate(self, dt: float, now: AttitudeInput) -> Vec:
        """PX4 takes its own gyro's bias out of what it compares this with, so ours is not added."""
        ahead = add_scaled(now.desired_rate, self._lead, now.desired_acceleration)
        return limit_norm(self._law.body_rate(dt, now._replace(desired_rate=ahead)), _MOST_RATE)

    def _shaking(self, dt: float) -> Vec:
        """The probe fades in and out, so that no step of it kicks the vehicle."""
        wanted, before = self._setpoint.probe, self._probe
        self._probe = toward(before, wanted, min(dt / _PROBE_FADING, 1.0))
        if wanted == ZERO and max(self._probe) < 1e-7:
            self._probe = ZERO
        return times(self._probe, probe(self._imu.time))

    def _refit(self, flown: Config) -> None:
        self._filter.a, self._lead = (flown.gains.a,) * 3, flown.whole_lag
        self._law.retune(flown, self._slew.pace)
        self._rotors.refit(flown)
        self._failure.refit(flown)
        self._horizon = predicted_delay(flown)

    def _newest_due(self, waiting: deque[Stamped]) -> Stamped | None:
        """Take the last message whose sample has been seen; all before it are then out of date."""
        for index in range(len(waiting) - 1, -1, -1):
            if not 0.0 < waiting[index].stamp - self._imu.stamp < 0.5:
                return [waiting.popleft() for _ in range(index + 1)][-1]
        return None

    def _since(self, stamp: float) -> tuple[float, Vec]:
        """Return the time and the body's turn since a sample."""
        elapsed, angle = 0.0, ZERO
        for sample, dt, rate in reversed(self._turns):
            if not -1e-6 < sample - stamp < 0.5 or abs(sample - stamp) < 1e-6:
                break  # found, or the clock stepped in between
            elapsed, angle = elapsed + dt, add_scaled(angle, dt, rate)
        return elapsed, angle

    def _carry_directions(self, dt: float, rate: Vec) -> None:
        angle = scale(dt, rate)
        if self._perceptions and (seen := self._newest_due(self._perceptions)):
            angle = self._since(seen.stamp)[1]
            self._unanswered += 1
            self._measured = [*seen.directions, *seen.further]
            self._bias, self._accelerometer_bias = seen.gyro_bias, seen.accelerometer_bias
            self._climb_rate, self._feels_lift = seen.velocity[2], not seen.health & NO_FORCE
            self._descent.climb_rate, self._seen = self._climb_rate, seen
            if self._spin:
                self._spin.hear(seen)
            if seen.further:
                pairs = zip(self._all_weights, self._measured, strict=True)
                self._weights = [0.0 if v == ZERO else k for k, v in pairs]
        self._measured = apply_to_each(turning(angle), self._measured)

    def _carry_setpoint(self, dt: float) -> None:
        self._setpoint_age += dt
        self._silence += min(dt, 2.0 * self._imu.period)  # lost samples are not the sender's fault
        if self._setpoints and (setpoint := self._newest_due(self._setpoints)):
            down = self._setpoint.mode == _IDLE  # a node that wakes up must not spin us up again
            refused = setpoint.mode == _DESCEND or (down and setpoint.mode != _IDLE)
            if self._role is _Role.SPINNING:
                refused = setpoint.mode not in (_IDLE, _RELEASED)
            if self._role in _ALONE and refused:
                return
            self._spin = None
            self._setpoint, self._silence, self._unanswered = setpoint, 0.0, 0
            if setpoint.thrust:  # the others carry no trim, and a descent keeps the last
                self._trim = setpoint.trim
            self._setpoint_age = dt = self._since(setpoint.stamp)[0]
            self._desired = desired_directions(setpoint.attitude, self._references)
            # Only a return to idle ends a release: nothing takes the vehicle back by itself.
            if setpoint.mode == _RELEASED:
                self._role = _Role.RELEASED
            elif setpoint.mode == _IDLE or self._role is _Role.DESCENDING:
                self._role = _Role.OBEYING
        if self._setpoint_age <= _MAX_EXTRAPOLATION:
            self._desired = apply_to_each(turning(scale(dt, self._setpoint.rate)), self._desired)

    def _mind_silence(self, dt: float, force: Vec) -> None:
        if self._role is _Role.OBEYING:
            if self._setpoint.mode == _DESCEND:
                self._go_alone("the supervisor is dead or frozen")
            elif self._silence > self._config.safety.node_timeout:
                # position_loop answers each perception, so it is to blame if they kept coming.
                fed = self._unanswered > 0.5 * self._silence * self._config.timing.outer_rate
                self._go_alone(f"{POSITION if fed else OBSERVER} is dead or frozen")
        if self._role is _Role.DESCENDING:
            delivered = self._rotors.delivered_thrust
            self._setpoint = self._descent.update(dt, self._measured[2], force, delivered)
            self._desired = desired_directions(self._setpoint.attitude, self._references)
        elif self._spin:
            thrust = self._rotors.delivered_thrust * self._rotors.effectiveness
            up, rate = self._measured[2], self._rotors.rate
            self._setpoint = self._spin.update(dt, up, rate, force, thrust)

    def _go_alone(self, cause: str) -> None:
        if self._config.timing.autopilot:
            self._release(cause)
            return
        self.events.append(Event(Level.ERROR, f"{cause}; descending level"))
        (east, north, up), effectiveness = self._measured[:3], self._rotors.effectiveness
        self._role = _Role.DESCENDING
        self._descent = LevelDescent(
            self._config, (east, north, up), self._climb_rate, effectiveness
        )

    def _release(self, cause: str) -> None:
        if self._role is not _Role.RELEASED and self._setpoint.mode != _IDLE:
            self._role = _Role.RELEASED
            self.events.append(Event(Level.ERROR, f"{cause}; commands have stopped"))
