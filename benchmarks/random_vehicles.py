"""Tunes random vehicles and flies each, untouched by hand, with GPS drift off.

python benchmarks/random_vehicles.py [--count 100] [--seed 0] [--laps 60 10]
"""

from __future__ import annotations

import argparse
import math
import random
import statistics
import sys

from perception_ctrl.airframe.figures import completed, rounded, rounded_vector
from perception_ctrl.airframe.tuning import design
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.simulation.outcome import fly_mission
from perception_ctrl.vectors import GRAVITY

MOST_RMS = 0.3  # m


def random_airframe(seed: int) -> dict[str, Value]:
    """0.25 to 15 kg, thrust-to-weight 1.6 to 6 and 15 to 90 ms of lag, each drawn on its own."""
    draw = random.Random(seed).uniform
    mass = math.exp(draw(math.log(0.25), math.log(15.0)))
    arm = 0.19 * mass**0.4 * draw(0.75, 1.35)
    roll = draw(0.12, 0.35) * mass * arm**2
    pitch = roll * draw(0.8, 1.25)
    return {
        "vehicle.mass": rounded(mass),
        "vehicle.inertia": rounded_vector((roll, pitch, (roll + pitch) * draw(0.7, 0.98))),
        "vehicle.arm_length": rounded(arm),
        "vehicle.max_thrust": rounded(draw(1.6, 6.0) * mass * GRAVITY),
        "vehicle.motor_lag": rounded(draw(0.015, 0.09)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="of the first vehicle")
    parser.add_argument("--laps", type=float, nargs="+", default=[60.0, 10.0], metavar="S")
    arguments = parser.parse_args()
    errors: dict[float, list[float]] = {lap: [] for lap in arguments.laps}
    failures, hardest = 0, 0.0
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        given = random_airframe(seed)
        config = design(completed(given)[0], given)
        config = config.replaced({"plant.seed": seed, "sensors.gps_drift": (0.0, 0.0, 0.0)})
        for lap, found in errors.items():
            outcome = fly_mission(config, f"lemniscate:lap={lap:g}")
            found.append(outcome.rms)
            hardest = max(hardest, outcome.contact.sink_speed)
            print(
                f"seed {seed}, {lap:g} s lap: {outcome.rms:.3f} m", *outcome.complaints, flush=True
            )
            if outcome.crash or not (outcome.completed and outcome.rms <= MOST_RMS):
                failures += 1
                print(f"  FAILED {outcome.crash} {given}")
    for lap, found in errors.items():
        print(
            f"{lap:g} s lap: median {statistics.median(found):.3f} m, worst {max(found):.3f} m RMS"
        )
    print(f"{failures} flights failed; the hardest touchdown was {hardest:.2f} m/s")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
