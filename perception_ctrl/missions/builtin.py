"""The missions that need no file, and their options."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.missions.limits import MAX_DURATION
from perception_ctrl.parameters.declaration import Declaration
from perception_ctrl.planning.curves import RAMP, Laps, Wave
from perception_ctrl.planning.feasibility import Planned, sample_at, sample_pieces
from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.reference import Hover, Piecewise

Options = Mapping[str, float]

_LEAST_SCORED = 40.0  # s that the default number of laps covers
_QUICKEST_MOVE = 0.2  # s
_REST_TO_REST = np.array([0.0, 0.0, 0.0, 0.0, 35.0, -84.0, 70.0, -20.0])  # of least snap


class BuiltIn(NamedTuple):
    build: Callable[[str, Options, float], Planned]  # from a name, options and a stretch of time
    options: dict[str, Declaration]


def _hover(name: str, options: Options, stretch: float) -> Planned:
    hover = Hover((0.0, 0.0, options["height"]), 0.0, options["time"])
    mission = Mission(name, hover, (0.0, hover.duration), keeps_heading=True)
    return Planned(mission, sample_at(hover, [0.0]))


def _laps(
    name: str,
    options: Options,
    stretch: float,
    plane: tuple[Wave, Wave],
    yaw: float,
    turning: float,
) -> Planned:
    lap = options["lap"] * stretch
    count = int(options["laps"]) or math.ceil(_LEAST_SCORED / lap)
    if lap * count > MAX_DURATION:
        raise InputError(f"{name}: lasts {lap * count:g} s, past the limit of {MAX_DURATION:g}")
    curve = Laps((*plane, Wave(options["height"])), lap, count, yaw, turning, RAMP * stretch)
    return Planned(Mission(name, curve, curve.scored), sample_at(curve, curve.telling_times()))


def _lemniscate(name: str, options: Options, stretch: float) -> Planned:
    """The paper's [2.5 cos ωt, 3 sin ωt cos ωt, 3], at a yaw of π/4."""
    plane = (Wave(0.0, 2.5, 1.0, math.pi / 2.0), Wave(0.0, 1.5, 2.0))
    return _laps(name, options, stretch, plane, math.pi / 4.0, 0.0)


def _circle(name: str, options: Options, stretch: float) -> Planned:
    radius, facing = options["radius"], options["facing"]
    plane = (Wave(0.0, radius, 1.0, math.pi / 2.0), Wave(0.0, radius))
    return _laps(name, options, stretch, plane, facing * math.pi / 2.0, facing)


def _steps(name: str, options: Options, stretch: float) -> Planned:
    """Out and back on x, y, z and yaw in turn. Facing east, x is pitch alone and y is roll."""
    home = np.array([0.0, 0.0, options["height"], 0.0])
    move, dwell = options["move"] * stretch, options["dwell"]
    if 0.0 < options["move"] < _QUICKEST_MOVE:
        raise InputError(
            f"{name}: move must be 0, for a true step, or {_QUICKEST_MOVE:g} s or more"
        )
    shape = _REST_TO_REST / (move or 1.0) ** np.arange(8)
    legs = [(home, 0.0 * home, dwell)]
    for step in np.diag([options["size"]] * 3 + [options["turn"]]):
        legs += [(home, step, move), (home + step, 0.0 * step, dwell)]
        legs += [(home + step, -step, move), (home, 0.0 * step, dwell)]
    legs = [leg for leg in legs if leg[2]]
    coefficients = np.array([np.outer(shape, change) for _, change, _ in legs])
    coefficients[:, 0] = [start for start, _, _ in legs]
    steps = Piecewise(np.cumsum([0.0] + [time for _, _, time in legs]).tolist(), coefficients)
    leaps = () if move else tuple(steps.times[1:-1])
    return Planned(
        Mission(name, steps, (0.0, steps.duration), leaps=leaps), sample_pieces(steps, 129)
    )


def _lap(default: float) -> Declaration:
    return Declaration(default, "s", "The time of one lap.", (0.5, MAX_DURATION))


_HEIGHT = Declaration(0.0, "m", "Above the origin; left out, the usual height.", (-1e4, 1e4))
_LAPS = Declaration(0, "", "How many; 0 is enough to cover 40 s.", (0, 100_000))
BUILT_INS = {
    "hover": BuiltIn(
        _hover,
        {"height": _HEIGHT, "time": Declaration(20.0, "s", "How long.", (0.1, MAX_DURATION))},
    ),
    "lemniscate": BuiltIn(_lemniscate, {"lap": _lap(60.0), "laps": _LAPS, "height": _HEIGHT}),
    "circle": BuiltIn(
        _circle,
        {
            "radius": Declaration(3.0, "m", "About the origin, anticlockwise.", (0.05, 1e5)),
            "lap": _lap(20.0),
            "laps": _LAPS,
            "height": _HEIGHT,
            "facing": Declaration(False, "", "Face along the path, in place of east."),
        },
    ),
    "steps": BuiltIn(
        _steps,
        {
            "size": Declaration(1.0, "m", "Of the steps on x, y and z.", (0, 100)),
            "turn": Declaration(0.7, "rad", "Of the step in yaw.", (0, math.pi)),
            "move": Declaration(1.7, "s", "The time of one step; 0 makes it a true one.", (0, 600)),
            "dwell": Declaration(4.0, "s", "The rest after it.", (0.1, 3600)),
            "height": _HEIGHT,
        },
    ),
}


def parse_options(kind: str, text: str) -> Options:
    """Return a built-in's options from text such as `lap=10,laps=4`, over their defaults.

    The default height is the vehicle's, so it is left out.
    """
    declared = BUILT_INS[kind].options
    given: dict[str, object] = {}
    for assignment in filter(str.strip, text.split(",")):
        option, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals and not isinstance(getattr(declared.get(option), "default", None), bool):
            raise InputError(f"write '{option}' as name=value, and decimals with a point")
        if option not in declared:
            known = ", ".join(declared)
            raise InputError(f"'{option}' is not one of {known}{suggestion(option, declared)}")
        if option in given:
            raise InputError(f"{option} is given twice")
        given[option] = value if equals else True
    given = {name: d.default for name, d in declared.items() if name != "height"} | given
    values = {name: declared[name].checked(name, value) for name, value in given.items()}
    return {name: float(value) for name, value in values.items() if isinstance(value, (int, float))}
