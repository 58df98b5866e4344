"""Latency through the bridge, and the CPU of all that flies, on real PX4.

python benchmarks/px4_cost.py [--minutes 10] [--rounds 5] [--release 42d5788]

Needs what `perception-ctrl fly --simulator sih` needs, psutil, a git clone and an idle computer.
Exits 1 if a target is missed. docs/results.md has the method.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import px4_msgs.msg as px4
import rclpy
from px4_tracking import in_place_of_ours
from rclpy.qos import QoSProfile, ReliabilityPolicy
from releases import ROOT, unpack
from std_msgs.msg import String
from targets import judge

from perception_ctrl.launching.flight import prepare
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.runner import run_flight
from perception_ctrl.nodes.base import LATCHED
from perception_ctrl.nodes.starting import start_ros
from perception_ctrl.parameters.declaration import BRIDGE, CONTROL_NODES, RECORDER

ON_BOARD = (*CONTROL_NODES, "inner_loop", "control", BRIDGE, RECORDER)
IMU, TORQUE = "fmu/out/sensor_combined", "fmu/in/vehicle_torque_setpoint"
DEEP = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
SETTLING, PATIENCE = 10.0, 120.0  # s
MOST_GAP = 30.0  # ms


class Cost(NamedTuple):
    median: float  # ms
    gap: float  # ms
    cpu: float  # % of a core


def fly_tree(tree: Path, out: Path, minutes: float, *flags: str) -> None:
    command = [sys.executable, "-m", "perception_ctrl", "fly", "--simulator=sih", f"--out={out}"]
    command += [f"--mission=lemniscate:lap=10,laps={round(6 * minutes) + 10}", *flags]
    path = os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")]))
    os.chdir(tree)
    os.execve(sys.executable, command, os.environ | {"PYTHONPATH": path})


def answer_directly(out: Path) -> None:
    flight = in_place_of_ours(prepare(Request("sih", mission="none", out=out)), "px4_answer.py")
    kept = tuple(process for process in flight.processes if process.name != RECORDER)
    run_flight(dataclasses.replace(flight, processes=kept))


def logged(log: Path, target, *arguments) -> None:
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    target(*arguments)


@contextlib.contextmanager
def started(log: Path, target, *arguments) -> Iterator[psutil.Process]:
    child = multiprocessing.get_context("spawn").Process(
        target=logged, args=(log, target, *arguments)
    )
    child.start()
    try:
        yield psutil.Process(child.pid)
    finally:
        child.terminate()
        child.join()


def cpu_seconds(starter: psutil.Process) -> dict[str, float]:
    found = {}
    for child in starter.children(recursive=True):
        for name in ON_BOARD:
            if f"perception_ctrl.nodes.{name}" in child.cmdline():
                found[name] = sum(child.cpu_times()[:2])
    return found


class Listener:
    """Takes messages in batches, with the times that DDS noted, so that it wakes for none."""

    def __init__(self) -> None:
        self.node = rclpy.create_node("listener")
        kinds = {IMU: px4.SensorCombined, TORQUE: px4.VehicleTorqueSetpoint, "state/phase": String}
        self._subscriptions = {
            topic: self.node.create_subscription(
                kind, topic, print, LATCHED if kind is String else DEEP
            )
            for topic, kind in kinds.items()
        }

    def take(self, topic: str) -> list[tuple[bytes, dict]]:
        subscription = self._subscriptions[topic]
        return list(
            iter(lambda: subscription.handle.take_message(subscription.msg_type, True), None)
        )

    def wait_for(self, topic: str, word: bytes) -> None:
        deadline = time.monotonic() + PATIENCE
        while not any(word in data for data, _ in self.take(topic)):
            if time.monotonic() > deadline:
                raise SystemExit(f"nothing of use came on {topic}")
            time.sleep(0.5)

    def times(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, in ms, when the agent sent each IMU message and when each torque arrived."""
        sent, arrived, end = [], [], time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(1.0)
            sent += [info["source_timestamp"] for _, info in self.take(IMU)]
            arrived += [info["received_timestamp"] for _, info in self.take(TORQUE)]
        return 1e-6 * (np.array(sent) - sent[0]), 1e-6 * (np.array(arrived) - sent[0])


