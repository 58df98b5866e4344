"""What a request turns into, and what is refused before anything starts."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import yaml
from scipy.spatial.transform import Rotation
from starting import wait_for

from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.launching import agent, px4_install, px4_sitl, truth
from perception_ctrl.launching.arguments import request_from
from perception_ctrl.launching.flight import prepare
from perception_ctrl.launching.gazebo_view import path_model
from perception_ctrl.launching.oversight import Oversight
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.settings import configured
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import vehicle_text
from perception_ctrl.parameters.px4 import Address

CONTROL = {"bias_observer", "attitude_loop", "position_loop", "supervisor"}


@pytest.fixture(autouse=True)
def bare_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    usual = [folder.replace("/opt", f"{tmp_path}/opt") for folder in px4_install._USUAL]
    monkeypatch.setattr(px4_install, "_USUAL", usual)
    for name in (
        "PX4_DIR",
        "DISPLAY",
        "WAYLAND_DISPLAY",
        "PX4_GZ_WORLD",
        "GZ_IP",
        "PX4_HOME_LAT",
        "PX4_HOME_LON",
    ):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The files of a built ~/PX4-Autopilot, Gazebo, the agent and px4_msgs. None is run."""
    build = tmp_path / "PX4-Autopilot/build/px4_sitl_default"
    for folder in ("bin", "etc", "rootfs", "px4_msgs/msg"):
        (build / folder).mkdir(parents=True)
    for name in ("px4", "px4-gz_bridge", "gz", "MicroXRCEAgent"):
        (build / "bin" / name).touch(0o755)
    (build / "bin/default.sdf").write_text(
        "<sdf><world><spherical_coordinates><latitude_deg>47.397971</latitude_deg>"
        "<longitude_deg>8.546164</longitude_deg></spherical_coordinates></world></sdf>"
    )
    (build / "px4_msgs/__init__.py").touch()
    (build / "px4_msgs/msg/_vehicle_status.py").write_text("MESSAGE_VERSION = 1")
    (build / "rootfs/gz_env.sh").write_text(f"export PX4_GZ_WORLDS={build}/bin\n")
    monkeypatch.setenv("PATH", str(build / "bin"), prepend=":")
    monkeypatch.syspath_prepend(build)
    monkeypatch.delitem(sys.modules, "px4_msgs", raising=False)
    monkeypatch.setattr(agent, "port_in_use", lambda port: False)  # other tests hold some
    return build


def own_vehicle(tmp_path, **px4):
    values = Config().replaced({f"px4.{name}": value for name, value in px4.items()}).values()
    (tmp_path / "mine.yaml").write_text(vehicle_text(values | {"mission.autostart": True}))
    return "mine.yaml"


def processes(flight):
    return {process.name: process for process in flight.processes}


def parameters(flight):
    path = processes(flight)["supervisor"].command[-1]
    with open(path) as file:
        return yaml.safe_load(file)["/**"]["ros__parameters"]


@pytest.mark.parametrize(
    ("simulator", "others", "autopilot", "pauses"),
    [
        ("plant", {"plant"}, True, True),
        ("none", set(), False, False),
        ("external", {"inner_loop"}, True, True),
        ("sih", {"inner_loop", "px4", "agent", "simulator_truth"}, True, True),
        ("gz", {"inner_loop", "px4", "agent", "simulator_truth", "gazebo"}, True, True),
    ],
)
def test_each_simulator_has_its_processes(installed, simulator, others, autopilot, pauses):
    flight = prepare(Request(simulator))
    control = CONTROL - {"attitude_loop"} if "inner_loop" in others else CONTROL
    assert set(processes(flight)) == control | others | {"recorder", "lookout"}
    timing = parameters(flight)["timing"]
    assert (timing["autopilot"], timing["may_pause"]) == (autopilot, pauses)
    assert parameters(flight)["mission"] == {
        "name": "lemniscate",
        "autostart": True,
        "autotune": False,
    }


def test_the_bridge_can_be_kept_apart_from_the_attitude_loop(installed):
    apart = set(processes(prepare(Request("sih", separate_bridge=True))))
    assert CONTROL | {"px4_bridge"} <= apart and "inner_loop" not in apart
    single = set(processes(prepare(Request("sih", single_process=True))))
    assert "control" in single and not single & {"inner_loop", "px4_bridge", *CONTROL}
    both = processes(prepare(Request("sih", single_process=True, separate_bridge=True)))
    assert "px4_bridge" in both and "--bridge" not in both["control"].command


