"""Stops one rotor of random quadrotors 10 m up, each on the file that `autotune` wrote for it.

python benchmarks/lost_rotor.py [--seeds 0 200] [--frame x] [--thrust 2.5 5] [--no-autotune]
"""

from __future__ import annotations

import argparse
import functools
import math
import random
import statistics
import sys
from typing import NamedTuple

from random_vehicles import random_airframe
from targets import judge
from wrong_files import autotune

from perception_ctrl.airframe.figures import completed, rounded
from perception_ctrl.airframe.rotor_loss import Loss, lose_rotor
from perception_ctrl.airframe.tuning import design
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.vectors import GRAVITY

HEIGHT, FARTHEST = 10.0, 8.0  # m


class Case(NamedTuple):
    truth: Config
    tuned: bool
    loss: Loss


def vehicle(seed: int, frame: str, thrust: tuple[float, float]) -> Config:
    """Odd seeds fly on motion capture, and even ones on field sensors."""
    given, draw = random_airframe(seed), random.Random(f"lost rotor {seed}")
    mass, wind, bearing = given["vehicle.mass"], draw.uniform(0, 5), draw.uniform(0, math.tau)
    given |= {
        "vehicle.max_thrust": rounded(draw.uniform(*thrust) * mass * GRAVITY),
        "vehicle.loop_delay": rounded(draw.uniform(0.01, 0.04)),
        "vehicle.frame": frame,
    }
    world = {
        "plant.seed": seed,
        "plant.rotor": draw.randint(1, 12),
        "plant.wind": (wind * math.cos(bearing), wind * math.sin(bearing), 0.0),
        "plant.heading": draw.uniform(-math.pi, math.pi),
    }
    return with_sensors(design(completed(given)[0], given), "mocap" if seed % 2 else "field", world)


def fly(given: argparse.Namespace, seed: int) -> Case:
    truth = vehicle(seed, given.frame, given.thrust)
    file = None if given.no_autotune else autotune(truth)[1]
    return Case(truth, file is not None, lose_rotor(file or truth, HEIGHT, truth))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 200), metavar=("FIRST", "COUNT"))
    parser.add_argument("--frame", default="x")
    parser.add_argument("--thrust", type=float, nargs=2, default=(2.5, 5.0), help="in weights")
    parser.add_argument("--no-autotune", action="store_true", help="fly the true file")
    given = parser.parse_args()
    seeds = range(given.seeds[0], sum(given.seeds))
    cases = list(on_all_cores(functools.partial(fly, given), seeds))
    good = [case.loss for case in cases if case.loss.soft and case.loss.away < FARTHEST]
    for truth, _, loss in cases:
        if loss not in good:
            vehicle = truth.vehicle
            print(
                f"seed {truth.plant.seed}: {vehicle.mass} kg, "
                f"{vehicle.max_thrust / vehicle.mass / GRAVITY:.1f} weights, lag "
                f"{vehicle.motor_lag * 1e3:.0f} + {vehicle.loop_delay * 1e3:.0f} ms: {loss.text}"
            )
    print(f"{sum(case.tuned for case in cases)} of {len(cases)} flew a file from autotune")
    for name, odd in (("field sensors", 0), ("motion capture", 1)):
        half = [case.loss for case in cases if case.truth.plant.seed % 2 == odd]
        print(f"{name}: {sum(loss in good for loss in half)} of {len(half)} landed softly")
    for name in ("noticed", "dropped", "spin", "sink", "tilt", "away") * bool(good):
        values = [getattr(loss, name) for loss in good]
        print(f"  {name} {statistics.median(values):.2f} at the median, {max(values):.2f} at worst")
    return judge([("share not landed softly", 1.0 - len(good) / len(cases), 0.05)])


if __name__ == "__main__":
    sys.exit(main())
