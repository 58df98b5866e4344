"""Starts rclpy as a process in a flight needs it."""

from __future__ import annotations

import os

import rclpy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from perception_ctrl.launching.transport import without_shared_memory


def start_ros() -> str:
    """Leave the signals to the caller. Return a warning about the middleware, or ""."""
    changes, warning = without_shared_memory(os.environ, get_rmw_implementation_identifier())
    os.environ.update(changes)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    return warning
