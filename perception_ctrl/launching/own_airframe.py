"""The vehicle file's airframe for PX4's simulators: PX4's parameters, and what ours must say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from perception_ctrl.control.frames import (
    NAMED,
    Rotor,
    frame_text,
    parse_frame,
    scaled,
    shape_difference,
)
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import ZERO, Vec, vec

FULL_SPEED = 1000  # rad/s, of a rotor in Gazebo
_GAZEBO_ESCS = 8  # in PX4's gz_bridge
_ALIKE = 0.03  # arm lengths
_HAIR = 1e-5


class Airframe(NamedTuple):
    """As it is simulated, so with the errors of `plant.*`."""

    mass: float
    inertia: Vec
    rotors: Sequence[Rotor]
    rotor_thrust: float  # N, of each at full throttle
    idle: float  # the share of a rotor's full speed
    motor_lag: float
    yaw_moment: float
    drag: float


def airframe_of(config: Config, simulator: str) -> Airframe:
    """Raise InputError for one that this simulator cannot fly."""
    vehicle, plant = config.vehicle, config.plant
    rotors = scaled(parse_frame(vehicle.frame), vehicle.arm_length)
    if simulator == "sih":
        rotors = _in_sih_order(rotors, vehicle.arm_length)
    elif len(rotors) > _GAZEBO_ESCS:
        raise InputError(
            f"vehicle.frame has {len(rotors)} rotors, and PX4 drives at most {_GAZEBO_ESCS} in "
            "Gazebo; fly it on the simulator plant"
        )
    total = sum(vehicle.inertia)  # no rigid body has more about one axis than about the other two
    return Airframe(
        vehicle.mass * plant.mass_factor,
        vec(plant.inertia_factor * min(each, 0.99 * (total - each)) for each in vehicle.inertia),
        rotors,
        vehicle.max_thrust / len(rotors),
        max(round(math.sqrt(vehicle.min_thrust / vehicle.max_thrust) * FULL_SPEED), 1) / FULL_SPEED,
        vehicle.motor_lag * plant.lag_factor,
        vehicle.yaw_moment,
        vehicle.drag * plant.drag_factor,
    )


def _in_sih_order(rotors: Sequence[Rotor], arm_length: float) -> list[Rotor]:
    """With every spin reversed a sound frame flies the same."""
    forward, left, _ = map(abs, rotors[0])
    corners = [
        Rotor(math.copysign(forward, x), math.copysign(left, y), s) for x, y, s in NAMED["x"]
    ]
    mirrored = [rotor._replace(spin=-rotor.spin) for rotor in rotors]
    for known in (corners, scaled(NAMED["hexa_x"], arm_length)):
        if min(shape_difference(rotors, known), shape_difference(mirrored, known)) < _ALIKE:
            return known
    raise InputError(
        "PX4's SIH flies only four rotors on a rectangle, or hexa_x; fly this vehicle.frame on "
        "the simulator gz or plant"
    )


def drive_train(config: Config, simulator: str) -> dict[str, Value]:
    """Return how a setpoint becomes thrust there. The file's own is of its real motors."""
    airframe = airframe_of(config, simulator)
    exact: dict[str, Value] = {"px4.torque_scale": ZERO, "px4.yaw_to_roll": 0.0}
    exact["px4.thrust_model_factor"] = 0.0
    if simulator == "sih":
        lag: dict[str, Value] = {"px4.sih_motor_lag": airframe.motor_lag}
        if shape_difference(airframe.rotors, parse_frame(config.vehicle.frame)) > _ALIKE:
            lag["vehicle.frame"] = frame_text(airframe.rotors)  # SIH has spins of its own
        return exact | lag | {"px4.thrust_curve": 0.0, "vehicle.min_thrust": 0.0}
    # Speed is linear in the setpoint, and thrust goes with its square.
    return exact | {"px4.thrust_curve": (1.0 - airframe.idle) / (1.0 + airframe.idle)}


def px4_parameters(airframe: Airframe, simulator: str) -> dict[str, float]:
    values: dict[str, float] = {"CA_ROTOR_COUNT": len(airframe.rotors)}
    for index, (forward, left, spin) in enumerate(airframe.rotors):
        # PX4 does not keep a value that equals its default, and its airframe's then wins.
        place = {"PX": round(forward, 4), "PY": round(-left, 4), "KM": spin * airframe.yaw_moment}
        place = {key: value + _HAIR for key, value in place.items()}
        values |= {f"CA_ROTOR{index}_{key}": value for key, value in place.items()}
        if simulator == "gz":
            esc = {"FUNC": 101 + index, "MIN": round(airframe.idle * FULL_SPEED), "MAX": FULL_SPEED}
            values |= {f"SIM_GZ_EC_{key}{index + 1}": value for key, value in esc.items()}
    if simulator == "gz":
        return values
    forward, left, _ = map(abs, airframe.rotors[0])
    arms = (left, forward) if len(airframe.rotors) == 4 else (math.hypot(forward, left),) * 2
    return values | {
        "SIH_MASS": airframe.mass,
        **dict(zip(("SIH_IXX", "SIH_IYY", "SIH_IZZ"), airframe.inertia, strict=True)),
        **dict(zip(("SIH_L_ROLL", "SIH_L_PITCH"), arms, strict=True)),
        "SIH_T_MAX": airframe.rotor_thrust,
        "SIH_Q_MAX": airframe.rotor_thrust * airframe.yaw_moment,
        "SIH_KDV": airframe.drag * airframe.mass,
        "SIH_KDW": 0.0,
    }
