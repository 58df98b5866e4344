"""Turns a request into one checked set of parameters, before anything starts."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path

import numpy as np

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.launching import network, px4_install, px4_sitl
from perception_ctrl.launching.gazebo_field import reference_field
from perception_ctrl.launching.own_airframe import drive_train
from perception_ctrl.launching.request import MAX_INSTANCE, SIMULATORS, Request
from perception_ctrl.loops.laws import with_laws
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.parameters.files import (
    AIRFRAME,
    is_ours,
    parse_assignments,
    read_vehicle,
    vehicle_path,
)
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.ownership import remembering
from perception_ctrl.simulation.field import OF_THE_PLANT, checked_sensors, with_sensors
from perception_ctrl.simulation.site import at_mission_home, chosen_site

PX4_SIMULATORS = ("gz", "sih")
OWN_SIMULATORS = ("plant", *PX4_SIMULATORS)  # started here, so nothing real is in the air
_VEHICLES = {"gz": "gz_x500", "sih": "sih_quad", "external": "gz_x500"}
_MODELS = ("auto", "own", "stock")
_MAX_NAMESPACE = 60  # PX4 has 128 characters for a whole topic name


def resolved(request: Request) -> tuple[Request, list[str]]:
    """Return the request with its defaults chosen and its programs found, and notes on both."""
    simulator = "external" if request.hardware else request.simulator.lower()
    notes: list[str] = []
    if simulator not in SIMULATORS:
        hint = suggestion(simulator, SIMULATORS)
        raise InputError(f"the simulator '{simulator}' is none of {', '.join(SIMULATORS)}{hint}")
    if not 0 <= request.instance <= MAX_INSTANCE:
        raise InputError(f"the instance is {request.instance}; it must be 0 to {MAX_INSTANCE}")
    if request.hardware and not request.vehicle and request.params_file:
        request = dataclasses.replace(request, vehicle=str(request.params_file), params_file=None)
    if request.hardware and not request.vehicle:
        raise InputError("a real vehicle needs vehicle:=FILE; `perception-ctrl tune` writes one")
    sensors = checked_sensors(request.sensors)
    if sensors != "vehicle":
        able = ("plant",) if sensors in OF_THE_PLANT else OWN_SIMULATORS
        if simulator not in ("auto", *able):
            raise InputError(
                f"{sensors} sensors need the simulator {' or '.join(able)}, not {simulator}"
            )
        simulator = "plant" if sensors in OF_THE_PLANT else simulator
    if simulator == "auto":
        simulator, notes = _automatic(request.px4_dir)
    namespace = network.checked_namespace(request.namespace)
    if simulator in PX4_SIMULATORS and len(namespace) > _MAX_NAMESPACE:
        raise InputError(f"the namespace '{namespace}' is too long for PX4")
    chosen = dataclasses.replace(
        request,
        simulator=simulator,
        sensors=sensors,
        vehicle=request.vehicle or _VEHICLES.get(simulator, "x500"),
        namespace=namespace or _stock_namespace(request.instance),
        network=network.checked(request.network),
        model=_model(request, simulator),
    )
    network.ros_variables(chosen.network, os.environ)
    if names := network.overruled(chosen.network, os.environ):
        notes.append(f"our nodes do without {' and '.join(names)}, unless the network is lan")
    return chosen, notes


def _model(request: Request, simulator: str) -> str:
    model = request.model.strip().lower()
    if model not in _MODELS:
        raise InputError(f"the model '{model}' is none of {', '.join(_MODELS)}")
    if simulator not in PX4_SIMULATORS:
        return "stock"
    own = request.vehicle and vehicle_path(request.vehicle).resolve().parent != _shipped()
    return model if model != "auto" else "own" if own else "stock"


def _shipped() -> Path:
    return vehicle_path("x500").resolve().parent


def _stock_namespace(instance: int) -> str:
    return f"px4_{instance}" if instance else ""


def _automatic(px4_dir: Path | None) -> tuple[str, list[str]]:
    if px4_dir:
        px4_install.find_build(px4_dir)  # a mistyped folder is an error, not a reason for the plant
    missing = px4_install.missing_for("gz", px4_dir)
    if not missing:
        return "gz", []
    return "plant", [
        "flying the built-in plant. To fly PX4 in Gazebo (see docs/sitl.md):",
        *(f"  - {lack}" for lack in missing),
    ]


def check_programs(request: Request) -> None:
    """Raise InputError unless all that this flight needs besides ROS is installed and free."""
    missing = px4_install.missing_messages() if request.simulator == "external" else []
    if request.simulator in PX4_SIMULATORS:
        missing = px4_install.missing_for(request.simulator, request.px4_dir)
    if missing:
        raise InputError(". Also: ".join(missing))
    if request.simulator in PX4_SIMULATORS:
        px4_sitl.check_instance_is_free(request.instance)


def configured(request: Request) -> Config:
    """Return all parameters: the vehicle file, what is laid over it, and the launch's own."""
    path = vehicle_path(request.vehicle)
    from_file = read_vehicle(path, request.namespace) | _from_params_file(request)
    if request.hardware and (unset := [name for name in AIRFRAME if name not in from_file]):
        raise InputError(
            f"{path}: a real vehicle's file must set {', '.join(unset)}, whose defaults are an "
            "x500's; `perception-ctrl tune` writes a complete file"
        )
    assigned = _inherited(request) | parse_assignments(request.assignments)
    if request.seed is not None:
        assigned["plant.seed"] = request.seed
    config = with_sensors(
        Config().replaced(from_file | _defaults(request)), request.sensors, assigned
    )
    decided = _decided(request, config)
    for name in assigned.keys() & decided.keys():
        if assigned[name] != decided[name]:
            raise InputError(f"{name} cannot be set: this launch makes it {decided[name]!r}")
    config = config.replaced(decided)
    if request.simulator in OWN_SIMULATORS:
        config = at_mission_home(config)
    in_gazebo = request.simulator in ("gz", "external") and config.px4.simulator == "gz"
    if in_gazebo and config.reads_compass:
        # A field in the vehicle file is that of its real site.
        field = assigned.get("magnetometer.field") or _gazebo_field(request, config)
        config = config.replaced({"magnetometer.field": field})
    try:
        check_config(config)
        if request.hardware:
            _require_filters(config)
    except InputError as error:
        raise InputError(f"{path}{' with --set' if request.assignments else ''}: {error}") from None
    config = with_laws(config)
    if request.mission != "none":
        mission = load_mission(config.mission.name)
        if not mission.needs_origin:
            mission.plan(config)
    return remembering(config, Config().replaced(from_file), assigned)


