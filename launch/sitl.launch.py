"""A simulated flight: PX4 in Gazebo or SIH, or the built-in plant. See docs/sitl.md."""

from typing import Any

from perception_ctrl.nodes.launch_actions import launch_description


def generate_launch_description() -> Any:
    return launch_description(hardware=False)
