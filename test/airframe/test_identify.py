import contextlib
import random

import made_up_ulog as truth
import numpy as np
import pytest

from perception_ctrl.airframe.identification import Identification
from perception_ctrl.airframe.log import Px4Log
from perception_ctrl.airframe.mixer import mixer, motor_signals
from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.px4.scaling import Scaling

GAINS = ("roll gain", "pitch gain", "yaw gain")
ESSENTIAL = ("sensor_combined", "vehicle_thrust_setpoint", "vehicle_torque_setpoint")
PLUS = {"CA_ROTOR0_PY": 0.2, "CA_ROTOR1_PY": -0.2, "CA_ROTOR2_PX": 0.2, "CA_ROTOR3_PX": -0.2}
PLUS |= {"CA_ROTOR_COUNT": 4, "CA_ROTOR2_KM": -0.05, "CA_ROTOR3_KM": -0.05}


@pytest.fixture(scope="module")
def full_rate():
    return truth.fly(setpoint_steps=1)


@pytest.fixture(scope="module")
def flight(full_rate):
    """The same with the default profile's setpoints, at 50 Hz."""
    return full_rate | {topic: full_rate[topic][2::5] for topic in ESSENTIAL[1:]}


@pytest.fixture(scope="module")
def gusty_hover():
    return truth.fly(0 * truth.MOVES[:8], gusts=3)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "flight.ulg"
        path.write_bytes(truth.ulog(data) if isinstance(data, dict) else data)
        return path

    return save


def identified(path):
    return Identification(Px4Log(path), {"vehicle.mass": truth.MASS})


def identify(path, *flags):
    out = path.with_name("quad.yaml")
    words = ["identify", str(path), "--mass", str(truth.MASS), "--no-check", *flags]
    return main([*words, "--out", str(out)]), out


def assert_gentle(out):
    """The true vehicle gets less damping than the x500's 22 rad/s, and its hover is right."""
    config = load_vehicle(str(out))
    gains, scaling = config.gains, Scaling(config.vehicle, config.px4)
    damping = np.add(gains.k_c, np.multiply(gains.lambda_c, config.vehicle.inertia))
    assert gains.lambda_c <= 3.0
    assert 4.0 < min((damping / scaling.torque_scale * truth.GAINS)[:2]) < 20.0
    assert scaling.hover == pytest.approx(truth.HOVER, rel=0.03)


def test_an_ordinary_flight_gives_each_figure_within_its_uncertainty(flight, saved):
    found = identified(saved(flight))
    assert not found.untold
    for name, expected, tolerance in [
        ("hover thrust", truth.HOVER, 0.01),
        ("thrust curve", truth.CURVE, 0.15),
        ("full thrust, extrapolated", truth.FULL_THRUST, 0.05),
        *((name, gain, 0.15) for name, gain in zip(GAINS, truth.GAINS, strict=True)),
        ("motor lag", truth.LAG, 0.25),
        ("lag and delay together", truth.LAG + truth.DELAY, 0.15),
        ("drag", truth.DRAG, 0.1),
        ("gyro noise", truth.GYRO_NOISE, 0.05),
        ("GPS noise, across", truth.GPS_NOISE, 0.1),
        ("GPS velocity noise, across", truth.GPS_VELOCITY_NOISE, 0.15),
        ("GPS delay", truth.GPS_DELAY, 0.1),
    ]:
        value, sigma = found.figures[name]
        assert value == pytest.approx(expected, rel=tolerance), name
        assert abs(value - expected) < 3 * sigma < 3 * tolerance * expected, name


def test_the_file_remembers_the_thrust_model_that_px4_flew_with(flight, saved):
    status, out = identify(saved(truth.ulog(flight, THR_MDL_FAC=0.25)))
    assert status == 0 and load_vehicle(str(out)).px4.thrust_model_factor == 0.25


def test_setpoints_logged_in_full_give_closer_gains(full_rate, saved):
    figures = identified(saved(full_rate)).figures
    for name, expected in zip(GAINS, truth.GAINS, strict=True):
        value, sigma = figures[name]
        assert abs(value - expected) < 3 * sigma < 3 * 0.05 * expected, name


@pytest.mark.parametrize("flags", ["", "--arm-length 0.4", "--inertia 0.02 0.02 0.04"])
def test_the_file_gives_the_wanted_accelerations_whatever_frame_is_assumed(flight, saved, flags):
    status, out = identify(saved(flight), *flags.split())
    assert status == 0
    config = load_vehicle(str(out))
    scaling = Scaling(config.vehicle, config.px4)
    for turn in np.eye(3):  # 1 rad/s²
        wrench = Wrench(truth.MASS * truth.G, tuple(turn * config.vehicle.inertia))
        thrust, torque = scaling.setpoints(wrench)
        assert -thrust == pytest.approx(truth.HOVER, rel=0.01)
        assert truth.GAINS * torque == pytest.approx(turn * (1, -1, -1), abs=0.15)  # FLU to FRD
    assert config.gps.delay == pytest.approx(truth.GPS_DELAY, abs=0.01)


