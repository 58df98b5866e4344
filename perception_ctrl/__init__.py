"""Perception-feedback control of a PX4 quadrotor (Espíndola and Tang)."""

from perception_ctrl import _moved

__version__ = "0.1.0"

_moved.install()
