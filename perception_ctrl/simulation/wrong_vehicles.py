"""Vehicles that differ from their file as much as a first guess may, drawn by seed."""

from __future__ import annotations

import math
import random

from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.vectors import scale


def wrong_vehicle(seed: int) -> dict[str, Value]:
    """Return the plant's settings. Factors are even in their logarithm."""
    draw = random.Random(f"wrong vehicle {seed}").uniform
    return {
        "plant.seed": seed,
        "plant.inertia_factor": math.exp(draw(math.log(0.4), math.log(2.5))),
        "plant.lag_factor": math.exp(draw(math.log(0.7), math.log(3.0))),
        "plant.mass_factor": draw(0.7, 1.3),
        "plant.extra_delay": draw(0.0, 0.04),
        "sensors.imu_rate": 100.0,
    }


def true_airframe(config: Config) -> dict[str, Value]:
    """Return the `vehicle` values that describe the plant of `config`."""
    vehicle, plant = config.vehicle, config.plant
    return {
        "vehicle.mass": vehicle.mass * plant.mass_factor,
        "vehicle.inertia": scale(plant.inertia_factor, vehicle.inertia),
        "vehicle.motor_lag": vehicle.motor_lag * plant.lag_factor,
        "vehicle.loop_delay": vehicle.loop_delay + plant.extra_delay,
        "vehicle.drag": vehicle.drag * plant.drag_factor / plant.mass_factor,
    }
