"""Faults that the plant can inject, written `name@start[+duration][=size]` (seconds)."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.parameters.declaration import CONTROL_NODES
from perception_ctrl.simulation.sensor_faults import SENSOR_FAULTS
from perception_ctrl.textfiles import parse_number


class Kind(NamedTuple):
    description: str
    size: float = 0.0
    duration: float = math.inf
    bounds: tuple[float, float] = (-1e7, 1e7)


KINDS = {
    "gps_glitch": Kind("one fix is `size` metres off", 50.0),
    "gps_jump": Kind("fixes are `size` metres off", 10.0),
    "gps_outage": Kind("GPS, or vision/pose, is silent"),
    "gps_no_fix": Kind("GPS reports no fix"),
    "bad_values": Kind("a share `size` of all samples is NaN or infinite", 0.05, 2.0, (0, 1)),
    "duplicates": Kind("every sample is sent twice", duration=2.0),
    "reordering": Kind("a share `size` of IMU samples is overtaken", 0.2, 2.0, (0, 1)),
    "bursts": Kind("samples arrive together every `size` seconds", 0.03, 2.0, (0, 10)),
    "clock_step": Kind("stamps are `size` seconds off", 5.0, bounds=(-1e3, 1e8)),
    "imu_stall": Kind("the IMU is silent, and then its backlog arrives", duration=1.0),
    "imu_outage": Kind("IMU samples are lost"),
    "field_disturbance": Kind("a field `size` times the Earth's is added, to the east", 0.7),
    "field_strength": Kind("the field is `size` times as strong", 1.5),
    **{
        name: Kind(fault.description, fault.sizes[1] if fault.sizes else 0.0, bounds=(-1e3, 1e3))
        for name, fault in SENSOR_FAULTS.items()
    },
    "payload_drop": Kind("a share `size` of the mass falls off", 0.2, bounds=(-3, 0.9)),
    "battery_sag": Kind("the rotors lose a share `size` of their thrust", 0.15, bounds=(0, 1)),
    "rotor_weak": Kind("plant.rotor loses a share `size` of its thrust", 0.5, bounds=(0, 1)),
    "rotor_stutter": Kind("it gives nothing for a moment, as in a desync", duration=0.1),
    "rotor_stop": Kind("it gives nothing, as when its propeller is thrown"),
    "rotor_reversed": Kind("it turns the wrong way, and pushes down by a share `size`", 0.4),
    "rotor_swapped": Kind("its motor is swapped with the next but one"),
    "low_battery": Kind("the battery reports the charge `size`", 0.1, bounds=(0, 1)),
    "battery_drain": Kind("the charge falls by `size` a second", 0.005, bounds=(0, 1)),
    "ground_step": Kind("the ground is `size` metres above the start", 1.0, bounds=(-1e3, 1e3)),
    "centre_of_mass": Kind("it moves `size` metres forward", 0.01, bounds=(-1, 1)),
    "shove": Kind("an outside force of `size` m/s² acts eastward", 8.0, 1.0, (-200, 200)),
    "flip": Kind("a knock adds `size` rad/s of roll rate", 25.0, bounds=(-60, 60)),
    "pilot": Kind("the pilot takes the vehicle, and hovers"),
    "pilot_switch": Kind("the same, and the pilot switches to offboard when it ends", duration=5.0),
    "buffeting": Kind("gusts turn the vehicle by `size` rad/s² RMS", 3.0, bounds=(0, 200)),
    **{f"freeze_{node}": Kind(f"{node} stops (without ROS only)") for node in CONTROL_NODES},
}
KINDS["barometer_jump"] = KINDS["barometer_jump"]._replace(size=5.0)  # as released
_FORM = re.compile(r"(\w+)@([^+=]+)(?:\+([^=]+))?(?:=(.+))?")
_MAX_FAULTS = 100


class Fault(NamedTuple):
    name: str
    start: float
    end: float
    size: float


def parse_faults(text: str) -> list[Fault]:
    """Read faults separated by spaces or commas."""
    words = text.replace(",", " ").split()
    if len(words) > _MAX_FAULTS:
        raise InputError(f"plant.faults: more than {_MAX_FAULTS} faults")
    return [_parse(word) for word in words]


def _parse(word: str) -> Fault:
    match = _FORM.fullmatch(word)
    if not match:
        raise InputError(f"plant.faults: '{word}' is not written name@start[+duration][=size]")
    if match[1] not in KINDS:
        raise InputError(
            f"plant.faults: no fault is named '{match[1]}'{suggestion(match[1], KINDS)}"
        )
    kind = KINDS[match[1]]
    try:
        start = parse_number(match[2])
        duration = parse_number(match[3]) if match[3] else kind.duration
        size = parse_number(match[4]) if match[4] else kind.size
    except ValueError as error:
        raise InputError(f"plant.faults: in '{word}', {error}") from None
    if start < 0.0 or duration <= 0.0 or not kind.bounds[0] <= size <= kind.bounds[1]:
        raise InputError(
            f"plant.faults: '{word}' needs a start from 0, a duration above 0 and a size from "
            f"{kind.bounds[0]:g} to {kind.bounds[1]:g}"
        )
    return Fault(match[1], start, start + duration, size)


class FaultSchedule:
    def __init__(self, text: str) -> None:
        self._faults: list[Fault] = []
        self._changes = [math.inf]
        self.active: dict[str, float] = {}  # sizes by name
        self.begun: dict[str, float] = {}  # the same, until the faults that act once are popped
        self.add(text)

    def add(self, text: str) -> None:
        """Schedule more faults, written as in `plant.faults`."""
        faults = parse_faults(text)
        self._faults += faults
        self._changes = sorted({*self._changes, *(t for f in faults for t in (f.start, f.end))})

    def advance(self, time: float) -> bool:
        """Return whether `active` changed."""
        if time < self._changes[0]:
            return False
        since = self._changes[0]
        self._changes = [t for t in self._changes if t > time]
        self.active = {f.name: f.size for f in self._faults if f.start <= time < f.end}
        self.begun.update({f.name: f.size for f in self._faults if since <= f.start <= time})
        return True
