"""Seeded random combinations of vehicle error, wind and faults."""

from __future__ import annotations

import math
import random
import re
from typing import NamedTuple

from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import CONTROL_NODES
from perception_ctrl.parameters.files import parse_assignments
from perception_ctrl.simulation.field import checked_sensors, with_sensors
from perception_ctrl.simulation.outcome import Outcome, fly_mission
from perception_ctrl.simulation.sensor_faults import SENSOR_FAULTS

MISSIONS = ("lemniscate:lap=10,laps=1", "lemniscate:lap=20,laps=1", "hover:time=15", "steps")
_FAULT_TIMES = (8.0, 40.0)  # s: from before the take-off until the landing
_SENSOR_FAULT_TIMES = (5.0, 35.0)
_CHANCE_TO_END = 0.6

# Each fault's range of durations and of sizes. Those with no duration last, or act once.
Span = tuple[float, float] | None
FAULTS: dict[str, tuple[Span, Span]] = {
    "gps_glitch": (None, (1.0, 500.0)),
    "gps_jump": (None, (-20.0, 20.0)),
    "gps_outage": ((0.5, 3.0), None),
    "gps_no_fix": ((0.5, 3.0), None),
    "bad_values": ((1.0, 10.0), (0.01, 0.2)),
    "duplicates": ((1.0, 10.0), None),
    "reordering": ((1.0, 10.0), (0.05, 0.3)),
    "bursts": ((1.0, 5.0), (0.01, 0.03)),
    "clock_step": (None, (-100.0, 100.0)),
    "imu_stall": ((0.02, 1.0), None),
    "field_disturbance": ((1.0, 10.0), (-1.0, 1.0)),
    "field_strength": ((1.0, 10.0), (0.3, 2.0)),
    "magnetometer_outage": ((1.0, 10.0), None),
    "payload_drop": (None, (0.05, 0.2)),
    "battery_sag": (None, (0.05, 0.15)),
    "low_battery": (None, None),
    "ground_step": (None, (-5.0, 0.0)),
    "centre_of_mass": (None, (-0.01, 0.01)),
    "shove": ((0.2, 1.0), (-5.0, 5.0)),
    **{f"freeze_{node}": ((0.02, 1.0), None) for node in CONTROL_NODES},
}
_MAY_LAST = ("gps_outage", "gps_no_fix", "field_disturbance", "magnetometer_outage", "freeze")
# These leave every sensor sound, so one may come with a failed sensor.
_OF_THE_VEHICLE = ("payload_drop", "battery_sag", "low_battery", "centre_of_mass", "ground_step")
ROTOR_FAULTS: dict[str, tuple[Span, Span]] = {
    "rotor_weak": (None, (0.05, 0.35)),
    "rotor_stutter": ((0.02, 0.12), None),
    "rotor_stop": (None, None),
    "rotor_reversed": (None, (0.2, 0.6)),
    "rotor_swapped": (None, None),
}
_FROM_THE_START = ("rotor_reversed", "rotor_swapped")
_CLEAN_SHARE, _SENSOR_SHARE, _ROTOR_SHARE = 0.1, 0.7, 0.05
_FITTED = {  # what a vehicle needs to have the sensor at all
    "vision": ("vision.enabled=true", "magnetometer.field=0,2.1e-5,-4.3e-5"),
    "direction": ("directions.sun.reference=0.8,0,0.6",),
}


class Trial(NamedTuple):
    """Settings are kept as the text of `--set`, so that a replay is the very same flight."""

    mission: str
    settings: tuple[str, ...]
    sensors: str = "vehicle"

    @property
    def clean(self) -> bool:
        return self.settings[-1] == "plant.faults="

    @property
    def fails_a_rotor(self) -> bool:
        return "rotor_" in self.settings[-1]


