"""Runs `identify` on every ULog in some folders, and judges each file that it writes.

python benchmarks/real_log_files.py FOLDER... [--flights 4]

The logs do not say what the vehicles weigh, which only scales the file. docs/results.md has the
method. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import re
import statistics
import sys
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from targets import judge
from wrong_files import fly

from perception_ctrl.airframe.guesses import px4_rate_gain
from perception_ctrl.commands.main import main as command
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.records.ulog import Ulog, indexed
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.wrong_vehicles import wrong_vehicle

LEAST_ALOFT = 20.0  # s
MULTICOPTERS = (2, 13, 14)  # MAV_TYPE
# Only the sign of a coupling has no meaning.
NEGATIVE = re.compile(r"^  (?!roll from yaw).{28}-\d", re.MULTILINE)


class Result(NamedTuple):
    refusal: str = ""
    gentle: bool = False
    impossible: bool = False
    damping: float = 0.0  # our roll and pitch setpoint for each rad/s, over PX4's in that flight
    hover_error: float = float("nan")  # against the motors' own signals, where those were logged
    crashes: int = 0
    flown: int = 0


def seconds_aloft(log: Ulog) -> float:
    landed = log.series("vehicle_land_detected", ["landed"])
    return float(np.diff(landed.times) @ (landed.values[:-1, 0] == 0.0)) if landed else 0.0


def identify(flights: int, path: Path) -> Result | None:
    """Return None for a log that is not of a multicopter with enough flight."""
    try:
        log = Ulog(path, ["vehicle_land_detected", "actuator_motors"])
    except InputError:
        return None
    if log.parameters.get("MAV_TYPE") not in MULTICOPTERS or seconds_aloft(log) < LEAST_ALOFT:
        return None
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "vehicle.yaml"
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            status = command(["identify", str(path), "--mass", "1.5", "--out", str(out)])
        if status:
            return Result(printed.getvalue().strip().splitlines()[-1])
        config = load_vehicle(str(out))
    scaling, gains, inertia = (
        Scaling(config.vehicle, config.px4),
        config.gains,
        config.vehicle.inertia,
    )
    damping = max(
        (gains.k_c[axis] + gains.lambda_c * inertia[axis])
        / (scaling.torque_scale[axis] * px4_rate_gain(log.parameters, axis))
        for axis in range(2)
    )
    hover_error = float("nan")
    motors = log.series("actuator_motors", indexed("control", len(config.vehicle.layout.shares)))
    trusted = "in doubt" not in printed.getvalue() and "the hover thrust" not in printed.getvalue()
    if trusted and motors and (landed := log.series("vehicle_land_detected", ["landed"])):
        signals = motors.values[landed.at(motors.times)[:, 0] == 0.0].mean(axis=1)
        aloft = signals[signals > 0.7 * np.percentile(signals, 90)]  # the rest may be standing
        hover_error = abs(scaling.hover / float(np.median(aloft)) - 1.0)
    seeds = [(zlib.crc32(path.name.encode()) >> 2) + n for n in range(flights)]
    plants = [config.replaced({**wrong_vehicle(s), "plant.mass_factor": 1.0}) for s in seeds]
    flown = [fly(plant, "lemniscate:lap=20,laps=1") for plant in plants]
    return Result(
        "",
        "autotune" in printed.getvalue(),
        bool(NEGATIVE.search(printed.getvalue())),
        damping,
        hover_error,
        sum(each.crashed for each in flown),
        sum(each.outcome.completed for each in flown),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--flights", type=int, default=4, help="of each file, on wrong vehicles")
    given = parser.parse_args()
    paths = sorted(path for folder in given.folders for path in folder.rglob("*.ulg"))
    found = on_all_cores(functools.partial(identify, given.flights), paths)
    results = {path: result for path, result in zip(paths, found, strict=True) if result}
    for path, r in results.items():
        figures = (
            f"{'gentle' if r.gentle else 'measured'}, {r.damping:.2f} of PX4's damping, hover "
            f"{r.hover_error:.1%} off, {r.flown} flown, {r.crashes} crashed"
        )
        print(f"{path.name}: {r.refusal or figures}")
    written = [result for result in results.values() if not result.refusal]
    dampings = [r.damping for r in written]
    hovers = [r.hover_error for r in written if r.hover_error >= 0.0] or [float("nan")]
    print(f"{len(written)} files from {len(results)} logs, {sum(r.gentle for r in written)} gentle")
    print(f"damping over PX4's: {min(dampings):.2f} to {max(dampings):.2f}")
    middle = statistics.median(hovers)
    print(f"hover thrust of {len(hovers)}: {middle:.1%} off, {max(hovers):.1%} at worst")
    print(f"{sum(r.flown for r in written)} of {given.flights * len(written)} flights flown")
    return judge(
        [
            ("logs with no file", len(results) - len(written), 0),
            ("logs with an impossible figure", sum(r.impossible for r in written), 0),
            ("crashes", sum(r.crashes for r in written), 0),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
