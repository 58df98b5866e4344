"""Latitude and longitude to local east, north and up, and the Earth's field and air."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

from pygeomag import GeoMag

from perception_ctrl.vectors import Mat, Vec, add, apply, apply_transposed, clamp, sub

_RADIUS = 6378137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_SEA_LEVEL, _BAROMETRIC_POWER = 101325.0, 0.190263  # Pa; R L / g of the standard atmosphere


class Geodetic(NamedTuple):
    latitude: float  # degrees
    longitude: float  # degrees
    altitude: float  # m


def _earth_centred(place: Geodetic) -> Vec:
    latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
    sin = math.sin(latitude)
    normal = _RADIUS / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sin * sin)
    across = (normal + place.altitude) * math.cos(latitude)
    along = (normal * (1.0 - _ECCENTRICITY_SQUARED) + place.altitude) * sin
    return (across * math.cos(longitude), across * math.sin(longitude), along)


class LocalFrame:
    """The plane tangent at `origin`. Earth-centred, so the poles and date line are ordinary."""

    def __init__(self, origin: Geodetic) -> None:
        self.origin = origin
        self._centre = _earth_centred(origin)
        latitude, longitude = math.radians(origin.latitude), math.radians(origin.longitude)
        sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
        sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
        self._axes: Mat = (
            (-sin_lon, cos_lon, 0.0),
            (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
            (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
        )

    def to_local(self, place: Geodetic) -> Vec:
        return apply(self._axes, sub(_earth_centred(place), self._centre))

    def to_geodetic(self, position: Vec) -> Geodetic:
        x, y, z = add(self._centre, apply_transposed(self._axes, position))
        across = math.hypot(x, y)
        latitude = math.atan2(z, across * (1.0 - _ECCENTRICITY_SQUARED))
        for _ in range(4):  # each pass gains two digits or more
            sin = math.sin(latitude)
            normal = _RADIUS / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sin * sin)
            latitude = math.atan2(z + _ECCENTRICITY_SQUARED * normal * sin, across)
        sin = math.sin(latitude)
        surface = _RADIUS * math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sin * sin)
        altitude = across * math.cos(latitude) + z * sin - surface
        return Geodetic(math.degrees(latitude), math.degrees(math.atan2(y, x)), altitude)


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
