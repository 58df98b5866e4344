"""`perception-ctrl campaign`: many faulty flights on all cores; each crash as its replay."""

from __future__ import annotations

import argparse
import collections
import functools
import multiprocessing
import os
import shlex
import signal
import sys

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.simulation import field
from perception_ctrl.simulation.campaign import MISSIONS, Trial, draw_trial, fly_trial
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import Outcome

MAX_FLIGHTS = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vehicle", default="x500", metavar="NAME|FILE", help="default: x500")
    parser.add_argument("--flights", type=int, default=1000, help="default: 1000")
    parser.add_argument("--seed", type=int, default=0, help="of the first flight; default: 0")
    parser.add_argument("--sensors", default="vehicle", metavar="vehicle|field", help=field.HELP)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="default: all cores")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter"
    )


def _fly(config: Config, sensors: str, fixed: list[str], seed: int) -> tuple[Trial, Outcome]:
    trial = draw_trial(seed, sensors)
    trial = trial._replace(settings=(*fixed, *trial.settings))
    return trial, fly_trial(config, trial)


def _ending(outcome: Outcome) -> str:
    if outcome.crash:
        return "crashed"
    if outcome.completed:
        return "flew the whole mission"
    if outcome.phase == Phase.LANDED:
        return "landed early"
    if outcome.phase in (Phase.WAITING, Phase.READY):
        return "refused to take off"
    return "handed over"


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.flights <= MAX_FLIGHTS or arguments.jobs < 1:
        raise InputError(f"--flights must be 1 to {MAX_FLIGHTS}, and --jobs at least 1")
    config = load_vehicle(arguments.vehicle).replaced(parse_assignments(arguments.set))
    check_config(config)
    is_field = field.is_field(arguments.sensors)
    seeds = range(arguments.seed, arguments.seed + arguments.flights)
    for mission in MISSIONS:  # refuse now what every flight would refuse
        Flight(config.replaced({"mission.name": mission, "plant.seed": seeds[0]}))
    endings = collections.Counter[str]()
    hardest = fastest = 0.0
    jobs = min(arguments.jobs, arguments.flights)
    with multiprocessing.Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for trial, outcome in pool.imap(
            functools.partial(_fly, config, arguments.sensors, arguments.set), seeds
        ):
            endings[_ending(outcome)] += 1
            hardest = max(hardest, outcome.contact.sink_speed)
            fastest = max(fastest, outcome.contact.ground_speed)
            if outcome.crash:
                replay = ["perception-ctrl", "simulate", "--vehicle", arguments.vehicle]
                replay += ["--mission", trial.mission]
                replay += ["--sensors", "field"] * is_field
                for setting in trial.settings:
                    replay += ["--set", setting]
                print(f"# {outcome.crash}\n{shlex.join(replay)}", flush=True)
            if endings.total() % 50 == 0:
                print(f"{endings.total()} of {len(seeds)} flown", file=sys.stderr)
    others = ", ".join(
        f"{n} {ending}" for ending, n in endings.most_common() if ending != "crashed"
    )
    print(f"{len(seeds)} flights: {endings['crashed']} crashed, {others or 'none did not'}.")
    print(f"Touchdowns were at most {hardest:.2f} m/s down and {fastest:.2f} m/s across.")
    return 1 if endings["crashed"] else 0
