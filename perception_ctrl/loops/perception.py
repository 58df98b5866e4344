"""`bias_observer`: sensors in; directions, gyro bias, position and velocity out."""

from __future__ import annotations

import math
from collections import deque

from perception_ctrl.control.bias_observer import BiasObserver
from perception_ctrl.loops.slewing import GainSlew
from perception_ctrl.messages import Health, Perception
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.judging import AXIS_WEIGHT
from perception_ctrl.sensing.directions import AT_REST, ApparentGravity, axes_in_body
from perception_ctrl.sensing.gates import ImuGate, SensorTiming
from perception_ctrl.sensing.geodesy import Geodetic, LocalFrame, earth_field
from perception_ctrl.sensing.heading import SILENT_AFTER, DirectionSource, FieldSource, HeadingTrim
from perception_ctrl.sensing.locating import Locator
from perception_ctrl.sensing.navigation import OVERDUE
from perception_ctrl.sensing.stillness import Stillness
from perception_ctrl.vectors import (
    E_X,
    E_Z,
    GRAVITY,
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    clamp,
    cross,
    diagonal,
    norm,
    scale,
    sub,
    toward,
    turning,
    unit,
)

_BOOST_TIME = 1.5  # s at the full ground boost; it then falls as 1/t, like a running mean's gain
_SETTLING_WINDOW = 2.0  # s
_STEADY_TIME = 30.0  # s over which the bias is averaged, for flight with no fixes
_SHOWN_FOR = 2.0  # s for which a passing fault stays in `health`
_MAX_ACCELEROMETER_BIAS = 2.0  # m/s²


