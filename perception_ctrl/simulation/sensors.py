"""What real sensors would make of the simulated vehicle."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

from perception_ctrl.geodesy import (
    Geodetic,
    LocalFrame,
    TiledFrame,
    earth_field,
    pressure_at,
    pressure_height,
)
from perception_ctrl.messages import Fix, Pose, Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.plant import PlantSensors
from perception_ctrl.simulation.barometer import Barometer
from perception_ctrl.simulation.faults import FaultSchedule
from perception_ctrl.simulation.noise import Wander, gaussian
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.sensor_faults import Spoiler
from perception_ctrl.simulation.shaking import Shaking
from perception_ctrl.vectors import (
    E_X,
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    apply_transposed,
    clamp,
    cross,
    norm,
    product,
    quaternion_of,
    scale,
    sub,
    times,
    toward,
    turning,
    unit,
    vec,
)

_JUMP_DIRECTION: Vec = (0.8, 0.48, 0.36)
_GYRO_RANGE, _FORCE_RANGE = 34.9, 16.0 * GRAVITY  # rad/s and m/s², as on PX4's boards
_NOT_A_NUMBER: Vec = (math.nan,) * 3  # half of an IMU can be silent in no other way


def tracked(settings: PlantSensors, position: Vec, attitude: Mat, noise: Iterator[Vec]) -> Pose:
    """Return a true pose as a tracker would report it."""
    factor = settings.noise_factor
    error = turning(scale(factor * settings.vision_turn_noise, next(noise)))
    position = add_scaled(position, factor * settings.vision_noise, next(noise))
    return Pose(position, quaternion_of(product(error, attitude)))


class _Every:
    def __init__(self, rate: float) -> None:
        self.period, self._next = 1.0 / rate, 0.0

    def due(self, time: float) -> bool:
        if time < self._next - 1e-9:
            return False
        self._next += self.period
        return True


class Sensors:
    def __init__(self, config: Config, body: Quadrotor, faults: FaultSchedule) -> None:
        self._config, self._settings, self._body, self._faults = (
            config,
            config.sensors,
            body,
            faults,
        )
        settings, setup = config.sensors, config.plant
        self._factor = settings.noise_factor
        self._imu_noise, self._field_noise, self._gps_noise, drift_noise, self._vision_noise = (
            gaussian(setup.seed, stream) for stream in range(5)
        )
        site = Geodetic(setup.latitude, setup.longitude, setup.altitude)
        self._site, self._frame = site, TiledFrame(LocalFrame(site))
        given = config.magnetometer.field
        self._field = given if config.vision.enabled and norm(given) else earth_field(site)
        self.gyro_bias = settings.gyro_bias
        self._drift = Wander(
            scale(self._factor, settings.gps_drift), settings.gps_drift_time, drift_noise
        )
        self._field_timer, self._gps_timer = (
            _Every(settings.magnetometer_rate),
            _Every(settings.gps_rate),
        )
        self._vision_timer = _Every(settings.vision_rate)
        longest = max(settings.gps_delay, settings.vision_delay)
        self._past: deque[tuple[Vec, Vec, Mat, Vec]] = deque(
            maxlen=int(longest * settings.imu_rate) + 2
        )
        self._rotor_angle, self._orientation = 0.0, quaternion_of(body.attitude)
        self._shakings = [
            Shaking(scale(self._factor, level), gaussian(setup.seed, stream))
            if any(level)
            else None
            for stream, level in enumerate(
                (settings.gyro_shaking, settings.accelerometer_shaking), 5
            )
        ]
        self.wander: Vec = ZERO  # the slow part of the GPS's error
        self.spoiler = Spoiler(setup.seed)
        self._barometer = Barometer(config)
        self._pressure_timer = _Every(settings.barometer_rate) if settings.barometer_rate else None
        true = [
            self._factor * math.hypot(settings.gps_noise[i], settings.gps_drift[i]) for i in (0, 2)
        ]
        across, _, up = settings.gps_stated_accuracy
        self.gps_accuracy = (across or max(true[0], 0.01), up or max(true[1], 0.01))  # as stated
        self.wind: Vec = ZERO  # the owner keeps it up to date

    @property
    def _load(self) -> float:
        return self._body.thrust / (self._body.mass * GRAVITY)

    def read(self, dt: float, time: float, stamp: float) -> list[Sample]:
        """Return the samples of the step that ends now, the IMU's last."""
        active, samples = self._faults.active, []
        body = self._body
        self._past.append((body.position, body.velocity, body.attitude, body.mean_rate))
        self.spoiler.time = time
        if (
            self._field_timer.due(time)
            and self._config.magnetometer.enabled
            and (field := self._magnetometer())
        ):
            samples.append(Sample("magnetometer", stamp, field))
        timer = self._pressure_timer
        if timer and timer.due(time) and (pressure := self._pressure(timer.period)):
            samples.append(Sample("pressure", stamp, pressure))
        if self._gps_timer.due(time):
            walk = self._factor * self._settings.gyro_drift * math.sqrt(self._gps_timer.period)
            self.gyro_bias = add_scaled(self.gyro_bias, walk, next(self._imu_noise))
            if not self._config.vision.enabled and "gps_outage" not in active:
                samples += self._gps(stamp)
        if (self._config.vision.enabled or self._config.further) and self._vision_timer.due(time):
            samples += self._camera(stamp)
        samples.append(Sample("imu", stamp, self._imu(dt)))
        return samples

    def _imu(self, dt: float) -> tuple[Vec, Vec, bool]:
        body, settings, factor = self._body, self._settings, self._factor
        gyro = add(body.mean_rate, self.gyro_bias)
        gyro = add_scaled(gyro, factor * settings.gyro_noise, next(self._imu_noise))
        load = self._load
        frequency = settings.rotor_frequency * math.sqrt(load)
        self._rotor_angle += math.tau * frequency * dt
        cos, sin = math.cos(self._rotor_angle), math.sin(self._rotor_angle)
        force = add(body.specific_force, settings.accelerometer_bias)
        force = add_scaled(force, factor * settings.vibration * load, (0.5 * cos, 0.5 * sin, sin))
        force = add_scaled(force, factor * settings.accelerometer_noise, next(self._imu_noise))
        rocking, moving = self._shakings
        gyro = add(gyro, rocking.advance(dt, frequency, load)) if rocking else gyro
        force = add(force, moving.advance(dt, frequency, load)) if moving else force
        clipped = max(map(abs, gyro)) > _GYRO_RANGE or max(map(abs, force)) > _FORCE_RANGE
        if clipped:
            gyro = vec(clamp(each, -_GYRO_RANGE, _GYRO_RANGE) for each in gyro)
            force = vec(clamp(each, -_FORCE_RANGE, _FORCE_RANGE) for each in force)
        return (
            self.spoiler.read("gyro", gyro) or _NOT_A_NUMBER,
            self.spoiler.read("accelerometer", force) or _NOT_A_NUMBER,
            clipped,
        )

    def _pressure(self, dt: float) -> float | None:
        body, site = self._body, self._site.altitude
        height, speed = body.position[2], math.dist(body.velocity, self.wind)
        pascal = self._barometer.read(dt, height, height - body.ground, self._load, speed)
        read = self.spoiler.read("barometer", (0.0, 0.0, pressure_height(pascal) - site))
        if not self.spoiler.spoils("barometer"):
            return pascal
        return pressure_at(min(site + read[2], 4e4)) if read else None

    def _magnetometer(self) -> Vec | None:
        field, active = self._field, self._faults.active
        if active:
            field = add_scaled(field, active.get("field_disturbance", 0.0) * norm(field), E_X)
            field = scale(active.get("field_strength", 1.0), field)
        settings = self._settings
        seen = times(settings.magnetometer_gain, apply_transposed(self._body.attitude, field))
        own = add_scaled(
            settings.magnetometer_offset, self._load**1.5, settings.magnetometer_current
        )
        seen, noise = add(seen, own), self._factor * settings.magnetometer_noise
        seen, strength = add_scaled(seen, noise, next(self._field_noise)), norm(self._field)
        read = self.spoiler.read("magnetometer", scale(1.0 / strength, seen), self._body.attitude)
        if not self.spoiler.spoils("magnetometer"):
            return seen
        return scale(strength, read) if read else None

    def _offset(self) -> Vec:
        faults = self._faults
        size = faults.active.get("gps_jump", 0.0) + faults.begun.pop("gps_glitch", 0.0)
        return scale(size, _JUMP_DIRECTION) if size else ZERO

    def _earlier(self, delay: float, arm: Vec) -> tuple[Vec, Vec, Mat]:
        """Return the position and velocity of a point on the body, and its attitude, back then."""
        steps, share = divmod(delay * self._settings.imu_rate, 1.0)
        newer, older = (self._past[max(len(self._past) - n - int(steps), 0)] for n in (1, 2))
        rate = newer[3]
        attitude = product(newer[2], turning(scale(share / self._settings.imu_rate, rate)))
        position = add(toward(newer[0], older[0], share), apply(attitude, arm))
        velocity = add(toward(newer[1], older[1], share), apply(attitude, cross(rate, arm)))
        return position, velocity, attitude

    def _gps(self, stamp: float) -> list[Sample]:
        settings = self._settings
        if "gps_no_fix" in self._faults.active:
            return [Sample("fix", stamp, None)]
        position, velocity, _ = self._earlier(settings.gps_delay, self._config.gps.offset)
        dt, before = self._gps_timer.period, self.wander
        share = dt / (dt + settings.gps_drift_smoothing)
        self.wander = toward(before, self._drift.advance(dt), share)
        position = add(add(position, self.wander), self._offset())
        velocity = add_scaled(
            velocity, settings.gps_drift_in_velocity / dt, sub(self.wander, before)
        )
        position = add_scaled(
            position, self._factor, times(settings.gps_noise, next(self._gps_noise))
        )
        noise = times(settings.gps_velocity_noise, next(self._gps_noise))
        place = self.spoiler.read("gps_position", position)
        motion = self.spoiler.read("gps_velocity", add_scaled(velocity, self._factor, noise))
        fix = place and Fix(self._frame.to_geodetic(place), self.gps_accuracy)
        samples = [Sample("fix", stamp, fix)] if fix else []
        if motion and not self._config.navigation.velocity_free:
            samples.append(Sample("velocity", stamp, motion))
        return samples

    def _camera(self, stamp: float) -> list[Sample]:
        settings, active, samples = self._settings, self._faults.active, []
        if self._config.vision.enabled and "gps_outage" not in active:
            position, _, attitude = self._earlier(settings.vision_delay, self._config.vision.offset)
            pose = tracked(settings, add(position, self._offset()), attitude, self._vision_noise)
            if read := self.spoiler.read("vision", pose.position):
                self._orientation = (
                    self._orientation if "vision_stuck" in active else pose.orientation
                )
                samples.append(Sample("vision", stamp, Pose(read, self._orientation)))
        for name, given in self._config.further:
            seen = apply_transposed(self._body.attitude, unit(given.reference, E_X))
            noise = self._factor * settings.direction_noise
            seen = add_scaled(seen, noise, next(self._vision_noise))
            if read := self.spoiler.read("direction", seen, self._body.attitude, name):
                samples.append(Sample("direction", stamp, (name, read)))
        return samples
