"""One process of a flight, described so that both `fly` and `ros2 launch` can start it."""

from __future__ import annotations

import enum
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

# Python leaves SIGINT ignored if it starts so. Ctrl-C during imports then prints no traceback.
_PYTHON_MODULE = ("/bin/sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-m")


class Role(enum.Enum):
    """What a process's end means; see `oversight`."""

    FLIGHT = enum.auto()  # the failsafes cover its death
    SIMULATOR = enum.auto()  # nothing flies without it
    RECORDER = enum.auto()  # it ends when the flight is over
    LOOKOUT = enum.auto()  # it ends when the take-off begins
    WINDOW = enum.auto()  # the user may close it


@dataclass(frozen=True)
class Process:
    name: str
    command: tuple[str, ...]
    role: Role
    environment: Mapping[str, str] = field(default_factory=dict)  # on top of the starter's
    log: Path | None = None  # where its output goes, if not to the terminal


def module(
    name: str, dotted: str, words: Sequence[str], role: Role, environment: Mapping[str, str]
) -> Process:
    """Describe one of our modules, which ends by itself when this process does."""
    ours = {
        "PERCEPTION_CTRL_PARENT": str(os.getpid()),
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONUNBUFFERED": "1",
    }
    command = (*_PYTHON_MODULE, f"perception_ctrl.{dotted}", *words)
    return Process(name, command, role, {**ours, **environment})


def program(
    name: str,
    command: Sequence[str],
    role: Role,
    environment: Mapping[str, str],
    log: Path,
    shared_as: str = "",
) -> Process:
    """Describe another project's program. It runs under `guard`, in the folder of its log."""
    words = [str(log), shared_as, *command]
    guarded = module(name, "launching.guard", words, role, environment)
    return Process(name, guarded.command, role, guarded.environment, log)
