"""Values that are allowed, and that real flights have shown to be poor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from perception_ctrl.parameters.config import DECLARATIONS, Config
from perception_ctrl.parameters.declaration import Value

_NOISY_GYRO = 0.08  # rad/s of white noise, which does call for quick directions
_MANY = 40


class _Rule(NamedTuple):
    name: str
    poor: Callable[[Any, Config], bool]
    why: str


_RULES = (
    _Rule(
        "gains.lambda",
        lambda rate, _: rate > 0.06,
        "aloft, the observer then learns the errors of real sensors as gyro bias",
    ),
    _Rule(
        "directions.gamma",
        lambda rate, config: rate > 1.2 and config.sensors.gyro_noise < _NOISY_GYRO,
        "the errors of real GPS velocity then tilt the directions",
    ),
    _Rule(
        "gps.height_bandwidth",
        lambda rate, config: rate > 0.0 and config.barometer.enabled,
        "it does nothing while there is a barometer; gps.height_error says how good GPS height is",
    ),
    _Rule(
        "px4.magnetometer_instance",
        lambda instance, config: instance == 0 and config.px4.magnetometer == "mavlink",
        "instance 0 is often the internal compass, and the default takes the one that PX4 prefers",
    ),
    _Rule(
        "barometer.enabled",
        lambda enabled, config: not enabled and not config.vision.enabled,
        "height then follows GPS, which wanders by metres",
    ),
    _Rule(
        "magnetometer.offset",
        lambda offset, _: offset == 0.0,
        "real compasses keep an offset that turns the heading by tens of degrees",
    ),
)


def ill_advised(given: Mapping[str, Value]) -> list[str]:
    """Return a sentence for each poor value that a vehicle file sets."""
    config = Config().replaced(given)
    advice = [
        f"{name} is {str(given[name]).lower()}: {why}. "
        f"Remove it, for the default of {str(DECLARATIONS[name].default).lower()}"
        for name, poor, why in _RULES
        if name in given and poor(given[name], config)
    ]
    pinned = [
        name
        for name, value in given.items()
        if name in DECLARATIONS
        and value == DECLARATIONS[name].default
        and not name.startswith(("vehicle.", "gains."))
    ]
    if len(pinned) > _MANY:
        advice.append(
            f"{len(pinned)} values only repeat their defaults, so better defaults will not reach "
            "this vehicle. Remove them, or run the command at the top of the file again"
        )
    return advice
