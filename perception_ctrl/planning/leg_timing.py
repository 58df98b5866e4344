"""How long each leg takes: the knots that the minimum-snap curve is then drawn through.

Left alone, that curve swings wide wherever a long leg meets a short one. So a leg that is long
enough to cruise on is cut in three, and its middle is held straight and at constant speed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.polynomials import Array, Flags, Indices
from perception_ctrl.planning.route import Legs

_BLEND = 2.0  # s: the least time between a waypoint and the cruise
_LEAST_CRUISE = 0.2  # s
_EASING = 0.5  # s more for a short leg at each end that is at rest, to build up acceleration
_BRIEF = 1.0  # s: a leg too short to change speed on by itself
_LEAST_TURN = 1.0  # s
_PEAK_TURN = 1.55  # a cubic's peak rate is 1.5 times its mean
_PEAK_ACCELERATION = 1.875  # the same for a change of speed with least snap


class Segments(NamedTuple):
    leg: Indices
    spans: Array
    start: Array
    step: Array
    steady: Flags  # for each knot, as is `velocity`
    velocity: Array


def cruise_speeds(legs: Legs, config: Config) -> Array:
    """Return each leg's speed before any stretch: the wish, unless its climb or turn is slower."""
    lengths = np.maximum(legs.lengths, 1e-9)
    climb = np.abs(legs.step[:, 2]) / config.transit.vertical_speed
    wished = lengths / np.minimum(legs.speed, config.limits.speed)
    return np.asarray(lengths / np.maximum(wished, np.maximum(climb, turn_times(legs, config))))


def turn_times(legs: Legs, config: Config) -> Array:
    return np.asarray(_PEAK_TURN * np.abs(legs.step[:, 3]) / config.limits.yaw_rate)


def timed_segments(legs: Legs, config: Config) -> Segments:
    moving = legs.lengths > 0.0
    lengths = np.where(moving, legs.lengths, 1.0)
    heading = legs.step[:, :3] / lengths[:, None]
    cruise = np.where(moving, cruise_speeds(legs, config), 1.0) / legs.stretch
    gain = config.transit.acceleration / _PEAK_ACCELERATION / legs.stretch**2
    passing = _passing_speeds(legs, heading, cruise, gain)
    ends = np.stack([passing[:-1], passing[1:]], axis=1)

    blends = np.maximum((cruise[:, None] - ends) / gain[:, None], _BLEND * legs.stretch[:, None])
    blend_lengths = blends * (cruise[:, None] + ends) / 2.0
    cruising = (lengths - blend_lengths.sum(axis=1)) / cruise
    long = moving & (cruising > _LEAST_CRUISE)

    squares = (ends**2).sum(axis=1) / 2.0
    peak = np.minimum(cruise, np.sqrt(gain * lengths + squares))
    whole = (2.0 * peak - ends.sum(axis=1)) / gain + (lengths - (peak**2 - squares) / gain) / peak
    whole = lengths * _evened(whole / lengths, (whole < _BRIEF) & ends.all(axis=1))
    whole += _EASING * legs.stretch * (ends == 0.0).sum(axis=1)
    turning = np.maximum(turn_times(legs, config), _LEAST_TURN) * legs.stretch
    whole = np.where(moving, whole, np.where(legs.dwell > 0.0, legs.dwell, turning))

    # Three columns for each leg: into the cruise, the cruise or the whole leg, and out of it.
    used = np.stack([long, np.ones_like(long), long], axis=1)
    spans = used * np.stack([blends[:, 0], np.where(long, cruising, whole), blends[:, 1]], axis=1)
    into, out_of = long * blend_lengths.T / lengths
    shares = np.stack([into, 1.0 - into - out_of, out_of], axis=1)
    by_time = spans / spans.sum(axis=1, keepdims=True)
    step = np.stack([shares, shares, shares, by_time], axis=2) * legs.step[:, None]
    start = legs.start[:, None] + np.cumsum(step, axis=1) - step
    steady = np.stack([long, long | legs.stops, legs.stops], axis=1)
    velocity = (long[:, None] & [True, True, False])[:, :, None] * (cruise[:, None] * heading)[
        :, None
    ]
    return Segments(
        np.nonzero(used)[0],
        spans[used],
        start[used],
        step[used],
        np.append(True, steady[used]),
        np.concatenate([np.zeros((1, 3)), velocity[used]]),
    )


def _evened(pace: Array, brief: Flags) -> Array:
    """Diffuse the pace among neighbouring brief legs, or it would jitter with their rounding."""
    for _ in range(12):
        flow = np.diff(pace) * (brief[:-1] & brief[1:]) / 4.0
        pace = pace + np.append(flow, 0.0) - np.append(0.0, flow)
    return pace


def _passing_speeds(legs: Legs, heading: Array, cruise: Array, gain: Array) -> Array:
    """Return the speed at the start and at each leg's end: what its corner and its brakes allow."""
    lengths = legs.lengths
    bend = np.maximum(np.linalg.norm(np.diff(heading, axis=0), axis=1), 1e-9)  # 2 sin(angle / 2)
    sideways = _PEAK_ACCELERATION * np.minimum(gain[:-1], gain[1:]) / bend
    corner = np.minimum(
        np.sqrt(sideways * np.minimum(lengths[:-1], lengths[1:])), sideways * _BLEND / 2.0
    )
    corner *= np.sqrt(np.maximum(1.0 - bend**2 / 4.0, 0.0))  # cos(angle / 2): none in a reversal
    inner = np.minimum(corner, np.minimum(cruise[:-1], cruise[1:])) * ~legs.stops[:-1]
    squares = [0.0, *(inner**2).tolist(), 0.0]
    room = (2.0 * gain * lengths).tolist()
    for leg, change in enumerate(room):
        squares[leg + 1] = min(squares[leg + 1], squares[leg] + change)
    for leg, change in reversed(list(enumerate(room))):
        squares[leg] = min(squares[leg], squares[leg + 1] + change)
    return np.array([math.sqrt(square) for square in squares])
