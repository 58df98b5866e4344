"""Tracking error against the truth on real PX4 SITL: our controller beside PX4's own.

python benchmarks/px4_tracking.py [--cases mocap_6 gps_6 ...] [--peers stock] [--flights 5]

Needs what `perception-ctrl fly --simulator gz` needs, and an otherwise idle computer. Our flights
are flown by the real `ros2 launch` line where `ros2` is on the PATH. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import json
import math
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from px4_tunings import TUNINGS
from scipy.spatial.transform import Rotation
from targets import judge

from perception_ctrl.geodesy import Geodetic, LocalFrame
from perception_ctrl.launching.flight import Flight, prepare
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.runner import run_flight
from perception_ctrl.messages import Phase
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.declaration import CONTROL_NODES, SUPERVISOR
from perception_ctrl.records.record import Record
from perception_ctrl.records.ulog import Ulog
from perception_ctrl.report import air
from perception_ctrl.vectors import GRAVITY

LONGEST_IMU_STEP = 0.006  # s: Gazebo's is 0.004, so one lost sample is too many
# Four rotors at their hover speed, by the constants of the x500's model.sdf.
GAZEBO_DRAG = 4.0 * 8.06428e-5 * math.sqrt(2.0643 * 9.8 / 4.0 / 8.54858e-6) / 2.0643


class Case(NamedTuple):
    simulator: str
    mission: str
    wind: float = 0.0  # m/s
    most_ratio: float = math.inf  # of the tuned PX4's error
    most_error: float = math.inf  # m
    sensors: str = "vehicle"
    airframe: str = ""  # of AIRFRAMES; otherwise PX4's own
    peers: tuple[str, ...] = ("tuned",)


# 12 m/s and 2 g. The limits are opened for that, and the wind is known to be none.
FAST_LAP = "circle:radius=7.34,lap=3.843,laps=6,height=4"
OPENED = ("limits.speed=13", "limits.tilt=1.2", "limits.wind=0", "safety.tilt=1.5")

CASES = {
    "mocap_6": Case("gz", "lemniscate:lap=6,laps=4", 0.0, 0.25, math.inf, "mocap", "", ("mocap",)),
    "mocap_wind": Case(
        "gz", "lemniscate:lap=10,laps=2", 8.0, 0.25, math.inf, "mocap", "", ("mocap",)
    ),
    "mocap_fast": Case("gz", FAST_LAP, 0.0, 0.25, math.inf, "mocap", "quad", ("mocap_quad",)),
    "gps_6": Case("gz", "lemniscate:lap=6,laps=4", most_error=0.05),
    "gps_hexa": Case("gz", "lemniscate:lap=10,laps=2", most_error=0.1, airframe="hexa", peers=()),
    "sih_10": Case("sih", "lemniscate:lap=10,laps=2", peers=("stock",)),
}


AIRFRAMES = {  # 4 and 2.2 times their weight in thrust
    "quad": "--mass 1.2 --arm-length 0.18 --max-thrust 47 --motor-lag 0.025",
    "hexa": "--mass 6 --arm-length 0.45 --max-thrust 130 --motor-lag 0.06 --frame hexa_x",
}


def tuned_file(name: str, folder: Path) -> str:
    path = str(folder / f"{name}.yaml")
    tune = ["-m", "perception_ctrl", "tune", "--no-check", *AIRFRAMES[name].split(), "--out", path]
    subprocess.run([sys.executable, *tune], check=True, capture_output=True)
    return path


def fly_ours(request: Request) -> None:
    given = {"simulator": request.simulator, "mission": request.mission, "out": request.out}
    given |= {"instance": request.instance, "sensors": request.sensors}
    given |= {"vehicle": request.vehicle} if request.vehicle else {}
    if shutil.which("ros2"):
        command = ["ros2", "launch", "perception_ctrl", "sitl.launch.py", "headless:=true"]
        command += [f"{name}:={value}" for name, value in given.items()]
        command.append(f"set:={' '.join(request.assignments)}")
    else:
        command = [sys.executable, "-m", "perception_ctrl", "fly", "--headless"]
        command += [f"--{name}={value}" for name, value in given.items()]
        command += [f"--set={assignment}" for assignment in request.assignments]
    os.execvp(command[0], command)


def in_place_of_ours(flight: Flight, script: str) -> Flight:
    """Return the flight with one script of this folder for our bridge and control nodes."""
    processes = [p for p in flight.processes if p.name not in ("inner_loop", *CONTROL_NODES)]
    model = next(p for p in flight.processes if p.name == SUPERVISOR)
    at = model.command.index("-m")
    command = (*model.command[:at], str(Path(__file__).with_name(script)), *model.command[at + 2 :])
    processes.append(dataclasses.replace(model, name="px4_peer", command=command))
    return dataclasses.replace(flight, processes=tuple(processes))


def fly_px4(request: Request, tuning: str) -> None:
    os.environ.update({f"PX4_PARAM_{name}": str(value) for name, value in TUNINGS[tuning].items()})
    run_flight(in_place_of_ours(prepare(request), "px4_peer.py"))


def logged(fly: Any, request: Request) -> None:
    with (request.out / "terminal.log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    fly(request)


def flown(fly: Any, request: Request) -> dict[str, Any]:
    request.out.mkdir()
    child = multiprocessing.Process(target=logged, args=(fly, request))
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


def wind_lines(folder: Path) -> list[str]:
    """Compare the learnt wind with the truth, and check that the wind acts as rotor drag does."""
    record = Record(folder / "flight.mcap")
    (estimate, _), learnt = air.winds(record), air.last_learnt(record)
    scored = record.series("state/guidance", "scored")
    wind, mean = record.config.plant.wind, "none"
    if estimate:
        during = estimate.values[scored.at(estimate.time)[:, 0] > 0.5]
        off = np.sqrt(np.mean(np.sum((during - wind) ** 2, axis=1)))
        mean = f"{during.mean(axis=0).round(2)}, off by {off:.2f} m/s RMS"
    pose, force = record.tables["truth/pose"], record.vector("imu/data_raw", "force")
    counted = scored.at(pose.time)[:, 0] > 0.5
    velocity = np.gradient(pose.values[:, :3], pose.time, axis=0)[counted]
    to_body = Rotation.from_quat(pose.values[counted, 3:]).inv()
    felt = force.at(pose.time[counted])
    spin = np.sqrt(felt[:, 2:] / GRAVITY)
    terms = [(spin * to_body.apply(v))[:, :2].ravel() for v in (-velocity, 0.0 * velocity + wind)]
    of_motion, of_wind = np.linalg.lstsq(np.column_stack(terms), felt[:, :2].ravel(), rcond=None)[0]
    return [
        f"wind {mean}, for {wind}; coefficients {np.round(learnt.coefficients.flat, 4)}"
        if learnt
        else "nothing was learnt",
        f"drag by the truth: {of_motion:.4f} 1/s of motion, "
        + f"{of_wind:.4f} of wind, " * any(wind)
        + f"and {GAZEBO_DRAG:.4f} in Gazebo's model",
    ]


def unfair_to_px4(folder: Path) -> str:
    """Return how the computer spoilt a flight in Gazebo, which does not wait for PX4, or ""."""
    # The real-time factor cannot tell: a stall hardly shows in it, and it is low without any.
    log = Ulog(max(folder.glob("px4/log/*/*.ulg")), ["sensor_combined", "vehicle_land_detected"])
    imu = log.series("sensor_combined", ["gyro_rad[0]"])
    landed = log.series("vehicle_land_detected", ["landed"])
    steps = np.diff(imu.times[landed.at(imu.times)[:, 0] == 0.0])
    return f"PX4 got no IMU for {1e3 * steps.max():.0f} ms" * bool(steps.max() > LONGEST_IMU_STEP)


def measure(name: str, request: Request, flights: int) -> list[float]:
    """Return the errors of `flights` flights. Only PX4's are flown again: ours fail as infinite."""
    ours = name not in TUNINGS
    fly = fly_ours if ours else functools.partial(fly_px4, tuning=name)
    if name == "learning_off":
        off = (*request.assignments, "aerodynamics.enabled=false")
        request = dataclasses.replace(request, assignments=off)
    errors: list[float] = []
    for attempt in range(flights if ours else 3 * flights):
        folder = request.out.with_name(f"{request.out.name}-{name}-{attempt + 1}")
        summary = flown(fly, dataclasses.replace(request, out=folder))
        if not summary["completed"] or summary["position_source"] != "truth":
            print(f"  {name}: FAILED, see {folder}", flush=True)
            errors += [math.inf] * ours
            continue
        error, factor = summary["position_rms_m"], summary["real_time_factor"]
        lines = [f"  {name}: {error:.4f} m RMS, real-time factor {factor:.4f}"]
        if ours:
            lines[0] += ", touchdown {touchdown_speed_m_s:.2f} m/s".format(**summary)
            if request.sensors != "mocap":
                lines[0] += ", raw fixes {:.3f} m, ours {:.3f} m".format(*gps_errors(folder))
            lines[0] += f", {summary['estimate_rms_m']:.3f} m by that position"
            lines += summary["warnings"] + summary["errors"]
            lines += wind_lines(folder) if request.simulator == "gz" else []
        if not ours and request.simulator == "gz" and (cause := unfair_to_px4(folder)):
            lines[0] += f" ({cause}: not counted)"
        else:
            errors.append(error)
        print("\n    ".join(lines), flush=True)
        if len(errors) == flights:
            break
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument(
        "--peers",
        nargs="*",
        choices=[*TUNINGS, "learning_off"],
        help="default: the best for each case",
    )
    parser.add_argument("--flights", type=int, default=5)
    parser.add_argument("--instance", type=int, default=0, help="PX4's instance")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    np.set_printoptions(suppress=True)
    out, checks = output_directory(given.out, "px4-tracking").resolve(), []
    for name in given.cases:
        print(name, flush=True)
        simulator, mission, wind, most_ratio, most_error, sensors, airframe, usual = CASES[name]
        request = Request(
            simulator,
            mission=mission,
            instance=given.instance,
            out=out / name,
            headless=True,
            sensors=sensors,
            assignments=(
                f"plant.wind={0.8 * wind:g},{0.6 * wind:g},0",
                *OPENED * (mission == FAST_LAP),
            ),
        )
        if airframe:
            request = dataclasses.replace(request, vehicle=tuned_file(airframe, out))
        medians = {}  # not means: PX4's estimator sometimes starts badly, which would flatter us
        for flier in ("ours", *(usual if given.peers is None else given.peers)):
            errors = measure(flier, request, given.flights)
            medians[flier] = statistics.median(errors) if len(errors) == given.flights else math.nan
            if errors:
                print(f"  {flier}: {min(errors):.4f} to {max(errors):.4f} m")
            if flier == "ours":
                checks.append((f"{name}, our flights that failed", errors.count(math.inf), 0))
        ours = medians.pop("ours")
        shown = [f"{peer} {rms:.4f} m, ratio {ours / rms:.2f}" for peer, rms in medians.items()]
        print("; ".join([f"  median: ours {ours:.4f} m", *shown]), flush=True)
        checks.append((f"{name}, our error in m", ours, most_error))
        if medians:
            checks.append((f"{name}, over PX4's", ours / min(medians.values()), most_ratio))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
