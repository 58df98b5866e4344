"""Starts flights as a user does, listens to them, and finds what they leave behind."""

import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]
FLY = (sys.executable, "-m", "perception_ctrl", "fly")
PATIENCE = 180  # s; only a failure waits this long

needs_launch = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros is not importable: source a ROS 2 install",
)


def ros2_launch(file, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return ("ros2", "launch", str(ROOT / "launch" / file), *words)


def wait_for(condition, what, patience=PATIENCE, pause=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        pause()
    return result


class Started(contextlib.AbstractContextManager):
    """A command in its own session. A mark in the environment finds even its orphans."""

    def __init__(self, command, folder, domain, **environment):
        self._mark = uuid.uuid4().hex
        self._log = folder / f"terminal-{self._mark}.txt"
        environment |= {"FLIGHT_MARK": self._mark, "ROS_DOMAIN_ID": str(domain)}
        environment["ROS_LOG_DIR"] = str(folder / "ros_log")
        with self._log.open("w") as log:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def processes(self):
        found = []
        for process in psutil.process_iter(["environ", "cmdline"]):
            if (process.info["environ"] or {}).get("FLIGHT_MARK") == self._mark:
                found.append(process)
        return found

    def running(self, word):
        return [p for p in self.processes() if any(w.endswith(word) for w in p.info["cmdline"])]

    def node(self, name):
        return wait_for(lambda: self.running(f"perception_ctrl.nodes.{name}"), name)[0]

    def finish(self, patience=PATIENCE):
        """Return the exit code, having checked for orphans and tracebacks."""
        code = self.child.wait(patience)
        wait_for(lambda: not self.processes(), "every process to end", patience=10)
        assert "Traceback" not in self.output
        return code

    def __exit__(self, *failure):
        if self.child.poll() is None:
            self.child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.child.wait(10)
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        print(self.output)  # pytest shows it when the test has failed


class Listener(contextlib.AbstractContextManager):
    """A node of the test's own that follows one vehicle's phase."""

    def __init__(self, started, domain, namespace="/"):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import DurabilityPolicy, QoSProfile
        from std_msgs.msg import String

        self._started = started
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=domain)
        self.node = rclpy.create_node("listener", namespace=namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.phases = []
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_subscription(
            String, "state/phase", lambda message: self.phases.append(message.data), latched
        )

    def follow(self, kind, topic, callback):
        from rclpy.qos import qos_profile_sensor_data

        self.node.create_subscription(kind, topic, callback, qos_profile_sensor_data)

    def spin(self, seconds):
        self._executor.spin_once(timeout_sec=seconds)

    def wait_for(self, condition, what):
        def spin():
            assert self._started.child.poll() is None, f"the run ended before {what}"
            self.spin(0.05)

        return wait_for(condition, what, pause=spin)

    def wait_for_phase(self, phase):
        self.wait_for(lambda: phase in self.phases, f"the phase {phase}")

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready, service)
        future = client.call_async(request)
        self.wait_for(future.done, f"an answer from {service}")
        return future.result()

    def __exit__(self, *failure):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()


def assert_no_alarm(run, out):
    assert "no report" not in run.output
    assert [line for line in run.output.splitlines() if "[WARN" in line or "[ERROR" in line] == []
    assert [summary(out)[key] for key in ("warnings", "errors", "cause")] == [[], [], None]


def assert_ends_with(run, *words):
    """The last line gives the cause, and nothing suggests that the launcher broke."""
    assert "process has died" not in run.output and "Caught exception" not in run.output
    last = run.output.splitlines()[-1]
    assert last.startswith("perception-ctrl: ") and all(word in last for word in words), last


def summary(out):
    return json.loads((out / "summary.json").read_text())
