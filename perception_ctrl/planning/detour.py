"""A way round the zones of a geofence."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from shapely.geometry import LineString, Point, Polygon
from shapely.ops import nearest_points
from shapely.prepared import prep

if TYPE_CHECKING:
    from perception_ctrl.planning.geofence import Place, Zone

_CIRCLE_SIDES = 24
_WORLD = 3e5  # m; beyond any fence.radius
_STEPS_A_LINE = 15  # entries of the queue that take as long as one sight line


class FreeGround:
    """Where the vehicle may be, drawn in by `clearance` metres."""

    def __init__(self, zones: Sequence[Zone], clearance: float) -> None:
        ground = Point(0.0, 0.0).buffer(_WORLD, 2)
        for zone in zones:
            if zone.radius:
                around = 1.0 if zone.inclusion else 1.0 / math.cos(math.pi / _CIRCLE_SIDES)
                shape = Point(zone.corners[0]).buffer(around * zone.radius, _CIRCLE_SIDES // 4)
            else:
                shape = Polygon(zone.corners).buffer(0.0)
            ground = ground.intersection(shape) if zone.inclusion else ground.difference(shape)
        self._inner = ground.buffer(-clearance, join_style=2, mitre_limit=2.0)
        self._clear = prep(ground.buffer(-0.5 * clearance, join_style=2, mitre_limit=2.0))
        parts = [] if self._inner.is_empty else getattr(self._inner, "geoms", [self._inner])
        rings = [ring for part in parts for ring in (part.exterior, *part.interiors)]
        self._corners = {corner for ring in rings for corner in ring.coords}

    def way(self, start: Place, end: Place, patience: float) -> list[Place] | None:
        """A* between the corners, for at most `patience` sight lines."""
        if not self._corners:
            return None
        first, last = (nearest_points(self._inner, Point(p))[0].coords[0] for p in (start, end))
        corners, queue = {last, *self._corners}, [(0.0, 0.0, [first])]
        while queue and patience > 0:
            _, length, way = heapq.heappop(queue)
            if len(way) > 1:
                patience -= 1.0 if way[-1] in corners else 1.0 / _STEPS_A_LINE
                if not (way[-1] in corners and self._clear.covers(LineString(way[-2:]))):
                    continue
            if way[-1] == last:
                return [*way, end]
            corners.discard(way[-1])
            patience -= len(corners) / _STEPS_A_LINE
            for corner in corners:
                so_far = length + math.dist(way[-1], corner)
                heapq.heappush(queue, (so_far + math.dist(corner, last), so_far, [*way, corner]))
        return None
