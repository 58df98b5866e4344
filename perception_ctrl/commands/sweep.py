"""`perception-ctrl sweep`: every combination of some values, over seeds."""

from __future__ import annotations

import argparse
import math
import re
import shlex
import sys
from typing import Any

from perception_ctrl import sweep
from perception_ctrl.commands.flags import add_flight_flags, add_pool_flags
from perception_ctrl.errors import InputError
from perception_ctrl.outputs import new_directory
from perception_ctrl.parameters.config import declaration_of
from perception_ctrl.sweep.design import FLAGS
from perception_ctrl.sweep.tables import METRICS, Mean


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME", "VALUE"),
        help="a parameter, or vehicle, mission or sensors; or a word of your own, whose values "
        "are 'label: name=value ...'; repeatable",
    )
    parser.add_argument("--seeds", type=int, default=5, help="from --seed on; default: 5")
    add_flight_flags(parser)
    parser.add_argument("--record", action=argparse.BooleanOptionalAction, help="default: none")
    parser.add_argument("--metric", default="position_rms_m", help=f"one of {', '.join(METRICS)}")
    add_pool_flags(parser)
    # A vector such as -5,0,0 is a value, and no flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def _pairs(assignments: list[str], where: str) -> dict[str, str]:
    if bad := [text for text in assignments if "=" not in text]:
        raise InputError(f"{where} {bad[0]}: write it as name=value")
    return {name.strip(): value for name, _, value in (a.partition("=") for a in assignments)}


def _values(name: str, values: list[str]) -> Any:
    if name in FLAGS or "." in name:
        return values
    if not all(":" in value for value in values):
        try:
            declaration_of(name)
        except InputError as error:
            raise InputError(f"{error} Or write each value as 'label: name=value ...'") from None
    labelled = {}
    for label, _, text in (value.partition(":") for value in values):
        if label.strip() in labelled:
            raise InputError(f"--vary {name}: {label} is given twice")
        try:
            labelled[label.strip()] = _pairs(shlex.split(text), f"--vary {name}:")
        except ValueError as error:
            raise InputError(f"--vary {name}: {text}: {error}") from None
    return labelled


def run(arguments: argparse.Namespace) -> int:
    vary = {name: _values(name, values) for name, *values in arguments.vary}
    if len(vary) < len(arguments.vary):
        raise InputError("a name is varied twice; give all its values after one --vary")
    out = arguments.out or new_directory("sweep")
    try:
        results = sweep.run(
            vary,
            arguments.seeds,
            out=out,
            vehicle=arguments.vehicle,
            mission=arguments.mission,
            sensors=arguments.sensors,
            settings=_pairs(arguments.set, "--set"),
            seed=arguments.seed or 0,
            autopilot=not arguments.no_autopilot,
            record=bool(arguments.record),
            metric=arguments.metric,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
        )
    except KeyboardInterrupt:
        print(f"perception-ctrl: stopped; to resume, repeat it with --out {out}", file=sys.stderr)
        raise
    print(_table(list(vary), results.means, arguments.metric))
    print(f"Report: {results.folder / 'report.html'}\nFlights: {results.folder / 'results.csv'}")
    return 0 if any(row["failed"] < row["flights"] for row in results.means) else 1


def _table(names: list[str], means: list[dict[str, Any]], metric: str) -> str:
    rows = [[*names, "failed", f"{metric} ± 95%"]]
    for row in means:
        mean = Mean(*(math.nan if v is None else v for v in (row[metric], row[f"{metric}_ci95"])))
        rows.append([*(row[n] for n in names), f"{row['failed']} of {row['flights']}", mean.text])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
