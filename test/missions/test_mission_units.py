"""Tables from other programs, and units that the header leaves out."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mission_checks import plan_file

from perception_ctrl.errors import InputError
from perception_ctrl.missions.timed_file import timed_path_in

TIMES = np.arange(0.0, 12.1, 0.5)
EASED = (1 - np.cos(math.pi * TIMES / 12)) / 2
POSES = np.column_stack([1 + 4 * EASED, 1 + EASED, 2 + 0 * EASED, EASED])
DATE = 1_750_000_000


def written(header, row):
    rows = zip(TIMES.tolist(), POSES.tolist(), strict=True)
    return header + "\n" + "".join(row(t, *pose) + "\n" for t, pose in rows)


def turned(yaw):
    return f"0.0,0.0,{math.sin(yaw / 2)},{math.cos(yaw / 2)}"


def stamp(t):
    return f"{DATE + int(t)},{round(t % 1 * 1e9)}"


def fields(path, *parts):
    return ",".join(f"{path}{part}{path[-1]}{axis}" for part, axes in parts for axis in axes)


POSE = (("position", "xyz"), ("orientation", "xyzw"))
EXPORTS = {
    "rostopic echo -p, on a simulator's clock": written(
        "%time,field.header.stamp,field.header.frame_id,"
        + fields("field.pose.pose.", *POSE)
        + ",field.twist.twist.linear.x",
        lambda t, x, y, z, yaw: f"{round((7 + t) * 1e9)},0,map,{x},{y},{z},{turned(yaw)},9",
    ),
    "rostopic echo -p of tf": written(
        "%time,"
        + fields("field.transforms0.transform.", ("translation", "xyz"), ("rotation", "xyzw")),
        lambda t, x, y, z, yaw: f"{round((DATE + t) * 1e9)},{x},{y},{z},{turned(yaw)}",
    ),
    "PlotJuggler, with a second topic": written(
        "__time,/battery/voltage,/odom/pose/covariance[0,0],/odom/pose/pose/orientation/yaw_deg,"
        + fields("/odom/pose/pose/", POSE[0]),
        lambda t, x, y, z, yaw: (
            f"{DATE + t},,0,{math.degrees(yaw)},{x},{y},{z}\n{DATE + t},16,,,,,"
        ),
    ),
    "ros2 topic echo --csv of a pose": written(
        "", lambda t, x, y, z, yaw: f"{stamp(t)},map,{x},{y},{z},{turned(yaw)}"
    ),
    "ros2 topic echo --csv of odometry": written(
        "",
        lambda t, x, y, z, yaw: f"{stamp(t)},map,base_link,{x},{y},{z},{turned(yaw)}" + ",0.0" * 78,
    ),
    "a stamp in two columns": written(
        "header.stamp.sec,header.stamp.nanosec," + fields("pose.", *POSE),
        lambda t, x, y, z, yaw: f"{stamp(t)},{x},{y},{z},{turned(yaw)}",
    ),
    "a whole time beside them": written(
        "Time,header.stamp.secs,header.stamp.nsecs," + fields("pose.", *POSE),
        lambda t, x, y, z, yaw: f"{DATE + t},{stamp(t)},{x},{y},{z},{turned(yaw)}",
    ),
}


def assert_read(text):
    read = timed_path_in("path.csv", text)
    np.testing.assert_allclose(read.times, TIMES, atol=1e-5)
    np.testing.assert_allclose(read.poses, POSES, atol=1e-3)


@pytest.mark.parametrize("program", EXPORTS)
def test_exports_are_read_as_they_are(program):
    assert_read(EXPORTS[program])


def test_rostopics_time_is_known_in_any_place():
    header = '"field.header.stamp","%time","field.point.x","field.point.y","field.point.z","yaw"'
    assert_read(written(header, lambda t, *pose: f"0,{round(t * 1e9)},{str(pose)[1:-1]}"))


@given(st.integers(1_100_000_000, 3_000_000_000), st.sampled_from([1, 1e3, 1e6, 1e9]))
def test_unix_time_is_read_in_its_own_unit(date, ticks):
    assert_read(written("time,x,y,z,yaw", lambda t, *p: f"{(date + t) * ticks:.1f},{str(p)[1:-1]}"))


def grouped(delimiter, mark):
    def row(t, x, y, z, yaw):
        cells = [f'"{1000 * value:,.0f}"'.replace(",", mark) for value in (x, y, z)]
        return delimiter.join([str(round(2 * t)), *cells])

    return written(delimiter.join(["t", "x [mm]", "y [mm]", "z [mm]"]), row)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (written("t,x,y,z", lambda t, x, y, z, _: f"{1000 * t},{x},{y},{z}"), "unit of t"),
        (written("t,x,y,z", lambda t, x, y, z, _: f"{t / 2},{100 * x},{y},{z}"), "unit of x"),
        (written("t,x,y,z,yaw", lambda t, x, y, z, a: f"{t},{x},{y},{z},{40 * a}"), "degrees"),
        (written("t,x,y,z,yaw", lambda t, x, y, z, a: f"{50 * t},0,0,2,{-20 * a}"), "degrees"),
        *((grouped(*how), "thousands") for how in (",,", ";.", ";,", "\t,", "\t.")),
        ('t,x,y,z\n0,0,0,2\n"1,200,000",1,0,2', "thousands"),
        ("__time," + ",".join(fields(f"/{n}/", POSE[0]) for n in "ab"), "/a/position/x' and '/b/"),
    ],
    ids=lambda value: value[:30],
)
def test_what_could_be_read_two_ways_is_refused_by_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        plan_file(tmp_path, "path.csv", text)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("t [s],x,y,z\n0,0,0,2\n2000,1,0,2", (2000, 1, 0, 2, 0)),
        ("t,x,y,z\n0,1,0,2\n2000,1,0,2", (2000, 1, 0, 2, 0)),
        ("t;x;y;z\n0;1,000;0;2\n5;1,250;0;2", (5, 1.25, 0, 2, 0)),
        ("t\tx\ty\tz\n0\t1,000\t0,000\t2\n5\t1,250\t0,000\t2", (5, 1.25, 0, 2, 0)),
        ("t,x [mm],y,z\n0,1.000,0,2\n5,1.250,0,2", (5, 0.00125, 0, 2, 0)),
        (
            "t,x,y,z,yaw\n"
            + "".join(f"{t},{math.cos(t / 2)},{math.sin(t / 2)},2,{t / 2}\n" for t in range(41)),
            (40, math.cos(20), math.sin(20), 2, 20),
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_only_looks_like_those_is_read_as_written(text, last):
    read = timed_path_in("path.csv", text)
    assert (read.times[-1], *read.poses[-1]) == pytest.approx(last)
