import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mission_checks import X500, assert_derivatives_agree, assert_flyable, motion, peak, plan_file

from perception_ctrl.errors import InputError
from perception_ctrl.missions.timed_file import timed_path_in
from perception_ctrl.textfiles import read_text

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
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("-1", "\u22121"),
        ("# \u201cH\u00f6he\u201d\n" + CLEAN).encode("cp1252"),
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
    read = timed_path_in(path, read_text(path, 2**20))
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


def moves(steps, rate, shape, digits=4):
    """Rows from rest to rest: each (dx, dz, seconds, wait) is a move along `shape`, then a wait."""
    knots, places = [0.0], [np.array([0.0, 0.0, 5.0])]
    for dx, dz, seconds, wait in steps:
        places += [places[-1] + [dx, 0.0, dz]] * 2
        knots += [knots[-1] + seconds, knots[-1] + seconds + wait + 1e-9]
    times = np.arange(math.ceil(knots[-2] * rate) + 1) / rate
    piece = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, len(knots) - 2)
    share = shape(np.clip((times - np.take(knots, piece)) / np.diff(knots)[piece], 0, 1))
    rows = np.array(places)[piece] + share[:, None] * np.diff(places, axis=0)[piece]
    return np.column_stack([times, rows.round(digits)])


def farthest_from(rows, mission):
    """From the lines that join the rows."""
    flown = motion(mission.trajectory, 401)[1][0][:, None]
    start, line = rows[:-1, 1:], np.diff(rows[:, 1:], axis=0)
    along = ((flown - start) * line).sum(2) / np.maximum((line * line).sum(1), 1e-12)
    away = np.linalg.norm(flown - start - np.clip(along, 0, 1)[:, :, None] * line, axis=2)
    return away.min(axis=1).max()


SHAPES = {
    "least jerk": lambda s: s**3 * (10 - 15 * s + 6 * s * s),
    "cosine": lambda s: (1 - np.cos(math.pi * s)) / 2,
    "bang-bang": lambda s: np.where(s < 0.5, 2 * s * s, 1 - 2 * (1 - s) ** 2),
}


def test_a_quick_hop_is_slowed_on_its_own_line(tmp_path):
    rows = moves([(1.0, 0.0, 1.0, 0.0)], 20, SHAPES["least jerk"])
    mission = plan_file(tmp_path, "hop.csv", table(rows))
    assert farthest_from(rows, mission) < 0.01 and "slowed" in mission.notes[-1]


