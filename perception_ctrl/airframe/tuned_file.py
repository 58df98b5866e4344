"""Vehicle files that we write: which values belong in one, and those that a flight leaves."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path

from perception_ctrl.airframe.figures import rounded, rounded_vector
from perception_ctrl.airframe.tuning import paced_limits
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Aerodynamics, Measurement
from perception_ctrl.parameters.aerodynamics import LEAST_AIR
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.parameters.files import AIRFRAME, vehicle_text
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.trimming import paced_k_x, trimmed
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.records.flight_files import write_new
from perception_ctrl.vectors import GRAVITY, scale, vec

FILE_NAME = "vehicle.yaml"
_UNLESS_USUAL = ("vehicle.mass_unit", "vehicle.frame")
# A launch sets these, and they say nothing of the vehicle.
_OF_THE_LAUNCH = ("mission.", "plant.", "timing.autopilot", "timing.may_pause", "px4.arm")
_OF_A_SIMULATOR = ("px4.simulator", "px4.mavlink", "px4.namespace", "magnetometer.field")
_SAME_LIMIT = 0.05  # what rounding leaves between a limit and the one that `tune` would give


def own_values(config: Config, given: Mapping[str, Value]) -> dict[str, Value]:
    """Return what belongs to this vehicle. The rest is left to the defaults, as they improve."""
    defaults = Config().values()
    return {
        name: value
        for name, value in config.values().items()
        if name in given
        or name in (*AIRFRAME, "gains.y_max", "gains.a")
        or (name.startswith("vehicle.") and name not in _UNLESS_USUAL)
        or value != defaults.get(name)
    }


def autotuned(config: Config, found: Measurement) -> Config:
    """Return the parameters that flew after `autotune`, with the mass that the hover showed."""
    before, flown = config.values(), trimmed(config, found.trim)
    changes = {n: _rounded(v) for n, v in flown.values().items() if v != before[n]}
    tuned = config.replaced({**changes, "tuning.first_pace": 1.0})
    # With too little thrust by the file, the mass stays, and each flight learns the rest.
    with contextlib.suppress(InputError):
        tuned = _with_mass(tuned, rounded(found.hover_thrust / GRAVITY, 4))
    # Limits that `tune` chose follow the pace. Those that the user chose stay.
    usual = Config().gains.lambda_c
    were, are = (paced_limits(each, each.gains.lambda_c / usual) for each in (config, tuned))
    limited = tuned.replaced(
        {
            name: value
            for name, value in are.items()
            if math.isclose(float(str(were[name])), float(str(before[name])), rel_tol=_SAME_LIMIT)
        }
    )
    try:
        check_config(limited)
    except InputError:  # a steeper climb may leave the feedback less than it has
        return tuned
    return limited


def _with_mass(config: Config, mass: float) -> Config:
    """PX4's scales are those at hover, so they move with it: a wrench gives the same setpoints."""
    loaded = config.replaced({"vehicle.mass": mass})
    slopes = [Scaling(each.vehicle, each.px4).slope for each in (loaded, config)]
    gains, ratio = config.gains, slopes[0] / slopes[1]
    masses = config.vehicle.counted_mass, loaded.vehicle.counted_mass
    loaded = loaded.replaced(
        {
            "px4.torque_scale": _rounded(scale(ratio, config.px4.torque_scale)),
            "px4.yaw_to_roll": _rounded(ratio * config.px4.yaw_to_roll),
            "gains.k_x": _rounded(
                paced_k_x(gains, masses[0], 1.0, (gains.k, gains.k_f), masses[1])
            ),
        }
    )
    check_config(loaded)
    return loaded


def _rounded(value: Value) -> Value:
    return rounded_vector(value, 4) if isinstance(value, tuple) else rounded(float(value), 4)


def write_autotuned(directory: Path, config: Config, found: Measurement) -> Path:
    """Write a new file, and return its path. `config` is what `autotune` started from."""
    heading = [
        "Written by the service autotune. Measured in a hover, each with one standard deviation:",
        *(f"  {part}" for part in found.text.split("; ")),
        "Flight shows only ratios: vehicle.mass and vehicle.inertia are those that the commanded",
        "thrust and torque seem to move, so they take up any error of vehicle.max_thrust.",
    ]
    return _write(directory / FILE_NAME, autotuned(config, found), heading)


def write_learnt_air(path: Path, config: Config, learnt: Aerodynamics) -> Path:
    """Write `config` with the coefficients that a flight learnt as a new file; return its path."""
    drag, axial, quadratic, lift, exponent = learnt.coefficients
    changes = {
        "vehicle.drag": _rounded(drag),
        "aerodynamics.axial_drag": _rounded(axial / max(drag, LEAST_AIR.rotor_drag)),
        "aerodynamics.quadratic_drag": vec(round(value, 5) for value in quadratic),
        "aerodynamics.lift": round(lift, 5),
        "aerodynamics.thrust_exponent": round(exponent, 3),
    }
    heading = [f"vehicle.drag and aerodynamics.* were learnt in {learnt.excited:.0f} s of flight."]
    return _write(path, config.replaced(changes), heading)


def _write(path: Path, config: Config, heading: list[str]) -> Path:
    simulated = _OF_A_SIMULATOR if config.px4.simulator != "none" else ()
    values = {
        name: value
        for name, value in own_values(config, {}).items()
        if not name.startswith((*_OF_THE_LAUNCH, *simulated))
    }
    return write_new(path, vehicle_text(values, "\n".join(heading), comments=True).encode())
