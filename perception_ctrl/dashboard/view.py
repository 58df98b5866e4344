"""What the live page shows, as plain data."""

from __future__ import annotations

import functools
import math
from collections import deque
from typing import Any

import numpy as np

from perception_ctrl import wire
from perception_ctrl.dashboard.window import Window
from perception_ctrl.messages import UNTRIMMED, Sources, SourceState, Trim
from perception_ctrl.parameters.config import DECLARATIONS, Config, declaration_of
from perception_ctrl.parameters.judging import judged_margins
from perception_ctrl.parameters.trimming import trimmed
from perception_ctrl.planning.steps import DWELL
from perception_ctrl.records.record import Array
from perception_ctrl.records.signals import LOOPS, SIGNALS, steps_of
from perception_ctrl.records.step_response import Step
from perception_ctrl.report.sources import LOOKS, looks_of

_SHOWN = (*(f"{loop}{part}" for loop in LOOPS for part in ("", "_setpoint")), "rotors", "thrust")
_OVERLAP = 0.5  # s before what is asked for, to interpolate in
_STEP_PERIOD = 0.5  # s between looks for steps
_GAINS = [name for name, declaration in DECLARATIONS.items() if declaration.live]


def _plain(values: Any) -> Any:
    """JSON has no NaN."""
    return np.where(np.isfinite(values), np.round(values, 5), np.array(None)).tolist()


def signals(window: Window, since: float) -> dict[str, Any]:
    """Return each signal at the estimates' times. The newest is left until all have answered it."""
    newest = window.last(wire.PERCEPTION.topic)
    since = since if newest and since <= newest[0] else -math.inf
    window.since = since - _OVERLAP
    found = {name: series for name in _SHOWN if (series := SIGNALS[name](window))}
    if "position" not in found:
        return {"time": []}
    time: Array = found["position"].time[:-2]
    time = time[time > since]
    held_back = float(found["position"].time[-1] - time[-1]) if len(time) else 0.0
    return {"time": time.tolist(), "held_back": held_back} | {
        name: _plain(s.at(time).T) for name, s in found.items()
    }


def sensors(window: Window) -> list[dict[str, Any]]:
    if not (row := window.last(wire.RESIDUALS.topic)):
        return []
    sources, looks = wire.RESIDUALS.from_values(tuple(row)).sources, list(LOOKS.items())
    return [
        {"name": name, "look": looks[int(looks_of(np.array(s.state), np.array(s.age)))]}
        | {"ratio": _plain(s.ratio), "delay": _plain(s.delay)}
        for name, s in zip(Sources._fields, sources, strict=True)
        if s.state != SourceState.STARTING
    ]


def tuning(window: Window) -> dict[str, Any] | None:
    """Return the gains, and their margins on the vehicle as it is trimmed."""
    row = window.last(wire.GUIDANCE.topic)
    trim = wire.GUIDANCE.from_values(tuple(row)).trim if row else UNTRIMMED
    return _tuning(window.config, trim) if window.config else None


@functools.lru_cache(maxsize=1)
def _tuning(config: Config, trim: Trim) -> dict[str, Any]:
    flown, values, fence = trimmed(config, trim), config.values(), config.fence
    return {
        "gains": [
            {"name": n, "value": values[n], "unit": declaration_of(n).unit}
            | {"about": declaration_of(n).description}
            for n in (*config.law_values, *_GAINS)
        ],
        "margins": [
            {"loop": name, "spare": _plain(margin.delay - flown.vehicle.loop_delay)}
            | {"crossover": _plain(margin.crossover / math.tau)}
            for name, margin in judged_margins(flown).items()
        ],
        "needed": config.tuning.delay_margin,
        "pace": trim.pace,
        "fence": _plain(np.array(fence.outline()).T),
        "room": any(fence.box),
    }


class Steps:
    """The last two on each axis, whoever ordered them, each with the gains that it had."""

    def __init__(self) -> None:
        self._kept: dict[str, deque[tuple[Step, dict[str, Any]]]] = {}
        self._looked_at, self._newest = -math.inf, -math.inf
        self._axis = ""

    def look(self, window: Window) -> dict[str, Any] | None:
        """Return those of the axis that was stepped last."""
        row = window.last(wire.GUIDANCE.topic)
        if row and window.config and abs(row[0] - self._looked_at) > _STEP_PERIOD:
            self._newest = self._newest if row[0] > self._looked_at else -math.inf
            self._looked_at, values = row[0], window.config.values()
            # With its start out of sight, a step's way back would look like a step.
            ended = row[0] > self._newest + DWELL + 2.0 * _OVERLAP
            window.since = self._newest + (DWELL + _OVERLAP if ended else -_OVERLAP)
            for step in steps_of(window):
                self._take(step, {n: values[n] for n in _GAINS} | window.config.law_values)
        if not self._axis:
            return None
        pair = self._kept[self._axis]
        differing = [n for n, value in pair[0][1].items() if pair[-1][1].get(n, value) != value]
        return {
            "axis": self._axis,
            "steps": [
                {"time": _plain(step.time), "response": _plain(step.response)}
                | {"rise": _plain(step.rise_time), "overshoot": _plain(step.overshoot)}
                | {"gains": {name: gains[name] for name in differing}}
                for step, gains in pair
            ],
        }

    def _take(self, step: Step, gains: dict[str, Any]) -> None:
        pair = self._kept.setdefault(step.axis, deque(maxlen=2))
        if step.start == self._newest:
            pair[-1] = step, pair[-1][1]
        elif step.start > self._newest:
            pair.append((step, gains))
            self._axis, self._newest = step.axis, step.start
