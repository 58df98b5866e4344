"""Frames other than a quadrotor in X: as users give them, in the limits, and in PX4's mixer."""

import math

import numpy as np
import pytest
from flying import complaints, flight, lands_softly, thorough
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.airframe.frame_files import given_frame
from perception_ctrl.commands.main import main
from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.control.frames import NAMED, frame_text, parse_frame, shape_difference
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.px4.requirements import frame_mismatch
from perception_ctrl.px4.rotors import allocated_rotors
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.simulation.quadrotor import Quadrotor

H = "0.13 -0.22 ccw; -0.13 0.22 ccw; 0.13 0.22 cw; -0.13 -0.22 cw"
DEAD_CAT = "0.14 -0.25 ccw; -0.19 0.17 ccw; 0.14 0.25 cw; -0.19 -0.17 cw"
FRAMES = [*NAMED, H, DEAD_CAT]
# PX, PY and the sign of KM in PX4's airframes 4001, 5001, 6001, 7001, 8001 and 9001.
PX4 = {
    "x": "1 1 +; -1 -1 +; 1 -1 -; -1 1 -",
    "plus": "0 1 +; 0 -1 +; 1 0 -; -1 0 -",
    "hexa_x": "0 .5 -; 0 -.5 +; .43 -.25 -; -.43 .25 +; .43 .25 +; -.43 -.25 -",
    "hexa_plus": ".5 0 -; -.5 0 +; -.25 -.43 -; .25 .43 +; .25 -.43 +; -.25 .43 -",
    "octo_x": ".46 .19 -; -.46 -.19 -; .19 .46 +; -.46 .19 +; .46 -.19 +; -.19 -.46 +; "
    ".19 -.46 -; -.19 .46 -",
    "octo_plus": ".5 0 -; -.5 0 -; .35 .35 +; -.35 .35 +; .35 -.35 +; -.35 -.35 +; 0 -.5 -; 0 .5 -",
}


def px4_parameters(name):
    values = {"CA_ROTOR_COUNT": PX4[name].count(";") + 1}
    for n, (x, y, sign) in enumerate(map(str.split, PX4[name].split(";"))):
        values |= {f"CA_ROTOR{n}_PX": float(x), f"CA_ROTOR{n}_PY": float(y)}
        values[f"CA_ROTOR{n}_KM"] = float(f"{sign}0.05")
    return values


def effect(vehicle):
    """Thrust and torque for each rotor's N: r × F, and the reaction to its spin."""
    rotors = np.array(parse_frame(vehicle.frame))
    places = np.column_stack([rotors[:, :2], np.zeros(len(rotors))])
    places *= vehicle.arm_length / np.linalg.norm(places, axis=1).mean()
    torques = np.cross(places, (0, 0, 1)) - np.outer(rotors[:, 2], (0, 0, vehicle.yaw_moment))
    return np.vstack([np.ones(len(rotors)), torques.T])


@pytest.mark.parametrize("name", PX4)
def test_px4s_generic_airframes_are_the_named_frames(name):
    assert frame_text(allocated_rotors(px4_parameters(name))) == name


@given(
    st.sampled_from(FRAMES),
    st.floats(-10, 60),
    st.floats(-6, 6),
    st.floats(-6, 6),
    st.floats(-1, 1),
)
def test_a_fitted_wrench_is_possible_and_a_possible_one_is_kept(frame, f, x, y, z):
    vehicle = Config().replaced({"vehicle.frame": frame}).vehicle
    shares = np.linalg.pinv(effect(vehicle))
    for asked in (np.array([f, x, y, z]), np.array([18 + f / 20, x / 20, y / 20, z / 20])):
        (thrust, torque), _ = RotorLimits(vehicle).fit(*asked)
        forces = len(shares) * shares @ (thrust, *torque)
        assert vehicle.min_thrust - 1e-6 < forces.min() <= forces.max() < vehicle.max_thrust + 1e-6
        assert torque[0] * asked[2] == pytest.approx(torque[1] * asked[1], abs=1e-9)
    assert (thrust, *torque) == pytest.approx(asked)


@pytest.mark.parametrize("frame", FRAMES)
def test_the_plant_turns_as_its_rotors_push(frame):
    config = Config().replaced({"vehicle.frame": frame})
    body, wrench = Quadrotor(config), Wrench(22.0, (0.02, -0.03, 0.01))
    for _ in range(250):
        body.step(0.002, wrench, (0.0, 0.0, 0.0))
    assert effect(config.vehicle) @ body.rotors == pytest.approx((22, 0.02, -0.03, 0.01), abs=1e-6)
    assert np.sign(body.rate).tolist() == [1, -1, 1]


