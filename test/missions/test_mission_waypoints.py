import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mission_checks import X500, assert_derivatives_agree, assert_flyable, motion, peak, plan_file
from scipy.interpolate import make_interp_spline

from perception_ctrl.errors import InputError
from perception_ctrl.geodesy import Geodetic
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.planning.minimum_snap import minimum_snap
from perception_ctrl.planning.polynomials import distance_from_line
from perception_ctrl.planning.reference import Piecewise

WIDE = X500.replaced({"fence.radius": 1e4})


def fly(folder, waypoints, top="", config=WIDE, origin=None):
    text = top + "\nwaypoints:\n" + "".join(f"  - {waypoint}\n" for waypoint in waypoints)
    return plan_file(folder, "route.yaml", text, config, origin)


def knots(mission):
    return np.array([mission.trajectory.sample(t).position for t in mission.trajectory.times])


@given(st.lists(st.floats(0.2, 20.0), min_size=1, max_size=12), st.integers(0, 99))
def test_least_snap_is_the_clamped_spline_of_degree_seven(spans, seed):
    times = np.cumsum([0.0, *spans])
    poses = np.random.default_rng(seed).normal(size=(len(times), 4))
    resting = np.isin(times, times[[0, -1]])
    steps, still = np.diff(poses, axis=0), np.zeros((len(times), 3))
    ours = Piecewise(times, minimum_snap(np.diff(times), poses[:-1], steps, resting, still))
    at_rest = [(order, np.zeros(3)) for order in (1, 2, 3)]
    spline = make_interp_spline(times, poses[:, :3], k=7, bc_type=(at_rest, at_rest))
    t, (x, *_), _, _ = motion(ours, 101)
    np.testing.assert_allclose(x, spline(t), atol=1e-5 * peak(x))


@pytest.mark.parametrize("speed", [0.5, 2, 8])
def test_a_long_leg_beside_a_short_one_stays_straight_and_at_speed(tmp_path, speed):
    corners = [[0, 0, 2], [200, 0, 2], [200, 1, 2], [0, 1, 2]]
    mission = fly(tmp_path, corners, f"speed: {speed}")
    _, (x, v, *_), _, _ = motion(mission.trajectory)
    assert_flyable(mission.trajectory, WIDE)
    assert (x.min(axis=0) > [-0.01, -1, 1.99]).all()
    assert (x.max(axis=0) < [201, 2, 2.01]).all()
    assert np.median(np.linalg.norm(v, axis=1)) == pytest.approx(speed, rel=0.02)
    assert peak(v) < 1.06 * speed


@given(
    st.lists(
        st.tuples(st.floats(-3, 2), st.floats(-4, 4), st.floats(-1, 1), st.sampled_from([0, 0, 1])),
        min_size=1,
        max_size=10,
    ),
    st.floats(0.3, 12),
)
def test_any_route_is_flyable_and_passes_its_waypoints(tmp_path, legs, speed):
    points, lines = [np.array([0.0, 0.0, 0.2])], ["[0, 0, 0.2]"]
    for size, bearing, climb, dwell in legs:
        point = points[-1] + 10**size * np.array([math.cos(bearing), math.sin(bearing), climb])
        point[2] = np.clip(point[2], 0.2, 120)
        points.append(point)
        x, y, z = point
        lines.append(f"{{x: {x}, y: {y}, z: {z}, yaw: {bearing}, dwell: {dwell}}}")
    mission = fly(tmp_path, lines, f"speed: {speed}")
    assert_flyable(mission.trajectory, WIDE)
    spans = itertools.pairwise(mission.trajectory.times)
    times = np.concatenate([np.linspace(start, end, 40) for start, end in spans])
    path = np.array([mission.trajectory.sample(t).position for t in times])
    for point in points:
        assert distance_from_line(point, path[:-1], path[1:]).min() < 0.05


def test_corners_are_passed_exactly_and_inside_the_corridor(tmp_path):
    corners = [[0, 0, 2], [8, 0, 2], [8, 8, 2], [0, 8, 2]]
    mission = fly(tmp_path, corners, "speed: 4\ncorridor: 0.05")
    assert all(np.linalg.norm(knots(mission) - c, axis=1).min() < 1e-9 for c in corners)
    assert np.abs(motion(mission.trajectory)[1][0][:, :2] - 4.0).max() < 4.051


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_single_point_is_a_hover(tmp_path, repeats):
    mission = fly(tmp_path, [[1, 2, 3]] * repeats)
    assert mission.keeps_heading
    np.testing.assert_allclose(motion(mission.trajectory)[1][0] - [1, 2, 3], 0.0, atol=1e-12)


