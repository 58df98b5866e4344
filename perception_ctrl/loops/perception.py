"""`bias_observer`: sensors in; directions, gyro bias, position and velocity out."""

from __future__ import annotations

import math

from perception_ctrl.loops.slewing import GainSlew
from perception_ctrl.messages import Actuation, Health, Mode, Perception, Residuals
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.judging import AXIS_WEIGHT, QUICK_GAMMA
from perception_ctrl.sensing.direction_source import SILENT_AFTER, Step
from perception_ctrl.sensing.directions import AT_REST, ApparentGravity, TiltEvidence, axes_in_body
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.sensing.geodesy import Geodetic
from perception_ctrl.sensing.gyro_bias import GyroBias
from perception_ctrl.sensing.heading import FIRST_SECONDS, Heading
from perception_ctrl.sensing.locating import Locator
from perception_ctrl.sensing.screening import ImuScreen
from perception_ctrl.sensing.stillness import Stillness
from perception_ctrl.sensing.stuck import SlowWatch
from perception_ctrl.sensing.vibration import ForceFilter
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
    norm,
    scale,
    sub,
    turning,
    unit,
)

_BOOST_TIME = 1.5  # s at the full ground boost; it then falls as 1/t, like a running mean's gain
_QUICK_LAMBDA = 0.2  # 1/s, the least at rest, where no manoeuvre misleads the observer
_CALM = 0.02  # m²/s³ of shaking, which itself looks like a tilt error
_RELEARNING_TIME = 15.0  # s for which the observer keeps that pace after a change of IMU
_CLEAR_HEIGHT = 1.5  # m at which iron in the ground is taken to be out of reach
_CLEAR_TIME = 10.0  # s aloft that count the same, for a flight that stays lower
_OFTEN_CLIPPED = 0.3  # some drivers flag a lone sample even at rest
_MOST_GAMMA = 2.5  # rad/s
_GAMMA_PER_FIX = 0.8  # rad; more, and late fixes make the directions ring
_THRUST_LIFE = 0.1  # s
_CATCHING_UP = 8.0  # s for the directions to mend a loss of samples or a wrong heading
_SHOWN_FOR = 2.0  # s for which a passing fault stays in `health`
_TRUE_REST = 0.5  # s; a moving vehicle can look still for less
_ALOFT = 0.3  # m
_MENDING = 1.5  # s
_LIFTING = 0.95  # of the weight
_RESIDUAL_PERIOD = 0.1  # s
_MAX_ACCELEROMETER_BIAS = 2.0  # m/s²


