"""All parameters of one vehicle, by their ROS names and as typed attributes."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.messages import AirCoefficients
from perception_ctrl.parameters import controller, supervision
from perception_ctrl.parameters import declaration as node
from perception_ctrl.parameters.aerodynamics import MOST_AIR, AirModel
from perception_ctrl.parameters.declaration import Declaration, Value
from perception_ctrl.parameters.law import ANY_NUMBER, Law, own_name
from perception_ctrl.parameters.migration import RETIRED
from perception_ctrl.parameters.plant import PlantSensors, PlantSetup
from perception_ctrl.parameters.px4 import Px4
from perception_ctrl.parameters.saving import Saving
from perception_ctrl.vectors import clamp

_FURTHER = re.compile(r"directions\.([A-Za-z][A-Za-z0-9_]*)\.(reference|weight)")
FITTED = frozenset(("takeoff.height", *supervision.ON_POSES, *supervision.IN_A_ROOM))
_LOOPS = (node.ATTITUDE, node.POSITION)

# What may change on the ground. Sensing and the bridge keep theirs, and what they have learnt.
_ON_GROUND = {"mission", "limits", "transit", "fence", "takeoff", "landing", "home", "safety"}
_ON_GROUND |= {"disturbance", "feedforward.snap"}
_FIXED = ("autostart", "imu_timeout", "unaided_imu_timeout", "node_timeout", "swing")


def _group(kind: type, *nodes: str) -> Any:
    return dataclasses.field(default=kind(), metadata={"nodes": nodes})


@dataclass(frozen=True)
class Config:
    """Immutable; the defaults describe an x500."""

    vehicle: controller.Vehicle = _group(
        controller.Vehicle, *node.CONTROL_NODES, node.PLANT, node.BRIDGE
    )
    gains: controller.Gains = _group(controller.Gains)
    tuning: controller.Tuning = _group(controller.Tuning, node.OBSERVER, *_LOOPS)
    law: Law = _group(Law, *node.CONTROL_NODES)
    directions: controller.Directions = _group(controller.Directions, node.OBSERVER)
    magnetometer: controller.Magnetometer = _group(controller.Magnetometer, node.OBSERVER)
    barometer: controller.Barometer = _group(controller.Barometer, node.OBSERVER)
    gps: controller.Gps = _group(controller.Gps, node.OBSERVER)
    vision: controller.Vision = _group(controller.Vision, node.OBSERVER)
    navigation: controller.Navigation = _group(controller.Navigation, node.OBSERVER, node.POSITION)
    vibration: controller.Vibration = _group(controller.Vibration, node.OBSERVER)
    aerodynamics: AirModel = _group(AirModel, node.OBSERVER, node.PLANT)
    disturbance: controller.Disturbance = _group(controller.Disturbance, *_LOOPS)
    feedforward: controller.Feedforward = _group(controller.Feedforward, node.POSITION)
    timing: controller.Timing = _group(controller.Timing, *node.CONTROL_NODES)
    mission: supervision.MissionChoice = _group(supervision.MissionChoice, node.SUPERVISOR)
    limits: supervision.Limits = _group(supervision.Limits, node.SUPERVISOR)
    transit: supervision.Transit = _group(supervision.Transit, node.SUPERVISOR)
    fence: supervision.Fence = _group(supervision.Fence, node.SUPERVISOR)
    takeoff: supervision.Takeoff = _group(supervision.Takeoff, node.SUPERVISOR)
    landing: supervision.Landing = _group(supervision.Landing, node.SUPERVISOR)
    home: supervision.Home = _group(supervision.Home, node.SUPERVISOR)
    safety: supervision.Safety = _group(supervision.Safety, node.SUPERVISOR)
    px4: Px4 = _group(Px4, node.BRIDGE)
    plant: PlantSetup = _group(PlantSetup, node.PLANT)
    sensors: PlantSensors = _group(PlantSensors, node.PLANT)
    saving: Saving = _group(Saving, node.RECORDER)
    further: tuple[tuple[str, controller.FurtherDirection], ...] = ()  # sorted by name
    law_parameters: tuple[tuple[str, float], ...] = ()  # likewise
    # Those of the parameters with a fitted default that have been set.
    chosen: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)

    @property
    def air(self) -> AirCoefficients:
        """The coefficients that a flight starts from."""
        drag, given = self.vehicle.drag, self.aerodynamics
        axial = min(given.axial_drag * drag, MOST_AIR.axial_drag)
        return AirCoefficients(drag, axial, given.quadratic_drag, given.lift, given.thrust_exponent)

    @functools.cached_property
    def law_values(self) -> dict[str, float]:
        return dict(self.law_parameters)

    @functools.cached_property
    def imu_timeout(self) -> float:
        """The IMU silence that ends our control, which depends on who could take over."""
        return self.safety.imu_timeout if self.timing.autopilot else self.safety.unaided_imu_timeout

    @functools.cached_property
    def sends_rates(self) -> bool:
        return self.px4.output == "rates"

    @property
    def command_topic(self) -> str:
        return "command/rates" if self.sends_rates else "command/wrench"

    @property
    def answer_lag(self) -> float:
        """The time constant of what takes our command: the rotors, or PX4's rate loop."""
        return self.px4.rate_lag if self.sends_rates else self.vehicle.motor_lag

    @property
    def whole_lag(self) -> float:
        return self.answer_lag + self.vehicle.loop_delay

    @property
    def keeps_origin(self) -> bool:
        """Whether `map` is the vision system's own, in which the ground may be at any height."""
        return self.vision.enabled and self.vision.keep_origin

    @property
    def feeds_px4(self) -> bool:
        return self.vision.enabled and self.px4.send_poses

    @property
    def reads_compass(self) -> bool:
        """In the poses' frame a compass says nothing, unless the field is given there."""
        known = any(self.magnetometer.field) or not self.vision.enabled
        return self.magnetometer.enabled and known

    @property
    def usual_height(self) -> float:
        """The height to fly at, where none is asked for."""
        usual = supervision.INDOOR_HEIGHT if self.vision.enabled else supervision.OUTDOOR_HEIGHT
        floor = 0.0 if self.keeps_origin else max(self.fence.floor, 0.0)
        room = (self.fence.ceiling - floor) / 3.0
        inside = min(max(usual, floor + min(room, 0.5)), self.fence.ceiling - min(room, 1.0))
        return clamp(round(inside, 2), *supervision.TAKEOFF_HEIGHTS)

    def defaults(self) -> dict[str, Value]:
        """Return what each parameter would be here, were it not set."""
        return Config().values() | self._fitted()

    def _fitted(self) -> dict[str, Value]:
        """Return the defaults that follow from other parameters."""
        values = {name: DECLARATIONS[name].default for name in FITTED}
        values |= supervision.ON_POSES if self.vision.enabled else {}
        values |= supervision.IN_A_ROOM if any(self.fence.box) else {}
        return values | {"takeoff.height": self.usual_height}

    def values(self) -> dict[str, Value]:
        """Return every parameter by its ROS name."""
        values = {
            name: getattr(getattr(self, group), field) for name, (group, field) in _PLACES.items()
        }
        for name, direction in self.further:
            values[f"directions.{name}.reference"] = direction.reference
            values[f"directions.{name}.weight"] = direction.weight
        return values | self.law_values

    def replaced(self, changes: Mapping[str, object]) -> Config:
        """Return a copy with these parameters changed, each checked against its declaration."""
        chosen = self.chosen | (FITTED & changes.keys())
        config = dataclasses.replace(self._with(changes), chosen=chosen)
        for _ in range(2):  # the height depends on vision.keep_origin, which is fitted too
            config = config._with({n: v for n, v in config._fitted().items() if n not in chosen})
        return config

    def _with(self, changes: Mapping[str, object]) -> Config:
        groups: dict[str, dict[str, Any]] = {}
        further, own = dict(self.further), dict(self.law_parameters)
        for name, given in changes.items():
            value: Any = declaration_of(name).checked(name, given)
            if match := _FURTHER.fullmatch(name):
                direction = further.get(match[1], controller.FurtherDirection())
                further[match[1]] = dataclasses.replace(direction, **{match[2]: value})
            elif own_name(name):
                own[name] = value
            else:
                group, field = _PLACES[name]
                groups.setdefault(group, {})[field] = value
        replaced = {
            group: dataclasses.replace(getattr(self, group), **fields)
            for group, fields in groups.items()
        }
        replaced["further"] = tuple(sorted(further.items()))
        return dataclasses.replace(self, law_parameters=tuple(sorted(own.items())), **replaced)


