"""Records as other programs read them, and as kills and full disks leave them."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import made_up_flight
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.exceptions import EndOfFile
from mcap.reader import make_reader
from mcap.records import Message
from mcap.stream_reader import StreamReader
from rclpy.serialization import deserialize_message
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from perception_ctrl import wire
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.records import topics
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.records.reader import RawRecord
from perception_ctrl.records.record import Record
from perception_ctrl.records.writer import RecordWriter
from perception_ctrl.report import record_figures
from perception_ctrl.vectors import ZERO, mat

HERE = Path(__file__).parents[1] / "released_files"


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    config = Config().replaced({"vehicle.mass": 2.1})
    return made_up_flight.record(tmp_path_factory.mktemp("flight"), config=config)


def test_rosbags_and_rclpy_read_every_message(flight):
    last, counts = {}, {}
    with AnyReader([flight]) as reader:
        assert reader.duration == pytest.approx(5.99e9)
        for connection, _, data in reader.messages():
            package, _, name = connection.msgtype.split("/")
            deserialize_message(data, getattr(importlib.import_module(f"{package}.msg"), name))
            last[connection.topic] = reader.deserialize(data, connection.msgtype)
            counts[connection.topic] = counts.get(connection.topic, 0) + 1
        assert counts == {c.topic: c.msgcount for c in reader.connections}
        qos = {c.topic: c.ext.offered_qos_profiles[0].durability.name for c in reader.connections}
    assert (counts["/imu/data_raw"], counts["/gps/fix"], counts["/state/phase"]) == (600, 60, 3)
    assert (qos["/state/phase"], qos["/imu/mag"]) == ("TRANSIENT_LOCAL", "VOLATILE")
    assert last["/state/phase"].data == "landed"
    assert last["/state/events"].msg == "two seconds in"
    assert last["/command/wrench"].wrench.torque.y == -0.02
    assert json.loads(last["/state/parameters"].data) == {"changes": {"gains.k": 3.5}}


def test_the_index_finds_a_topic_and_the_parameters(flight):
    with flight.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        found = reader.iter_messages(["/imu/data_raw"])
        assert [m.log_time for _, _, m in found] == list(range(0, 6 * 10**9, 10**7))
        (about,) = [entry.metadata for entry in reader.iter_metadata()]
    assert about["format_version"] == "1"
    assert json.loads(about["parameters"])["vehicle.mass"] == 2.1
    assert json.loads(about["columns"])["state/guidance"][:3] == ["stamp", "time", "phase"]


@pytest.mark.parametrize("store", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY, Stores.ROS2_KILTED])
def test_schemas_have_the_fields_of_each_distribution(store):
    known = get_typestore(store).fielddefs
    for kind in set(topics.TYPES.values()):
        ours = get_types_from_msg(topics.schema_text(kind), kind)
        assert {name: fields for name, (_, fields) in ours.items()} == {
            name: known[name][1] for name in ours
        }
        get_typestore(Stores.EMPTY).register(ours)


def test_true_attitude_is_recorded_at_any_orientation(tmp_path):
    rotations = Rotation.from_quat(np.random.default_rng(1).normal(size=(50, 4)))
    log = FlightLog(tmp_path, Config())
    for step, matrix in enumerate(rotations.as_matrix()):
        log.truth(0.01 * step, ZERO, mat(matrix))
    log.close()
    read = Rotation.from_quat(np.array(Record(tmp_path).tables["truth/pose"].values[:, 3:]))
    assert (read * rotations.inv()).magnitude().max() < 1e-9


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    first, second = FlightLog(tmp_path, Config()), FlightLog(tmp_path, Config())
    names = [Path(log.close()["record"]).name for log in (second, first)]
    assert names == ["flight-3.mcap", "flight-2.mcap"]
    assert json.loads((tmp_path / "summary-3.json").read_text())["record"].endswith(names[0])
    assert (tmp_path / "summary.json").read_text() == "mine"
    with pytest.raises(FileExistsError):
        RecordWriter(tmp_path / "summary.json", Config(), print)


def test_without_a_record_there_is_only_the_summary(tmp_path):
    log = FlightLog(tmp_path, Config(), record=False)
    made_up_flight.play(log, 4.0)
    summary = log.close()
    assert os.listdir(tmp_path) == ["summary.json"]
    assert (summary["record"], summary["completed"]) == (None, True)
    assert summary["position_rms_m"] == pytest.approx(0.05)
    assert summary["warnings"] == ["two seconds in"]


def fly_in_a_process(directory, before="", after="log.close()"):
    script = f"""
import os, pathlib, resource, made_up_flight
from perception_ctrl.records.flight_log import Config, FlightLog
{before}
log = FlightLog(pathlib.Path({str(directory)!r}), Config())
made_up_flight.play(log, 10.3)
{after}
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def last_log_time(path):
    """As the mcap library finds it."""
    times = []
    with path.open("rb") as file, contextlib.suppress(EndOfFile):
        for entry in StreamReader(file, validate_crcs=True).records:
            if isinstance(entry, Message):
                times.append(1e-9 * entry.log_time)
    return max(times)


