import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mission_checks import X500, assert_derivatives_agree, assert_flyable, motion, peak, plan_file

from perception_ctrl.errors import InputError
from perception_ctrl.missions.timed_file import read_timed_path

CLEAN = "t,x,y,z,yaw\n0,0,0,2.5,0\n4,1.5,-1,2.5,0.5\n"


def table(rows, digits=6):
    return "t,x,y,z\n" + "".join(
        f"{t:.3f},{x:.{digits}f},{y:.{digits}f},{z:.{digits}f}\n" for t, x, y, z in rows
    )


def ring(lap, rate):
    times = np.arange(0.0, 20.0, 1.0 / rate)
    angles = math.tau * times / lap
    return np.stack([times, 3 * np.cos(angles), 3 * np.sin(angles), 2 + 0 * times], axis=1)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "  "),
        "Flight 3, east field\n\n" + CLEAN + ",,,,\n\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN + "#9,9,9,9,9\n",
        "t,x,y,z,yaw\n[ms],m,m,m,rad\n0,0,0,2.5,0\n4000,1.5,-1,2.5,0.5\n",
        CLEAN.split("\n", 1)[1],
        '"T","X","Y","Z","Yaw"\n0,0,0,"2,5",0\n4,"1,5",\u22121,"2,5",5e-1\n',
        "z_cm,Time (ms),x [m],y,yaw [°]\n250,1000,0,0,0\n250,5000,1.5,-1,28.647889757".encode(
            "cp1252"
        ),
        CLEAN + "4,1.5,-1,2.5,0.5\n",
    ],
)
def test_tables_as_people_save_them_read_like_clean_ones(tmp_path, saved):
    path = tmp_path / "path.csv"
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    read = read_timed_path(path)
    np.testing.assert_allclose(read.times, [0, 4])
    np.testing.assert_allclose(read.poses, [[0, 0, 2.5, 0], [1.5, -1, 2.5, 0.5]])


@pytest.mark.parametrize(("rate", "digits"), [(100, 2), (10, 2), (50, 3), (2, 3)])
def test_rounded_samples_in_motion_keep_their_timing_and_a_calm_snap(tmp_path, rate, digits):
    rows = ring(10.0, rate)
    mission = plan_file(tmp_path, "path.csv", table(rows, digits))
    start, end = mission.scored
    assert end - start == pytest.approx(rows[-1, 0])
    flown = [mission.trajectory.sample(start + t) for t in rows[:, 0]]
    assert peak([reference.position for reference in flown] - rows[:, 1:]) < 0.03
    assert peak([reference.snap for reference in flown]) < 10.0  # the circle's own is 0.47
    assert any("lead-in" in note for note in mission.notes)
    assert_flyable(mission.trajectory)
    assert_derivatives_agree(mission.trajectory)


def test_sparse_uneven_rows_wait_and_do_not_swing(tmp_path):
    rows = [(0, 0, 0, 2), (3, 2, 0, 2), (60, 2, 1, 2), (63, 4, 1, 2), (70, 4, 1, 2), (75, 0, 0, 2)]
    mission = plan_file(tmp_path, "path.csv", table(rows))
    t, (x, *_), _, _ = motion(mission.trajectory)
    assert (mission.scored, mission.notes) == ((0.0, 75.0), ())
    assert np.abs(x - [2, 0.5, 2]).max() < 3.0
    assert peak(x[(t > 63) & (t < 70)] - [4, 1, 2]) < 1e-9


def test_a_path_too_fast_is_slowed_with_its_line(tmp_path):
    mission = plan_file(tmp_path, "path.csv", table(ring(3.0, 20)))
    assert_flyable(mission.trajectory)
    assert "path.csv:" in mission.notes[-1]
    assert "slowed" in mission.notes[-1]


def test_an_empty_yaw_column_keeps_the_heading(tmp_path):
    assert plan_file(tmp_path, "path.csv", "t,x,y,z,yaw\n0,0,0,2,\n5,1,0,2,\n").keeps_heading


def test_unused_columns_are_named(tmp_path):
    mission = plan_file(tmp_path, "path.csv", "t,x,y,z,vx,yaw_rate\n0,1,2,3,0,0\n")
    assert mission.trajectory.sample(0.0).position == (1, 2, 3)
    assert "not used: vx, yaw_rate" in mission.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs a header"),
        ("x,y,z,yaw\n0,0,2,0\n1,0,2,0", ":1: needs a header"),
        ("0,0,O,2\n5,0,0,2\n9,0,0,2", ":1: needs a header"),
        ("t,x,y,z\n", "no rows"),
        ("t,x,y,z\n#N/A,0,0,2\n5,0,0,2", ":2: t: '#N/A' is not a number"),
        ("t;x;y;z\n0;0;0;2\n#DIV/0!;0;0;2", ":3: t: '#DIV/0!' is not a number"),
        ("t [s],x,y,z\nms,m,m,m\n0,0,0,2", "unit of 't"),
        ("t,x,y,z\n0,0,0,2\n0,1,0,2", ":3: t does not increase"),
        ("t,x,y,z\n0,0,,2", ":2: y is missing"),
        ("t,x,y,z\n0,0,nan,2", ":2: y: nan is not finite"),
        ("t,x,y,z\n0,0,0,2,5", ":2: 5 values for 4 columns"),
        ("t;x;y;z\n0;0;0;2,5\n1.000;0;0;2", ":3: .*ambiguous"),
        ("t,x [in],y,z\n0,0,0,2", "unit of 'x"),
        ("t,x,y,z,yaw\n0,0,0,2,90", ":2: .*looks like degrees"),
        ("t,x,y,z\n0,0,0,2\n5e9,0,0,2", "name its unit"),
        ("t,x,y,z\n0,0,0,2\n5,0,0,-2", ":3: .*z is up"),
        (table([(t / 50, 5 * (t > 100), 0, 2) for t in range(200)]), "jumps"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_tables_are_refused_by_place_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"path.csv.*{cause}"):
        plan_file(tmp_path, "path.csv", text)


@given(st.lists(st.tuples(st.floats(-6, 3), st.floats(-9, 9), st.floats(1, 9)), max_size=12))
def test_any_table_is_flyable_or_refused(tmp_path, steps):
    times = np.cumsum([10**gap for gap, _, _ in steps])
    rows = "".join(f"{t},{x},0,{z}\n" for t, (_, x, z) in zip(times, steps, strict=True))
    try:
        mission = plan_file(tmp_path, "path.csv", "t,x,y,z\n" + rows)
    except InputError as error:
        assert "path.csv" in str(error)
    else:
        assert_flyable(mission.trajectory, X500)
