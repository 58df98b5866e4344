"""What a sweep is to fly: each combination of the varied values, checked before any flight."""

from __future__ import annotations

import functools
import hashlib
import inspect
import itertools
import json
import math
import numbers
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from perception_ctrl.errors import InputError
from perception_ctrl.loops.law_parameters import declared_by, require_declared
from perception_ctrl.loops.laws import law_classes
from perception_ctrl.missions.loading import is_built_in, load_mission
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import Declaration, Value
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.parameters.law import own_name
from perception_ctrl.simulation.field import checked_sensors
from perception_ctrl.speed import PACKAGE

MOST_CELLS = 2000
FLAGS = ("vehicle", "mission", "sensors")  # of `simulate`; other names are parameters
_NOT_FREE = {"plant.seed": "give the seeds instead", "mission.autostart": "each flight must start"}

Settings = dict[str, str]  # as they are typed
Axes = dict[str, dict[str, Settings]]  # for each varied name, what each of its values sets


class Cell(NamedTuple):
    """One combination."""

    labels: tuple[str, ...]  # its value of each varied name
    typed: Settings
    vehicle: Config
    changes: dict[str, Value]
    autopilot: bool
    key: str  # changes with anything that could change its flights

    def command(self, seed: int) -> str:
        words = ["perception-ctrl", "simulate", *(f"--{f}={self.typed[f]}" for f in FLAGS)]
        words += [f"--seed={seed}", *["--no-autopilot"] * (not self.autopilot)]
        for name, text in self.typed.items():
            words += ["--set", f"{name}={text}"] * (name not in FLAGS)
        return shlex.join(words)


def as_typed(value: object) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(as_typed, value))
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value))
    return str(value)


def settings_of(given: Mapping[str, object]) -> Settings:
    return {"mission" if n == "mission.name" else n: as_typed(v) for n, v in given.items()}


def axes_of(vary: Mapping[str, Any]) -> Axes:
    """Each name has a list of values, or a mapping from labels to what each of them sets."""
    axes: Axes = {}
    owners: dict[str, str] = {}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{name}: give a list of the values to fly")
        if isinstance(values, Mapping):
            pairs = [(str(label), settings_of(sets)) for label, sets in values.items()]
        else:
            few = itertools.islice(values, MOST_CELLS + 1)
            pairs = [(as_typed(value), settings_of({name: value})) for value in few]
        axes[name] = dict(pairs)
        if not pairs or len(axes[name]) < len(pairs):
            raise InputError(f"{name}: " + ("a value is given twice" if pairs else "has no value"))
        for setting in {setting for _, sets in pairs for setting in sets}:
            if owners.setdefault(setting, name) != name:
                raise InputError(f"{setting} is varied by both {owners[setting]} and {name}")
    if math.prod(map(len, axes.values())) > MOST_CELLS:
        raise InputError(f"a sweep has at most {MOST_CELLS} combinations")
    return axes


def cells_of(axes: Axes, fixed: Settings, autopilot: bool) -> list[Cell]:
    """Raise InputError for a name, a value or a file that is of no use to any flight."""
    vehicles, missions = functools.cache(load_vehicle), functools.cache(_mission)
    sources, ours = functools.cache(_digest), _digest(*sorted(PACKAGE.rglob("*.py")))
    cells, asked = [], {}
    known: dict[str, Declaration] = {}
    for labels in itertools.product(*axes.values()):
        typed = dict(fixed)
        for axis, label in zip(axes.values(), labels, strict=True):
            typed |= axis[label]
        changes, vehicle = _changes(typed), vehicles(typed["vehicle"])
        changes["mission.name"], path = missions(typed["mission"])
        laws = law_classes(vehicle.replaced(changes))
        declared = declared_by(laws)
        # Laws that are compared do not share their parameters.
        for name in [name for name in changes if own_name(name) and name not in declared]:
            asked[name] = changes.pop(name)
            del typed[name]
        require_declared(vehicle.law_values | changes, declared)
        known |= declared
        files = [*path, *map(_source_of, laws)]
        flown = (vehicle.values(), changes, checked_sensors(typed["sensors"]), autopilot)
        text = json.dumps([list(axes), labels, flown, ours, sources(*files)], sort_keys=True)
        key = hashlib.sha256(text.encode()).hexdigest()[:16]
        cells.append(Cell(labels, typed, vehicle, changes, autopilot, key))
    require_declared({name: v for name, v in asked.items() if name not in known}, known)
    return cells


def _changes(typed: Settings) -> dict[str, Value]:
    names = [name for name in typed if name not in FLAGS]
    for name in names:
        declaration_of(name)
        if name in _NOT_FREE:
            raise InputError(f"{name} cannot be set in a sweep: {_NOT_FREE[name]}")
    return parse_assignments(f"{name}={typed[name]}" for name in names)


def _mission(name: str) -> tuple[str, Sequence[Path]]:
    """Return a name that holds in any working directory, and the file if there is one."""
    if name == "none":
        raise InputError("mission none: nobody can send goals to a sweep")
    load_mission(name)
    path = Path(name).expanduser().absolute()
    return (name, ()) if is_built_in(name) else (str(path), (path,))


def _source_of(law: type) -> Path:
    if law.__module__ == "__main__":
        raise InputError(f"the workers must import {law.__name__}, so put it in a module")
    return Path(inspect.getfile(law))


def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
