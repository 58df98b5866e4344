"""A plan's geofence: areas to stay in and areas to stay out of, at every height."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from perception_ctrl.errors import InputError
from perception_ctrl.planning.polynomials import Array
from perception_ctrl.sensing.geodesy import Geodetic, LocalFrame

Place = tuple[float, float]
MAX_CORNERS = 2000  # of all zones together; PX4 itself holds a few hundred
_CLEARANCES = (2.0, 0.5)  # m that a way round keeps from the edges, if there is room
_SLACK = 0.5  # m
_CIRCLE_SIDES = 24
_PATIENCE = 20_000  # sight lines; each takes some 20 µs, in flight


class Zone(NamedTuple):
    """A polygon, or with a `radius` the circle about its one corner."""

    where: str  # for messages
    inclusion: bool
    corners: tuple[Place, ...]  # latitude and longitude as read; east and north once placed
    radius: float = 0.0

    def placed(self, origin: Geodetic) -> Zone:
        frame = LocalFrame(origin)
        local = [frame.to_local(Geodetic(*corner, origin.altitude)) for corner in self.corners]
        # The far side of the Earth projects to here, so keep the true distance.
        return self._replace(
            corners=tuple((x, y) if z > -1e3 else (math.hypot(x, y, z), 0.0) for x, y, z in local)
        )


class Geofence:
    """As in PX4, the vehicle must be inside every inclusion and outside every exclusion."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        self.zones = tuple(zones)
        self._corners = [np.array([complex(*corner) for corner in z.corners]) for z in zones]

    def beyond(self, places: Array) -> Array:
        """Return how far each row (x, y, ...) is on the wrong side of each zone, in metres."""
        points = (places[:, 0] + 1j * places[:, 1])[:, None]
        columns = []
        for zone, corners in zip(self.zones, self._corners, strict=True):
            parts = np.array_split(points, 1 + len(points) * len(corners) // 1_000_000)
            outside = np.concatenate([_outside(part, corners, zone.radius) for part in parts])
            columns.append(outside if zone.inclusion else -outside)
        return np.stack(columns, axis=1)

    def worst(self, place: Sequence[float]) -> float:
        return float(self.beyond(np.array([place])).max())

    def first_breach(self, path: Array) -> tuple[int, str] | None:
        """Return the row from which the straight lines through `path` break the fence, and how."""
        lengths = np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1)
        past = self.beyond(path)
        margins = -past.max(axis=1)
        # Only a line longer than the room at its two ends can hide a breach.
        for row in np.flatnonzero((margins < 0.0) | (np.append(lengths, 0.0) > margins)).tolist():
            points, found = path[row : row + 1, :2], past[row : row + 1]
            if margins[row] >= 0.0:
                count = min(math.ceil(lengths[row] / 0.05) + 1, 20_000)
                points = np.linspace(path[row, :2], path[row + 1, :2], count)
                found = self.beyond(points)
            if found.max() > 0.0:
                index, column = divmod(int(found.argmax()), len(self.zones))
                zone, (x, y) = self.zones[column], points[index]
                side = "outside the inclusion" if zone.inclusion else "inside the exclusion"
                return row, f"({x:.5g}, {y:.5g}) is {side} {zone.where}"
        return None

    def require(self, path: Array, what: str) -> None:
        """A path that starts on the wrong side may lead back."""
        past = self.beyond(path).max(axis=1)
        back = int(np.argmax(past <= 0.0))
        if past[:back].max(initial=0.0) < past[0] + _SLACK:
            path = path[back:]
        if breach := self.first_breach(path):
            raise InputError(f"{what} breaks the plan's geofence: {breach[1]}")

    def way(self, start: Place, end: Place) -> list[Place] | None:
        """Return the corners of a short way after `start`, or None if none is found."""
        if not self.first_breach(np.array([start, end])):
            return [end]
        for clearance in _CLEARANCES:
            if way := self._way_round(start, end, clearance):
                return way
        return None

    def _way_round(self, start: Place, end: Place, clearance: float) -> list[Place] | None:
        """A* between the corners of the free ground, drawn in by `clearance`."""
        from shapely.geometry import LineString, Point
        from shapely.ops import nearest_points
        from shapely.prepared import prep

        ground = self._free_ground(math.hypot(*start) + math.hypot(*end))
        inner = ground.buffer(-clearance, join_style=2, mitre_limit=2.0)
        if inner.is_empty:
            return None
        clear = prep(ground.buffer(-0.5 * clearance, join_style=2, mitre_limit=2.0))
        first, last = (nearest_points(inner, Point(place))[0].coords[0] for place in (start, end))
        rings = [r for p in getattr(inner, "geoms", [inner]) for r in (p.exterior, *p.interiors)]
        corners = {last, *(corner for ring in rings for corner in ring.coords)}
        queue, tried = [(0.0, 0.0, [first])], itertools.count()
        while queue and next(tried) < _PATIENCE:
            _, length, way = heapq.heappop(queue)
            if len(way) > 1 and not (way[-1] in corners and clear.covers(LineString(way[-2:]))):
                continue
            if way[-1] == last:
                return [*way, end]
            corners.discard(way[-1])
            for corner in corners:
                so_far = length + math.dist(way[-1], corner)
                heapq.heappush(queue, (so_far + math.dist(corner, last), so_far, [*way, corner]))
        return None

    def _free_ground(self, reach: float) -> Any:
        from shapely.geometry import Point, Polygon

        ground = Point(0.0, 0.0).buffer(2.0 * reach + 1e3, 2)
        for zone in self.zones:
            if zone.radius:
                around = 1.0 if zone.inclusion else 1.0 / math.cos(math.pi / _CIRCLE_SIDES)
                shape = Point(zone.corners[0]).buffer(around * zone.radius, _CIRCLE_SIDES // 4)
            else:
                shape = Polygon(zone.corners).buffer(0.0)
            ground = ground.intersection(shape) if zone.inclusion else ground.difference(shape)
        return ground


def _outside(points: Any, corners: Any, radius: float) -> Array:
    """Return the distance from a column of points to the shape; negative inside."""
    if radius:
        return np.asarray(np.abs(points[:, 0] - corners[0]) - radius)
    here, edges = points - corners, np.roll(corners, -1) - corners
    along = np.clip((here * edges.conj()).real / (np.abs(edges) ** 2 + 1e-18), 0.0, 1.0)
    distance = np.abs(here - along * edges).min(axis=1)
    straddles = (here.imag < 0.0) != (here.imag < edges.imag)
    crossings = straddles & ((here * edges.conj()).imag * edges.imag > 0.0)
    return np.asarray(np.where(crossings.sum(axis=1) % 2, -distance, distance))
