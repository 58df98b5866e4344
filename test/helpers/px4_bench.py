"""Runs real bridges and PX4 stand-ins as processes, and plays the control nodes for them."""

import fcntl
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import px4_types
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped, WrenchStamped
from px4_mavlink_standin import free_port
from rcl_interfaces.msg import Log
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import BatteryState, FluidPressure, Imu, MagneticField, NavSatFix
from std_msgs.msg import String

from perception_ctrl.nodes.base import HISTORY, LATCHED, NEWEST, RELIABLE, SENSOR

PATIENCE = 90.0  # s; only a failing test waits this long
# Generous, so that a busy computer is no fault. The exact times are tested without ROS.
STEADY = {"safety.imu_timeout": 1.0, "timing.may_pause": True}
STEADY |= {"px4.max_torque_delay": 1.0, "px4.max_rate_delay": 1.0}
SIMULATED = {"px4.simulator": "sih", "px4.arm": True}
SENSORS = {
    "imu/mag": MagneticField,
    "baro/pressure": FluidPressure,
    "imu/changes": String,
    "gps/fix": NavSatFix,
    "gps/vel": TwistStamped,
    "battery": BatteryState,
}


def _claim_domain():
    for domain in range(40, 60):
        name = f"perception_ctrl_{os.getuid()}_domain_{domain}"
        lock = (Path(tempfile.gettempdir()) / name).open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain, lock
        except BlockingIOError:
            lock.close()
    raise RuntimeError("ROS domains 40 to 59 are all in use")


class Bench:
    """One private ROS domain."""

    def __init__(self, directory):
        self.directory, self.processes = directory, []
        self.domain, self._lock = _claim_domain()
        self.context = rclpy.Context()
        self.context.init(domain_id=self.domain)
        self.executor = SingleThreadedExecutor(context=self.context)

    def close(self):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            process.communicate(timeout=PATIENCE)
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.executor.shutdown()
        self.context.shutdown()
        self._lock.close()

    def start(self, release, arguments, **streams):
        """Start Python with the px4_msgs of a release, or with a directory of one's own."""
        messages = release if isinstance(release, Path) else px4_types.package(release)
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join([str(messages), *filter(None, sys.path)]),
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(self.directory),
        }
        self.processes.append(
            subprocess.Popen([sys.executable, *arguments], env=environment, **streams)
        )
        return self.processes[-1]

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, "it never happened"
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)


class Px4:
    """A stand-in's process."""

    def __init__(self, bench, release, **settings):
        self.port = free_port()
        self._log = bench.directory / f"px4_{len(bench.processes)}.jsonl"
        settings = json.dumps({"release": release, "port": self.port, **settings})
        with self._log.open("w") as log:
            script = Path(__file__).with_name("px4_standin.py")
            self._process = bench.start(
                release, [script, settings], stdin=subprocess.PIPE, stdout=log
            )

    def set(self, **changes):
        os.write(self._process.stdin.fileno(), json.dumps(changes).encode() + b"\n")

    def _records(self, key):
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith(f'{{"{key}"')]

    def received(self, *topics):
        return [r for r in self._records("topic") if not topics or r["topic"] in topics]

    def texts(self):
        """Return all that it was given for the ground station, run together."""
        return "".join(record["text"] for record in self._records("text"))

    def commands(self):
        return [tuple(record["words"]) for record in self.received("vehicle_command")]


class Bridge:
    """A bridge's process, and a node that answers its newest IMU sample with `wrench`."""

    def __init__(
        self,
        bench,
        release,
        port,
        parameters,
        namespace="",
        request="idle",
        flies=True,
        program=("px4_bridge",),
    ):
        self.wrench = (0.0, 0.0, 0.0, 0.0)  # thrust and torque; None for a dead node
        self.state, self.heard = {}, defaultdict(list)
        self.node = node = rclpy.create_node("control", namespace=namespace, context=bench.context)
        self._requests = node.create_publisher(String, "autopilot/request", LATCHED)
        self._rates = parameters.get("px4.output") == "rates"  # `wrench` is then thrust and rates
        kind, topic = (TwistStamped, "rates") if self._rates else (WrenchStamped, "wrench")
        self._wrenches = node.create_publisher(kind, f"command/{topic}", SENSOR)
        node.create_subscription(String, "autopilot/state", self._on_state, LATCHED)
        topics = [(Log, "state/events", HISTORY), (DiagnosticArray, "/diagnostics", RELIABLE)]
        if flies:
            # On a busy computer a queue would stay full, and every answer would be a second late.
            node.create_subscription(Imu, "imu/data_raw", self._on_imu, NEWEST)
            topics += [(kind, topic, NEWEST) for topic, kind in SENSORS.items()]
        for kind, topic, qos in topics:
            node.create_subscription(kind, topic, self.heard[topic].append, qos)
        bench.executor.add_node(node)
        if request:
            self.request(request)
        values = {**STEADY, "px4.mavlink": f"udpin:127.0.0.1:{port}", **parameters}
        arguments = ["-m", f"perception_ctrl.nodes.{program[0]}", "--ros-args", *program[1:]]
        arguments += ["-r", f"__ns:=/{namespace}"]
        for name, value in values.items():
            arguments += ["-p", f"{name}:={json.dumps(value)}"]
        self.process = bench.start(release, arguments)

    def request(self, word):
        self._requests.publish(String(data=word))

    def ready(self):
        return self.state.get("problem") == ""

    def connected(self):
        """Discovery may match these topics seconds after the others, and priming does not wait."""
        return bool(self.heard["imu/data_raw"] and self._wrenches.get_subscription_count())

    def logged(self, words):
        return [event for event in self.heard["state/events"] if words in event.msg]

    def diagnostics(self):
        name = f"{self.node.get_namespace().rstrip('/')}/px4_bridge"
        return [a.status[0] for a in self.heard["/diagnostics"] if a.status[0].name == name]

    def _on_state(self, message):
        self.state = json.loads(message.data)

    def _on_imu(self, imu):
        self.heard["imu/data_raw"].append(imu)
        if self.wrench and self._rates:
            message = TwistStamped(header=imu.header)
            linear, angular = message.twist.linear, message.twist.angular
            linear.z, angular.x, angular.y, angular.z = self.wrench
            self._wrenches.publish(message)
        elif self.wrench:
            message = WrenchStamped(header=imu.header)
            force, torque = message.wrench.force, message.wrench.torque
            force.z, torque.x, torque.y, torque.z = self.wrench
            self._wrenches.publish(message)
