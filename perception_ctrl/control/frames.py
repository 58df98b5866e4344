"""Where a multicopter's rotors stand and how they turn, and what each must give for a wrench."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import suggestion
from perception_ctrl.textfiles import parse_number

MOST_ROTORS = 12  # as in PX4
_SPINS = {"ccw": 1, "cw": -1}
_LEAST_LOAD = 0.3  # of an even share of the weight, on every rotor
_LEAST_LEVERAGE = 0.1  # the frame's weakest way to act, over its strongest
_NUMBER_AS_WRITTEN = re.compile(r"[^\s,]+")


class Rotor(NamedTuple):
    forward: float
    left: float
    spin: int  # 1 is anticlockwise, seen from above


def _ring(count: int, first: float, spin: int) -> tuple[Rotor, ...]:
    """`first` is in steps to the right of the nose. Neighbours turn opposite ways."""
    angles = [-(first + index) * math.tau / count for index in range(count)]
    return tuple(Rotor(math.cos(a), math.sin(a), spin * (-1) ** i) for i, a in enumerate(angles))


# PX4's generic airframes. The quadrotor in X also has PX4's order of motors.
NAMED = {
    "x": tuple(_ring(4, 0.5, 1)[index] for index in (0, 2, 3, 1)),
    "plus": _ring(4, 0.0, -1),
    "hexa_x": _ring(6, 0.5, 1),
    "hexa_plus": _ring(6, 0.0, -1),
    "octo_x": _ring(8, 0.5, -1),
    "octo_plus": _ring(8, 0.0, -1),
}


def parse_frame(text: str) -> tuple[Rotor, ...]:
    """Read a name, or `forward left spin` for each rotor. Raise ValueError with the cause."""
    text = text.strip().lower()
    if text in NAMED:
        return NAMED[text]
    if not any(map(str.isdigit, text)):
        raise ValueError(
            f"'{text:.40}' is none of {', '.join(NAMED)}, nor a list of rotors such as "
            f"'0.15 -0.2 ccw; -0.15 0.2 ccw; ...'{suggestion(text[:40], NAMED)}"
        )
    entries = [entry for entry in re.split(r"[;\n]|(?<=cw)", text) if entry.strip(", \t\r")]
    if not 4 <= len(entries) <= MOST_ROTORS:
        raise ValueError(f"it takes 4 to {MOST_ROTORS} rotors, and this lists {len(entries)}")
    rotors = tuple(_rotor(entry) for entry in entries)
    _check(rotors)
    return rotors


def _rotor(entry: str) -> Rotor:
    words = _NUMBER_AS_WRITTEN.findall(entry)
    if len(words) != 3 or words[2] not in _SPINS:
        raise ValueError(
            f"'{entry.strip():.40}' is not a rotor: write metres forward and left, with a decimal "
            "point, then cw or ccw"
        )
    rotor = Rotor(parse_number(words[0]), parse_number(words[1]), _SPINS[words[2]])
    if not 1e-3 < math.hypot(rotor.forward, rotor.left) < 1e4:
        raise ValueError(f"the rotor '{entry.strip():.40}' is at the centre, or far from it")
    return rotor


def _check(rotors: Sequence[Rotor]) -> None:
    effect = np.array([(1.0, *torques) for torques in _effect(rotors, 1.0, 1.0)]).T
    strengths = np.linalg.svd(effect, compute_uv=False)
    if strengths[-1] < _LEAST_LEVERAGE * strengths[0]:
        raise ValueError("these rotors cannot roll, pitch and yaw apart; check signs and spins")
    if len(rotors) * np.linalg.pinv(effect)[:, 0].min() < _LEAST_LOAD:
        raise ValueError(
            "these rotors cannot hover with a load on each; measure from the centre of mass, and "
            "check the spins"
        )


def frame_text(rotors: Sequence[Rotor]) -> str:
    """Return the frame's name, if it has one, or its list."""
    for name, named in NAMED.items():
        if shape_difference(rotors, named) < 0.03:
            return name
    spins = {spin: word for word, spin in _SPINS.items()}
    return "; ".join(f"{x + 0.0:.3g} {y + 0.0:.3g} {spins[spin]}" for x, y, spin in rotors)


def shape_difference(ours: Sequence[Rotor], theirs: Sequence[Rotor]) -> float:
    """Return the farthest, in arm lengths, that a rotor is from the other's of its spin."""
    if len(ours) != len(theirs):
        return math.inf
    pairs = (scaled(ours, 1.0), scaled(theirs, 1.0))
    return max(
        min((math.dist(a[:2], b[:2]) for b in others if b.spin == a.spin), default=math.inf)
        for some, others in (pairs, pairs[::-1])
        for a in some
    )


def mean_arm(rotors: Sequence[Rotor]) -> float:
    return sum(math.hypot(x, y) for x, y, _ in rotors) / len(rotors)


def scaled(rotors: Sequence[Rotor], arm_length: float) -> list[Rotor]:
    size = arm_length / mean_arm(rotors)
    return [Rotor(size * x, size * y, spin) for x, y, spin in rotors]


def _effect(
    rotors: Sequence[Rotor], arm_length: float, yaw_moment: float
) -> tuple[tuple[float, float, float], ...]:
    return tuple((y, -x, -spin * yaw_moment) for x, y, spin in scaled(rotors, arm_length))


class Layout(NamedTuple):
    """A row for each rotor."""

    torques: tuple[tuple[float, float, float], ...]  # N m of roll, pitch and yaw for each N
    shares: tuple[tuple[float, ...], ...]  # N for each unit of thrust, roll, pitch and yaw

    @property
    def usable_thrust(self) -> float:
        """The share of all thrust that is left when the most loaded rotor is at its limit."""
        return 1.0 / (len(self.shares) * max(row[0] for row in self.shares))


@functools.lru_cache(maxsize=64)
def layout(frame: str, arm_length: float, yaw_moment: float) -> Layout:
    """The frame gives the shape, and `arm_length` the rotors' mean distance from the centre."""
    torques = _effect(parse_frame(frame), arm_length, yaw_moment)
    shares = np.linalg.pinv(np.array([(1.0, *row) for row in torques]).T)
    return Layout(torques, tuple(map(tuple, shares.tolist())))


def rotor_name(frame: str, number: int) -> str:
    """Return such words as "front right rotor". A place says more than a number: orders differ."""
    rotors = parse_frame(frame)

    def place(rotor: Rotor) -> str:
        least = 0.2 * math.hypot(rotor.forward, rotor.left)
        along = ("front" if rotor.forward > 0 else "rear") * (abs(rotor.forward) > least)
        across = ("left" if rotor.left > 0 else "right") * (abs(rotor.left) > least)
        return f"{along} {across}".strip()

    own = rotors[number]
    shared = sum(place(rotor) == place(own) for rotor in rotors) > 1
    spin = "anticlockwise " if own.spin > 0 else "clockwise "
    return f"{spin * shared}{place(own)} rotor"
