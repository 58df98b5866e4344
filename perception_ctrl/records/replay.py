"""Runs our sensing, readiness and failsafes over a feed, in open loop."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from perception_ctrl import wire
from perception_ctrl.errors import InputError
from perception_ctrl.loops.wiring import GROUNDED, ObserverWiring
from perception_ctrl.messages import Perception, Residuals, Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.records.feed import PROBLEM, Feed, Reading
from perception_ctrl.records.ulog import Array, Series
from perception_ctrl.sensor_topics import IMU
from perception_ctrl.supervision.failsafes import FailsafeMonitor
from perception_ctrl.supervision.readiness import awaited_from_sensors
from perception_ctrl.supervision.watch import sensed_situation

_LOOPED_REST = (0.2, 3.0)  # s: the least and the most of a log's rest that is repeated
_LOOP_PERIODS = {  # s
    "imu/mag": 0.02,
    "baro/pressure": 0.05,
    "gps/fix": 0.2,
    "gps/vel": 0.2,
    "vision/pose": 0.04,
}
_READY_WITHIN = 3.0  # s before the take-off, since a pilot would wait for "ready"
_WIDTH = 20


@dataclass(frozen=True)
class Replay:
    """A row for each outer step, on the log's own clock."""

    times: Array
    position: Array
    attitude: Rotation  # body to `map`, from our directions
    gyro_bias: Array
    compass_offset: Array
    health: Array
    residuals: Series  # the columns of state/residuals
    refusals: list[str]
    failsafes: list[str]
    warnings: list[str]
    notes: list[str]

    def series(self, values: Array) -> Series:
        return Series(self.times, values)


def replay(feed: Feed, config: Config) -> Replay:
    return _Run(feed, config).result()


def _steadied(imu: list[Reading], step: float) -> list[Reading]:
    """Return these samples with their noise, but without the rocking that spinning up causes.

    Repeated, a rocking would pass for gyro bias. What is kept of the mean rate is what stands out
    from it, since PX4 calibrates most of the bias away.
    """
    size = max(round(0.1 / step), 1)
    whole = imu[len(imu) % size :]
    blocks = np.array([reading.message.value[:2] for reading in whole]).reshape(-1, size, 2, 3)
    means = blocks.mean(axis=1, keepdims=True)
    rate = np.median(means[:, 0, 0], axis=0)
    doubt = 3.0 * np.median(np.abs(means[:, 0, 0] - rate), axis=0) / math.sqrt(len(means))
    bias = rate**3 / (rate**2 + doubt**2 + 1e-18)
    force = means[-5:, 0, 1].mean(axis=0)
    steady = (blocks - means + (bias, force)).reshape(-1, 2, 3).tolist()
    return [
        r._replace(message=r.message._replace(value=(tuple(gyro), tuple(force), False)))
        for r, (gyro, force) in zip(whole, steady, strict=True)
    ]


