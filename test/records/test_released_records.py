"""What each release stored still opens whole. Never remake these files.

Each is from that release's `simulate`, with `position_loop` frozen 8 s into a low hover.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from perception_ctrl.records.record import Record
from perception_ctrl.report import record_figures
from perception_ctrl.report.results import present


@pytest.fixture(params=["63da7dd", "42d5788"])
def stored(request):
    return Path(__file__).parents[1] / "released_files" / request.param


def test_every_message_and_column_is_read_and_scores_as_it_did(stored):
    record = Record(stored, whole=True)
    with (stored / "flight.mcap").open("rb") as file:
        reader = make_reader(file)
        index, (about,) = reader.get_summary(), reader.iter_metadata()
    counts = {
        index.channels[number].topic[1:]: count
        for number, count in index.statistics.channel_message_counts.items()
    }
    assert (record.cut_short, record.unreadable) == (False, 0)
    del counts["state/phase"]
    assert len(record.happenings) == counts.pop("state/events")
    assert {topic: len(table.time) for topic, table in record.tables.items()} == counts
    for topic, columns in json.loads(about.metadata["columns"]).items():
        assert np.isfinite(record.series(topic, *columns[1:]).values[-1]).all()
    summary, score = json.loads((stored / "summary.json").read_text()), record_figures.score(record)
    for key in ("position_rms_m", "estimate_rms_m", "scored_s", "max_tilt_deg"):
        assert score[key] == pytest.approx(summary[key], rel=1e-3)
    assert score["final_phase"] == summary["final_phase"]


def test_a_plain_bag_of_that_release_has_no_column_names_and_reads_the_same(stored, tmp_path):
    with (stored / "flight.mcap").open("rb") as file, (tmp_path / "bag.mcap").open("wb") as copy:
        reader, writer = make_reader(file), Writer(copy)
        writer.start("ros2")
        index, ids = reader.get_summary(), {}
        for number, channel in index.channels.items():
            schema = writer.register_schema(index.schemas[channel.schema_id].name, "ros2msg", b"")
            ids[number] = writer.register_channel(channel.topic, "cdr", schema)
        for _, _, message in reader.iter_messages():
            writer.add_message(ids[message.channel_id], message.log_time, message.data, 0)
        writer.finish()
    assert record_figures.score(Record(tmp_path)) == record_figures.score(Record(stored))


def test_its_summary_is_presented(stored, tmp_path, capsys):
    present(shutil.copytree(stored, tmp_path / "moved") / "summary.json")
    printed = capsys.readouterr()
    assert "Touchdown: 0.5" in printed.out and "report.html" in printed.out
    assert ["migrated" in line for line in printed.err.splitlines()] == [True]
    assert "handed" in printed.out.splitlines()[-1]
    headline = "<b>The flight was handed over: setpoints stopped: bias_observer or position_loop"
    assert headline in (tmp_path / "moved" / "report.html").read_text(encoding="utf-8")


def test_its_parameters_are_shown_as_they_flew_and_used_as_migrated(stored):
    record = Record(stored)
    flown = {"63da7dd": 0.2, "42d5788": 0.01}[stored.name]
    assert (record.parameters["gains.lambda"], record.config.gains.lambda_) == (flown, 0.3)
