"""A frame from PX4's CA_ROTOR parameters, in a log or as a ground station saves them."""

from __future__ import annotations

import re
from pathlib import Path

from perception_ctrl.control.frames import NAMED, frame_text
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import declaration_of
from perception_ctrl.px4.rotors import COUNT, allocated_rotors
from perception_ctrl.records.ulog import Ulog, is_ulog
from perception_ctrl.textfiles import parse_number, read_text

MAX_BYTES = 2**22
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # in a copy of PX4's shell
_WITH_TYPE = re.compile(r"\d+,\d+,\w+,[^,]+,\d+$")  # QGroundControl's columns, saved as CSV
# The name, the indices that `param show` adds, what parts it from the value, and the value.
_ENTRY = re.compile(
    r"\b(CA_ROTOR(?:_COUNT|\d+_(?:P[XY]|A[XYZ]|KM)))\b(?: \[[-\d,]+\])?([\s,;:=\"]*)([^\s;\"]*)"
)


def given_frame(text: str) -> str:
    """Return vehicle.frame for a name, a list of rotors, a ULog or a file of PX4's parameters."""
    is_list = "cw" in text.lower() and len(text.split()) + text.count(",") > 4
    if text.strip().lower() in NAMED or is_list or not set(text) & set("./\\"):
        return str(declaration_of("vehicle.frame").checked("--frame", text)).strip().lower()
    path = Path(text).expanduser()
    parameters = Ulog(path, ["vehicle_status"]).parameters if is_ulog(path) else _saved(path)
    if COUNT not in parameters:
        raise InputError(f"{path}: holds no {COUNT}; it takes the parameters of PX4 1.14 or later")
    try:
        return frame_text(allocated_rotors(parameters))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _saved(path: Path) -> dict[str, float]:
    """Read QGroundControl's or Mission Planner's file, `param show`, or an airframe's script."""
    values: dict[str, float] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        if entry := _ENTRY.search(_COLOUR.sub("", line).partition("#")[0]):
            name, separator, text = entry.groups()
            if _WITH_TYPE.match(line):
                text = text.rpartition(",")[0]
            if "," in separator and '"' not in separator:
                text = text.rstrip(",")
            try:
                value = parse_number(text)
            except ValueError as error:
                raise InputError(f"{path}:{number}: {name}: {error}") from None
            if values.setdefault(name, value) != value:
                raise InputError(f"{path}:{number}: {name} is given twice, with two values")
    return values
