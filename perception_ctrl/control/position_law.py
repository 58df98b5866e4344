"""The saturated position law (CtrlPs, efp, eta) and its velocity-free form (h, pp)."""

from __future__ import annotations

from typing import NamedTuple

from perception_ctrl.vectors import GRAVITY, ZERO, Vec, add, add_scaled, scale, sub, times

NEARLY_ONE = 0.999  # e_f = atanh(y) reaches infinity in finite time unless y stops short of 1


class PositionGains(NamedTuple):
    k: float
    k_x: float
    k_f: Vec  # the diagonal of K_f

    @property
    def total(self) -> Vec:
        """The diagonal of k I + k_x I + K_f, which turns y into an acceleration."""
        both = self.k + self.k_x
        return (both + self.k_f[0], both + self.k_f[1], both + self.k_f[2])


class PositionLaw:
    """Integrates y = Tanh(e_f) itself, clamped, in place of e_f. All vectors are inertial."""

    def __init__(
        self, mass: float, gains: PositionGains, y_max: float = NEARLY_ONE, mass_unit: float = 1.0
    ) -> None:
        self.mass, self._mass_unit = mass, mass_unit
        self.gains = gains
        self.y_limit: Vec = (y_max, y_max, y_max)
        self.y: Vec = ZERO
        self.y_rate: Vec = ZERO
        self._previous: tuple[Vec, Vec] | None = None

    def retune(self, gains: PositionGains, y_limit: Vec) -> None:
        self.gains, self.y_limit = gains, y_limit

    def reset(self) -> None:
        """Return to e_f(0) = 0."""
        self.y = self.y_rate = ZERO
        self.rebase()

    def rebase(self) -> None:
        """Forget the last error, so that a moved reference is not taken for a velocity."""
        self._previous = None

    def eta(self, x_error: Vec, v_error: Vec) -> Vec:
        """Equation eta."""
        return add(add_scaled(v_error, self.gains.k_x, x_error), self.y)

    def update(self, dt: float, x_error: Vec, v_error: Vec | None = None) -> None:
        """Advance y over the dt seconds that end now. Without `v_error`, use the form pp.

        y = p - k x̃ (h) makes pp the same equation as efp, with the change of x̃ standing for ṽ dt.
        """
        x_before, v_before = self._previous or (x_error, v_error or ZERO)
        if v_error is None and dt > 0.0:
            v_error = v_before = scale(1.0 / dt, sub(x_error, x_before))
        elif v_error is None:  # a repeated stamp: keep its change of x̃ for the next step
            x_error, v_error = x_before, v_before
        self._previous = (x_error, v_error)

        k, k_x, k_f = self.gains
        # efp gives ẏ = -K_f y + k_x²(1 - 1/m) x̃ - k η. TefP's "-m k η" is a misprint.
        # With η written out: ẏ = -(K_f + k) y + stiffness x̃ - k ṽ.
        stiffness = k_x * k_x * (1.0 - self._mass_unit / self.mass) - k * k_x
        y, y_rate = [], []
        for axis in range(3):
            decay, limit = k_f[axis] + k, self.y_limit[axis]
            drive = stiffness * x_error[axis] - k * v_error[axis]
            drive_before = stiffness * x_before[axis] - k * v_before[axis]
            half = 0.5 * dt * decay  # the trapezoidal rule is stable at any step
            value = (self.y[axis] * (1.0 - half) + 0.5 * dt * (drive + drive_before)) / (1.0 + half)
            clamped = abs(value) >= limit
            y.append((limit if value > 0.0 else -limit) if clamped else value)
            y_rate.append(0.0 if clamped else drive - decay * value)
        self.y = (y[0], y[1], y[2])
        self.y_rate = (y_rate[0], y_rate[1], y_rate[2])

    def thrust_vector(self, acceleration: Vec, jerk: Vec) -> tuple[Vec, Vec]:
        """Return T (CtrlPs) and its derivative for a desired acceleration and jerk."""
        total = self.gains.total
        specific = add(add(acceleration, (0.0, 0.0, GRAVITY)), times(total, self.y))
        return scale(self.mass, specific), scale(self.mass, add(jerk, times(total, self.y_rate)))