def sensor_fault(name: str, start: float, severity: float) -> tuple[tuple[str, ...], str]:
    """Return the settings that fit the sensor, and its fault. `severity` is 0 (mild) to 1."""
    fault = SENSOR_FAULTS[name]
    text = f"{name}@{0.0 if fault.way == 'wrong' else start:.2f}"
    if fault.sizes:
        mild, severe = fault.sizes
        text += f"={mild * (severe / mild) ** severity:.4f}"
    return _FITTED.get(fault.sensor, ()), text


def _draw_faults(rng: random.Random) -> tuple[tuple[str, ...], list[str]]:
    share = rng.random()
    if share < _CLEAN_SHARE:
        return (), []
    if share > 1.0 - _ROTOR_SHARE:
        name = rng.choice(sorted(ROTOR_FAULTS))
        fault = _fault(rng, name, ROTOR_FAULTS)
        miswired = re.sub("@[0-9.]+", "@0", fault) if name in _FROM_THE_START else fault
        return (f"plant.rotor={rng.randint(1, 12)}",), [miswired]
    if share > _CLEAN_SHARE + _SENSOR_SHARE:
        return (), [_fault(rng, name) for name in rng.sample(sorted(FAULTS), rng.randint(1, 3))]
    name = rng.choice(sorted(SENSOR_FAULTS))
    fitted, failed = sensor_fault(name, rng.uniform(*_SENSOR_FAULT_TIMES), rng.random())
    others = rng.sample(_OF_THE_VEHICLE, rng.randint(0, 1))
    return fitted, [failed, *(_fault(rng, other) for other in others)]


def _fault(rng: random.Random, name: str, kinds: dict[str, tuple[Span, Span]] = FAULTS) -> str:
    durations, sizes = kinds[name]
    text = f"{name}@{rng.uniform(*_FAULT_TIMES):.2f}"
    if durations and (not name.startswith(_MAY_LAST) or rng.random() < _CHANCE_TO_END):
        text += f"+{rng.uniform(*durations):.2f}"
    return text + (f"={rng.uniform(*sizes):.4f}" if sizes else "")


def draw_trial(seed: int, sensors: str = "vehicle") -> Trial:
    rng = random.Random(seed)

    def vector(size: float) -> str:
        return ",".join(f"{rng.uniform(-size, size):.3f}" for _ in range(3))

    wind, bearing = rng.uniform(0.0, 8.0), rng.uniform(0.0, math.tau)
    fitted, faults = _draw_faults(rng)
    settings = (
        *fitted,
        f"plant.seed={seed}",
        f"plant.mass_factor={rng.uniform(0.8, 1.2):.3f}",
        f"plant.inertia_factor={rng.uniform(0.7, 1.3):.3f}",
        f"plant.lag_factor={rng.uniform(0.7, 1.5):.3f}",
        f"plant.drag_factor={rng.uniform(0.5, 2.0):.3f}",
        f"plant.extra_delay={rng.uniform(0.0, 0.01):.4f}",
        f"plant.wind={wind * math.cos(bearing):.2f},{wind * math.sin(bearing):.2f},0",
        f"plant.heading={rng.uniform(-math.pi, math.pi):.3f}",
        f"plant.latitude={rng.uniform(-50.0, 60.0):.3f}",
        f"plant.longitude={rng.uniform(-180.0, 180.0):.3f}",
        f"sensors.gyro_bias={vector(0.1)}",
        f"sensors.accelerometer_bias={vector(0.2)}",
        f"sensors.gps_rate={rng.choice((5, 8, 10))}",
        f"sensors.gps_delay={rng.uniform(0.05, 0.18):.3f}",
        f"plant.faults={','.join(faults)}",
    )
    own = checked_sensors(sensors) in ("field", "perfect")
    drawn = tuple(s for s in settings if not (own and s.startswith("sensors.")))
    return Trial(rng.choice(MISSIONS), drawn, sensors)


def fly_trial(config: Config, trial: Trial) -> Outcome:
    drawn = with_sensors(config, trial.sensors, parse_assignments(trial.settings))
    return fly_mission(drawn, trial.mission)
