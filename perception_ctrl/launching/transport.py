"""Keeps Fast DDS's shared-memory transport out of our nodes.

When a participant joins, Fast DDS checks the health of its shared-memory ports by sleeping a third
of a second, and holds a lock meanwhile that every incoming message needs. So any `ros2` command
could deafen a node for longer than a vehicle can wait.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from perception_ctrl.parameters.files import share_directory

_PROFILE_NAMES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # 3.x; 2.x
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_RISK = (
    "may use Fast DDS's shared memory, with which a ros2 command can stall a node and end the "
    "flight; see docs/architecture.md"
)


def _is_version_3() -> bool:
    """Each version reads its own variable. Asking for the rmw's name has loaded the library."""
    try:
        return "libfastrtps.so" not in Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return os.environ.get("ROS_DISTRO") not in ("humble", "iron", "jazzy")


def without_shared_memory(environment: Mapping[str, str], rmw: str) -> tuple[dict[str, str], str]:
    """Return the variables to set before rclpy starts, and a warning where it cannot be done."""
    if "fastrtps" not in rmw or environment.get(_RANGE) == "OFF":
        return {}, ""
    local = environment.get(_RANGE) == "LOCALHOST" or environment.get("ROS_LOCALHOST_ONLY") == "1"
    own = next((name for name in _PROFILE_NAMES if environment.get(name)), None)
    if own:  # it may be all that connects this computer to the autopilot
        return {}, f"the profile in {own} is kept, and {_RISK}"
    if local and (environment.get("ROS_STATIC_PEERS") or environment.get("ROS_DISCOVERY_SERVER")):
        return {}, f"a local range with other peers is kept, and {_RISK}"
    profile = share_directory() / "config" / f"fastdds_{'loopback' if local else 'udp'}.xml"
    changes = {_PROFILE_NAMES[not _is_version_3()]: str(profile)}
    if local:  # ROS adds shared memory to any profile for these two, so the profile stands in
        changes[_RANGE] = "SYSTEM_DEFAULT"
        if "ROS_LOCALHOST_ONLY" in environment:
            changes["ROS_LOCALHOST_ONLY"] = "0"
    return changes, ""
