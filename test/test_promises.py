"""What the user docs of a release showed is still there, and what it stored still opens."""

import ast
import json
import pkgutil
import re

import pytest
import yaml
from starting import ROOT

from perception_ctrl.commands.main import main
from perception_ctrl.launching.arguments import FLIGHT_ARGUMENTS, SITL_ARGUMENTS
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import DECLARATIONS, Config
from perception_ctrl.parameters.files import ROS_OWN, load_vehicle
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.migration import RETIRED

RELEASED = ROOT / "test" / "released_files"
INTERFACE = json.loads((RELEASED / "42d5788" / "interface.json").read_text())
NAMES = {
    "client": "connect simulate Refused Interrupted",
    "client:Vehicle": "take_off go_to fly step autotune hold land return_home get set save sleep",
    "records.signals": "load steps",
    "errors": "InputError",
    "sweep": "run",
    "loops.laws": "Parameter",
    "loops.laws:AttitudeController": "torque body_rate reset retune",
    "loops.laws:PositionController": "thrust rebase reset retune",
    "loops.laws:AttitudeInput": "directions desired error rate desired_rate desired_acceleration",
    "loops.laws:PositionInput": "seen reference acceleration jerk most_across",
    "loops.supervision:Supervisor": "take_off on_goal",
    "messages": "Actuation Aerodynamics Guidance Perception Phase Reference Residuals Setpoint",
    "missions.loading": "load_mission",
    "parameters.config:Config": "replaced",
    "parameters.files": "load_vehicle",
    "px4.gazebo": "mirrored_field",
    "records.record": "Record",
    "simulation.flight:Flight": "run phase",
    "simulation.outcome": "fly_mission",
    "vectors": "GRAVITY Vec vec",
    "wire": "ACTUATION AERODYNAMICS GUIDANCE PERCEPTION RESIDUALS SETPOINT",
}
NODES = {
    "nodes.attitude_loop": "AttitudeLoopNode",
    "nodes.bias_observer": "BiasObserverNode",
    "nodes.position_loop": "PositionLoopNode",
    "nodes.supervisor": "SupervisorNode",
}
# Values that only repeated a release's defaults; test_migration.py has where they go.
MOVED = {"gains.lambda", "magnetometer.strength_tolerance", "magnetometer.dip_tolerance"}
MOVED_FROM_THE_FIRST = MOVED | {"px4.magnetometer_instance", "takeoff.height"}
VEHICLES = sorted(f"{path.parent.name}/{path.name}" for path in RELEASED.glob("*/*.yaml"))
MISSION_ENDS = {
    "63da7dd/missions/field.plan": [(0, 0, 6), (0, 0)],  # a return ends at its safe height
    "63da7dd/missions/field.yaml": [(0, 0, 5), (0, 0, 5)],
    "63da7dd/missions/helix.csv": [(2, 0, 2), (2, 0, 4)],
    "63da7dd/missions/square.yaml": [(0, 0, 3), (0, 0, 3)],
    "42d5788/missions/square.yaml": [(0, 0, 3), (0, 0, 3)],
    "42d5788/missions/corner.waypoints": [(0, 0, 6), (20.01, 20.01, 8)],
}
# Each may import those before it.
LAYERS = [
    *(
        "speed",
        "__init__",
        "errors",
        "outputs",
        "textfiles",
        "vectors",
        "geodesy",
        "messages",
        "wire",
    ),
    *("control", "parameters", "sensor_topics", "sensing", "planning", "missions", "adaptation"),
    *("supervision", "loops", "px4", "bench"),
    *("simulation", "paper", "records", "airframe", "web", "report", "sweep", "launching", "nodes"),
    *("client", "dashboard", "commands", "__main__"),
]


@pytest.mark.parametrize(("place", "names"), (NAMES | NODES).items())
def test_every_documented_name_is_there(place, names):
    if place in NODES:
        pytest.importorskip("rclpy")
    assert set(names.split()) <= set(dir(pkgutil.resolve_name(f"perception_ctrl.{place}")))


@pytest.mark.parametrize(("command", "flags"), INTERFACE["flags"].items())
def test_every_released_flag_is_taken(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def test_every_released_parameter_launch_argument_and_shipped_file_is_there():
    assert set(INTERFACE["parameters"].split()) - DECLARATIONS.keys() == RETIRED
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert [name for name in RETIRED if f"`{name}`" not in changelog] == []
    assert set(INTERFACE["sitl"].split()) <= SITL_ARGUMENTS.keys()
    assert set(INTERFACE["flight"].split()) <= FLIGHT_ARGUMENTS.keys()
    files = [f"{name}.yaml" for name in ("x500", "gz_x500", "sih_quad", "sih_hex", "paper")]
    files += ["perception_ctrl.rviz", "foxglove_layout.json"]
    files += [f"missions/{path.name}" for path in (RELEASED / "63da7dd" / "missions").iterdir()]
    assert [name for name in files if not (ROOT / "config" / name).is_file()] == []


@pytest.mark.parametrize("name", VEHICLES)
def test_a_released_vehicle_file_keeps_its_values_and_passes_the_check(name):
    written = {
        f"{group}.{field}": tuple(value) if isinstance(value, list) else value
        for section in yaml.safe_load((RELEASED / name).read_text(encoding="utf-8")).values()
        for group, fields in section["ros__parameters"].items()
        if group not in ("format_version", *ROS_OWN)
        for field, value in fields.items()
    }
    config = load_vehicle(str(RELEASED / name))
    check_config(config)
    changed = {
        n for n, value in written.items() if n not in RETIRED and config.values()[n] != value
    }
    assert changed <= (MOVED_FROM_THE_FIRST if name.startswith("63da7dd") else MOVED)


@pytest.mark.parametrize(("name", "ends"), MISSION_ENDS.items())
def test_a_released_mission_starts_and_ends_where_it_did(name, ends):
    source = load_mission(str(RELEASED / name))
    mission = source.plan(Config(), source.home)
    for time, was in zip(mission.scored, ends, strict=True):
        assert mission.trajectory.sample(time).position[: len(was)] == pytest.approx(was, abs=0.02)


def test_imports_point_one_way():
    package, upward = ROOT / "perception_ctrl", []
    for path in package.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("perception_ctrl"):
                for alias in node.names:
                    target = f"{node.module}.{alias.name}".split(".")[1]
                    if target != "__version__" and LAYERS.index(target) > layer:
                        upward.append((path.name, target))
    assert upward == []