def measure(name: str, starter: psutil.Process, minutes: float, flies: bool = True) -> Cost:
    listener = Listener()
    listener.wait_for(*(("state/phase", b"flying") if flies else (TORQUE, b"")))
    listener.times(SETTLING)
    before, start = cpu_seconds(starter), time.monotonic()
    sent, arrived = listener.times(60.0 * minutes)
    elapsed = time.monotonic() - start
    loads = {n: 100.0 * (used - before[n]) / elapsed for n, used in cpu_seconds(starter).items()}
    if listener.take("state/phase"):
        raise SystemExit(f"{name}: the flight did not last")
    listener.node.destroy_node()
    sent = sent[sent < arrived[-1]]
    latency = arrived[np.searchsorted(arrived, sent)] - sent  # a torque setpoint has no stamp
    median, rare = np.percentile(latency, [50, 99.9])
    cost = Cost(median, np.diff(arrived).max(), sum(loads.values()))
    print(
        f"{name}: {len(arrived) / elapsed:.0f} Hz for {elapsed:.0f} s, median {median:.3f} ms, "
        f"p99.9 {rare:.2f} ms, longest gap {cost.gap:.1f} ms "
        f"(of the IMU's own, {np.diff(sent).max():.1f} ms)",
        flush=True,
    )
    if loads:
        shares = ", ".join(f"{node} {load:.1f}" for node, load in loads.items())
        print(f"  CPU {cost.cpu:.1f}% of a core: {shares}", flush=True)
    return cost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--minutes", type=float, default=10.0, help="of our long flight; 0 skips it"
    )
    parser.add_argument("--rounds", type=int, default=5, help="of half a minute beside the peers")
    parser.add_argument("--release", default="42d5788", help="the commit whose CPU is the peer")
    given = parser.parse_args()
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    environment = dict(os.environ)
    start_ros()
    listening = dict(os.environ)

    def run(name: str, minutes: float, target, *arguments) -> Cost:
        os.environ.clear()  # each flight chooses its own transport
        os.environ.update(environment)
        with started(scratch / f"{name}.log", target, *arguments) as starter:
            os.environ.update(listening)
            try:
                return measure(name, starter, minutes, target is fly_tree)
            except SystemExit:
                print((scratch / f"{name}.log").read_text()[-3000:])
                raise

    with tempfile.TemporaryDirectory() as folder:
        scratch, short = Path(folder), 0.5
        tree, out, costs = unpack(given.release, scratch), scratch / "out", []
        for _ in range(given.rounds):  # in turns, since a computer's speed drifts
            costs.append(
                (
                    run("rclpy", short, answer_directly, out),
                    run("ours", short, fly_tree, ROOT, out, short),
                    run("single", short, fly_tree, ROOT, out, short, "--single-process"),
                    run(given.release, short, fly_tree, tree, out, short),
                )
            )
        direct, ours, single, release = (Cost(*row) for row in np.median(costs, axis=0))
        print("Of the rounds: ms for rclpy, ours, ours in a single process, and the release:")
        print(
            *(f"{c.median:.3f} ({c.cpu:.1f}% of a core)" for c in (direct, ours, single, release))
        )
        checks = [
            ("median latency over the direct answer's", ours.median / direct.median, 1.0),
            (f"CPU over that of {given.release}", ours.cpu / release.cpu, 0.5),
        ]
        if minutes := given.minutes:
            long = run("ours", minutes, fly_tree, ROOT, out, minutes)
            checks.append(("longest gap, ms", long.gap, MOST_GAP))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
