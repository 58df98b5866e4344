"""Reads t, x, y, z and yaw from a table, as spreadsheets and scripts save it."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import InputError
from perception_ctrl.planning.polynomials import Array
from perception_ctrl.planning.route import MAX_FILE_BYTES
from perception_ctrl.planning.timed_path import TimedPath
from perception_ctrl.textfiles import parse_number, read_text

MAX_ROWS = 400_000
MAX_DURATION = 86400.0  # s

_MAX_TITLE_LINES = 50
_LENGTHS = {"m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_UNITS = {
    "t": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "x": _LENGTHS,
    "y": _LENGTHS,
    "z": _LENGTHS,
    "yaw": {"rad": 1.0, "radians": 1.0} | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180),
}
_ALL_UNITS = {"", *(unit for units in _UNITS.values() for unit in units)}
_OTHER_NAMES = {"time": "t", "timestamp": "t", "east": "x", "north": "y", "up": "z", "psi": "yaw"}
_HEADING = re.compile(r"([a-z]+)(?:\s*[(\[](.*)[)\]]|[\s_/]+(.+))?")
# A spreadsheet's error in the first column, such as #N/A or #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*#(?!(N/?[AVD]|[¡¿]?[A-ZÜ/0]+[!?]|#{2,})[\t;,|])")

Row = tuple[int, list[str]]  # the line's number and its cells


class _Column(NamedTuple):
    cell: int
    factor: float


def read_timed_path(path: Path) -> TimedPath:
    lines = read_text(path, MAX_FILE_BYTES).split("\n")
    if len(lines) > 2 * MAX_ROWS + _MAX_TITLE_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} rows")
    delimiter, first, header = _layout(path, lines)
    rows = list(_rows(path, lines, delimiter, first))
    if header and rows and all(cell.lower().strip("([ ])") in _ALL_UNITS for cell in rows[0][1]):
        units = [cell.strip("([ ])") for cell in rows.pop(0)[1]]
        header = [_with_unit(*pair) for pair in zip_longest(header, units, fillvalue="")]
    if not rows:
        raise InputError(f"{path}: has no rows under its header")
    if len(rows) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} rows")
    width = len(header or rows[0][1])
    columns, notes = _columns(f"{path}:{first}", header or list(_UNITS)[:width])
    if "yaw" in columns and not any(any(cells[columns["yaw"].cell :][:1]) for _, cells in rows):
        del columns["yaw"]
    table = _table(path, rows, columns, width)
    numbers = [line for line, _ in rows]
    if "yaw" in columns and columns["yaw"].factor == 1.0:
        _check_radians(path, numbers, table[:, 4], header)

    repeated = np.append(False, ~np.diff(table, axis=0).any(axis=1))
    table, numbers = table[~repeated], np.array(numbers)[~repeated].tolist()
    times = table[:, 0] - table[0, 0]
    if (backward := np.diff(times) <= 0.0).any():
        raise InputError(f"{path}:{numbers[int(backward.argmax()) + 1]}: t does not increase")
    if times[-1] > MAX_DURATION:
        raise InputError(
            f"{path}: lasts {times[-1]:g} s, past the limit of {MAX_DURATION:g}; "
            "if t is not in seconds, name its unit, as in 't [ms]'"
        )
    if len(times) > 1 and times[-1] < 0.01:
        raise InputError(f"{path}: lasts only {times[-1]:g} s")
    table[:, 4] = np.unwrap(table[:, 4])
    return TimedPath(str(path), numbers, times, table[:, 1:], "yaw" in columns, notes)


def _rows(path: Path, lines: list[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments, with no empty cells at their end."""
    for number, line in enumerate(lines[skipped:], skipped + 1):
        if _COMMENT.match(line):
            continue
        try:
            cells = _cells(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}") from None
        if cells:
            yield number, cells


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _layout(path: Path, lines: list[str]) -> tuple[str, int, list[str] | None]:
    """Return the delimiter, the number of lines before the data, and the header if there is one."""
    titled = None
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in "\t;,| ":
            cells = _cells(line[:10_000].lstrip("#%"), delimiter)
            if {"t", "x", "y", "z"} <= {_name_and_unit(cell)[0] for cell in cells}:
                return delimiter, index + 1, cells
            if len(cells) < 3 or _COMMENT.match(line):
                continue
            numeric = [bool(re.fullmatch(r"[-+\u2212.,\deE]*\d[.,]?", cell)) for cell in cells]
            if all(numeric) and len(cells) in (4, 5) and titled is None:
                return delimiter, index, None
            if delimiter != " " or any(numeric[:2]):
                titled = titled or index + 1  # other columns, or a bad first row: do not guess
    raise InputError(
        f"{path}:{titled or 1}: needs a header that names t, x, y and z (yaw is optional), "
        "or just those columns in that order"
    )


