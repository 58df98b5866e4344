"""The filter with this vehicle's sources, and `map`, whose origin is where it starts."""

from __future__ import annotations

import math

import numpy as np

from perception_ctrl.geodesy import Geodetic, LocalFrame, earth_field, pressure_height
from perception_ctrl.messages import Fix, Pose, Residuals, Sources, SourceStatus
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.barometer import PressureHeight
from perception_ctrl.sensing.compass import Compass, Direction
from perception_ctrl.sensing.filter import (
    ATTITUDE,
    FORCE_BIAS,
    FORCE_ERROR,
    GYRO_BIAS,
    GYRO_ERROR,
    POSITION,
    SLANT,
    VELOCITY,
    Array,
    Filter,
)
from perception_ctrl.sensing.gates import ImuGate
from perception_ctrl.sensing.gps import GpsHeight, GpsPosition, GpsVelocity
from perception_ctrl.sensing.inertial import ImuStep
from perception_ctrl.sensing.poses import MOUNTING_YAW, PoseOrientation, PosePosition
from perception_ctrl.sensing.rest import Rest
from perception_ctrl.sensing.source import STARTING, Sensing, Source
from perception_ctrl.vectors import (
    E_X,
    ZERO,
    Vec,
    add,
    beyond,
    norm,
    rotation_of,
    skew,
    sub,
    toward,
    unit,
    vec,
)

UNSTATED = (1.5, 2.5)  # m across and up, for a fix that states no accuracy
_BLENDING = 0.15  # s; the attitude law differentiates each step that a fix gives the velocity
_LATELY = 10.0  # s
NOWHERE: Vec = (math.nan, math.nan, math.nan)


