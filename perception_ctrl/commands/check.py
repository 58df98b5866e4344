"""`perception-ctrl check`: what a vehicle file and a mission say, without flying."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator

from perception_ctrl.airframe.rotor_loss import outlook
from perception_ctrl.errors import InputError
from perception_ctrl.loops.laws import with_laws
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.parameters.judging import check_config, judged_margins
from perception_ctrl.planning.feasibility import demands
from perception_ctrl.speed import why_slow
from perception_ctrl.vectors import GRAVITY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vehicle", default="x500", help="a shipped vehicle or a file (x500)")
    parser.add_argument(
        "--mission",
        help="hover, lemniscate, circle or steps, as in lemniscate:lap=10,laps=4, or a .yaml, "
        ".csv or .plan file (the vehicle file's mission.name)",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter"
    )


def run(arguments: argparse.Namespace) -> int:
    config = load_vehicle(arguments.vehicle).replaced(parse_assignments(arguments.set))
    try:
        check_config(config)
    except InputError as error:
        raise InputError(f"{arguments.vehicle}: {error}") from None
    config = with_laws(config)
    lines = [f"Vehicle {arguments.vehicle}", *_vehicle_lines(config)]
    mission = config.mission.name if arguments.mission is None else arguments.mission
    if mission != "none":
        lines += [f"Mission {mission}", *_mission_lines(mission, config)]
    slow = why_slow()
    lines += [f"The flight path is {f'plain Python, since {slow}' if slow else 'compiled'}"]
    print("\n".join(lines))
    return 0


def _line(label: str, text: str) -> str:
    return f"  {label:<30} {text}".rstrip()


def _text(value: Value) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return f"{value:.9g}" if isinstance(value, float) else str(value)


def _vehicle_lines(config: Config) -> Iterator[str]:
    """The airframe, the gains, and whatever else is not at its default."""
    defaults, vehicle = Config().values(), config.vehicle
    for name, value in config.values().items():
        if name.startswith(("vehicle.", "gains.")) or value != defaults.get(name):
            yield _line(name, f"{_text(value)} {declaration_of(name).unit}")
    yield _line("thrust to weight", f"{vehicle.max_thrust / (vehicle.mass * GRAVITY):.2f}")
    yield _line("a lost rotor", outlook(config))
    for axis, margin in judged_margins(config).items():
        bears = f"stable up to {margin.delay * 1e3:.0f} ms of loop delay"
        yield _line(f"{axis} loop", f"{bears}, crossover {margin.crossover:.1f} rad/s")


def _mission_lines(name: str, config: Config) -> Iterator[str]:
    source = load_mission(name)
    mission, samples = source.planner(config, source.home)
    if source.home:
        yield _line("checked from", f"{source.home.latitude:.7f}, {source.home.longitude:.7f}")
    start, end = mission.scored
    scored = f"scored from {start:.1f} to {end:.1f} s"
    yield _line("duration", f"{mission.trajectory.duration:.1f} s, {scored}")
    if mission.waypoints:
        yield _line("waypoints", str(len(mission.waypoints)))
    low, high = samples.position.min(axis=0), samples.position.max(axis=0)
    for axis, label in enumerate(("east", "north", "up")):
        yield _line(label, f"{round(low[axis], 2) + 0.0:.2f} to {round(high[axis], 2) + 0.0:.2f} m")
    turns = f"{round(math.degrees(low[3]))} to {round(math.degrees(high[3]))} deg from east"
    yield _line("yaw", "as at the start" if mission.keeps_heading else turns)
    for demand in demands(samples, config):
        peak = f"{demand.values.max():.2f} {demand.unit}"
        yield _line(f"peak {demand.name}", f"{peak} (limit {demand.limit:.3g})")
    for note in mission.notes:
        yield f"  note: {note}"
