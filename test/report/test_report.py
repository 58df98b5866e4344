import json
import math
import os
import re
from html.parser import HTMLParser

import made_up_flight
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from made_up_flight import BIAS, sine
from rclpy.serialization import serialize_message
from rosbags import rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from perception_ctrl.commands.main import main
from perception_ctrl.messages import Event, Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.records.record import Record
from perception_ctrl.report import record_figures
from perception_ctrl.report.findings import findings
from perception_ctrl.report.outcome import verdict
from perception_ctrl.report.results import present

PUBLIC = ("imu/", "gps/", "command/wrench", "state/phase", "state/gyro_bias")
STORAGES = [rosbag2.StoragePlugin.SQLITE3, rosbag2.StoragePlugin.MCAP]
TYPES = get_typestore(Stores.ROS2_HUMBLE)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.links, self.text = set(), [], [], ""
        self._tag = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._tag = "title of a chart" if (self._tag, tag) == ("figcaption", "b") else tag
        self.pictures += [value for name, value in attributes if name == "alt"]
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self._tag == "title of a chart":
            self.pictures.append(data)
        if self._tag != "script":
            self.text += data + " "


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return made_up_flight.record(tmp_path_factory.mktemp("flight"))


def plain_bag(source, folder, storage=STORAGES[0], spaces=("/fleet/uav1",), kept=PUBLIC, said=()):
    """Copy topics as `ros2 bag record` would take them, each wrench 2 ms after its sample."""
    bag = rosbag2.Writer(folder, version=8, storage_plugin=storage)
    with AnyReader([source]) as reader, bag:
        wanted = [c for c in reader.connections if c.topic[1:].startswith(kept)]
        copies = {
            (space, c.topic): bag.add_connection(space + c.topic, c.msgtype, typestore=TYPES)
            for space in spaces
            for c in wanted
        }
        for connection, time, data in reader.messages(wanted):
            time += 18 * 10**17 + 2_000_000 * (connection.topic == "/command/wrench")
            for space in spaces:
                bag.write(copies[space, connection.topic], time, data)
        kind = "diagnostic_msgs/msg/DiagnosticArray"
        diagnostics = bag.add_connection("/diagnostics", kind, typestore=TYPES)
        for name in (f"{spaces[0]}/supervisor",) * 2 + ("/other/supervisor",):
            status = DiagnosticStatus(level=DiagnosticStatus.WARN, name=name, message="GPS is late")
            status.values = [KeyValue(key="warning", value=text) for text in said]
            bag.write(diagnostics, time, serialize_message(DiagnosticArray(status=[status])))
    return folder


def test_a_flight_ends_with_its_figures_a_picture_and_the_reports_name(tmp_path, capsys):
    made_up_flight.record(tmp_path)
    present(tmp_path / "summary.json")
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Tracking error: 0.050 m RMS")
    assert lines[-2] == f"Report: {tmp_path / 'report.html'}"
    assert lines[-1] == "The mission was flown, but with a warning: two seconds in."
    assert (tmp_path / "flight.png").read_bytes().startswith(b"\x89PNG")
    page = Page(tmp_path / "report.html")
    wanted = {
        "The path in 3D",
        "Error by axis",
        "Alignment error z",
        "Gyro bias estimate",
        "Thrust",
    }
    assert wanted <= set(page.pictures)
    assert all(link.startswith(("data:image/", "#")) for link in page.links)
    for words in ("RMS 0.050 m", "2.0 s supervisor two seconds in", "gains.k = 3.5", "100.0 Hz"):
        assert words in page.text


@pytest.mark.parametrize("summary", [None, "{", "{}", "[]"])
def test_a_missing_or_broken_summary_is_one_message(tmp_path, capsys, summary):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    present(tmp_path / "summary.json")
    assert re.fullmatch(r"perception-ctrl: no report: .*summary.json.*\n", capsys.readouterr().err)


