"""Latency, CPU and memory of the four control nodes, beside four rclpy nodes that only republish.

python benchmarks/node_cost.py [--seconds 30] [--memory-minutes 30]

The plant runs in this process and times each wrench against the IMU sample that it answers.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import WrenchStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


def republish(topic: str) -> None:
    """The peer: the least that a plain rclpy node can do with an IMU message."""
    rclpy.init()
    node = rclpy.create_node(f"empty_{os.getpid()}")
    publisher, answer = node.create_publisher(WrenchStamped, topic, 20), WrenchStamped()

    def on_imu(message: Imu) -> None:
        answer.header = message.header
        publisher.publish(answer)

    node.create_subscription(Imu, "imu/data_raw", on_imu, qos_profile_sensor_data)
    rclpy.spin(node)


def cpu_seconds(children: list[subprocess.Popen]) -> float:
    fields = (Path(f"/proc/{child.pid}/stat").read_text().split() for child in children)
    return sum(int(stat[13]) + int(stat[14]) for stat in fields) / os.sysconf("SC_CLK_TCK")


def resident_mib(children: list[subprocess.Popen]) -> list[float]:
    pages = (int(Path(f"/proc/{child.pid}/statm").read_text().split()[1]) for child in children)
    return [count * os.sysconf("SC_PAGE_SIZE") / 2**20 for count in pages]


@contextmanager
def bench(kind: str, speed: float, laps: int) -> Iterator[tuple]:
    """Yield the plant, a function that flies until its time, and the processes under test."""
    # Imported here so that the peer's processes stay empty.
    from perception_ctrl import wire
    from perception_ctrl.launching.flight import prepare
    from perception_ctrl.launching.request import Request
    from perception_ctrl.nodes.plant import PlantNode
    from perception_ctrl.nodes.spinning import Spinner
    from perception_ctrl.parameters.declaration import CONTROL_NODES

    class TimedPlant(PlantNode):
        def __init__(self) -> None:
            super().__init__()
            self.left: dict[int, float] = {}
            self.answers: list[tuple[float, float]] = []  # arrival, latency

        def _publish(self, sample) -> None:
            if sample.kind == "imu" and speed == 1.0:
                self.left[round(sample.stamp * 1e4)] = time.perf_counter()
            super()._publish(sample)

        def _on_wrench(self, data: bytes) -> None:
            now = time.perf_counter()
            if left := self.left.pop(round(wire.decode_wrench(data)[0] * 1e4), None):
                self.answers.append((now, now - left))
            super()._on_wrench(data)

    with tempfile.TemporaryDirectory() as out:
        request = Request(
            "plant",
            mission=f"lemniscate:lap=10,laps={laps}",
            out=Path(out),
            assignments=(f"plant.speed={speed}",),
            single_process=kind == "single",
        )
        ours = [p for p in prepare(request).processes if p.name in ("control", *CONTROL_NODES)]
        commands = [(p.command, p.environment) for p in ours]
        if kind == "empty":
            topics = ["command/wrench", "empty/a", "empty/b", "empty/c"]
            commands = [([sys.executable, __file__, "--republish", t], {}) for t in topics]
        children = [
            subprocess.Popen(command, env={**os.environ, **more}, stderr=subprocess.DEVNULL)
            for command, more in commands
        ]
        rclpy.init(args=["--ros-args", "--params-file", f"{out}/parameters.yaml"])
        try:
            node = TimedPlant()
            spinner = Spinner([node])

            def fly_until(seconds: float) -> None:
                while node._plant.time < seconds:
                    spinner.spin_once()
                assert kind == "empty" or node._plant.autopilot.engaged, "not flying"

            yield node, fly_until, children
            node.destroy_node()
        finally:
            rclpy.try_shutdown()
            for child in children:
                child.kill()
                child.wait()


def timing(kind: str, seconds: float) -> tuple[float, float]:
    with bench(kind, 1.0, round(seconds)) as (node, fly_until, children):
        fly_until(22.0)
        node.answers.clear()
        cpu, start = cpu_seconds(children), time.perf_counter()
        fly_until(22.0 + seconds)
        load = (cpu_seconds(children) - cpu) / (time.perf_counter() - start)
        arrival, latency = np.array(node.answers).T * 1e3
    print(
        f"{kind}: median {np.median(latency):.3f} ms, p99 {np.percentile(latency, 99):.3f} ms, "
        f"longest gap {np.diff(arrival).max():.1f} ms, {len(latency) / seconds:.0f} Hz, "
        f"CPU {load:.1%} of a core",
        flush=True,
    )
    return float(np.median(latency)), load


def memory(minutes: float) -> None:
    with bench("separate", 10.0, round(6 * minutes) + 30) as (_, fly_until, children):
        fly_until(150.0)  # the nodes have started, and flown for a minute or more
        first = resident_mib(children)
        fly_until(150.0 + 60.0 * minutes)
        last = resident_mib(children)
    changes = ", ".join(f"{a:.2f} to {b:.2f}" for a, b in zip(first, last, strict=True))
    print(f"memory of each node over {minutes:g} minutes of flight: {changes} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="0 skips latency and CPU")
    parser.add_argument("--memory-minutes", type=float, default=30.0, help="0 skips it")
    parser.add_argument("--republish", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.republish:
        republish(arguments.republish)
    if arguments.seconds:
        peer = timing("empty", arguments.seconds)
        for kind in ("separate", "single"):
            ours = timing(kind, arguments.seconds)
            print(f"  ratios: latency {ours[0] / peer[0]:.2f}, CPU {ours[1] / peer[1]:.2f}")
    if arguments.memory_minutes:
        memory(arguments.memory_minutes)


if __name__ == "__main__":
    main()
