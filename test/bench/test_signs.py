"""`perception-ctrl signs`, with a user who does as told."""

import contextlib
import functools

import numpy as np
import pytest
from mavlink_bench import Bench
from px4_mavlink_standin import BOARD
from scipy.spatial.transform import Rotation

from perception_ctrl.bench.guide import check_sensors
from perception_ctrl.commands import signs
from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Pose, Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.session import Session

NONE, EARTH = Rotation.identity(), np.array([0.0, 2.1e-5, -4.3e-5])
# Each is a turn in the body, in degrees, and a carry in it.
MOVES = [((0, -45, 0), 0), ((0, 45, 0), 0), ((45, 0, 0), 0), ((-45, 0, 0), 0), ((0, 0, 90), 0)]
MOVES += [((0, 0, 0), (1, 0, 0)), ((0, 0, 0), (0, 0, 1))]


def turned(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True)


def handled(board=NONE, compass=NONE, frame=NONE, body=NONE, units=1, gain=1, moves=MOVES):
    rng, attitude, place, stamp = np.random.default_rng(0), turned("z", 70), np.zeros(3), 0.0
    for turn, carry in [((0, 0, 0), 0), *moves]:
        for step in range(150):  # a second of motion, and two at rest
            rate = np.radians(turn) * (step < 50)
            place = place + attitude.apply(np.ones(3) * carry) * 0.02 * (step < 50)
            attitude, stamp = attitude * Rotation.from_rotvec(0.02 * rate), stamp + 0.02
            imu = (attitude * board).inv()
            pose = Pose(
                tuple(units * frame.apply(place)), tuple((frame * attitude * body).as_quat())
            )
            yield Sample("vision", stamp, pose)
            yield Sample("magnetometer", stamp, tuple((attitude * compass).inv().apply(EARTH)))
            gyro = gain * board.inv().apply(rate) + 0.02 + rng.normal(0, 0.01, 3)
            force = imu.apply((0, 0, 9.81)) + rng.normal(0, 0.1, 3)
            yield Sample("imu", stamp, (tuple(gyro), tuple(force)))


@pytest.mark.parametrize(
    ("poses", "fault", "wrong"),
    [
        (False, {}, {}),
        (True, {}, {}),
        (True, {"frame": turned("z", 130)}, {}),
        (False, {"compass": turned("z", 90)}, {"compass": "CAL_MAGn_ROT"}),
        (False, {"compass": turned("x", 180)}, {"compass": "CAL_MAGn_ROT"}),
        (
            False,
            dict.fromkeys(("board", "compass"), turned("z", 90)),
            dict.fromkeys(("board, nose up", "board, left side up"), "90 degrees to the left"),
        ),
        (False, {"gain": 0.7}, {"gyro": "differ by", "compass": "gyro"}),
        (True, {"frame": turned("x", -90)}, {"poses": "y-up"}),
        (True, {"frame": turned("x", 180)}, {"poses": "z-down"}),
        (True, {"body": turned("z", 90)}, {"poses": "the IMU's axes"}),
        (True, dict.fromkeys(("frame", "body"), turned("x", 180)), {"poses": "the IMU's axes"}),
        (
            True,
            {"units": 1000},
            dict.fromkeys(("poses, forward, nose first", "poses, straight up"), "metres"),
        ),
    ],
)
def test_each_wrong_sign_is_found_by_name(poses, fault, wrong):
    config = Config().replaced({"vision.enabled": poses})
    found = {name: text for name, text in check_sensors(config, handled(**fault)) if text}
    assert found.keys() == wrong.keys()
    assert all(words in found[name] for name, words in wrong.items()), found


def test_a_board_that_is_upside_down_is_found_at_once():
    verdict = next(check_sensors(Config(), handled(board=turned("x", 180))))
    assert "a tilt of 180 degrees" in verdict[1]


def test_a_vehicle_that_is_never_moved_passes_nothing():
    with pytest.raises(InputError, match="was not moved"):
        list(check_sensors(Config(), handled(moves=[((0, 0, 0), 0)] * 3)))


@pytest.fixture
def motors(monkeypatch, capsys):
    """Runs the motors' check on a vehicle whose outputs drive these rotors."""
    bench = Bench(capsys)
    monkeypatch.setattr(signs, "Session", functools.partial(Session, clock=bench))

    def run(wired, consent="off"):
        def user(question):
            if "propellers" in question:
                return consent
            menu = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
            seen = wired[bench.px4.tested[-1]]
            said.extend(line[1] for line in menu if line[0] == "WRONG")
            return next(line[0] for line in menu if line[-1].removesuffix(" rotor") in seen)

        said = []
        monkeypatch.setattr("builtins.input", user)
        link = f"udpin:127.0.0.1:{bench.port}"
        code = main(["signs", "--vehicle", "x500", "--only", "motors", "--via", link])
        return code, " ".join([*said, *capsys.readouterr()]), bench.px4.tested

    assert bench.px4.parameters.items() >= BOARD.items()
    with contextlib.closing(bench.px4):
        yield run


RIGHT = {  # PX4's quadrotor in X
    1: ("front right", "anticlockwise"),
    2: ("rear left", "anticlockwise"),
    3: ("front left", "clockwise"),
    4: ("rear right", "clockwise"),
}


@pytest.mark.parametrize(
    ("wired", "code", "words"),
    [
        ({}, 0, "All that was checked is right"),
        (
            {1: RIGHT[3], 3: RIGHT[1]},
            1,
            "drives the front left rotor, and PX4 takes it for the front",
        ),
        ({4: ("rear right", "anticlockwise")}, 1, "the rear right rotor must turn clockwise"),
        ({2: ("none, or several",)}, 1, "motor 2: it does not turn alone"),
    ],
)
def test_the_motors_are_turned_one_by_one_and_judged(motors, wired, code, words):
    result, said, tested = motors(RIGHT | wired)
    assert (result, tested) == (code, [1, 2, 3, 4]) and words in said


def test_no_motor_turns_unless_the_propellers_are_said_to_be_off(motors):
    code, said, tested = motors(RIGHT, "y")
    assert (code, tested) == (2, []) and "propellers may be on" in said
