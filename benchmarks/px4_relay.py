"""Flies real PX4 in Gazebo through a relay that adds delay, jitter and loss to the DDS link.

python benchmarks/px4_relay.py [--cases torque_40 rates_80 ...] [--flights 1]

Needs what `perception-ctrl fly --simulator gz` needs, and an idle computer.
Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import multiprocessing
import os
import random
import select
import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

from targets import judge

from perception_ctrl.airframe.tuned_file import FILE_NAME
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.files import load_vehicle

PX4_PORT, AGENT_PORT = 8890, 8891
JITTER = 0.1  # of the added delay, either way
LOSS = 0.01  # of the datagrams, each way
LEAST_REAL_TIME_FACTOR = 0.96


class Case(NamedTuple):
    added: float  # s there and back
    target: float  # m RMS; infinite where take-off must be refused
    output: str = "torque"
    inertia: float = 1.0  # of the file over the truth. Other than 1, `autotune` runs first.


CASES = {
    "torque_0": Case(0.0, 0.06),
    "torque_40": Case(0.04, 0.15),
    "torque_80": Case(0.08, math.inf),
    "rates_0": Case(0.0, 0.2, "rates"),
    "rates_80": Case(0.08, 0.2, "rates"),
    "heavy_file": Case(0.0, 0.06, inertia=2.0),
    "light_file": Case(0.0, 0.06, inertia=0.5),
}


def relay(added: float, seed: int) -> None:
    """Half of the delay goes each way. As on a serial line, nothing overtakes."""
    draw = random.Random(seed)
    to_px4, to_agent = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    to_px4.bind(("127.0.0.1", PX4_PORT))
    to_agent.bind(("127.0.0.1", 0))
    addresses = {to_agent: ("127.0.0.1", AGENT_PORT)}
    queues: dict[socket.socket, deque[tuple[float, bytes]]] = {to_px4: deque(), to_agent: deque()}
    while True:
        wait = min((queue[0][0] for queue in queues.values() if queue), default=math.inf)
        for source in select.select(queues, [], [], min(max(wait - time.monotonic(), 0), 1))[0]:
            data, addresses[source] = source.recvfrom(65536)
            delay = added * (0.5 + draw.uniform(-JITTER, JITTER))
            if draw.random() >= LOSS:
                other = to_agent if source is to_px4 else to_px4
                queues[other].append((time.monotonic() + delay, data))
        for way, queue in queues.items():
            while queue and queue[0][0] <= time.monotonic():
                way.sendto(queue.popleft()[1], addresses[way])


def fly(case: Case, out: Path, seed: int, *words: str) -> tuple[dict[str, object], str]:
    """Return the summary, and all that was printed."""
    out.mkdir()
    command = [sys.executable, "-m", "perception_ctrl", "fly", "--headless", "--simulator=gz"]
    command += ["--mission=lemniscate:lap=10", f"--out={out}", f"--set=px4.output={case.output}"]
    environment = os.environ | {"PX4_UXRCE_DDS_PORT": str(PX4_PORT)}
    environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    agent = [
        shutil.which("MicroXRCEAgent") or "micro-xrce-dds-agent",
        "udp4",
        "-p",
        str(AGENT_PORT),
    ]
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((out / "terminal.log").open("w"))
        relaying = multiprocessing.Process(target=relay, args=(case.added, seed))
        relaying.start()
        stack.callback(relaying.join)
        stack.callback(relaying.terminate)
        for words_of in (agent, [*command, *words]):
            child = subprocess.Popen(words_of, env=environment, stdout=log, stderr=log)
            stack.enter_context(child)
            stack.callback(child.terminate)
        deadline = time.monotonic() + 400.0
        while child.poll() is None and time.monotonic() < deadline:
            time.sleep(1.0)
            if "too slow for" in (out / "terminal.log").read_text():
                deadline = min(deadline, time.monotonic() + 20.0)
    summary = out / "summary.json"
    printed = (out / "terminal.log").read_text()
    return json.loads(summary.read_text()) if summary.exists() else {}, printed


def error_of(case: Case, out: Path, seed: int, *words: str) -> float:
    summary, printed = fly(case, out, seed, *words)
    for line in printed.splitlines():
        if any(word in line for word in ("WARN", "ERROR", "slowed", "autotune is done")):
            print(f"    {line}")
    if case.target == math.inf:
        return 0.0 if "too slow for torque" in printed and "taking off" not in printed else math.nan
    if not summary.get("completed") or summary["position_source"] != "truth":
        print(f"  FAILED, see {out}", flush=True)
        return math.inf
    line = "  {position_rms_m:.3f} m RMS, touchdown at {touchdown_speed_m_s:.2f} m/s, real-time "
    print((line + "factor {real_time_factor:.3f}").format(**summary), flush=True)
    if case.added and float(str(summary["real_time_factor"])) < LEAST_REAL_TIME_FACTOR:
        print("  FAILED: in a slowed simulation the relay's delay counts for less", flush=True)
        return math.inf
    return float(str(summary["position_rms_m"]))


def measure(case: Case, out: Path, seed: int) -> float:
    if case.inertia == 1.0:
        return error_of(case, out, seed)
    # The gains go with the inertia, as `tune` would have given them.
    file, words = load_vehicle("gz_x500").values(), ["--set=mission.autotune=true"]
    for name in ("vehicle.inertia", "gains.k_c", "gains.alpha_1", "gains.alpha_2"):
        values = file[name] if isinstance(file[name], tuple) else [file[name]]
        words.append(f"--set={name}={','.join(str(case.inertia * v) for v in values)}")
    straight_after = error_of(case, out, seed, *words)
    if not (out / FILE_NAME).exists():
        return math.inf
    again = out.with_name(f"{out.name}-again")
    return max(straight_after, error_of(case, again, seed, f"--vehicle={out / FILE_NAME}"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--flights", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0, help="of the first flight's jitter and loss")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    out, checks = output_directory(given.out, "px4-relay").resolve(), []
    for name in given.cases:
        print(name, flush=True)
        seeds = range(given.seed, given.seed + given.flights)
        errors = [measure(CASES[name], out / f"{name}-{seed}", seed) for seed in seeds]
        if CASES[name].target == math.inf:
            checks.append((f"{name}, take-offs not refused", sum(map(math.isnan, errors)), 0))
        else:
            print(f"  mean {statistics.mean(errors):.3f} m")
            checks.append((f"{name}, the worst error in m", max(errors), CASES[name].target))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