@pytest.mark.parametrize("topics", [None, ESSENTIAL], ids=["all", "no attitude setpoint"])
def test_a_hover_in_gusts_is_not_taken_for_moves(gusty_hover, saved, topics, capsys):
    """Feedback alone fits well here, with half the true gains."""
    status, out = identify(saved({topic: gusty_hover[topic] for topic in topics or gusty_hover}))
    printed, error = capsys.readouterr()
    assert (status, error) == (0, "")
    assert "the roll gain is a guess" in printed and "call the service autotune" in printed
    assert_gentle(out)
    assert "left and right" in printed
    assert "climbs and descents" in printed
    hover = float(printed.split("hover thrust")[1].split()[0])
    assert hover == pytest.approx(truth.HOVER, rel=0.01)


def test_what_is_not_logged_is_named_in_the_file(flight, saved):
    status, out = identify(saved({topic: flight[topic] for topic in ESSENTIAL}))
    assert status == 0
    text = out.read_text(encoding="utf-8")
    for words in ("cannot tell drag", "cannot tell GPS", "drag is estimated", "gusts may bias"):
        assert words in text


def test_a_knock_and_samples_that_are_not_finite_do_not_decide_the_gains(flight, saved):
    imu = np.array(flight["sensor_combined"])
    imu[4020:4070, 1:4] += 3.0
    imu[::500, 1:] = np.nan
    figures = identified(saved(flight | {"sensor_combined": imu.tolist()})).figures
    assert [figures[name].value for name in GAINS] == pytest.approx(truth.GAINS, rel=0.15)


