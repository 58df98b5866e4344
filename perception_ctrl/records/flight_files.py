"""The two files of a flight, flight.mcap and summary.json, which share a number."""

from __future__ import annotations

import contextlib
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from perception_ctrl.outputs import unused, unused_together
from perception_ctrl.parameters.config import Config
from perception_ctrl.records.writer import RecordWriter

SUMMARY_FORMAT = 1
_SUMMARY_ROOM = 2**15  # bytes held back, so that a record that fills the disk leaves a summary


def flight_paths(directory: Path) -> list[Path]:
    """Return the record's and the summary's path for the next flight into `directory`."""
    return unused_together([directory / "flight.mcap", directory / "summary.json"])


def summary_of(figures: dict[str, Any], record: str | None) -> dict[str, Any]:
    return {"format_version": SUMMARY_FORMAT, **figures, "record": record}


def write_new(path: Path, data: bytes) -> Path:
    """Write to `path`, or to the next free name; leave nothing behind on failure."""
    path = unused(path)
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except OSError as error:
        path.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None
    return path


class FlightFiles:
    """Never raises for a file that cannot be written: `failed` is told, in words."""

    def __init__(self, directory: Path, failed: Callable[[str], None]) -> None:
        self._directory, self._failed = directory, failed
        self._record_path, self.summary_path = flight_paths(directory)
        self.writer: RecordWriter | None = None
        self._room = contextlib.ExitStack()

    def start_record(self, config: Config, clock: str, namespace: str = "/") -> None:
        with contextlib.suppress(OSError):  # the record then fails too, and says why
            room = tempfile.TemporaryFile(buffering=0, dir=self._directory)  # noqa: SIM115
            self._room.enter_context(room).write(bytes(_SUMMARY_ROOM))
        while self.writer is None:
            try:
                self.writer = RecordWriter(
                    self._record_path, config, self._failed, clock, namespace
                )
            except FileExistsError:  # another vehicle's recorder took the name
                self._record_path, self.summary_path = flight_paths(self._directory)
            except OSError as error:
                self._failed(f"{self._record_path}: nothing is recorded: {error.strerror}")
                return

    def close(self, figures: dict[str, Any]) -> dict[str, Any]:
        """End the record, write the summary, and return it."""
        if self.writer:
            self.writer.close()
        with contextlib.suppress(OSError):
            self._room.close()
        record = str(self.writer.path.resolve()) if self.writer else None
        summary = summary_of(figures, record)
        try:
            text = json.dumps(summary, indent=2) + "\n"
            self.summary_path = write_new(self.summary_path, text.encode())
        except OSError as error:
            self._failed(f"{self.summary_path}: not written: {error.strerror}")
        return summary
