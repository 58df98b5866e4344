"""An airframe's figures: refuses what cannot be right, and estimates what is missing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import GRAVITY, Vec

LEAST_THRUST_TO_WEIGHT = 1.3
_MOST_THRUST_TO_WEIGHT = 20.0
_GYRATION = (0.2, 0.2, 0.36)  # inertia over mass × arm², near the x500's
_POSSIBLE_GYRATION = (0.01, 3.0)
IDLE_SHARE = 0.0225  # of full thrust: rotors that idle at 15% of their top speed
MOST_IDLE = 0.25  # of the weight
_YAW_MOMENT = 0.065  # arm lengths
# What a value past its range was probably measured in.
_WRONG_UNITS = {
    "vehicle.mass": "grams",
    "vehicle.inertia": "g cm^2 or kg mm^2",
    "vehicle.arm_length": "millimetres or centimetres",
    "vehicle.max_thrust": "grams",
    "vehicle.motor_lag": "milliseconds",
    "vehicle.loop_delay": "milliseconds",
    "vehicle.yaw_moment": "millimetres",
    "sensors.gps_delay": "milliseconds",
}


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def rounded_vector(values: Any, digits: int = 3) -> Vec:
    x, y, z = (rounded(value, digits) for value in values)
    return x, y, z


def thrust_to_weight(config: Config) -> float:
    vehicle = config.vehicle
    return vehicle.max_thrust * vehicle.layout.usable_thrust / (vehicle.mass * GRAVITY)


def checked_figure(label: str, name: str, numbers: list[float]) -> Value:
    """Return one or three numbers as parameter `name`; a refusal names the likely wrong unit."""
    declaration = declaration_of(name)
    try:
        return declaration.checked(label, numbers if len(numbers) > 1 else numbers[0])
    except InputError as error:
        if name in _WRONG_UNITS and declaration.bounds and max(numbers) > declaration.bounds[1]:
            unit = f"; is it in {_WRONG_UNITS[name]}? Give it in {declaration.unit}"
            raise InputError(f"{error}{unit}") from None
        raise


def usual_inertia(mass: float, arm_length: float) -> Vec:
    return rounded_vector(share * mass * arm_length**2 for share in _GYRATION)


def usual_yaw_moment(arm_length: float) -> float:
    return rounded(_YAW_MOMENT * arm_length)


def completed(given: Mapping[str, Value]) -> tuple[Config, list[str]]:
    """Return the parameters with the gaps in the airframe filled, and a note on each gap."""
    config = Config().replaced(given)
    _check_thrust(config)
    vehicle = config.vehicle
    idle = rounded(min(IDLE_SHARE * vehicle.max_thrust, MOST_IDLE * vehicle.mass * GRAVITY))
    estimates: dict[str, tuple[Value, str]] = {
        "vehicle.inertia": (usual_inertia(vehicle.mass, vehicle.arm_length), "from mass and arm"),
        "vehicle.min_thrust": (idle, "from full thrust"),
        "vehicle.yaw_moment": (usual_yaw_moment(vehicle.arm_length), "from the arm"),
        "vehicle.drag": (vehicle.drag, "from the x500"),
        "vehicle.loop_delay": (vehicle.loop_delay, "for a fast link to PX4"),
        "px4.thrust_curve": (config.px4.thrust_curve, "for THR_MDL_FAC 0"),
    }
    missing = {name: estimate for name, estimate in estimates.items() if name not in given}
    config = config.replaced({name: value for name, (value, _) in missing.items()})
    _check_inertia(config)
    notes = [
        " ".join(f"{name} is estimated {how}: {value} {declaration_of(name).unit}".split())
        for name, (value, how) in missing.items()
    ]
    return config, notes


def _check_thrust(config: Config) -> None:
    vehicle, ratio = config.vehicle, thrust_to_weight(config)
    figures = f"{vehicle.max_thrust:g} N is {ratio:.3g} times the weight of {vehicle.mass:g} kg"
    if ratio > _MOST_THRUST_TO_WEIGHT:
        raise InputError(f"a thrust of {figures}; is it in grams? 1000 g of thrust is 9.81 N")
    if ratio >= LEAST_THRUST_TO_WEIGHT:
        return
    hint = ""
    if ratio < 0.02:
        hint = "; is the mass in grams? Give it in kg"
    elif ratio < LEAST_THRUST_TO_WEIGHT / 4.0:
        hint = "; is the thrust in kilograms? Give it in N, of all rotors together"
    elif ratio < 1.0:
        hint = "; is that one rotor's thrust? Give that of all together"
    needed = LEAST_THRUST_TO_WEIGHT / ratio * vehicle.max_thrust
    raise InputError(
        f"the vehicle cannot hover with margin: a thrust of {figures}, and it takes "
        f"{LEAST_THRUST_TO_WEIGHT:g} times, or {needed:.4g} N{hint}"
    )


def _check_inertia(config: Config) -> None:
    vehicle = config.vehicle
    at_rotors = vehicle.mass * vehicle.arm_length**2
    least, most = (share * at_rotors for share in _POSSIBLE_GYRATION)
    for axis, inertia in zip("xyz", vehicle.inertia, strict=True):
        if not least <= inertia <= most:
            usual = usual_inertia(vehicle.mass, vehicle.arm_length)
            raise InputError(
                f"an inertia of {inertia:g} kg m^2 about {axis} cannot belong to {vehicle.mass:g} "
                f"kg on arms of {vehicle.arm_length:g} m, where {usual} is usual; check the units "
                "of all three"
            )
