"""A real vehicle. Never arms, takes off, writes a PX4 parameter or exits by itself."""

from typing import Any

from perception_ctrl.nodes.launch_actions import launch_description


def generate_launch_description() -> Any:
    return launch_description(hardware=True)