class Estimator:
    """Each `add_` method returns False for values that no sensor can have read."""

    def __init__(self, config: Config, imu: ImuGate) -> None:
        self._config, kalman = config, Filter()
        self.filter, self.rest = kalman, Rest(kalman)
        sensing = Sensing(kalman, imu, self.rest, config.gps.timeout)
        self.position: GpsPosition | PosePosition
        self.height: GpsHeight | None = None
        self.velocity: GpsVelocity | None = None
        self.orientation: PoseOrientation | None = None
        if config.vision.enabled:
            self.position = PosePosition(sensing, config.vision)
            self.orientation = PoseOrientation(sensing, config.vision)
        else:
            self.velocity = GpsVelocity(sensing, config.gps)
            self.position = GpsPosition(sensing, config.gps, self.velocity)
            self.height = GpsHeight(sensing, config.gps, self.velocity)
        self.barometer = PressureHeight(sensing, config.barometer, self.height or self.position)
        self.compass = Compass(sensing, config.magnetometer)
        if any(config.magnetometer.field):
            self.compass.refer_to(config.magnetometer.field)
        self.further = {name: Direction(sensing) for name, _ in config.further}
        for name, given in config.further:
            self.further[name].refer_to(given.reference)
        # The heading comes first, since a lever arm turns with it.
        headed = (self.orientation, self.compass, *self.further.values())
        placed = (self.position, self.height, self.velocity, self.barometer)
        self._sources: list[Source] = [each for each in (*headed, *placed) if each]
        self._frame: LocalFrame | None = None  # tangent at the first fix
        self._start: Vec = ZERO  # the origin of `map`, in the filter's frame
        self.origin = NOWHERE  # the same, as latitude, longitude and altitude
        self._first_place: Vec | None = None
        self._aided_variance = self._unfelt_variance = 0.0
        self._misplaced: Vec = ZERO
        # Corrections that are summed up to these times; what lies beyond has come lately.
        self._flown, self._felt = np.zeros(6), np.zeros(3)
        self.poor_fix = self.only_positions = False

    @property
    def located(self) -> bool:
        return self.position.state != STARTING

    @property
    def posed(self) -> bool:
        """Whether poses give the heading, so that the compass has no say."""
        source = self.orientation
        return bool(source and (source.state != STARTING or source.fault))

    @property
    def unfelt(self) -> Vec:
        """The velocity that sources have lately added, beyond what the IMU's noise explains."""
        lately = vec((self.filter.corrected[VELOCITY] - self._felt).tolist())
        return beyond(lately, 9.0 * self._unfelt_variance)

    def motion(self) -> tuple[Vec, Vec]:
        """Return position in `map` and velocity. A correction comes in gradually, not as a step."""
        x, y, z, *velocity = (self.filter.state[:6] - self.filter.corrected + self._flown).tolist()
        return sub(self._of_the_imu((x, y, z)), self._start), vec(velocity)

    def measured_place(self) -> Vec:
        assert isinstance(self.position, PosePosition)
        return sub(self.position.latest, self._start)

    def add_fix(self, stamp: float, fix: Fix) -> bool:
        (latitude, longitude, altitude), gps = fix.place, self._config.gps
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and abs(altitude) < 5e4):
            return False
        stated = fix.accuracy if fix.accuracy and min(fix.accuracy) > 0.0 else None
        excess = max(stated[0], 0.6 * stated[1]) / gps.max_error if stated else 0.0
        self.poor_fix = excess > 1.0
        if self.height and excess < 5.0:
            if self._frame is None:
                self._frame = LocalFrame(Geodetic(*fix.place))
                if not any(self._config.magnetometer.field):
                    self.compass.refer_to(earth_field(self._frame.origin))
            place, (across, up) = self._frame.to_local(fix.place), stated or UNSTATED
            assert isinstance(self.position, GpsPosition)
            self.position.add(stamp, (place, gps.horizontal_error or across))
            self.height.add(stamp, (place, gps.height_error or up))
        return True

    def add_velocity(self, stamp: float, velocity: Vec) -> bool:
        usable = norm(velocity) < 200.0
        if usable and self.velocity and self.located:
            self.velocity.add(stamp, velocity)
        return usable

    def add_pressure(self, stamp: float, pascal: float) -> bool:
        usable = 2e4 < pascal < 1.2e5  # from 12 km up to the deepest mine; hPa fall outside
        if usable:
            self.barometer.add(stamp, pressure_height(pascal))
        return usable

    def add_field(self, stamp: float, field: Vec) -> bool:
        usable = 0.0 < norm(field) < 1e9
        if usable and not self.posed:
            self.compass.add(stamp, field)
        return usable

    def add_direction(self, name: str, stamp: float, direction: Vec) -> bool:
        usable = 0.0 < norm(direction) < math.inf
        if usable:
            self.further[name].add(stamp, unit(direction, E_X))
        return usable

    def add_pose(self, stamp: float, pose: Pose) -> bool:
        (place, turn), length = pose, math.hypot(*pose.orientation)
        if not (norm(place) < 1e7 and length < math.inf):
            return False
        assert self.orientation and isinstance(self.position, PosePosition)
        self.position.add(stamp, place)
        # A driver that knows no orientation leaves the identity, while its positions scatter.
        self._first_place = self._first_place or place
        if any(turn[:3]):
            self.only_positions, self._first_place = False, NOWHERE
        elif not length or (self.rest.grounded and math.dist(place, self._first_place) > 0.0):
            if self.orientation.state != STARTING:  # its first identity has set the heading
                self.filter.forget_aim()
                self.compass.restart()
            self.only_positions = True
            self.orientation.restart()
        if not self.only_positions:
            self.orientation.add(stamp, rotation_of(turn))
        return True

    def set_grounded(self, grounded: bool) -> None:
        if self.rest.grounded and not grounded:
            self.barometer.lift_off()
            if self.posed and not self.rest.has_flown:  # at rest only noise could teach it
                self.filter.loosen_heading(MOUNTING_YAW)
        if grounded and not self.rest.grounded:
            for source in self._sources:
                source.acquit()
        self.rest.set_grounded(grounded, self.located)

    def change_imu(self) -> None:
        self.filter.loosen(GYRO_BIAS, 2.0 * GYRO_ERROR)
        self.filter.loosen(FORCE_BIAS, FORCE_ERROR)

    def update(self, step: ImuStep) -> None:
        kalman, rest, dt = self.filter, self.rest, step.dt
        if kalman.time == 0.0:
            kalman.align(step.measured, ZERO, resting=False)
        kalman.predict(step)
        velocity = kalman.get(VELOCITY) if self.position.in_use else ZERO
        if self.velocity and self.velocity.heard:
            velocity = self.velocity.latest_sample or velocity
        if rest.update(step, velocity):
            for source in self._sources:
                source.restart()
        for source in self._sources:
            source.update()
        if not rest.grounded and self._height_drift() > self._config.navigation.max_drift:
            # The flight is to end, and must do so without what is leading it up or down.
            accused = self.velocity or self.position
            if (self.velocity and self.barometer.in_use) or accused.denied_imu(_LATELY):
                accused.convict()
        blending = 0.0 if rest.grounded or self.orientation else _BLENDING
        self._flown += dt / (blending + dt) * (kalman.corrected - self._flown)
        self._felt += (1.0 if rest.resting else dt) * (kalman.corrected[VELOCITY] - self._felt)
        self._unfelt_variance += dt * (kalman.noise - 2.0 * self._unfelt_variance)
        if self.located and self.position.used_at == kalman.time:
            self._aided_variance = self._level_variance()
            if rest.grounded and not rest.has_flown:
                self._move_origin()

    def covariances(self) -> tuple[Array, Array]:
        """Return those of position and attitude in `map`, and of velocity and rate in the body."""
        kalman = self.filter
        pose, twist = kalman.slopes(6), kalman.slopes(6)
        pose[:3, POSITION] = pose[3:, ATTITUDE] = twist[3:, GYRO_BIAS] = np.eye(3)
        if isinstance(self.position, PosePosition):
            pose[:3] = self.position.slopes(kalman.attitude)
        twist[:3, VELOCITY] = np.transpose(kalman.attitude)
        twist[:3, ATTITUDE] = twist[:3, VELOCITY] @ skew(kalman.get(VELOCITY))
        present = kalman.present_covariance()
        return pose @ present @ pose.T, twist @ present @ twist.T

    def residuals(self, stamp: float) -> Residuals:
        self._misplaced = toward(self._misplaced, self.position.residual, 0.3)
        worst = max(self.further.values(), key=lambda each: each.ratio, default=None)
        named = (self.position, self.height, self.velocity, self.barometer, self.compass)
        statuses = [
            each.status if each else SourceStatus() for each in (*named, self.orientation, worst)
        ]
        present, source = self.filter.present_covariance(), self.position
        level_drift = source.drift if isinstance(source, GpsPosition) else 0.0
        variance = present.diagonal().copy()
        if isinstance(source, PosePosition):
            slopes = source.slopes(self.filter.attitude)
            variance[POSITION] = ((slopes @ present) * slopes).sum(axis=1)
        sigma = np.sqrt(np.abs(variance)).tolist()
        return Residuals(
            stamp,
            self._misplaced,
            self.velocity.residual if self.velocity else ZERO,
            self.unfelt,
            math.sqrt(max(self._level_variance() - self._aided_variance, 0.0)),
            max(level_drift, self._height_drift()) * source.heard,
            vec(sigma[POSITION]),
            vec(sigma[VELOCITY]),
            vec(sigma[ATTITUDE]),
            math.hypot(*self.filter.state[SLANT].tolist()),
            Sources(*statuses),
        )

    def _height_drift(self) -> float:
        """How far poses are from the barometer, or gps/vel from both it and the fixes."""
        height, barometer = self.height, self.barometer
        if height and barometer.in_use:
            return 2.0 * min(height.drift, barometer.drift)
        return (height or barometer).drift

    def _of_the_imu(self, position: Vec) -> Vec:
        posed = self.position
        return add(position, posed.arm_error) if isinstance(posed, PosePosition) else position

    def _move_origin(self) -> None:
        if not self._config.keeps_origin:
            self._start = self._of_the_imu(self.filter.get(POSITION))
        if self._frame and self.height and isinstance(self.position, GpsPosition):
            offset = vec([*self.position.offset, *self.height.offset])
            self.origin = vec(self._frame.to_geodetic(add(self._start, offset)))

    def _level_variance(self) -> float:
        return float(self.filter.covariance[0, 0] + self.filter.covariance[1, 1])
