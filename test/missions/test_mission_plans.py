"""Fields follow QGroundControl's "Plan File Format"; command numbers are MAVLink's."""

import json
import math

import numpy as np
import pytest
from flying import flight
from hypothesis import given
from hypothesis import strategies as st
from mission_checks import plan_file
from pymavlink.dialects.v20 import common as mav

from perception_ctrl.errors import InputError
from perception_ctrl.geodesy import Geodetic
from perception_ctrl.missions.qgc_plan import read_plan


def item(command, *params, frame=mav.MAV_FRAME_GLOBAL_RELATIVE_ALT):
    values = [*params, *[0] * (7 - len(params))]
    return {"type": "SimpleItem", "command": command, "frame": frame, "params": values}


def waypoint(latitude=47.001, altitude=10, hold=0, heading=None, **options):
    return item(mav.MAV_CMD_NAV_WAYPOINT, hold, 0, 0, heading, latitude, 8, altitude, **options)


def read(folder, *items, firmware=mav.MAV_AUTOPILOT_PX4, **sections):
    mission = {"hoverSpeed": 5, "plannedHomePosition": [47, 8, 488], "items": items, "version": 2}
    mission["firmwareType"] = firmware
    path = folder / "field.plan"
    path.write_text(json.dumps({"fileType": "Plan", "version": 1, "mission": mission, **sections}))
    return read_plan(path)


def test_a_usual_plan(tmp_path):
    route = read(
        tmp_path,
        item(mav.MAV_CMD_NAV_TAKEOFF, 15, 0, 0, None, 47.0005, 8, 6),
        waypoint(hold=3, heading=0),
        item(mav.MAV_CMD_DO_CHANGE_SPEED, 1, 2, -1),
        waypoint(47.002, 500, heading=90, frame=mav.MAV_FRAME_GLOBAL),
        item(mav.MAV_CMD_NAV_RETURN_TO_LAUNCH),
    )
    assert route.home == (47, 8, 488)
    assert [each[1:] for each in route.waypoints] == [
        ((0, 0), 6, False, None, None, 0),
        ((47.0005, 8), 6, True, None, 5, 0),
        ((47.001, 8), 10, True, math.pi / 2, 5, 3),
        ((47.002, 8), 12, True, 0, 2, 0),
        ((0, 0), 12, False, None, 2, 0),
    ]


def test_ardupilots_zeros_leave_a_value_unset_and_px4s_do_not(tmp_path):
    """As in ArduCopter's loc_from_cmd, takeoff_start, do_change_speed and do_land."""
    items = [
        item(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 47.0005, 8, 6),
        item(mav.MAV_CMD_DO_CHANGE_SPEED, 1, 2),
        waypoint(altitude=0, heading=0, frame=mav.MAV_FRAME_GLOBAL),
        item(mav.MAV_CMD_DO_CHANGE_SPEED, 1, -2),
        item(mav.MAV_CMD_NAV_LOITER_TIME, 4, 0, 0, 1),
        item(mav.MAV_CMD_NAV_LAND, 0, 0, 0, 1, 47.002, 8, 0),
    ]
    route = read(tmp_path, *items, firmware=mav.MAV_AUTOPILOT_ARDUPILOTMEGA)
    assert [each[1:] for each in route.waypoints[1:]] == [
        ((0, 0), 6, False, None, 5, 0),
        ((47.001, 8), 6, True, None, 2, 0),
        ((47.001, 8), 6, True, None, 2, 4),
        ((47.002, 8), 6, True, None, 2, 0),
    ]
    assert read(tmp_path, *items).waypoints[2][1:5] == ((47.001, 8), -488, True, math.pi / 2)


def test_ardupilot_takes_off_to_a_metre_at_least_and_needs_a_height_to_keep(tmp_path):
    ardupilot = {"firmware": mav.MAV_AUTOPILOT_ARDUPILOTMEGA}
    route = read(tmp_path, item(mav.MAV_CMD_NAV_TAKEOFF), waypoint(altitude=0), **ardupilot)
    assert {each.height for each in route.waypoints} == {1.0}
    with pytest.raises(InputError, match=r"item 1: .*take-off first"):
        read(tmp_path, waypoint(altitude=0), **ardupilot)


def test_a_landing_is_approached_at_the_last_height(tmp_path):
    route = read(tmp_path, waypoint(), item(mav.MAV_CMD_NAV_LAND, 0, 0, 0, None, 47.003, 8, 0))
    assert route.waypoints[-1][1:3] == ((47.003, 8), 10)
    assert "item 2: the mission ends 10 m above the landing point" in route.notes[0]


