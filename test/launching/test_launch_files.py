"""The launch files under the real `ros2 launch`."""

import os
import signal

import pytest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from starting import (
    ROOT,
    Listener,
    Started,
    assert_ends_with,
    assert_no_alarm,
    needs_launch,
    ros2_launch,
    summary,
    wait_for,
)

pytestmark = needs_launch
QUICK = {"simulator": "plant", "set": "plant.speed=5", "record": "false", "out": "out"}


def test_the_plant_flies_its_mission(tmp_path):
    command = ros2_launch("sitl.launch.py", mission="hover:time=2", namespace="uav1", **QUICK)
    with Started(command, tmp_path, 30) as run:
        assert run.finish() == 0
    assert summary(tmp_path / "out")["final_phase"] == "landed"
    assert "m RMS" in run.output
    assert_no_alarm(run, tmp_path / "out")


def test_a_hand_over_fails_the_launch_with_its_cause(tmp_path):
    tight = QUICK | {"set": "plant.speed=5 plant.faults=gyro_stuck@20"}
    with Started(ros2_launch("sitl.launch.py", **tight), tmp_path, 38) as run:
        assert run.finish() == 1
    assert_ends_with(run, "The flight was handed over: ")


def test_one_file_includes_two_vehicles_and_the_first_landing_ends_only_its_own(tmp_path):
    (tmp_path / "two.launch.py").write_text(
        f"""
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription

def vehicle(name, time):
    given = {QUICK!r} | dict(namespace=name, out=name, mission=f"hover:time={{time}}")
    path = {str(ROOT / "launch/sitl.launch.py")!r}
    return GroupAction([IncludeLaunchDescription(path, launch_arguments=given.items())])

def generate_launch_description():
    return LaunchDescription([vehicle("a", 1), vehicle("b", 15)])
"""
    )
    with Started(("ros2", "launch", tmp_path / "two.launch.py"), tmp_path, 36) as run:
        assert run.finish() == 0
    assert [summary(tmp_path / name)["completed"] for name in "ab"] == [True, True]


@pytest.mark.parametrize(
    ("number", "domain"), [(signal.SIGINT, 31), (signal.SIGTERM, 32), (signal.SIGKILL, 33)]
)
def test_a_signal_to_the_launcher_alone_ends_every_process(tmp_path, number, domain):
    with Started(ros2_launch("sitl.launch.py", mission="none", **QUICK), tmp_path, domain) as run:
        with Listener(run, domain) as listener:
            listener.wait_for(lambda: listener.phases, "a phase")
        run.child.send_signal(number)
        run.finish(10)


def test_ctrl_c_while_the_nodes_import_prints_no_traceback(tmp_path):
    with Started(ros2_launch("sitl.launch.py", **QUICK), tmp_path, 34) as run:
        wait_for(lambda: "[lookout-7]: process started" in run.output, "launch to be done")
        wait_for(lambda: run.node("lookout").name().startswith("python"), "Python to start")
        os.killpg(run.child.pid, signal.SIGINT)
        run.finish(10)


def test_a_death_before_take_off_fails_the_launch(tmp_path):
    with Started(ros2_launch("sitl.launch.py", mission="none", **QUICK), tmp_path, 35) as run:
        run.node("attitude_loop").kill()
        assert run.finish() == 1
    assert_ends_with(run, "attitude_loop died of signal 9", "before take-off")


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("sitl.launch.py", {"simulator": "gazebo"}, "is none of auto, plant, gz"),
        ("sitl.launch.py", {"vehical": "x500"}, "did you mean 'vehicle'"),
        ("flight.launch.py", {}, "needs vehicle:=FILE"),
    ],
)
def test_bad_input_exits_2_before_anything_starts(tmp_path, file, arguments, cause):
    with Started(ros2_launch(file, **arguments), tmp_path, 37) as run:
        assert run.finish() == 2
    assert run.output.count(cause) == 1
    assert "process started" not in run.output


def test_an_including_file_sets_the_namespace_parameters_and_remappings(tmp_path):
    (tmp_path / "more.yaml").write_text(
        "/**/supervisor:\n  ros__parameters:\n    transit.speed: 1.5"
    )
    (tmp_path / "outer.launch.py").write_text(
        f"""
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def generate_launch_description():
    given = {QUICK!r} | dict(namespace="a", mission="none", params_file="more.yaml")
    path = {str(ROOT / "launch/sitl.launch.py")!r}
    return LaunchDescription([
        PushRosNamespace("fleet"),
        SetRemap("state/odometry", "/odom"),
        SetParameter("takeoff.height", 1.25),
        SetParameter("use_sim_time", True),
        SetParameter("robot_name", "meant for others"),
        IncludeLaunchDescription(path, launch_arguments=given.items()),
    ])
"""
    )
    command = ("ros2", "launch", tmp_path / "outer.launch.py")
    with Started(command, tmp_path, 39) as run, Listener(run, 39, "/fleet/a") as listener:
        heard = []
        listener.follow(Odometry, "/odom", heard.append)
        listener.wait_for_phase("ready")
        listener.wait_for(lambda: heard, "the remapped odometry")
        request = GetParameters.Request(names=["takeoff.height", "transit.speed"])
        answer = listener.call(GetParameters, "supervisor/get_parameters", request)
    assert [value.double_value for value in answer.values] == [1.25, 1.5]
