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
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from mcap.reader import make_reader
from rclpy.context import Context
from rclpy.qos import ReliabilityPolicy

from perception_ctrl.messages import Autopilot, Event, Level, Phase
from perception_ctrl.nodes.base import HISTORY, SENSOR
from perception_ctrl.nodes.recorder import message_class
from perception_ctrl.records import topics
from perception_ctrl.records.record import Record
from perception_ctrl.report import record_figures
from perception_ctrl.report.outcome import verdict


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
        run.publishers = publishers
        return processes[-1]

    run.node = node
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


def test_no_publisher_waits_for_a_recorder_that_has_stalled(start, messages, tmp_path):
    process = start(messages)
    wait_for(lambda: (tmp_path / "flight.mcap").stat().st_size > 50_000)
    node = start.node
    for topic, _ in node.get_subscriber_names_and_types_by_node("recorder", node.get_namespace()):
        if not topic.endswith((*topics.LATCHED_TOPICS, "state/settings")):
            found = node.get_subscriptions_info_by_topic(topic)
            (ours,) = [each for each in found if each.node_namespace == node.get_namespace()]
            assert ours.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    process.send_signal(signal.SIGSTOP)  # unlike a stalled disk, this also stops its answers
    for number in range(5 * HISTORY.depth):  # a publisher that waited would time out and raise
        event = Event(Level.ERROR if number == 499 else Level.INFO, str(number))
        start.publishers["state/events"].publish(topics.encode_event(0.0, "supervisor", event))
    process.send_signal(signal.SIGCONT)
    wait_for(lambda: "499" in [h.event.text for h in Record(tmp_path).happenings[-1:]])


def test_a_bridge_that_stops_is_named_though_no_node_is_left_to_say_so(start, tmp_path):
    source = tmp_path / "source"
    events = ((2, Level.ERROR, "handed over: the IMU has been silent for 0.11 s"),)
    path = made_up_flight.record(source, 3.0, events=events, last_phase=Phase.HANDED_OVER)
    with path.open("rb") as file:
        told = [(c.topic[1:], m.data) for _, c, m in make_reader(file).iter_messages()]
    aloft = json.dumps(Autopilot(armed=True, airborne=True)._asdict())
    diagnostics = start.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
    process = start([("autopilot/state", topics.encode_string(aloft)), *told])
    status = DiagnosticStatus(name=f"{start.node.get_namespace()}/px4_bridge")
    wait_for(lambda: (tmp_path / "flight.mcap").stat().st_size > 30_000)
    for _ in range(5):
        diagnostics.publish(DiagnosticArray(status=[status]))
        time.sleep(0.1)
    wait_for(lambda: any("frozen" in h.event.text for h in Record(tmp_path).happenings))
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    cause = json.loads((tmp_path / "summary.json").read_text())["cause"]
    assert cause == "The flight was handed over: px4_bridge is dead or frozen."
    assert verdict(Record(tmp_path), None).headline == cause
