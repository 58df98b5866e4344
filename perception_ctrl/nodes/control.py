"""The four control nodes in one process, for small computers; with --bridge, px4_bridge too."""

from __future__ import annotations

import sys

from perception_ctrl.nodes import inner_loop
from perception_ctrl.nodes.attitude_loop import AttitudeLoopNode
from perception_ctrl.nodes.bias_observer import BiasObserverNode
from perception_ctrl.nodes.position_loop import PositionLoopNode
from perception_ctrl.nodes.spinning import run
from perception_ctrl.nodes.supervisor import SupervisorNode


def main() -> int:
    outer = (BiasObserverNode, PositionLoopNode, SupervisorNode)
    # The attitude loop comes first, so that it is the first to see each IMU sample.
    return inner_loop.main(*outer) if "--bridge" in sys.argv else run(AttitudeLoopNode, *outer)


if __name__ == "__main__":
    sys.exit(main())