def test_dwell_waits_and_yaw_turns_the_short_way(tmp_path):
    mission = fly(
        tmp_path,
        [
            "{x: 0, y: 0, z: 2, yaw_deg: 170}",
            "{x: 5, y: 0, z: 2, dwell: 10}",
            "{x: 5, y: 0, z: 2, yaw_deg: -170}",
            "[5, 5, 2]",
        ],
    )
    t, (x, *_), yaw, _ = motion(mission.trajectory)
    waiting = (np.linalg.norm(x - [5, 0, 2], axis=1) < 1e-9) & (yaw < math.radians(170) + 1e-9)
    assert np.ptp(t[waiting]) == pytest.approx(10.0, abs=0.05)
    assert np.degrees([yaw.min(), yaw.max(), yaw[-1]]) == pytest.approx([170, 190, 190])
    assert_derivatives_agree(mission.trajectory)


def test_only_the_leg_that_needs_it_is_slowed(tmp_path):
    mission = fly(tmp_path, [[0, 0, 2], [100, 0, 2], [100, 0, 30]], "speed: 5")
    _, (_, v, *_), _, _ = motion(mission.trajectory)
    assert v[:, 0].max() == pytest.approx(5.0, rel=0.05)
    assert v[:, 2].max() == pytest.approx(X500.transit.vertical_speed, rel=0.05)
    assert "route.yaml:5: slowed for transit.vertical_speed" in mission.notes[0]


def test_a_tight_tilt_limit_is_kept_and_noted(tmp_path):
    config = WIDE.replaced({"limits.tilt": 0.08})
    mission = fly(tmp_path, [[0, 0, 2], [50, 0, 2], [50, 9, 2], [0, 20, 2]], "speed: 8", config)
    assert_flyable(mission.trajectory, config)
    assert any("limits.tilt" in note for note in mission.notes)


def test_dense_rounded_waypoints_are_flown_without_stopping(tmp_path):
    angles = np.linspace(0.0, math.tau, 2000)
    ring = np.stack([20 * np.cos(angles), 20 * np.sin(angles), 3 + 0 * angles], axis=1)
    mission = fly(tmp_path, ring.round(3).tolist(), "speed: 8")
    _, (x, v, *_), _, _ = motion(mission.trajectory)
    assert np.abs(np.hypot(x[:, 0], x[:, 1]) - 20.0).max() < 0.02
    assert np.linalg.norm(v[500:-500], axis=1).min() > 4.0


def test_ten_thousand_waypoints(tmp_path):
    points = np.random.default_rng(0).uniform([-50, -50, 2], [50, 50, 20], (10_000, 3)).round(2)
    mission = fly(tmp_path, points.tolist(), "speed: 5")
    assert_flyable(mission.trajectory)
    starts = {tuple(point) for point in knots(mission).round(2).tolist()}
    assert all(tuple(point) in starts for point in points.tolist())


def test_latitude_and_longitude_cross_the_date_line(tmp_path):
    points = ["{lat: 0.001, lon: -179.999, z: 5}"]
    mission = fly(tmp_path, points, origin=Geodetic(0.0, 180.0, 0.0))
    # A degree at the equator is 111,319 m of longitude and 110,574 m of latitude.
    assert mission.waypoints[0] == pytest.approx((111.319, 110.574, 5.0), abs=0.002)
    assert load_mission(str(tmp_path / "route.yaml")).needs_origin
    with pytest.raises(InputError, match="need an origin"):
        fly(tmp_path, points)


def test_the_far_side_of_the_earth_is_outside_the_fence(tmp_path):
    with pytest.raises(InputError, match=r"fence\.radius"):
        fly(tmp_path, ["{lat: 0, lon: 180, z: 5}"], origin=Geodetic(0.0, 0.0, 0.0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a mission"),
        ("waypoints: []", "needs 'waypoints:'"),
        ("waypionts:\n- [0, 0, 2]", ":1: .*did you mean 'waypoints'"),
        ("future: 1\nformat_version: 2", ":2: .*upgrade"),
        ("waypoints:\n- [0, 0, 2]\n- [300, 0, 2]", ":3: .*fence.radius"),
        ("waypoints:\n- {x: 0, y: 0}", ":2: .*no z"),
        ("waypoints:\n- {x: 0, y: 0, z: .nan}", "not finite"),
        ("waypoints:\n- {x: 0, y: 0, z: 2,5}", "decimals with a point"),
        ("waypoints:\n- {x: 0, y: 0, z: 2, yaw: 90}", "yaw_deg"),
        ("waypoints:\n- {x: 0, y: 0, z: 2, speed: 0}", "speed: 0 is outside"),
        ("waypoints:\n- {x: 0, x: 1, y: 0, z: 2}", "twice"),
        ("waypoints:\n- {x: 0, lat: 1, lon: 0, z: 2}", "not both"),
        ("waypoints:\n- {lat: 1, lon: 0, altitude: 490}", "height above the start"),
        ("waypoints: &a [*a]", "write a waypoint as"),
        ("waypoints: [[0, 0, 2]]\n---\nwaypoints: [[0, 0, 3]]", "second document"),
        ("waypoints: [&a [0, 0, 2]" + ",*a" * 50_000 + "]", "limit of 50000"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_files_are_refused_by_place_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"route.yaml.*{cause}"):
        plan_file(tmp_path, "route.yaml", text)
