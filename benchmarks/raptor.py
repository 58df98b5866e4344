"""Our guard and `autotune` beside RAPTOR, a learnt policy that needs no file, on wrong vehicles.

python benchmarks/raptor.py [--seeds 51000 200]

Needs `pip install ".[benchmark]"`. docs/results.md has the method.
"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
from collections import deque

import numpy as np
from foundation_policy import Raptor
from targets import judge
from wrong_files import CRASH_TILT, LAP, fly, vehicle

from perception_ctrl.messages import Reference, Wrench
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.referee import FLY_AWAY
from perception_ctrl.vectors import GRAVITY, ZERO, vec

PERIOD, STEP = 0.01, 0.002  # s, of the policy and of the plant
SETTLING = 5.0  # s of hover in which the policy adapts
HEIGHT = 20.0  # m below the path at which its ground lies
ORDER = [0, 2, 3, 1]  # which of its motors, clockwise from front right, is each of the plant's
MOST_ERROR, MOST_SPEED_ERROR = 0.5, 1.0  # m and m/s that it is shown, as it was trained
EXACT_POSITION = (
    *("sensors.gps_noise=0,0,0", "sensors.gps_velocity_noise=0,0,0", "sensors.gps_drift=0,0,0"),
    *("sensors.gps_rate=50", "sensors.gps_delay=0", "gps.delay=0", "gps.height_error=0.01"),
    *("gps.horizontal_error=0.01", "mission.autotune=true"),
)


def observed(body: Quadrotor, wanted: Reference, action: np.ndarray) -> np.ndarray:
    error = np.subtract(body.position, wanted.position).clip(-MOST_ERROR, MOST_ERROR)
    lag = np.subtract(body.velocity, wanted.velocity).clip(-MOST_SPEED_ERROR, MOST_SPEED_ERROR)
    return np.array([[*error, *np.ravel(body.attitude), *lag, *body.rate, *action]])


def fly_raptor(config: Config, delay: float) -> float:
    """Return the RMS error, or infinity for a crash. It starts in the air, and sees the truth."""
    mission, body, policy = load_mission(LAP).plan(config), Quadrotor(config), Raptor()
    scaling, torques = Scaling(config.vehicle, config.px4), np.array(config.vehicle.layout.torques)
    body.position, body.on_ground = mission.trajectory.sample(0.0).position, False
    body.ground, body.rotors = body.position[2] - HEIGHT, (body.mass * GRAVITY / 4.0,) * 4
    policy.reset()
    action, errors = np.full(4, 2.0 * scaling.signal(body.mass * GRAVITY) - 1.0), []
    sent = deque([Wrench(body.mass * GRAVITY, ZERO)] * round(delay / STEP))
    for step in range(round((SETTLING + mission.trajectory.duration) / PERIOD)):
        t = step * PERIOD - SETTLING
        wanted = mission.trajectory.sample(max(t, 0.0))
        error = np.subtract(body.position, wanted.position)
        if math.degrees(body.tilt) > CRASH_TILT or np.linalg.norm(error) > FLY_AWAY:
            return math.inf
        if mission.scored[0] <= t <= mission.scored[1]:
            errors.append(error @ error)
        action = policy.evaluate_step(observed(body, wanted, action))[0].clip(-1.0, 1.0)
        forces = np.array([scaling.thrust(0.5 * (action[motor] + 1.0)) / 4.0 for motor in ORDER])
        for _ in range(round(PERIOD / STEP)):
            sent.append(Wrench(float(forces.sum()), vec((forces @ torques).tolist())))
            body.step(STEP, sent.popleft(), ZERO)
    return math.sqrt(statistics.mean(errors))


def fly_all(seed: int) -> tuple[float, float, float]:
    config = vehicle(seed, assignments=EXACT_POSITION)
    ours = fly(config)
    error = ours.outcome.rms if ours.outcome.completed else math.nan
    delay = config.vehicle.loop_delay + config.plant.extra_delay
    return math.inf if ours.crashed else error, fly_raptor(config, delay), fly_raptor(config, 0.0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(51000, 200), metavar=("FIRST", "COUNT")
    )
    first, count = parser.parse_args().seeds
    table = np.array(list(on_all_cores(fly_all, range(first, first + count))))
    for name, errors in zip(("ours", "RAPTOR", "RAPTOR with no delay"), table.T, strict=True):
        both = np.isfinite(errors) & np.isfinite(table[:, 0])
        print(
            f"{name}: {np.isinf(errors).sum()} crashed, {np.isnan(errors).sum()} gave up; "
            f"{np.median(errors[both]):.3f} m at the median and {errors[both].max():.3f} m at "
            f"worst; ours is lower on {(table[both, 0] < errors[both]).sum()} of {both.sum()}"
        )
    both, crashes = np.isfinite(table[:, :2]).all(axis=1), np.isinf(table).sum(axis=0)
    ratio = np.median(table[both, 0]) / np.median(table[both, 1])
    return judge(
        [
            ("our crashes", crashes[0], crashes[1] - 1),
            ("our error over RAPTOR's, where both fly", ratio, 1.0),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
