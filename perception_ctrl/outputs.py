"""Where results go. Nothing that a user has is ever overwritten."""

from __future__ import annotations

import itertools
import time
from collections.abc import Sequence
from pathlib import Path

from perception_ctrl.errors import InputError


def new_directory(kind: str) -> Path:
    return unused(Path("out") / time.strftime(f"{kind}-%Y%m%d-%H%M%S"))


def output_directory(given: Path | None, kind: str) -> Path:
    """Return `given`, made if need be, or a new out/<kind>-<date>-<time>."""
    directory = given or new_directory(kind)
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{directory}: cannot be the output folder: {error.strerror}") from None
    return directory


def unused(path: Path) -> Path:
    """Return `path`, or the first of name-2.ext, name-3.ext, ... that does not exist."""
    return unused_together([path])[0]


def unused_together(paths: Sequence[Path]) -> list[Path]:
    """The same for files that belong together, which all get the same number."""
    for number in itertools.count(1):
        mark = f"-{number}" if number > 1 else ""
        numbered = [path.with_name(f"{path.stem}{mark}{path.suffix}") for path in paths]
        if not any(path.exists() or path.is_symlink() for path in numbered):
            break
    return numbered