class PerceptionLoop:
    """Sums IMU samples, and does the rest at `timing.outer_rate`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._period = 1.0 / config.timing.outer_rate
        self._imu = ImuGate()
        self._locator = Locator(config, self._imu)
        self._stillness = Stillness()
        self._screen = ImuScreen()
        self._slow = SlowWatch(self._screen.watch)
        self._residuals_at = -math.inf
        self._heading = Heading(config, self._imu)
        self._field = self._heading.field
        self._gravity: ApparentGravity | None = None
        self._directions = IDENTITY
        self._slew = GainSlew(config)
        self._bias = GyroBias(config)
        self._observed: tuple[object, ...] = ()
        self._shaking = ForceFilter(config)
        self._thrust = (-math.inf, 0.0)  # when it was last reported, and its value
        self._accelerometer_bias = 0.0
        self._tilt = TiltEvidence()
        self._grounded, self._touching = True, False
        self._rested = 0.0  # s at rest since the directions began
        self._learning_since = 0.0
        self._lifted_at = self._bad_at = self._clipped_at = self._changed_at = -math.inf
        self._elapsed = 0.0
        self._angle: Vec = ZERO  # the turn since the last message
        self._impulse: Vec = ZERO  # specific force summed in the body frame of that message
        self._body_impulse: Vec = ZERO  # and in the turning body

    @property
    def compass_offset(self) -> Vec:
        """The vehicle's own field as learnt in this flight, in tesla."""
        return self._field.offset

    def retune(self, config: Config) -> None:
        self._slew.aim(config.gains)

    def set_grounded(self, grounded: bool) -> None:
        """The supervisor's word that the rotors are not carrying the vehicle."""
        if self._grounded and not grounded:
            self._locator.leave_ground()
            self._bias.leave_ground()
            self._lifted_at = self._imu.time
        self._grounded = grounded

    def on_touching(self, touching: bool) -> None:
        """Its word that the ground seems to bear some weight, so that thrust is no witness."""
        self._touching = touching

    def on_magnetometer(self, stamp: float, field: Vec) -> None:
        if self._config.magnetometer.enabled and self._is_news("imu/mag", 1e5 * sum(field)):
            self._note(self._field.add(stamp, field))

    def on_direction(self, name: str, stamp: float, direction: Vec) -> None:
        usable = 0.0 < norm(direction) < math.inf
        if self._is_news(name, sum(direction)):
            self._note(usable and self._heading.further[name].add(stamp, unit(direction, E_X)))

    def on_fix(
        self, stamp: float, place: Geodetic, accuracy: tuple[float, float] | None = None
    ) -> None:
        """`accuracy` is the 1σ that the receiver states, across and up, in metres."""
        if self._config.vision.enabled or self._is_news("gps/fix", sum(place), may_rest=True):
            self._note(self._locator.add_fix(stamp, place, accuracy))

    def on_pressure(self, stamp: float, pascal: float) -> None:
        if not self._config.barometer.enabled or self._is_news("baro/pressure", pascal):
            self._note(self._locator.add_pressure(stamp, pascal))

    def on_actuation(self, actuation: Actuation) -> None:
        """The thrust that we command is a witness to the accelerometer."""
        if actuation.mode == Mode.FLY and math.isfinite(actuation.delivered_thrust):
            self._thrust = (self._imu.time, actuation.delivered_thrust)
        if actuation.delivered_thrust > _LIFTING * self._config.vehicle.mass * GRAVITY:
            self._slow.aloft = True  # a stuck sensor may hold the estimate on the ground

    def on_clipping(self) -> None:
        """The next IMU sample was cut off at the sensor's range."""
        self._clipped_at = self._imu.time

    def on_imu_change(self) -> None:
        """Samples now come from another IMU or calibration, whose bias must be learnt."""
        self._changed_at = self._imu.time
        if self._grounded:
            self._rested, self._learning_since = self._period, self._imu.time

    def on_velocity(self, stamp: float, velocity: Vec) -> None:
        if self._config.vision.enabled or self._are_news("gps/vel", velocity):
            self._note(self._locator.add_velocity(stamp, velocity))

    def on_vision(self, stamp: float, position: Vec) -> None:
        if self._are_news("vision/pose", position):
            self._note(self._locator.add_pose(stamp, position))

    def residuals(self) -> Residuals | None:
        """Return a message when one is due. Call it after each Perception."""
        if self._imu.time - self._residuals_at < _RESIDUAL_PERIOD - 0.5 * self._period:
            return None
        self._residuals_at = self._imu.time
        return self._locator.residuals(self._imu.stamp, self._shaking.level_noise)

    def on_imu(self, stamp: float, gyro: Vec, force: Vec) -> Perception | None:
        """Return a message when one is due."""
        admitted = self._imu.admit(stamp, gyro, force)
        if admitted is None:
            return None
        if admitted[1] is gyro:  # not a stand-in for a bad sample
            self._screen.watch.add(self._imu.time, gyro, force)
        dt, gyro, force = admitted
        force = (force[0], force[1], force[2] - self._accelerometer_bias)
        rate = sub(gyro, self._bias.value)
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

    def _is_news(self, topic: str, value: float, may_rest: bool = False) -> bool:
        return not math.isfinite(value) or self._slow.is_news(
            topic, self._imu.time, value, may_rest
        )

    def _are_news(self, topic: str, vector: Vec) -> bool:
        finite = math.isfinite(sum(vector))
        return not finite or self._slow.all_axes_are_news(topic, self._imu.time, vector)

    def _note(self, usable: bool) -> None:
        if not usable:
            self._bad_at = self._imu.time

    def _step(self, dt: float) -> Perception:
        time, navigator = self._imu.time, self._locator.navigator
        turned, rate = turning(self._angle), scale(1.0 / dt, self._angle)
        force = apply(turned, scale(1.0 / dt, self._impulse))
        body_force, shaking = self._smoothed(dt)
        gyro = add(rate, self._bias.value)
        still = self._stillness.update(dt, gyro, force, navigator.velocity)
        resting = self._grounded and still
        self._rested += dt * resting
        boost = 1.0
        if resting:
            most = self._config.directions.ground_boost
            boost = clamp(most * _BOOST_TIME / self._rested, 1.0, most)

        if self._gravity is None:
            self._gravity = ApparentGravity(force, self._config.navigation.enabled)
            self._directions = axes_in_body(force, E_Z, E_X, E_X)
        east, north, up = self._directions
        carried = (apply(turned, east), apply(turned, north), apply(turned, up))
        apparent = self._move(dt, carried, sub(force, shaking), resting)
        self._gravity.turn(turned)
        gamma = self._gamma(boost, resting)
        self._gravity.update(gamma * dt, force, apparent)
        self._heading.motion.feel(time, dt, turned, force, carried)
        self._locator.drag = math.hypot(body_force[0], body_force[1])
        self._field.load += min(dt / 0.1, 1.0) * (force[2] / GRAVITY - self._field.load)
        self._update_heading(turned, Step(rate, gamma, carried[2], self._grounded))
        self._directions = self._axes(self._gravity, force, gamma)
        self._heading.motion.reaim(carried, self._directions)
        self._heading.compare(dt, self._directions)
        self._observe(dt, gyro, boost, resting)
        imu_health = self._screen_imu(dt, rate)
        return Perception(
            self._imu.stamp,
            time,
            self._locator.position,
            ZERO if resting else navigator.velocity,
            body_force,
            rate,
            self._bias.value,
            self._accelerometer_bias,
            self._directions,
            self._health(still and not self._stillness.creeping) | imu_health,
            min(time - navigator.fixed_at, 1e6),
            min(self._heading.age, 1e6),
            self._locator.origin,
            tuple(
                unit(source.latest, ZERO) if self._heading.alive(source) else ZERO
                for source in self._heading.further.values()
            ),
        )

    def _screen_imu(self, dt: float, rate: Vec) -> int:
        time, testimony = self._imu.time, self._locator.navigator.testimony
        aloft = not self._grounded and self._locator.clearance > _ALOFT
        self._slow.aloft = aloft or (self._slow.aloft and not self._grounded)
        overruled_at = self._heading.overruled_at
        if mended := time - overruled_at < _MENDING and time - self._lifted_at < FIRST_SECONDS:
            testimony.unfelt = ZERO  # the wrong heading explains it
        self._screen.weigh_bias(time, self._accelerometer_bias, not self._grounded)
        disturbed, free = self._field.disturbed(time), aloft and not (self._touching or mended)
        return self._screen.judge(time, dt, rate, disturbed, testimony.velocity, free)

    def _gamma(self, boost: float, resting: bool) -> float:
        """Return the pace of the direction filters, which must stay ahead of the observer's."""
        gamma = self._config.directions.gamma
        if resting:
            return boost * max(gamma, QUICK_GAMMA)
        hastened = gamma * (1.0 + self._tilt.strength)
        most = min(_MOST_GAMMA, _GAMMA_PER_FIX / self._locator.navigator.velocity_period)
        return max(gamma, min(max(hastened, 2.5 * self._lambda(resting)), most))

    def _lambda(self, resting: bool) -> float:
        quick = resting or self._imu.time - self._changed_at < _RELEARNING_TIME
        return max(self._slew.gains.lambda_, _QUICK_LAMBDA * quick)

    def _smoothed(self, dt: float) -> tuple[Vec, Vec]:
        """Return the step's mean specific force in the body without its shaking, and that."""
        time, (reported_at, thrust) = self._imu.time, self._thrust
        mean = scale(1.0 / dt, self._body_impulse)
        known = thrust if time - reported_at < _THRUST_LIFE and not self._touching else None
        clipped = time - self._clipped_at < 1.5 * dt or self._screen.watch.force_on_rail > 0.0
        smooth = self._shaking.update(dt, mean, clipped, known)
        self._locator.acceleration_noise = self._shaking.vertical_noise
        # Touchdown is told by the lift that our thrust does not explain, so that stays as measured.
        return (smooth[0], smooth[1], mean[2]), sub(mean, smooth)

    def _move(self, dt: float, directions: Mat, force: Vec, resting: bool) -> Vec:
        """Advance position and velocity; return the apparent acceleration that they show."""
        navigator = self._locator.navigator
        before = navigator.velocity
        measured = apply(directions, force)
        self._locator.update(dt, sub(measured, AT_REST), self._grounded, resting)
        gain = self._config.navigation.accelerometer_bias_gain
        if resting and gain > 0.0:
            steady_for = min(self._rested - _TRUE_REST, 10.0)
            change = (norm(force) - GRAVITY) * dt / (steady_for + dt) if steady_for > 0.0 else 0.0
        elif navigator.height:
            change, navigator.height.bias_change = navigator.height.bias_change * (gain > 0.0), 0.0
        else:
            change = -gain * navigator.correction[2]
        if not self._grounded:
            assert self._gravity is not None
            manoeuvre = sub(measured, self._gravity.r_1)
            noise = self._shaking.level_noise
            self._heading.trim.update(
                dt, navigator.bandwidth, manoeuvre, navigator.correction, noise
            )
        self._tilt.update(dt, navigator.correction, math.hypot(measured[0], measured[1]))
        navigator.correction = ZERO
        limit = _MAX_ACCELEROMETER_BIAS
        self._accelerometer_bias = clamp(self._accelerometer_bias + change, -limit, limit)
        # The carried velocity has no delay to make up, and with no fixes it agrees with the
        # accelerometer exactly, so that the directions then coast on the gyro.
        if resting or (self._grounded and self._overdue(navigator.fixed_at)):
            return AT_REST
        return add_scaled(AT_REST, 1.0 / dt, sub(navigator.velocity, before))

    def _update_heading(self, turned: Mat, step: Step) -> None:
        time, heading, locator = self._imu.time, self._heading, self._locator
        heading.locate(locator.frame)
        was_started = heading.source.started
        self._field.clear_of_ground = (
            locator.clearance > _CLEAR_HEIGHT or time - self._lifted_at > _CLEAR_TIME
        )
        heading.update(turned, step)
        if not was_started:
            self._rested, self._learning_since = min(self._rested, self._period), time
        trusted = not (self._grounded or locator.navigator.velocity_doubted)
        for when, velocity in locator.motion:
            heading.witness(when, velocity, step.up, trusted)

    def _overdue(self, heard_at: float) -> bool:
        return self._imu.time - heard_at > self._config.gps.timeout

    def _axes(self, gravity: ApparentGravity, force: Vec, gamma: float) -> Mat:
        seen, known = force, AT_REST
        if self._config.directions.filtered:
            navigator, longest = self._locator.navigator, self._config.gps.timeout
            delay = clamp(navigator.time - navigator.velocity_measured_at, 0.0, longest)
            seen, known = gravity.seen, gravity.known(gamma * delay)
        return axes_in_body(seen, known, self._heading.source.filtered, self._heading.reference)

    def _observe(self, dt: float, gyro: Vec, boost: float, resting: bool) -> None:
        """Run the paper's observer on every direction that is alive."""
        time = self._imu.time
        self._slew.advance(dt)
        gains = self._slew.gains
        directions, weights = list(self._directions), [AXIS_WEIGHT] * 3
        for (_, given), source in zip(
            self._config.further, self._heading.further.values(), strict=True
        ):
            if self._heading.alive(source):
                directions.append(unit(source.latest, E_X))
                weights.append(given.weight)
        # A change of source turns the directions. So do a better-known compass offset, and the
        # catching up after lost samples. None of these is gyro bias.
        aimed_at = max(self._heading.overruled_at, self._field.reaimed_at)
        observed = (self._heading.source, self._learning_since, aimed_at, *weights)
        upset_at = max(self._imu.stepped_at, self._heading.overruled_at)
        catching_up = time - upset_at < _CATCHING_UP
        coasting = not self._grounded and self._overdue(self._locator.navigator.fixed_at)
        if observed != self._observed or coasting or (catching_up and not resting):
            self._observed = observed
            self._bias.hold(directions, coasting)
        else:
            rates = [boost * self._lambda(resting)] * len(weights)
            if not resting:  # a lasting tilt error is the mark of a bias that has changed
                calm = _CALM / (_CALM + self._shaking.level_noise)
                rates[2] = max(rates[2], _QUICK_LAMBDA * calm * min(self._tilt.strength, 1.0))
            self._bias.learn(dt, directions, weights, gyro, (rates, gains.gamma_f))
        self._bias.end_step(dt, gyro, self._grounded, resting)

    def _health(self, still: bool) -> int:
        config, time, navigator = self._config, self._imu.time, self._locator.navigator
        needs_velocity = not (config.vision.enabled or config.navigation.velocity_free)
        learnt_for = time - max(self._learning_since, self._locator.started_at)
        height, source = navigator.height, self._heading.source
        faults = (
            (Health.NO_POSITION, self._overdue(navigator.fixed_at)),
            (Health.NO_VELOCITY, needs_velocity and self._overdue(navigator.velocity_at)),
            (Health.NO_HEADING, self._heading.age > SILENT_AFTER),
            (Health.FIELD_DISTURBED, self._field.disturbed(time)),
            (Health.HEADING_WEAK, source.started and not source.gives_heading),
            (Health.SOURCE_SILENT, self._heading.any_silent),
            (
                Health.BIAS_UNSETTLED,
                learnt_for < config.directions.settle_time
                or self._bias.movement > config.directions.settled_bias,
            ),
            (Health.MOVING, not still),
            (
                Health.FIX_REJECTED,
                min(time - navigator.rejected_at, height.gps_doubt_age if height else math.inf)
                < _SHOWN_FOR,
            ),
            (Health.POSITION_JUMPED, navigator.jump != ZERO),
            (Health.BAD_SAMPLE, time - max(self._bad_at, self._imu.bad_at) < _SHOWN_FOR),
            (Health.CLOCK_STEPPED, time - self._imu.stepped_at < _SHOWN_FOR),
            (Health.POOR_FIX, self._locator.poor_fix),
            (Health.HEADING_UNSURE, source is self._field and self._field.unsure),
            (Health.HEADING_OVERRULED, time - self._heading.misled_at < _SHOWN_FOR),
            (Health.BAROMETER_SET_ASIDE, height and height.barometer_doubt_age < _SHOWN_FOR),
            (Health.VELOCITY_SET_ASIDE, navigator.velocity_set_aside),
            (Health.IMU_CLIPPED, self._shaking.clipped > _OFTEN_CLIPPED),
            (Health.IMU_CHANGED, time - self._changed_at < _SHOWN_FOR),
            (Health.DIRECTION_SET_ASIDE, self._heading.any_misfit),
            (Health.SOURCE_STUCK, time - self._slow.stuck_at < _SHOWN_FOR),
            (Health.FIXES_DRIFTING, self._locator.drifts(self._shaking.level_noise)),
        )
        return sum([flag for flag, present in faults if present])
