"""Flies the x500's file on vehicles that differ from it: the guard alone, or then `autotune`.

python benchmarks/wrong_files.py [--seeds 51000 200] [--autotune] [--sensors field] [--set ...]
"""

from __future__ import annotations

import argparse
import functools
import math
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from targets import judge

from perception_ctrl.airframe.tuned_file import write_autotuned
from perception_ctrl.airframe.tuning import design
from perception_ctrl.messages import Phase, RotorState
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import Outcome, fly_to_the_end
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.referee import Referee
from perception_ctrl.simulation.wrong_vehicles import true_airframe, wrong_vehicle

LAP = "lemniscate:lap=10"
CRASH_TILT = 60.0  # degrees


class Watcher(Referee):
    """Also keeps the most tilt, whoever is flying."""

    def __init__(self, flight: Flight) -> None:
        super().__init__(flight)
        self.body, self.tilt = flight.plant.body, 0.0

    def update(self) -> None:
        super().update()
        self.tilt = max(self.tilt, math.degrees(self.body.tilt))


class Flown(NamedTuple):
    outcome: Outcome
    tilt: float
    pace: float

    @property
    def crashed(self) -> bool:
        return bool(self.outcome.failure) or self.tilt > CRASH_TILT


class Tuned(NamedTuple):
    gain_error: float = math.inf  # the worst axis, as a share
    lag_error: float = math.inf  # s
    hover_error: float = math.inf  # a share
    sigmas: float = math.inf  # the worst of those errors, in its own stated uncertainty
    seconds: float = math.inf
    moved: float = math.inf  # m, by the vehicle's own estimate; GPS wander is not its doing
    tilt: float = math.inf
    rms: float = math.inf  # of the lap with the written file
    best_rms: float = math.inf  # with a file tuned from the truth
    crashed: bool = False
    complaints: tuple[str, ...] = ()


def fly(config: Config, mission: str = LAP, truth: Config | None = None) -> Flown:
    """`truth` describes the plant, where `config` is another file for the same vehicle."""
    chosen = {"mission.name": mission, "mission.autostart": True}
    if truth:
        world = {n: v for n, v in truth.values().items() if n.startswith(("plant.", "sensors."))}
        config = config.replaced(world)
    flight = Flight(config.replaced(chosen), body=Quadrotor(truth) if truth else None)
    if truth:
        flight.plant.delay = truth.vehicle.loop_delay + truth.plant.extra_delay
    watcher = Watcher(flight)
    outcome = fly_to_the_end(flight, watcher)
    return Flown(outcome, watcher.tilt, flight.supervisor.adaptation.trim.pace)


def autotune(config: Config) -> tuple[Tuned, Config | None]:
    """Take off, call the service, and read the file back."""
    flight = Flight(config)
    flight.run(lambda: flight.phase == Phase.READY, 60.0)
    supervisor, body, watcher = flight.supervisor, flight.plant.body, Watcher(flight)
    if flight.phase == Phase.READY:
        supervisor.take_off()
        flight.run(lambda: watcher.update() or flight.phase != Phase.TAKEOFF, 60.0)
    start, moved, tilt = flight.time, 0.0, 0.0
    if flight.phase == Phase.FLYING:
        supervisor.autotune()
    while supervisor.adaptation.tuning and flight.time < start + 90.0:
        flight.step()
        watcher.update()
        if supervisor.seen and any(supervisor.adaptation.probe):
            reference = supervisor.flight.itinerary.reference
            moved = max(moved, math.dist(supervisor.seen.position, reference.position))
            tilt = max(tilt, math.degrees(body.tilt))
    complaints = tuple(event.text for _, event in flight.events if event.level > 20)
    found = supervisor.adaptation.measurement
    if found is None:
        if flight.phase == Phase.FLYING:
            supervisor.land()
        crashed = Flown(fly_to_the_end(flight, watcher), watcher.tilt, 1.0).crashed
        return Tuned(crashed=crashed, complaints=complaints), None
    with tempfile.TemporaryDirectory() as folder:
        file = load_vehicle(str(write_autotuned(Path(folder), flight.config, found)))
    true = config.replaced(true_airframe(config))
    gains = [abs(g * i - 1.0) for g, i in zip(found.torque_gain, body.inertia, strict=True)]
    lag, hover = found.lag - true.whole_lag, found.hover_thrust - 9.81 * body.mass
    stated = [s * i + 1e-9 for s, i in zip(found.torque_gain_sigma, body.inertia, strict=True)]
    sigmas = max(
        *(error / sigma for error, sigma in zip(gains, stated, strict=True)),
        abs(lag) / found.lag_sigma,
        abs(hover) / found.hover_thrust_sigma,
    )
    errors = (max(gains), abs(lag), abs(hover) / found.hover_thrust, sigmas)
    return Tuned(*errors, flight.time - start, moved, tilt, complaints=complaints), file


