"""A vehicle's parameters from the ULog of an ordinary flight."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

from perception_ctrl.airframe import rotors, sensors
from perception_ctrl.airframe.figures import (
    IDLE_SHARE,
    rounded,
    rounded_vector,
    usual_yaw_moment,
)
from perception_ctrl.airframe.fitting import CannotTell, Figure
from perception_ctrl.airframe.log import Array, Px4Log
from perception_ctrl.airframe.mixer import mixer
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import clamp

T = TypeVar("T")
_AXES = ("roll", "pitch", "yaw")
_LEAST_LAG = 0.005  # s
_MOST_RESPONSE_ERROR = 0.25
_BRIDGE_IMU_RATE = 100.0  # Hz: the cap of PX4's DDS client up to 1.17


class Identification:
    """`figures` were measured, `untold` could not be, and `lines` say all of it in words."""

    def __init__(self, log: Px4Log, given: Mapping[str, Value]) -> None:
        self._log, self._given, self._config = log, given, Config().replaced(given)
        self.figures: dict[str, Figure] = {}
        self.untold: dict[str, str] = {}  # with what to fly or log
        self._measured: list[str] = []
        self._notes = list(log.notes)
        self._values: dict[str, Value] = {}
        attitude = log.rotations("vehicle_attitude", "q", log.times)
        velocity = sensors.body_velocity(log, attitude)
        try:
            self._thrust = self._fit_thrust(lambda: rotors.thrust(log, IDLE_SHARE, velocity))
        except CannotTell as cause:
            raise InputError(f"{log.path}: {cause}") from None
        self._fit_torque(rotors.commanded_rates(log, attitude), velocity)
        if drag := self._attempt("drag", lambda: sensors.drag(log, attitude, velocity)):
            self._found("drag", drag, "1/s", "vehicle.drag")
        self._fit_imu()
        if gps := self._attempt("GPS noise and delay", lambda: sensors.gps(log, attitude)):
            self._take_gps(gps)

    @property
    def lines(self) -> list[str]:
        return [
            "Measured, each with one standard deviation",
            *self._measured,
            *(f"The log cannot tell {name}: {cure}" for name, cure in self.untold.items()),
            *(f"note: {note}" for note in self._notes),
        ]

    def parameters(self) -> tuple[dict[str, Value], list[str]]:
        """Return what `tune` needs, with notes on the choices; what the user gave wins."""
        lacking = [name for name in ("roll gain", "pitch gain") if name not in self.figures]
        if "motor lag" not in self.figures and "vehicle.motor_lag" not in self._given:
            lacking.append("motor lag")
        if lacking:
            raise InputError(
                f"{self._log.path}: no file is written, since the log cannot tell "
                f"{', '.join(lacking)}. Fly for a minute with quick moves on each axis, with "
                "SDLOG_PROFILE 17; or give the figures to `perception-ctrl tune`"
            )
        notes: list[str] = []
        return {**self._values, **self._frame(notes), **self._given}, notes

    def _attempt(self, name: str, fit: Callable[[], T]) -> T | None:
        try:
            return fit()
        except CannotTell as cause:
            self.untold[name] = str(cause)
            return None

    def _found(self, name: str, figure: Figure, unit: str, parameter: str = "") -> None:
        self.figures[name] = figure
        self._measured.append(
            f"  {name:<28}{figure.value:.4g} +- {figure.sigma:.2g} {unit}".rstrip()
        )
        if parameter:
            self._set(parameter, figure.value)

    def _set(self, parameter: str, *values: float) -> None:
        """Noise can carry an estimate just past its parameter's range."""
        low, high = declaration_of(parameter).bounds or (-math.inf, math.inf)
        inside = [rounded(clamp(value, low, high), 4) for value in values]
        self._values[parameter] = rounded_vector(inside) if len(inside) > 1 else inside[0]

    def _fit_thrust(self, fit: Callable[[], rotors.Thrust]) -> rotors.Thrust:
        curve = self._config.px4.thrust_curve
        is_given = "px4.thrust_curve" in self._given
        thrust = None if is_given else self._attempt("the thrust curve", fit)
        if thrust:
            self._found("thrust curve", thrust.curve, "")
            curve = clamp(thrust.curve.value, 0.0, 1.0)
        elif not is_given:  # THR_MDL_FAC takes that much of the rotors' curve out
            curve = clamp(curve - self._log.parameters.get("THR_MDL_FAC", 0.0), 0.0, 1.0)
            self._notes.append(f"the thrust curve is assumed, and full thrust with it: {curve:.3g}")
        if thrust is None or curve != thrust.curve.value:
            thrust = rotors.thrust_with_curve(self._log, curve, IDLE_SHARE)
        if not (thrust.full.within(0.2) and 0.0 < thrust.hover.value < 1.0):
            raise CannotTell("the accelerometer does not follow the thrust; was this a flight?")
        full = thrust.full.scaled(self._config.vehicle.mass)
        self._found("hover thrust", thrust.hover, "of PX4's setpoint")
        if "thrust curve" in self.figures:
            self._found("full thrust, extrapolated", full, "N")
        self._set("vehicle.max_thrust", full.value)
        self._set("vehicle.min_thrust", IDLE_SHARE * full.value)
        self._set("px4.thrust_curve", curve)
        self._notes.append(f"no flight shows the thrust at idle: assumed {IDLE_SHARE:.2%} of full")
        return thrust

    def _fit_torque(self, commands: Array | None, velocity: Array | None) -> None:
        if commands is None:
            self._notes.append(
                "with no vehicle_attitude_setpoint, gusts may bias the gains; fly in Position mode"
            )

        def fit(axis: int, with_yaw: bool = False) -> rotors.Axis | None:
            return self._attempt(
                f"the {_AXES[axis]} gain",
                lambda: rotors.axis_response(
                    self._log, axis, self._thrust, commands, velocity, with_yaw
                ),
            )

        yaw = fit(2)
        roll, pitch = fit(0, with_yaw=yaw is not None), fit(1)
        for name, axis in zip(_AXES, (roll, pitch, yaw), strict=True):
            if axis:
                self._found(f"{name} gain", axis.gain, "rad/s^2 for a unit setpoint")
        if roll and yaw:
            self._found("roll from yaw", roll.from_yaw, "rad/s^2 for a unit setpoint")
        # Not yaw: there the torque that speeds the rotors up hides their lag.
        timed = [a for a in (roll, pitch) if a and a.response.within(_MOST_RESPONSE_ERROR)]
        if not timed:
            self.untold["motor lag"] = "make sharper moves, and set SDLOG_PROFILE to 17"
            return
        best = min(timed, key=lambda axis: axis.response.sigma)
        self._found("motor lag", best.lag, "s")
        self._found("motor delay", best.delay, "s")
        self._found("lag and delay together", best.response, "s")
        lag = max(min(best.lag.value, best.response.value), _LEAST_LAG)
        link = Config().vehicle.loop_delay
        self._set("vehicle.motor_lag", lag)
        self._set("vehicle.loop_delay", max(best.response.value - lag, 0.0) + link)
        if "vehicle.loop_delay" not in self._given:
            self._notes.append(
                f"vehicle.loop_delay is the motor delay and an assumed {link:g} s for the link"
            )

    def _fit_imu(self) -> None:
        if noises := self._attempt("IMU noise", lambda: sensors.imu_noise(self._log)):
            self._found("gyro noise", noises[0], "rad/s", "sensors.gyro_noise")
            self._found("accelerometer noise", noises[1], "m/s^2")
            self._set("sensors.vibration", math.sqrt(2.0) * noises[1].value)
        self._set("sensors.imu_rate", _BRIDGE_IMU_RATE)
        self._notes.append(
            f"sensors.imu_rate is the {_BRIDGE_IMU_RATE:g} Hz that PX4 sends over DDS; sensor "
            "biases, drift and whatever else is not measured keep their defaults"
        )

    def _take_gps(self, gps: sensors.GpsQuality) -> None:
        for name, (across, up), unit, parameter in (
            ("GPS noise", gps.noise, "m", "sensors.gps_noise"),
            ("GPS velocity noise", gps.velocity_noise, "m/s", "sensors.gps_velocity_noise"),
        ):
            self._found(f"{name}, across", across, unit)
            self._found(f"{name}, up", up, unit)
            self._set(parameter, across.value, across.value, up.value)
        self._set("sensors.gps_rate", round(gps.rate))
        if delay := self._attempt("the GPS delay", lambda: sensors.gps_delay(gps)):
            self._found("GPS delay", delay, "s", "sensors.gps_delay")

    def _frame(self, notes: list[str]) -> dict[str, Value]:
        """A log shows only torque over inertia. Take the torque from the arms, or the reverse."""
        vehicle, given, thrust = self._config.vehicle, self._given, self._thrust
        arm = vehicle.arm_length
        if "vehicle.arm_length" not in given:
            arm = rounded(0.19 * vehicle.mass**0.4)
            notes.append(f"vehicle.arm_length is estimated from the mass: {arm} m")
        yaw_moment = vehicle.yaw_moment if "vehicle.yaw_moment" in given else usual_yaw_moment(arm)
        slope = vehicle.mass * thrust.full.value * (1.0 - IDLE_SHARE) * thrust.slope
        levers = (arm * math.sqrt(0.5), arm * math.sqrt(0.5), yaw_moment)
        mixing = abs(mixer(self._log)[:, :3]).mean(axis=0)
        scales = [mix * lever * slope for mix, lever in zip(mixing, levers, strict=True)]
        inertia = list(vehicle.inertia)
        for axis, name in enumerate(_AXES):
            gain = self.figures.get(f"{name} gain")
            if gain and "vehicle.inertia" in given:
                scales[axis] = gain.value * inertia[axis]
            elif gain:
                inertia[axis] = scales[axis] / gain.value
            else:
                notes.append("the yaw gain is estimated from the frame")
                if "vehicle.inertia" not in given:
                    inertia[axis] = 0.9 * (inertia[0] + inertia[1])
        if "vehicle.inertia" not in given:
            notes.append(
                "a log shows only torque over inertia: px4.torque_scale follows from the arm, and "
                "vehicle.inertia from that. Change both by one factor, or neither"
            )
        coupling = self.figures.get("roll from yaw", Figure(0.0, 0.0))
        is_real = abs(coupling.value) > 3.0 * coupling.sigma
        return {
            "vehicle.arm_length": arm,
            "vehicle.inertia": rounded_vector(inertia),
            "px4.torque_scale": rounded_vector(scales),
            "px4.yaw_to_roll": rounded(coupling.value * inertia[0]) if is_real else 0.0,
        }