def test_gazebo_gets_a_copy_of_its_world_with_the_wind_in_it(installed):
    def world(*assignments):
        return Path(
            processes(prepare(Request("gz", assignments=assignments)))["gazebo"].command[-1]
        )

    own, windy = world(), world("plant.wind=6,-4.5,0")
    assert own.name == "default.sdf" and "wind" not in own.read_text()
    assert ElementTree.parse(windy).findtext("world/wind/linear_velocity") == "6.0 -4.5 0.0"
    assert "47.397971" in windy.read_text()


def test_auto_takes_the_plant_and_says_what_to_install():
    flight = prepare(Request())
    assert "plant" in processes(flight)
    assert "PX4-Autopilot" in "\n".join(flight.notes)


def test_auto_takes_gazebo_when_px4_is_at_home_and_a_window_needs_a_display(installed, monkeypatch):
    assert "gazebo" in processes(prepare(Request()))
    monkeypatch.setenv("DISPLAY", ":0")
    assert "gazebo_gui" in processes(prepare(Request()))
    assert "gazebo_gui" not in processes(prepare(Request(headless=True)))


def package(folder, *programs):
    """The layout of PX4's .deb packages, by px4_sitl_prebuilt_packages.md."""
    for part in ("bin", "etc", *["share/gz/worlds"] * ("px4-gz_bridge" in programs)):
        (folder / part).mkdir(parents=True)
    for name in ("px4", "px4-simulator_sih", *programs):
        (folder / "bin" / name).touch(0o755)
    return folder


def test_px4s_packages_are_found_and_flown(installed, tmp_path):
    world = (installed / "bin/default.sdf").read_text()
    (installed / "bin/px4").unlink()
    small = package(tmp_path / "opt/px4")
    assert processes(prepare(Request("sih")))["px4"].command[-1] == str(small / "etc")
    assert "install the package px4-gazebo" in "".join(prepare(Request()).notes)
    full = package(tmp_path / "opt/px4-gazebo", "px4-gz_bridge")
    (full / "share/gz/worlds/default.sdf").write_text(world)
    started = processes(prepare(Request()))
    assert started["gazebo"].command[-1] == str(full / "share/gz/worlds/default.sdf")
    assert started["px4"].environment["PX4_GZ_MODELS"] == str(full / "share/gz/models")
    paths = started["gazebo"].environment
    assert paths["GZ_SIM_SYSTEM_PLUGIN_PATH"].endswith(str(full / "lib/gz/plugins"))
    assert paths["GZ_SIM_SERVER_CONFIG_PATH"] == str(full / "share/gz/server.config")


@pytest.mark.parametrize(("version", "named"), [(1, False), (4, True)])
def test_a_crash_of_px4_is_told_with_its_signal_and_mains_own_is_named(
    installed, capsys, version, named
):
    (installed / "px4_msgs/msg/_vehicle_status.py").write_text(f"'MESSAGE_VERSION': {version},")
    flight = prepare(Request("gz"))
    crash, hang = Oversight(flight), Oversight(flight)
    crash.ended(processes(flight)["px4"], 128 + signal.SIGABRT)
    crash.present()
    last = capsys.readouterr().err.splitlines()[-1]
    assert "px4 died of signal 6" in last and ("27915" in last) == named
    cause = {"cause": "The flight was handed over: PX4 has stopped sending."}
    (flight.out / "summary.json").write_text(json.dumps(cause))
    hang.present()
    last = capsys.readouterr().err
    assert "PX4 has hung" in last and ("27915" in last) == named


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ("udpin:0.0.0.0:8888", ("udp4", "-p", "8888")),
        ("/dev/ttyAMA0,921600", ("serial", "--dev", "/dev/ttyAMA0", "-b", "921600")),
        ("", None),
    ],
)
def test_a_real_vehicles_agent_is_started_for_it(installed, tmp_path, link, words):
    flight = prepare(request_from({"vehicle": own_vehicle(tmp_path, dds=link)}, hardware=True))
    started = processes(flight).get("agent")
    assert (started and started.command[-len(words) :]) == words


def test_a_serial_line_that_an_agent_has_is_not_opened_twice():
    line = Address("serial", f"/dev/tty{os.getpid()}", 921600)
    assert not agent.is_running(line)
    command = ["sh", "-c", "read _", "serial", "--dev", line.place]
    with subprocess.Popen(command, stdin=subprocess.PIPE):
        assert wait_for(lambda: agent.is_running(line), "the agent to be found", patience=10)