def _declarations(kind: Any, nodes: tuple[str, ...]) -> dict[str, Declaration]:
    found = {field.name: field.metadata["declaration"] for field in dataclasses.fields(kind)}
    return {name: dataclasses.replace(d, nodes=d.nodes or nodes) for name, d in found.items()}


DECLARATIONS: dict[str, Declaration] = {}
_PLACES: dict[str, tuple[str, str]] = {}
for _holder in dataclasses.fields(Config):
    if "nodes" in _holder.metadata:
        for _field, _found in _declarations(_holder.default, _holder.metadata["nodes"]).items():
            _name = f"{_holder.name}.{_field.rstrip('_')}"  # `lambda` is a keyword
            if _ON_GROUND & {_name, _holder.name} and _field not in _FIXED:
                _nodes = tuple(dict.fromkeys((*_found.nodes, node.SUPERVISOR)))
                _found = dataclasses.replace(_found, on_ground=True, nodes=_nodes)
            DECLARATIONS[_name], _PLACES[_name] = _found, (_holder.name, _field)
FURTHER_DECLARATIONS = _declarations(controller.FurtherDirection, (node.OBSERVER, node.ATTITUDE))


def declaration_of(name: str) -> Declaration:
    """Return a parameter's declaration, or raise InputError with the nearest right name."""
    if match := _FURTHER.fullmatch(name):
        return FURTHER_DECLARATIONS[match[2]]
    if own_name(name):
        return ANY_NUMBER
    if name in RETIRED:
        raise InputError(f"{name} is retired; see CHANGELOG.md, and leave it out")
    if name not in DECLARATIONS:
        same_ending = [known for known in DECLARATIONS if known.endswith(f".{name}")]
        hint = suggestion(same_ending[0] if same_ending else name, DECLARATIONS)
        raise InputError(f"unknown parameter '{name}'{hint}")
    return DECLARATIONS[name]
