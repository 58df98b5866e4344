"""Keeps the import paths of earlier releases working."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = f"{__package__}."
MOVED = {
    "analysis.bags": "records.bags",
    "analysis.findings": "report.findings",
    "analysis.flight_end": "records.flight_end",
    "analysis.flight_files": "records.flight_files",
    "analysis.flight_log": "records.flight_log",
    "analysis.identification": "airframe.identification",
    "analysis.identification_fitting": "airframe.fitting",
    "analysis.identification_log": "airframe.log",
    "analysis.identification_mixer": "airframe.mixer",
    "analysis.identification_rotors": "airframe.rotors",
    "analysis.identification_sensors": "airframe.sensors",
    "analysis.paper_claims": "paper.claims",
    "analysis.paper_figures": "paper.figures",
    "analysis.plots": "report.plots",
    "analysis.record": "records.record",
    "analysis.record_figures": "report.record_figures",
    "analysis.record_reader": "records.reader",
    "analysis.record_topics": "records.topics",
    "analysis.record_writer": "records.writer",
    "analysis.report": "report.page",
    "analysis.results": "report.results",
    "analysis.scoring": "records.scoring",
    "analysis.spectra": "report.spectra",
    "analysis.tuning": "airframe.tuning",
    "analysis.tuning_airframe": "airframe.figures",
    "analysis.tuning_trials": "airframe.trials",
    "guidance.blend": "planning.blend",
    "guidance.builtin_missions": "missions.builtin",
    "guidance.curves": "planning.curves",
    "guidance.failsafes": "supervision.failsafes",
    "guidance.feasibility": "planning.feasibility",
    "guidance.itinerary": "planning.itinerary",
    "guidance.leg_timing": "planning.leg_timing",
    "guidance.minimum_snap": "planning.minimum_snap",
    "guidance.mission": "planning.mission",
    "guidance.missions": "missions.loading",
    "guidance.phases": "supervision.phases",
    "guidance.planner_input": "planning.planner_input",
    "guidance.polynomials": "planning.polynomials",
    "guidance.qgc_plan": "missions.qgc_plan",
    "guidance.readiness": "supervision.readiness",
    "guidance.reference": "planning.reference",
    "guidance.route": "planning.route",
    "guidance.takeoff": "supervision.takeoff",
    "guidance.timed_file": "missions.timed_file",
    "guidance.timed_path": "planning.timed_path",
    "guidance.touchdown": "supervision.touchdown",
    "guidance.waypoint_file": "missions.waypoint_file",
    "guidance.waypoint_planner": "planning.waypoint_planner",
    "simulation.paper": "paper.scenarios",
}
_EMPTIED = ("analysis", "guidance")


class _Finder:
    """An old path gives the very module that the new one does, so classes and state are shared."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if old == name or not (old in MOVED or old in _EMPTIED):
            return None
        return ModuleSpec(name, self, is_package=old in _EMPTIED)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.removeprefix(_PREFIX)):
            sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)


def install() -> None:
    sys.meta_path.append(_Finder())
