"""The x500 on the plant's field sensors: a long hover, and the 10 s lap.

python benchmarks/field_sensors.py [--seeds FIRST COUNT] [--set NAME=VALUE]

docs/results.md has the method. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import functools
import math
import statistics
import sys
from typing import NamedTuple

import numpy as np
from targets import judge

from perception_ctrl.control.desired_attitude import yaw_of
from perception_ctrl.messages import Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import Outcome, fly_mission
from perception_ctrl.simulation.pool import on_all_cores

HEIGHT, HEADING, JITTER = 1.0, 10.0, 1.0 / 3.0  # the targets: m, degrees, a share
UNFILTERED = {"vibration.gyro_lag": (0, 0, 0), "vibration.lift_lag": 0, "vibration.drag_change": 0}


class Hover(NamedTuple):
    height: float  # m: the furthest from the asked one
    heading: float  # degrees: the same
    jitter: float  # N: RMS change of a rotor's command from one sample to the next
    complaints: int
    tilt: float  # degrees: the most


def hover(config: Config, seconds: float) -> Hover:
    mission = {"mission.name": f"hover:height=2,time={seconds:g}", "mission.autostart": True}
    flight, rows = Flight(config.replaced(mission)), []
    while not (flight.over or flight.grounded_for_good or flight.time > seconds + 200.0):
        flight.step()
        if flight.phase == Phase.FLYING and flight.wrench and flight.guidance:
            attitude = flight.plant.body.attitude
            turn = yaw_of(attitude) - flight.guidance.reference.yaw
            errors = (flight.plant.body.position[2] - 2.0, math.remainder(turn, math.tau))
            rows.append(
                (*errors, flight.plant.body.tilt, flight.wrench.thrust, *flight.wrench.torque)
            )
    table, vehicle = np.array(rows or [[math.inf] * 7] * 2), config.vehicle
    lever = vehicle.arm_length / math.sqrt(2.0)
    steps = np.diff(table[:, 3:], axis=0) / (4.0 * np.array([1, lever, lever, vehicle.yaw_moment]))
    height, heading, tilt = np.abs(table[:, :3]).max(axis=0)
    complaints = sum(event.level > Level.INFO for _, event in flight.events)
    jitter = math.sqrt((steps**2).sum(1).mean())
    return Hover(height, math.degrees(heading), jitter, complaints, math.degrees(tilt))


def fly(assignments: list[str], seed: int) -> tuple[Hover, float, Outcome]:
    changes = {**parse_assignments(assignments), "plant.seed": seed}
    config = with_sensors(load_vehicle("x500"), "field", changes)
    unfiltered = hover(config.replaced(UNFILTERED), 20.0).jitter
    return hover(config, 180.0), unfiltered, fly_mission(config, "lemniscate:lap=10")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(2000, 20), metavar=("FIRST", "COUNT")
    )
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    seeds = range(arguments.seeds[0], sum(arguments.seeds))
    results = list(on_all_cores(functools.partial(fly, arguments.set), seeds))
    print("seed  height  heading   tilt  jitter  unfiltered  lap error  touchdown")
    for seed, (still, unfiltered, lap) in zip(seeds, results, strict=True):
        print(
            f"{seed:4} {still.height:5.2f} m {still.heading:6.1f}° {still.tilt:6.1f}° "
            f"{still.jitter:6.2f} N {unfiltered:7.2f} N {lap.rms:9.2f} m "
            f"{lap.contact.sink_speed:6.2f} m/s  "
            + "; ".join(
                filter(None, (*lap.complaints, lap.crash, "hover warned" * bool(still.complaints)))
            )
        )
    hovers, unfiltered, laps = zip(*results, strict=True)
    share = statistics.mean(h.jitter for h in hovers) / statistics.mean(unfiltered)
    flawed = sum(bool(lap.complaints or lap.crash or not lap.completed) for lap in laps)
    checks = [
        ("Furthest from 2 m", max(h.height for h in hovers), HEIGHT),
        ("Furthest from the heading", max(h.heading for h in hovers), HEADING),
        ("Jitter, of that with no filters", share, JITTER),
        ("Laps with a warning, or not flown and landed", flawed, 0),
    ]
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
