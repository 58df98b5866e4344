"""Poses from motion capture, VIO or lidar odometry: a position, and perhaps an orientation."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from perception_ctrl.messages import Health
from perception_ctrl.parameters.controller import Vision
from perception_ctrl.sensing.filter import ATTITUDE, DELAY, POSITION, SLANT, Array, Motion
from perception_ctrl.sensing.source import Measured, Sensing, Source, Traits
from perception_ctrl.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    apply_transposed,
    norm,
    product,
    rotation_vector,
    scale,
    skew,
    sub,
    transpose,
    turning,
)

_ARM_ERROR = 0.05  # m, of vision.offset
_JITTER = 0.002  # s by which a pose may be misdated
MOUNTING_YAW = 0.3  # rad by which the tracked body may be turned from the IMU
MOST_SLANT = 0.1  # rad between the poses' up and gravity's


class PosePosition(Source):
    traits: ClassVar[Traits] = Traits(3, 2e-4, 0.01, 0.02, patience=0.4, learns_delay=True)

    def __init__(self, sensing: Sensing, settings: Vision) -> None:
        super().__init__(sensing, settings.delay)
        self._given_arm, self._arm = settings.offset, sensing.filter.add_states(3)
        sensing.filter.wander(DELAY, 2e-4)
        self.jump: Vec = ZERO  # by which the poses have left the frame that we fly in
        self.latest: Vec = ZERO  # where the last pose puts the IMU

    @property
    def arm_error(self) -> Vec:
        """Added to the filter's position, it gives the point that vision.offset defines."""
        return apply(self._filter.attitude, self._filter.get(self._arm))

    def slopes(self, attitude: Mat) -> Array:
        slopes = self._filter.slopes(3)
        slopes[:, POSITION], slopes[:, self._arm] = IDENTITY, attitude
        return slopes

    def _witnessed(self) -> bool:
        return False

    def _start(self, value: Any, then: Motion) -> bool:
        self._start_delay()
        self._filter.restart(self._arm, 0.0, _ARM_ERROR)
        self._filter.restart(SLANT, 0.0, MOST_SLANT)
        self._filter.restart(POSITION, sub(value, apply(then.attitude, self._given_arm)), 1.0)
        self.jump = ZERO
        return True

    def _model(self, value: Any, then: Motion) -> Measured:
        arm, learnt = (
            apply(then.attitude, each) for each in (self._given_arm, self._filter.get(self._arm))
        )
        self.latest = sub(sub(value, self.jump), arm)
        slopes = self.slopes(then.attitude)
        slopes[:, ATTITUDE], slopes[:, DELAY] = skew(scale(-1.0, arm)), scale(-1.0, then.travel)
        innovation = sub(self.latest, add(then.position, learnt))
        return Measured(innovation, slopes, _JITTER * norm(then.velocity))

    def _reset(self, value: Any, then: Motion) -> bool:
        if self._rest.grounded:
            return self._start(value, then)
        x, y, z = self.innovation
        jump = add(self.jump, (x, y, z))
        self.jump = jump if norm(jump) > 0.5 * norm(self.jump) else ZERO  # or it has come back
        self._filter.loosen(POSITION, norm(sub(jump, self.jump)))
        self._filter.loosen(DELAY, 0.03)
        return True


class PoseOrientation(Source):
    """Takes the tracked body's attitude. How that body sits on the IMU is learnt."""

    traits: ClassVar[Traits] = PosePosition.traits._replace(error_time=0.1)

    def __init__(self, sensing: Sensing, settings: Vision) -> None:
        super().__init__(sensing, settings.delay)
        self._mounting = IDENTITY
        # Its error is kept in `map`, where a correction of the directions cannot pass for a turn.
        self._error = sensing.filter.add_states(3)
        sensing.filter.turns_with_body(self._error)
        sensing.filter.turns_with_heading(self._error.stop - 1, -1.0)
        self.fault = Health(0)  # what the accelerometer shows to be wrong with the frame
        self.latest: Mat | None = None  # unless the body is far from square with the IMU

    def _start(self, value: Any, then: Motion) -> bool:
        _, y, z = apply(value, then.attitude[2])  # gravity's up, in the poses' frame
        self.fault = Health(0)
        if self._rest.grounded and z < math.cos(MOST_SLANT):
            self.fault = Health.POSES_Y_UP if abs(y) > 0.9 else Health.POSES_TILTED
            self.fault = Health.POSES_Z_DOWN if z < -0.9 else self.fault
            return False
        turn = rotation_vector(product(value, transpose(then.attitude)))
        self._filter.aim((0.0, 0.0, turn[2]) if self._rest.grounded else turn)
        self._filter.restart(self._error, 0.0, (0.5 * MOST_SLANT, 0.5 * MOST_SLANT, 0.0))
        self._filter.restart(SLANT, 0.0, MOST_SLANT)
        self._mounting = IDENTITY
        return True

    def _in_frame(self, then: Motion) -> Mat:
        x, y = self._filter.state[SLANT].tolist()
        return product(turning((-x, -y, 0.0)), then.attitude)

    def _model(self, value: Any, then: Motion) -> Measured:
        learnt = apply_transposed(then.attitude, self._filter.take(self._error))
        mounting = self._mounting = product(turning(scale(-1.0, learnt)), self._mounting)
        self.latest = value if mounting[0][0] + mounting[1][1] + mounting[2][2] > 2.9 else None
        expected = product(self._in_frame(then), mounting)
        innovation, slopes = (
            rotation_vector(product(value, transpose(expected))),
            self._filter.slopes(3),
        )
        slopes[:, ATTITUDE] = slopes[:, self._error] = IDENTITY
        slopes[:2, SLANT] = ((1.0, 0.0), (0.0, 1.0))
        slopes[:, DELAY] = scale(-1.0, apply(then.attitude, then.rate))
        return Measured(innovation, slopes, math.hypot(0.002, _JITTER * norm(then.rate)))

    def _reset(self, value: Any, then: Motion) -> bool:
        """A tracker may take a body with symmetric markers for one that is turned."""
        if self._rest.grounded:
            self.restart()
        else:
            self._mounting = product(transpose(self._in_frame(then)), value)
            self._filter.loosen(self._error, 0.5 * MOST_SLANT)
        return True
