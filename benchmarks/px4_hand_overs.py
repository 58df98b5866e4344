"""Whether real PX4 saves the vehicle from the worst states in which we hand it over.

perception-ctrl campaign --hand-overs FILE
python benchmarks/px4_hand_overs.py FILE [--count 20]

Each state gets a new PX4 SITL, whose SIH quad has the x500's thrust and drag for each kg. Needs
what `perception-ctrl fly --simulator sih` needs.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from px4_run_up import RunUp, State, UnreachableError
from pyulog import ULog
from targets import judge

from perception_ctrl.errors import InputError
from perception_ctrl.launching.flight import prepare
from perception_ctrl.launching.guard import end_groups
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.runner import GRACE
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.declaration import ATTITUDE, BRIDGE
from perception_ctrl.parameters.files import load_vehicle

SAFE_SINK, SAFE_SPEED, SAFE_TILT = 1.5, 3.0, math.radians(30.0)  # at a contact
HELD_SPEED, HELD_TIME = 0.5, 3.0  # m/s on average over the last s
HOLD, OFFBOARD, ARMED = 4, 14, 2  # px4_msgs/VehicleStatus
# How far past the state the run-up aims, since it is flown with some error.
MARGIN = State(-0.06, -0.12, 0.15, 0.04, 0.25)
TRIES = 3
PATIENCE = 240.0  # s for one flight

X500 = load_vehicle("x500").vehicle
THRUST = X500.max_thrust / X500.mass  # N; the SIH quad weighs 1 kg
VEHICLE = {
    "vehicle.max_thrust": THRUST,
    "vehicle.drag": X500.drag,  # SIH's own is eight times that, and would do PX4's braking
    "vehicle.yaw_moment": 0.4 / THRUST,
    "px4.torque_scale": (0.0, 0.0, 0.0),
}
SIH = {"SIH_T_MAX": THRUST / 4.0, "SIH_KDV": X500.drag, "SIH_KDW": 0.002}


class Outcome(NamedTuple):
    reached: State
    safe: bool
    words: str
    delay: float  # s from our request until PX4 had the vehicle


def fly(aim: State, request: Request, speed: float) -> float | None:
    """Return PX4's time at the hand-over; None if the flight did not get that far."""
    flight = prepare(dataclasses.replace(request, separate_bridge=True))
    named, result = {p.name: p for p in flight.processes}, flight.out / "handed_over.json"
    words = named[ATTITUDE].command
    at, script = words.index("-m"), Path(__file__).with_name("px4_stunt.py")
    stunt = (*words[:at], script, str(request.instance), result, json.dumps(aim), *words[at + 2 :])
    ours = {f"PX4_PARAM_{name}": str(value) for name, value in SIH.items()}
    ours["PX4_SIM_SPEED_FACTOR"] = f"{speed:g}"
    with (flight.out / "terminal.log").open("w") as log:
        children = [
            subprocess.Popen(
                stunt if name == ATTITUDE else named[name].command,
                env={**os.environ, **named[name].environment, **ours},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            for name in (ATTITUDE, BRIDGE, "agent", "px4")
        ]
    try:
        flown = children[0].wait(PATIENCE) == 0
    except subprocess.TimeoutExpired:
        flown = False
    finally:
        end_groups(children, GRACE)
    return float(result.read_text()) if flown and result.exists() else None


class Truth:
    """The simulator's own account of a flight, from PX4's log."""

    def __init__(self, folder: Path) -> None:
        (path,) = folder.glob("px4/log/*/*.ulg")
        kinds = ("local_position", "attitude", "angular_velocity")
        names = [*(f"vehicle_{kind}_groundtruth" for kind in kinds), "vehicle_status"]
        log = ULog(str(path), names)
        self.place, turn, spin, self.status = (log.get_dataset(name).data for name in names)
        self.time = 1e-6 * self.place["timestamp"]
        tilt = 2.0 * np.arcsin(np.minimum(np.hypot(turn["q[1]"], turn["q[2]"]), 1.0))
        self._series = (
            (self.time, -self.place["z"]),
            (self.time, -self.place["vz"]),
            (self.time, np.hypot(self.place["vx"], self.place["vy"])),
            (1e-6 * turn["timestamp"], tilt),
            (1e-6 * spin["timestamp"], np.hypot(spin["xyz[0]"], spin["xyz[1]"])),
        )

    def at(self, time: float) -> State:
        return State(*(float(np.interp(time, *series)) for series in self._series))

    def contacts(self, after: float) -> list[State]:
        """SIH stops the vehicle in one step, so each is the last sample aloft, carried on."""
        height, found = -self.place["z"], []
        falls = (height[:-1] > 0.0) & (height[1:] <= 0.0) & (self.time[1:] > after)
        for index in np.flatnonzero(falls):
            state, step = self.at(self.time[index]), self.time[index + 1] - self.time[index]
            gained = max(float(self.place["az"][index] * step), 0.0)
            found.append(state._replace(climb=state.climb - gained))
        return found

    def column(self, name: str, after: float) -> NDArray[np.float64]:
        return np.asarray(self.place[name][self.time > after])


def outcome(truth: Truth, released: float) -> Outcome:
    status, reached = truth.status, truth.at(released)
    since = 1e-6 * status["timestamp"] - released
    delay = float(min(since[(since > 0.0) & (status["nav_state"] != OFFBOARD)], default=math.inf))
    contacts = truth.contacts(released)
    for contact in contacts:
        if -contact.climb >= SAFE_SINK or contact.speed >= SAFE_SPEED or contact.tilt >= SAFE_TILT:
            return Outcome(reached, False, f"CRASH at {contact}", delay)
    end = truth.time[-1]
    words = f"contact at {contacts[0]}, then " if contacts else ""
    if truth.at(end).height <= 0.0 and truth.at(end).tilt < SAFE_TILT:
        return Outcome(reached, True, f"{words}on the ground", delay)
    drift = math.hypot(*(truth.column(name, end - HELD_TIME).mean() for name in ("vx", "vy", "vz")))
    holds = status["nav_state"][-1] == HOLD and status["arming_state"][-1] == ARMED
    if not holds or drift > HELD_SPEED:
        words += f"NOT HELD: nav_state {status['nav_state'][-1]}, {drift:.1f} m/s"
        return Outcome(reached, False, words, delay)
    x, y, z = (truth.column(name, released) for name in "xyz")
    words += f"held {-z[-1]:.1f} m up; lost {max(z.max() + reached.height, 0.0):.2f} m of height"
    return Outcome(
        reached, True, f"{words}, went {np.hypot(x - x[0], y - y[0]).max():.1f} m", delay
    )


def measure(asked: State, request: Request, speed: float) -> list[Outcome]:
    """Fly until the state is reached. Every flight counts, also one that fell short."""
    assert request.out
    vehicle = load_vehicle("sih_quad").replaced(VEHICLE).vehicle
    outcomes, aim = [], np.add(asked, MARGIN)
    for attempt in range(TRIES):
        aim[0] = max(aim[0], 0.5 * asked.height)
        try:
            RunUp(State(*aim), vehicle)
        except UnreachableError:
            print("  no run-up leads there")
            break
        folder = request.out / str(attempt + 1)
        released = fly(State(*aim), dataclasses.replace(request, out=folder), speed)
        if released is None:
            print(f"  the run-up failed; see {folder}", flush=True)
            continue
        outcomes.append(found := outcome(Truth(folder), released))
        print(f"  reached {found.reached}: {found.words}", flush=True)
        if found.reached.is_as_bad_as(asked):
            break
        short = np.sign(MARGIN) * np.subtract(asked, found.reached) > 0.0
        aim += short * (np.subtract(asked, found.reached) + MARGIN)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="from `perception-ctrl campaign --hand-overs`")
    parser.add_argument("--count", type=int, default=20, help="how many of its first states")
    parser.add_argument("--speed", type=float, default=2.0, help="of the simulation, at most")
    parser.add_argument("--instance", type=int, default=0, help="PX4's instance")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    try:
        entries = json.loads(arguments.file.read_text())[: arguments.count]
        states = [State(*(float(entry[name]) for name in State._fields)) for entry in entries]
    except (OSError, ValueError, LookupError, TypeError) as error:
        parser.error(f"{arguments.file}: not a list of hand-overs: {error!r}")
    out = output_directory(arguments.out, "px4-hand-overs")
    assignments = tuple(f"{n}={','.join(map(str, np.ravel(v)))}" for n, v in VEHICLE.items())
    request = Request("sih", mission="none", instance=arguments.instance, assignments=assignments)
    reached, unsafe, delays = 0, 0, []
    for number, (entry, asked) in enumerate(zip(entries, states, strict=True), 1):
        print(f"{number}. seed {entry.get('seed')}: {entry.get('reason')}\n  asked   {asked}")
        own = dataclasses.replace(request, out=out / str(number))
        outcomes = measure(asked, own, arguments.speed)
        reached += any(found.reached.is_as_bad_as(asked) for found in outcomes)
        unsafe += not all(found.safe for found in outcomes)
        delays += [found.delay for found in outcomes]
    if delays:
        print(f"PX4 had the vehicle {min(delays):.3f} to {max(delays):.3f} s after our request")
    missed = arguments.count - reached
    return judge([("states not reached", missed, 0), ("states not saved", unsafe, 0)])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"px4_hand_overs: {error}")
