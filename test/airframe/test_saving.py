"""A saved vehicle has every change and trim, and nothing that only its launch decided."""

from pathlib import Path

import pytest
from flying import complaints, flight, until_phase
from starting import ROOT, wait_for

from perception_ctrl import wire
from perception_ctrl.airframe.tuned_file import write_as_flown, write_learnt_air
from perception_ctrl.errors import InputError
from perception_ctrl.launching.request import Request
from perception_ctrl.launching.settings import configured
from perception_ctrl.messages import UNTRIMMED, Aerodynamics, Guidance, Phase, Reference, Trim
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import (
    load_vehicle,
    read_vehicle,
    recorded_config,
    vehicle_path,
    vehicle_text,
)
from perception_ctrl.parameters.migration import FORMAT_VERSION

REAL = {
    "px4.mavlink": "/dev/ttyUSB0,921600",
    "px4.namespace": "quad",
    "magnetometer.field": (1e-6, 2e-5, -4e-5),
    "plant.wind": (1.0, 0.0, 0.0),
}
GAZEBO = ("px4.simulator=gz", "plant.seed=3")


@pytest.fixture
def mine(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(vehicle_text(read_vehicle(vehicle_path("gz_x500")) | REAL))
    return str(path)


def saved(folder, config, trim=UNTRIMMED):
    path, refusal = write_as_flown(folder, config, trim, None)
    assert refusal == ""
    return load_vehicle(str(path))


@pytest.mark.parametrize(
    "launch",
    [
        {"simulator": "external", "assignments": GAZEBO, "instance": 2},
        {"simulator": "external", "assignments": (*GAZEBO, "magnetometer.field=2e-5,0,4e-5")},
        {"simulator": "plant", "sensors": "field", "assignments": ("mission.autotune=true",)},
        {"simulator": "plant", "mission": str(ROOT / "config" / "missions" / "field.plan")},
        {"simulator": "none", "mission": "none"},
    ],
)
def test_whatever_the_launch_the_same_vehicle_is_saved(tmp_path, mine, launch):
    for vehicle in (mine, "gz_x500"):
        flown = configured(Request(vehicle=vehicle, **launch))
        assert flown != load_vehicle(vehicle) == saved(tmp_path, flown)


def test_what_was_set_of_the_vehicle_is_kept_but_no_module(tmp_path, mine):
    words = ("fence.radius=50", "px4.mavlink=udpin:127.0.0.1:1", "law.attitude=geometric:Attitude")
    config = saved(tmp_path, configured(Request("plant", mine, assignments=words)))
    kept = {"fence.radius": 50, "px4.mavlink": "udpin:127.0.0.1:1"}
    kept |= {"law.parameters.frequency": 9.0, "law.parameters.damping": 0.8}  # as it declares
    assert config == load_vehicle(mine).replaced(kept)


@pytest.mark.parametrize("height", [{}, {"takeoff.height": 3.0}])
def test_a_take_off_height_is_saved_only_if_it_was_chosen(tmp_path, height):
    indoors = {"vision.enabled": True, "magnetometer.field": (0.0, 2e-5, -4e-5)}
    at_a_node = Config().replaced(Config().replaced(indoors | height).values())
    path, _ = write_as_flown(tmp_path, at_a_node, UNTRIMMED, None)
    assert read_vehicle(path).get("takeoff.height") == height.get("takeoff.height")


def test_a_flights_own_file_that_is_edited_and_flown_again_gives_the_vehicle_too(tmp_path, mine):
    first = configured(Request("external", mine, assignments=GAZEBO))
    edit = {"px4.namespace": "edited"}
    (again := tmp_path / "parameters.yaml").write_text(vehicle_text(first.values() | edit))
    second = configured(Request("plant", str(again)))
    assert saved(tmp_path, second) == load_vehicle(mine).replaced(edit)


def test_the_learnt_air_is_saved_with_the_records_vehicle(tmp_path, mine):
    flown = configured(Request("external", mine, assignments=GAZEBO)).values()
    flown |= {"law.position": "stranger:Law", "format_version": FORMAT_VERSION}
    learnt = Aerodynamics(0.0, (0.0, 0.0, 0.0), Config().air, Config().air, 20.0)
    older = {name: value for name, value in flown.items() if name != "saving.overruled"}
    for parameters, vehicle in ((flown, mine), (older, "gz_x500")):
        path = write_learnt_air(tmp_path / "air.yaml", recorded_config(parameters, Path()), learnt)
        assert load_vehicle(str(path)) == load_vehicle(vehicle)


@pytest.mark.parametrize("text", ["[]", "{", '{"gains.k": 3}', "[" * 100_000], ids=len)
def test_a_damaged_note_of_the_launch_is_refused(text):
    with pytest.raises(InputError, match=r"saving\.overruled: .*remove it"):
        Config().replaced({"saving.overruled": text})


def test_the_guards_cut_is_saved_and_the_first_take_offs_gentleness_is_not(tmp_path):
    f = flight("hover:time=30", plant__inertia_factor=0.4, plant__extra_delay=0.03)
    f.run(seconds=1.0)
    assert f.guidance.trim == UNTRIMMED
    until_phase(f, Phase.TAKEOFF)
    f.run(seconds=0.5)
    assert f.guidance.trim.pace == 0.5
    f.run(lambda: complaints(f, "oscillat") and f.phase == Phase.FLYING, 20.0)
    file, usual = saved(tmp_path, f.config, f.guidance.trim), Config()
    assert file.vehicle.inertia[0] == pytest.approx(0.4 * usual.vehicle.inertia[0], rel=0.3)
    assert file.gains.k_c[0] < 0.5 * usual.gains.k_c[0]


def test_a_trim_that_would_not_pass_the_check_is_still_saved_with_the_cause(tmp_path):
    path, refusal = write_as_flown(tmp_path, Config(), Trim(lag=0.2, delay=0.1), None)
    assert "unstable" in refusal and load_vehicle(str(path)).vehicle.loop_delay == 0.11


def test_the_service_saves_gains_that_were_set_on_several_nodes(tmp_path, mine):
    rclpy = pytest.importorskip("rclpy")
    from rcl_interfaces.srv import SetParameters
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter
    from std_srvs.srv import Trigger

    from perception_ctrl.nodes.base import BaseNode
    from perception_ctrl.nodes.recorder import Recorder

    flown = configured(Request("external", mine, assignments=GAZEBO))
    (tmp_path / "parameters.yaml").write_text(vehicle_text(flown.values()))
    context = rclpy.Context()
    context.init(["", "--ros-args", "--params-file", f"{tmp_path}/parameters.yaml"], domain_id=92)
    gains = {
        "position_loop": {"gains.k": 3.5},
        "attitude_loop": {"gains.k_c": [0.3, 0.3, 0.2]},
        "bias_observer": {"gains.gamma_f": 5000.0},
    }
    executor, user = SingleThreadedExecutor(context=context), BaseNode("plant", context=context)
    recorder = Recorder(tmp_path / "out", False, False, context=context)
    for node in (user, recorder, *(BaseNode(name, context=context) for name in gains)):
        executor.add_node(node)

    def until(condition):
        wait_for(condition, "ROS", 30, lambda: executor.spin_once(0.02))

    def call(kind, service, **fields):
        until((client := user.create_client(kind, service)).service_is_ready)
        until((answer := client.call_async(kind.Request(**fields))).done)
        return answer.result()

    def save_after(stamp, phase, trim):
        guidance = Guidance(stamp, stamp, phase, 0, Reference((0.0, 0.0, 0.0)), trim=trim)
        until(lambda: send(guidance) or recorder.stamp == stamp)
        return call(Trigger, "save_parameters")

    try:
        user.offer(wire.GUIDANCE)
        send, changes = user.outputs[wire.GUIDANCE.topic], {}
        for node, values in gains.items():
            given = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
            assert (
                call(SetParameters, f"{node}/set_parameters", parameters=given)
                .results[0]
                .successful
            )
            changes |= values
        first = save_after(1.0, Phase.READY, UNTRIMMED)
        refused = save_after(2.0, Phase.TAKEOFF, Trim(pace=0.5))
        second = save_after(3.0, Phase.FLYING, Trim(agility=(2.0, 2.0, 1.0)))
    finally:
        executor.shutdown()
        context.shutdown()
    assert first.success and first.message == str(tmp_path / "out" / "vehicle.yaml")
    assert load_vehicle(first.message) == load_vehicle(mine).replaced(changes)
    assert not refused.success and "after the take-off" in refused.message
    assert second.message.endswith("vehicle-2.yaml")
    assert load_vehicle(second.message).gains.k_c == (0.15, 0.15, 0.2)
