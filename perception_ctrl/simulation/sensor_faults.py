"""Each sensor, and each way in which it can fail: one table for the plant, tests and campaign."""

from __future__ import annotations

import math
from typing import NamedTuple

from perception_ctrl.simulation.noise import gaussian
from perception_ctrl.vectors import (
    E_Z,
    Mat,
    Vec,
    add_scaled,
    apply,
    apply_transposed,
    clamp,
    scale,
    turning,
    unit,
    vec,
)

_WAYS = ("outage", "stuck", "clipped", "jump", "drift", "noise", "wrong")
_SETTLING_TIME = 30.0  # s in which a receiver's first error falls to 1/e


class _Sensor(NamedTuple):
    """Each pair of figures is a mild size and a severe one, in the sensor's unit."""

    unit: str
    clipped: tuple[float, float]  # the range of each axis
    jump: tuple[float, float]
    drift: tuple[float, float]  # a second
    noise: tuple[float, float]  # 1σ of each sample
    wrong: tuple[float, float]
    wrong_as: str  # a gain; a turn about the vertical, in rad; or an error that dies away


# fmt: off
_SENSORS = {
    #                        unit       clipped      jump         drift         noise         wrong
    "gyro":          _Sensor("rad/s",   (0.8, 0.2),  (0.03, 1.0), (0.002, 0.1), (0.05, 0.5),  (1.1, 0.6),  "gain"),  # noqa: E501
    "accelerometer": _Sensor("m/s²",    (12.0, 9.0), (0.5, 5.0),  (0.03, 1.0),  (1.0, 8.0),   (1.03, 0.8), "gain"),  # noqa: E501
    "magnetometer":  _Sensor("fields",  (0.8, 0.2),  (0.1, 1.5),  (0.01, 0.2),  (0.05, 1.0),  (0.3, 3.14), "turn"),  # noqa: E501
    "gps_position":  _Sensor("m",       (2.0, 0.5),  (1.5, 50.0), (0.1, 3.0),   (1.0, 8.0),   (2.0, 30.0), "start"),  # noqa: E501
    "gps_velocity":  _Sensor("m/s",     (1.5, 0.3),  (0.4, 6.0),  (0.02, 1.0),  (0.3, 3.0),   (0.3, 3.14), "turn"),  # noqa: E501
    "barometer":     _Sensor("m",       (2.5, 0.5),  (1.0, 30.0), (0.05, 2.0),  (0.5, 5.0),   (1.2, 0.2),  "gain"),  # noqa: E501
    "vision":        _Sensor("m",       (2.4, 1.0),  (0.3, 10.0), (0.05, 2.0),  (0.03, 0.5),  (0.3, 3.14), "turn"),  # noqa: E501
    "direction":     _Sensor("lengths", (0.6, 0.2),  (0.1, 1.5),  (0.01, 0.3),  (0.05, 1.0),  (0.3, 3.14), "turn"),  # noqa: E501
}
# fmt: on
_DESCRIPTIONS = {
    "outage": "is silent",
    "stuck": "repeats its last value, with fresh stamps",
    "clipped": "reads at most `size` {} on each axis",
    "jump": "is off by `size` {}",
    "drift": "runs off by `size` {} a second",
    "noise": "has white noise of `size` {}",
    "gain": "reads `size` times the truth",
    "turn": "is turned about the vertical by `size` rad",
    "start": "starts `size` {} off, and settles",
}


class SensorFault(NamedTuple):
    sensor: str
    way: str
    sizes: tuple[float, float] | None  # mild and severe
    description: str


def _fault(name: str, sensor: _Sensor, way: str) -> SensorFault:
    does = _DESCRIPTIONS[sensor.wrong_as if way == "wrong" else way].format(sensor.unit)
    return SensorFault(name, way, getattr(sensor, way, None), f"{name} {does}")


SENSOR_FAULTS = {
    f"{name}_{way}": _fault(name, sensor, way) for name, sensor in _SENSORS.items() for way in _WAYS
}


class Spoiler:
    """Applies the active faults to true readings. Errors point one way, which the seed draws."""

    def __init__(self, seed: int) -> None:
        self._noise = gaussian(seed, 10)
        self._aim = unit(next(self._noise), E_Z)
        self._last: dict[str, Vec] = {}
        self._active: dict[str, dict[str, tuple[float, float]]] = {}  # sensor, way: start, size
        self.time = 0.0

    def follow(self, time: float, active: dict[str, float]) -> None:
        """Call when the active faults change."""
        before, self._active = self._active, {}
        for name, size in active.items():
            if fault := SENSOR_FAULTS.get(name):
                start, _ = before.get(fault.sensor, {}).get(fault.way, (time, size))
                self._active.setdefault(fault.sensor, {})[fault.way] = (start, size)

    def spoils(self, sensor: str) -> bool:
        return sensor in self._active

    def read(
        self, sensor: str, value: Vec, attitude: Mat | None = None, name: str = ""
    ) -> Vec | None:
        """Return None for silence. Give `attitude` with a vector in the body."""
        ways = self._active.get(sensor)
        if ways:
            if "outage" in ways:
                return None
            if "stuck" in ways:
                return self._last.setdefault(sensor + name, value)
            for way, (start, size) in ways.items():
                value = self._spoilt(sensor, way, self.time - start, size, value, attitude)
        self._last[sensor + name] = value
        return value

    def _spoilt(
        self, sensor: str, way: str, age: float, size: float, value: Vec, attitude: Mat | None
    ) -> Vec:
        aim = E_Z if sensor == "barometer" else self._aim
        way = _SENSORS[sensor].wrong_as if way == "wrong" else way
        if way == "clipped":
            return vec(clamp(each, -abs(size), abs(size)) for each in value)
        if way == "noise":
            return add_scaled(value, size, next(self._noise))
        if way == "gain":
            return scale(size, value)
        if way == "turn":
            up = apply_transposed(attitude, E_Z) if attitude else E_Z
            return apply(turning(scale(-size, up)), value)
        share = {"jump": 1.0, "drift": age, "start": math.exp(-age / _SETTLING_TIME)}[way]
        return add_scaled(value, share * size, aim)
