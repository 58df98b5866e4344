"""The return, the battery, and a plan's geofence."""

import itertools
import json
import math

import numpy as np
import pytest
from flying import complaints, flight, hovering, lands_softly, trace, until_phase
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.path import Path
from pymavlink.dialects.v20 import common as mav

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.geofence import Geofence, Zone
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.simulation.flight import Flight

SITE = Config().plant
BRISK = {"transit__speed": 4, "transit__vertical_speed": 2}


def geodetic(east, north):
    """Near 47° north a degree is 111,180 m along the meridian."""
    along_parallel = 111_520 * math.cos(math.radians(SITE.latitude))
    return [SITE.latitude + north / 111_180, SITE.longitude + east / along_parallel]


def box(west, south, east, north, inclusion):
    corners = [(west, south), (west, north), (east, north), (east, south)]
    return {"inclusion": inclusion, "polygon": [geodetic(*c) for c in corners], "version": 1}


def circle(east, north, radius, inclusion):
    return {"inclusion": inclusion, "circle": {"center": geodetic(east, north), "radius": radius}}


def plan(folder, places, returns=False, **fence):
    def item(command, params):
        return {"type": "SimpleItem", "command": command, "frame": 3, "params": params}

    items = [item(mav.MAV_CMD_NAV_WAYPOINT, [0, 0, 0, None, *geodetic(*p), 3]) for p in places]
    items += [item(mav.MAV_CMD_NAV_RETURN_TO_LAUNCH, [0] * 7)] * returns
    mission = {"hoverSpeed": 4, "plannedHomePosition": [*geodetic(0, 0), 488], "items": items}
    path = folder / "fenced.plan"
    path.write_text(json.dumps({"fileType": "Plan", "mission": mission, "geoFence": fence}))
    return str(path)


def planned(path):
    source = load_mission(path)
    trajectory = source.plan(Config(), source.home).trajectory
    return np.array([trajectory.sample(t).position for t in np.arange(0, trajectory.duration, 0.1)])


def away(faults="", **changes):
    f = hovering(faults, **BRISK, **changes)
    f.supervisor.on_goal((12.0, 0.0, 2.0), None)
    f.run(seconds=7.0)
    return f


def path_to_the_ground(f):
    places = []
    f.run(lambda: places.append(f.plant.body.position) or f.over)
    return np.array(places)


@pytest.mark.parametrize(("limits", "height"), [({}, 12), ({"home__height": 5}, 5)])
def test_return_home_climbs_first_and_lands_where_it_took_off(limits, height):
    f = away(**limits)
    f.supervisor.return_home()
    x, y, z = path_to_the_ground(f).T
    assert z[(x > 1) & (x < 11)] == pytest.approx(height, abs=0.5)
    assert math.hypot(x[-1], y[-1]) < 0.5 and f.phase == Phase.LANDED and not complaints(f)
    lands_softly(f)


def test_only_hold_or_land_ends_a_return():
    f = away()
    f.supervisor.return_home()
    f.run(seconds=2.0)
    with pytest.raises(InputError, match="returning home"):
        f.supervisor.on_goal((5.0, 5.0, 2.0), None)
    f.supervisor.hold()
    f.run(seconds=10.0)
    assert f.phase == Phase.FLYING and f.plant.body.position[0] == pytest.approx(12.0, abs=0.5)


def test_a_return_is_refused_on_the_ground():
    with pytest.raises(InputError, match="phase"):
        flight().supervisor.return_home()


@pytest.mark.parametrize(
    ("faults", "east", "words"),
    [
        ("low_battery@19=0.14", 0, "returning home: the battery is low"),
        ("low_battery@19=0.06", 12, "would not last the way home"),
        ("low_battery@0=0.3 battery_drain@10=0.015", 12, "would not last the way home"),
    ],
)
def test_a_low_battery_returns_if_the_charge_allows(faults, east, words):
    f = away(faults)
    f.run(lambda: bool(complaints(f)))
    with pytest.raises(InputError, match="low_battery"):
        f.supervisor.hold()
    lands_softly(f)
    assert complaints(f, words) and f.plant.body.position[0] == pytest.approx(east, abs=0.5)


def test_a_battery_that_empties_on_the_way_lands_it_there():
    f = away("low_battery@19+3=0.14 low_battery@22=0.03")
    lands_softly(f)
    assert complaints(f, "returning home") and complaints(f, "nearly empty")
    assert f.plant.body.position[0] == pytest.approx(12.0, abs=0.5)


def test_a_plans_return_climbs_to_px4s_height_first(tmp_path):
    x, _, z = planned(plan(tmp_path, [(50, 0)], returns=True)).T
    assert z[(x > 0.5) & (x < 49)] == pytest.approx(30.0, abs=0.01)  # RTL_RETURN_ALT


WALL = {"polygons": [box(-10, -20, 30, 20, True), box(6, -6, 10, 6, False)]}
ROUND_THE_WALL = [(0, 10), (16, 10), (16, 0)]


