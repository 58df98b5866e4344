"""Estimates of what the model leaves out. The paper's laws have no integral action."""

from __future__ import annotations

from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.vibration import GyroFilter
from perception_ctrl.vectors import (
    E_Z,
    GRAVITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    apply_transposed,
    clamp,
    cross,
    dot,
    limit_norm,
    scale,
    sub,
    toward,
)

_USUAL_TIME = 4.0  # s
_BORNE = 0.08  # of the weight
_LEAST_PACE = 0.15
_FORGETTING = 1.0  # s
_LIFTING_TIME, _STRAIN = 0.8, 0.2  # s that a lift-off takes; then this much more thrust a second
_HASTE, _HASTE_TIME = 2.0, 0.4  # times the bandwidth more at a take-over, fading over these s
_LEVER_PRIOR = 0.05  # (m/s²)² s of changing drag that count as much as the guess of no lever
_MOST_LEVER = 0.4  # of the arm length


def most_effectiveness(config: Config) -> float:
    return GRAVITY / (GRAVITY - config.disturbance.force_limit)


class DragLever:
    """How far above the centre of mass the drag acts, by recursive least squares.

    With it the drag's torque is foreseen, where a low-pass would lag. Flapping looks the same.
    """

    def __init__(self, config: Config) -> None:
        self._mass, self._most = config.vehicle.mass, _MOST_LEVER * config.vehicle.arm_length
        self.reset()

    def reset(self) -> None:
        self.height, self._information = 0.0, _LEVER_PRIOR
        self._drag = self._unabsorbed = ZERO

    def foresee(self, drag: Vec) -> Vec:
        """Return the change of torque since the last call. `drag` is in the body, in m/s²."""
        change, self._drag = cross(E_Z, sub(drag, self._drag)), drag
        self._unabsorbed = add(self._unabsorbed, change)
        return scale(self._mass * self.height, change)

    def learn(self, dt: float, bandwidth: float, missed: Vec) -> None:
        """`missed` is the angular impulse that a low-pass of `bandwidth` has not explained."""
        regressor = self._unabsorbed = scale(1.0 - bandwidth * dt, self._unabsorbed)
        self._information += dt * dot(regressor, regressor)
        step = dot(regressor, missed) / (self._mass * self._information)
        self.height = clamp(self.height + step, -self._most, self._most)