def test_a_wrench_reaches_the_sih_hexacopter():
    """The mixer is PX4's for airframe 10044, and the rest is sih.cpp with its default sizes."""
    config, half = load_vehicle("sih_hex"), math.sqrt(3) / 2
    roll, pitch = np.array([-0.5, -1, -0.5, 0.5, 1, 0.5]), half * np.array([1, 0, -1, -1, 0, 1])
    yaw = np.array([1, -1, 1, -1, 1, -1])
    # Pitch has four rotors and a norm of sqrt(3), so the common scale is sqrt(3 / (4 / 2)).
    mixer = np.column_stack([roll / math.sqrt(1.5), pitch / math.sqrt(1.5), yaw])
    thrust, torque = Scaling(config.vehicle, config.px4).setpoints(Wrench(11.0, (0.2, 0.1, -0.03)))
    u = mixer @ torque - thrust
    got = (5 * u.sum(), 0.2 * 5 * roll @ u, -0.2 * 5 * pitch @ u, -0.1 * yaw @ u)
    assert got == pytest.approx((11.0, 0.2, 0.1, -0.03))


@pytest.mark.parametrize("frame", [DEAD_CAT, *(thorough(f) for f in (*NAMED, H))])
def test_each_frame_flies(frame):
    f = flight("lemniscate:lap=10,laps=1", vehicle__frame=frame, vehicle__max_thrust=40)
    lands_softly(f)
    assert f.supervisor.flight.itinerary.progress == 1.0 and complaints(f) == []


@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        ("1\t1\t{}\t{:.9f}\t9\r\n", "utf-16"),  # QGroundControl
        ("1,1,{},{},9\n", "utf-8"),
        ("\x1b[32m{}\x1b[0m = {}\n", "utf-8"),
        ("{},{}\n", "utf-8-sig"),  # Mission Planner
        ('"{}";"{:e}"\n', "latin-1"),
        ("x + {} [112,340] : {:.4f}\n", "utf-8"),
        ("param set-default {} {}  # was CA_ROTOR_COUNT 4\n", "utf-8"),
    ],
)
def test_px4s_parameters_give_the_frame_however_they_were_saved(tmp_path, line, encoding):
    path = tmp_path / "my vehicle.params"
    lines = [line.format(*pair) for pair in px4_parameters("hexa_plus").items()]
    path.write_bytes("".join(["# Onboard parameters\n", *lines]).encode(encoding))
    assert given_frame(str(path)) == "hexa_plus"


def test_tune_writes_the_frame_and_an_old_file_means_x(tmp_path):
    words = [
        "tune",
        "--mass",
        "2",
        "--arm-length",
        "0.3",
        "--max-thrust",
        "50",
        "--motor-lag",
        "0.04",
        "--no-check",
    ]
    assert (
        main([*words, "--frame", H.replace(" ", ",").upper(), "--out", f"{tmp_path}/h.yaml"]) == 0
    )
    assert parse_frame(load_vehicle(f"{tmp_path}/h.yaml").vehicle.frame) == parse_frame(H)
    assert load_vehicle("x500").vehicle.frame == "x"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hexa-x", "hexa_x"),
        ("1 1 cw; -1 -1 cw; 1 -1 ccw", "4 to 12"),
        ("1 1 cw; -1 -1 cw; 1 -1 cw; -1 1 cw", "spins"),
        ("1 1 cw; 1 -1 cw; -1 -1 ccw; -1 1 ccw", "spins"),
        ("3 1 cw; 1 -1 cw; 3 -1 ccw; 1 1 ccw", "signs|centre of mass"),
        ("0,1 0,1 cw; -1 -1 cw; 1 -1 ccw; -1 1 ccw", "decimal point"),
        ("1 nan cw; -1 -1 cw; 1 -1 ccw; -1 1 ccw", "not finite"),
        ("no/such.params", "No such file"),
    ],
)
def test_a_frame_that_cannot_fly_is_refused_by_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        given_frame(text)


@given(st.text(" ,;.-e0123456789cw\n", max_size=80))
def test_any_text_is_a_frame_or_is_refused(text):
    try:
        rotors = parse_frame(f"{text};{H}")
    except ValueError as error:
        assert str(error)
    else:
        assert shape_difference(parse_frame(frame_text(rotors)), rotors) < 0.04


def test_the_bridge_names_the_frame_that_px4_mixes_for():
    for name in ("plus", "hexa_x"):
        assert f"its frame is '{name}'" in frame_mismatch(Config(), px4_parameters(name))
    assert frame_mismatch(load_vehicle("sih_hex"), px4_parameters("hexa_x")) == ""
