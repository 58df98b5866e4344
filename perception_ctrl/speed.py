"""Chooses between the compiled flight path and its source. `setup.py` reads this file too.

Python prefers a compiled module to the source beside it, so an edit would silently not fly. The
build therefore records what it compiled, and any difference turns all of it off.
"""

from __future__ import annotations

import importlib.machinery
import importlib.util
import os
import sys
import zlib
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent
SWITCH = "PERCEPTION_CTRL_PURE"
STAMP = f"compiled.{sys.implementation.cache_tag}.txt"
_COMPILED = {
    ".": "vectors",
    "control": "air_force alignment allocation attitude_law bias_observer desired_attitude "
    "position_law prediction probe spin_law",
    "sensing": "*",
    "planning": "blend curves itinerary reference",
    "adaptation": "aerodynamics disturbance guard rotor_health swings trace",
    "supervision": "adapting battery contact failsafes phases readiness rotor_watch runaway "
    "takeoff touchdown watch",
    "loops": "air_feedforward attitude failed_rotor gyro_bias level_descent perception position "
    "spin_landing supervision",
    "px4": "scaling",
    "simulation": "barometer link noise quadrotor sensor_faults sensors shaking",
}


def compiled_sources() -> list[Path]:
    found = (
        path
        for folder, names in _COMPILED.items()
        for name in names.split()
        for path in (PACKAGE / folder).glob(f"{name}.py")
    )
    return sorted(path for path in found if path.stem != "__init__")


def digest() -> str:
    """Compiled code also holds the layout of what it imports from its neighbours."""
    paths = sorted(
        path for name in (*_COMPILED, "parameters") for path in (PACKAGE / name).glob("*.py")
    )
    return str(zlib.crc32(b"".join(path.read_bytes() for path in paths)))


def why_slow() -> str:
    """Return why the source is run, or "" if the flight path is compiled."""
    if not (PACKAGE / STAMP).exists():
        return "the install lacked a C compiler, Python's headers or mypy 2.5"
    if os.environ.get(SWITCH):
        return f"{SWITCH} is set"
    if (PACKAGE / STAMP).read_text() != digest():
        return "the source has changed since it was compiled; install it again"
    return ""


class _SourceFinder:
    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> Any:
        if not name.startswith(f"{PACKAGE.name}."):
            return None
        source = PACKAGE.joinpath(*name.split(".")[1:]).with_suffix(".py")
        return importlib.util.spec_from_file_location(name, source) if source.exists() else None


def choose() -> None:
    if why_slow():
        sys.meta_path.insert(0, _SourceFinder)