def test_a_killed_record_opens_to_its_last_second(tmp_path):
    assert fly_in_a_process(tmp_path, after="os.kill(os.getpid(), 9)").returncode == -9
    record = Record(tmp_path)
    assert record.cut_short
    assert 9.3 < record.duration == pytest.approx(last_log_time(tmp_path / "flight.mcap"))


def test_a_full_disk_is_reported_once_and_the_flight_goes_on(tmp_path):
    limit = 60_000
    done = fly_in_a_process(tmp_path, f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit},) * 2)")
    assert done.returncode == 0
    assert done.stderr.count("\n") == done.stderr.count("flight.mcap: recording stopped") == 1
    assert json.loads((tmp_path / "summary.json").read_text())["completed"]
    record, size = Record(tmp_path), (tmp_path / "flight.mcap").stat().st_size
    assert record.duration == pytest.approx(last_log_time(tmp_path / "flight.mcap"))
    assert (limit - size) / (size / record.duration) < 1.0  # seconds that would still have fitted


def test_a_disk_that_is_full_from_the_start_raises_nothing(tmp_path):
    done = fly_in_a_process(tmp_path, "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    assert done.returncode == 0
    assert "recording stopped" in done.stderr
    assert "summary.json: not written" in done.stderr
    assert not (tmp_path / "summary.json").exists()


@given(st.floats(0.0, 0.97), st.sampled_from([b"", b"\0" * 4096, b"\xff" * 64, b"\x06" * 9999]))
def test_a_record_damaged_anywhere_gives_what_came_before(flight, tmp_path, share, tail):
    whole = flight.read_bytes()
    (cut := tmp_path / "cut.mcap").write_bytes(whole[: int(share * (len(whole) - 12_000))] + tail)
    try:
        record = Record(cut)
    except InputError:
        assert share < 0.25
    else:
        assert record.cut_short
        assert record.duration > 6.0 * share - 1.5


@pytest.mark.parametrize("step", [-1000.0, -1.0, 3.0, 1e6])
def test_a_step_of_the_clock_is_taken_out(tmp_path, step):
    record = Record(made_up_flight.record(tmp_path, clock=lambda t: 1.7e9 + t + step * (t > 1.505)))
    assert record.duration == pytest.approx(6.0, abs=0.03)
    assert len(record.tables["imu/data_raw"].time) >= 599
    assert record.happenings[0].time == pytest.approx(2.0, abs=0.02)
    assert record_figures.score(record)["position_max_m"] == pytest.approx(0.05, abs=1e-3)


def test_what_comes_before_the_first_imu_sample_is_dated_with_it(tmp_path):
    log = FlightLog(tmp_path, Config())
    log.parameters({"gains.k_x": 0.9})
    log.sample(Sample("fix", 1000.0, None))
    made_up_flight.play(log, 3.0, clock=lambda t: 1000.0 + t)
    with AnyReader([Path(log.close()["record"])]) as reader:
        assert (reader.start_time, reader.duration) == pytest.approx((1000e9, 2.99e9))
    assert Record(tmp_path).parameter("gains.k_x", 0.0) == 0.9


def test_a_record_of_format_1_still_opens():
    """Never remake this file: it stands for the records that users have."""
    record = Record(HERE / "format_1.mcap")
    assert (record.config.vehicle.mass, record.cut_short, record.unreadable) == (2.1, False, 0)
    assert [phase.text for _, phase in record.phases] == ["ready", "flying", "landed"]
    assert record.happenings[0].event.text == "two seconds in"
    assert record.parameter("gains.k", 2.5) == 3.5
    assert tuple(record.vector("state/perception", "gyro_bias").values[0]) == (0.04, 0.02, -0.03)
    score = record_figures.score(record)
    assert (score["position_rms_m"], score["estimate_rms_m"]) == pytest.approx((0.05, 0.05))
    assert score["completed"]
    # A plain bag has no column names, so today's must start as that release's did.
    stored = json.loads(RawRecord(HERE / "format_1.mcap").about["columns"])
    today = {codec.topic: codec.columns for codec in wire.PACKED.values()}
    for topic, columns in stored.items():
        assert today[topic][: len(columns)] == columns


def test_columns_are_found_by_their_recorded_names(tmp_path, monkeypatch):
    codec = wire.GUIDANCE
    swapped = {"reference.position.x": "reference.position.z"}
    swapped |= {b: a for a, b in swapped.items()}
    with monkeypatch.context() as patch:
        patch.setattr(codec, "columns", [swapped.get(name, name) for name in codec.columns])
        path = made_up_flight.record(tmp_path)
    assert set(Record(path).series("state/guidance", "reference.position.x").values.flat) == {2.0}


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(topics, "RECORD_FORMAT", 2)
        path = made_up_flight.record(tmp_path)
    with pytest.raises(InputError, match=r"has record format 2.*upgrade"):
        Record(path)
