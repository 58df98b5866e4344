"""The paper's scenarios, the closed loop beyond them, and `perception-ctrl paper`."""

import contextlib
import io
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from flying import thorough
from matplotlib.figure import Figure
from matplotlib.image import imread
from paper_maths import exp, random_attitude, tuples

from perception_ctrl.commands import paper as command
from perception_ctrl.commands.main import main
from perception_ctrl.control.lyapunov import Certificate, w_matrix
from perception_ctrl.paper import scenarios as paper
from perception_ctrl.paper.claims import ENVELOPE, claims
from perception_ctrl.paper.scenarios import SCENARIOS, TABLE, RigidBody, Scenario, simulate
from perception_ctrl.vectors import IDENTITY, ZERO, diagonal


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, out, err = tmp_path_factory.mktemp("paper"), io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        assert main(["paper", "--out", str(folder)]) == 0
    runs = {}
    for path in folder.glob("*.csv"):
        header, *rows = path.read_text().splitlines()
        runs[path.stem] = dict(
            zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True)
        )
    return SimpleNamespace(folder=folder, out=out.getvalue(), err=err.getvalue(), runs=runs)


@pytest.mark.parametrize(
    ("column", "t", "expected"),  # from an independent integration at 0.5 ms steps
    [
        ("position_error", 1.0, 3.644),
        ("position_error", 5.0, 2.858),
        ("position_error", 20.0, 0.732),
        ("position_error", 60.0, 0.0109),
        ("attitude_error", 5.0, 0.0158),
        ("alignment_error", 5.0, 0.0255),
        ("bias_error", 1.0, 0.019),
        ("thrust", 60.0, 4.581),
    ],
)
def test_scenario_1_matches_an_independent_integration(result, column, t, expected):
    run = result.runs["scenario_1"]
    assert np.interp(t, run["t"], run[column]) == pytest.approx(expected, rel=0.02)


def test_scenario_1_has_the_known_torque(result):
    run = result.runs["scenario_1"]
    assert run["torque"].max() == pytest.approx(0.86, rel=0.02)
    assert run["torque"][run["t"] >= 1.0].max() < 0.01


def test_the_inertia_errors_move_the_position_as_the_independent_integration_says(result):
    ideal, *wrong = (
        np.interp(5.0, result.runs[name]["t"], result.runs[name]["position_error"])
        for name in ("scenario_1", "scenario_3", "scenario_3_minus")
    )
    assert sorted(np.subtract(wrong, ideal)) == pytest.approx([-0.004, 0.004], abs=0.001)


def test_scenario_4_converges_but_not_as_far_as_scenario_1(result):
    ideal, apparent = (result.runs[f"scenario_{n}"]["position_error"][-1] for n in (1, 4))
    assert 2.0 * ideal < apparent < 0.07


