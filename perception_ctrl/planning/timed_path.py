"""Timed positions to a smooth mission that keeps their timing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning import feasibility, polynomials
from perception_ctrl.planning.feasibility import Planned
from perception_ctrl.planning.minimum_snap import SMOOTH_SNAP, minimum_snap
from perception_ctrl.planning.mission import Mission
from perception_ctrl.planning.polynomials import Array, Flags
from perception_ctrl.planning.reference import Hover, Piecewise
from perception_ctrl.planning.route import CORRIDOR
from perception_ctrl.vectors import vec

_KNOT_GAPS = (2.0, 1.0, 0.5, 0.25)  # s. A curve through every dense row would follow its rounding.
_CLOSE = 0.02  # m, and rad of yaw: a miss that needs no mention
_JUMP = 0.5  # the same: a miss that is refused
_SPARSE = 2.0  # s between rows, from which they are places to be and not samples of a motion
_STILL = 0.1  # m/s and rad/s
_LEAST_LEAD = 2.0  # s


class TimedPath(NamedTuple):
    name: str
    lines: Sequence[int]
    times: Array  # s from the first row
    poses: Array  # x, y, z, yaw
    has_yaw: bool
    notes: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        return f"{self.name}:{self.lines[row]}"

    def where_at(self, time: float) -> str:
        part = " (lead-in)" if time < 0.0 else " (lead-out)" if time > self.times[-1] else ""
        return self.where(int(np.abs(self.times - time).argmin())) + part


class _Curve(NamedTuple):
    knots: Array  # on the rows' clock, so a lead-in starts before zero
    coefficients: Array

    def misses(self, path: TimedPath) -> Array:
        error = polynomials.at_times(self.knots, self.coefficients, path.times) - path.poses
        return np.asarray(np.maximum(np.linalg.norm(error[:, :3], axis=1), np.abs(error[:, 3])))


def plan_timed_path(path: TimedPath, config: Config) -> Planned:
    feasibility.check_fence(path.poses, config, path.where, whole_path=False)
    if len(path.times) == 1:
        hover = Hover(vec(path.poses[0, :3]), float(path.poses[0, 3]), _LEAST_LEAD)
        mission = Mission(path.name, hover, (0.0, hover.duration), not path.has_yaw, (), path.notes)
        return Planned(mission, feasibility.sample_at(hover, [0.0]))
    curve, notes = _smoothest_curve(path, config)
    lead = -float(curve.knots[0])

    def build(stretch: float) -> Planned:
        coefficients = curve.coefficients / stretch ** np.arange(8.0)[:, None]
        trajectory = Piecewise(((curve.knots + lead) * stretch).tolist(), coefficients)
        scored = (lead * stretch, (lead + float(path.times[-1])) * stretch)
        mission = Mission(path.name, trajectory, scored, not path.has_yaw, (), tuple(notes))
        return Planned(mission, feasibility.sample_pieces(trajectory))

    return feasibility.slowed_to_fit(build, config, lambda t: path.where_at(t - lead), SMOOTH_SNAP)


def _smoothest_curve(path: TimedPath, config: Config) -> tuple[_Curve, list[str]]:
    """Return the curve with the fewest knots that passes the rows about as closely as any."""
    curves = [_curve(path, gap, config) for gap in _KNOT_GAPS]
    worst = [float(curve.misses(path).max()) for curve in curves]
    enough = max(_CLOSE, min(1.5 * min(worst), _JUMP), min(worst))
    curve = next(curve for curve, miss in zip(curves, worst, strict=True) if miss <= enough)
    misses = curve.misses(path)
    where, miss = path.where(int(misses.argmax())), float(misses.max())
    if miss > _JUMP:
        raise InputError(f"{where}: the path jumps; a smooth one misses it by {miss:.2g} m or rad")
    wide = _swings_wide(curve, path)
    if wide.any():
        where = path.where_at(float(curve.knots[wide.argmax()]))
        raise InputError(f"{where}: the path would swing wide after this row; add rows to guide it")
    notes = list(path.notes)
    if miss > _CLOSE:
        notes.append(f"{where}: smoothed; the path misses this row most, by {miss:.2g} m or rad")
    for row, verb, part, lead in (
        (0, "starts", "lead-in", -curve.knots[0]),
        (-1, "ends", "lead-out", curve.knots[-1] - path.times[-1]),
    ):
        if lead > 0.0:
            notes.append(f"{path.where(row)}: {verb} in motion, so a {part} is added")
    return curve, notes


def _curve(path: TimedPath, gap: float, config: Config) -> _Curve:
    rows = polynomials.spaced(path.times, gap)
    times, poses = path.times[rows], path.poses[rows]
    if len(times) >= 4:  # with fewer, the motion at the ends cannot be told
        free = _through(times, poses, np.zeros(len(times), dtype=bool))
        if path.times[1] < _SPARSE and (lead := _lead(free, 0, config)):
            times, poses = np.append(lead[0], times), np.vstack([lead[1], poses])
        if path.times[-1] - path.times[-2] < _SPARSE and (lead := _lead(free, -1, config)):
            times, poses = np.append(times, lead[0]), np.vstack([poses, lead[1]])
    spans = np.diff(times)
    waits = np.asarray(~np.diff(poses[:, :3], axis=0).any(axis=1)) & (spans >= 1.0)
    resting = np.append(True, waits) | np.append(waits, True)
    may_rest = np.append(True, spans >= 1.0) & np.append(spans >= 1.0, True)
    for _ in range(8):
        curve = _through(times, poses, resting)
        wide = _swings_wide(curve, path)
        stops = (np.append(False, wide) | np.append(wide, False)) & may_rest & ~resting
        if not stops.any():
            break
        resting |= stops
    return curve


def _through(times: Array, poses: Array, resting: Flags) -> _Curve:
    spans, steps, still = np.diff(times), np.diff(poses, axis=0), np.zeros((len(times), 3))
    return _Curve(times, minimum_snap(spans, poses[:-1], steps, resting, still))


def _lead(curve: _Curve, end: int, config: Config) -> tuple[float, Array] | None:
    """Return when and where to be at rest beyond the curve's first (0) or last (-1) knot."""
    states, coefficients = [], curve.coefficients
    for _ in range(3):
        states.append(polynomials.at_times(curve.knots, coefficients, curve.knots[[end]])[0])
        coefficients = polynomials.derivative(coefficients)
    pose, velocity, acceleration = states
    acceleration[3] = 0.0
    if max(np.linalg.norm(velocity), 0.2 * np.linalg.norm(acceleration)) < _STILL:
        return None
    time = max(_LEAST_LEAD, 2.0 * float(np.linalg.norm(velocity[:3])) / config.transit.acceleration)
    time = time if end else -time
    # Where the way to rest with the least snap ends.
    return curve.knots[end] + time, pose + velocity * time / 2.0 + acceleration * time**2 / 10.0


def _swings_wide(curve: _Curve, path: TimedPath) -> Flags:
    """Return the segments with no row inside them that go far from a straight line."""
    points = polynomials.across_segments(np.diff(curve.knots), curve.coefficients[:, :, :3], 17)
    start, end = points[:, :1], points[:, -1:]
    allowed = np.maximum(np.linalg.norm(end - start, axis=2)[:, 0] / 4.0, CORRIDOR)
    unguided = np.diff(np.searchsorted(path.times, curve.knots)) == 1
    unguided &= curve.knots[1:] <= path.times[-1]
    return np.asarray(
        unguided & (polynomials.distance_from_line(points, start, end).max(1) > allowed)
    )