@given(
    st.lists(
        st.tuples(st.floats(-4, 4), st.floats(-1, 1), st.floats(0.7, 5), st.floats(0, 2)),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([5, 10, 20, 50]),
    st.sampled_from(sorted(SHAPES)),
    st.sampled_from([2, 4]),
)
def test_samples_from_rest_to_rest_get_no_lead_and_keep_to_their_rows(
    tmp_path, steps, rate, shape, digits
):
    rows = moves(steps, rate, SHAPES[shape], digits)
    mission = plan_file(tmp_path, "path.csv", table(rows))
    assert farthest_from(rows, mission) < 0.2
    assert_flyable(mission.trajectory)


@given(st.lists(st.tuples(st.floats(0.2, 30), st.floats(-6, 6), st.floats(-6, 6)), max_size=7))
def test_any_rows_are_kept_to_within_the_stated_bound(tmp_path, steps):
    rows = np.cumsum([(0, 0, 0, 3), (2, 0.5, 0, 0), *((*s, 0) for s in steps), (2, 0, 1, 0)], 0)
    mission = plan_file(tmp_path, "path.csv", table(rows))
    longest = np.linalg.norm(np.diff(rows[:, 1:], axis=0), axis=1).max()
    assert farthest_from(rows, mission) <= max(0.2, longest / 4) + 0.03


def test_a_turning_start_does_not_move_a_vehicle_that_is_at_rest(tmp_path):
    rows = moves([(1.0, 0.0, 1.5, 0.0)], 20, SHAPES["cosine"])
    text = "t,x,y,z,yaw\n" + "".join(f"{t},{x},{y},{z},{0.5 * t}\n" for t, x, y, z in rows)
    assert farthest_from(rows, plan_file(tmp_path, "path.csv", text)) < 0.02


TURNED = f"{math.cos(0.25)},0,0,{math.sin(0.25)}"  # by 0.5 rad about z


@pytest.mark.parametrize(
    "saved",
    [
        f"t,p_x,p_y,p_z,q_w,q_x,q_y,q_z,v_x\n0,0,0,2.5,1,0,0,0,9\n4,1.5,-1,2.5,{TURNED},9\n",
        f"#timestamp tx ty tz qw qx qy qz\n7 0 0 2.5 -1 0 0 0\n11 1.5 -1 2.5 {TURNED}".replace(
            ",", " "
        ),
        CLEAN.replace("t,x,y,z,yaw", "Time_s,PosX,PosY,PosZ,yaw_ref"),
        CLEAN.replace("t,x,y,z,yaw", "stamp,pose.position.x,pose.position.y,pose.position.z,psi"),
        CLEAN.replace("t,x,y,z,yaw", "t,x_ref_m,y_d,z_des [m],heading"),
        "t,x,y,z,yaw,pos_x,dx\n0,0,0,2.5,0,7,7\n4,1.5,-1,2.5,0.5,7,7\n",
        "t (s),x (m),y (m),z (m),yaw (rad),v (m/s)\nseconds,[m],metres,m,-,m/s\n" + CLEAN[12:],
        "# dt = 4\nx y z yaw\n0 0 2.5 0\n1.5 -1 2.5 0.5\n",
    ],
)
def test_the_usual_spellings_are_read(tmp_path, saved):
    test_tables_as_people_save_them_read_like_clean_ones(tmp_path, saved)


@pytest.mark.parametrize(
    "text",
    [
        "t,x,y,z,qw,qx,qy,qz\n0,0,0,2,0,0,0,0\n4,1,0,2,,,,\n",
        "t,x,y,z,heading\n0,0,0,2,90\n4,1,0,2,180\n",
        "t,x,y,z,heading\n" + "".join(f"{t / 50},0,0,2,{3 * (t > 99)}\n" for t in range(200)),
    ],
)
def test_an_orientation_of_no_use_is_left_out_with_a_note(tmp_path, text):
    mission = plan_file(tmp_path, "path.csv", text)
    assert mission.keeps_heading and re.search("not used: (qw|heading)|left out", mission.notes[-1])


@pytest.mark.parametrize("second", ["0.4, 0.4, 4, 0.785", "0.0, 0.4, 4, 0.785", "1, 0, 4, 0"])
def test_a_table_with_no_header_says_how_it_was_read(tmp_path, second):
    try:
        said = plan_file(tmp_path, "path.txt", f"0.0, 0.0, 4, 0.785\n{second}\n").notes[0]
    except InputError as error:
        said = str(error)
    assert "read as t, x, y, z" in said and "dt=0.2" in said


def pieces(*rows):
    names = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8)]
    lines = [["duration", *names], *rows]
    return "".join(",".join(map(str, line)) + ",\n" for line in lines)


def test_crazyswarms_polynomials_are_flown_from_the_take_off_height(tmp_path):
    step = [0, 0, 0, 0, 35 / 3**4, -84 / 3**5, 70 / 3**6, -20 / 3**7]  # 1 m in 3 s
    text = pieces([3, *step, *[0] * 24], [3, 1, *[0] * 7, *step, *[0] * 16])
    for saved in (text, text.split("\n", 1)[1], text.replace(",", ";").replace(".", ",")):
        mission = plan_file(tmp_path, "figure.csv", saved)
        for time, place in ((1.5, (0.5, 0, 3)), (3, (1, 0, 3)), (4.5, (1, 0.5, 3)), (6, (1, 1, 3))):
            assert mission.trajectory.sample(time).position == pytest.approx(place, abs=0.02)
    for bad, cause in (([3, 0, 0], "Crazyswarm"), ([0] * 33, "duration"), ([9e4] * 33, "limit")):
        with pytest.raises(InputError, match=cause):
            plan_file(tmp_path, "figure.csv", pieces(bad))
