"""Runs nodes: one reused wait set, clean signals, and no orphan."""

from __future__ import annotations

import gc
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from perception_ctrl.errors import InputError
from perception_ctrl.launching.pacing import BOARD_VARIABLE, Board
from perception_ctrl.nodes.base import BaseNode
from perception_ctrl.nodes.starting import start_ros
from perception_ctrl.parameters.declaration import ATTITUDE

_PARENT_CHECK_PERIOD = 0.5  # s
_TEARDOWN_TIME = 4  # s


class Spinner:
    """Calls subscriptions directly and leaves services to rclpy's executor.

    That executor rebuilds its wait set and makes a task for every message, which costs several
    control steps. There are no ROS timers: each node has a `tick` on the wall clock.
    """

    def __init__(self, nodes: Sequence[BaseNode]) -> None:
        self._nodes = nodes
        self._executor = SingleThreadedExecutor(context=nodes[0].context)
        for node in nodes:
            self._executor.add_node(node)
        self._next_ticks = [0.0] * len(nodes)
        self._collect()

    def _collect(self) -> None:
        self._subscriptions = [
            (sub.handle, sub.msg_type, sub.raw, sub.callback)
            for node in self._nodes
            for sub in node.subscriptions
            if sub not in node.polled
        ]
        self._services = [service.handle for node in self._nodes for service in node.services]
        self._wait_set = rclpy_implementation.WaitSet(
            len(self._subscriptions), 0, 0, 0, len(self._services), 0, self._nodes[0].context.handle
        )
        self._by_pointer = {entry[0].pointer: entry for entry in self._subscriptions}

    def spin_once(self) -> None:
        """Wait for messages until the next tick is due, and handle them."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for entry in self._subscriptions:
            wait_set.add_subscription(entry[0])
        for service in self._services:
            wait_set.add_service(service)
        wait_set.wait(max(0, math.ceil((min(self._next_ticks) - time.monotonic()) * 1e9)))
        ready = wait_set.get_ready_entities("subscription")
        for pointer in ready:
            handle, kind, raw, callback = self._by_pointer[pointer]
            taken = handle.take_message(kind, raw)
            if taken is not None:
                callback(taken[0])
        if wait_set.get_ready_entities("service"):
            self._executor.spin_once(timeout_sec=0.0)
        now = time.monotonic()
        if now >= min(self._next_ticks):
            self._tick(now)

    def _tick(self, now: float) -> None:
        for index, node in enumerate(self._nodes):
            if now >= self._next_ticks[index]:
                node.tick(now)
                self._next_ticks[index] = now + node.tick_period
                if node.subscriptions_changed:
                    node.subscriptions_changed = False
                    self._collect()


def _board() -> Board | None:
    try:
        return Board(os.environ[BOARD_VARIABLE])
    except (KeyError, OSError):  # no simulator is paced, or the starter has gone
        return None


def run(*factories: Callable[[], BaseNode]) -> int:
    """Run nodes in this process until a signal, the parent's death, or a node's `exit_code`."""
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: stop.append(received))
    # The starter names itself: it may have died before this process could ask who its parent is.
    parent = int(os.environ.get("PERCEPTION_CTRL_PARENT", 0))
    nodes: list[BaseNode] = []
    try:
        warning = start_ros()
        for factory in factories:
            nodes.append(factory())
        if warning and (first := nodes[0]).get_name() == ATTITUDE:
            first.complain(warning)
        spinner, board = Spinner(nodes), _board()
        names = [node.get_name() for node in nodes]
        gc.collect()
        gc.freeze()  # later collections then skip everything imported, and take microseconds
        next_check = 0.0
        while not stop:
            spinner.spin_once()
            for name, node in zip(names, nodes, strict=True):
                if board:
                    board.write(name, node.stamp)
                if node.exit_code is not None:
                    return node.exit_code
            if parent and time.monotonic() > next_check:
                next_check = time.monotonic() + _PARENT_CHECK_PERIOD
                if os.getppid() != parent:
                    break
        return 0
    except InputError as error:
        print(f"perception-ctrl: {error}", file=sys.stderr)
        return 2
    finally:
        for node in nodes:
            node.close()
        # Fast DDS can spin for ever in here, holding the GIL. SIGALRM then ends the process.
        signal.alarm(_TEARDOWN_TIME)
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
        signal.alarm(0)
