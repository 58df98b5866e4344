"""The one description of a flight's processes, shared by `fly` and the launch files."""

from __future__ import annotations

import dataclasses
import importlib.util
import os
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.launching import agent, network, px4_install, px4_sitl, settings
from perception_ctrl.launching.own_airframe import airframe_of
from perception_ctrl.launching.pacing import BOARD_VARIABLE, new_board
from perception_ctrl.launching.process import Process, Role, module, program
from perception_ctrl.launching.request import Request
from perception_ctrl.outputs import output_directory, unused
from perception_ctrl.parameters import declaration as names
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import share_directory, vehicle_text
from perception_ctrl.parameters.law import names_module
from perception_ctrl.parameters.px4 import Address, parse_address
from perception_ctrl.px4.indoors import pose_settings
from perception_ctrl.simulation.site import chosen_site


@dataclass(frozen=True)
class Flight:
    request: Request  # with its defaults chosen
    processes: tuple[Process, ...]
    out: Path
    notes: tuple[str, ...]  # for the user, before the start
    ends_when_done: bool
    injects_faults: bool = False


def prepare(request: Request) -> Flight:
    """Check everything, then make the output folder and the parameter file. Starts nothing."""
    request, notes = settings.resolved(request)
    if not importlib.util.find_spec("rclpy"):
        raise InputError("rclpy is not installed; source ROS 2, or install perception_ctrl[ros]")
    settings.check_programs(request)
    left_out = _left_out(request)
    config = settings.configured(request)
    address = _agent_address(request, config)
    if address and not (agent.executable() or agent.is_running(address)):
        notes.append(f"{agent.MISSING}, or run one elsewhere and make px4.dds empty")
    if request.rviz and not shutil.which("rviz2"):
        raise InputError("no rviz2 on PATH; install it, or fly without RViz")
    kind = "-".join(filter(None, ["flight", *request.namespace.split("/")]))
    out = output_directory(request.out, kind).resolve()
    parameters = _write_parameters(config, out)
    ends_when_done = config.mission.autostart and request.mission != "none"
    processes = _processes(request, out, parameters, ends_when_done, config)
    where = "a real vehicle" if request.hardware else f"simulator {request.simulator}"
    where += ", with a model made from the vehicle file" * (request.model == "own")
    notes.append(f"{where}, vehicle {request.vehicle}, mission {request.mission}; results in {out}")
    for name in left_out:
        words = ["ros2", "run", "perception_ctrl", name, *_ros_words(request, parameters, config)]
        notes.append(f"{name} is left out; ours would be: {shlex.join(words)}")
    if request.network != network.LOCAL:
        notes.append(f"open to the network: {request.network}")
    injects_faults = request.simulator == "plant" and bool(config.plant.faults)
    return Flight(request, tuple(processes), out, tuple(notes), ends_when_done, injects_faults)


def _write_parameters(config: Config, out: Path) -> Path:
    text = vehicle_text(config.values(), "Every parameter at the start of this flight.")
    while True:
        path = unused(out / "parameters.yaml")
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:  # another vehicle took the name just now
            continue
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        return path


def _ros_environment(request: Request) -> dict[str, str]:
    name, usual = "RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{severity}] [{name}]: {message}"
    return {name: os.environ.get(name, usual), **network.ros_variables(request.network, os.environ)}


def _agent_address(request: Request, config: Config) -> Address | None:
    """Return where a real vehicle's agent is to be started, if we are to start one."""
    if not request.hardware or network.uses_zenoh(os.environ):
        return None
    return parse_address(config.px4.dds)


def _left_out(request: Request) -> list[str]:
    nodes = request.without.replace(",", " ").split()
    for name in nodes:
        if name not in names.CONTROL_NODES:
            known = ", ".join(names.CONTROL_NODES)
            raise InputError(f"'{name}' is none of {known}{suggestion(name, names.CONTROL_NODES)}")
    if nodes and request.single_process:
        raise InputError("no node can be left out of a single process")
    return nodes


def _flying(request: Request) -> list[list[str]]:
    """Return the processes of the bridge and the control nodes, each with its flags."""
    bridge = [[names.BRIDGE]] * (request.simulator not in ("plant", "none"))
    nodes = [[name] for name in names.CONTROL_NODES if name not in _left_out(request)]
    apart = request.separate_bridge or not bridge or [names.ATTITUDE] not in nodes
    if request.single_process:
        return [*bridge, ["control"]] if apart else [["control", "--bridge"]]
    if apart:
        return [*bridge, *nodes]
    return [["inner_loop"], *(node for node in nodes if node != [names.ATTITUDE])]


def _ros_words(request: Request, parameters: Path | None, config: Config) -> list[str]:
    words = ["--ros-args", "-r", f"__ns:=/{request.namespace}"]
    if request.instance:  # each vehicle has a `map` and a `base_link` of its own
        words += ["-r", "/tf:=tf"]
    if parameters is None:
        return words
    # A node imports no module that a file names, not even this flight's own.
    laws = [
        w for n, v in config.values().items() if names_module(n, v) for w in ("-p", f"{n}:={v}")
    ]
    return [*words, "--params-file", str(parameters), *laws]


def _processes(
    request: Request, out: Path, parameters: Path, ends: bool, config: Config
) -> list[Process]:
    ros = _ros_environment(request)

    def node(name: str, role: Role, *words: str, more: Mapping[str, str] | None = None) -> Process:
        words = (*words, *_ros_words(request, parameters, config))
        return module(name, f"nodes.{name}", words, role, {**ros, **(more or {})})

    processes = []
    if request.simulator in settings.PX4_SIMULATORS:
        build = px4_install.find_build(request.px4_dir, request.simulator)
        board = {BOARD_VARIABLE: new_board()}
        started = px4_sitl.sitl_processes(
            request.simulator,
            build,
            request.instance,
            request.namespace,
            out,
            request.headless,
            len(config.vehicle.layout.shares),
            chosen_site(config),
            config.plant.wind,
            pose_settings(config),
            airframe_of(config, request.simulator) if request.model == "own" else None,
        )
        clock = "gazebo" if request.simulator == "gz" else "px4"
        processes += [
            dataclasses.replace(p, environment={**p.environment, **board}) if p.name == clock else p
            for p in started
        ]
        ros |= board
        shown = any(process.role is Role.WINDOW for process in started)
        which = ("--instance", str(request.instance), *["--draw"] * shown)
        which += ("--mocap",) * (request.sensors == "mocap")
        processes.append(node(names.TRUTH, Role.FLIGHT, *which, more=px4_sitl.gazebo_transport()))
    if (address := _agent_address(request, config)) and agent.executable():
        processes.append(agent.agent_process(address, out))
    if request.simulator == "plant":
        processes.append(node(names.PLANT, Role.SIMULATOR))
    processes += [node(name, Role.FLIGHT, *words) for name, *words in _flying(request)]
    flags = ["--exit-when-done"] * ends + ["--no-record"] * (not request.record)
    processes.append(node(names.RECORDER, Role.RECORDER, "--out", str(out), *flags))
    if not request.hardware:
        processes.append(node("lookout", Role.LOOKOUT, more={network.VARIABLE: network.LOCAL}))
    if request.dashboard:
        words = ["dashboard", f"--namespace=/{request.namespace}"]
        processes.append(module("dashboard", "__main__", words, Role.WINDOW, ros))
    if request.rviz:
        layout = share_directory() / "config" / "perception_ctrl.rviz"
        command = ["rviz2", "-d", str(layout), *_ros_words(request, None, config)]
        processes.append(program("rviz", command, Role.WINDOW, ros, unused(out / "rviz.log")))
    return processes
