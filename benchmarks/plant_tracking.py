"""Tracking error on our own plant, as the mean of five seeds, and what each addition is worth.

python benchmarks/plant_tracking.py [--seeds 0 5] [--parts]
"""

from __future__ import annotations

import argparse
import statistics

from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.simulation.outcome import fly_mission

WHITE = {"sensors.gps_drift": (0, 0, 0)}
ROUGH = {**WHITE, "plant.wind": (4, 3, 0), "plant.mass_factor": 1.15}
QUIET = {"sensors.noise_factor": 0.1}
NO_ESTIMATES = {"disturbance.force_bandwidth": 0, "aerodynamics.enabled": False}
CASES = [
    ("60 s lap, white GPS error", 60, WHITE),
    ("10 s lap, white GPS error, 5 m/s wind, 15% heavy", 10, ROUGH),
    ("60 s lap, with the wandering GPS error", 60, {}),
    ("6 s lap, a tenth of the noise", 6, QUIET),
]
PARTS = [
    ("10 s lap, rough, no force estimate", 10, {**ROUGH, **NO_ESTIMATES}),
    ("10 s lap, rough, no gps/vel", 10, {**ROUGH, "navigation.velocity_free": True}),
    ("6 s lap, quiet, no snap or lag feed-forward", 6, {**QUIET, "feedforward.snap": False}),
    ("6 s lap, quiet, no learnt air", 6, {**QUIET, "aerodynamics.enabled": False}),
    ("6 s lap, quiet, no drag feed-forward", 6, {**QUIET, "feedforward.drag": False}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 5), metavar=("FIRST", "COUNT"))
    parser.add_argument("--parts", action="store_true", help="also switch each addition off")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    x500 = load_vehicle("x500").replaced(parse_assignments(arguments.set))
    for name, lap, changes in CASES + PARTS * arguments.parts:
        outcomes = [
            fly_mission(x500.replaced({**changes, "plant.seed": seed}), f"lemniscate:lap={lap}")
            for seed in range(arguments.seeds[0], sum(arguments.seeds))
        ]
        errors = [outcome.rms for outcome in outcomes if outcome.completed]
        result = f"{len(outcomes) - len(errors)} of {len(outcomes)} not completed"
        if errors:
            touchdown = max(outcome.contact.sink_speed for outcome in outcomes)
            result = (
                f"{statistics.mean(errors):.3f} m RMS ({min(errors):.3f} to {max(errors):.3f}), "
                f"touchdown at most {touchdown:.2f} m/s, {result}"
            )
        print(f"{name}: {result}", flush=True)


if __name__ == "__main__":
    main()
