"""Scores and records a flight that is simulated without ROS, as the recorder node would."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from perception_ctrl import wire
from perception_ctrl.messages import Event, Level, Phase, Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.records import topics
from perception_ctrl.records.cause import starts_by_itself
from perception_ctrl.records.flight_files import FlightFiles, summary_of
from perception_ctrl.records.scoring import LONGEST_GAP, Score
from perception_ctrl.sensor_topics import encode, topic_of
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import crash_of
from perception_ctrl.vectors import Mat, Vec, clamp, quaternion_of


class FlightLog:
    """Writes flight.mcap, unless `record` is false, and summary.json into any `directory`."""

    def __init__(self, directory: Path | None, config: Config, record: bool = True) -> None:
        self.score, self._command_topic = Score(starts_by_itself(config)), config.command_topic
        self._files = directory and FlightFiles(directory, self._failed)
        if self._files and record:
            self._files.start_record(config, "stamps")
        self._writer = self._files and self._files.writer
        self._newest: float | None = None
        self._log_time = 0
        self._log_offset = 0.0
        self._early_changes: list[bytes] = []

    @property
    def summary_path(self) -> Path:
        assert self._files
        return self._files.summary_path

    def follow(self, flight: Flight) -> tuple[dict[str, Any], str]:
        """Fly it to its end, and close. Return the summary, and why it was a crash, or ""."""
        flight.log = self
        try:
            flight.run()
        finally:
            contact, crash = crash_of(flight)
            if flight.plant.body.contacts:
                self.touchdown(contact.sink_speed)
            summary = self.close()
        return summary, crash

    def _failed(self, text: str) -> None:
        print(f"perception-ctrl: {text}", file=sys.stderr)
        self.score.cause.on_event(Event(Level.WARNING, text))

    def _advance(self, stamp: float) -> None:
        """Move log time with the stamps, but not with their steps: players sort by it."""
        if self._newest is None:
            self._log_offset = max(0.0, -stamp)
        elif abs(stamp - self._newest) > LONGEST_GAP:
            self._log_offset += self._newest - stamp
        elif stamp <= self._newest:
            return
        self._newest, self._log_time = stamp, max(0, round((stamp + self._log_offset) * 1e9))
        while self._early_changes:
            self._write("state/parameters", stamp, self._early_changes.pop(0))

    def _write(self, topic: str, stamp: float, data: bytes) -> None:
        if self._writer:
            if self._newest is None:  # this message came before the first IMU sample
                self._advance(stamp)
            self._writer.write(topic, data, self._log_time)

    def _stamped(self, topic: str, codec: wire.Stamped, stamp: float, *values: float) -> None:
        if self._writer:
            seconds, nanoseconds = wire.split_stamp(stamp)
            self._write(topic, stamp, codec.encode(seconds, nanoseconds, *values))

    def sample(self, sample: Sample) -> None:
        if self._writer:
            if sample.kind == "imu":
                self._advance(sample.stamp)
            self._write(topic_of(sample), sample.stamp, encode(sample))

    def message(self, topic: str, message: Any) -> None:
        """Take what a loop has sent. Topics that a record does not hold are passed over."""
        if topic == wire.PERCEPTION.topic:
            self.score.on_perception(message)
            self._stamped("state/gyro_bias", wire.BODY_VECTOR, message.stamp, *message.gyro_bias)
        elif topic == wire.GUIDANCE.topic:
            if message.phase != self.score.phase:
                phase = topics.encode_string(Phase(message.phase).text)
                self._write("state/phase", message.stamp, phase)
            self.score.on_guidance(message)
        if self._writer and topic in wire.PACKED:
            self._write(topic, message.stamp, wire.PACKED[topic].encode(message))
        elif self._writer and topic == self._command_topic:
            (seconds, nanoseconds), command = message
            data = wire.encode_command(seconds, nanoseconds, command)
            self._write(topic, seconds + 1e-9 * nanoseconds, data)

    def true_wind(self, stamp: float, wind: Vec) -> None:
        self._stamped("truth/wind", wire.MAP_VECTOR, stamp, *wind)

    def event(self, stamp: float, node: str, event: Event) -> None:
        self.score.cause.on_event(event)
        self._write("state/events", stamp, topics.encode_event(stamp, node, event))

    def parameters(self, changes: Mapping[str, Value]) -> None:
        """Record gains that changed in flight."""
        data = topics.encode_string(json.dumps({"changes": dict(changes)}))
        if self._newest is None:
            self._early_changes.append(data)  # there is no time to give it yet
        else:
            self._write("state/parameters", self._newest, data)

    def truth(self, stamp: float, position: Vec, directions: Mat) -> None:
        """`directions` is R: its rows are east, north and up as seen from the body."""
        self.score.on_truth(stamp, position, math.acos(clamp(directions[2][2], -1.0, 1.0)))
        if self._writer:
            self._advance(stamp)
            self._stamped("truth/pose", wire.MAP_POSE, stamp, *position, *quaternion_of(directions))

    def touchdown(self, speed: float) -> None:
        self.score.on_touchdown(speed)

    def close(self) -> dict[str, Any]:
        """Finish both files and return the summary."""
        figures = self.score.summary()
        return self._files.close(figures) if self._files else summary_of(figures, None)