def test_scenario_2_has_the_stated_noise_and_a_seed_repeats_it():
    body, noise = RigidBody(TABLE.mass, TABLE.inertia, IDENTITY), random.Random(0)
    seen = [paper.measure(body, SCENARIOS[1], noise) for _ in range(3000)]
    spreads = [np.std([s[part] for s in seen], axis=0).mean() for part in range(3)]
    spreads.append(np.std([s.directions[0][0] for s in seen]))
    assert spreads == pytest.approx(np.array([0.05, 0.05, 0.1, 0.1]) / math.sqrt(3.0), rel=0.05)
    first, again, other = (simulate(SCENARIOS[1], 0.1, seed)["torque"] for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_the_command_writes_its_files_and_prints_its_verdicts(result):
    assert set(result.runs) == {f"scenario_{name}" for name in (1, 2, 3, "3_minus", 4)}
    for run in result.runs.values():
        assert (run["t"][0], run["t"][-1], run["format_version"][0]) == (0.0, 60.0, 1)
        offset = [run[name] - run[f"{name}_desired"] for name in "xyz"]
        np.testing.assert_allclose(run["position_error"], np.linalg.norm(offset, axis=0), atol=1e-5)
    for name in ("scenario_1", "scenario_2", "scenario_3", "scenario_4", "path"):
        image = imread(result.folder / f"{name}.png")
        assert np.sum(image[..., 2] - image[..., 0] > 0.3) > 500  # the blue of its curves
    assert (result.folder / "claims.txt").read_text() in result.out
    assert all(scenario.title in result.err for scenario in SCENARIOS)
    lines = result.out.splitlines()
    assert " holds " in next(line for line in lines if "attitude error settles" in line)
    assert "does not hold" in next(line for line in lines if "position error settles" in line)


def test_verdicts_follow_the_signals(result):
    def verdicts(**changed):
        return {(c.source, c.statement): c.holds for c in claims({**result.runs, **changed})}

    before, after = verdicts(), verdicts(scenario_3=result.runs["scenario_2"])
    assert [key[0] for key in before if before[key] and not after[key]] == ["Scenario 3, +30%"]
    falls = ("Theorem 1", "V3 decreases in scenario 1")
    assert before[falls]
    assert not verdicts(scenario_1=result.runs["scenario_2"])[falls]


def test_a_second_run_overwrites_nothing(result, tmp_path, monkeypatch):
    runs = {name: {c: run[c][::50] for c in paper.COLUMNS} for name, run in result.runs.items()}
    monkeypatch.setattr(command, "simulate", lambda scenario, seed: runs[scenario.name])
    monkeypatch.setattr(command, "signals_figure", lambda _: Figure())
    (tmp_path / "path.png").write_text("mine")
    assert main(["paper", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "path.png").read_text() == "mine"
    expected = {f"{path.stem}-2{path.suffix}" for path in result.folder.iterdir()}
    assert {path.name for path in tmp_path.iterdir()} == {"path.png", *expected}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["paper", "--out", str(tmp_path / "taken")]) == 2
    assert "taken: cannot be the output folder" in capsys.readouterr().err


def test_a_free_rigid_body_falls_and_keeps_its_angular_momentum():
    body = RigidBody(2.0, diagonal((1.0, 2.0, 3.0)), IDENTITY)
    body.omega = (1.0, 2.0, -1.0)
    for _ in range(1000):
        body.step(0.002, 0.0, ZERO, (1.0, 0.0, 0.0))
    assert body.x == pytest.approx((1.0, 0.0, -2.0 * 9.81))
    assert np.array(body.r) @ body.inertia @ body.omega == pytest.approx((1, 4, -3), abs=1e-4)


def start_attitudes():
    _, axes = np.linalg.eigh(w_matrix(TABLE.references, TABLE.weights))
    beside_a_critical_point = exp(math.radians(179.0) * axes[:, 0]) @ exp([0, 0, paper.YAW])
    upside_down = exp([math.radians(179.0), 0.0, 0.0])
    rng = np.random.default_rng(0)
    return [upside_down, beside_a_critical_point, *(random_attitude(rng) for _ in range(3))]


@pytest.mark.parametrize(
    ("case", "duration"),
    [(0, 180.0), thorough(1, 320.0), thorough(2, 70.0), (3, 60.0), thorough(4, 150.0)],
)
def test_the_vehicle_recovers_from_any_attitude(case, duration):
    # The table's slow attitude gains let it fall for kilometres, so some take minutes to return.
    run = simulate(Scenario("", "", start_attitude=tuples(start_attitudes()[case])), duration)
    assert run["attitude_error"][0] > 0.5
    assert run["attitude_error"][-1] < 1e-6
    assert run["position_error"][-1] < 0.1


def test_a_steady_force_leaves_the_offset_that_the_equations_predict():
    run = simulate(Scenario("", "", disturbance=lambda _: ((0.1, 0.0, 0.0), ZERO)), 80.0)
    y = 0.1 / (0.467 * 5.1)  # vTldPeta, then efp, at rest
    expected = 5.0 * y / (0.4 - 0.01 * (1.0 - 1.0 / 0.467))
    assert run["x"][-1] - run["x_desired"][-1] == pytest.approx(expected, rel=0.01)


def test_errors_under_force_and_torque_are_bounded_and_shrink_with_them():
    def late_errors(size):
        def disturbance(t):
            force = (0.2 * size * math.sin(t), 0.0, 0.2 * size)
            return force, (0.004 * size, 0.004 * size * math.cos(2.0 * t), 0.004 * size)

        run = simulate(Scenario("", "", disturbance=disturbance), 80.0)
        assert run["tanh_e_f"].max() < 0.999  # off the clamp, as the proof needs
        names = ("eta", "position_error", "tanh_e_f", "alignment_error", "rate_error", "bias_error")
        return np.linalg.norm([run[name][run["t"] > 60.0] for name in names], axis=0).max()

    full, half = late_errors(1.0), late_errors(0.5)
    assert full == pytest.approx(2.0 * half, rel=0.05)
    assert full < 2.0 < Certificate(TABLE, ENVELOPE).ultimate_bound(0.3, 0.007) < math.inf
