"""Vehicle files: ROS 2 parameter files, read as people save them and checked as a whole."""

from __future__ import annotations

import contextlib
import difflib
import fnmatch
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import yaml

import perception_ctrl
from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.parameters.config import DECLARATIONS, Config, declaration_of
from perception_ctrl.parameters.declaration import ALL_NODES, Value
from perception_ctrl.parameters.law import OWN, as_stored
from perception_ctrl.parameters.migration import FORMAT_VERSION, migrated
from perception_ctrl.textfiles import (
    check_format_version,
    parse_number,
    place,
    read_text,
    read_yaml,
)

MAX_BYTES = 2**20
_MAX_ENTRIES = 10_000  # aliases can make a small file expand without bound
_HEADING = re.compile(r"^# perception-ctrl .*\n", re.MULTILINE)
# Every node has these, so `ros2 param dump` writes them.
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
# The defaults of these describe an x500, and would drop another airframe.
AIRFRAME = (
    *(f"vehicle.{name}" for name in ("mass", "inertia", "arm_length", "max_thrust", "motor_lag")),
    *(f"gains.{name}" for name in ("k", "k_x", "k_f", "k_c", "lambda_c", "alpha_1", "alpha_2")),
    "px4.thrust_curve",
    "px4.torque_scale",
)


class _Entry(NamedTuple):
    name: str
    value: object
    place: str


def share_directory() -> Path:
    """Return the folder that holds config/ and launch/, in a checkout or any kind of install."""
    package = Path(perception_ctrl.__file__).resolve().parent
    prefixes = [*package.parents, Path(sys.prefix)]
    for folder in (package.parent, *(prefix / "share" / package.name for prefix in prefixes)):
        if (folder / "config" / "x500.yaml").is_file():
            return folder
    raise InputError(f"the package's config folder is not installed beside {package}")


def vehicle_path(vehicle: str) -> Path:
    """Return the file for a shipped vehicle's name, or for a path."""
    shipped = {path.stem: path for path in (share_directory() / "config").glob("*.yaml")}
    if vehicle in shipped:
        return shipped[vehicle]
    path = Path(vehicle).expanduser()
    if not path.exists():
        raise InputError(
            f"{vehicle}: no such file, nor a shipped vehicle ({', '.join(sorted(shipped))})"
            + suggestion(vehicle, shipped)
        )
    return path


def read_vehicle(
    path: Path, namespace: str | None = None, shared: bool = False
) -> dict[str, Value]:
    """Return the parameters that a file sets, by ROS name, migrated to this release.

    With a `namespace`, a section that names another one is an error: ROS would skip it in silence.
    A `shared` file may also hold other nodes' parameters, and none of ours.
    """
    stored = list(_stored(path, namespace, shared))
    version = min((_version(e) for e in stored if e.name == "format_version"), default=1)
    stored = [entry for entry in stored if entry.name != "format_version"]
    given = {entry.name: entry.value for entry in stored}
    # The command in the heading of `tune`'s file shows what was set on purpose.
    chosen = re.findall(r"--set '?([\w.]+)", "".join(_HEADING.findall(read_text(path, MAX_BYTES))))
    today, note = migrated(given, version, chosen)
    moved = {n for n in given.keys() | today.keys() if given.get(n) is not today.get(n)}
    stored = [e for e in stored if e.name not in moved or e.value != given[e.name]]
    stored += [_Entry(name, today[name], str(path)) for name in today if name in moved]

    values: dict[str, Value] = {}
    places: dict[str, str] = {}
    for name, plain, where in stored:
        with _at(where):
            value = as_stored(name, declaration_of(name).checked(name, plain), where)
            if values.setdefault(name, value) != value:
                raise InputError(f"{name} has another value at {places[name]}")
            places.setdefault(name, where)
    if not (values or shared):
        raise InputError(f"{path}: sets no parameters")
    _tell(path, note)
    return values


def recorded_config(parameters: Mapping[str, object], record: Path) -> Config:
    """Return those of a record's parameters that this release knows, over its defaults."""
    given = dict(parameters)
    version = given.pop("format_version", 1)
    today, note = migrated(given, version if isinstance(version, int) and version > 0 else 1)
    _tell(record, note)
    values = {}
    for name, value in today.items():
        with contextlib.suppress(InputError):
            values[name] = as_stored(name, declaration_of(name).checked(name, value), str(record))
    return Config().replaced(values)


def _tell(path: Path, note: str) -> None:
    if note:
        print(f"perception-ctrl: {path}: {note}", file=sys.stderr)


@contextlib.contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _stored(path: Path, namespace: str | None, shared: bool) -> Iterator[_Entry]:
    """Yield what the file says to our nodes, unchecked: an old file may hold retired names."""
    for count, (keys, key, node) in enumerate(_entries(path, read_yaml(path, MAX_BYTES))):
        with _at(where := place(path, key)):
            if count >= _MAX_ENTRIES:
                raise InputError(f"more than {_MAX_ENTRIES} entries")
            if shared and _is_for_others(keys, namespace):
                continue
            name = _parameter_name(keys, namespace)
        if name.split(".")[0] not in ROS_OWN and not _is_emptied_group(name, node):
            yield _Entry(name, _plain(node), where)


def _version(entry: _Entry) -> int:
    with _at(entry.place):
        check_format_version(entry.value, FORMAT_VERSION)
    return round(parse_number(entry.value))