class _Run:
    def __init__(self, feed: Feed, config: Config) -> None:
        self._feed, self._config = feed, config
        self._observer, self._monitor = ObserverWiring(config, self._hear), FailsafeMonitor(config)
        self._rows, self._residual_rows = array("d"), array("d")
        self._repeating = False
        self._added = 0.0  # s of repeated rest, by which every later stamp is moved
        self._grounded, self._problem = True, ""
        self._awaited, self._ready_at = ["samples from the IMU"], -math.inf
        self._now, self._residuals = 0.0, Residuals(0.0)
        self._refusals: list[str] | None = None
        self._failsafes, self._warnings, self._notes = list[str](), list[str](), list[str]()

    def result(self) -> Replay:
        loop_at, rest = self._when_to_loop(), list[Reading]()
        for reading in self._feed.readings():
            if loop_at is not None and reading.arrival > loop_at:
                self._repeat(rest)
                loop_at = None
            elif loop_at is not None:
                rest.append(reading)
            self._deliver(reading, self._added)
        rows = np.frombuffer(self._rows).reshape(-1, _WIDTH)
        if len(rows) < 2:
            raise InputError(f"{self._feed.path}: holds too few IMU samples to replay")
        residuals = np.frombuffer(self._residual_rows).reshape(-1, len(wire.RESIDUALS.columns))
        return Replay(
            rows[:, 0],
            rows[:, 1:4],
            Rotation.from_matrix(rows[:, 4:13].reshape(-1, 3, 3)),
            rows[:, 13:16],
            rows[:, 16:19],
            rows[:, 19],
            Series(residuals[:, 0], residuals[:, 1:]),
            self._reasons() if self._refusals is None else self._refusals,
            self._failsafes,
            self._warnings,
            self._notes,
        )

    def _when_to_loop(self) -> float | None:
        """A default log starts at arming, with less rest than we would have waited for."""
        start, end = self._feed.imu.times[[0, -1]].tolist()
        take_off = self._feed.take_off
        rest = (end if take_off is None else take_off) - start - 0.02
        if rest > self._config.directions.settle_time + 1.0 or not self._feed.starts_at_arming:
            return None
        if rest < _LOOPED_REST[0]:
            self._notes.append("it has no rest before the take-off, so the gyro bias is not known")
            return None
        rest = min(rest, _LOOPED_REST[1])
        self._notes.append(f"it has little rest, so its first {rest:.1f} s are repeated")
        return float(start + rest)

    def _repeat(self, rest: list[Reading]) -> None:
        imu = [reading for reading in rest if reading.topic == IMU]
        if len(imu) < 15:
            return
        step = (imu[-1].arrival - imu[0].arrival) / (len(imu) - 1)
        samples = itertools.cycle(_steadied(imu, step))
        count = round((self._config.directions.settle_time + _READY_WITHIN + 1.0) / step)
        slow: dict[str, Iterator[Reading]] = {
            kind: itertools.cycle(found)
            for kind in _LOOP_PERIODS
            if (found := [reading for reading in rest if reading.topic == kind])
        }
        self._repeating = True
        for index, sample in zip(range(1, count + 1), samples, strict=False):
            now = imu[-1].arrival + index * step
            for kind, repeats in slow.items():
                if index % max(round(_LOOP_PERIODS[kind] / step), 1) == 0:
                    repeated = next(repeats)
                    self._deliver(repeated, now - repeated.arrival)
            self._deliver(sample, now - sample.arrival)
        self._added, self._repeating = count * step, False

    def _deliver(self, reading: Reading, later: float) -> None:
        _, topic, message = reading
        if topic == PROBLEM:
            self._problem = message
        elif topic == GROUNDED:
            self._set_grounded(message)
        elif later and isinstance(message, Sample):
            message = message._replace(stamp=message.stamp + later)
        if receiver := self._observer.inputs.get(topic):
            receiver(message)

    def _hear(self, topic: str, message: Any) -> None:
        if topic == wire.RESIDUALS.topic:
            self._residuals = message
            if not self._repeating:
                dated = message._replace(stamp=message.stamp - self._added)
                self._residual_rows.extend(wire.RESIDUALS.flat(dated))
        elif topic == wire.PERCEPTION.topic:
            self._judge(message)
            if not self._repeating:
                row = (message.stamp - self._added, *message.position)
                row += (*itertools.chain(*message.directions), *message.gyro_bias)
                self._rows.extend((*row, *self._observer.loop.compass_offset, message.health))

    def _set_grounded(self, grounded: bool) -> None:
        if self._grounded and not grounded:
            self._monitor.reset()
            if self._refusals is None:
                self._refusals = self._reasons()
        self._grounded = grounded

    def _reasons(self) -> list[str]:
        if self._now - self._ready_at < _READY_WITHIN:
            return []
        if self._now < _LOOPED_REST[0]:
            return ["waiting for rest on the ground, of which the log has none"]
        return [f"waiting for {what}" for what in self._awaited]

    def _judge(self, seen: Perception) -> None:
        self._now, when = seen.time, f"at {seen.stamp - self._added:.1f} s"
        if self._grounded:
            self._awaited = awaited_from_sensors(self._config, seen, self._residuals, False)
            self._awaited += [f"the autopilot: {self._problem}"] * bool(self._problem)
            self._ready_at = self._ready_at if self._awaited else seen.time
            return
        if seen.time < _READY_WITHIN:  # the log began aloft, and not every sensor has spoken yet
            return
        # The path was not ours, so nothing can be said of tracking, the fence or the rotors.
        situation = sensed_situation(seen, self._residuals)
        for action, reason, repeated, *_ in self._monitor.check(seen.time, situation):
            if not repeated:
                self._failsafes.append(f"{action.name.lower().replace('_', ' ')} {when}: {reason}")
        self._warnings += [
            f"{when}: {e.text}" for e in self._monitor.warnings(seen.time, seen.health)
        ]