def _require_filters(config: Config) -> None:
    values = config.values()
    filters = ("vibration.gyro_lag", "vibration.lift_lag", "vibration.drag_change")
    if off := [name for name in filters if not np.all(values[name])]:
        raise InputError(
            f"{', '.join(off)}: 0 is for a simulator, whose rotors do not shake the IMU; a real "
            "vehicle needs the filters that the defaults give"
        )


def _from_params_file(request: Request) -> dict[str, Value]:
    if request.params_file is None:
        return {}
    values = read_vehicle(request.params_file, request.namespace, shared=True)
    if not values:
        raise InputError(f"{request.params_file}: sets no parameter of this vehicle's nodes")
    return values


def _inherited(request: Request) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for entry in request.inherited:
        if isinstance(entry, Path):
            values |= read_vehicle(entry, request.namespace, shared=True)
        elif is_ours(entry[0]):
            values[entry[0]] = declaration_of(entry[0]).checked(*entry)
    return values


def _gazebo_field(request: Request, config: Config) -> Value:
    if request.simulator == "external":
        return reference_field(None)
    world = px4_sitl.gazebo_world_file(px4_install.find_build(request.px4_dir, "gz"))
    return reference_field(world, chosen_site(config))


def _link(request: Request, namespace: str) -> dict[str, Value]:
    port = px4_sitl.MAVLINK_PORT + request.instance
    return {"px4.mavlink": f"udpin:127.0.0.1:{port}", "px4.namespace": f"/{namespace}"}


def _defaults(request: Request) -> dict[str, Value]:
    """Return what overrules the vehicle file, whose link may lead to a real vehicle."""
    if request.hardware:
        return {}
    values: dict[str, Value] = {"mission.autostart": request.mission != "none"}
    if request.simulator in (*PX4_SIMULATORS, "external"):
        values |= {"px4.arm": True, **_link(request, _stock_namespace(request.instance))}
    if request.simulator == "external" and request.vehicle in ("gz_x500", "sih_quad", "sih_hex"):
        values["px4.simulator"] = request.vehicle.partition("_")[0]
    return values


def _decided(request: Request, config: Config) -> dict[str, Value]:
    """Return what overrules `--set` too."""
    file = Path(request.mission).expanduser()
    is_file = bool(file.suffix or len(file.parts) > 1) and _is_file(file)
    values: dict[str, Value] = {
        "mission.name": str(file.resolve()) if is_file else request.mission,
        "timing.autopilot": request.simulator != "none",
    }
    if request.hardware:
        fixed = dict.fromkeys(("mission.autostart", "px4.arm", "timing.may_pause"), False)
        return {**values, **fixed, "px4.simulator": "none"}
    if request.simulator in PX4_SIMULATORS:
        values |= {"px4.simulator": request.simulator, **_link(request, request.namespace)}
    if request.model == "own":
        values |= drive_train(config, request.simulator)
    simulated_px4 = request.simulator == "external" and config.px4.simulator != "none"
    if request.simulator in OWN_SIMULATORS or simulated_px4:
        values["timing.may_pause"] = True
    return values


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # too long for a file name; load_mission explains
        return False