def vehicle(seed: int, sensors: str = "vehicle", assignments: tuple[str, ...] = ()) -> Config:
    changes = {**wrong_vehicle(seed), **parse_assignments(assignments)}
    return with_sensors(load_vehicle("x500"), sensors, changes)


def tune_and_fly(config: Config) -> Tuned:
    tuned, file = autotune(config)
    if file is None:
        return tuned
    given = true_airframe(config)
    best = design(load_vehicle("x500").replaced(given), given)
    ours, theirs = (fly(each, truth=config) for each in (file, best))
    rms = ours.outcome.rms if ours.outcome.completed else math.inf
    return tuned._replace(rms=rms, best_rms=theirs.outcome.rms, crashed=ours.crashed)


def describe(config: Config) -> str:
    plant = config.plant
    return (
        f"seed {plant.seed}: inertia {plant.inertia_factor:.2f}, lag {plant.lag_factor:.2f}, "
        f"mass {plant.mass_factor:.2f}, +{plant.extra_delay * 1e3:.0f} ms:"
    )


def judge_guard(configs: list[Config], flights: list[Flown]) -> int:
    for config, (outcome, tilt, pace) in zip(configs, flights, strict=True):
        state = outcome.failure or ("flown" if outcome.completed else "GAVE UP")
        print(
            describe(config), f"{state}, {outcome.rms:.2f} m, {tilt:.0f} degrees, pace {pace:.2f}"
        )
        for complaint in () if outcome.completed else outcome.complaints:
            print(f"    {complaint}")
    errors = [flown.outcome.rms for flown in flights if flown.outcome.completed]
    print(f"error {statistics.median(errors):.3f} m at the median, {max(errors):.3f} m at worst")
    print(f"the most tilt was {max(flown.tilt for flown in flights):.0f} degrees")
    cuts = [sum("oscillat" in text for text in flown.outcome.complaints) for flown in flights]
    print(f"the guard cut the gains of {sum(map(bool, cuts))}, at most {max(cuts)} times")
    return judge(
        [
            ("crashes", sum(flown.crashed for flown in flights), 0),
            ("rotors given up", sum(f.outcome.blamed is RotorState.LOST for f in flights), 0),
            ("share not flown", 1.0 - len(errors) / len(flights), 0.05),
        ]
    )


def judge_autotune(configs: list[Config], results: list[Tuned]) -> int:
    for config, r in zip(configs, results, strict=True):
        print(
            describe(config),
            f"gain {r.gain_error:.1%}, lag {r.lag_error * 1e3:.1f} ms, hover {r.hover_error:.1%}, "
            f"{r.sigmas:.1f} sigma, {r.seconds:.0f} s, {r.moved:.2f} m, {r.tilt:.0f} degrees, "
            f"lap {r.rms:.3f} against {r.best_rms:.3f} m",
            *(r.complaints if r.seconds == math.inf else ()),
        )
    done = [r for r in results if r.seconds < math.inf]
    ratios = [r.rms / r.best_rms for r in done]
    print(f"{len(done)} of {len(results)} were tuned; at the median and at worst:")
    for name in ("gain_error", "lag_error", "hover_error", "sigmas", "seconds", "rms", "best_rms"):
        values = [getattr(r, name) for r in done]
        print(f"  {name} {statistics.median(values):.3g}, {max(values):.3g}")
    print(f"  lap over the truth's {statistics.median(ratios):.3g}, {max(ratios):.3g}")
    print(f"  {sum(r.sigmas < 3.0 for r in done)} have all five figures within three sigma")
    wrong = sum(r.gain_error > 0.15 or r.lag_error > 0.01 for r in results)
    return judge(
        [
            ("share not measured within 15% and 10 ms", wrong / len(results), 0.1),
            ("longest, s", max(r.seconds for r in done), 40.0),
            ("farthest, m", max(r.moved for r in done), 1.0),
            ("most tilt, degrees", max(r.tilt for r in done), 15.0),
            ("laps past 1.25 times the truth's", sum(ratio > 1.25 for ratio in ratios), 0),
            ("crashes", sum(r.crashed for r in results), 0),
        ]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(51000, 200), metavar=("FIRST", "COUNT")
    )
    parser.add_argument("--autotune", action="store_true")
    parser.add_argument("--sensors", default="vehicle", metavar="vehicle|field")
    parser.add_argument("--mission", default=LAP, help="without --autotune")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    seeds = range(given.seeds[0], sum(given.seeds))
    configs = [vehicle(seed, given.sensors, tuple(given.set)) for seed in seeds]
    if given.autotune:
        return judge_autotune(configs, list(on_all_cores(tune_and_fly, configs)))
    flying = functools.partial(fly, mission=given.mission)
    return judge_guard(configs, list(on_all_cores(flying, configs)))


if __name__ == "__main__":
    sys.exit(main())
