"""The CPU of a flight without ROS: compiled, as plain Python, and in an earlier release.

python benchmarks/flight_cost.py [--rounds 5] [--release 42d5788]

Needs a git clone. Exits 1 if the target is missed.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from releases import ROOT, unpack
from targets import judge

from perception_ctrl import speed

# The reference is the same in each release, and the imports are not timed.
FLIGHT = """
import time
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.simulation.flight import Flight
mission = {"mission.name": "lemniscate:lap=10,laps=6,height=3", "mission.autostart": True}
flight = Flight(load_vehicle("x500").replaced(mission))
start = time.process_time()
flight.run(seconds=80.0)
assert flight.phase.name == "FLYING"
print(80.0 / (time.process_time() - start))
"""


def times_real_time(tree: Path, **environment: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(tree), **environment}
    return float(subprocess.check_output([sys.executable, "-c", FLIGHT], cwd=tree, env=environment))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--release", default="42d5788")
    given = parser.parse_args()
    if why := speed.why_slow():
        print(f"Not compiled: {why}")
    with tempfile.TemporaryDirectory() as folder:
        tree = unpack(given.release, Path(folder))
        rounds = [  # in turns, since a computer's speed drifts
            (
                times_real_time(ROOT),
                times_real_time(ROOT, **{speed.SWITCH: "1"}),
                times_real_time(tree),
            )
            for _ in range(given.rounds)
        ]
    ours, pure, release = map(statistics.median, zip(*rounds, strict=True))
    print(f"times real time: {ours:.1f}; plain Python {pure:.1f}; {given.release} {release:.1f}")
    return judge([(f"CPU over that of {given.release}", release / ours, 1.0 / 3.0)])


if __name__ == "__main__":
    sys.exit(main())
