"""Flies what a sweep's folder still lacks, and writes its tables and report."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.sweep import design, flying, journal, tables
from perception_ctrl.sweep.page import write_report

MOST_FLIGHTS = 200_000
_FIGURES = ("means", "heat_map", "paths", "errors")
_WRITTEN = ["results.csv", "means.csv", "report.html"]
_WRITTEN += [f"{name}.{kind}" for name in _FIGURES for kind in ("svg", "pdf")]


class Results(NamedTuple):
    folder: Path
    means: list[dict[str, Any]]  # the rows of means.csv
    flown: int  # the flights of this call; the others were in the folder already


def run(
    vary: Mapping[str, Any],
    seeds: int = 5,
    *,
    out: str | os.PathLike[str] | None = None,
    vehicle: str = "x500",
    mission: str = "lemniscate",
    sensors: str = "vehicle",
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
    autopilot: bool = True,
    record: bool = False,
    metric: str = "position_rms_m",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Fly each combination of `vary` on `seeds` seeds from `seed` on, or raise InputError.

    `vary` gives a list of values for a parameter, or for vehicle, mission or sensors. For any
    other name it gives a mapping from labels to the settings of each.
    """
    axes = design.axes_of(vary)
    names, numbers = list(axes), range(seed, seed + seeds)
    if taken := axes.keys() & {*tables.COLUMNS, *tables.MEAN_COLUMNS}:
        raise InputError(f"'{min(taken)}' is a column of the results, and cannot be varied")
    if metric not in tables.METRICS:
        known = ", ".join(tables.METRICS)
        raise InputError(f"the metric is one of {known}{suggestion(metric, tables.METRICS)}")
    if seeds < 1 or (jobs is not None and jobs < 1):
        raise InputError("seeds and jobs must be at least 1")
    fixed = {"vehicle": vehicle, "mission": mission, "sensors": sensors, **(settings or {})}
    cells = design.cells_of(axes, design.settings_of(fixed), autopilot)
    if seeds * len(cells) > MOST_FLIGHTS:
        raise InputError(f"{seeds * len(cells)} flights; a sweep has at most {MOST_FLIGHTS}")
    for end in (numbers[0], numbers[-1]):
        Config().replaced({"plant.seed": end})
    folder = _folder(out)
    with journal.Journal(folder) as log:
        keys = {cell.key for cell in cells}
        if any(key not in keys or number not in numbers for key, number in log.places):
            raise InputError(
                f"{folder} holds flights that are not of this sweep: its values, or a vehicle, "
                "mission, law or release, have changed since. Give another folder"
            )
        records = folder.absolute() / "flights" if record else None
        due = [
            flying.Job(cell, number, number == seed, records)
            for number in numbers
            for cell in cells
            if (cell.key, number) not in log.places
        ]
        for flown in on_all_cores(flying.fly, due, jobs, scheduler, flying.failed):
            log.add(flown)
        means = _write(folder, names, cells, numbers, log, metric)
    return Results(folder, means, len(due))


def _folder(out: str | os.PathLike[str] | None) -> Path:
    folder = output_directory(Path(out) if out else None, "sweep")
    others = [name for name in _WRITTEN if os.path.lexists(folder / name)]
    if others and not (folder / journal.NAME).exists():
        raise InputError(f"{folder / others[0]} is not a sweep's, and would be overwritten")
    return folder


def _write(
    folder: Path,
    names: Sequence[str],
    cells: Sequence[design.Cell],
    seeds: range,
    log: journal.Journal,
    metric: str,
) -> list[dict[str, Any]]:
    rows = (tables.flight_row(names, c, log.read(c.key, seed)) for c in cells for seed in seeds)
    tables.write_csv(folder / "results.csv", rows)
    tallies = [tables.tally(c, (log.read(c.key, seed) for seed in seeds)) for c in cells]
    means = [tables.mean_row(names, each) for each in tallies]
    tables.write_csv(folder / "means.csv", means)
    write_report(folder, names, tallies, metric)
    return means