def test_a_survey_is_flown_and_what_is_left_out_is_named(tmp_path):
    camera = item(mav.MAV_CMD_DO_SET_CAM_TRIGG_DIST, 25)
    transects = {"Items": [waypoint(), camera, waypoint(47.002), camera]}
    survey = {"complexItemType": "survey", "TransectStyleComplexItem": transects}
    route = read(
        tmp_path,
        survey,
        geoFence={"breachReturn": [47, 8, 5]},
        rallyPoints={"points": [[47, 8, 5]]},
    )
    assert [each.place[0] for each in route.waypoints] == [47.001, 47.002]
    assert "item 1.2 (and 1 more): command 206 (camera) is left out" in route.notes[0]
    assert "breachReturn is not used" in route.notes[1]
    assert "rallyPoints is not used" in route.notes[2]


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([], "no waypoints"),
        ([waypoint(), item(mav.MAV_CMD_DO_JUMP, 1, 3)], "item 2: .*jump"),
        ([item(mav.MAV_CMD_NAV_LOITER_UNLIM)], "item 1: .*loiter"),
        ([waypoint(frame=mav.MAV_FRAME_GLOBAL_TERRAIN_ALT)], "not relative to launch"),
        ([{"complexItemType": "StructureScan"}], "StructureScan has no waypoints"),
        ([waypoint(), item(mav.MAV_CMD_NAV_LAND), waypoint()], "item 3: comes after the landing"),
        ([waypoint(latitude=91)], "latitude: 91 is outside"),
        ([waypoint(altitude=None)], "has no altitude"),
        ([waypoint(hold=math.inf)], "not finite"),
    ],
)
def test_what_would_change_the_path_is_refused(tmp_path, items, cause):
    with pytest.raises(InputError, match=f"field.plan: .*{cause}"):
        read(tmp_path, *items)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"mission": 1}', '{"mission": {', "[" * 100_000], ids=len
)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "field.plan").write_text(text)
    with pytest.raises(InputError, match=r"field\.plan"):
        read_plan(tmp_path / "field.plan")


ANY = st.none() | st.floats() | st.integers(-3, 200) | st.sampled_from(["", [], {}, True])


@given(st.sampled_from([16, 19, 20, 21, 22, 93, 112, 115, 178]), st.integers(0, 6), ANY)
def test_any_value_is_read_or_refused(tmp_path, command, index, value):
    changed = {**waypoint(), "command": command}
    changed["params"][index] = value
    try:
        route = read(tmp_path, waypoint(), changed)
    except InputError as error:
        assert "item 2" in str(error)
    else:
        assert all(math.isfinite(sum(w.place) + w.height + w.dwell) for w in route.waypoints)


LIST = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t-35.000000\t149.000000\t584.0\t1
1\t0\t3\t22\t0\t0\t0\t0\t-35.500000\t149.500000\t4.0\t1
2\t0\t3\t16\t0\t0\t0\t0\t-34.999950\t149.000000\t4.0\t1
3\t0\t0\t16\t2\t0\t0\t0\t-34.999950\t149.000050\t590.0\t1
"""


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("a.waypoints", LIST),
        ("a.txt", LIST.replace("\n", "\r\n").encode("utf-16")),
        ("a.waypoints", LIST.replace(".", ",")),
        ("a.waypoints", LIST.replace("149.000000\t4.0", "149.000000\t0")),
        ("a.waypoints", LIST.replace("\t", ", ") + "\n# the end\n"),
    ],
)
def test_mission_planners_list_is_flown_from_its_home(tmp_path, name, saved):
    mission = plan_file(tmp_path, name, saved, origin=Geodetic(-35.0, 149.0, 584.0))
    # A degree there is 110.94 km of latitude, and 91.29 km of longitude.
    places = [(0, 0, 4), (0, 5.547, 4), (4.564, 5.547, 6)]
    np.testing.assert_allclose(list(dict.fromkeys(mission.waypoints)), places, atol=0.01)
    assert mission.keeps_heading


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LIST[12:], ":1: .*QGC WPL 110"),
        (LIST.replace("\t4.0\t1", "\t4.0", 1), ":3: .*12 values"),
        (LIST.replace("2\t0\t3\t16", "2\t0\t3\t177"), ":4: .*jump"),
        (LIST[:12], "no waypoints"),
    ],
)
def test_a_bad_list_is_refused_by_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        plan_file(tmp_path, "a.waypoints", text)


def test_a_simulation_starts_at_the_home_unless_a_site_is_chosen(tmp_path):
    (path := tmp_path / "a.waypoints").write_text(LIST)
    f = flight(str(path))
    f.run(lambda: f.guidance is not None and f.guidance.progress == 1.0)
    assert f.plant.body.position == pytest.approx((4.56, 5.55, 6.0), abs=0.5)
    assert flight(str(path), plant__latitude=-35.0001).config.plant.longitude != 149.0
