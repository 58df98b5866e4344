"""Scores and records a flight that is simulated without ROS, as the recorder node would."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from perception_ctrl import wire
from perception_ctrl.analysis import record_topics as topics
from perception_ctrl.analysis.flight_files import FlightFiles
from perception_ctrl.analysis.scoring import LONGEST_GAP, Score
from perception_ctrl.messages import (
    Actuation,
    Event,
    Guidance,
    Level,
    Perception,
    Phase,
    Setpoint,
    Wrench,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import ZERO, Mat, Vec, clamp

_UPRIGHT = (0.0, 0.0, 0.0, 1.0)


def _quaternion(r: Mat) -> tuple[float, ...]:
    """Return x, y, z and w by Shepperd's method; transforms3d's takes a whole control step."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = r
    if xx + yy + zz > 0.0:
        q = (zy - yz, xz - zx, yx - xy, 1.0 + xx + yy + zz)
    elif xx >= yy and xx >= zz:
        q = (1.0 + xx - yy - zz, xy + yx, xz + zx, zy - yz)
    elif yy >= zz:
        q = (xy + yx, 1.0 - xx + yy - zz, yz + zy, xz - zx)
    else:
        q = (xz + zx, yz + zy, 1.0 - xx - yy + zz, yx - xy)
    length = math.hypot(*q)
    return (q[0] / length, q[1] / length, q[2] / length, q[3] / length)


class FlightLog:
    """Writes flight.mcap, unless `record` is false, and summary.json into `directory`."""

    def __init__(self, directory: Path, config: Config, record: bool = True) -> None:
        self.score = Score()
        self._files = FlightFiles(directory, self._failed)
        if record:
            self._files.start_record(config, "stamps")
        self._writer = self._files.writer
        self._newest = -math.inf
        self._log_time = 0
        self._log_offset = 0.0

    @property
    def summary_path(self) -> Path:
        return self._files.summary_path

    def _failed(self, text: str) -> None:
        print(f"perception-ctrl: {text}", file=sys.stderr)
        self.score.on_event(0.0, Event(Level.WARNING, text))

    def _advance(self, stamp: float) -> None:
        """Move log time with the stamps, but not with their steps: players sort by it."""
        if self._newest == -math.inf:
            self._log_offset = max(0.0, -stamp)
        elif abs(stamp - self._newest) > LONGEST_GAP:
            self._log_offset += self._newest - stamp
        elif stamp <= self._newest:
            return
        self._newest, self._log_time = stamp, max(0, round((stamp + self._log_offset) * 1e9))

    def _stamped(self, topic: str, codec: wire.Stamped, stamp: float, *values: float) -> None:
        if self._writer:
            data = codec.encode(*wire.split_stamp(stamp), *values)
            self._writer.write(topic, data, self._log_time)

    def _packed(self, codec: wire.Packed[Any], message: Any) -> None:
        if self._writer:
            self._writer.write(codec.topic, codec.encode(message), self._log_time)

    def _text(self, topic: str, text: str) -> None:
        if self._writer:
            self._writer.write(topic, topics.encode_string(text), self._log_time)

    def imu(self, stamp: float, gyro: Vec, force: Vec) -> None:
        if self._writer:
            self._advance(stamp)
            self._writer.write("imu/data_raw", wire.encode_imu(stamp, gyro, force), self._log_time)

    def magnetometer(self, stamp: float, field: Vec) -> None:
        self._stamped("imu/mag", wire.MAGNETIC_FIELD, stamp, *field, *wire.UNKNOWN_COVARIANCE)

    def fix(self, stamp: float, place: Sequence[float] | None) -> None:
        """`place` is a Geodetic, or None for a receiver with no fix."""
        if self._writer:
            self._writer.write("gps/fix", topics.encode_fix(stamp, place), self._log_time)

    def velocity(self, stamp: float, velocity: Vec) -> None:
        self._stamped("gps/vel", wire.MAP_TWIST, stamp, *velocity, *ZERO)

    def vision(self, stamp: float, position: Vec) -> None:
        self._stamped("vision/pose", wire.MAP_POSE, stamp, *position, *_UPRIGHT)

    def direction(self, name: str, stamp: float, direction: Vec) -> None:
        self._stamped(f"directions/{name}", wire.BODY_VECTOR, stamp, *direction)

    def wrench(self, stamp: float, wrench: Wrench) -> None:
        if self._writer:
            data = wire.encode_wrench(*wire.split_stamp(stamp), wrench)
            self._writer.write("command/wrench", data, self._log_time)

    def perception(self, message: Perception) -> None:
        self.score.on_perception(message)
        self._packed(wire.PERCEPTION, message)
        self._stamped("state/gyro_bias", wire.BODY_VECTOR, message.stamp, *message.gyro_bias)

    def guidance(self, message: Guidance) -> None:
        if message.phase != self.score.phase:
            self._text("state/phase", Phase(message.phase).text)
        self.score.on_guidance(message)
        self._packed(wire.GUIDANCE, message)

    def setpoint(self, message: Setpoint) -> None:
        self._packed(wire.SETPOINT, message)

    def actuation(self, message: Actuation) -> None:
        self._packed(wire.ACTUATION, message)

    def event(self, stamp: float, node: str, event: Event) -> None:
        self.score.on_event(stamp, event)
        if self._writer:
            data = topics.encode_event(stamp, node, event)
            self._writer.write("state/events", data, self._log_time)

    def parameters(self, changes: Mapping[str, Value]) -> None:
        """Record gains that changed in flight."""
        self._text("state/parameters", json.dumps({"changes": dict(changes)}))

    def truth(self, stamp: float, position: Vec, directions: Mat) -> None:
        """`directions` is R: its rows are east, north and up as seen from the body."""
        self.score.on_truth(stamp, position, math.acos(clamp(directions[2][2], -1.0, 1.0)))
        if self._writer:
            self._advance(stamp)
            self._stamped("truth/pose", wire.MAP_POSE, stamp, *position, *_quaternion(directions))

    def touchdown(self, speed: float) -> None:
        self.score.on_touchdown(speed)

    def close(self) -> dict[str, Any]:
        """Finish both files and return the summary."""
        return self._files.close(self.score.summary())