@pytest.mark.parametrize(
    ("places", "fence", "cause"),
    [
        ([(0, 0), (16, 0)], WALL, "item 2: the way here .* inside the exclusion polygon 2"),
        ([(0, 10), (0, 25)], WALL, "item 2: the way here .* outside the inclusion polygon 1"),
        ([(0, 0), (60, 0)], {"circles": [circle(31, 0, 0.3, False)]}, "exclusion circle 1"),
        ([(20, 0)], {"circles": [circle(20, 0, 5, True)]}, "the take-off point"),
        ([(0, 1)], {"circles": [{}]}, "geoFence circle 1: needs inclusion"),
        ([(0, 1)], {"polygons": [{"inclusion": True, "polygon": []}]}, "three corners"),
    ],
)
def test_a_plan_that_breaks_its_geofence_is_refused(tmp_path, places, fence, cause):
    with pytest.raises(InputError, match=cause):
        planned(plan(tmp_path, places, **fence))


def clear_of_the_wall(x, y):
    return not ((x > 5.9) & (x < 10.1) & (abs(y) < 6.1)).any()


def test_a_plans_return_goes_round_an_exclusion(tmp_path):
    x, y, _ = planned(plan(tmp_path, ROUND_THE_WALL, returns=True, **WALL)).T
    assert clear_of_the_wall(x, y) and math.hypot(x[-1], y[-1]) < 0.05


def test_in_flight_goals_planners_and_the_return_keep_to_the_geofence(tmp_path):
    f = flight(plan(tmp_path, ROUND_THE_WALL, **WALL), home__height=3, **BRISK)
    until_phase(f, Phase.FLYING)
    f.supervisor.start_mission()
    f.run(lambda: f.guidance.progress == 1.0)
    with pytest.raises(InputError, match="exclusion"):
        f.supervisor.on_goal((0.0, 0.0, 0.0), None)
    points = [PlannerPoint(t, (16.0 + t, 0.0, 3.0), None, None, None, None) for t in (0, 9, 18)]
    with pytest.raises(InputError, match="inclusion"):
        f.supervisor.on_trajectory(0.0, points)
    f.supervisor.return_home()
    x, y, _ = path_to_the_ground(f).T
    assert clear_of_the_wall(x, y) and math.hypot(x[-1], y[-1]) < 0.5 and not complaints(f)


def test_a_vehicle_that_is_pushed_into_an_exclusion_stops(tmp_path):
    near = {"polygons": [box(0.5, -20, 30, 20, False)]}
    f = flight(plan(tmp_path, [(0, 0), (0, 15)], **near), "shove@16+1=7")
    f.run(seconds=20.0)
    assert complaints(f, "holding")[0].endswith("outside the fence")


def test_a_goal_given_before_the_plan_is_placed_must_keep_to_it_too(tmp_path):
    f = Flight(Config().replaced({"mission.name": plan(tmp_path, ROUND_THE_WALL, **WALL)}))
    f.supervisor.on_goal((16.0, 0.0, 2.0), None)
    until_phase(f, Phase.READY)
    f.supervisor.take_off()
    assert max(trace(f, 10.0, lambda f: f.plant.body.position[0])) < 1.0
    assert complaints(f, "the way to the goal breaks")


PLACES = st.tuples(st.floats(-50, 50), st.floats(-50, 50))


@given(st.lists(st.floats(5, 40), min_size=3, max_size=12), PLACES)
def test_inside_is_what_matplotlib_calls_inside(radii, place):
    angles = np.linspace(0, math.tau, len(radii), endpoint=False)
    corners = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    beyond = Geofence([Zone("it", True, tuple(map(tuple, corners)))]).worst(place)
    assert abs(beyond) < 1e-6 or (beyond < 0) == Path(corners).contains_point(place)


def test_both_lobes_of_an_exclusion_whose_edges_cross_count():
    fence = Geofence([Zone("it", False, ((0, 0), (10, 10), (10, 0), (0, 10)))])
    assert [fence.worst((x, 5)) for x in (-3, 1, 9)] == pytest.approx([-3, 1, 1])


def test_a_path_from_the_wrong_side_may_lead_out_but_not_further_in():
    fence = Geofence([Zone("it", False, ((0, 0),), 10)])
    fence.require(np.linspace((9, 0), (15, 0), 20), "it")
    for end in ((-15, 0), (9.5, 0)):
        with pytest.raises(InputError, match="inside the exclusion"):
            fence.require(np.linspace((9, 0), end, 20), "it")


@given(st.lists(st.tuples(st.floats(15, 85), st.floats(-20, 20), st.floats(1, 10)), max_size=4))
@example([(15, 0, 2), (22, 0, 1), (28, 0, 1), (51, 0, 1)])
@example([(x, y, 2) for x in range(15, 86, 14) for y in (-12, 0, 12)])
def test_a_way_home_is_found_and_enters_no_exclusion(circles):
    zones = [Zone("out", False, ((x, y),), radius) for x, y, radius in circles]
    way = Geofence([Zone("in", True, ((50, 0),), 70), *zones]).way((100, 0), (0, 0))
    path = np.vstack([np.linspace(a, b, 500) for a, b in itertools.pairwise([(100, 0), *way])])
    assert way[-1] == (0, 0)
    assert all(np.hypot(*(path - (x, y)).T).min() > radius - 0.01 for x, y, radius in circles)
