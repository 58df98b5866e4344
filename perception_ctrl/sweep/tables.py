"""A sweep's figures: a row for each flight, and a mean with its interval for each combination."""

from __future__ import annotations

import csv
import json
import math
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from scipy.special import stdtrit

from perception_ctrl.records.scoring import Score
from perception_ctrl.sweep.design import Cell
from perception_ctrl.sweep.flying import Flown

# Those of summary.json's keys that a mean can be taken of.
METRICS = {
    "position_rms_m": "RMS position error (m)",
    "position_max_m": "largest position error (m)",
    "estimate_rms_m": "RMS error by the estimate (m)",
    "max_tilt_deg": "largest tilt (°)",
    "touchdown_speed_m_s": "touchdown speed (m/s)",
}
COLUMNS = ("seed", "format_version", *Score().summary(), "record", "failure", "command")
MEAN_COLUMNS = ("flights", "failed", *(m + end for m in METRICS for end in ("", "_ci95")))
_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.,e+-]*$))")


class Mean(NamedTuple):
    value: float  # NaN with no flight
    margin: float  # half the 95% interval, by Student's t; NaN with one

    @property
    def text(self) -> str:
        if math.isnan(self.value):
            return "none"
        return f"{self.value:.3g}" + f" ± {self.margin:.2g}" * (not math.isnan(self.margin))


class Tally(NamedTuple):
    """Of one combination. A failed flight has flown only a part, so it is in no mean."""

    cell: Cell
    flights: int
    failed: int
    means: dict[str, Mean]
    first: Flown
    first_failed: Flown | None


def mean_of(values: Sequence[float]) -> Mean:
    if len(values) < 2:
        return Mean(values[0] if values else math.nan, math.nan)
    spread = statistics.stdev(values) / math.sqrt(len(values))
    return Mean(statistics.fmean(values), float(stdtrit(len(values) - 1, 0.975)) * spread)


def tally(cell: Cell, flights: Iterable[Flown]) -> Tally:
    values: dict[str, list[float]] = {metric: [] for metric in METRICS}
    count, failed, first, first_failed = 0, 0, None, None
    for flown in flights:
        count, first = count + 1, first or flown
        if flown.failure:
            failed, first_failed = failed + 1, first_failed or flown
            continue
        for metric, found in values.items():
            if flown.summary[metric] is not None:
                found.append(flown.summary[metric])
    assert first is not None
    means = {metric: mean_of(found) for metric, found in values.items()}
    return Tally(cell, count, failed, means, first, first_failed)


def flight_row(names: Sequence[str], cell: Cell, flown: Flown) -> dict[str, object]:
    own = {"seed": flown.seed, "failure": flown.failure, "command": cell.command(flown.seed)}
    row = dict.fromkeys(COLUMNS) | flown.summary | own
    return dict(zip(names, cell.labels, strict=True)) | row


def mean_row(names: Sequence[str], of: Tally) -> dict[str, object]:
    figures = [None if math.isnan(v) else v for mean in of.means.values() for v in mean]
    values = (*of.cell.labels, of.flights, of.failed, *figures)
    return dict(zip((*names, *MEAN_COLUMNS), values, strict=True))


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(map(_cell, row))
            writer.writerow(map(_cell, row.values()))


def _cell(value: object) -> object:
    """A spreadsheet must not take a label or a file's name for a formula."""
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
