"""A sweep on two cores beside one, and its memory over many flights.

python benchmarks/sweep_cost.py [--flights 100] [--memory-flights 1000]

Times include the start and the report. Needs psutil. Exits 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL

import psutil
from targets import judge

GAINS = ("2.5", "3", "3.5", "4")


def sweep(flights: int, jobs: int) -> tuple[float, dict[int, float]]:
    """Return its seconds, and the MiB of all its processes by the number of flights flown."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "perception_ctrl", "sweep", "--vary", "gains.k", *GAINS]
        command += ["--mission=lemniscate:lap=10,laps=1", f"--seeds={flights // len(GAINS)}"]
        start, memory, journal = time.perf_counter(), {}, Path(out) / "flights.jsonl"
        child = psutil.Popen([*command, f"--jobs={jobs}", f"--out={out}"], stderr=DEVNULL)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error, FileNotFoundError):
                used = sum(p.memory_info().rss for p in [child, *child.children(recursive=True)])
                memory.setdefault(journal.read_bytes().count(b"\n"), used / 2**20)
            with contextlib.suppress(psutil.TimeoutExpired):
                child.wait(1.0)
        if child.returncode:
            raise SystemExit("the sweep failed")
        return time.perf_counter() - start, memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100, help="0 skips the speed")
    parser.add_argument("--memory-flights", type=int, default=1000, help="0 skips the memory")
    given, checks = parser.parse_args(), []
    if given.flights:
        one, two = (sweep(given.flights, jobs)[0] for jobs in (1, 2))
        print(f"{one:.0f} s on one core and {two:.0f} s on two: {one / two:.2f} times as fast")
        checks.append(("time on two cores over that on one", two / one, 1.0 / 1.8))
    if count := given.memory_flights:
        seconds, memory = sweep(count, 2)
        early, late = (
            max(used for flown, used in memory.items() if flown < share * count)
            for share in (0.1, 1.0)
        )
        print(f"{seconds:.0f} s; at most {early:.0f} MiB in the first tenth, {late:.0f} in all")
        checks.append(("memory over that of the first tenth", late / early, 1.05))
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
