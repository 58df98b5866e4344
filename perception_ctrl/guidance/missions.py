"""From a mission's name or file to a checked trajectory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.guidance.builtin_missions import BUILT_INS, parse_options
from perception_ctrl.guidance.feasibility import Planned, slowed_to_fit
from perception_ctrl.guidance.mission import Mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.geodesy import Geodetic


@dataclass(frozen=True)
class MissionSource:
    """A mission that has been read, but not yet fitted to a vehicle and a place."""

    name: str
    planner: Callable[[Config, Geodetic | None], Planned]
    home: Geodetic | None = None  # with latitudes and longitudes: an origin to check it from

    @property
    def needs_origin(self) -> bool:
        return self.home is not None

    def plan(self, config: Config, origin: Geodetic | None = None) -> Mission:
        """Return the mission inside the limits, with a note if slowed, or raise InputError."""
        return self.planner(config, origin).mission


def load_mission(name: str) -> MissionSource:
    """Read a built-in, such as `lemniscate:lap=10,laps=4`, or a file; raise InputError if bad."""
    kind, _, options = (part.strip() for part in name.partition(":"))
    if kind in BUILT_INS:
        return _built_in(name, kind, options)
    known = ", ".join(BUILT_INS)
    raise InputError(f"{name}: not a built-in mission ({known}){suggestion(kind, BUILT_INS)}")


def _built_in(name: str, kind: str, text: str) -> MissionSource:
    try:
        options = parse_options(kind, text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None

    def planner(config: Config, origin: Geodetic | None) -> Planned:
        return slowed_to_fit(
            lambda stretch: BUILT_INS[kind].build(name, options, stretch),
            config,
            lambda time: f"{name} at {time:.1f} s",
        )

    return MissionSource(name, planner)
