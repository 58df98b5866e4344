"""Whether learning the air makes anything worse: error on field sensors, and the delay borne.

python benchmarks/learning.py [--seeds 72000 40]

The x500 flies the 10 s lap on field sensors, with learning and without, on the same seeds. Then,
with the guard made deaf, delay is added until it oscillates. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import math
import sys

import numpy as np
from targets import judge

from perception_ctrl.messages import Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.quadrotor import Quadrotor

LAP = {"mission.name": "lemniscate:lap=10", "mission.autostart": True}
WINDS = (0.0, 8.0)  # m/s
# About RotorPy's Hummingbird, whose drag is four times the x500's.
DRAGGY = {"vehicle.drag": 0.42, "aerodynamics.axial_drag": 2.0, "aerodynamics.lift": 0.024}
DRAGGY |= {
    "aerodynamics.quadratic_drag": (0.009, 0.009, 0.017),
    "aerodynamics.thrust_exponent": 0.5,
}
DELAY_STEP = 0.0005  # s
SHAKING = 0.25  # rad/s RMS of the change of rate in 0.1 s, beyond which a flight oscillates


def x500(wind: float, learns: bool) -> Config:
    changes = {"plant.wind": (0.8 * wind, 0.6 * wind, 0.0), "aerodynamics.enabled": learns}
    return load_vehicle("x500").replaced({**LAP, **changes})


def field_errors(case: tuple[float, bool, int]) -> tuple[float, float]:
    """Return the RMS error by the truth, and by the position that the vehicle believes."""
    wind, learns, seed = case
    flight, rows = Flight(with_sensors(x500(wind, learns), "field", {"plant.seed": seed})), []
    while flight.phase <= Phase.FLYING and flight.time < 150.0:
        flight.step()
        if (guidance := flight.guidance) and guidance.scored:
            reference = guidance.reference.advanced(flight.plant.stamp - guidance.stamp)
            error = np.subtract(flight.plant.body.position, reference.position)
            own = np.subtract(flight.supervisor.seen.position, guidance.reference.position)
            rows.append((error @ error, own @ own))
    flown = flight.supervisor.flight.itinerary.progress == 1.0
    true, own = np.sqrt(np.mean(rows, axis=0)) if flown else (math.nan, math.nan)
    return true, own


def bears(config: Config, body: Config, delay: float) -> bool:
    """Fly a lap, add the delay, and fly two more. The guard is set as deaf as it can be."""
    flight = Flight(config.replaced({"safety.swing": 3.0}), body=Quadrotor(body))
    flight.run(lambda: flight.guidance is not None and flight.guidance.scored)
    flight.run(seconds=10.0)
    flight.plant.delay += delay
    rates = []
    for _ in range(200):
        flight.run(seconds=0.1)
        rates.append(flight.plant.body.rate[:2])
    alarmed = any(event.level > Level.INFO for _, event in flight.events)
    return not alarmed and np.sqrt(np.mean(np.diff(rates[-50:], axis=0) ** 2)) < SHAKING


def most_delay(case: tuple[float, bool, bool]) -> float:
    wind, learns, draggy = case
    config = x500(wind, learns).replaced({"plant.gust": 0.0})
    if draggy:
        config = config.replaced({"vehicle.drag": 0.42, "vehicle.max_thrust": 60.0})
    body, low, high = config.replaced(DRAGGY if draggy else {}), 0.0, 0.064
    while high - low > 1.5 * DELAY_STEP:
        middle = 0.5 * (low + high)
        low, high = (middle, high) if bears(config, body, middle) else (low, middle)
    return low


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(72000, 40), metavar=("FIRST", "COUNT")
    )
    first, count = parser.parse_args().seeds
    checks = []
    for wind in WINDS:
        jobs = [(wind, on, seed) for on in (True, False) for seed in range(first, first + count)]
        on, off = np.reshape(list(on_all_cores(field_errors, jobs)), (2, count, 2))
        both, name = np.isfinite(on + off).all(axis=1), f"field sensors, {wind:g} m/s"
        ended = [int(np.isnan(errors[:, 0]).sum()) for errors in (on, off)]
        print(f"{name}: {ended[0]} ended early with learning, and {ended[1]} without")
        checks.append((f"{name}, ended early", *ended))
        for column, judged in enumerate(("the truth", "its own position")):
            ours, theirs = on[both, column], off[both, column]
            doubt = np.std(ours - theirs, ddof=1) / math.sqrt(both.sum())
            print(
                f"  by {judged}: {ours.mean():.4f} m with, {theirs.mean():.4f} m without; "
                f"the difference is {np.mean(ours - theirs):+.4f} +- {doubt:.4f} m",
                flush=True,
            )
            rise = np.mean(ours - theirs) / doubt
            checks.append((f"{name}, by {judged}, the rise in standard errors", rise, 2.0))
    for wind, draggy in ((0.0, False), (8.0, False), (5.0, True)):
        on, off = on_all_cores(most_delay, [(wind, each, draggy) for each in (True, False)])
        name = f"{'a draggy' if draggy else 'the'} x500 in {wind:g} m/s"
        print(f"{name} bears {on * 1e3:.1f} ms more with learning, {off * 1e3:.1f} ms without")
        checks.append((f"{name}, ms of delay lost", 1e3 * (off - on), 1e3 * DELAY_STEP))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
