"""`perception-ctrl campaign`: many faulty flights on all cores; each failure as its replay."""

from __future__ import annotations

import argparse
import collections
import functools
import json
import shlex
import sys
from pathlib import Path

from tqdm import tqdm

from perception_ctrl.commands.flags import add_pool_flags, add_vehicle_flags
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase, RotorState
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.simulation import field
from perception_ctrl.simulation.campaign import MISSIONS, Trial, draw_trial, fly_trial
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import Outcome
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.referee import FLY_AWAY

MAX_FLIGHTS = 1_000_000
_FLEW_AWAY, _PAST_SAVING = "flew away", "handed over past saving"
_FAILURES = ("crashed", _FLEW_AWAY, _PAST_SAVING)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_vehicle_flags(parser)
    parser.add_argument("--flights", type=int, default=1000, help="default: 1000")
    parser.add_argument("--seed", type=int, default=0, help="of the first flight; default: 0")
    parser.add_argument(
        "--hand-overs", type=Path, metavar="FILE", help="write their true states, worst first"
    )
    add_pool_flags(parser)


def _fly(config: Config, sensors: str, fixed: list[str], seed: int) -> tuple[Trial, Outcome]:
    trial = draw_trial(seed, sensors)
    trial = trial._replace(settings=(*fixed, *trial.settings))
    return trial, fly_trial(config, trial)


def _ending(outcome: Outcome) -> str:
    if outcome.crash:
        return "crashed"
    if outcome.failure:
        return _FLEW_AWAY if outcome.strayed > FLY_AWAY else _PAST_SAVING
    if outcome.completed:
        return "flew the whole mission"
    if outcome.phase == Phase.LANDED:
        return "landed early"
    if outcome.phase in (Phase.WAITING, Phase.READY):
        return "refused to take off"
    return "handed over"


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.flights <= MAX_FLIGHTS or (
        arguments.jobs is not None and arguments.jobs < 1
    ):
        raise InputError(f"--flights must be 1 to {MAX_FLIGHTS}, and --jobs at least 1")
    config = load_vehicle(arguments.vehicle).replaced(parse_assignments(arguments.set))
    check_config(config)
    sensors = field.checked_sensors(arguments.sensors)
    seeds = range(arguments.seed, arguments.seed + arguments.flights)
    for mission in MISSIONS:  # refuse now what every flight would refuse
        Flight(config.replaced({"mission.name": mission, "plant.seed": seeds[0]}))
    if arguments.hand_overs:
        _create(arguments.hand_overs)
    tally = _Tally()
    fly = functools.partial(_fly, config, arguments.sensors, arguments.set)
    flown = on_all_cores(fly, seeds, arguments.jobs, arguments.scheduler)
    for seed, (trial, outcome) in zip(seeds, flown, strict=True):
        tally.add(seed, trial, outcome)
        if outcome.failure:
            replay = ["perception-ctrl", "simulate", "--vehicle", arguments.vehicle]
            replay += ["--mission", trial.mission]
            replay += ["--sensors", sensors] * (sensors != "vehicle")
            for setting in trial.settings:
                replay += ["--set", setting]
            tqdm.write(f"# {outcome.failure}\n{shlex.join(replay)}")
            sys.stdout.flush()
    if arguments.hand_overs:
        states = [state for _, state in sorted(tally.hand_overs, key=lambda each: -each[0])]
        arguments.hand_overs.write_text(json.dumps(states, indent=1) + "\n")
    print(tally.text())
    return 1 if any(tally.endings[ending] for ending in _FAILURES) else 0


def _create(path: Path) -> None:
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be created: {error.strerror}") from None


class _Tally:
    def __init__(self) -> None:
        self.endings = collections.Counter[str]()
        self.hand_overs: list[tuple[float, dict[str, object]]] = []  # each with its severity
        self._clean = collections.Counter[str]()
        self._rotors, self._blamed = collections.Counter[str](), collections.Counter[int]()
        self._hardest = self._fastest = self._furthest = 0.0

    def add(self, seed: int, trial: Trial, outcome: Outcome) -> None:
        self.endings[_ending(outcome)] += 1
        self._clean[_ending(outcome)] += trial.clean
        if trial.fails_a_rotor:
            self._rotors[_ending(outcome)] += 1
        else:
            self._blamed[outcome.blamed] += 1
        self._hardest = max(self._hardest, outcome.contact.sink_speed)
        self._fastest = max(self._fastest, outcome.contact.ground_speed)
        self._furthest = max(self._furthest, outcome.strayed)
        if state := outcome.hand_over:
            reason = next((text for text in outcome.complaints if "handed over" in text), "")
            self.hand_overs.append(
                (state.severity, {"seed": seed, **state._asdict(), "reason": reason})
            )

    def text(self) -> str:
        others = [(e, n) for e, n in self.endings.most_common() if e not in _FAILURES]
        endings = [(ending, self.endings[ending]) for ending in _FAILURES] + others
        clean = [(ending, n) for ending, n in self._clean.most_common() if n]
        rotors, blamed = self._rotors.most_common(), self._blamed
        return (
            f"{self.endings.total()} flights: {_listed(endings)}.\n"
            f"Of these, {self._clean.total()} had no fault: {_listed(clean) or 'none'}.\n"
            f"{self._rotors.total()} had a rotor's: {_listed(rotors) or 'none'}.\n"
            f"In the others a rotor was given up in {blamed[RotorState.LOST]}, called weak in "
            f"{blamed[RotorState.WEAK]}, and briefly done without in {blamed[RotorState.OUT]}.\n"
            f"Touchdowns were at most {self._hardest:.2f} m/s down and {self._fastest:.2f} m/s "
            f"across. No vehicle strayed over {self._furthest:.1f} m while it was ours."
        )


def _listed(counts: list[tuple[str, int]]) -> str:
    return ", ".join(f"{count} {ending}" for ending, count in counts)
