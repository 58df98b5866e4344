"""Latitude and longitude to local east, north and up, and the Earth's field and air."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

import pymap3d
from pygeomag import GeoMag

from perception_ctrl.vectors import IDENTITY, Mat, Vec, add, apply_transposed, clamp, mat, sub, vec

_TILE = 10.0  # m
_SEA_LEVEL, _BAROMETRIC_POWER = 101325.0, 0.190263  # Pa; R L / g of the standard atmosphere


class Geodetic(NamedTuple):
    latitude: float  # degrees
    longitude: float  # degrees
    altitude: float  # m


class LocalFrame:
    """The plane tangent to WGS 84 at `origin`."""

    def __init__(self, origin: Geodetic) -> None:
        self.origin = origin

    def to_local(self, place: Geodetic) -> Vec:
        return vec(pymap3d.geodetic2enu(*place, *self.origin))

    def to_geodetic(self, position: Vec) -> Geodetic:
        return Geodetic(*vec(pymap3d.enu2geodetic(*position, *self.origin)))


class TiledFrame:
    """A `LocalFrame.to_geodetic` for many calls: linear within each tile, to under 0.1 mm."""

    def __init__(self, frame: LocalFrame) -> None:
        self._frame = frame
        self._tile: tuple[Vec, Vec, Mat] | None = None  # its centre here and there, and the slopes

    def to_geodetic(self, position: Vec) -> Geodetic:
        if self._tile is None or math.dist(position, self._tile[0]) > _TILE:
            there = vec(self._frame.to_geodetic(position))
            steps = [sub(vec(self._frame.to_geodetic(add(position, e))), there) for e in IDENTITY]
            self._tile = (
                position,
                there,
                mat((a, math.remainder(b, 360.0), c) for a, b, c in steps),
            )
        centre, there, slopes = self._tile
        latitude, longitude, altitude = add(there, apply_transposed(slopes, sub(position, centre)))
        return Geodetic(latitude, math.remainder(longitude, 360.0), altitude)


def pressure_height(pascal: float) -> float:
    """Return the height at which the standard atmosphere has this pressure."""
    return 44330.77 * (1.0 - math.pow(pascal / _SEA_LEVEL, _BAROMETRIC_POWER))


def pressure_at(height: float) -> float:
    return _SEA_LEVEL * math.pow(1.0 - height / 44330.77, 1.0 / _BAROMETRIC_POWER)


def earth_field(place: Geodetic, year: float | None = None) -> Vec:
    """Return the World Magnetic Model's field (east, north, up; tesla), by default for this year.

    A date outside the model's five years, as from a computer with no clock battery, is clamped.
    """
    model = GeoMag()
    first, last = model.life_span
    when = datetime.date.today().year + 0.5 if year is None else year
    field = model.calculate(
        glat=place.latitude,
        glon=place.longitude,
        alt=place.altitude / 1000.0,
        time=clamp(when, first, last - 0.01),
    )
    return (field.y * 1e-9, field.x * 1e-9, -field.z * 1e-9)
