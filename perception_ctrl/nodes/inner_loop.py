"""`px4_bridge` and `attitude_loop` in one process, so that no topic lies within the rate loop."""

from __future__ import annotations

import sys
from collections.abc import Callable

from perception_ctrl.nodes.attitude_loop import AttitudeLoopNode
from perception_ctrl.nodes.base import BaseNode
from perception_ctrl.nodes.px4_bridge import Px4Bridge
from perception_ctrl.nodes.spinning import run


def main(*others: Callable[[], BaseNode]) -> int:
    attitude: list[AttitudeLoopNode] = []

    def make_attitude() -> BaseNode:
        attitude.append(AttitudeLoopNode())
        return attitude[0]

    def make_bridge() -> BaseNode:
        bridge = Px4Bridge()
        bridge.join(attitude[0])
        return bridge

    return run(make_attitude, make_bridge, *others)


if __name__ == "__main__":
    sys.exit(main())
