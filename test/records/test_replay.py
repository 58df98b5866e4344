"""`replay` on a made-up PX4 log, whose truth is known, and on our own records."""

import json
import math

import made_up_ulog
import numpy as np
import pytest
from pygeomag import GeoMag
from scipy.spatial.transform import Rotation
from starting import ROOT

from perception_ctrl.commands.main import main
from perception_ctrl.records.record import Record

START, TAKE_OFF, END = 10.0, 12.0, 45.0
BIAS = np.array([0.004, -0.003, 0.002])
NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD = Rotation.from_euler("x", math.pi)
GPS = "float eph;float epv;float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;uint8_t fix_type"
PLACE = "double latitude_deg;double longitude_deg;double altitude_msl_m;double altitude_ellipsoid_m"
FORMATS = {
    "vehicle_magnetometer": "float[3] magnetometer_ga",
    "vehicle_air_data": "float baro_pressure_pa",
    "vehicle_gps_position": f"{PLACE};{GPS}",
}


def position(t):
    """North, east and down: a weave that starts smoothly at the take-off."""
    s = np.clip(np.asarray(t) - TAKE_OFF, 0.0, None)
    grown = 1.0 - np.exp(-((s / 4.0) ** 4))
    return np.stack([3 * np.sin(0.8 * s) * grown, 2 * np.sin(1.1 * s) * grown, -4 * grown], -1)


def rate_of(function, t):
    return (function(t + 1e-3) - function(t - 1e-3)) / 2e-3


def force(t):
    return rate_of(lambda t: rate_of(position, t), t) - (0, 0, 9.81)


def attitude(t):
    down = -force(t) / np.linalg.norm(force(t), axis=1, keepdims=True)
    yaw = 1.0 + 0.3 * position(t)[:, 0]
    right = np.cross(down, np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw]))
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    return Rotation.from_matrix(np.stack([np.cross(right, down), right, down], -1))


def topics(end=END, strength=1.0):
    """At the rates of PX4's default profile, with 6 m of GPS height wander and 5 µT of offset."""
    rng, rows = np.random.default_rng(0), {}

    def log(name, rate, columns):
        t = np.arange(START, END, 1.0 / rate)
        rows[name] = np.column_stack([t, columns(t)])[t < end].tolist()

    def imu(t):
        gyro = (attitude(t - 0.005).inv() * attitude(t)).as_rotvec() / 0.005 + BIAS
        tone = 3.0 * np.sin(math.tau * 99.7 * t)[:, None] * (t > TAKE_OFF)[:, None]
        felt = attitude(t - 0.0025).inv().apply(force(t - 0.0025)) + tone
        return np.hstack([gyro, felt]) + rng.normal(0, 0.003, (len(t), 6))

    def gps(t):
        north, east, down = position(t - 0.1).T
        height = 100 - down + 6 * np.clip((t - 20) / 15, 0, 1)
        velocity = rate_of(position, t - 0.1) + rng.normal(0, 0.04, (len(t), 3))
        place = [north / 110574.0, 10 + east / 111319.0, height, height + 9]
        return np.column_stack([*place, 0 * t + 0.8, 0 * t + 1.5, velocity, 0 * t + 3])

    model = GeoMag().calculate(0.0, 10.0, 0.1, 2027.0)
    earth = 1e-5 * strength * np.array([model.x, model.y, model.z])
    log("sensor_combined", 200, imu)
    log("vehicle_gps_position", 5, gps)
    log(
        "vehicle_magnetometer",
        2,
        lambda t: attitude(t).inv().apply(earth) + np.array([0.03, -0.04, 0]),
    )
    log("vehicle_air_data", 5, lambda t: 100129.4 + 11.9 * position(t)[:, 2] + 0.1 * np.sin(9 * t))
    log("vehicle_attitude", 20, lambda t: attitude(t).as_quat()[:, [3, 0, 1, 2]])
    rows["vehicle_land_detected"] = [(t, int(t < TAKE_OFF), 0) for t in np.arange(START, end)]
    return rows


