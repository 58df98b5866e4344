"""Reads t, x, y, z and yaw from a table, as spreadsheets and scripts save it."""

from __future__ import annotations

import contextlib
import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import InputError
from perception_ctrl.missions.columns import QUATERNION, Column, columns_of, is_units_row, names_in
from perception_ctrl.planning.polynomials import Array
from perception_ctrl.planning.route import MAX_FILE_BYTES
from perception_ctrl.planning.timed_path import TimedPath
from perception_ctrl.textfiles import parse_number, read_text

MAX_ROWS = 400_000
MAX_DURATION = 86400.0  # s

_MAX_TITLE_LINES = 50
_STEP = re.compile(r"[#%\s\"]*dt\s*[=:]\s*(\d*[.,]?\d+(?:e-?\d)?)\s*s?[\s\",;]*", re.IGNORECASE)
_UNNAMED = ["t", "x", "y", "z", "yaw"]
_HOW_TO_NAME = (
    "name them in a first line, such as 'x,y,z,yaw'. With no column of time, put a line such as "
    "'dt=0.2' above that"
)
# A spreadsheet's error in the first column, such as #N/A or #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*#(?!(N/?[AVD]|[¡¿]?[A-ZÜ/0]+[!?]|#{2,})[\t;,|])")

Row = tuple[int, list[str]]  # the line's number and its cells


class _Layout(NamedTuple):
    delimiter: str
    first: int  # the number of lines before the data
    header: list[str] | None
    step: float | None  # s between rows that have no time


def read_timed_path(path: Path) -> TimedPath:
    return timed_path_in(path, read_text(path, MAX_FILE_BYTES))


def timed_path_in(path: Path, text: str) -> TimedPath:
    lines = text.split("\n")
    if len(lines) > 2 * MAX_ROWS + _MAX_TITLE_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} rows")
    layout = _layout(path, lines)
    rows = list(rows_of(path, lines, layout.delimiter, layout.first))
    if layout.header:
        return _read(path, rows, layout, layout.header)
    header = _UNNAMED[: len(rows[0][1])]
    reading = f"with no header, the columns are read as {', '.join(header)}"
    guess = f"{reading}. If they are others, {_HOW_TO_NAME}"
    try:
        return _read(path, rows, layout, header)._replace(guess=guess)
    except InputError as error:
        raise InputError(f"{error}; {guess}") from None


def _read(path: Path, rows: list[Row], layout: _Layout, header: list[str]) -> TimedPath:
    units = rows.pop(0)[1] if rows and is_units_row(rows[0][1]) else []
    if not rows:
        raise InputError(f"{path}: has no rows under its header")
    if len(rows) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS} rows")
    where = f"{path}:{layout.first}"
    columns = columns_of(where, header, units, "xyz" if layout.step else "txyz")
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"{path}:{line}: {len(cells)} values for {len(header)} columns; "
                "with decimal commas, separate the columns with semicolons"
            )
    used = [name for name in _UNNAMED if name in columns]
    if "yaw" in used and not any(any(cells[columns["yaw"].cell :][:1]) for _, cells in rows):
        used.remove("yaw")
    table = np.zeros((len(rows), len(_UNNAMED)))
    table[:, 0] = np.arange(len(rows)) * (layout.step or 0.0)
    table[:, [_UNNAMED.index(name) for name in used]] = _values(path, rows, columns, used)
    numbers, notes, named_yaw = [line for line, _ in rows], [], "yaw" in used
    if named_yaw and not columns["yaw"].unit and (row := _in_degrees(table[:, 4])) is not None:
        raise InputError(
            f"{path}:{numbers[row]}: a yaw of {table[row, 4]:g} looks like degrees; "
            "name the column 'yaw [deg]' or 'yaw [rad]'"
        )
    sources = () if named_yaw else _other_yaw(path, rows, columns, table[:, 4])
    if sources == ("heading",):
        notes.append(f"{where}: heading is read as yaw, anticlockwise from east")
    taken = {columns[name].cell for name in (*used, *sources)}
    if unused := [name[:40] for cell, name in enumerate(header) if name and cell not in taken]:
        notes.append(f"{where}: columns not used: {', '.join(unused[:40])}")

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
    found = TimedPath(str(path), numbers, times, table[:, 1:], named_yaw, tuple(notes))
    return found._replace(has_yaw=True, spare_yaw=True) if sources else found