def load_vehicle(vehicle: str, namespace: str | None = None) -> Config:
    """Return a shipped vehicle's or a file's parameters, over the defaults."""
    return Config().replaced(read_vehicle(vehicle_path(vehicle), namespace))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Value]:
    """Return the values of `--set name=value` arguments. A vector is written `1,2,3`."""
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as name=value")
        declaration = declaration_of(name)
        is_vector = isinstance(declaration.default, tuple)
        values[name] = declaration.checked(name, text.strip("[]").split(",") if is_vector else text)
    return values


def vehicle_text(values: Mapping[str, Value], heading: str = "", comments: bool = False) -> str:
    """Return a vehicle file that ROS's own parser also reads, with every float typed as one."""
    lines = [f"# {line}".rstrip() for line in heading.splitlines()]
    lines += ["/**:", "  ros__parameters:", f"    format_version: {FORMAT_VERSION}"]
    groups: dict[str, list[str]] = {}
    for name, value in values.items():
        group, _, field = name.partition(".")
        entries = groups.setdefault(group, [])
        if comments:
            declaration = declaration_of(name)
            unit = f" [{declaration.unit}]" if declaration.unit else ""
            entries += [f"# {line}" for line in textwrap.wrap(declaration.description + unit, 90)]
        entries.append(f"{field}: {_yaml_text(value)}")
    for group, entries in groups.items():
        lines += ["", f"    {group}:", *(f"      {entry}" for entry in entries)]
    return "\n".join(lines) + "\n"


def _yaml_text(value: Value) -> str:
    if isinstance(value, str):  # quoted, or ROS reads a mission named 10 as a number
        text = yaml.safe_dump(str(value), default_style='"', width=10**9, allow_unicode=True)
        return text.strip()
    return yaml.safe_dump([value], default_flow_style=True, width=10**9).strip()[1:-1]


def _entries(
    path: Path, mappings: Iterable[yaml.Node], keys: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], yaml.Node, yaml.Node]]:
    """Yield each value that is not a mapping, with all the keys that lead to it."""
    for mapping in mappings:
        if not isinstance(mapping, yaml.MappingNode) or len(keys) > 16:
            raise InputError(
                f"{place(path, mapping)}: not a ROS 2 parameter file, which starts with '/**:' "
                "and, under it, 'ros__parameters:'"
            )
        for key, node in mapping.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{place(path, key)}: a name must be plain text")
            longer = keys if key.value == "<<" else (*keys, key.value)
            if isinstance(node, yaml.MappingNode) and node.value and node is not mapping:
                yield from _entries(path, [node], longer if longer != keys else (*keys, ""))
            else:
                yield longer, key, node


def is_ours(name: str) -> bool:
    """Whether a parameter that any node may have been meant by is ours, or a misspelling of one."""
    group, dot, _ = name.partition(".")
    groups = {known.partition(".")[0] for known in DECLARATIONS}
    return bool(dot and (group in groups or difflib.get_close_matches(name, DECLARATIONS, 1, 0.9)))


def _section(keys: tuple[str, ...], namespace: str | None) -> tuple[str, str, bool]:
    """Return the section that keys name, its node, and whether it covers the namespace."""
    section = "/" + "/".join(key.strip("/") for key in keys if key)
    space, _, node = section.rpartition("/")
    anywhere = namespace is None or "**" in section or not space
    return section, node, anywhere or fnmatch.fnmatchcase(f"/{(namespace or '').strip('/')}", space)


def _is_for_others(keys: tuple[str, ...], namespace: str | None) -> bool:
    if "ros__parameters" not in keys[1:]:
        return False
    split = keys.index("ros__parameters", 1)
    _, node, here = _section(keys[:split], namespace)
    if node in ALL_NODES or difflib.get_close_matches(node, ALL_NODES, 1, 0.9):
        return not here
    name = ".".join(filter(None, keys[split + 1 :]))
    return not (here and fnmatch.filter(ALL_NODES, node) and is_ours(name))


def _parameter_name(keys: tuple[str, ...], namespace: str | None) -> str:
    keys = tuple(key for key in keys if key)
    if "ros__parameters" not in keys[1:]:
        near = next((key for key in keys if key != "ros__parameters" and "param" in key), None)
        cause = f"'{near}' should be" if near else f"'{keys[-1]}' is not under a node name and"
        raise InputError(f"{cause} 'ros__parameters' (two underscores)")
    split = keys.index("ros__parameters", 1)
    section, node, here = _section(keys[:split], namespace)
    if not fnmatch.filter(ALL_NODES, node):
        raise InputError(f"no node is named '{node}'{suggestion(node, ALL_NODES)}")
    if not here:
        raise InputError(
            f"'{section}' matches no node in the namespace '/{(namespace or '').strip('/')}'; "
            f"did you mean '/**/{node}'?"
        )
    if split + 1 == len(keys):
        raise InputError("'ros__parameters' holds nothing; indent the parameters under it")
    return ".".join(keys[split + 1 :])


def _is_emptied_group(name: str, node: yaml.Node) -> bool:
    """Removing a group's last value leaves its heading."""
    return not node.value and any(known.startswith(f"{name}.") for known in (*DECLARATIONS, OWN))


def _plain(node: yaml.Node) -> object:
    if isinstance(node, yaml.SequenceNode):
        return [
            item.value if isinstance(item, yaml.ScalarNode) else "a list" for item in node.value
        ]
    return node.value if isinstance(node, yaml.ScalarNode) else "a mapping"