@pytest.fixture
def replayed(tmp_path, monkeypatch):
    monkeypatch.setattr(made_up_ulog, "FORMATS", made_up_ulog.FORMATS | FORMATS)
    monkeypatch.setitem(made_up_ulog.CODES, "int32_t", "i")

    def run(rows, *words, name="flight.ulg", **parameters):
        if gps := rows.get("vehicle_gps_position"):
            rows = rows | {"vehicle_gps_position": [(*row[:-1], int(row[-1])) for row in gps]}
        (tmp_path / name).write_bytes(made_up_ulog.ulog(rows, **parameters))
        out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        assert main(["replay", str(tmp_path / name), "--out", str(out), *words]) == 0
        return results(out)

    return run


@pytest.fixture
def no_charts(monkeypatch):
    monkeypatch.setattr("perception_ctrl.report.replay_page._charts", lambda *_: [])


def results(out):
    table = np.genfromtxt(out / "replay.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
    rows = table.view((float, 8))
    return rows, json.loads((out / "summary.json").read_text()), (out / "report.html").read_text()


def assert_true(rows):
    late = rows[rows[:, 0] > 25.0]
    apart = Rotation.from_quat(late[:, 4:]) * (NED * attitude(late[:, 0]) * FRD).inv()
    assert (np.degrees(np.abs(apart.as_rotvec()).max(axis=0)) < (1.0, 1.0, 4.0)).all()
    assert np.abs(late[:, 1:4] - NED.apply(position(late[:, 0]))).max() < 0.4


def test_a_default_log_gives_the_true_motion_and_says_what_to_change(replayed):
    rows, summary, page = replayed(topics(), name="<b>&.ulg", IMU_INTEG_RATE=200, COM_OF_LOSS_T=1.0)
    assert_true(rows)
    assert np.allclose(np.diff(rows[:, 0]), 0.02, atol=0.011) and rows[-1, 0] > END - 0.05
    assert summary["refusals"] == summary["failsafes"] == summary["warnings"] == []
    assert summary["gps_height_wander_m"] == pytest.approx(6.0, abs=0.2)
    assert summary["gps_delay_s"] == pytest.approx(0.1, abs=0.011)
    assert summary["accelerometer_vibration_m_s2"] == pytest.approx([3 / 2**0.5] * 3, rel=0.05)
    assert summary["compass_offset_t"] == pytest.approx(5e-6, rel=0.3)
    assert all(word in page for word in ("IMU_INTEG_RATE", "COM_OF_LOSS_T", "2.0 Hz", "repeated"))
    assert "&lt;b&gt;&amp;.ulg" in page and "<b>&.ulg" not in page and page.count("<figure") > 10


def test_a_row_uses_no_later_sample_and_none_of_px4s_estimates(replayed, no_charts):
    whole, cut = replayed(topics())[0], topics(end=30.0)
    del cut["vehicle_attitude"]
    rows, summary, _ = replayed(cut)
    early = rows[:, 0] < 29.4  # the compass is carried to its next sample
    assert np.array_equal(rows[early], whole[: early.sum()])
    assert summary["ratio"] is None and "vehicle_attitude" in " ".join(summary["lacks"])


def test_the_integer_fixes_of_px4_1_14_and_before_read_the_same(replayed, no_charts, monkeypatch):
    old = "int32_t lat;int32_t lon;int32_t alt;int32_t alt_ellipsoid"
    monkeypatch.setitem(made_up_ulog.FORMATS, "vehicle_gps_position", f"{old};{GPS}")
    rows, units = topics(), (1e7, 1e7, 1e3, 1e3)
    for row in rows["vehicle_gps_position"]:
        row[1:5] = [round(value * unit) for value, unit in zip(row[1:5], units, strict=True)]
    assert_true(replayed(rows)[0])


def test_dropping_samples_as_dds_does_is_worse(replayed, no_charts):
    errors = [
        replayed(topics(), "--imu", how)[1]["motion_error_m_s"] for how in ("averaged", "DROPPED")
    ]
    assert errors[1] > 1.3 * errors[0]


def test_a_refused_flight_is_replayed_all_the_same(replayed, no_charts):
    rows, summary, _ = replayed(topics(strength=1.6))
    assert "magnetic field" in summary["refusals"][0] and summary["failsafes"] == []
    assert rows[-1, 0] > END - 0.05


def test_poor_directions_are_not_shown_in_green(replayed, no_charts, monkeypatch):
    monkeypatch.setattr("perception_ctrl.report.replay_findings._POOR_RATIO", 0.0)
    _, summary, page = replayed(topics(end=25.0))
    assert "Do not fly" in summary["verdict"] and 'class="finding clean"' not in page


def test_a_failsafe_that_would_trip_is_named_with_its_time(replayed, no_charts):
    rows = topics()
    rows["vehicle_gps_position"] = [row for row in rows["vehicle_gps_position"] if row[0] < 29.9]
    descent, hand_over = replayed(rows)[1]["failsafes"]
    assert "at 33.3 s" in descent and "safety.position_timeout" in descent
    assert hand_over.startswith("hand over") and "safety.blind_drift" in hand_over


@pytest.mark.parametrize(
    ("topic", "words"),
    [
        ("vehicle_gps_position", "no GPS fix"),
        ("vehicle_magnetometer", "no magnetometer"),
        ("vehicle_air_data", "no barometer"),
        ("vehicle_land_detected", "when the vehicle flew"),
    ],
)
def test_it_says_what_a_log_lacks(replayed, no_charts, topic, words):
    rows = topics(end=18.0)
    del rows[topic]
    assert words in replayed(rows)[2]


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"", "not a ULog"), (b"PK\x03\x04", "unpack it"), (made_up_ulog.ulog({}), "no IMU samples")],
)
def test_what_cannot_be_replayed_is_refused_by_cause(tmp_path, capsys, data, words):
    (tmp_path / "a.ulg").write_bytes(data)
    assert main(["replay", str(tmp_path / "a.ulg"), "--out", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_our_own_record_replays_as_it_flew_and_differently_with_other_settings(tmp_path, no_charts):
    flown = ["--mission", "circle:lap=8,laps=1", "--sensors", "Field", "--seed", "4"]
    assert main(["simulate", *flown, "--out", str(tmp_path)]) == 0
    seen = Record(tmp_path / "flight.mcap").vector("state/perception", "position").values

    def again(name, *words):
        out = tmp_path / name
        assert main(["replay", str(tmp_path / "flight.mcap"), "--out", str(out), *words]) == 0
        return results(out)

    rows, summary, _ = again("same")
    assert np.abs(rows[:, 1:4] - seen)[50:].max() < 0.03 and summary["peer"] == "the truth"
    other = again("other", "--set", "magnetometer.offset=0")
    assert other[1]["heading_from_peer_deg"] > 1.5 * summary["heading_from_peer_deg"]


def test_the_compass_is_held_against_a_field_that_is_given(tmp_path, no_charts):
    record, dips = str(ROOT / "test/released_files/format_1.mcap"), []
    for down in (1, -1):  # a dip of 45 degrees, and its mirror image
        out, field = tmp_path / str(down), f"magnetometer.field=0,3e-5,{-3e-5 * down}"
        assert main(["replay", record, "--out", str(out), "--set", field]) == 0
        dips.append(results(out)[1]["dip_error_at_rest_deg"])
    assert dips[1] - dips[0] == pytest.approx(90, abs=2)


def test_a_record_of_the_first_release_replays(tmp_path, no_charts):
    assert (
        main(["replay", str(ROOT / "test/released_files/format_1.mcap"), "--out", str(tmp_path)])
        == 0
    )
    assert "it has no baro/pressure" in results(tmp_path)[1]["lacks"]
