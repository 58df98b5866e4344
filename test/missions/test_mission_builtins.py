import math
import subprocess
import sys

import numpy as np
import pytest
from mission_checks import X500, assert_derivatives_agree, assert_flyable, motion

from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import share_directory

EXAMPLES = sorted(map(str, (share_directory() / "config" / "missions").iterdir()))


@pytest.mark.parametrize(
    "name", ["hover", "lemniscate:lap=6,laps=1", "circle:facing", "steps", *EXAMPLES]
)
def test_shipped_missions_are_smooth_and_flyable(name):
    source = load_mission(name)
    mission = source.plan(X500, source.home)
    assert_flyable(mission.trajectory)
    assert_derivatives_agree(mission.trajectory)
    assert not any("slowed" in note for note in mission.notes)


@pytest.mark.parametrize(("lap", "laps"), [(60, 1), (10, 4), (6, 7)])
def test_the_scored_span_is_whole_laps_of_the_papers_lemniscate(lap, laps):
    mission = load_mission(f"lemniscate:lap={lap}").plan(X500)
    start, end = mission.scored
    assert end - start == pytest.approx(lap * laps)
    for t in np.linspace(-2.0, lap * laps, 50):
        angle, reference = math.tau * t / lap, mission.trajectory.sample(start + t)
        paper = (2.5 * math.cos(angle), 3.0 * math.sin(angle) * math.cos(angle), 3.0)
        assert reference.position == pytest.approx(paper, abs=1e-9)
        assert reference.yaw == pytest.approx(math.pi / 4)


def test_a_facing_circle_looks_where_it_goes():
    trajectory = load_mission("circle:radius=5,facing=true").plan(X500).trajectory
    _, (x, v, *_), yaw, _ = motion(trajectory)
    np.testing.assert_allclose(np.hypot(x[:, 0], x[:, 1]), 5.0)
    np.testing.assert_allclose(np.cos(np.arctan2(v[:, 1], v[:, 0]) - yaw)[1:-1], 1.0)


def test_hover_keeps_the_heading():
    mission = load_mission("hover:time=1800, height=4").plan(X500)
    assert mission.keeps_heading
    assert mission.scored == (0.0, 1800.0)
    assert mission.trajectory.sample(900.0).position == (0.0, 0.0, 4.0)


@pytest.mark.parametrize(
    ("name", "changes", "parameter"),
    [
        ("lemniscate:lap=3", {}, "limits.tilt"),
        ("circle:radius=100", {}, "limits.speed"),
        ("circle:lap=5,radius=1,facing", {}, "limits.yaw_rate"),
        ("steps:move=1.2,turn=0", {}, "limits.vertical_acceleration"),
        ("lemniscate:lap=6", {"vehicle.max_thrust": 26}, "limits.thrust_share"),
    ],
)
def test_a_mission_past_a_limit_is_slowed_with_the_reason(name, changes, parameter):
    config = X500.replaced(changes)
    mission = load_mission(name).plan(config)
    assert_flyable(mission.trajectory, config)
    assert parameter in mission.notes[0]


@pytest.mark.parametrize("changes", [{}, {"vehicle.max_thrust": 28}, {"vehicle.drag": 0.4}])
def test_a_slowed_mission_just_keeps_its_limits_in_wind_from_any_side(changes):
    config = X500.replaced(changes)
    vehicle, limits = config.vehicle, config.limits
    _, (_, v, a, *_), _, _ = motion(
        load_mission("circle:lap=2,laps=1").plan(config).trajectory, 400
    )
    sides = np.linspace(0.0, math.tau, 60)[:, None]
    wind = 8.0 * np.stack([np.cos(sides), np.sin(sides), 0.0 * sides], axis=2)
    across = np.linalg.norm(a + vehicle.drag * (v - wind), axis=2).max()
    thrust = vehicle.mass * math.hypot(across, 9.81) / vehicle.max_thrust
    assert 0.97 < max(math.atan2(across, 9.81) / limits.tilt, thrust / limits.thrust_share) <= 1.0


def test_a_vehicle_that_could_not_hover_in_that_wind_still_gets_its_mission():
    assert not load_mission("lemniscate").plan(X500.replaced({"vehicle.drag": 2.0})).notes


def test_slowing_is_no_more_than_needed():
    mission = load_mission("circle:radius=100,laps=1").plan(X500)
    assert mission.scored[1] - mission.scored[0] == pytest.approx(math.tau * 100 / 8, rel=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lemniscat", "did you mean 'lemniscate'"),
        ("", "name is empty"),
        ("circle:radus=2", "did you mean 'radius'"),
        ("circle:lap=1,5", "decimals with a point"),
        ("circle:lap=nan", "not finite"),
        ("circle:lap=0", "outside"),
        ("circle:laps=1.5", "whole number"),
        ("circle:lap=5,lap=6", "twice"),
        ("circle:radius=201", "fence.radius"),
        ("hover:height=121", "fence.ceiling"),
        ("hover:height=-2", "fence.floor.*z is up"),
        ("circle:radius=190,lap=1", "over 100 times"),
    ],
)
def test_bad_missions_are_refused_by_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        load_mission(name).plan(X500)


def test_built_ins_and_planner_input_do_not_import_scipy():
    program = (
        "import sys; from perception_ctrl.missions import loading as missions;"
        "from perception_ctrl.planning import planner_input as p;"
        "missions.load_mission('steps').plan(p.Config());"
        "p.planner_trajectory([p.PlannerPoint(t, (t, 0, 2)) for t in (0, 2)], p.Config());"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_check_prints_what_was_read(capsys):
    assert main(["check", "--mission", "circle:radius=5,lap=10,laps=2"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "east -5.00 to 5.00 m" in printed
    assert "peak speed 3.14 m/s" in printed
    assert "roll loop stable up to" in printed


def test_check_exits_2_with_one_message(capsys):
    assert main(["check", "--mission", "hover:height=500"]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("name", ["hover", "lemniscate", "circle", "steps"])
def test_the_default_height_clears_the_error_of_gps_and_a_rooms_ceiling(name):
    for indoors, height in ((False, 3.0), (True, 1.0)):
        mission = load_mission(name).plan(X500.replaced({"vision.enabled": indoors}))
        assert mission.trajectory.sample(0.0).position[2] == height


def test_a_step_is_either_true_or_slow_enough_to_fly():
    with pytest.raises(InputError, match=r"move must be 0, for a true step, or 0\.2 s"):
        load_mission("steps:move=0.1").plan(Config())
