"""`failure motor off` on real PX4 in Gazebo, 10 m up: our controller beside PX4's own.

python benchmarks/px4_lost_rotor.py [--vehicles quad hexa] [--fliers ours px4] [--flights 10]

Each flight stops the next motor, and is judged by Gazebo's truth in PX4's log. PX4 flies on its
stock gains, and is told to land two seconds after the failure.
"""

from __future__ import annotations

import argparse
import functools
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from px4_tracking import fly_ours, fly_px4, logged, tuned_file
from targets import judge

from perception_ctrl.launching.request import Request
from perception_ctrl.outputs import output_directory
from perception_ctrl.records.ulog import Ulog

MOTORS = {"quad": 4, "hexa": 6}
HEIGHT = 10.0  # m


def px4(*words: str) -> None:
    client = Path(os.environ["PX4_DIR"]) / "build/px4_sitl_default/bin" / f"px4-{words[0]}"
    subprocess.run([client, *words[1:]], check=False, capture_output=True, timeout=20)


def fly(request: Request, flier: str, motor: int) -> None:
    request.out.mkdir()
    flying = fly_ours if flier == "ours" else functools.partial(fly_px4, tuning="stock")
    child = multiprocessing.Process(target=logged, args=(flying, request))
    child.start()
    terminal = request.out / "terminal.log"
    for _ in range(600):
        time.sleep(0.2)
        if terminal.exists() and "flying" in terminal.read_text():
            time.sleep(3.0)
            px4("failure", "motor", "off", "-i", str(motor))
            break
    if flier == "px4":
        time.sleep(2.0)
        px4("commander", "land")
    child.join(40.0 if flier == "ours" else 20.0)
    if child.pid and child.is_alive():
        os.kill(child.pid, signal.SIGINT)
    child.join()


def landing(folder: Path) -> tuple[bool, str]:
    """Return whether it was soft and stayed upright, and its figures."""
    place, turn = "vehicle_local_position_groundtruth", "vehicle_attitude_groundtruth"
    log = Ulog(max(folder.glob("px4/log/*/*.ulg")), [place, turn, "vehicle_command"])
    commands = log.series("vehicle_command", ["command"])
    failed_at = commands.times[commands.values[:, 0] == 420][0]
    motion, attitude = log.series(place, ["x", "y", "z", "vz"]), log.series(turn, ["q[1]", "q[2]"])
    path, times = motion.values[motion.times > failed_at], motion.times[motion.times > failed_at]
    down = np.flatnonzero(path[:, 2] > motion.values[0, 2] - 0.25)
    if not len(down):
        return False, "it never came down"
    tilts = np.degrees(2.0 * np.arcsin(np.minimum(np.hypot(*attitude.at(times).T), 1.0)))
    sink, tilt = path[max(down[0] - 2, 0) :, 3].max(), tilts[down[0]]
    away = math.dist(path[0, :2], path[down[0], :2])
    return sink < 2.0 and max(tilt, tilts[-1]) < 30.0 and away < 8.0, (
        f"down at {sink:.1f} m/s and {tilt:.0f} degrees, {away:.1f} m away, after "
        f"{times[down[0]] - failed_at:.1f} s; at rest {tilts[-1]:.0f} degrees; "
        f"{tilts[: down[0]].max():.0f} degrees at most"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", nargs="+", default=list(MOTORS), choices=MOTORS)
    parser.add_argument("--fliers", nargs="+", default=["ours", "px4"], choices=["ours", "px4"])
    parser.add_argument("--flights", type=int, default=10)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    os.environ.update(PX4_PARAM_SYS_FAILURE_EN="1", PX4_PARAM_CA_FAILURE_MODE="1")
    out, checks = output_directory(given.out, "px4-lost-rotor").resolve(), []
    for name in given.vehicles:
        vehicle, motors = tuned_file(name, out), MOTORS[name]
        for flier in given.fliers:
            soft = 0
            for flight in range(given.flights):
                request = Request(
                    "gz",
                    vehicle=vehicle,
                    mission=f"hover:time=60,height={HEIGHT}",
                    out=out / f"{name}-{flier}-{flight + 1}",
                    headless=True,
                    assignments=(f"takeoff.height={HEIGHT}", "transit.vertical_speed=2.5"),
                )
                fly(request, flier, flight % motors + 1)
                landed, text = landing(request.out)
                soft += landed
                print(f"{name}, {flier}, motor {flight % motors + 1}: {text}", flush=True)
            print(f"{name}, {flier}: {soft} of {given.flights} landed")
            if flier == "ours":
                checks.append((f"{name}, share not landed", 1 - soft / given.flights, 0.1))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
