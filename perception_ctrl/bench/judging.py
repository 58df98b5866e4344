"""What each hold must show. Every function returns what is wrong, or ""."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from perception_ctrl.bench.holds import Hold, turn_between
from perception_ctrl.sensing.poses import MOST_SLANT
from perception_ctrl.vectors import (
    E_Z,
    ZERO,
    Mat,
    Vec,
    apply,
    apply_transposed,
    clamp,
    dot,
    norm,
    rotation_of,
    sub,
    unit,
)

_BY_HAND, _BY_SENSORS = math.radians(25.0), math.radians(12.0)
_EARTH = (2.2e-5, 6.7e-5)  # T
_BOARD = "mend SENS_BOARD_ROT, and calibrate again"


def _apart(a: Vec, b: Vec) -> float:
    return math.acos(clamp(dot(unit(a, E_Z), unit(b, E_Z)), -1.0, 1.0))


def level(hold: Hold) -> str:
    tilt = _apart(hold.up, E_Z)
    return f"the IMU reads a tilt of {math.degrees(tilt):.0f} degrees; {_BOARD}" * (
        tilt > _BY_SENSORS
    )


def raised(hold: Hold, side: Vec) -> str:
    """`side` of the body has been raised, so up leans that way."""
    off = math.remainder(
        math.atan2(hold.up[1], hold.up[0]) - math.atan2(side[1], side[0]), math.tau
    )
    way = "right" if off > 0.0 else "left"
    text = f"the IMU is turned by about {math.degrees(abs(off)):.0f} degrees to the {way}; {_BOARD}"
    return text * (abs(off) > _BY_HAND)


def turned_left(before: Hold, after: Hold) -> str:
    turn = turn_between(before.turned, after.turned)
    return f"the gyro did not read a turn to the left; {_BOARD}" * (_apart(turn, E_Z) > _BY_HAND)


def _spread(holds: Sequence[Hold], vectors: Sequence[Vec]) -> float:
    """A vector that is fixed in the room stays so when the gyro's turn is taken out."""
    fixed = [apply(hold.turned, vector) for hold, vector in zip(holds, vectors, strict=True)]
    return max(itertools.starmap(_apart, itertools.combinations(fixed, 2)))


def gyro(holds: Sequence[Hold]) -> str:
    off = _spread(holds, [hold.up for hold in holds])
    text = f"it and the accelerometer differ by {math.degrees(off):.0f} degrees; calibrate both"
    return text * (off > _BY_SENSORS)


def compass(holds: Sequence[Hold]) -> str:
    fields = [hold.field for hold in holds if hold.field]
    if len(fields) < len(holds):
        return "PX4 sends no live reading of it; check its cable, and px4.magnetometer_instance"
    least, most = min(map(norm, fields)), max(map(norm, fields))
    if least < _EARTH[0] or most > min(_EARTH[1], 1.3 * least):
        return (
            f"it reads {least * 1e6:.0f} to {most * 1e6:.0f} µT, and the Earth's is a steady "
            "22 to 67; move away from steel, or calibrate it"
        )
    off = _spread(holds, fields)
    return (off > _BY_SENSORS) * (
        f"it does not turn with the gyro, by {math.degrees(off):.0f} degrees; mend CAL_MAGn_ROT, "
        "and calibrate it"
    )


def _attitude(hold: Hold) -> Mat | None:
    return (
        rotation_of(hold.pose.orientation) if hold.pose and any(hold.pose.orientation[:3]) else None
    )


def pose_axes(holds: Sequence[Hold]) -> str:
    """Poses with no orientation pass: the carrying alone then judges them."""
    if not all(hold.pose for hold in holds):
        return "none arrive on vision/pose or vision/odometry; check the remapping and --network"
    tracked = [(hold, attitude) for hold in holds if (attitude := _attitude(hold))]
    for (before, was), (after, now) in itertools.pairwise(tracked):
        felt = turn_between(before.turned, after.turned)
        if math.dist(felt, turn_between(was, now)) > _BY_SENSORS * max(norm(felt), 1.0):
            return (
                "the tracked body does not have the IMU's axes; define it again, level and with "
                "its nose along the tracker's x"
            )
    for hold, attitude in tracked[:1]:
        _, y, z = apply(attitude, hold.up)
        if z < math.cos(MOST_SLANT):
            what = "y-up" if abs(y) > 0.9 else "z-down" if z < -0.9 else "tilted"
            return f"their frame is {what}; stream them with z up"
    return ""


def moved(before: Hold, after: Hold) -> Vec:
    return sub(after.pose.position, before.pose.position) if before.pose and after.pose else ZERO


def carried(before: Hold, after: Hold, way: Vec) -> str:
    """The vehicle has been carried about a metre this `way`, in its own axes."""
    step, attitude = moved(before, after), _attitude(before)
    if norm(step) > 5.0:
        return f"they moved by {norm(step):.0f}; stream them in metres"
    if attitude:
        off = _apart(apply_transposed(attitude, step), way)
    else:
        off = abs(_apart(step, E_Z) - _apart(way, E_Z))
    return (off > _BY_HAND) * (
        f"they moved {math.degrees(off):.0f} degrees off that way; their position must be in the "
        "frame of their orientation, right-handed with z up"
    )
