import runpy
import shlex
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.tuning import design
from perception_ctrl.commands.main import main
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, read_vehicle
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.simulation.outcome import fly_mission

ROOT = Path(__file__).parents[2]
QUAD = "--mass 1.5 --arm-length 0.22 --max-thrust 36 --motor-lag 0.04"
random_airframe = runpy.run_path(str(ROOT / "benchmarks/random_vehicles.py"))["random_airframe"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "quad.yaml"


def tune(out, flags="", check=False):
    words = f"tune {QUAD} {flags} {'' if check else '--no-check'}".split()
    return main([*words, "--out", str(out)])


def designed(airframe):
    return design(completed(airframe)[0], airframe)


TUNED = sorted(set(ROOT.glob("config/*.yaml")) - {ROOT / "config" / "paper_printed.yaml"})


@pytest.mark.parametrize("path", TUNED, ids=lambda path: path.stem)
def test_a_shipped_vehicle_is_what_the_command_in_its_heading_writes(path, out):
    text = path.read_text(encoding="utf-8")
    program, *words = shlex.split(text.splitlines()[1].removeprefix("# "))
    assert program == "perception-ctrl"
    assert main([*words, "--no-check", "--out", str(out)]) == 0
    assert out.read_text(encoding="utf-8") == text, "write it again with that command"


def test_the_x500_gets_the_defaults():
    assert load_vehicle("x500") == Config()


def test_the_file_holds_the_vehicle_and_freezes_no_other_default(out, capsys):
    assert tune(out) == 0
    written, defaults = read_vehicle(out), Config().values()
    assert {"vehicle.mass", "vehicle.inertia", "vehicle.motor_lag", "gains.k_c"} <= set(written)
    own = ("vehicle.", "gains.", "px4.thrust_curve", "px4.torque_scale")
    frozen = [name for name, value in written.items() if value == defaults[name]]
    assert [name for name in frozen if not name.startswith(own)] == []
    assert "gains.lambda" not in written and len(out.read_text().splitlines()) < 90
    assert "vehicle.inertia is estimated" in capsys.readouterr().out
    assert "# vehicle.inertia is estimated" in out.read_text(encoding="utf-8")


def test_nothing_is_overwritten(out, capsys):
    out.write_text("mine")
    assert tune(out) == 2
    assert out.read_text() == "mine"
    assert "exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--mass 1500", "grams"),
        ("--mass 80 --max-thrust 2.4 --arm-length 0.05", "mass in grams"),
        ("--arm-length 220", "millimetres"),
        ("--motor-lag 40", "milliseconds"),
        ("--loop-delay 10", "milliseconds"),
        ("--gps-delay 100", "milliseconds"),
        ("--max-thrust 9", "one rotor"),
        ("--max-thrust 3.6", "kilograms"),
        ("--max-thrust 3600", "grams"),
        ("--max-thrust 17", "cannot hover with margin"),
        ("--inertia 14 14 26", "check the units"),
        ("--min-thrust 10", "touchdown"),
        ("--mass nan", "--mass: nan is not finite"),
        ("--mass -1", "--mass: -1 is outside"),
        ("--mass 1,5", "comma"),
        ("--pace 2", "--pace: 2 is outside"),
        ("--set gains.kx=1", "did you mean 'gains.k_x'"),
        ("--set gains.k_c=9,9,9", "unstable"),
    ],
)
def test_a_mistake_is_refused_by_its_cause(flags, cause, out, capsys):
    assert tune(out, flags) == 2
    assert cause in capsys.readouterr().err
    assert not out.exists()


def test_what_is_set_wins_and_the_rest_is_designed_around_it(out):
    flags = "--set gains.k=5 --set limits.vertical_acceleration=6 --set gains.lambda=0.5"
    assert tune(out, flags) == 0
    config = load_vehicle(str(out))
    gains = config.gains
    assert (gains.k, config.limits.vertical_acceleration, gains.lambda_) == (5, 6, 0.5)
    assert (gains.k + gains.k_x + gains.k_f) * gains.y_max < 9.81 - 6  # the paper's TCond


def test_a_lower_pace_is_gentler_and_is_in_the_heading(out):
    assert tune(out, "--pace 0.5") == 0
    assert load_vehicle(str(out)).gains.lambda_c == 0.5 * Config().gains.lambda_c
    assert out.read_text(encoding="utf-8").splitlines()[1].endswith("--pace 0.5")


def test_a_receivers_delay_goes_into_the_file(out):
    assert tune(out, "--gps-noise 0.02 0.03 --gps-velocity-noise 0.02 0.02 --gps-delay 0.03") == 0
    config = load_vehicle(str(out))
    assert config.sensors.gps_noise == (0.02, 0.02, 0.03)
    assert config.gps.delay == config.sensors.gps_delay == 0.03


@settings(max_examples=15)
@given(st.floats(0.03, 30), st.floats(1.31, 15), st.floats(0.005, 0.2), st.floats(0, 0.06))
def test_every_design_meets_the_stability_conditions(mass, lift, lag, delay):
    airframe = {
        "vehicle.mass": mass,
        "vehicle.arm_length": 0.19 * mass**0.4,
        "vehicle.max_thrust": lift * mass * 9.81,
        "vehicle.motor_lag": lag,
        "vehicle.loop_delay": delay,
    }
    config = designed(airframe)
    check_config(config.replaced({"tuning.delay_margin": 0.0199}))
    gains, counted = config.gains, mass / config.vehicle.mass_unit
    assert gains.k_f > gains.k_x / (4 * counted**2)  # Proposition 1
    assert gains.k_x > 0.1 * gains.k


@pytest.mark.parametrize(
    "airframe",
    [
        random_airframe(0),
        {"vehicle.mass": 0.25, "vehicle.arm_length": 0.09, "vehicle.max_thrust": 14.7},
        {"vehicle.mass": 15.0, "vehicle.arm_length": 0.65, "vehicle.max_thrust": 236.0},
    ],
    ids=["random", "light", "heavy"],
)
def test_a_design_flies_with_its_promised_delay_and_too_little_inertia(airframe):
    config = designed({"vehicle.motor_lag": 0.09, **airframe})
    wrong = {"plant.extra_delay": 0.02, "plant.inertia_factor": 0.7, "sensors.gps_drift": (0, 0, 0)}
    outcome = fly_mission(config.replaced(wrong), "lemniscate:lap=10,laps=1")
    assert outcome.completed
    assert not outcome.crash
    assert outcome.rms < 0.3


@pytest.mark.thorough
def test_a_weak_vehicle_is_checked_only_as_heavy_as_it_can_fly_and_told_so(out, capsys):
    assert tune(out, "--max-thrust 20.6", check=True) == 0  # 1.4 times the weight
    printed = capsys.readouterr().out
    assert printed.count("m RMS") == 5
    assert "mass -30%, inertia +30%" in printed
    assert "30% heavier, this vehicle has too little thrust" in printed


def test_no_file_is_written_when_a_check_flight_fails(out, capsys):
    assert tune(out, "--set plant.faults=gyro_stuck@15", check=True) == 1
    assert "simulated flight failed" in capsys.readouterr().err
    assert not out.exists()
