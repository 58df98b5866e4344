"""What a poor link does to samples on their way to the controller."""

from __future__ import annotations

import math
import random

from perception_ctrl.geodesy import Geodetic
from perception_ctrl.messages import Sample
from perception_ctrl.simulation.faults import FaultSchedule
from perception_ctrl.vectors import Vec, vec

# With these, some IMU samples are rightly never answered.
UNANSWERED = {
    *("bad_values", "reordering", "clock_step", "imu_stall", "imu_outage"),
    *("gyro_outage", "accelerometer_outage"),
}


class Link:
    def __init__(self, seed: int, faults: FaultSchedule) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._held: list[Sample] = []
        self._overtaken: list[Sample] = []
        self._sent_at = 0.0

    def carry(self, time: float, samples: list[Sample]) -> list[Sample]:
        """Take one step's samples, the IMU's last, and return those that arrive now."""
        active = self._faults.active
        if not (active or self._held or self._overtaken):
            return samples
        if "bad_values" in active:
            share = active["bad_values"]
            samples = [self._spoilt(s) if self._random.random() < share else s for s in samples]
        if "imu_outage" in active:
            return samples[:-1]
        if "imu_stall" in active:
            self._held = [*self._held[-999:], samples[-1]]
            return samples[:-1]
        if self._overtaken:
            samples, self._overtaken = samples + self._overtaken, []
        elif self._random.random() < active.get("reordering", 0.0):
            self._overtaken = [samples.pop()]
        if "duplicates" in active:
            samples = [sample for sample in samples for _ in range(2)]
        self._held += samples
        if time - self._sent_at < active.get("bursts", 0.0):
            return []
        samples, self._held, self._sent_at = self._held, [], time
        return samples

    def _spoilt(self, sample: Sample) -> Sample:
        value = sample.value
        if sample.kind == "imu":
            value = (
                *(self._spoil(v) if self._random.random() < 0.7 else v for v in value[:2]),
                False,
            )
        elif sample.kind == "direction":
            value = (value[0], self._spoil(value[1]))
        elif sample.kind == "pressure":
            value = math.nan
        elif sample.kind == "vision":
            value = value._replace(position=self._spoil(value.position))
        elif sample.kind == "fix":
            value = value and value._replace(place=Geodetic(*self._spoil(value.place)))
        else:
            value = self._spoil(value)
        return sample._replace(value=value)

    def _spoil(self, vector: Vec) -> Vec:
        values = list(vector)
        values[self._random.randrange(3)] = self._random.choice((math.nan, math.inf, -math.inf))
        return vec(values)