def test_every_flight_is_local_whatever_the_setup_script_has_exported(installed, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "drone")
    for hardware in (False, True):
        flight = prepare(request_from({"vehicle": "x500"}, hardware))
        given = processes(flight)["supervisor"].environment
        assert (given["ROS_AUTOMATIC_DISCOVERY_RANGE"], given["ROS_STATIC_PEERS"]) == (
            "LOCALHOST",
            "",
        )
        assert "ROS_STATIC_PEERS" in flight.notes[0]
    opened = processes(prepare(Request("sih", network="lan")))
    assert opened["supervisor"].environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "SUBNET"
    assert opened["px4"].environment["PX4_PARAM_UXRCE_DDS_PTCFG"] == "1"


def test_with_zenoh_no_agent_is_advised_or_started(installed, monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    with pytest.raises(InputError, match="its router decides"):
        prepare(Request("plant"))
    with pytest.raises(InputError, match="Zenoh module"):
        prepare(Request("sih", network="lan"))
    assert "agent" not in processes(prepare(Request(vehicle="x500", hardware=True, network="lan")))


def test_the_line_in_gazebo_runs_through_the_path():
    corners = [(0.0, 0.0, 1.0), (2.0, 1.0, 3.0), (2.0, 1.0, 3.0), (-1.0, 1.0, 2.0)]
    model = ElementTree.fromstring(path_model("path", corners))
    assert model.findtext("model/static") == "true" and model.find(".//collision") is None
    ends = []
    for visual in model.iter("visual"):
        *centre, roll, pitch, yaw = map(float, visual.findtext("pose").split())
        along = (0, 0, float(visual.findtext(".//length")) / 2)
        half = Rotation.from_euler("xyz", [roll, pitch, yaw]).apply(along)
        ends += [*(centre - half), *(centre + half)]
    assert ends == pytest.approx([value for corner in corners for value in corner], abs=1e-3)


def test_a_simulated_px4_never_uses_the_link_of_a_real_vehicles_file(installed, tmp_path):
    vehicle = own_vehicle(tmp_path, mavlink="/dev/ttyUSB0,921600", namespace="real")
    flight = prepare(Request("gz", vehicle, instance=3, model="stock"))
    link, environment = parameters(flight)["px4"], processes(flight)["px4"].environment
    assert (link["mavlink"], link["namespace"]) == ("udpin:127.0.0.1:14543", "/px4_3")
    assert (environment["PX4_UXRCE_DDS_NS"], environment["GZ_IP"]) == ("px4_3", "127.0.0.1")
    assert environment["PX4_PARAM_UXRCE_DDS_SYNCT"] == "0"


def test_gazebo_flies_by_the_mirrored_field_of_its_site(installed, monkeypatch):
    def field():
        return parameters(prepare(Request("gz")))["magnetometer"]["field"]

    assert field() == pytest.approx([21.61e-6, 0.97e-6, 42.93e-6])
    monkeypatch.setenv("PX4_HOME_LAT", "-33.9")
    with pytest.raises(InputError, match="PX4_HOME_LON"):
        field()
    monkeypatch.setenv("PX4_HOME_LON", "151.2")  # Sydney: 24 µT north, 5.5 east, 51.4 up
    assert field() == pytest.approx([24e-6, 5.5e-6, -51.4e-6], abs=1e-6)
    (installed / "px4_msgs/msg/_vehicle_status.py").write_text("")  # PX4 1.15
    assert field() == [0, 0, 0]


def test_a_real_vehicle_never_arms_starts_or_exits_by_itself(installed, tmp_path):
    vehicle = own_vehicle(tmp_path, arm=True, simulator="gz", mavlink="/dev/ttyUSB0,921600")
    flight = prepare(request_from({"vehicle": vehicle, "mission": "hover"}, hardware=True))
    found = parameters(flight)
    assert (found["px4"]["arm"], found["px4"]["simulator"]) == (False, "none")
    assert found["px4"]["mavlink"] == "/dev/ttyUSB0,921600"
    assert (found["mission"]["autostart"], found["timing"]["may_pause"]) == (False, False)
    assert not {"--exit-when-done", "--no-record"} & set(processes(flight)["recorder"].command)
    oversight = Oversight(flight)
    for process in flight.processes:
        oversight.ended(process, 2)
    assert (oversight.verdict, oversight.awaits_failsafe) == (None, False)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "needs vehicle:=FILE"),
        ({"vehicle": "partial.yaml"}, "partial.yaml: .* must set vehicle.inertia, .*gains.k_c"),
        ({"vehicle": "mine.yaml", "set": "px4.arm=true"}, "px4.arm cannot be set"),
        ({"vehicle": "gz_x500"}, "vibration.gyro_lag, .*0 is for a simulator"),
        ({"vehicle": "mine.yaml", "set": "vibration.lift_lag=0"}, "0 is for a simulator"),
        ({"vehicle": "mine.yaml", "network": "10.0.5"}, "neither local nor lan"),
        ({"vehicle": "mine.yaml", "network": "lan,127.0.0.1"}, "local, lan, or up to 16 hosts"),
        ({"vehicle": "mine.yaml", "rviz": "maybe"}, "rviz:=maybe is neither"),
    ],
)
def test_a_real_vehicle_is_refused_unless_fully_described(installed, tmp_path, given, cause):
    own_vehicle(tmp_path)
    (tmp_path / "partial.yaml").write_text(vehicle_text({"vehicle.mass": 2.0}))
    with pytest.raises(InputError, match=cause):
        prepare(request_from(given, hardware=True))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--vehicle", "x50"], "did you mean 'x500'"),
        (["--mission", "lemniscat"], "did you mean 'lemniscate'"),
        (["--set", "fence.radius=0.5"], "fence"),
        (["--set", "vehicle.mas=2"], "did you mean 'vehicle.mass'"),
        (["--set", "vehicle.mass=9"], "cannot hover"),
        (["--seed", "-1"], "plant.seed"),
        (["--namespace", "uav-1"], "not a ROS name"),
        (["--instance", "10"], "0 to 9"),
        (["--px4-dir", "nowhere"], "nowhere: no such folder"),
        (["--simulator", "sih", "--px4-dir", "."], "holds no built PX4"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["fly", *words]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not (tmp_path / "out").exists()


def test_an_instance_whose_port_is_taken_is_refused():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 14589))
        with pytest.raises(InputError, match="instance 9 is taken"):
            px4_sitl.check_instance_is_free(9)


