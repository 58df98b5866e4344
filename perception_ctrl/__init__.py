"""Perception-feedback control of a PX4 quadrotor (Espíndola and Tang)."""

from perception_ctrl import speed

__version__ = "0.9.0"

speed.choose()
