"""A planner's stream beside the same path from a file. docs/results.md has the method.

python benchmarks/streams.py [--seed 61000] [--path circle|lemniscate]
"""

from __future__ import annotations

import argparse
import copy
import itertools
import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from targets import judge

from perception_ctrl.messages import Phase
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.simulation.flight import Flight

RATES = (1, 2, 5, 10, 30, 100)
SUBSETS = ["".join(each) for each in itertools.product(("", "v"), ("", "a"), ("", "y"))]
JOINING, SCORED = 10.0, 10.0  # s
Curve = Callable[[float, int], tuple[float, ...]]  # a derivative of x, y, z and yaw


def wave(size: float, rate: float, t: float, order: int, phase: float = 0.0) -> float:
    return size * rate**order * math.cos(rate * t + phase + order * math.pi / 2)


def circle(t: float, order: int) -> tuple[float, ...]:
    rate = 2.0 / 3.0
    yaw = (rate * t + math.pi / 2, rate, 0.0)[order]
    return wave(3, rate, t, order), wave(3, rate, t, order, -math.pi / 2), 3.0 * (order == 0), yaw


def lemniscate(t: float, order: int) -> tuple[float, ...]:
    rate = math.tau / 10.0
    x, y = wave(2.5, rate, t, order), wave(1.5, 2 * rate, t, order, -math.pi / 2)
    return x, y, 3.0 * (order == 0), wave(0.5, rate, t, order)


def point(curve: Curve, t: float, ahead: float, has: str) -> PlannerPoint:
    x, v, a = (curve(t + ahead, order) for order in range(3))
    return PlannerPoint(
        ahead,
        x[:3],
        v[:3] if "v" in has else None,
        a[:3] if "a" in has else None,
        math.remainder(x[3], math.tau) if "y" in has else None,
        0.0 if "v" in has else None,  # as in a Twist whose angular part was never set
    )


def errors(flight: Flight, asked: tuple[float, ...]) -> tuple[float, float]:
    body = flight.plant.body
    turn = math.atan2(body.attitude[1][0], body.attitude[0][0]) - asked[3]
    return math.dist(body.position, asked[:3]), abs(math.degrees(math.remainder(turn, math.tau)))


def from_stream(
    flight: Flight, curve: Curve, rate: int, has: str, count: int
) -> tuple[float, float]:
    start, sent, seen = flight.time, 0, []
    while (t := flight.time - start) < JOINING + SCORED:
        if sent <= t * rate:
            sent += 1
            points = [point(curve, t, 0.1 * index, has) for index in range(count)]
            flight.supervisor.on_trajectory(0.0, points)
        flight.step()
        if t > JOINING:
            seen.append(errors(flight, curve(flight.time - start, 0)))
    return max(far for far, _ in seen), max(turn for _, turn in seen) * ("y" in has)


def from_file(changes: dict[str, object], curve: Curve) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "path.csv"
        rows = [(step / 10, *curve(step / 10, 0)) for step in range(round(10 * (JOINING + SCORED)))]
        path.write_text("t,x,y,z,yaw\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
        mission = {"mission.name": str(path), "mission.autostart": True}
        flight = Flight(load_vehicle("x500").replaced(changes | mission))
    flight.run(lambda: bool(flight.guidance and flight.guidance.scored))
    flight.run(seconds=JOINING)
    seen = []
    while flight.guidance.scored:
        flight.step()
        flown = flight.guidance.reference
        flown = flown.advanced(flight.plant.stamp - flight.guidance.stamp)
        seen.append(errors(flight, (*flown.position, flown.yaw)))
    return max(far for far, _ in seen), max(turn for _, turn in seen)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=61000)
    parser.add_argument("--path", choices=("circle", "lemniscate"), default="circle")
    arguments = parser.parse_args()
    curve = {"circle": circle, "lemniscate": lemniscate}[arguments.path]
    changes = {"plant.seed": arguments.seed, "sensors.gps_drift": (0, 0, 0)}
    print("from a file: {:.2f} m, {:.1f} degrees".format(*from_file(changes, curve)))
    hover = Flight(load_vehicle("x500").replaced(changes | {"mission.name": "none"}))
    hover.run(lambda: hover.phase == Phase.READY)
    hover.supervisor.take_off()
    hover.run(lambda: hover.phase == Phase.FLYING)
    results = []
    for count, rate in itertools.product((1, 15), RATES):
        row = [from_stream(copy.deepcopy(hover), curve, rate, has, count) for has in SUBSETS]
        cells = (f"{has or '-'} {far:.2f}" for has, (far, _) in zip(SUBSETS, row, strict=True))
        turn = max(turn for _, turn in row)
        print(f"{count} points at {rate} Hz: {', '.join(cells)} m; {turn:.1f} degrees", flush=True)
        results += row
    far, turn = map(max, zip(*results, strict=True))
    return judge([("the worst distance, m", far, 0.3), ("the worst heading, degrees", turn, 10.0)])


if __name__ == "__main__":
    sys.exit(main())
