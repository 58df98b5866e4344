"""A return in progress: brake, climb, follow the way, and arrive above home."""

from __future__ import annotations

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning import homing
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.vectors import Vec

_CLIMB_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)  # a low return is better than a landing on anything
_THERE = 0.05  # m


def plan_return(config: Config, itinerary: Itinerary, home: Vec, time_left: float) -> list[Vec]:
    """Return the stops of the highest return that the charge allows, or raise InputError.

    `time_left` is NaN when the charge is unknown.
    """
    place = itinerary.stopping_place()
    way = homing.way_home(place, home, itinerary.geofence)
    if way is None:
        raise InputError("no way home keeps to the plan's geofence")
    climb = homing.return_height(config, place, home) - place[2]
    for share in _CLIMB_SHARES:
        route = homing.stops(place, way, place[2] + share * climb)
        if not homing.time_to_return(config, place, route, home) > time_left:
            return homing.without_repeats(place, route, _THERE)
    raise InputError("the charge would not last the way home")
