"""How well a replay explains the flight, and how good the flight's sensors were."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from perception_ctrl.geodesy import Geodetic, earth_field, pressure_height
from perception_ctrl.records.feed import Feed
from perception_ctrl.records.replay import Replay
from perception_ctrl.records.ulog import Array, Mask, Series
from perception_ctrl.vectors import GRAVITY, ZERO, Vec

_GPS_DELAY = 0.1  # s, for us and the peer alike
_DELAYS = np.arange(0.0, 0.41, 0.01)  # s
_LEAST_SPANS = 8
_UPSET_TILT, _UPSET_RATE, _IMPACT = math.radians(75.0), 12.0, 6.0 * GRAVITY


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def turned_at(times: Array, attitude: Rotation, at: Array) -> Rotation:
    rising = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0.0
    return Slerp(times[rising], attitude[rising])(np.clip(at, times[rising][0], times.max()))


def peer_attitude(feed: Feed, at: Array) -> Rotation | None:
    given = feed.peer.attitude
    return turned_at(given.times, Rotation.from_quat(given.values), at) if given else None


def attitude_differences(ours: Rotation, theirs: Rotation) -> tuple[Array, Array]:
    """Return the angle between the two ups, and the turn about the vertical, in radians."""
    apart = (ours * theirs.inv()).as_matrix()
    heading = np.arctan2(apart[:, 1, 0] - apart[:, 0, 1], apart[:, 0, 0] + apart[:, 1, 1])
    return np.arccos(np.clip(apart[:, 2, 2], -1.0, 1.0)), heading


def barometric_height(feed: Feed) -> Series | None:
    """Return the barometer's height above where the vehicle stood before it first flew."""
    if feed.pressure is None:
        return None
    times = feed.pressure.times
    heights = np.array([pressure_height(max(p, 1.0)) for p in feed.pressure.values[:, 0].tolist()])
    return Series(times, (heights - heights[before_take_off(feed, times)].mean())[:, None])


def before_take_off(feed: Feed, times: Array) -> Mask:
    """Return the last ten seconds of rest, or else the first sample."""
    end = times[-1] if feed.take_off is None else feed.take_off
    resting = (times <= end) & (times > end - 10.0)
    return np.asarray(resting if resting.any() else times == times[0])