def _name_and_unit(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading.strip().lower())
    if not match:
        return "", ""
    return _OTHER_NAMES.get(match[1], match[1]), (match[2] or match[3] or "").strip()


def _with_unit(heading: str, unit: str) -> str:
    """Join a row of units to the header. Two units that differ are left to be refused."""
    return heading if unit.lower() in ("", _name_and_unit(heading)[1]) else f"{heading} [{unit}]"


def _columns(where: str, header: list[str]) -> tuple[dict[str, _Column], tuple[str, ...]]:
    named = [_name_and_unit(heading) for heading in header]
    columns: dict[str, _Column] = {}
    for cell, (name, unit) in enumerate(named):
        if name in _UNITS and (not unit or unit in _UNITS[name]):
            if name in columns:
                raise InputError(f"{where}: two columns are named {name}")
            columns[name] = _Column(cell, _UNITS[name].get(unit, 1.0))
    for heading, (name, unit) in zip(header, named, strict=True):
        if name in _UNITS and name not in columns and not unit.startswith(("rate", "dot")):
            known = ", ".join(_UNITS[name])
            raise InputError(f"{where}: the unit of '{heading[:40]}' is not one of {known}")
    if missing := [name for name in "txyz" if name not in columns]:
        raise InputError(f"{where}: no column has a usable name and unit for {missing[0]}")
    used = {column.cell for column in columns.values()}
    unused = ", ".join(name[:40] for cell, name in enumerate(header) if name and cell not in used)
    return columns, (f"{where}: columns not used: {unused}",) if unused else ()


def _table(path: Path, rows: list[Row], columns: dict[str, _Column], width: int) -> Array:
    """Return t, x, y, z and yaw in SI units."""
    table = np.zeros((len(rows), len(_UNITS)))
    slots = [(list(_UNITS).index(name), name, *column) for name, column in columns.items()]
    marks: dict[str, int] = {}  # the first line with a decimal point, and with a comma
    for row, (line, cells) in enumerate(rows):
        if len(cells) > width:
            raise InputError(
                f"{path}:{line}: {len(cells)} values for {width} columns; "
                "with decimal commas, separate the columns with semicolons"
            )
        for slot, name, cell, factor in slots:
            text = cells[cell] if cell < len(cells) else ""
            if not text:
                raise InputError(f"{path}:{line}: {name} is missing")
            for mark in ".,":
                if mark in text and marks.setdefault(mark, line) and len(marks) == 2:
                    raise InputError(
                        f"{path}:{line}: {name}: '{text[:40]}' is ambiguous, as the file has both "
                        "points and commas in numbers; write them with no thousands separator"
                    )
            try:
                table[row, slot] = parse_number(text.replace(",", ".")) * factor
            except ValueError as error:
                raise InputError(f"{path}:{line}: {name}: {error}") from None
    return table


def _check_radians(path: Path, lines: list[int], yaw: Array, header: list[str] | None) -> None:
    """Refuse a yaw with no unit that looks like degrees. Radians may wind up, but gradually."""
    if any(
        _name_and_unit(heading) in (("yaw", "rad"), ("yaw", "radians")) for heading in header or ()
    ):
        return
    suspect = np.abs(np.diff(yaw, prepend=0.0)) > 1.1 * math.tau
    if suspect.any():
        row = int(suspect.argmax())
        raise InputError(
            f"{path}:{lines[row]}: a yaw of {yaw[row]:g} looks like degrees; "
            "name the column 'yaw [deg]' or 'yaw [rad]'"
        )
