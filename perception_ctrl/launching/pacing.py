"""Stops PX4's simulator while the nodes are behind, so that a slow computer only slows the flight.

Neither Gazebo nor SIH waits for anything outside PX4. Each node writes the stamp that it has
reached on a board in shared memory, and the simulator's keeper (see `guard`) reads it.
"""

from __future__ import annotations

import contextlib
import math
import mmap
import os
import signal
import struct
import time
from collections.abc import Sequence

BOARD_VARIABLE = "PERCEPTION_CTRL_BOARD"
POLL = 0.004  # s
# The seconds of simulated time by which each may trail the newest sample.
_ALLOWED = {
    "px4_bridge": 0.015,
    "attitude_loop": 0.015,
    "bias_observer": 0.06,
    "position_loop": 0.06,
    "supervisor": 0.06,
}
_STAMP, _BOARD = struct.Struct("d"), struct.Struct(f"{len(_ALLOWED)}d")
_UNHEARD = 0.03  # s that the simulator may run with no new sample at the bridge
_SLICE = 0.008  # s more that it then gets, after each wait
_FIRST_WAIT = 0.01  # s
_LONGER = 3.0  # each next wait; so a second's slices stay well within safety.imu_timeout
_PATIENCE = 3.0  # s, after which a node is dead and is not waited for


def new_board() -> str:
    """Return the path of a board that lasts as long as this process."""
    board = os.memfd_create("perception_ctrl")
    os.ftruncate(board, _BOARD.size)
    return f"/proc/{os.getpid()}/fd/{board}"


class Board:
    def __init__(self, path: str) -> None:
        with open(path, "r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _BOARD.size)
        self._stamps = memoryview(self._memory).cast("d")
        self._places = {name: index for index, name in enumerate(_ALLOWED)}

    def write(self, node: str, stamp: float) -> None:
        if node in self._places:
            self._stamps[self._places[node]] = stamp

    def read(self) -> Sequence[float]:
        """Return each node's stamp; zero until it has one."""
        return _BOARD.unpack(self._memory)


class Pace:
    """Decides for one vehicle whether the simulator must wait. `now` is the wall clock."""

    def __init__(self) -> None:
        self._now = math.nan
        self._newest = 0.0
        self._credit = _UNHEARD
        self._wait, self._resume_at = _FIRST_WAIT, math.inf
        self._behind_since = [math.inf] * len(_ALLOWED)

    def must_wait(self, now: float, stamps: Sequence[float], was_running: bool) -> bool:
        elapsed, self._now = now - self._now, now
        newest = max(stamps)
        if newest != self._newest or not newest:
            self._newest, self._credit = newest, _UNHEARD
            self._wait, self._resume_at = _FIRST_WAIT, math.inf
        elif was_running:
            self._credit -= elapsed
        waits = self._starved(now)
        for index, (stamp, allowed) in enumerate(zip(stamps, _ALLOWED.values(), strict=True)):
            behind = stamp > 0.0 and newest - stamp > allowed
            since = self._behind_since[index] = (
                min(self._behind_since[index], now) if behind else math.inf
            )
            waits = waits or 0.0 <= now - since < _PATIENCE
        return waits

    def _starved(self, now: float) -> bool:
        """No samples may mean a stalled link or a slow simulator, so it is let run in slices."""
        if self._credit > 0.0 or self._wait > 0.5 * _PATIENCE:
            return False
        self._resume_at = min(self._resume_at, now + self._wait)
        if now < self._resume_at:
            return True
        # A keeper that woke late has let it run too far, and the next slice pays for that.
        self._credit = _SLICE + max(self._credit, -0.9 * _SLICE)
        self._wait, self._resume_at = _LONGER * self._wait, math.inf
        return False


class Brake:
    """Stops and continues a process group.

    A virtual machine loses one core at a time, and the owner may be on that one. So a helper on
    another core stops the group whenever the owner falls silent.
    """

    def __init__(self, group: int) -> None:
        self._group = group
        self._shared = mmap.mmap(-1, 2 * _STAMP.size)  # when each of the two last acted
        self._helper = 0
        self._helped_at = 0.0
        self.running = True
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) > 1:
            _STAMP.pack_into(self._shared, 0, time.monotonic())
            owner, self._helper = os.getpid(), os.fork()
            os.sched_setaffinity(0, cores[-1:] if self._helper else cores[:1])
            if not self._helper:
                self._help(owner)

    def set(self, running: bool) -> None:
        """Call it every POLL."""
        _STAMP.pack_into(self._shared, 0, time.monotonic())
        (helped_at,) = _STAMP.unpack_from(self._shared, _STAMP.size)
        if running != self.running or helped_at != self._helped_at:
            self._signal(signal.SIGCONT if running else signal.SIGSTOP)
        self.running, self._helped_at = running, helped_at

    def release(self) -> None:
        if self._helper:
            os.kill(self._helper, signal.SIGKILL)
            os.waitpid(self._helper, 0)
        self._signal(signal.SIGCONT)

    def _help(self, owner: int) -> None:
        try:
            os.closerange(3, 1024)  # or its copies would keep the owner's sockets open
            while os.getppid() == owner:
                if time.monotonic() - _STAMP.unpack_from(self._shared)[0] > _UNHEARD:
                    self._signal(signal.SIGSTOP)
                    _STAMP.pack_into(self._shared, _STAMP.size, time.monotonic())
                time.sleep(3.0 * POLL)
            self._signal(signal.SIGCONT)
        finally:
            os._exit(0)

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._group, number)