def test_two_records_share_a_page_and_users_text_stays_text(flight, tmp_path):
    text = '<script>alert("x")</script> & $\\frac$ é'
    (folder := tmp_path / "<b>$x").mkdir()
    log = FlightLog(folder, Config().replaced({"mission.name": text, "gains.k_x": 0.75}))
    made_up_flight.play(log, 4.0, error=lambda t: (0.0, 0.12, 0.0))
    log.event(3.0, "<i>", Event(Level.ERROR, text))
    log.parameters({"<u>": text})
    log.close()
    (tmp_path / "report.html").write_text("mine")
    assert main(["report", str(flight), str(folder), "--out", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").read_text() == "mine"
    page = Page(tmp_path / "report-2.html")
    assert not page.tags & {"i", "u"} and text not in (tmp_path / "report-2.html").read_text()
    assert page.text.count(text) == 5
    assert "<b>$x" in page.text
    assert page.pictures.count("Thrust") == 1
    assert re.search(r"RMS 0.050 m 0.120 m.*Flight 2 gains.k_x 1 0.75", page.text, re.DOTALL)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_plain_bag_of_the_public_topics_is_read(flight, tmp_path, storage):
    folder = plain_bag(flight, tmp_path / "bag", storage)
    before = sorted(os.listdir(folder))
    record = Record(folder)
    assert (record.namespace, record.config, record.cut_short) == ("/fleet/uav1", None, False)
    assert [(round(t), p.text) for t, p in record.phases] == [
        (0, "ready"),
        (1, "flying"),
        (5, "landed"),
    ]
    assert [(h.source, h.event.text) for h in record.happenings] == [("supervisor", "GPS is late")]
    assert np.ptp(record.positions["measured"].values[:, 1]) == pytest.approx(2.0, abs=0.01)
    assert record_figures.latency(record).values == pytest.approx(0.002, abs=1e-6)
    assert findings(record) == []
    assert sorted(os.listdir(folder)) == before


def test_a_plain_bag_says_what_it_cannot_show(flight, tmp_path):
    assert main(["report", str(plain_bag(flight, tmp_path / "bag")), "--out", str(tmp_path)]) == 0
    page = Page(tmp_path / "report.html")
    assert {"The path in 3D", "Gyro bias estimate", "From IMU sample to wrench"} <= set(
        page.pictures
    )
    assert "Not judged: offset" in page.text
    assert "It has no parameters" in page.text


def test_a_plain_bag_of_all_topics_scores_like_our_record(flight, tmp_path):
    record = Record(plain_bag(flight, tmp_path / "bag", kept=("",)), config=Config())
    assert record_figures.score(record)["position_rms_m"] == pytest.approx(0.05)
    assert (record.parameter("gains.k", 1.0), record.parameter("gains.k", 3.0)) == (4.0, 3.5)


def test_a_cut_sqlite_bag_gives_what_came_before(flight, tmp_path):
    (file,) = plain_bag(flight, tmp_path / "bag").glob("*.db3")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    record = Record(file)
    assert record.cut_short
    assert 1.5 < record.duration < 4.0


def test_the_parts_of_a_split_bag_are_read_in_order(tmp_path):
    for part in (9, 10):
        made = made_up_flight.record(tmp_path / str(part), clock=lambda t, p=part: 6.0 * p + t)
        made.rename(tmp_path / f"bag_{part}.mcap")
    record = Record(tmp_path)
    assert len(record.tables["imu/data_raw"].time) == 1200
    assert record.tables["imu/data_raw"].arrival[[0, -1]] == pytest.approx([54.0, 65.99])


def test_one_of_several_vehicles_must_be_chosen(flight, tmp_path, capsys):
    folder = plain_bag(flight, tmp_path / "bag", spaces=("/uav1", "/uav2"))
    assert main(["report", str(folder)]) == 2
    assert "choose one of /uav1, /uav2 with --namespace" in capsys.readouterr().err
    assert Record(folder, "uav2/").namespace == "/uav2"


@pytest.mark.parametrize(
    ("files", "given", "cause"),
    [
        ({}, "nowhere.mcap", "no such record"),
        ({}, "", "holds no .mcap or .db3 file"),
        ({"a.mcap": b""}, "a.mcap", "cut short before its first message"),
        ({"summary.json": b"{}"}, "summary.json", "neither an MCAP record nor"),
        ({"a.ulg": b"ULog\x01\x12\x35"}, "a.ulg", "perception-ctrl identify"),
        ({"a.bag": b"#ROSBAG V2.0\n"}, "a.bag", "ROS 1 bag"),
        ({"a_0.db3.zstd": b"\x28\xb5\x2f\xfd"}, "", "zstd -d"),
        ({"a.db3": b"SQLite format 3\0" + bytes(99)}, "a.db3", "not a readable ROS 2 bag"),
        ({"flight.mcap": b"", "flight-2.mcap": b""}, "", "name one of flight-2.mcap, flight.mcap"),
    ],
)
def test_what_is_no_record_is_refused_by_cause(tmp_path, capsys, files, given, cause):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert main(["report", str(tmp_path / given), "--out", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert str(tmp_path) in message
    assert not (tmp_path / "out").exists()


def test_samples_that_are_not_finite_do_not_spoil_the_page(tmp_path):
    def wild(t):
        return (math.nan, math.inf, 1e300) if 2.0 < t < 2.1 else (0.0, 0.0, 0.05)

    path = made_up_flight.record(tmp_path, gyro=wild, force=wild, error=wild)
    assert main(["report", str(path), "--out", str(tmp_path)]) == 0
    assert not re.search(r"\b(nan|inf)\b", Page(tmp_path / "report.html").text)


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ({"gyro": lambda t: (0.0, sine(0.5, 4.3, t), 0.0)}, r"pitch rate .* 4.3 Hz.*±0.50.*k_c"),
        ({"gyro": lambda t: (sine(0.4, 1.2, t), 0.0, 0.0)}, r"roll .* 1.2 Hz.*gains.k \(was 3.5\)"),
        ({"error": lambda t: (0.0, sine(0.3, 0.4, t), 0.0)}, r"north at 0.40 Hz.*±0.30.*gains.k_x"),
        ({"error": lambda t: (0.0, 0.0, -0.4)}, r"steady 0.40 m below.*disturbance.force_limit"),
        (
            {"saturated": lambda t: float(5 <= t < 8)},
            r"limit for 3.0 s.*at 5 s.*limits.thrust_share",
        ),
        ({"force": lambda t: (sine(8.0, 37.0, t), 0.0, 9.81)}, r"5.7 m/s² RMS.* 37 Hz"),
        ({"thrust": lambda t: 2.6 * 9.81}, r"as 2.6 kg would, not 2.06 kg.*vehicle.mass"),
    ],
)
def test_a_known_signal_gives_one_finding_with_its_size(tmp_path, signals, words):
    (finding,) = findings(Record(made_up_flight.record(tmp_path, 24.0, **signals)))
    assert re.search(words, f"{finding.observed} {finding.advice}")


def test_tables_name_each_column_and_leave_the_page_as_it_is(flight, tmp_path):
    for flags in ([], ["--csv"]):
        assert main(["report", str(flight), *flags, "--out", str(tmp_path)]) == 0
    table = np.genfromtxt(tmp_path / "tables/state_perception.csv", delimiter=",", names=True)
    assert table["gyro_biasz"][-1] == pytest.approx(BIAS[2]) and "heading_age" in table.dtype.names
    assert (tmp_path / "report.html").read_bytes() == (tmp_path / "report-2.html").read_bytes()


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Gives the text under "Findings" on the page of the record in `tmp_path`."""
    monkeypatch.setattr("perception_ctrl.report.plots.path_figure", lambda _: None)

    def report():
        assert main(["report", str(tmp_path), "--out", str(tmp_path)]) == 0
        text = Page(tmp_path / "report.html").text.split("Findings")[1].split("Figures")[0]
        return re.sub(
            r".*recorded by release [\d.]+( It was cut.*?read\.)?",
            "",
            text,
            count=1,
            flags=re.DOTALL,
        ).strip()

    return report


POOR = (1, Level.WARNING, "GPS is poor")


@pytest.mark.parametrize(
    ("event", "last_phase", "words"),
    [
        ((2, Level.ERROR, "handed over: tilt"), Phase.HANDED_OVER, "was handed over: tilt."),
        ((2, Level.WARNING, "it swings; the gains now have 60%"), Phase.LANDED, "now have 60%."),
        ((2, Level.WARNING, "returning home: low"), Phase.LANDED, "returning home: low."),
        ((2, Level.INFO, "flying"), Phase.FLYING, "ended in the phase 'flying'"),
    ],
)
def test_the_summarys_cause_is_the_headline(tmp_path, reported, capsys, event, last_phase, words):
    made_up_flight.record(tmp_path, 3.0, events=(POOR, event), last_phase=last_phase)
    cause, text = json.loads((tmp_path / "summary.json").read_text())["cause"], reported()
    assert words in cause and text.startswith(cause) and cause in capsys.readouterr().out
    assert "GPS is poor" in text and "nothing to change" not in text


def test_a_good_last_flight_does_not_hide_the_one_before(tmp_path, reported):
    events = (POOR, (1, Level.ERROR, "handed over: tilt"), (2, Level.INFO, "taking off"))
    made_up_flight.record(tmp_path, 3.0, events=events)
    assert reported().startswith("The run had a warning: handed over: tilt.")


@pytest.mark.parametrize("last_phase", [Phase.LANDED, Phase.HANDED_OVER])
def test_an_ordinary_flight_has_a_clean_report(tmp_path, reported, last_phase):
    end = "landed" if last_phase == Phase.LANDED else "handed over to the pilot"
    events = ((2, Level.INFO, end), (2, Level.WARNING, "not in control: the bridge was stopped"))
    made_up_flight.record(tmp_path, 3.0, events=events, last_phase=last_phase)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["cause"], summary["warnings"], summary["errors"]) == (None, [], [])
    assert reported() == "The signals show nothing to change."


def test_a_record_that_stops_in_the_air_is_not_clean(flight, tmp_path, reported):
    (tmp_path / "cut.mcap").write_bytes(flight.read_bytes()[: flight.stat().st_size // 2])
    assert reported().startswith("The record was cut short in the phase 'flying'")


def test_a_hard_landing_is_the_headline(tmp_path):
    record = Record(made_up_flight.record(tmp_path, 3.0, events=()))
    assert verdict(record, 0.4).headline == ""
    assert verdict(record, 2.5).headline == "The vehicle hit the ground at 2.5 m/s."


@pytest.mark.parametrize(
    ("said", "words"), [((), "the bag cannot say why"), (("handed over: tilt",), "over: tilt.")]
)
def test_a_plain_bag_has_its_hand_over_from_the_phases_and_the_diagnostics(tmp_path, said, words):
    source = made_up_flight.record(tmp_path, 3.0, last_phase=Phase.HANDED_OVER)
    record = Record(plain_bag(source, tmp_path / "bag", said=said))
    assert words in verdict(record, None).headline
    assert [h.event.text for h in record.happenings] == [*said, "GPS is late"]


def test_a_run_in_which_we_flew_nothing_is_clean(tmp_path, reported):
    log = FlightLog(tmp_path, Config())
    made_up_flight.play(log, 0.9)  # it is ready, and no more
    assert log.close()["cause"] is None
    assert reported().startswith("We did not fly the vehicle, so there is nothing to change.")
