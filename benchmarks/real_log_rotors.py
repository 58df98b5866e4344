"""Plays the commands and the gyro of real PX4 logs to the estimate of the rotors' health.

python benchmarks/real_log_rotors.py FOLDER...

Each log gives its own vehicle, as `identify` would, right or wrong. PX4 flew it, so our allocation
does not test a suspicion as it would in flight. Exits 1 if a rotor is given up or called weak.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from targets import judge

from perception_ctrl.adaptation.disturbance import RotorEstimate
from perception_ctrl.adaptation.rotor_health import Clearance
from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.identification import Identification
from perception_ctrl.airframe.log import STEP, Px4Log
from perception_ctrl.airframe.mixer import mixer, motor_signals
from perception_ctrl.errors import InputError
from perception_ctrl.loops.failed_rotor import FailedRotor
from perception_ctrl.messages import RotorState, Wrench
from perception_ctrl.px4.frames import flip
from perception_ctrl.px4.rotors import normalised_mixer
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.records.ulog import Mask
from perception_ctrl.simulation.pool import on_all_cores

STANDING, IMPACT = 0.015, 50.0  # rad/s and m/s²


class Replayed(NamedTuple):
    seconds: float
    worst: RotorState
    at: float  # s into the flight


def in_the_air(log: Px4Log) -> Mask:
    """PX4 calls a vehicle airborne that stands with its motors wound up, or lies after a crash."""
    moving = uniform_filter1d(np.abs(log.rate[:, :2]).max(axis=1), round(0.5 / STEP)) > STANDING
    struck = np.cumsum(log.flying & (np.linalg.norm(log.force, axis=1) > IMPACT)) > 0
    return np.asarray(log.flying & moving & ~struck)


def replay(path: Path) -> Replayed | None:
    """Return None for a log whose commands cannot be replayed."""
    try:
        log = Px4Log(path)
        config = completed(Identification(log, {"vehicle.mass": 1.5}).parameters()[0])[0]
    except InputError:
        return None
    if log.coarse:
        return None
    scaling, failure, slow = (
        Scaling(config.vehicle, config.px4),
        FailedRotor(config),
        RotorEstimate(config),
    )
    asked = np.hstack([log.torque.at(log.times), log.thrust.at(log.times)])
    signals = motor_signals(mixer(log), asked, log.parameters.get("MC_AIRMODE", 0))
    given = signals @ np.linalg.pinv(normalised_mixer(log.placed)).T  # what saturation left
    free_flight = in_the_air(log)
    worst = Replayed(STEP * free_flight.sum(), RotorState.SOUND, 0.0)
    for index in range(2, len(log.times) - 1, 2):  # at the 100 Hz of the link
        *turn, thrust = given[index - 2].tolist()
        torque = flip(*(a * b for a, b in zip(turn, scaling.torque_scale, strict=True)))
        rate, free = (
            flip(*log.rate[index - 1 : index + 1].mean(axis=0).tolist()),
            free_flight[index],
        )
        sent = Wrench(scaling.thrust(thrust), torque)
        lift = -float(log.force[index - 1 : index + 1, 2].mean())
        acted = failure.update(
            2.0 * STEP, sent, rate, lift, slow, Clearance.CLEAR if free else Clearance.HELD
        )
        slow.update(2.0 * STEP, acted, lift, rate, bool(free), failure.unsettled)
        if failure.health.state > worst.worst:
            worst = worst._replace(worst=failure.health.state, at=index * STEP)
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    paths = sorted(path for folder in parser.parse_args().folders for path in folder.rglob("*.ulg"))
    found = {path: r for path, r in zip(paths, on_all_cores(replay, paths), strict=True) if r}
    for path, result in found.items():
        if result.worst:
            print(f"{path.name}: {result.worst.name.lower()} at {result.at:.1f} s")
    print(
        f"{len(found)} of {len(paths)} logs, {sum(r.seconds for r in found.values()):.0f} s aloft"
    )
    lasting = (RotorState.WEAK, RotorState.LOST)
    return judge([("flights ended", sum(r.worst in lasting for r in found.values()), 0)])


if __name__ == "__main__":
    sys.exit(main())
