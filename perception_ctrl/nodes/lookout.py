"""Ends when the take-off begins, which tells the starter that a vehicle is at stake."""

from __future__ import annotations

import os
import signal
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from perception_ctrl.launching.guard import stop_requests
from perception_ctrl.nodes.starting import start_ros

_ON_THE_GROUND = ("waiting", "ready")


def main() -> int:
    stop = stop_requests()
    parent = int(os.environ.get("PERCEPTION_CTRL_PARENT", os.getppid()))

    def on_phase(message: Any) -> None:
        if message.data not in _ON_THE_GROUND:
            stop.append(0)

    start_ros()
    node = rclpy.create_node("_lookout", start_parameter_services=False, enable_rosout=False)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(String, "state/phase", on_phase, latched)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stop and os.getppid() == parent:
        executor.spin_once(timeout_sec=0.25)
    signal.alarm(1)  # the starter must hear of it even if Fast DDS hangs in its teardown
    node.destroy_node()
    rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    os._exit(main())  # Python's own tidying up would take a core just as the vehicle lifts