class ReplayFigures:
    """`values` has None for what the log cannot show. Aloft ends a second before any upset."""

    def __init__(self, feed: Feed, replay: Replay, site_field: Vec = ZERO) -> None:
        """`site_field` is magnetometer.field, which stands in for the World Magnetic Model."""
        self._feed, self._replay, self._site_field = feed, replay, site_field
        self._peer = peer_attitude(feed, feed.imu.times)
        self._end = self._upset_at()
        aloft = self._aloft(replay.times)
        self.values: dict[str, Any] = {
            "aloft_s": float(aloft.sum() * np.median(np.diff(replay.times))),
            "upset_at_s": self._end if self._end < math.inf else None,
            **self._motion(),
            **self._beside_peer(aloft),
            **self._height(),
            **self._vibration(),
            **self._compass(aloft),
            **self._gps(),
        }

    def _upset_at(self) -> float:
        """Return when the vehicle tumbled, spun or hit something."""
        times, values = self._feed.imu
        upset = np.linalg.norm(values[:, :3], axis=1) > _UPSET_RATE
        if self._peer is not None:
            upset |= self._peer.as_matrix()[:, 2, 2] < math.cos(_UPSET_TILT)
        upset &= self._feed.is_aloft(times)
        if not upset.any():
            return math.inf
        first = times[upset][0]
        blows = (np.linalg.norm(values[:, 3:6], axis=1) > _IMPACT) & (np.abs(times - first) < 2.0)
        return float(min([first, *times[blows][:1]]))

    def _aloft(self, times: Array) -> Mask:
        return np.asarray(self._feed.is_aloft(times) & (times < self._end - 1.0))

    def _motion(self) -> dict[str, float | None]:
        """Each second's turned accelerometer against the change in GPS velocity."""
        found: dict[str, float | None] = dict.fromkeys(
            ("motion_error_m_s", "peer_motion_error_m_s", "ratio", "gps_delay_s")
        )
        velocity, (times, values) = self._feed.velocity, self._feed.imu
        if velocity is None:
            return found
        first = np.arange(len(velocity.times))
        last = np.searchsorted(velocity.times, velocity.times + 1.0 - 0.5 * velocity.period)
        last = np.minimum(np.maximum(last, first + 1), first[-1])
        start, end = velocity.times[first], velocity.times[last]
        usable = self._aloft(start) & self._aloft(end) & (np.abs(end - start - 1.4) < 0.7)
        usable &= (start - _DELAYS[-1] > times[0]) & (end < times[-1])
        if usable.sum() < _LEAST_SPANS:
            return found
        change = (velocity.values[last] - velocity.values[first])[usable, :2]

        def errors(attitude: Rotation, delays: Any) -> list[float]:
            gained = Series(times, attitude.apply(values[:, 3:6])[:, :2]).integral()
            felt = (gained.at(end[usable] - d) - gained.at(start[usable] - d) for d in delays)
            return [_rms(np.linalg.norm(each - change, axis=1)) for each in felt]

        ours = turned_at(self._replay.times, self._replay.attitude, times)
        error, *by_delay = errors(ours, [_GPS_DELAY, *_DELAYS])
        found["motion_error_m_s"] = error
        if max(by_delay) > 1.5 * min(by_delay):  # or the flight was too gentle to tell
            found["gps_delay_s"] = round(float(_DELAYS[np.argmin(by_delay)]), 2)
        if self._peer is not None:
            theirs = found["peer_motion_error_m_s"] = errors(self._peer, [_GPS_DELAY])[0]
            found["ratio"] = error / theirs if theirs > 0.0 else None
        return found

    def _beside_peer(self, aloft: Mask) -> dict[str, float | None]:
        replay, peer = self._replay, self._feed.peer
        found: dict[str, float | None] = dict.fromkeys(
            ("tilt_from_peer_deg", "heading_from_peer_deg", "position_from_peer_m")
        )
        found["largest_gyro_bias_rad_s"] = None
        if not aloft.any():
            return found
        found["largest_gyro_bias_rad_s"] = float(np.abs(replay.gyro_bias[aloft]).max())
        if (theirs := peer_attitude(self._feed, replay.times[aloft])) is not None:
            tilt, heading = attitude_differences(replay.attitude[aloft], theirs)
            found["tilt_from_peer_deg"] = math.degrees(_rms(tilt))
            found["heading_from_peer_deg"] = math.degrees(_rms(heading))
        if peer.position:
            apart = replay.position - peer_position(self._feed, replay.times)
            found["position_from_peer_m"] = _rms(np.linalg.norm(apart[aloft], axis=1))
        return found

    def _height(self) -> dict[str, float | None]:
        found: dict[str, float | None] = dict.fromkeys(
            ("height_from_barometer_m", "barometer_scatter_m", "gps_height_wander_m")
        )
        height, fixes = barometric_height(self._feed), self._feed.fixes
        if height is None or not (aloft := self._aloft(height.times)).any():
            return found
        ours = self._replay.series(self._replay.position[:, 2:]).at(height.times[aloft])
        found["height_from_barometer_m"] = _rms(ours - height.values[aloft])
        times = height.times[aloft]
        if (inside := height.surrounds(times, 1.0)).any():
            scatter = height.values[aloft] - height.mean_about(times, 1.0)
            found["barometer_scatter_m"] = _rms(scatter[inside])
        if fixes and (aloft := self._aloft(fixes.times)).any():
            times, gps = fixes.times[aloft], Series(fixes.times, fixes.values[:, 2:3])
            apart = gps.mean_about(times, 2.0) - height.mean_about(times, 2.0)
            inside = gps.surrounds(times, 2.0) & height.surrounds(times, 2.0)
            found["gps_height_wander_m"] = float(np.ptp(apart[inside])) if inside.any() else None
        return found

    def _vibration(self) -> dict[str, Any]:
        times, values = self._feed.imu
        aloft = self._aloft(times)
        found: dict[str, Any] = dict.fromkeys(
            ("gyro_vibration_rad_s", "accelerometer_vibration_m_s2", "aliasing_m_s2")
        )
        found["clipped_samples"] = int(values[aloft, 6].sum())
        second = 2 * round(0.5 / self._feed.imu.period)
        if aloft.sum() < 2 * second:
            return found
        shaking = values[aloft] - self._feed.imu.mean_about(times[aloft], 0.05)
        levels = np.sqrt(np.mean(shaking**2, axis=0)).tolist()
        found["gyro_vibration_rad_s"], found["accelerometer_vibration_m_s2"] = (
            levels[:3],
            levels[3:6],
        )
        if self._feed.imu.period < 0.008:
            blocks = values[aloft, 3:6][: aloft.sum() // second * second].reshape(-1, second, 3)
            error = blocks[:, ::2].mean(axis=1) - blocks.mean(axis=1)
            found["aliasing_m_s2"] = _rms(np.linalg.norm(error, axis=1))
        return found

    def _compass(self, aloft: Mask) -> dict[str, float | None]:
        field, fixes, replay = self._feed.field, self._feed.fixes, self._replay
        found: dict[str, float | None] = dict.fromkeys(
            ("field_strength_at_rest", "dip_error_at_rest_deg", "compass_offset_t")
        )
        if field is None or fixes is None:
            return found
        place = Geodetic(*np.median(fixes.values[:, :3], axis=0).tolist())
        model = np.array(self._site_field if any(self._site_field) else earth_field(place))
        rest = before_take_off(self._feed, field.times)
        seen = turned_at(replay.times, replay.attitude, field.times[rest]).apply(field.values[rest])
        seen = seen.mean(axis=0)
        dips = [math.atan2(-v[2], math.hypot(v[0], v[1])) for v in (seen, model)]
        found["field_strength_at_rest"] = float(np.linalg.norm(seen) / np.linalg.norm(model))
        found["dip_error_at_rest_deg"] = math.degrees(dips[0] - dips[1])
        if aloft.any():
            later = replay.compass_offset[aloft][aloft.sum() // 2 :]
            found["compass_offset_t"] = float(np.linalg.norm(np.median(later, axis=0)))
        return found

    def _gps(self) -> dict[str, Any]:
        fixes = self._feed.fixes
        stated = np.median(fixes.values[:, 3:5], axis=0).tolist() if fixes else [0.0]
        return {
            "gps_logged_hz": 1.0 / fixes.period if fixes else None,
            "gps_stated_accuracy_m": stated if all(stated) else None,
        }


def peer_position(feed: Feed, times: Array) -> Array:
    """Return the peer's position; PX4's is moved to start where ours does."""
    assert feed.peer.position is not None
    position = feed.peer.position.at(times)
    if not feed.starts_at_arming:
        return position
    start = feed.peer.position.at(np.array([feed.take_off or times[0]]))
    return np.asarray(position - start)
