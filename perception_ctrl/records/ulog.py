"""Reads a PX4 ULog, whole or damaged, as series of finite values in time order."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyulog import ULog
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation, Slerp

from perception_ctrl.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

MAX_BYTES = 2**30


class Series(NamedTuple):
    times: Array  # s, rising
    values: Array  # a row for each, all finite

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.times, column) for column in self.values.T])

    def covers(self, times: Array, longest_gap: float) -> Mask:
        gaps = np.concatenate([[np.inf], np.diff(self.times), [np.inf]])
        return np.asarray(gaps[np.searchsorted(self.times, times)] <= longest_gap)

    def integral(self) -> Series:
        return Series(self.times, cumulative_trapezoid(self.values, self.times, axis=0, initial=0))

    def mean_about(self, times: Array, reach: float) -> Array:
        """Return the mean from `reach` seconds before each time until as long after it."""
        area = self.integral()
        return (area.at(times + reach) - area.at(times - reach)) / (2.0 * reach)

    def surrounds(self, times: Array, reach: float) -> Mask:
        return np.asarray((times - reach > self.times[0]) & (times + reach < self.times[-1]))

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))


def indexed(field: str, count: int = 3) -> list[str]:
    return [f"{field}[{index}]" for index in range(count)]


class Ulog:
    """Only `topics` are read. Frames and units stay PX4's."""

    def __init__(self, path: Path, topics: Sequence[str]) -> None:
        self.path, self.notes = path, list[str]()
        ulog = _parse(path, topics)
        if ulog.file_corruption:
            self.notes.append("the log is damaged in places; what could be read is used")
        self.parameters: dict[str, float] = ulog.initial_parameters
        version = ulog.get_version_info()
        self.release = ".".join(map(str, version[:3])) if version else ""
        self._topics: dict[tuple[str, int], dict[str, Any]] = {
            (data.name, data.multi_id): data.data for data in ulog.data_list
        }

    def fields(self, topic: str, instance: int = 0) -> dict[str, Any]:
        """Return each field's raw values; nothing if the topic was not logged."""
        return self._topics.get((topic, instance), {})

    def series(self, topic: str, fields: Sequence[str], instance: int = 0) -> Series | None:
        """Return the samples that are finite and in order; None if there are hardly any."""
        data = self.fields(topic, instance)
        if any(field not in data for field in ("timestamp", *fields)):
            return None
        with np.errstate(invalid="ignore"):
            times = data["timestamp"] * 1e-6
            values = np.column_stack([data[field] for field in fields]).astype(np.float64)
            usable = np.asarray((np.abs(values) < 1e10).all(axis=1))
        times, values = times[usable], values[usable]
        # A damaged stamp leaps ahead or back. Both the leap and its neighbour go.
        rising = np.diff(times) > 0.0
        usable = np.append(rising, True) & np.insert(rising, 0, True) if len(times) else usable[:0]
        times, values = times[usable], values[usable]
        usable = np.diff(np.maximum.accumulate(times), prepend=-1.0) > 0.0
        return Series(times[usable], values[usable]) if usable.sum() >= 2 else None

    def rotations(self, topic: str, field: str, times: Array) -> Rotation | None:
        """Return a topic's quaternion, from body to world, at these times."""
        series = self.series(topic, indexed(field, 4))
        if series is None:
            return None
        valid = np.abs(np.linalg.norm(series.values, axis=1) - 1.0) < 0.1
        if valid.sum() < 2:
            return None
        known = series.times[valid]
        between = Slerp(known, Rotation.from_quat(series.values[valid][:, [1, 2, 3, 0]]))
        return between(np.clip(times, known[0], known[-1]))


def is_ulog(path: Path) -> bool:
    """Whether a file is meant as a ULog, by its name or by its first bytes."""
    if ".ulg" in path.name.lower() and not path.is_dir():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(file.read(7) == ULog.HEADER_BYTES)


def _parse(path: Path, topics: Sequence[str]) -> ULog:
    if not path.is_file():
        raise InputError(f"{path}: no such file" if not path.exists() else f"{path}: not a file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES >> 30} GiB; log one short flight")
    with path.open("rb") as file:
        start = file.read(7)
        if start != ULog.HEADER_BYTES:
            packed = "; unpack it first" if start.startswith((b"PK", b"\x1f\x8b")) else ""
            raise InputError(f"{path}: not a ULog, as PX4 writes to log/*/*.ulg{packed}")
        file.seek(0)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints what it skips
                return ULog(file, list(topics))
        except Exception as error:  # on damage, pyulog lets many kinds through
            raise InputError(f"{path}: the ULog is damaged or cut short: {error!r:.80}") from None