class PerceptionLoop:
    """Sums IMU samples, and does the rest at `timing.outer_rate`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._period = 1.0 / config.timing.outer_rate
        self._imu = ImuGate()
        self._locator = Locator(config, self._imu)
        self._stillness = Stillness()
        self._field = FieldSource(
            config.magnetometer, SensorTiming(self._imu, config.magnetometer.delay)
        )
        self._field_frame: LocalFrame | None = None
        self._further = {
            name: DirectionSource(unit(given.reference, E_Z), SensorTiming(self._imu, 0.0))
            for name, given in config.further
        }
        self._sources = [self._field] * config.magnetometer.enabled + [*self._further.values()]
        self._heading = self._sources[0]
        self._trim = HeadingTrim(config.directions.heading_trim_gain)
        self._gravity: ApparentGravity | None = None
        self._directions = IDENTITY
        self._slew = GainSlew(config)
        self._observer = BiasObserver([], [], config.gains.gamma_f)
        self._observed: tuple[object, ...] = ()
        self._steady_bias: Vec = ZERO
        self._accelerometer_bias = 0.0
        self._grounded = True
        self._rested = 0.0  # s at rest since the directions began
        self._learning_since = 0.0
        self._biases: deque[Vec] = deque(maxlen=round(_SETTLING_WINDOW / self._period))
        self._bad_at = -math.inf
        self._elapsed = 0.0
        self._angle: Vec = ZERO  # the turn since the last message
        self._impulse: Vec = ZERO  # specific force summed in the body frame of that message
        self._body_impulse: Vec = ZERO  # and in the turning body

    def retune(self, config: Config) -> None:
        self._slew.aim(config.gains)

    def set_grounded(self, grounded: bool) -> None:
        """The supervisor's word that the rotors are not carrying the vehicle."""
        if self._grounded and not grounded:
            self._locator.leave_ground()
        self._grounded = grounded

    def on_magnetometer(self, stamp: float, field: Vec) -> None:
        self._note(not self._config.magnetometer.enabled or self._field.add(stamp, field))

    def on_direction(self, name: str, stamp: float, direction: Vec) -> None:
        usable = 0.0 < norm(direction) < math.inf
        self._note(usable and self._further[name].add(stamp, unit(direction, E_X)))

    def on_fix(self, stamp: float, place: Geodetic) -> None:
        self._note(self._locator.add_fix(stamp, place))

    def on_velocity(self, stamp: float, velocity: Vec) -> None:
        self._note(self._locator.add_velocity(stamp, velocity))

    def on_vision(self, stamp: float, position: Vec) -> None:
        self._note(self._locator.add_pose(stamp, position))

    def on_imu(self, stamp: float, gyro: Vec, force: Vec) -> Perception | None:
        """Return a message when one is due."""
        admitted = self._imu.admit(stamp, gyro, force)
        if admitted is None:
            return None
        dt, gyro, force = admitted
        force = (force[0], force[1], force[2] - self._accelerometer_bias)
        rate = sub(gyro, self._observer.bias)
        # The cross products keep both sums right while the body turns under them.
        halfway = add_scaled(self._angle, 0.5 * dt, rate)
        self._angle = add_scaled(self._angle, dt, add_scaled(rate, 0.5, cross(self._angle, rate)))
        self._impulse = add_scaled(self._impulse, dt, add(force, cross(halfway, force)))
        self._body_impulse = add_scaled(self._body_impulse, dt, force)
        self._elapsed += dt
        if self._elapsed < self._period - 0.5 * self._imu.period:
            return None
        message = self._step(self._elapsed)
        self._elapsed = 0.0
        self._angle = self._impulse = self._body_impulse = ZERO
        return message

    def _note(self, usable: bool) -> None:
        if not usable:
            self._bad_at = self._imu.time

    def _step(self, dt: float) -> Perception:
        time, navigator = self._imu.time, self._locator.navigator
        turned, rate = turning(self._angle), scale(1.0 / dt, self._angle)
        force = apply(turned, scale(1.0 / dt, self._impulse))
        gyro = add(rate, self._observer.bias)
        still = self._stillness.update(dt, gyro, force, navigator.velocity)
        resting = self._grounded and still
        self._rested += dt * resting
        boost = 1.0
        if resting:
            most = self._config.directions.ground_boost
            boost = clamp(most * _BOOST_TIME / self._rested, 1.0, most)

        if self._gravity is None:
            self._gravity = ApparentGravity(force)
            self._directions = axes_in_body(force, E_Z, E_X, E_X)
        east, north, up = self._directions
        carried = (apply(turned, east), apply(turned, north), apply(turned, up))
        apparent = self._move(dt, carried, force, resting)
        self._gravity.turn(turned)
        gamma = boost * self._config.directions.gamma
        self._gravity.update(gamma * dt, force, apparent)
        self._update_heading(turned, rate, gamma, carried[2])
        self._directions = self._axes(self._gravity, force, gamma)
        self._observe(dt, gyro, boost, resting)
        return Perception(
            self._imu.stamp,
            time,
            self._locator.position,
            ZERO if resting else navigator.velocity,
            scale(1.0 / dt, self._body_impulse),
            rate,
            self._observer.bias,
            self._accelerometer_bias,
            self._directions,
            self._health(still),
            min(time - navigator.fixed_at, 1e6),
            min(time - self._heading.used_at, 1e6),
            self._locator.origin,
            tuple(
                unit(source.latest, ZERO) if time - source.used_at < SILENT_AFTER else ZERO
                for source in self._further.values()
            ),
        )

    def _move(self, dt: float, directions: Mat, force: Vec, resting: bool) -> Vec:
        """Advance position and velocity; return the apparent acceleration that they show."""
        navigator = self._locator.navigator
        before = navigator.velocity
        measured = apply(directions, force)
        self._locator.update(dt, sub(measured, AT_REST), self._grounded, resting)
        gain = self._config.navigation.accelerometer_bias_gain
        if resting and gain > 0.0:
            change = (norm(force) - GRAVITY) * dt / min(self._rested, 10.0)
        else:
            change = -gain * navigator.correction[2]
        if not self._grounded:
            assert self._gravity is not None
            manoeuvre = sub(measured, self._gravity.r_2)
            self._trim.update(dt, navigator.bandwidth, manoeuvre, navigator.correction)
        navigator.correction = ZERO
        limit = _MAX_ACCELEROMETER_BIAS
        self._accelerometer_bias = clamp(self._accelerometer_bias + change, -limit, limit)
        # The carried velocity has no delay to make up, and with no fixes it agrees with the
        # accelerometer exactly, so that the directions then coast on the gyro.
        if resting or (self._grounded and self._imu.time - navigator.fixed_at > OVERDUE):
            return AT_REST
        return add_scaled(AT_REST, 1.0 / dt, sub(navigator.velocity, before))

    def _update_heading(self, turned: Mat, rate: Vec, gamma: float, up: Vec) -> None:
        time, frame = self._imu.time, self._locator.frame
        if frame not in (None, self._field_frame) and norm(self._config.magnetometer.field) == 0.0:
            assert frame is not None
            self._field_frame, self._field.reference = frame, earth_field(frame.origin)
            self._field.used_at = -math.inf
        was_started = self._heading.started
        for source in self._sources:
            source.turn(turned)
            source.update(time, rate, gamma, up, self._grounded)
        for source in self._sources:  # the first that works; with none, the last one coasts
            if time - source.used_at < SILENT_AFTER and source.gives_heading:
                self._heading = source
                break
        if not was_started:
            self._rested, self._learning_since = min(self._rested, self._period), time

    def _axes(self, gravity: ApparentGravity, force: Vec, gamma: float) -> Mat:
        seen, known = force, AT_REST
        if self._config.directions.filtered:
            navigator, delay = self._locator.navigator, 0.0
            if not self._config.navigation.enabled:
                delay = clamp(navigator.time - navigator.velocity_measured_at, 0.0, OVERDUE)
            seen, known = gravity.seen, gravity.known(gamma * delay)
        reference = self._trim.applied(self._heading.reference or E_X)
        return axes_in_body(seen, known, self._heading.filtered, reference)

    def _observe(self, dt: float, gyro: Vec, boost: float, resting: bool) -> None:
        """Run the paper's observer on every direction that is alive."""
        observer, time = self._observer, self._imu.time
        self._slew.advance(dt)
        gains = self._slew.gains
        directions, weights = list(self._directions), [AXIS_WEIGHT] * 3
        for (_, given), source in zip(self._config.further, self._further.values(), strict=True):
            if time - source.used_at < SILENT_AFTER:
                directions.append(unit(source.latest, E_X))
                weights.append(given.weight)
        # A change of source turns the directions, and so does the catching up after lost samples.
        # Neither is gyro bias.
        observed = (self._heading, self._learning_since, *weights)
        catching_up = (time - self._imu.stepped_at) * self._config.directions.gamma < 5.0
        coasting = not self._grounded and time - self._locator.navigator.fixed_at > OVERDUE
        if coasting:  # manoeuvres swing the estimate, and its error now tilts us ever further
            observer.bias = self._steady_bias
        if observed != self._observed or coasting or (catching_up and not resting):
            self._observed = observed
            observer.restart(directions)
        else:
            rate = boost * gains.lambda_
            observer.weights, observer.gamma_f = weights, gains.gamma_f
            observer.gains = [diagonal((rate, rate, rate))] * len(weights)
            observer.update(dt, directions, gyro)
        self._biases.append(observer.bias)
        share = 1.0 if self._grounded else dt / _STEADY_TIME
        self._steady_bias = toward(self._steady_bias, observer.bias, share)

    def _health(self, still: bool) -> int:
        config, time, navigator = self._config, self._imu.time, self._locator.navigator
        needs_velocity = not (config.vision.enabled or config.navigation.velocity_free)
        learnt_for = time - max(self._learning_since, self._locator.started_at)
        faults = (
            (Health.NO_POSITION, time - navigator.fixed_at > OVERDUE),
            (Health.NO_VELOCITY, needs_velocity and time - navigator.velocity_at > OVERDUE),
            (Health.NO_HEADING, time - self._heading.used_at > SILENT_AFTER),
            (Health.FIELD_DISTURBED, self._field.disturbed(time)),
            (Health.HEADING_WEAK, self._heading.started and not self._heading.gives_heading),
            (Health.SOURCE_SILENT, any(time - s.heard_at > SILENT_AFTER for s in self._sources)),
            (
                Health.BIAS_UNSETTLED,
                learnt_for < config.directions.settle_time
                or math.dist(self._biases[0], self._biases[-1]) > config.directions.settled_bias,
            ),
            (Health.MOVING, not still),
            (Health.FIX_REJECTED, time - navigator.rejected_at < _SHOWN_FOR),
            (Health.POSITION_JUMPED, navigator.jump != ZERO),
            (Health.BAD_SAMPLE, time - max(self._bad_at, self._imu.bad_at) < _SHOWN_FOR),
            (Health.CLOCK_STEPPED, time - self._imu.stepped_at < _SHOWN_FOR),
        )
        return sum([flag for flag, present in faults if present])
