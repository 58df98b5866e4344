"""The rotors as PX4's control allocator has them, in its CA_ROTOR parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control.frames import MOST_ROTORS, Rotor, frame_text, parse_frame, scaled

COUNT = "CA_ROTOR_COUNT"
_USUAL_MOMENT = 0.05  # PX4's default, which its airframes and some saved files leave unsaid
_MOST_CANT = math.radians(15.0)
_UNUSED = 1e-3  # a rotor's share of a setpoint, below which PX4 does not count it


def parameter_names(count: float) -> list[str]:
    rotors = range(int(min(max(count, 0), MOST_ROTORS)))
    return [f"CA_ROTOR{rotor}_{key}" for rotor in rotors for key in ("PX", "PY", "KM")]


def allocated_rotors(parameters: Mapping[str, float]) -> list[Rotor]:
    """Return them in PX4's order. Raise ValueError if they are no multicopter's."""
    count = parameters.get(COUNT, 0)
    if not 4 <= count <= MOST_ROTORS:
        raise ValueError(f"{COUNT} is {count:g}, and it takes 4 to {MOST_ROTORS} rotors")
    rotors = []
    for index in range(int(count)):
        x, y, moment, ax, ay, az = (
            parameters.get(f"CA_ROTOR{index}_{key}", usual)
            for key, usual in (
                *(("PX", 0.0), ("PY", 0.0), ("KM", _USUAL_MOMENT)),
                *(("AX", 0.0), ("AY", 0.0), ("AZ", -1.0)),
            )
        )
        if not math.atan2(math.hypot(ax, ay), -az) < _MOST_CANT:
            raise ValueError(f"CA_ROTOR{index} does not push upward")
        if not 1e-3 < math.hypot(x, y) < 1e4:
            raise ValueError(f"CA_ROTOR{index}_PX and _PY give that rotor no place")
        rotors.append(Rotor(x, -y, 1 if moment > 0.0 else -1))
    parse_frame(frame_text(rotors))
    return rotors


def motor_order(frame: str, parameters: Mapping[str, float]) -> list[int]:
    """Return the index of PX4's motor for each rotor of a frame; none unless each has its own."""
    try:
        ours, theirs = scaled(parse_frame(frame), 1.0), scaled(allocated_rotors(parameters), 1.0)
    except ValueError:
        return []
    distances = [[math.dist(a[:2], b[:2]) + 0.1 * (a.spin != b.spin) for b in theirs] for a in ours]
    order = [row.index(min(row)) for row in distances]
    return order if sorted(order) == list(range(len(theirs))) else []


def normalised_mixer(rotors: Sequence[Rotor]) -> NDArray[np.float64]:
    """Return each motor's share of PX4's roll, pitch, yaw and thrust setpoints, in PX4's axes.

    The scales are those of ControlAllocationPseudoInverse.cpp.
    """
    mix = np.linalg.pinv(np.array([(left, forward, spin, 1.0) for forward, left, spin in rotors]).T)
    tilting = mix[:, :2]
    used = (np.abs(tilting) > _UNUSED * np.abs(tilting).max()).sum(axis=0)
    both = np.sqrt((tilting**2).sum(axis=0) / (used / 2.0)).max()  # one scale for roll and pitch
    return np.asarray(mix / (both, both, mix[:, 2].max(), np.abs(mix[:, 3]).mean()))
