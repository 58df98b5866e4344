"""From fixes or vision poses to a position in `map`, whose origin is where the vehicle starts."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.gates import ImuGate, SensorTiming
from perception_ctrl.sensing.geodesy import Geodetic, LocalFrame
from perception_ctrl.sensing.navigation import Navigator
from perception_ctrl.vectors import ZERO, Vec, norm, sub, toward, vec

_MEMORY = 30.0  # s over which fixes are averaged at rest; GPS error wanders on longer scales
_MAX_SPEED = 200.0  # m/s
_MAX_PENDING = 100
NOWHERE: Vec = (math.nan, math.nan, math.nan)


class Locator:
    """Feeds the navigator, and averages fixes while the vehicle rests."""

    def __init__(self, config: Config, imu: ImuGate) -> None:
        self._vision = config.vision
        delay = config.vision.delay if config.vision.enabled else config.gps.delay
        self._position_timing = SensorTiming(imu, delay)
        self._velocity_timing = SensorTiming(imu, delay)
        self.navigator = Navigator(config)
        self.frame: LocalFrame | None = None  # tangent at the first fix
        self.origin = NOWHERE  # latitude, longitude and altitude of `map`
        self.started_at = math.inf  # when the present run of fixes began
        self._positions: list[tuple[float, Vec]] = []
        self._velocities: list[tuple[float, Vec]] = []
        self._start: Vec = ZERO  # the origin of `map`, in the navigator's frame
        self._has_flown = False
        self._rest: tuple[float, int, Vec] | None = None  # since when, how many fixes, their mean

    @property
    def position(self) -> Vec:
        return sub(self._rest[2] if self._rest else self.navigator.position, self._start)

    def add_fix(self, stamp: float, place: Geodetic) -> bool:
        """Each of these three returns False if the sample's values are unusable."""
        latitude, longitude, altitude = place
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and abs(altitude) < 5e4):
            return False
        if not self._vision.enabled:
            self.frame = self.frame or LocalFrame(place)
            self._keep(self._positions, self._position_timing, stamp, self.frame.to_local(place))
        return True

    def add_pose(self, stamp: float, position: Vec) -> bool:
        usable = norm(position) < 1e7
        if usable and self._vision.enabled:
            self._keep(self._positions, self._position_timing, stamp, position)
        return usable

    def add_velocity(self, stamp: float, velocity: Vec) -> bool:
        usable = norm(velocity) < _MAX_SPEED
        if usable and not self._vision.enabled:
            self._keep(self._velocities, self._velocity_timing, stamp, velocity)
        return usable

    @staticmethod
    def _keep(
        pending: list[tuple[float, Vec]], timing: SensorTiming, stamp: float, value: Vec
    ) -> None:
        when = timing.measured_at(stamp)
        if when is not None and len(pending) < _MAX_PENDING:
            pending.append((when, value))

    def leave_ground(self) -> None:
        """Start the flight from the averaged position, and fix the origin for good."""
        if self._rest:
            self.navigator.place(self._rest[2])
        self._rest = None
        self._has_flown = self.started_at < math.inf

    def update(self, dt: float, acceleration: Vec, grounded: bool, resting: bool) -> None:
        navigator = self.navigator
        started = self.started_at < math.inf
        navigator.predict(dt, acceleration if started else ZERO)
        if not resting:
            self._rest = None
        for when, velocity in self._velocities:
            navigator.correct_velocity(when, velocity)
        if self._positions and not started:
            self._begin(self._positions[-1][1])
        else:
            for when, position in self._positions:
                if navigator.correct_position(when, position) and resting:
                    self._average(position)
        self._velocities.clear()
        self._positions.clear()
        if grounded and navigator.jump != ZERO:
            self._start_again()

    def _begin(self, position: Vec) -> None:
        self.navigator.place(position)
        self.started_at = self.navigator.fixed_at = self.navigator.time
        self._move_origin(position)

    def _start_again(self) -> None:
        """On the ground a jump needs no care, and may mean that the first fix was the wild one."""
        self.navigator.jump, self._rest, self.started_at = ZERO, None, math.inf
        if not self._has_flown:
            self.frame = None

    def _average(self, position: Vec) -> None:
        now = self.navigator.time
        since, count, mean = self._rest or (now, 0, position)
        count += now - since < _MEMORY
        self._rest = (since, count, toward(mean, position, 1.0 / count))
        self._move_origin(self._rest[2])

    def _move_origin(self, position: Vec) -> None:
        if not self._has_flown and not (self._vision.enabled and self._vision.keep_origin):
            self._start = position
            if self.frame:
                self.origin = vec(self.frame.to_geodetic(position))
