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
_RECENT = 0.4  # s
_LASTING = 4.0  # s
_SCATTER_TIME = 5.0  # s
_SCATTER_SHARE = 1.5
_FIRST_SCATTER = 0.1  # m/s²
_MISSED = 0.15  # of a manoeuvre
_LEAST_PUSH = 0.03  # m/s²


def axes_in_body(up_seen: Vec, up_known: Vec, heading_seen: Vec, heading_known: Vec) -> Mat:
    """Return east, north and up in the body, from two vectors known in both frames.

    The first pair is matched exactly, so the second only sets the heading.
    """
    seen = basis(up_seen, heading_seen)
    east, north, up = transpose(basis(up_known, heading_known))
    return (apply_transposed(seen, east), apply_transposed(seen, north), apply_transposed(seen, up))


class TiltEvidence:
    """Corrections of velocity that keep pushing one way, beyond their own scatter, show a tilt."""

    def __init__(self) -> None:
        self._recent = self._lasting = 0j  # m/s², east + i north
        self._scatter = _FIRST_SCATTER**2

    @property
    def strength(self) -> float:
        """0 where there is no sign of a tilt error, and 1 where it just stands out."""
        return abs(self._lasting) ** 2 / (_SCATTER_SHARE * self._scatter + _LEAST_PUSH**2)

    def update(self, dt: float, correction: Vec, manoeuvre: float) -> None:
        """`manoeuvre` is the level acceleration, some of which a late or offset antenna misses."""
        push = complex(correction[0], correction[1]) / dt
        self._recent += min(dt / _RECENT, 1.0) * (push - self._recent)
        self._lasting += min(dt / _LASTING, 1.0) * (push - self._lasting)
        spread = abs(self._recent - self._lasting) ** 2 + (_MISSED * manoeuvre) ** 2
        self._scatter += min(dt / _SCATTER_TIME, 1.0) * (spread - self._scatter)


class ApparentGravity:
    """The accelerometer and what it really measures, g e_z + v̇, through the same low-passes.

    The body side is turned with the gyro, so both filter in the inertial frame. Raw fixes come in
    steps and need two stages. A `carried` velocity is smooth and has no delay, and one stage of the
    same lag is better damped.
    """

    def __init__(self, force: Vec, carried: bool = False) -> None:
        self._carried = carried
        self.a_1 = self.seen = force
        self.r_1 = self.r_2 = AT_REST

    def turn(self, turned: Mat) -> None:
        self.a_1 = apply(turned, self.a_1)
        self.seen = self.a_1 if self._carried else apply(turned, self.seen)

    def update(self, gamma_dt: float, force: Vec, apparent: Vec) -> None:
        """Take the mean specific force (body) and mean apparent acceleration (map) of a step."""
        share = -math.expm1(-gamma_dt * (0.5 if self._carried else 1.0))
        self.a_1 = toward(self.a_1, force, share)
        self.r_1 = toward(self.r_1, apparent, share)
        if self._carried:
            self.seen, self.r_2 = self.a_1, self.r_1
        else:
            self.seen = toward(self.seen, self.a_1, share)
            self.r_2 = toward(self.r_2, self.r_1, share)

    def known(self, gamma_delay: float) -> Vec:
        """Return the inertial side, advanced over the delay δ of its velocity (given as γ δ)."""
        return add_scaled(self.r_2, gamma_delay, sub(self.r_1, self.r_2))