def rows_of(path: Path, lines: list[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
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


def _layout(path: Path, lines: list[str]) -> _Layout:
    titled = step = None
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if (given := _STEP.fullmatch(line[:100])) and float(given[1].replace(",", ".")) > 0.0:
            step = float(given[1].replace(",", "."))
            continue
        for delimiter in "\t;,| ":
            cells = _cells(line[:10_000].lstrip("#%"), delimiter)
            if set("xyz" if step else "txyz") <= (names := names_in(cells)):
                return _Layout(delimiter, index + 1, cells, None if "t" in names else step)
            if len(cells) < 3 or _COMMENT.match(line):
                continue
            numeric = [bool(re.fullmatch(r"[-+\u2212.,\deE]*\d[.,]?", cell)) for cell in cells]
            if all(numeric) and len(cells) in (4, 5) and titled is None:
                return _Layout(delimiter, index, None, None)
            if delimiter != " " or any(numeric[:2]):
                titled = titled or index + 1  # other columns, or a bad first row: do not guess
    raise InputError(
        f"{path}:{titled or 1}: needs a header that names t, x, y and z (yaw is optional), or "
        "just those columns in that order. A line such as 'dt=0.2' above the header stands in for t"
    )


def numbers_in(path: Path, rows: Sequence[Row], cells_by_name: Mapping[str, int]) -> Array:
    """Return `[row, name]`, with decimal points or decimal commas."""
    table = np.zeros((len(rows), len(cells_by_name)))
    slots = list(enumerate(cells_by_name.items()))
    marks: dict[str, int] = {}  # the first line with a decimal point, and with a comma
    for row, (line, cells) in enumerate(rows):
        for slot, (name, cell) in slots:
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
                table[row, slot] = parse_number(text.replace(",", "."))
            except ValueError as error:
                raise InputError(f"{path}:{line}: {name}: {error}") from None
    return table


def _values(path: Path, rows: list[Row], columns: dict[str, Column], names: Sequence[str]) -> Array:
    table = numbers_in(path, rows, {name: columns[name].cell for name in names})
    return np.asarray(table * [columns[name].factor for name in names])


def _other_yaw(
    path: Path, rows: list[Row], columns: dict[str, Column], yaw: Array
) -> tuple[str, ...]:
    """Fill `yaw` from a quaternion or a heading, if one is sound. Return its columns' names."""
    with contextlib.suppress(InputError, KeyError):
        w, x, y, z = _values(path, rows, columns, QUATERNION).T
        if np.abs(np.hypot(np.hypot(w, x), np.hypot(y, z)) - 1.0).max() < 0.1:
            # Normal to body y, as equation Rd has it. That has no meaning past a bank of 90°.
            left = 2.0 * (x * y - w * z), w * w - x * x + y * y - z * z
            upright = (w * w - x * x - y * y + z * z).min() > 0.3
            yaw[:] = np.arctan2(-left[0], left[1]) if upright else 2.0 * np.arctan2(z, w)
            return QUATERNION
    with contextlib.suppress(InputError, KeyError):
        heading = _values(path, rows, columns, ["heading"])[:, 0]
        # In degrees it may well be a compass's, clockwise from north.
        if columns["heading"].factor == 1.0 and _in_degrees(heading) is None:
            yaw[:] = heading
            return ("heading",)
    return ()


def _in_degrees(yaw: Array) -> int | None:
    """Return the first row that looks so. Radians may wind up, but gradually."""
    suspect = np.abs(np.diff(yaw, prepend=0.0)) > 1.1 * math.tau
    return int(suspect.argmax()) if suspect.any() else None
