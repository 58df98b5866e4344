"""Whole sweeps, by the command and from Python."""

import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from starting import ROOT, Started, wait_for

from perception_ctrl import sweep
from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.loops.laws import AttitudeController

QUICK = ["--mission=hover:time=2,height=1", "--sensors=mocap", "--set=sensors.imu_rate=100"]
QUICK += ["--set=directions.settle_time=2"]
WINDS = [
    "sweep",
    *QUICK,
    "--vary",
    "gains.k",
    "3",
    "3.5",
    "--vary",
    "plant.wind",
    "0,0,0",
    "-3,0,0",
]
TWO = [*WINDS, "--seeds=2"]


class Raising(AttitudeController):
    def torque(self, dt, now):
        raise ZeroDivisionError("<b>mine</b>")


def rows(folder, name="results.csv"):
    with (folder / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert main([*TWO, "--jobs=2", f"--out={out}"]) == 0
    return out


def test_a_rows_command_repeats_its_flight_and_its_columns_are_the_summarys(flown, tmp_path):
    table = rows(flown)
    asked = [(k, wind, s) for k in ("3", "3.5") for wind in ("0,0,0", "-3,0,0") for s in "01"]
    assert [(row["gains.k"], row["plant.wind"], row["seed"]) for row in table] == asked
    assert len({row["position_rms_m"] for row in table}) == 8
    last = table[-1]
    assert main([*shlex.split(last["command"])[1:], "--no-record", f"--out={tmp_path}"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary.keys() <= last.keys()
    for key in ("position_rms_m", "max_tilt_deg", "touchdown_speed_m_s"):
        assert float(last[key]) == summary[key]


def test_the_means_are_those_of_the_rows_and_the_figures_are_for_print(flown):
    a, b = (float(row["position_rms_m"]) for row in rows(flown)[:2])
    mean = rows(flown, "means.csv")[0]
    assert float(mean["position_rms_m"]) == pytest.approx((a + b) / 2)
    assert float(mean["position_rms_m_ci95"]) == pytest.approx(12.706 * abs(a - b) / 2, rel=1e-4)
    for name in ("means", "heat_map", "paths", "errors"):
        assert (flown / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert "<svg" in (flown / f"{name}.svg").read_text()


def test_the_overlay_shows_the_error_that_was_scored(flown):
    for line in (flown / "flights.jsonl").read_text().splitlines()[:4]:
        flight = json.loads(line)
        largest = max(point[1] for point in flight["trace"])
        assert largest == pytest.approx(flight["summary"]["position_max_m"], rel=0.1)


def test_one_worker_that_is_interrupted_resumes_to_the_same_table(flown, tmp_path, capsys):
    command = [*TWO, "--jobs=1", f"--out={tmp_path / 'out'}"]
    journal = tmp_path / "out" / "flights.jsonl"
    with Started([sys.executable, "-m", "perception_ctrl", *command], tmp_path, 0) as run:
        wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 1, "two flights")
        assert main(command) == 2 and "a sweep is running" in capsys.readouterr().err
        os.killpg(run.child.pid, signal.SIGKILL)
    kept = journal.read_bytes()
    assert kept.count(b"\n") < 8
    journal.write_bytes(kept + b'{"format_version": 1, "ke')
    assert main(command) == 0 and journal.read_bytes().startswith(kept)
    assert journal.read_bytes().count(b"\n") == 8
    assert (tmp_path / "out" / "results.csv").read_bytes() == (flown / "results.csv").read_bytes()


def test_a_cluster_of_two_gives_the_same_table_and_flies_a_campaign(flown, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        where = f"--scheduler={cluster.scheduler_address}"
        assert main([*TWO, where, f"--out={tmp_path}"]) == 0
        assert main(["campaign", "--flights=2", where, "--set=sensors.imu_rate=100"]) == 0
        assert cluster.scheduler.n_tasks == 10
    assert (tmp_path / "results.csv").read_bytes() == (flown / "results.csv").read_bytes()
    assert "2 flights: 0 crashed" in capsys.readouterr().out


def test_a_folder_of_other_flights_is_left_as_it_is(flown, tmp_path, capsys):
    shutil.copytree(flown, tmp_path / "old")
    for other in (["--set=gains.k_f=2"], ["--seeds=1"]):
        assert main([*TWO, *other, f"--out={tmp_path / 'old'}"]) == 2
        assert "not of this sweep" in capsys.readouterr().err
    assert rows(tmp_path / "old") == rows(flown)
    (tmp_path / "report.html").write_text("mine")
    assert main([*TWO, f"--out={tmp_path}"]) == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_each_way_to_fail_is_a_row_and_labels_stay_text(tmp_path):
    cases = {
        "=1+1": {"law.attitude": "geometric:Attitude"},
        "$x_<i>": {"law.attitude": "test_sweep:Raising"},
        "_unstable": {"gains.lambda_c": 40},
        "flipped": {"plant.faults": "rotor_swapped@0"},
    }
    settings = {"sensors.imu_rate": 100, "law.parameters.damping": 0.9}
    options = {"mission": "hover:time=1,height=1", "settings": settings, "out": tmp_path}
    results = sweep.run({"case": cases}, 1, record=True, **options)
    assert [mean["failed"] for mean in results.means] == [0, 1, 1, 1] and results.flown == 4
    assert [mean["position_rms_m"] for mean in results.means[1:]] == [None] * 3
    good, raised, refused, flipped = rows(tmp_path)
    assert good["case"] == "'=1+1" and not good["failure"] and os.path.exists(good["record"])
    assert "damping=0.9" in good["command"] and "damping" not in refused["command"]
    assert raised["failure"] == "ZeroDivisionError: <b>mine</b>" and raised["completed"] == "False"
    assert refused["failure"].startswith("refused: ") and "met the ground" in flipped["failure"]
    page = (tmp_path / "report.html").read_text()
    assert "<i>" not in page and "<b>mine" not in page and "$x_&lt;i&gt;" in page
    assert sweep.run({"case": cases}, 1, **options).flown == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary gains.kk 1 2", "unknown parameter 'gains.kk'"),
        ("--vary k 1 2", "gains.k"),
        ("--vary gains.k", "has no value"),
        ("--vary gains.k 3 3", "given twice"),
        ("--vary gains.k 3 --vary gains.k 4", "varied twice"),
        ("--vary gains.k 3,5", "needs one value|comma"),
        ("--vary gains.k 3 1e9", "outside"),
        ("--vary mission hover nowhere.csv", "no such file"),
        ("--vary vehicle x500 x501", "no such file"),
        ("--vary sensors mocap lidar", "lidar"),
        ("--vary law.attitude paper nowhere:Law", "No module named"),
        ("--vary law.parameters.gain 1 2", "no law that flies declares"),
        ("--vary plant.seed 1 2", "give the seeds"),
        ("--vary seed 'a: gains.k=3'", "column of the results"),
        ("--vary case 'a: gains.k'", "name=value"),
        ("--vary case 'a: gains.k=3' --vary gains.k 4", "both case and gains.k"),
        ("--seeds 0", "at least 1"),
        ("--seeds 999999999999", "at most 200000"),
        ("--metric rms", "position_rms_m"),
    ],
)
def test_bad_input_is_refused_before_any_flight(words, cause, tmp_path, capsys):
    assert main(["sweep", *shlex.split(words), f"--out={tmp_path / 'out'}"]) == 2
    error = capsys.readouterr().err
    assert any(each in error for each in cause.split("|")) and not (tmp_path / "out").exists()


def test_too_many_combinations_are_refused_without_listing_them():
    with pytest.raises(InputError, match="at most 2000 combinations"):
        sweep.run({"gains.k": range(10**12)})


def test_the_shipped_study_is_a_valid_sweep(tmp_path):
    (tmp_path / "report.html").write_text("in the way, so that nothing is flown")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    command = ["sh", ROOT / "examples" / "study.sh", f"--out={tmp_path}"]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 2 and "would be overwritten" in done.stderr
