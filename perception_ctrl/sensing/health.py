"""What is wrong with the position and the heading, as `Health` flags."""

from __future__ import annotations

import math
from collections.abc import Iterable

from perception_ctrl.messages import Health
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.direction_source import SILENT_AFTER
from perception_ctrl.sensing.heading import Heading
from perception_ctrl.sensing.locating import Locator
from perception_ctrl.vectors import ZERO

_SHOWN_FOR = 2.0  # s for which a passing fault stays in `health`


def overdue(config: Config, time: float, heard_at: float) -> bool:
    return time - heard_at > config.gps.timeout


def lately(time: float, passing: Iterable[tuple[Health, float]]) -> int:
    """Return the flags of those that last happened a moment ago."""
    return sum([flag for flag, happened in passing if time - happened < _SHOWN_FOR])


def position_health(config: Config, time: float, locator: Locator) -> int:
    navigator, height = locator.navigator, locator.navigator.height
    needs_velocity = not (config.vision.enabled or config.navigation.velocity_free)
    doubt_age = min(time - navigator.rejected_at, height.gps_doubt_age if height else math.inf)
    faults = (
        (Health.NO_POSITION, overdue(config, time, navigator.fixed_at)),
        (Health.NO_VELOCITY, needs_velocity and overdue(config, time, navigator.velocity_at)),
        (Health.FIX_REJECTED, doubt_age < _SHOWN_FOR),
        (Health.POSITION_JUMPED, navigator.jump != ZERO),
        (Health.POOR_FIX, locator.poor_fix),
        (Health.BAROMETER_SET_ASIDE, height and height.barometer_doubt_age < _SHOWN_FOR),
        (Health.VELOCITY_SET_ASIDE, navigator.velocity_set_aside),
    )
    return sum([flag for flag, present in faults if present])


def heading_health(time: float, heading: Heading) -> int:
    source, field = heading.source, heading.field
    faults = (
        (Health.NO_HEADING, heading.age > SILENT_AFTER),
        (Health.FIELD_DISTURBED, field.disturbed(time)),
        (Health.HEADING_WEAK, source.started and not source.gives_heading),
        (Health.SOURCE_SILENT, heading.any_silent),
        (Health.HEADING_UNSURE, source is field and field.unsure),
        (Health.HEADING_OVERRULED, time - heading.misled_at < _SHOWN_FOR),
        (Health.DIRECTION_SET_ASIDE, heading.any_misfit),
    )
    return sum([flag for flag, present in faults if present])
