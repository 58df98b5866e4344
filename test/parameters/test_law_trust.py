"""No file runs code: a law's module is named on the command line, or installed as a plug-in."""

import pickle
import sys
from pathlib import Path

import pytest
from by_hand import started_by_hand

from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.launching.flight import prepare
from perception_ctrl.launching.request import Request
from perception_ctrl.loops.laws import attitude_controller
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, recorded_config, vehicle_text

LAW = "stranger:Law"
CURE = f"--set law.attitude={LAW}"
NODE = "attitude_loop:AttitudeLoopNode"


@pytest.fixture(autouse=True)
def stranger(tmp_path, monkeypatch):
    """A module that can be imported, and a file that names it."""
    source = "from perception_ctrl.loops.laws import *\nclass Law(AttitudeController): pass\n"
    (tmp_path / "stranger.py").write_text(source)
    (tmp_path / "sent.yaml").write_text(vehicle_text({"law.attitude": LAW}))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("stranger", None)


def ran():
    return "stranger" in sys.modules


@pytest.mark.parametrize(
    "command",
    [
        "check --vehicle",
        "simulate --vehicle",
        "campaign --flights 1 --vehicle",
        "fly --simulator plant --vehicle",
        "fly --simulator plant --params-file",
    ],
)
def test_a_file_that_names_a_module_is_refused_with_the_cure(command, capsys):
    if command.startswith("fly"):
        pytest.importorskip("rclpy")
    assert main([*command.split(), "sent.yaml"]) == 2
    error = capsys.readouterr().err
    assert "sent.yaml:6: " in error and CURE in error and not ran()


def test_the_cure_works_and_so_does_the_papers_law():
    assert main(["check", "--vehicle", "sent.yaml", "--set", "law.attitude=paper"]) == 0
    assert not ran()
    assert main(["check", "--vehicle", "sent.yaml", *CURE.split()]) == 0
    assert ran()


def test_a_stored_name_stays_untrusted_however_it_is_passed_on():
    for stored in (load_vehicle("sent.yaml"), recorded_config({"law.attitude": LAW}, Path("r"))):
        for config in (pickle.loads(pickle.dumps(stored)), Config().replaced(stored.values())):
            with pytest.raises(InputError, match=CURE):
                attitude_controller(config)
    assert not ran()
    named = pickle.loads(pickle.dumps(stored.replaced({"law.attitude": LAW})))  # as for a worker
    assert type(attitude_controller(named)).__module__ == "stranger"


def install(folder, package, target):
    (folder := folder / f"{package}-1.dist-info").mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (folder / "entry_points.txt").write_text(f"[perception_ctrl.laws]\nmy-law = {target}\n")


def test_a_file_may_name_a_plug_in(tmp_path):
    install(tmp_path, "laws", LAW)
    (tmp_path / "mine.yaml").write_text(vehicle_text({"law.attitude": "my-law"}))
    assert type(attitude_controller(load_vehicle("mine.yaml"))).__module__ == "stranger"
    with pytest.raises(InputError, match="did you mean 'my-law'"):
        attitude_controller(Config().replaced({"law.attitude": "my_law"}))


def test_two_plug_ins_of_one_name_are_refused(tmp_path):
    install(tmp_path, "laws", LAW)
    install(tmp_path, "others", "other:Law")
    with pytest.raises(InputError, match="several plug-ins"):
        attitude_controller(Config().replaced({"law.attitude": "my-law"}))


@pytest.mark.parametrize("before", [(), ("-p", "law.attitude:=paper")])
def test_a_node_imports_nothing_that_its_file_names(before):
    with pytest.raises(InputError, match=f"-p law.attitude:={LAW}"):
        started_by_hand(NODE, *before, "--params-file", "sent.yaml")
    assert not ran()


def test_a_program_may_give_its_node_a_law():
    given = [pytest.importorskip("rclpy.parameter").Parameter("law.attitude", value=LAW)]
    started_by_hand(NODE, parameter_overrides=given)
    assert ran()


def test_the_launch_hands_the_users_law_to_its_nodes_and_its_file_does_not(tmp_path):
    pytest.importorskip("rclpy")
    flight = prepare(Request("plant", out=tmp_path, assignments=(f"law.attitude={LAW}",)))
    (command,) = (p.command for p in flight.processes if p.name == "attitude_loop")
    del sys.modules["stranger"]
    with pytest.raises(InputError, match=CURE):
        prepare(Request("plant", vehicle="parameters.yaml", out=tmp_path))
    with pytest.raises(InputError, match=CURE):
        prepare(Request("plant", inherited=(Path("sent.yaml"),), out=tmp_path))
    assert not ran()
    started_by_hand(NODE, *command[command.index("--ros-args") + 1 :])
    assert ran()
