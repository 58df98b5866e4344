"""`perception-ctrl paper`: run the paper's scenarios and test its claims."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from perception_ctrl.outputs import output_directory, unused_together
from perception_ctrl.paper.claims import claims, report
from perception_ctrl.paper.figures import path_figure, signals_figure
from perception_ctrl.paper.scenarios import SCENARIOS, Signals, simulate

FORMAT_VERSION = 1
FIGURES = [f"scenario_{number}" for number in (1, 2, 3, 4)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="folder for the results (default: new, under out/)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of scenario 2's noise (default: 0)")


def _progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _write_csv(path: Path, signals: Signals) -> None:
    table = np.column_stack([*signals.values(), np.full(len(signals["t"]), FORMAT_VERSION)])
    with path.open("x", encoding="utf-8") as file:
        header = ",".join([*signals, "format_version"])
        np.savetxt(file, table, fmt="%.7g", delimiter=",", header=header, comments="")


def run(arguments: argparse.Namespace) -> int:
    """Exit 0 whether or not the claims hold: they are findings about the paper."""
    directory = output_directory(arguments.out, "paper")
    names = [f"{scenario.name}.csv" for scenario in SCENARIOS]
    names += [f"{name}.png" for name in (*FIGURES, "path")] + ["claims.txt"]
    paths = dict(zip(names, unused_together([directory / name for name in names]), strict=True))

    runs = {}
    for number, scenario in enumerate(SCENARIOS, start=1):
        _progress(f"[{number}/{len(SCENARIOS)}] {scenario.title}")
        runs[scenario.name] = simulate(scenario, seed=arguments.seed)
        _write_csv(paths[f"{scenario.name}.csv"], runs[scenario.name])

    _progress("Drawing the figures")
    figures = {
        name: signals_figure({s.title: runs[s.name] for s in SCENARIOS if s.name.startswith(name)})
        for name in FIGURES
    }
    figures["path"] = path_figure(SCENARIOS[0].title, runs[SCENARIOS[0].name])
    for name, figure in figures.items():
        with paths[f"{name}.png"].open("xb") as image:
            figure.savefig(image, format="png", dpi=100)

    text = report(claims(runs))
    with paths["claims.txt"].open("x", encoding="utf-8") as file:
        print(text, file=file)
    print(f"{text}\n\nWrote in {directory}: {', '.join(path.name for path in paths.values())}")
    return 0
