"""What is assumed where a log tells nothing: a frame, the torque gains and the lag."""

from __future__ import annotations

import math
from collections.abc import Mapping

from perception_ctrl.vectors import clamp

DOUBT = 2.5  # the factor, either way, by which a guess may be off. The guard bears that.
GENTLE_PACE = 0.5
MOTOR_LAG, LOOP_DELAY = 0.045, 0.02  # s
_PX4_AXES = ("ROLL", "PITCH", "YAW")
_PX4_GAINS = (0.15, 0.15, 0.2)  # its defaults
_PX4_BANDWIDTHS = (18.0, 18.0, 4.0)  # rad/s of its rate loops, on a vehicle that flies well
_X8 = "1 -1 ccw; 1 1 cw; -1 1 ccw; -1 -1 cw; 1 1 ccw; 1 -1 cw; -1 -1 ccw; -1 1 cw"
_Y6 = "0.5 -0.866 cw; 0.5 -0.866 ccw; -1 0 cw; -1 0 ccw; 0.5 0.866 cw; 0.5 0.866 ccw"
# By the thousands of SYS_AUTOSTART, and failing that by MAV_TYPE.
_BY_AIRFRAME = {5: "plus", 6: "hexa_x", 7: "hexa_plus", 8: "octo_x", 9: "octo_plus"}
_BY_AIRFRAME |= {11: _Y6, 12: _X8}
_BY_TYPE = {13: "hexa_x", 14: "octo_x"}


def usual_frame(parameters: Mapping[str, float]) -> str:
    """Before 1.14 PX4 had fixed mixers, which the airframe's number chose."""
    by_count = {6: "hexa_x", 8: "octo_x"}.get(round(parameters.get("CA_ROTOR_COUNT", 0)), "x")
    by_type = _BY_TYPE.get(round(parameters.get("MAV_TYPE", 0)), by_count)
    return _BY_AIRFRAME.get(round(parameters.get("SYS_AUTOSTART", 0)) // 1000, by_type)


def px4_rate_gain(parameters: Mapping[str, float], axis: int) -> float:
    """Return the setpoint for each rad/s of error with which PX4 flew this axis."""
    name = f"MC_{_PX4_AXES[axis]}RATE"
    gain = parameters.get(f"{name}_P", _PX4_GAINS[axis]) * parameters.get(f"{name}_K", 1.0)
    return gain if 1e-3 < gain < 10.0 else _PX4_GAINS[axis]


def torque_gain(parameters: Mapping[str, float], axis: int, by_size: float) -> float:
    """Return rad/s² for a unit setpoint, between what the size and what PX4's gains suggest.

    PX4's gains are known to have flown, so the guess is never so low that gentle gains pass them.
    """
    by_px4 = _PX4_BANDWIDTHS[axis] / px4_rate_gain(parameters, axis)
    return clamp(math.sqrt(by_size * by_px4), 0.7 * by_px4, 2.0 * by_px4)
