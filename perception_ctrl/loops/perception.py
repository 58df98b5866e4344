"""`bias_observer`: sensors in; directions, gyro bias, position and velocity out."""

from __future__ import annotations

import math

from perception_ctrl.adaptation.aerodynamics import AirLearner
from perception_ctrl.loops.gyro_bias import GyroBias
from perception_ctrl.messages import (
    Actuation,
    Aerodynamics,
    Fix,
    Health,
    Mode,
    Perception,
    Pose,
    Residuals,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.preset import is_paper
from perception_ctrl.sensing.estimator import Estimator
from perception_ctrl.sensing.filter import FORCE_BIAS, GYRO_BIAS, SHAKING
from perception_ctrl.sensing.health import source_health
from perception_ctrl.sensing.inertial import ImuStep, Inertial
from perception_ctrl.sensing.source import SET_ASIDE, USED
from perception_ctrl.sensing.stuck import SlowWatch
from perception_ctrl.vectors import E_X, GRAVITY, ZERO, Mat, Vec, clamp, norm, sub, unit

_OFTEN_CLIPPED = 0.3  # some drivers flag a lone sample even at rest
_THRUST_LIFE = 0.1  # s
_ALOFT = 0.3  # m
_LIFTING = 0.95  # of the weight
_RESIDUAL_PERIOD = 0.1  # s
_SHOWN_FOR = 2.0  # s for which a passing fault stays in `health`
_MOST_BIAS = 1.3  # m/s²
# With any of these, the velocity or the force would teach a false air.
_AIR_UNSEEN = (
    Health.NO_POSITION | Health.IMU_CLIPPED | Health.GYRO_FAILED | Health.ACCELEROMETER_FAILED
).value


class PerceptionLoop:
    """Sums IMU samples, and does the rest at `timing.outer_rate`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._period = 1.0 / config.timing.outer_rate
        self._inertial = Inertial(config)
        self._imu, self._watch = self._inertial.gate, self._inertial.watch
        self._slow = SlowWatch(self._watch)
        self.estimator = Estimator(config, self._imu)
        self._observer = GyroBias(config)
        self._further = dict.fromkeys(self.estimator.further, ZERO)  # as last measured
        self._air = AirLearner(config)
        self._learns_air = config.aerodynamics.enabled and config.feedforward.drag
        self._actuation: tuple[float, Actuation] | None = None  # and when it came
        self._noise = (0.0, 0.0)  # the accelerometer's, across the rotors and along their axis
        self._touching = False
        self._happened: dict[Health, float] = {}  # when each passing fault last did
        self._residuals_due = self._settling = 0.0

    @property
    def compass_offset(self) -> Vec:
        """The vehicle's own field as learnt in this flight, in tesla."""
        return self.estimator.compass.offset

    @property
    def steps_next(self) -> bool:
        """Whether the next IMU sample will end a step, which alone reads the other sensors."""
        return self._inertial.due_within(1)

    def retune(self, config: Config) -> None:
        self._observer.retune(config)

    def on_grounded(self, grounded: bool) -> None:
        """The supervisor's word that the rotors are not carrying the vehicle."""
        if self.estimator.rest.grounded and not grounded:
            self._air.begin_flight()
        self.estimator.set_grounded(grounded)

    def on_touching(self, touching: bool) -> None:
        """Its word that the ground seems to bear some weight, so that thrust is no witness."""
        self._touching = touching

    def on_magnetometer(self, stamp: float, field: Vec) -> None:
        if self._is_news("imu/mag", 1e5 * sum(field, 0.0)):
            self._note(self.estimator.add_field(stamp, field))

    def on_direction(self, stamp: float, named: tuple[str, Vec]) -> None:
        name, direction = named
        if self._is_news(name, sum(direction, 0.0)):
            self._note(usable := self.estimator.add_direction(name, stamp, direction))
            self._further[name] = unit(direction, E_X) if usable else self._further[name]

    def on_fix(self, stamp: float, fix: Fix | None) -> None:
        if fix and self._is_news("gps/fix", sum(fix.place, 0.0), may_rest=True):
            self._note(self.estimator.add_fix(stamp, fix))

    def on_pressure(self, stamp: float, pascal: float) -> None:
        if self._is_news("baro/pressure", pascal):
            self._note(self.estimator.add_pressure(stamp, pascal))

    def on_actuation(self, actuation: Actuation) -> None:
        """The thrust that we command is a witness to the accelerometer."""
        if math.isfinite(actuation.delivered_thrust + actuation.effectiveness):
            self._actuation = (self._imu.time, actuation)
            if actuation.mode == Mode.FLY:
                self._air.plan(self._period, actuation.planned_rate)

    def on_imu_change(self, what: str) -> None:
        """Samples now come from another IMU or calibration, whose bias must be learnt."""
        self._happened[Health.IMU_CHANGED] = self._imu.time
        self._settling *= not self.estimator.rest.grounded
        self.estimator.change_imu()
        self._observer.begin_anew()

    def on_velocity(self, stamp: float, velocity: Vec) -> None:
        if self._are_news("gps/vel", velocity):
            self._note(self.estimator.add_velocity(stamp, velocity))

    def on_vision(self, stamp: float, pose: Pose) -> None:
        if self._are_news("vision/pose", pose.position):
            self._note(self.estimator.add_pose(stamp, pose))

    def residuals(self) -> Residuals | None:
        """Return a message when one is due. Call it after each Perception."""
        if self._imu.time < self._residuals_due:
            return None
        self._residuals_due = self._imu.time + _RESIDUAL_PERIOD - 0.5 * self._period
        return self.estimator.residuals(self._imu.stamp)

    def aerodynamics(self) -> Aerodynamics | None:
        """The same. There is none while the vehicle is not flying free under our thrust."""
        return self._air.learn(self._noise)

    def on_imu(
        self, stamp: float, gyro: Vec, force: Vec, clipped: bool = False
    ) -> Perception | None:
        """Return a message when one is due."""
        if not self._inertial.add(stamp, gyro, force, clipped):
            return None
        estimator, kalman, rest = self.estimator, self.estimator.filter, self.estimator.rest
        mass, flown = self._config.vehicle.mass, self._flown()
        lift = flown.delivered_thrust / mass if flown else None
        step = self._inertial.step(kalman.get(GYRO_BIAS), kalman.get(FORCE_BIAS), lift)
        estimator.update(step)
        thrust = self._actuation[1].delivered_thrust if self._actuation else 0.0
        self._watch.follow(
            rest.grounded, thrust > _LIFTING * mass * GRAVITY, rest.clearance > _ALOFT
        )
        self._settling += step.dt * estimator.located
        seen = self._perceive(step)
        if self._learns_air:
            self._feel_air(step, seen, flown)
        return seen

    def _flown(self) -> Actuation | None:
        """Return what attitude_loop has just reported, if our thrust alone bears the vehicle."""
        if self._actuation is None or self._touching:
            return None
        time, actuation = self._actuation
        fresh = self._imu.time - time < _THRUST_LIFE
        return actuation if fresh and actuation.mode == Mode.FLY else None

    def _is_news(self, topic: str, value: float, may_rest: bool = False) -> bool:
        return not math.isfinite(value) or self._slow.is_news(
            topic, self._imu.time, value, may_rest
        )

    def _are_news(self, topic: str, vector: Vec) -> bool:
        finite = math.isfinite(sum(vector, 0.0))
        return not finite or self._slow.all_axes_are_news(topic, self._imu.time, vector)

    def _note(self, usable: bool) -> None:
        if not usable:
            self._happened[Health.BAD_SAMPLE] = self._imu.time

    def _perceive(self, step: ImuStep) -> Perception:
        estimator, kalman = self.estimator, self.estimator.filter
        (position, velocity), directions = estimator.motion(), kalman.attitude
        if is_paper(self._config):
            position, directions = self._as_measured(position, directions)
        further = tuple(
            self._further[name]
            if source.heard and source.state == USED and not source.denied
            else ZERO
            for name, source in estimator.further.items()
        )
        bias = self._observer.update(
            step.dt, step.gyro, directions, further, estimator.rest.resting
        )
        force_bias = kalman.get(FORCE_BIAS)
        x, y, _ = sub(sub(step.smoothed, force_bias), kalman.get(SHAKING))
        headed = (estimator.compass, estimator.orientation, *estimator.further.values())
        return Perception(
            self._imu.stamp,
            self._imu.time,
            position,
            velocity,
            # Touchdown is told by lift that our thrust does not explain, so that is not smoothed.
            (x, y, step.measured[2] - force_bias[2]),
            sub(step.gyro, bias),
            bias,
            force_bias[2],
            directions,
            self._health(force_bias),
            kalman.time - estimator.position.used_at,
            kalman.time - max(each.used_at for each in headed if each),
            estimator.origin,
            further,
        )

    def _as_measured(self, position: Vec, directions: Mat) -> tuple[Vec, Mat]:
        """The filter stands in only for a pose that is missing or set aside."""
        place, turn = self.estimator.position, self.estimator.orientation
        if place.heard and place.state != SET_ASIDE:
            position = self.estimator.measured_place()
        if turn and turn.heard and turn.state != SET_ASIDE:
            directions = turn.latest or directions
        return position, directions

    def _feel_air(self, step: ImuStep, seen: Perception, flown: Actuation | None) -> None:
        estimator, self._noise = self.estimator, step.force_noise[1:]
        free = estimator.rest.clearance > _ALOFT and norm(estimator.unfelt) < 0.3
        if flown and free and not seen.health & _AIR_UNSEEN:
            age = clamp(seen.stamp - flown.stamp, 0.0, _THRUST_LIFE)
            late = age - 0.5 * (step.dt - self._imu.period)
            force = sub(step.measured, estimator.filter.get(FORCE_BIAS))
            self._air.add(step.dt, seen, force, flown.delivered_thrust, late)
        else:
            self._air.pause()

    def _health(self, force_bias: Vec) -> int:
        watch, imu, clipped = self._watch, self._imu, self._inertial.clipped
        flags = (
            (Health.BIAS_UNSETTLED, self._settling < self._config.directions.settle_time),
            (Health.IMU_CLIPPED, clipped > _OFTEN_CLIPPED or watch.gyro_on_rail),
            (Health.GYRO_FAILED, watch.gyro_stuck or watch.gyro_on_rail > _OFTEN_CLIPPED),
            (Health.ACCELEROMETER_FAILED, watch.force_stuck or norm(force_bias) > _MOST_BIAS),
        )
        passing = (
            *self._happened.items(),
            (Health.BAD_SAMPLE, imu.bad_at),
            (Health.CLOCK_STEPPED, imu.stepped_at),
            (Health.SOURCE_STUCK, self._slow.stuck_at),
        )
        present = {int(flag) for flag, holds in flags if holds}
        present |= {int(flag) for flag, time in passing if imu.time - time < _SHOWN_FOR}
        return sum(present) | source_health(self._config, self.estimator)