class RotorEstimate:
    """The accelerometer and gyro against what the rotors can have delivered.

    It must be fed the limited command: fed the unlimited one, it winds up.
    """

    def __init__(self, config: Config) -> None:
        vehicle, settings = config.vehicle, config.disturbance
        self._mass, self._knows_torque = vehicle.mass, not config.sends_rates
        self._least = GRAVITY / (GRAVITY + settings.force_limit)
        self._most = most_effectiveness(config)
        self._torque_limit = 0.25 * vehicle.mass * GRAVITY * vehicle.arm_length
        self._yaw_limit = 0.4 * vehicle.mass * GRAVITY * vehicle.yaw_moment
        self._gyro, self._lift_lag = GyroFilter(config), config.vibration.lift_lag
        self._lift_surprise = self._strained = 0.0
        self.rate: Vec = ZERO  # the gyro's, without its shaking
        self.delivered_thrust = 0.0
        self._delivered_torque: Vec = ZERO
        # A wrong mass or a weak battery acts along body z and grows with thrust. Held as a ratio,
        # it needs no relearning when the vehicle tilts.
        self.effectiveness = self._usual = 1.0
        self.torque: Vec = ZERO
        self.lever = DragLever(config)
        self._haste = 0.0
        self.refit(config)

    def refit(self, config: Config) -> None:
        """Take a vehicle that was found to be otherwise, and keep what has been learnt."""
        vehicle, settings = config.vehicle, config.disturbance
        self._inertia, self._lag = vehicle.inertia, vehicle.motor_lag + vehicle.loop_delay
        self._force_bandwidth = settings.force_bandwidth
        self._torque_bandwidth = settings.torque_bandwidth
        self._gyro.refit(config)

    def stand_by(self) -> None:
        """Call while another flies. A wrong mass will then act all at once, and is learnt fast."""
        self.reset()
        self._haste = _HASTE

    def reset(self) -> None:
        self.effectiveness, self._usual, self.torque, self._lift_surprise = 1.0, 1.0, ZERO, 0.0
        self._strained = self._haste = 0.0
        self.lever.reset()

    def forget_torque(self) -> None:
        """Call when a rotor is suspected: what was learnt may have been its fading."""
        self.torque = ZERO

    def strain(self, dt: float) -> None:
        """Call while the rotors should be lifting the vehicle, and it has not left the ground.

        The accelerometer reads g there whatever the mass, so only more thrust can tell.
        """
        self._strained += dt
        if self._strained > _LIFTING_TIME and self._force_bandwidth:
            self.effectiveness = max(self.effectiveness * (1.0 - _STRAIN * dt), self._least)

    def update(
        self,
        dt: float,
        command: Wrench,
        lift: float | None,
        rate: Vec,
        learn: bool,
        in_contact: bool,
        drag: Vec = ZERO,
    ) -> None:
        """`command` acted over the last dt; `lift` is the specific force along body z, if known.

        Learning the ground's push as lift helps a landing; learning its torque would tip it over.
        """
        share = dt / (self._lag + 0.5 * dt) if dt < self._lag else 1.0
        self.delivered_thrust += share * (command.thrust - self.delivered_thrust)
        self._delivered_torque = toward(self._delivered_torque, command.torque, share)
        (p, q, r), (m_x, m_y, m_z) = self.rate, self._inertia
        (x, y, z), (d_x, d_y, d_z) = self.torque, self._delivered_torque
        # All the torque that is believed to act: ours, (M ω) × ω, and the estimate.
        d_x += (m_y - m_z) * q * r + x
        d_y += (m_z - m_x) * r * p + y
        d_z += (m_x - m_y) * p * q + z
        rate = self.rate = self._gyro.update(dt, rate, (d_x, d_y, d_z))
        foreseen = self.lever.foresee(drag)
        if not learn:
            return
        expected = self.effectiveness * self.delivered_thrust / self._mass
        surprise = 0.0 if lift is None else lift - expected
        self._lift_surprise += dt / (self._lift_lag + dt) * (surprise - self._lift_surprise)
        self._haste *= 1.0 - min(dt / _HASTE_TIME, 1.0)
        change = self._force_bandwidth * (1.0 + self._haste) * dt * self._lift_surprise / GRAVITY
        self.effectiveness = clamp(self.effectiveness * (1.0 + change), self._least, self._most)
        self._usual += dt / _USUAL_TIME * (self.effectiveness - self._usual)
        if in_contact or not self._knows_torque:
            return
        # Lift that has just risen may be the ground's, before the supervisor is sure of it.
        pace = clamp(1.0 - (self.effectiveness / self._usual - 1.0) / _BORNE, _LEAST_PACE, 1.0)
        # A low-pass of M ω̇ - (M ω) × ω - τ (DynOm), written so that ω is never differentiated.
        gain, limit, yaw_limit = pace * self._torque_bandwidth, self._torque_limit, self._yaw_limit
        missed = (
            m_x * (rate[0] - p) - dt * d_x,
            m_y * (rate[1] - q) - dt * d_y,
            m_z * (rate[2] - r) - dt * d_z,
        )
        if gain:
            self.lever.learn(dt, gain, missed)
        x, y, z = add_scaled(add(self.torque, foreseen), gain, missed)
        self.torque = (
            clamp(x, -limit, limit),
            clamp(y, -limit, limit),
            clamp(z, -yaw_limit, yaw_limit),
        )


class WindEstimate:
    """Specific force across the rotor plane that the drag of our own motion does not explain."""

    def __init__(self, config: Config) -> None:
        self._settings = config.disturbance
        self.acceleration: Vec = ZERO  # map

    def update(self, dt: float, directions: Mat, force: Vec, expected: Vec) -> None:
        """`force` is measured, in the body; `expected` is drag and this estimate, in `map`."""
        x, y, _ = sub(force, apply_transposed(directions, expected))
        share = min(self._settings.force_bandwidth * dt, 1.0)
        estimate = add_scaled(self.acceleration, share, apply(directions, (x, y, 0.0)))
        self.acceleration = limit_norm(estimate, self._settings.force_limit)

    def restart(self, acceleration: Vec = ZERO) -> None:
        self.acceleration = acceleration

    def forget_along(self, dt: float, directions: Mat) -> None:
        """The part along the rotors' axis is not measured. Beside a model it would only mislead."""
        axis = (directions[0][2], directions[1][2], directions[2][2])
        share = min(dt / _FORGETTING, 1.0) * dot(axis, self.acceleration)
        self.acceleration = add_scaled(self.acceleration, -share, axis)