def test_a_log_cut_in_flight_is_used_up_to_the_cut(flight, saved):
    data = truth.ulog(flight)
    figures = identified(saved(data[: len(data) * 3 // 4 + 1])).figures
    assert figures["pitch gain"].value == pytest.approx(truth.GAINS[1], rel=0.15)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda _: b"", "not a ULog"),
        (lambda _: b"time,thrust\n0,0.5\n", "not a ULog"),
        (lambda _: b"PK\x03\x04" + bytes(99), "unpack"),
        (lambda rows: truth.ulog(rows)[:10], "cut short"),
        (lambda rows: truth.ulog(rows)[:400], "cut short"),
        (lambda rows: truth.ulog(rows)[:60_000], "too short"),
        (lambda rows: {"sensor_combined": rows["sensor_combined"]}, "neither a thrust"),
        (lambda rows: rows | {"vehicle_land_detected": [(0, 1, 1), (1, 1, 1)]}, "0 s of flight"),
        (lambda rows: truth.ulog(rows, MAV_TYPE=1), "fixed wing"),
        (lambda rows: truth.ulog(rows, MAV_TYPE=22), "VTOL"),
        (lambda rows: truth.ulog(rows, MAV_TYPE=15), "tricopter"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_by_its_cause(flight, saved, make, cause, capsys):
    path = saved(make(flight))
    status, out = identify(path)
    [error] = capsys.readouterr().err.splitlines()
    assert (status, out.exists()) == (2, False)
    assert cause in error
    assert str(path) in error


@pytest.mark.parametrize(
    "make",
    [
        lambda rows: rows | {ESSENTIAL[2]: rows[ESSENTIAL[2]][::10]},
        lambda rows: {topic: rows[topic] for topic in rows if topic != "sensor_combined"},
        lambda rows: {ESSENTIAL[1]: rows[ESSENTIAL[1]][::25]},
        lambda rows: truth.ulog(
            {"vehicle_land_detected": rows["vehicle_land_detected"]}, MPC_THR_HOVER=truth.HOVER
        ),
    ],
    ids=["slow torque", "no IMU", "thrust at 2 Hz", "no setpoints"],
)
def test_a_log_that_tells_little_gives_a_gentle_file_and_says_so(flight, saved, make):
    status, out = identify(saved(make(flight)))
    assert status == 0 and "autotune" in out.read_text(encoding="utf-8")
    assert_gentle(out)


def test_time_on_the_ground_that_px4_takes_for_flight_does_not_lower_the_hover_thrust(
    flight, saved
):
    def standing(topic, *values):
        return [(row[0], *values) if row[0] > 28 else row for row in flight[topic]]

    rows = {
        "sensor_combined": standing("sensor_combined", 0, 0, 0, 0, 0, -truth.G),
        ESSENTIAL[1]: standing(ESSENTIAL[1], 0, 0, -0.3),
        ESSENTIAL[2]: standing(ESSENTIAL[2], 0, 0, 0),
    }
    hover = identified(saved(rows)).figures["hover thrust"]
    assert hover.value == pytest.approx(truth.HOVER, rel=0.02)


def test_the_setpoints_of_px4_before_1_14_give_the_gains(flight, saved):
    pairs = zip(flight[ESSENTIAL[2]], flight[ESSENTIAL[1]], strict=True)
    old = {topic: rows for topic, rows in flight.items() if topic not in ESSENTIAL[1:]}
    old["actuator_controls_0"] = [(*torque, -thrust[3]) for torque, thrust in pairs]
    figures = identified(saved(old)).figures
    assert [figures[name].value for name in GAINS] == pytest.approx(truth.GAINS, rel=0.15)


@pytest.mark.parametrize(
    ("parameters", "frame"),
    [(PLUS, "plus"), ({"MAV_TYPE": 13}, "hexa_x"), ({"SYS_AUTOSTART": 9001}, "octo_plus")],
)
def test_the_frame_comes_from_the_log(flight, saved, parameters, frame):
    status, out = identify(saved(truth.ulog({ESSENTIAL[1]: flight[ESSENTIAL[1]]}, **parameters)))
    assert status == 0 and load_vehicle(str(out)).vehicle.frame == frame


@pytest.mark.parametrize(("early", "delay"), [(0.004, 0.0), (0.015, 0.0), (0.04, 0.1)])
def test_fixes_that_seem_to_come_early_give_no_negative_delay(flight, saved, early, delay, capsys):
    """Gazebo's fixes have no delay, and seem 8 ms early beside its accelerometer."""
    topic = "vehicle_gps_position"
    fixes = [(time - truth.GPS_DELAY - early, *rest) for time, *rest in flight[topic]]
    log = saved(flight | {topic: fixes})
    found = identified(log)
    assert any(("tell the GPS delay" if delay else "GPS delay  ") in line for line in found.lines)
    assert min(f.value for name, f in found.figures.items() if name != "roll from yaw") >= 0.0
    status, out = identify(log)
    assert status == 0 and load_vehicle(str(out)).gps.delay == delay
    assert ("cannot tell the GPS delay" in capsys.readouterr().out) == bool(delay)


def test_damage_gives_the_right_hover_thrust_or_a_refusal(flight, saved):
    data, results = truth.ulog(flight)[:400_000], []
    for seed in range(6):
        damaged, draw = bytearray(data), random.Random(seed).randrange
        for _ in range(40):
            damaged[draw(16, len(data))] = draw(256)
        with contextlib.suppress(InputError):
            results.append(identified(saved(damaged)).figures["hover thrust"].value)
    assert results
    assert results == pytest.approx([truth.HOVER] * len(results), rel=0.03)


def test_the_mixer_is_scaled_as_px4_scales_the_gazebo_x500(flight, saved):
    rotors = [(0.13, 0.22, 0.05), (-0.13, -0.2, 0.05), (0.13, -0.22, -0.05), (-0.13, 0.2, -0.05)]
    parameters = {
        f"CA_ROTOR{number}_{key}": value
        for number, rotor in enumerate(rotors)
        for key, value in zip(("PX", "PY", "KM"), rotor, strict=True)
    }
    mix = mixer(Px4Log(saved(truth.ulog(flight, **parameters))))
    assert mix[:2] == pytest.approx(
        np.array([[-0.438, 0.707, 0.909, 1], [0.438, -0.707, 1, 1]]), abs=1e-3
    )


@pytest.mark.parametrize(
    ("airmode", "setpoints", "signals"),
    [
        (0, (0.2, 0, 0, 0.9), (0.6, 1, 1, 0.6)),  # thrust gives way to roll
        (0, (0.3, 0, 0, 0.1), (0, 0.2, 0.2, 0)),  # but is never raised
        (1, (0.3, 0, 0, 0.1), (0, 0.6, 0.6, 0)),  # except in airmode
        (0, (0, 0, 0.5, 1.0), (1, 1, 0.7, 0.7)),  # yaw costs at most 15% of thrust
        (2, (0, 0, 0.3, 0.1), (0.6, 0.6, 0, 0)),
    ],
)
def test_saturation_is_resolved_in_px4s_order(airmode, setpoints, signals):
    mix = np.column_stack([truth.SIGNS, np.ones(4)])
    assert motor_signals(mix, np.array([setpoints]), airmode)[0] == pytest.approx(signals)


def test_no_mass_is_assumed(tmp_path, capsys):
    assert main(["identify", "flight.ulg", "--out", str(tmp_path / "quad.yaml")]) == 2
    assert "give --mass" in capsys.readouterr().err
