"""East, north and up as seen from the body: filtered vectors and memoryless algebra."""

from __future__ import annotations

import math

from perception_ctrl.vectors import (
    GRAVITY,
    Mat,
    Vec,
    add_scaled,
    apply,
    apply_transposed,
    basis,
    sub,
    toward,
    transpose,
)

AT_REST: Vec = (0.0, 0.0, GRAVITY)


def axes_in_body(up_seen: Vec, up_known: Vec, heading_seen: Vec, heading_known: Vec) -> Mat:
    """Return east, north and up in the body, from two vectors known in both frames.

    The first pair is matched exactly, so the second only sets the heading.
    """
    seen = basis(up_seen, heading_seen)
    east, north, up = transpose(basis(up_known, heading_known))
    return (apply_transposed(seen, east), apply_transposed(seen, north), apply_transposed(seen, up))


class ApparentGravity:
    """The accelerometer and what it really measures, g e_z + v̇, through the same two low-passes.

    The body side is turned with the gyro, so both filter in the inertial frame.
    """

    def __init__(self, force: Vec) -> None:
        self.a_1 = self.seen = force
        self.r_1 = self.r_2 = AT_REST

    def turn(self, turned: Mat) -> None:
        self.a_1, self.seen = apply(turned, self.a_1), apply(turned, self.seen)

    def update(self, gamma_dt: float, force: Vec, apparent: Vec) -> None:
        """Take the mean specific force (body) and mean apparent acceleration (map) of a step."""
        share = -math.expm1(-gamma_dt)
        self.a_1 = toward(self.a_1, force, share)
        self.seen = toward(self.seen, self.a_1, share)
        self.r_1 = toward(self.r_1, apparent, share)
        self.r_2 = toward(self.r_2, self.r_1, share)

    def known(self, gamma_delay: float) -> Vec:
        """Return the inertial side, advanced over the delay δ of its velocity (given as γ δ)."""
        return add_scaled(self.r_2, gamma_delay, sub(self.r_1, self.r_2))