def test_a_second_flight_into_one_folder_overwrites_nothing(installed, tmp_path):
    first, second = (prepare(Request("sih", out=tmp_path, seed=seed)) for seed in (1, 2))
    assert [parameters(flight)["plant"]["seed"] for flight in (first, second)] == [1, 2]
    assert processes(first)["px4"].log.parent != processes(second)["px4"].log.parent


def test_one_launch_argument_holds_several_assignments():
    faults = "plant.faults=gps_outage@20+3 payload_drop@30=0.2"
    request = request_from({"set": f"plant.wind=[1, 0.5, 0] {faults}, gains.k=3"}, hardware=False)
    assert request.assignments == ("plant.wind=[1, 0.5, 0]", faults, "gains.k=3")


def test_a_dead_recorder_or_window_does_not_end_a_flight_that_may_be_real(capsys):
    flight = prepare(Request("none"))
    oversight = Oversight(flight)
    oversight.ended(processes(flight)["lookout"], 0)
    oversight.ended(processes(flight)["recorder"], 1)
    assert oversight.verdict is None
    assert "recorder ended with exit code 1; the rest go on" in capsys.readouterr().err


@pytest.mark.parametrize(("completed", "verdict"), [("true", 0), ("false", 1)])
def test_a_recorder_that_hangs_at_its_end_is_judged_by_its_summary(completed, verdict):
    flight = prepare(Request("plant"))
    oversight = Oversight(flight)
    text = f'{{"completed": {completed}, "final_phase": "landed"}}'
    (flight.out / "summary.json").write_text(text)
    oversight.ended(processes(flight)["recorder"], -signal.SIGALRM)
    assert oversight.verdict == verdict


