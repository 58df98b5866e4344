"""Tracking error against the truth on real PX4 SITL: our controller beside PX4's own.

python benchmarks/px4_tracking.py [--simulators gz sih] [--laps 60 10] [--flights 3]

Needs what `perception-ctrl fly --simulator gz` needs, and an otherwise idle computer. Our flights
are flown by the real `ros2 launch` line where `ros2` is on the PATH.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import multiprocessing
import os
import shutil
import statistics
import sys
from pathlib import Path
from typing import Any

import numpy as np

from perception_ctrl.launching.flight import prepare
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.runner import run_flight
from perception_ctrl.messages import Phase
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.declaration import BRIDGE, CONTROL_NODES, SUPERVISOR
from perception_ctrl.records.record import Record
from perception_ctrl.sensing.geodesy import Geodetic, LocalFrame

LEAST_REAL_TIME_FACTOR = 0.995  # below this PX4 may lose samples; only our flights are paced


def fly_ours(request: Request) -> None:
    given = {"simulator": request.simulator, "mission": request.mission, "out": request.out}
    given["instance"] = request.instance
    if shutil.which("ros2"):
        command = ["ros2", "launch", "perception_ctrl", "sitl.launch.py", "headless:=true"]
        command += [f"{name}:={value}" for name, value in given.items()]
    else:
        command = [sys.executable, "-m", "perception_ctrl", "fly", "--headless"]
        command += [f"--{name}={value}" for name, value in given.items()]
    os.execvp(command[0], command)


def fly_px4(request: Request) -> None:
    flight = prepare(request)
    processes = [p for p in flight.processes if p.name not in (BRIDGE, *CONTROL_NODES)]
    model = next(p for p in flight.processes if p.name == SUPERVISOR)
    at = model.command.index("-m")
    script = str(Path(__file__).with_name("px4_peer.py"))
    command = (*model.command[:at], script, *model.command[at + 2 :])
    processes.append(dataclasses.replace(model, name="px4_peer", command=command))
    run_flight(dataclasses.replace(flight, processes=tuple(processes)))


def _logged(fly: Any, request: Request) -> None:
    with (request.out / "terminal.log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    fly(request)


def flown(fly: Any, request: Request) -> dict[str, Any]:
    request.out.mkdir()
    child = multiprocessing.Process(target=_logged, args=(fly, request))
    child.start()
    child.join(300.0)
    child.terminate()
    child.join()
    summary = request.out / "summary.json"
    return json.loads(summary.read_text()) if summary.exists() else {"completed": False}


def gps_errors(folder: Path) -> tuple[float, float]:
    """Return the RMS error of the raw fixes and of our position, which sets our floor."""
    record = Record(folder / "flight.mcap")
    truth = record.vector("truth/pose", "position")
    fixes = record.series("gps/fix", "latitude", "longitude", "altitude")
    seen = record.vector("state/perception", "position")
    scored = record.series("state/guidance", "scored")
    resting = fixes.time < next(time for time, phase in record.phases if phase == Phase.TAKEOFF)
    frame = LocalFrame(Geodetic(*fixes.values[resting].mean(axis=0).tolist()))
    local = np.array([frame.to_local(Geodetic(*row)) for row in fixes.values.tolist()])

    def rms(time: Any, positions: Any) -> float:
        counted = scored.at(time)[:, 0] > 0.5
        return float(np.sqrt(np.mean(np.sum((positions - truth.at(time))[counted] ** 2, axis=1))))

    return rms(fixes.time, local), rms(seen.time, seen.values)


def measure(name: str, fly: Any, request: Request, flights: int) -> list[float]:
    """Return the errors of `flights` flights. One of PX4's in slowed time is flown again."""
    errors: list[float] = []
    for attempt in range(2 * flights):
        folder = request.out.with_name(f"{request.out.name}-{name}-{attempt + 1}")
        summary = flown(fly, dataclasses.replace(request, out=folder))
        if not summary["completed"] or summary["position_source"] != "truth":
            print(f"  {name}: FAILED, see {folder}", flush=True)
            continue
        error, factor = summary["position_rms_m"], summary["real_time_factor"]
        line = f"  {name}: {error:.3f} m RMS, real-time factor {factor:.4f}"
        if fly is fly_ours:
            line += ", touchdown {touchdown_speed_m_s:.2f} m/s".format(**summary)
            line += ", raw fixes {:.3f} m, our position {:.3f} m".format(*gps_errors(folder))
        if fly is fly_px4 and request.simulator == "gz" and factor < LEAST_REAL_TIME_FACTOR:
            line += " (too slow: not counted)"
        else:
            errors.append(error)
        print(line, flush=True)
        if len(errors) == flights:
            break
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulators", nargs="+", default=["gz", "sih"], choices=["gz", "sih"])
    parser.add_argument("--laps", type=float, nargs="+", default=[60.0, 10.0], metavar="S")
    parser.add_argument("--flights", type=int, default=3)
    parser.add_argument("--instance", type=int, default=0, help="PX4's instance")
    parser.add_argument("--ours-only", action="store_true", help="do not fly PX4's controller")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    out = output_directory(arguments.out, "px4-tracking")
    complete = True
    for simulator in arguments.simulators:
        for lap in arguments.laps:
            print(f"{simulator}, {lap:g} s lap", flush=True)
            request = Request(
                simulator,
                mission=f"lemniscate:lap={lap:g}",
                instance=arguments.instance,
                out=out / f"{simulator}-{lap:g}",
                headless=True,
            )
            ours = measure("ours", fly_ours, request, arguments.flights)
            if arguments.ours_only:
                complete = complete and len(ours) == arguments.flights
                continue
            theirs = measure("PX4", fly_px4, request, arguments.flights)
            complete = complete and len(ours) == len(theirs) == arguments.flights
            if ours and theirs:
                a, b = statistics.mean(ours), statistics.mean(theirs)
                print(f"  mean: ours {a:.3f} m, PX4 {b:.3f} m, ratio {a / b:.2f}", flush=True)
    return 0 if complete else 1


if __name__ == "__main__":
    sys.exit(main())
