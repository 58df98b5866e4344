"""Judges a set of parameters as a whole: at start-up, and at each change in flight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from perception_ctrl.control.attitude_law import RATE_YAW_SHARE
from perception_ctrl.control.conditions import attitude_condition, position_conditions
from perception_ctrl.control.margins import (
    AxisModel,
    Margin,
    axis_margin,
    height_margin,
    rate_margin,
)
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.preset import as_flown, is_paper, main_references, predicted_delay
from perception_ctrl.parameters.relations import check_relations
from perception_ctrl.vectors import E_Z, ZERO, Vec, norm, unit

_RATE_YAW_LAG = 0.3  # s, of PX4's default yaw rate loop on an x500


def weighted_references(config: Config) -> tuple[list[Vec], list[float]]:
    """Return the r_i and the k_i: the three main ones, then each further direction."""
    further = [direction for _, direction in config.further]
    references = [
        *main_references(config),
        *(unit(direction.reference, E_Z) for direction in further),
    ]
    return references, [config.directions.weight] * 3 + [each.weight for each in further]


def loop_margins(config: Config, with_position: bool = True) -> dict[str, Margin]:
    """Return the longest stable loop delay and the crossover of roll, pitch, yaw and height."""
    config = as_flown(config)
    vehicle, gains = config.vehicle, config.gains
    references, weights = weighted_references(config)
    w_bar = (np.array(references).T * weights) @ np.array(references)
    stiffest = sum(weights) - float(np.linalg.eigvalsh(w_bar)[0])  # of W, which J is similar to
    position = (vehicle.counted_mass, gains.position, 0.75 / config.timing.outer_rate)
    outer = position if with_position else None
    height = {"height": height_margin(*outer, vehicle.motor_lag)} if outer else {}
    if config.sends_rates:
        closing, lag = gains.lambda_c * stiffest, config.px4.rate_lag
        tilting = rate_margin(closing, lag, outer)
        yaw = rate_margin(RATE_YAW_SHARE * closing, max(lag, _RATE_YAW_LAG))
        return {"roll": tilting, "pitch": tilting, "yaw": yaw} | height
    margins = {}
    for axis, name in enumerate(("roll", "pitch", "yaw")):
        model = AxisModel(
            vehicle.inertia[axis],
            gains.k_c[axis],
            gains.lambda_c,
            gains.alpha_1,
            gains.alpha_2,
            stiffest,
            gains.a,
            vehicle.motor_lag,
            config.disturbance.torque_bandwidth,
            vehicle.motor_lag + vehicle.loop_delay,
            config.vibration.gyro_lag[axis],
            predicted_delay(config),
        )
        margins[name] = axis_margin(model, None if name == "yaw" else outer)
    return margins | height


def judged_margins(config: Config) -> dict[str, Margin]:
    """Return those of the loops that the paper's laws close. Nothing is known of a user's."""
    own_attitude, own_position = config.law.attitude != "paper", config.law.position != "paper"
    unknown = {"roll", "pitch", "yaw"} if own_attitude else set()
    margins = loop_margins(config, with_position=not own_position)
    return {name: margin for name, margin in margins.items() if name not in unknown}


def check_config(config: Config) -> None:
    """Raise InputError, with the reason, unless these parameters can fly together."""
    check_relations(config)
    west, east, south, north = config.fence.box
    if any(config.fence.box) and not (west < east and south < north):
        raise InputError("fence.box is west, east, south and north, and each pair must rise")
    _check_sources(config)
    _check_gains(config)


def _check_sources(config: Config) -> None:
    for name, direction in config.further:
        if norm(direction.reference) < 1e-9:
            raise InputError(f"directions.{name}.reference is missing or zero")
    if is_paper(config) and not config.vision.enabled:
        raise InputError(
            "law.preset paper flies on measured directions, so it needs poses: set vision.enabled"
        )
    has_heading = config.magnetometer.enabled or config.vision.enabled
    if not has_heading and all(abs(unit(d.reference, E_Z)[2]) > 0.98 for _, d in config.further):
        raise InputError(
            "with magnetometer.enabled false, heading needs vision.enabled, or a "
            "directions.<name>.reference that is not vertical"
        )


def _check_gains(config: Config) -> None:
    vehicle, gains = config.vehicle, config.gains
    mu_d = config.limits.vertical_acceleration
    conditions = []
    if config.law.position == "paper":
        conditions += position_conditions(vehicle.counted_mass, gains.position, mu_d, gains.y_max)
    if config.law.attitude == "paper":
        conditions.append(attitude_condition(gains.attitude, weighted_references(config)[1]))
    for condition in conditions:
        if not condition.holds:
            raise InputError(f"the gains break the stability condition {condition}")
    needed = vehicle.loop_delay + config.tuning.delay_margin
    lag = "px4.rate_lag" if config.sends_rates else "motor lag"
    # The gyro's filter answers each command at once, by the file's model. A long one so hides any
    # gain from the linear loop, while the real one chatters between the rotors' limits.
    bare = replace(config, vibration=replace(config.vibration, gyro_lag=ZERO))
    for name, margin in (*judged_margins(config).items(), *judged_margins(bare).items()):
        if margin.delay <= needed:
            bears = f"past {margin.delay * 1e3:.1f} ms of" if margin.delay else "even with no"
            raise InputError(
                f"with {config.answer_lag * 1e3:.0f} ms of {lag} these gains make {name} "
                f"unstable {bears} loop delay; vehicle.loop_delay and tuning.delay_margin "
                f"ask for {needed * 1e3:.1f} ms"
            )
