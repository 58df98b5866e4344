"""Our sensing beside PX4's EKF2, on every ULog in some folders, with the default parameters.

python benchmarks/real_logs.py FOLDER... [--imu dropped] [--set NAME=VALUE]

docs/results.md has the method, and names public logs. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import functools
import statistics
import sys
from pathlib import Path
from typing import Any

import numpy as np
from targets import judge

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import parse_assignments
from perception_ctrl.records.replay import replay
from perception_ctrl.records.replay_figures import ReplayFigures
from perception_ctrl.records.ulog_feed import ulog_feed
from perception_ctrl.simulation.pool import on_all_cores

MEDIAN, WORST, HEADING, HEIGHT = 1.0, 1.5, 5.0, 0.8  # the targets
HEIGHTS = ("height_from_barometer_m", "barometer_scatter_m", "gps_height_wander_m")
WANDER = 2.0  # m between GPS height and the barometer
LEAST_FLIGHT = 10.0  # s
SLOWEST_GPS = 1.1  # s between fixes
MOST_LOST = 0.02  # of the IMU's time, in gaps of over 0.1 s


def measure(arguments: argparse.Namespace, path: Path) -> dict[str, Any] | str:
    """Return the figures, or why the log cannot be scored."""
    try:
        feed = ulog_feed(path, arguments.imu == "averaged")
        result = replay(feed, Config().replaced(feed.settings | parse_assignments(arguments.set)))
    except InputError as error:
        return str(error).removeprefix(f"{path}: ")
    values, steps = ReplayFigures(feed, result).values, np.diff(feed.imu.times)
    if steps[steps > 0.1].sum() > MOST_LOST * steps.sum():
        return f"the logger lost {steps[steps > 0.1].sum():.0f} s of the IMU"
    if feed.fixes and np.mean(np.diff(feed.fixes.times)) > SLOWEST_GPS:
        return "GPS is logged at under 1 Hz"
    if values["ratio"] is None or values["aloft_s"] < LEAST_FLIGHT:
        return f"under {LEAST_FLIGHT:g} s of flight with GPS and an attitude, before any upset"
    return values | {"refusals": result.refusals, "failsafes": result.failsafes}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--imu", choices=("averaged", "dropped"), default="averaged")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    paths = sorted(path for folder in arguments.folders for path in folder.rglob("*.ulg"))
    results = list(on_all_cores(functools.partial(measure, arguments), paths))
    print(f"{'':<36}ratio  tilt  heading  from barometer  its scatter  GPS wander")
    for path, v in zip(paths, results, strict=True):
        if isinstance(v, str):
            print(f"{path.stem[:35]:<36}not scored: {v}")
            continue
        heights = [v[name] or 0.0 for name in HEIGHTS]
        remarks = ["upset"] * (v["upset_at_s"] is not None) + v["failsafes"]
        remarks += [f"refused: {text[:48]}" for text in v["refusals"]]
        print(
            f"{path.stem[:35]:<36}{v['ratio']:5.2f} {v['tilt_from_peer_deg']:4.1f}° "
            f"{v['heading_from_peer_deg']:6.1f}° {heights[0]:12.2f} m "
            f"{heights[1]:10.2f} m {heights[2]:9.1f} m  " + "; ".join(remarks)
        )
    flights = [v for v in results if not isinstance(v, str)]
    if not flights:
        print("No log could be scored.")
        return 1
    sound = [v for v in flights if v["upset_at_s"] is None]
    wandering = [
        v["height_from_barometer_m"] for v in flights if (v["gps_height_wander_m"] or 0) > WANDER
    ]
    checks = [
        (
            f"Median ratio of {len(flights)} flights",
            statistics.median(v["ratio"] for v in flights),
            MEDIAN,
        ),
        ("Worst ratio", max(v["ratio"] for v in flights), WORST),
        (
            "Median heading from EKF2, in degrees",
            statistics.median(v["heading_from_peer_deg"] for v in flights),
            HEADING,
        ),
        (
            f"Of {len(sound)} with no upset, those that trip a failsafe",
            sum(bool(v["failsafes"]) for v in sound),
            0,
        ),
        (
            f"Worst height from the barometer of {len(wandering)} where GPS wanders",
            max(wandering, default=0.0),
            HEIGHT,
        ),
    ]
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