@pytest.mark.parametrize(
    ("asked", "reason", "words"),
    [
        (Request("plant"), "no wrench followed the IMU", " because this computer was too slow"),
        (
            Request("none"),
            "the IMU was silent",
            " because the link stalled or this computer was too slow",
        ),
        (Request("plant"), "the vehicle is tilted", ""),
        (Request("plant", assignments=("plant.faults=gps_outage@20+3",)), "the IMU was silent", ""),
    ],
)
def test_lateness_is_laid_to_the_computer_unless_a_process_died(capsys, asked, reason, words):
    flight = prepare(asked)
    oversight = Oversight(flight)
    (flight.out / "summary.json").write_text(json.dumps({"cause": f"Handed over: {reason}."}))
    oversight.present()
    assert capsys.readouterr().err == f"perception-ctrl: Handed over{words}: {reason}.\n"
    oversight.ended(processes(flight)["lookout"], 0)
    oversight.ended(processes(flight)["attitude_loop"], 1)
    oversight.present()
    assert capsys.readouterr().err.endswith("attitude_loop ended with exit code 1 in flight.\n")


def test_gazebos_pose_is_base_link_of_the_right_model():
    half = math.sqrt(0.5)  # x500_1 is rolled by 90 degrees, so its up points south
    line = b"""{"header": {"stamp": {"sec": "7", "nsec": 4000000}}, "pose": [
        {"name": "x500_0", "id": 10, "position": {}, "orientation": {"w": 1}},
        {"name": "x500_1", "id": 60, "position": {"y": 10}, "orientation": {"w": %f, "x": %f}},
        {"name": "base_link", "id": 11, "position": {"z": 9}, "orientation": {"w": 1}},
        {"name": "base_link", "id": 61, "position": {"z": 0.24}, "orientation": {"w": 1}}]}"""
    pose = truth.gazebo_pose(line % (half, half), "x500_1")
    assert (pose.stamp, *pose.position) == pytest.approx((7.004, 0, 9.76, 0), abs=1e-5)
    assert truth.gazebo_pose(line % (1, 0), "x500_2") is None
    assert truth.gazebo_pose(b"a warning", "x500_1") is None


def test_sihs_pose_is_enu_and_dated_by_the_next_timesync():
    def message(kind, **fields):
        return SimpleNamespace(get_type=lambda: kind, **fields)

    x, y, z, w = Rotation.from_euler("y", 30, degrees=True).as_quat()  # facing north, nose up
    poses = truth.SihPoses()
    for north, millimetres in ((0, 0), (1000, 2000)):
        place = {"lat": north, "lon": 10**7, "alt": millimetres}
        state = message("HIL_STATE_QUATERNION", attitude_quaternion=[w, x, y, z], **place)
        assert poses.read(state) is None
        pose = poses.read(message("TIMESYNC", ts1=5 * 10**9))
    # A degree of latitude at the equator is 110574 m.
    assert (pose.stamp, *pose.position) == pytest.approx((5, 0, 11.057, 2), abs=1e-3)
    nose = Rotation.from_quat([*pose.orientation[1:], pose.orientation[0]]).apply([1, 0, 0])
    assert nose == pytest.approx([0, math.sqrt(0.75), 0.5])


def test_the_origin_is_where_the_dropped_vehicle_comes_to_rest():
    start = truth.RestingStart()
    heights = [0.24, 0.235, *[0.227] * 8, 2.227]
    poses = [truth.Pose(0.1 * i, (0, 10, z), (1, 0, 0, 0)) for i, z in enumerate(heights)]
    *_, last = shifted = [start.shifted(pose) for pose in poses]
    assert shifted[:3] == [None] * 3
    assert last.position == pytest.approx((0, 0, 2))


def test_inherited_parameters_are_laid_over_the_file_and_misspelt_ones_refused(tmp_path):
    (shared := tmp_path / "all.yaml").write_text(
        "/**:\n  ros__parameters: {takeoff.height: 3, transit.speed: 3, camera.rate: 5}\n"
        "/other/supervisor:\n  ros__parameters: {fence.radius: 1}\n"
    )
    inherited = (shared, ("transit.speed", 4), ("gains.k_c", [0.3, 0.3, 0.2]), ("name", "x"))
    request = Request("plant", "x500", namespace="a", inherited=inherited)
    config = configured(request)
    assert (config.takeoff.height, config.transit.speed, config.fence.radius) == (3, 4, 200)
    for name in ("takeoff.heigth", "takeof.height"):
        with pytest.raises(InputError, match=r"did you mean 'takeoff\.height'"):
            configured(Request("plant", "x500", inherited=((name, 3),)))
    shared.write_text("camera:\n  ros__parameters: {rate: 5}\n")
    with pytest.raises(InputError, match="sets no parameter"):
        configured(Request("plant", "x500", params_file=shared))
