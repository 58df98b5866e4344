"""Walks the user through the steps, and prints the verdict on each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from perception_ctrl.bench import judging
from perception_ctrl.bench.holds import Hold, Holds
from perception_ctrl.control.frames import parse_frame, rotor_name
from perception_ctrl.messages import Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import E_X, E_Y, E_Z, norm

_TILT, _TURN, _BACK = math.radians(30.0), math.radians(60.0), math.radians(10.0)
_CARRIED = 0.6  # m
Verdict = tuple[str, str]  # what was judged, and what is wrong with it


def check_sensors(config: Config, samples: Iterator[Sample]) -> Iterator[Verdict]:
    follow = Holds(samples)

    def set_down() -> Hold:
        print("Stand it level again.", flush=True)
        return follow.until(lambda now: math.dist(now.up, holds[0].up) < _BACK)

    def carried(now: Hold) -> bool:
        return norm(judging.moved(holds[-1], now)) > max(_CARRIED, 10.0 * now.slid)

    print("Stand the vehicle level, and let go of it.", flush=True)
    holds = [follow.first()]
    yield "board, level", judging.level(holds[0])
    for name, side in (("nose", E_X), ("left side", E_Y)):
        print(f"Raise its {name} by 45 degrees, and hold it still.", flush=True)
        holds.append(follow.after_turn(holds[-1], _TILT))
        yield f"board, {name} up", judging.raised(holds[-1], side)
        holds.append(set_down())
    print("Turn its nose a quarter turn to the left, and let go.", flush=True)
    holds.append(follow.after_turn(holds[-1], _TURN))
    yield "board, turn", judging.turned_left(*holds[-2:])
    yield "gyro", judging.gyro(holds)
    if config.reads_compass and not (config.vision.enabled and _is_oriented(holds)):
        yield "compass", judging.compass(holds)
    if not config.vision.enabled:
        return
    yield "poses", (fault := judging.pose_axes(holds))
    for name, way in () if fault else (("forward, nose first", E_X), ("straight up", E_Z)):
        print(f"Carry it a metre {name}, and hold it still.", flush=True)
        holds.append(follow.until(carried))
        yield f"poses, {name}", judging.carried(holds[-2], holds[-1], way)


def _is_oriented(holds: Sequence[Hold]) -> bool:
    return any(hold.pose and any(hold.pose.orientation[:3]) for hold in holds)


def _choice(question: str, options: Sequence[str], again: Callable[[], None]) -> int:
    listed = "".join(f"\n  {number} {option}" for number, option in enumerate(options, 1))
    print(f"{question}{listed}")
    while (answer := input("Its number, or Enter to see it again: ").strip()) not in (
        str(number) for number in range(1, len(options) + 1)
    ):
        again()
    return int(answer) - 1


def check_motors(
    frame: str, order: Sequence[int], spin: Callable[[int], None]
) -> Iterator[Verdict]:
    """`order` has PX4's motor for each rotor. The user gets no hint of what should turn."""
    rotors = parse_frame(frame)
    names = [rotor_name(frame, number) for number in range(len(rotors))]
    places = sorted(names)
    for motor in sorted(order):
        rotor = order.index(motor)

        def again(motor: int = motor) -> None:
            spin(motor)

        again()
        seen = _choice("Which motor turned?", [*places, "none, or several"], again)
        fault = "it does not turn alone; check its output, its ESC and the battery"
        if seen < len(places) and places[seen] != names[rotor]:
            fault = f"it drives the {places[seen]}, and PX4 takes it for the {names[rotor]}"
        elif seen < len(places):
            ways = ("anticlockwise", "clockwise")
            way, wanted = (
                _choice("Which way, seen from above?", ways, again),
                rotors[rotor].spin < 0,
            )
            fault = f"the {names[rotor]} must turn {ways[wanted]}; reverse it" * (way != wanted)
        yield f"motor {motor + 1}", fault
