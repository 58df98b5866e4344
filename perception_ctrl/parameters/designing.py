"""How fast a vehicle may be flown: the margin that a design must leave, and the pace that does."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.messages import Trim
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.judging import loop_margins
from perception_ctrl.parameters.preset import predicted_delay
from perception_ctrl.parameters.trimming import trimmed
from perception_ctrl.vectors import GRAVITY, clamp, scale

MODEL_ERROR = 0.3  # of mass and inertia, either way
LEAST_PACE = 0.1
_LEAST_SPARE_DELAY = 0.02  # s
_SPARE_LAG = 0.4  # of the motor lag: a slow loop needs more spare delay for the same damping
_SPARE_PREDICTED = 0.25  # of the delay that is predicted over, which may be measured wrongly
_SPARE_FOR_RATES = 0.6  # of the whole lag, which stands in for the inertia's error too
_FULL_PACE_AUTHORITY = 30.0  # rad/s² of roll and pitch at hover, below which the rotors saturate
_HALVINGS = 6


def wanted_spare_delay(config: Config) -> float:
    """Return the delay beyond vehicle.loop_delay that the design bears with a wrong inertia."""
    lag_share = _SPARE_LAG * config.vehicle.motor_lag
    if config.sends_rates:
        lag_share = _SPARE_FOR_RATES * config.whole_lag
    return max(
        _LEAST_SPARE_DELAY + _SPARE_PREDICTED * predicted_delay(config),
        lag_share,
        1.5 * config.tuning.delay_margin,
    )


def worst_delay_margin(config: Config) -> float:
    """Return the longest loop delay that every loop bears, with the inertia off either way."""
    return min(_delay_margins(config))


def _delay_margins(config: Config) -> Iterator[float]:
    for factor in (1.0,) if config.sends_rates else (1.0 - MODEL_ERROR, 1.0 + MODEL_ERROR, 1.0):
        vehicle = replace(config.vehicle, inertia=scale(factor, config.vehicle.inertia))
        yield min(m.delay for m in loop_margins(replace(config, vehicle=vehicle)).values())


def authority(config: Config) -> list[float]:
    """Return the angular acceleration about each axis that the rotors can give at hover."""
    vehicle = config.vehicle
    torques = RotorLimits(vehicle).reach(vehicle.mass * GRAVITY)
    return [torque / inertia for torque, inertia in zip(torques, vehicle.inertia, strict=True)]


def unsaturated_pace(config: Config) -> float:
    """Return the share of the x500's pace that the rotors have the torque for."""
    return clamp(math.sqrt(min(authority(config)[:2]) / _FULL_PACE_AUTHORITY), 0.3, 1.0)


def seek_pace(config: Config, trim: Trim, doubt: float = 0.0) -> Generator[None, None, float]:
    """Return the most pace, up to the trim's, that leaves the wanted margin and `doubt` s more.

    It yields after each millisecond or so of work, so that a control loop can run it.
    """
    found = trimmed(config, trim)
    wanted = found.vehicle.loop_delay + wanted_spare_delay(found) + doubt
    low, high, pace = min(LEAST_PACE, trim.pace), trim.pace, trim.pace
    for _ in range(_HALVINGS + 1):
        for margin in _delay_margins(trimmed(config, trim._replace(pace=pace))):
            yield
            if margin < wanted:
                high = pace
                break
        else:
            low = pace
        if low == high:
            break
        pace = math.sqrt(low * high)
    return low
