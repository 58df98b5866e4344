"""The wall clock steps in flight, as NTP makes it."""

import itertools

import made_up_flight
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

from perception_ctrl.messages import Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.records.log_times import SteadyClock
from perception_ctrl.records.record import Record
from perception_ctrl.records.record_feed import record_feed
from perception_ctrl.records.writer import RecordWriter
from perception_ctrl.report import record_figures
from perception_ctrl.report.findings import findings
from perception_ctrl.report.outcome import verdict

START, STEP_AT, SECONDS = 1.8e9, 2.605, 5.0
MS = 10**6  # ns


def messages(folder, step=0.0):
    """Return the time, topic and bytes of each message. The stamps step by `step`."""
    path = made_up_flight.record(
        folder,
        SECONDS,
        clock=lambda t: START + t + step * (t > STEP_AT),
        events=((4, Level.ERROR, "handed over: tilt"),),
        last_phase=Phase.HANDED_OVER,
    )
    found, samples = [], 0
    with path.open("rb") as file:
        for _, channel, message in make_reader(file).iter_messages(log_time_order=False):
            samples += channel.topic == "/imu/data_raw"
            late = 0.002 * (channel.topic != "/imu/data_raw")
            found.append((0.01 * (samples - 1) + late, channel.topic[1:], message.data))
    return found


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return messages(tmp_path_factory.mktemp("flown"))


def stored(path, flown, step, sorted_within=1e-3):
    """Messages are sorted by log time within so many seconds, as a recorder or a tool did."""
    writer = RecordWriter(path, Config(), print, "wall")
    for _, batch in itertools.groupby(flown, lambda message: message[0] // sorted_within):
        dated = [(START + t + step * (t > STEP_AT), topic, data) for t, topic, data in batch]
        for time, topic, data in sorted(dated, key=lambda message: message[0]):
            writer.write(topic, data, round(1e9 * time))
    writer.close()
    return path


def assert_whole(record):
    assert record.duration == pytest.approx(SECONDS, abs=0.02)
    counts = {topic: len(table.time) for topic, table in record.tables.items()}
    assert [counts[t] for t in ("imu/data_raw", "state/guidance", "gps/fix")] == [500, 250, 50]
    assert [time for time, _ in record.phases] == pytest.approx([0.0, 1.0, 4.0], abs=0.011)
    assert [time for time, *_ in record.happenings] == pytest.approx([4.0], abs=0.011)
    assert record_figures.score(record)["position_max_m"] == pytest.approx(0.05, abs=1e-3)
    assert record_figures.latency(record).values == pytest.approx(0.002, abs=1e-4)
    assert verdict(record, None).headline == "The flight was handed over: tilt."
    assert findings(record) == []


@pytest.mark.parametrize("sorted_within", [1e-3, 0.25, 1e3], ids=["bag", "batches", "converted"])
@pytest.mark.parametrize("step", [-60.0, -1.5, 60.0])
def test_a_stored_record_is_whole(flown, tmp_path, step, sorted_within):
    assert_whole(Record(stored(tmp_path / "a.mcap", flown, step, sorted_within)))


@pytest.mark.parametrize("sorted_within", [1e-3, 0.25])
@pytest.mark.parametrize("step", [-60.0, -1.5, 60.0])
def test_so_is_one_whose_drivers_stamp_with_the_wall_clock(tmp_path, step, sorted_within):
    flown = messages(tmp_path, step)
    assert_whole(Record(stored(tmp_path / "a.mcap", flown, step, sorted_within)))


def test_a_replay_gets_its_samples_in_order(flown, tmp_path):
    feed, _ = record_feed(stored(tmp_path / "a.mcap", flown, -60.0, 0.25))
    stamps = [r.message.stamp for r in feed.readings() if hasattr(r.message, "stamp")]
    assert np.diff(stamps).min() > -0.011


@pytest.mark.parametrize(("lost", "buffered"), [("", 0.0), ("imu/data_raw", 0.0), ("", 0.3)])
def test_seconds_that_the_recorder_lost_stay_a_gap(flown, tmp_path, lost, buffered):
    kept = [
        (3.49 + 0.001 * time if 1.5 - buffered < time <= 1.5 else time, topic, data)
        for time, topic, data in flown
        if not (1.5 < time < 3.5 and topic.startswith(lost))
    ]
    record = Record(stored(tmp_path / "a.mcap", kept, 0.0))
    assert record.duration == pytest.approx(SECONDS, abs=0.02)
    assert "no IMU sample for 2000 ms" in findings(record)[0].observed


@given(st.sampled_from([-60_000, -300, 300, 60_000, 10**12]), st.integers(1, 999))
def test_a_recorder_dates_each_arrival_as_if_the_clock_had_not_stepped(step, step_at):
    def wall(ms):
        return (1_800_000_000_000 + ms + step * (ms >= step_at)) * MS

    now, times = 0, []
    clock = SteadyClock(lambda: wall(now), lambda: (now + 77) * MS)
    for start in range(0, 1000, 250):
        since, now = clock.now(), start + 250
        times += clock.convert([wall(ms) for ms in range(start, now, 10)], since)
    assert times == [wall(0) + ms * MS for ms in range(0, 1000, 10)]
