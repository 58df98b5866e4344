"""A logged flight, with its signals on one even grid of time. Frames stay FRD and NED."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import minimum_filter1d

from perception_ctrl.errors import InputError
from perception_ctrl.records.ulog import MAX_BYTES as MAX_BYTES
from perception_ctrl.records.ulog import Array as Array
from perception_ctrl.records.ulog import Mask as Mask
from perception_ctrl.records.ulog import Series as Series
from perception_ctrl.records.ulog import Ulog
from perception_ctrl.records.ulog import indexed as indexed

STEP = 0.005  # s, of the grid
MAX_DURATION = 1200.0  # s from the first take-off
_LEAST_FLIGHT = 5.0  # s, once the ends are trimmed
_NEAR_GROUND = 3.0  # s after take-off and before touchdown
_LONGEST_GAP = 0.11  # s, in the IMU or the setpoints
_QUADROTOR = 2
_OTHER_TYPES = {1: "a fixed wing", 10: "a rover", 13: "a hexarotor", 14: "an octorotor"}
_OTHER_TYPES |= dict.fromkeys(range(19, 26), "a VTOL")
_TOPICS = [
    "sensor_combined",
    "sensor_gps",
    "vehicle_attitude",
    "vehicle_attitude_setpoint",
    "vehicle_gps_position",
    "vehicle_land_detected",
    "vehicle_local_position",
    "vehicle_local_position_setpoint",
    "vehicle_thrust_setpoint",
    "vehicle_torque_setpoint",
]


def well_inside(mask: Mask, seconds: float) -> Mask:
    """Return where `mask` holds for `seconds` on both sides."""
    return np.asarray(minimum_filter1d(mask, 2 * round(seconds / STEP) + 1, mode="constant"))


class Px4Log(Ulog):
    """A quadrotor's flight. `flying` marks the times of the grid that can be used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, _TOPICS)
        self._check_vehicle()
        imu = self._needed("sensor_combined", indexed("gyro_rad") + indexed("accelerometer_m_s2"))
        self.imu = Series(
            imu.times - 0.5 * imu.period, imu.values
        )  # each is a mean up to its stamp
        thrust = self._needed("vehicle_thrust_setpoint", ["xyz[2]"])
        self.thrust = Series(thrust.times, -thrust.values)
        self.torque = self._needed("vehicle_torque_setpoint", indexed("xyz"))
        self.times, self.flying = self._flight()
        # Averaged over each step, so that vibration does not alias.
        integral = self.imu.integral()
        means = (integral.at(self.times + STEP / 2) - integral.at(self.times - STEP / 2)) / STEP
        self.rate, self.force = means[:, :3], means[:, 3:]

    def _needed(self, topic: str, fields: Sequence[str]) -> Series:
        series = self.series(topic, fields)
        if series is None:
            raise InputError(
                f"{self.path}: holds no {topic}; it takes a flight on PX4 1.14 or later, logged "
                "with bit 0 of SDLOG_PROFILE set, in a file that is not cut short before it"
            )
        return series

    def _check_vehicle(self) -> None:
        kind = self.parameters.get("MAV_TYPE") or _QUADROTOR
        rotors = self.parameters.get("CA_ROTOR_COUNT") or 4
        arms = np.abs(self.rotors()[:, :2])
        if kind != _QUADROTOR:
            what = f"{_OTHER_TYPES.get(int(kind), 'another vehicle')} (MAV_TYPE {kind})"
        elif rotors != 4:
            what = f"a vehicle with {rotors} rotors (CA_ROTOR_COUNT)"
        elif arms.min() < 0.1 * arms.max():
            what = "a frame with a rotor on a body axis (CA_ROTORn_PX and _PY)"
        else:
            return
        raise InputError(f"{self.path}: is the log of {what}; only a quadrotor in X can be flown")

    def rotors(self) -> Array:
        """Return each rotor's x, y and yaw moment as PX4's allocator has them; 0 if not logged."""
        names = [[f"CA_ROTOR{rotor}_{key}" for key in ("PX", "PY", "KM")] for rotor in range(4)]
        values = np.array([[self.parameters.get(name, 0.0) for name in row] for row in names])
        return np.where(np.abs(values) < 1e3, values, 0.0)

    def _flight(self) -> tuple[Array, Mask]:
        powered = self.thrust.times[self.thrust.values[:, 0] > 0.05]
        start, end = (powered[0], powered[-1]) if len(powered) else (0.0, 0.0)
        if end - start > MAX_DURATION:
            self.notes.append(f"only the first {MAX_DURATION:g} s of flight are used")
        times = np.arange(start, min(end, start + MAX_DURATION) + STEP, STEP)
        airborne = self.thrust.at(times)[:, 0] > 0.02
        for field in ("landed", "ground_contact"):
            if (on_ground := self.series("vehicle_land_detected", [field])) is not None:
                latest = np.maximum(np.searchsorted(on_ground.times, times) - 1, 0)
                airborne &= on_ground.values[latest, 0] == 0.0
        flying = well_inside(airborne, _NEAR_GROUND)
        if flying.sum() * STEP < _LEAST_FLIGHT:
            raise InputError(
                f"{self.path}: holds {airborne.sum() * STEP:.0f} s of flight, which is too short "
                "or was cut short; fly for about a minute"
            )
        for series in (self.imu, self.thrust, self.torque):
            flying &= well_inside(series.covers(times, _LONGEST_GAP), 0.15)
        if flying.sum() * STEP < _LEAST_FLIGHT:
            raise InputError(
                f"{self.path}: the IMU or the setpoints are logged under 10 Hz or with many gaps; "
                "set SDLOG_PROFILE to 17, and use a faster card"
            )
        return times, flying
