"""What the user asks for, on the command line or as launch arguments."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from perception_ctrl.simulation.field import HELP as SENSORS_HELP

SIMULATORS = ("auto", "plant", "gz", "sih", "external", "none")
MAX_INSTANCE = 9  # PX4 sends all higher instances to one MAVLink port

HELP = {
    "simulator": "auto: Gazebo when PX4 is found, else plant; plant: our own model; gz, sih: PX4 "
    "SITL; external: a PX4 SITL that you started; none: something else supplies the sensor topics",
    "vehicle": "a vehicle file or a shipped vehicle; by default the simulator's own",
    "mission": "a built-in mission, a file, or none to wait for services and goals",
    "namespace": "the ROS namespace of this vehicle; by default none, or px4_N for instance N",
    "instance": f"the PX4 instance, 0 to {MAX_INSTANCE}, for several vehicles at once",
    "px4_dir": "PX4, built or from its package; by default $PX4_DIR, ~/PX4-Autopilot, /opt/px4*",
    "out": "the folder for results; by default a new one under out/",
    "params_file": "a ROS parameter file, laid over the vehicle file",
    "set": "change parameters, as name=value",
    "sensors": SENSORS_HELP,
    "seed": "of the plant's random numbers",
    "headless": "no Gazebo window, as when there is no display",
    "network": "who can see and command us: local, which is this computer; lan; or a list of hosts",
    "rviz": "show the flight in RViz",
    "dashboard": "serve the live page, and print its address",
    "without": "control nodes to leave out, so that you can run your own in their place",
    "model": "the airframe that PX4's simulator flies: own, made from the vehicle file; stock; or "
    "auto, which is own for a file of yours",
    "record": "write an MCAP record of the flight",
    "single_process": "run the four control nodes and the bridge in one process, which saves CPU",
    "separate_bridge": "run px4_bridge apart from attitude_loop: it then outlives that node, at "
    "twice the latency",
}


@dataclass(frozen=True)
class Request:
    simulator: str = "auto"
    vehicle: str = ""
    mission: str = "lemniscate"
    namespace: str = ""
    instance: int = 0
    px4_dir: Path | None = None
    out: Path | None = None
    assignments: tuple[str, ...] = ()
    seed: int | None = None
    headless: bool = False
    rviz: bool = False
    dashboard: bool = False
    without: str = ""
    model: str = "auto"
    record: bool = True
    single_process: bool = False
    separate_bridge: bool = False
    network: str = "local"
    hardware: bool = False  # a real vehicle: `simulator` is then ignored
    sensors: str = "vehicle"
    params_file: Path | None = None
    # What an including launch file has set for every node: names with their values, and files.
    inherited: tuple[tuple[str, object] | Path, ...] = ()
