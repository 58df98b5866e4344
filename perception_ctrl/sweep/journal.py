"""flights.jsonl: each flight as it ends, so that a sweep resumes and holds little in memory."""

from __future__ import annotations

import fcntl
import json
from pathlib import Path

from perception_ctrl.errors import InputError
from perception_ctrl.sweep.flying import Flown
from perception_ctrl.textfiles import check_format_version

NAME, FORMAT_VERSION = "flights.jsonl", 1


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._file = self._path.open("a+b")
        self.places: dict[tuple[str, int], int] = {}  # by the cell's key and the seed

    def __enter__(self) -> Journal:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._index()
        except BaseException as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise InputError(f"{self._path.parent}: a sweep is running there") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, flown: Flown) -> None:
        place = self._file.seek(0, 2)
        line = json.dumps({"format_version": FORMAT_VERSION, **flown._asdict()})
        self._file.write(line.encode() + b"\n")
        self._file.flush()
        self.places[flown.key, flown.seed] = place

    def read(self, key: str, seed: int) -> Flown:
        self._file.seek(self.places[key, seed])
        return _parsed(self._file.readline())

    def _index(self) -> None:
        place = self._file.seek(0)
        for number, line in enumerate(self._file, 1):
            if not line.endswith(b"\n"):  # the sweep was stopped while it wrote this one
                self._file.truncate(place)
                return
            try:
                flown = _parsed(line)
            except (ValueError, TypeError, LookupError, InputError) as error:
                raise InputError(f"{self._path}:{number}: not a sweep's flight: {error}") from None
            self.places[flown.key, flown.seed] = place
            place += len(line)


def _parsed(line: bytes) -> Flown:
    fields = json.loads(line)
    check_format_version(str(fields["format_version"]), FORMAT_VERSION)
    return Flown(*(fields[name] for name in Flown._fields))
