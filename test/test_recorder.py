"""The recorder as its own process, over real DDS."""

import json
import os
import signal
import subprocess
import sys
import time

import made_up_flight
import pytest
import rclpy
from mcap.reader import make_reader
from rclpy.context import Context

from perception_ctrl.nodes.base import HISTORY, SENSOR
from perception_ctrl.nodes.recorder import message_class
from perception_ctrl.records import topics
from perception_ctrl.records.record import Record
from perception_ctrl.report import record_figures


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    with made_up_flight.record(tmp_path_factory.mktemp("source"), 4.0).open("rb") as file:
        return [(c.topic[1:], m.data) for _, c, m in make_reader(file).iter_messages()]


def wait_for(condition):
    deadline = time.monotonic() + 60.0
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def start(tmp_path):
    """Gives a function that starts a recorder, publishes to it, and returns its process."""
    namespace, context, processes = f"/recorder_test_{os.getpid()}_{time.time_ns()}", Context(), []
    rclpy.init(context=context)
    node = rclpy.create_node("vehicle", namespace=namespace, context=context)

    def run(messages, *options):
        command = [sys.executable, "-m", "perception_ctrl.nodes.recorder", "--out", str(tmp_path)]
        command += [*options, "--ros-args", "-r", f"__ns:={namespace}", "-p", "vehicle.mass:=2.2"]
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        publishers = {}
        for topic in {topic for topic, _ in messages}:
            qos = HISTORY if topic in topics.LATCHED_TOPICS else SENSOR
            publishers[topic] = node.create_publisher(
                message_class(topics.TYPES[topic]), topic, qos
            )
        needed = ["state/guidance", "truth/pose"] if "--no-record" in options else publishers
        wait_for(lambda: all(publishers[topic].get_subscription_count() for topic in needed))
        time.sleep(0.5)  # the match is not mutual at once
        for index, (topic, data) in enumerate(messages):
            publishers[topic].publish(data)
            time.sleep(0.01 * (index % 20 == 0))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.communicate()
    node.destroy_node()
    rclpy.shutdown(context=context)


def test_a_completed_flight_is_recorded_scored_and_exits_0(start, messages, tmp_path):
    process = start([("state/guidance", topics.encode_string("?")), *messages], "--exit-when-done")
    log = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert "Traceback" not in log
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["position_source"] == "truth"
    assert summary["position_rms_m"] == pytest.approx(0.05, abs=0.005)
    assert summary["real_time_factor"] > 0.0
    record = Record(tmp_path)
    assert (record.config.vehicle.mass, record.cut_short) == (2.2, False)
    assert record.namespace.startswith("/recorder_test_")
    assert [changes for _, changes in record.changes] == [{"gains.k": 3.5}]
    assert len(record_figures.latency(record).time) > 100


def test_ctrl_c_still_writes_the_summary(start, messages, tmp_path):
    process = start(messages[: len(messages) // 2], "--no-record")
    while "flying" not in (line := process.stderr.readline()):
        assert line
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert os.listdir(tmp_path) == ["summary.json"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["final_phase"], summary["completed"]) == ("flying", False)


def test_the_last_messages_reach_the_disk_with_none_after_them(start, messages, tmp_path):
    process = start([entry for entry in messages if entry[0] in ("state/phase", "gps/fix")])
    wait_for(lambda: (tmp_path / "flight.mcap").stat().st_size > 0)
    time.sleep(2.0)
    process.kill()
    process.wait()
    record = Record(tmp_path)
    assert record.cut_short
    assert record.phases[-1][1].text == "landed"
