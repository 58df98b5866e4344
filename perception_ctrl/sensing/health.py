"""The sources' statuses in short, as `Health` flags."""

from __future__ import annotations

from perception_ctrl.messages import Health
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.estimator import Estimator
from perception_ctrl.sensing.source import RESET, SET_ASIDE, STARTING


def source_health(config: Config, of: Estimator) -> int:
    position, velocity, compass, orientation = of.position, of.velocity, of.compass, of.orientation
    further = of.further.values()
    uses_compass = config.reads_compass and not of.posed
    barometer, grounded = of.barometer, of.rest.grounded
    faults = (
        (Health.NO_POSITION, not position.in_use),
        (Health.FIX_REJECTED, position.state == SET_ASIDE and position.ratio > 4.0),
        (Health.POSITION_JUMPED, position.state == RESET),
        (Health.POOR_FIX, of.poor_fix),
        (Health.NO_VELOCITY, velocity and not (velocity.heard or config.navigation.velocity_free)),
        (Health.VELOCITY_SET_ASIDE, velocity and velocity.heard and not velocity.in_use),
        (
            Health.BAROMETER_SET_ASIDE,
            barometer.state != STARTING
            and (barometer.state == RESET or not barometer.in_use or barometer.drift > 2.0),
        ),
        (Health.NO_HEADING, not any(s and s.in_use for s in (compass, orientation, *further))),
        (
            Health.FIELD_DISTURBED,
            compass.failing or (grounded and compass.heard and not compass.like_earths),
        ),
        (
            Health.SOURCE_SILENT,
            (uses_compass and not compass.heard) or not all(s.heard for s in further),
        ),
        (Health.HEADING_UNSURE, uses_compass and compass.shows_offset),
        (Health.DIRECTION_SET_ASIDE, any(source.denied for source in further)),
        (Health.ORIENTATION_SET_ASIDE, orientation and orientation.failing),
        (Health.NO_ORIENTATION, of.only_positions),
        (Health.MOVING, not of.rest.still),
    )
    wrong_frame = orientation.fault.value if orientation else 0
    return sum([int(flag) for flag, present in faults if present]) | wrong_frame
