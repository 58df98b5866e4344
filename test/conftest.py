import importlib.util
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

# Where ROS has no wheels, what needs it or starts a flight's processes is left out.
_WITH_ROS = ("launch_*", "nodes", "processes", "px4_bridge", "px4_pilot", "px4_sitl", "recorder")
_WITH_ROS += ("records", "report", "ros_habits", "wire", "pacing", "scripting")
if not importlib.util.find_spec("rclpy"):
    collect_ignore_glob = [f"*/test_{name}.py" for name in _WITH_ROS]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also fly the long and repeated cases")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        for item in items:
            if item.get_closest_marker("thorough"):
                item.add_marker(pytest.mark.skip(reason="needs --thorough"))
