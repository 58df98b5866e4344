"""One flight of a sweep, as `simulate` would fly it. Whatever goes wrong becomes its result."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

from perception_ctrl import wire
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Guidance
from perception_ctrl.outputs import output_directory
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.simulation.flight import Flight, configured
from perception_ctrl.sweep.design import Cell

_TRACE_POINTS = 500


class Job(NamedTuple):
    cell: Cell
    seed: int
    traced: bool
    records: Path | None


class Flown(NamedTuple):
    key: str  # the cell's
    seed: int
    failure: str  # why its figures do not count, or ""
    summary: dict[str, Any]
    trace: list[list[float]]  # time, error, x and y, and the reference's x and y


def failed(job: Job, failure: str = "it killed its worker's process") -> Flown:
    return Flown(job.cell.key, job.seed, failure, {"completed": False}, [])


def fly(job: Job) -> Flown:
    try:
        return _fly(job)
    except InputError as error:
        return failed(job, f"refused: {error}")
    except (Exception, SystemExit) as error:  # a user's law may raise anything
        return failed(job, f"{type(error).__name__}: {error}")


def _fly(job: Job) -> Flown:
    cell, trace = job.cell, []
    changes = cell.changes | {"mission.autostart": True, "plant.seed": job.seed}
    flight = Flight(configured(cell.vehicle, cell.typed["sensors"], changes), cell.autopilot)
    folder = job.records and output_directory(job.records / f"{cell.key}-{job.seed}", "")

    def follow(guidance: Guidance) -> None:
        if guidance.scored:
            place = flight.plant.body.position
            # The perception took a step to reach the supervisor, and its guidance another.
            wanted = guidance.reference.advanced(2.0 * flight.plant.dt).position
            trace.append([guidance.time, math.dist(place, wanted), *place[:2], *wanted[:2]])

    if job.traced:
        flight.listen(wire.GUIDANCE.topic, follow)
    summary, crash = FlightLog(folder, flight.config).follow(flight)
    failure = crash or ("" if summary["completed"] else summary["cause"] or "it was not completed")
    thinned = trace[:: 1 + len(trace) // _TRACE_POINTS]
    return Flown(cell.key, job.seed, failure, summary, [[round(v, 5) for v in p] for p in thinned])
