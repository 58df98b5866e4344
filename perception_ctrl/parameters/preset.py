"""What `law.preset` makes of the parameters."""

from __future__ import annotations

import math

from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.controller import Vehicle
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import E_Z, IDENTITY, ZERO, Mat

_THIRD, _HALF = math.sqrt(1.0 / 3.0), math.sqrt(0.5)
_PAPER_REFERENCES: Mat = (E_Z, (_THIRD, _THIRD, _THIRD), (-_HALF, _HALF, 0.0))  # its table's
_NO_ADDITIONS: dict[str, Value] = {
    "navigation.velocity_free": True,  # a velocity would have to be estimated
    "vibration.gyro_lag": ZERO,
    "disturbance.force_bandwidth": 0.0,
    "disturbance.torque_bandwidth": 0.0,
    "feedforward.drag": False,
    "feedforward.snap": False,
    "aerodynamics.enabled": False,
    "limits.allocation": False,
    "tuning.guard": "watch",
}


def is_paper(config: Config) -> bool:
    return config.law.preset == "paper"


def as_flown(config: Config) -> Config:
    """The vehicle's own values stay as they are, for saving and for the other preset."""
    return config.replaced(_NO_ADDITIONS) if is_paper(config) else config


def predicted_delay(config: Config) -> float:
    """Return what `attitude_loop` predicts over. The default gains bear the default delay."""
    beyond = max(config.vehicle.loop_delay - Vehicle().loop_delay, 0.0)
    return 0.0 if is_paper(config) or config.sends_rates else beyond


def main_references(config: Config) -> Mat:
    """Return r_1 to r_3: east, north and up, or those of the paper's table."""
    return _PAPER_REFERENCES if is_paper(config) else IDENTITY
