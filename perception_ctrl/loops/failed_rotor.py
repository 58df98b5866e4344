"""Flies on the rotors that are left: the part of `attitude_loop` that acts when one has failed."""

from __future__ import annotations

import math

from perception_ctrl.adaptation.disturbance import RotorEstimate
from perception_ctrl.adaptation.rotor_health import LOST, SOUND, Clearance, RotorHealth
from perception_ctrl.control import spin_law
from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.control.prediction import RotorModel, torque_of
from perception_ctrl.control.weighted_allocation import WeightedAllocation
from perception_ctrl.messages import Command, Motors, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import GRAVITY, ZERO, Vec, add_scaled, clamp, sub

_YAW_HELD = 0.15  # of the yaw torque of the whole weight on rotors of one spin
_USABLE = 0.95  # of the thrust of the rotors that balance one another


class FailedRotor:
    def __init__(self, config: Config) -> None:
        vehicle = config.vehicle
        self._config, self._layout = config, vehicle.layout
        count = self._count = len(self._layout.shares)
        self._low, self._high = vehicle.min_thrust / count, vehicle.max_thrust / count
        self._limits = RotorLimits(vehicle)
        self._allocation = WeightedAllocation(self._layout, self._low, self._high)
        self.model = RotorModel(
            self._layout, vehicle.inertia, vehicle.motor_lag, vehicle.loop_delay
        )
        self.health = RotorHealth(self.model, vehicle.mass * GRAVITY, vehicle.max_thrust)
        self._rate: Vec = ZERO
        self.spins = False  # the rotors cannot hold yaw
        self._effectiveness = 1.0  # before the suspicion

    def refit(self, config: Config) -> None:
        vehicle = config.vehicle
        self.model.refit(vehicle.inertia, vehicle.motor_lag, vehicle.loop_delay)

    @property
    def suspected(self) -> bool:
        return self.health.state is not SOUND

    @property
    def unsettled(self) -> bool:
        return self.spins or self.health.state not in (SOUND, LOST)

    @property
    def lands_spinning(self) -> bool:
        return self.spins and self.health.state is LOST

    @property
    def _holds_yaw(self) -> bool:
        """Whether the rotors can hover without spinning the vehicle up."""
        vehicle = self._config.vehicle
        weight = vehicle.mass * GRAVITY
        forces = self._allocation.forces(Wrench(weight, ZERO), self.health.shares)
        return abs(torque_of(self._layout, forces)[2]) < _YAW_HELD * weight * vehicle.yaw_moment

    @property
    def _usable(self) -> float:
        """Thrust that leaves room to steer. The rotor opposite a failed one can give no more."""
        return _USABLE * (self._count - 2 + 2 * self.health.shares[self.health.rotor]) * self._high

    def reset(self) -> None:
        self.health.reset()
        self.spins = False

    def update(
        self,
        dt: float,
        sent: Wrench | Motors,
        rate: Vec,
        lift: float | None,
        slow: RotorEstimate,
        clearance: Clearance,
    ) -> Wrench:
        """Take an IMU sample. Return what the last command is believed to deliver."""
        health, thrust, (x, y, z), self._rate = self.health, sent.thrust, sent.torque, rate
        forces = (
            sent.forces
            if isinstance(sent, Motors)
            else [t * thrust + r * x + p * y + w * z for t, r, p, w in self._layout.shares]
        )
        self.model.advance(dt, forces)
        stays = self.lands_spinning
        if isinstance(sent, Motors):  # the motor is stopped, and can tell nothing more
            clearance = Clearance.HELD
        if was_sound := health.state is SOUND:
            self._effectiveness = slow.effectiveness
        felt = None if lift is None else self._config.vehicle.mass * lift / self._effectiveness
        health.update(dt, rate, felt, sent.torque, slow.torque, clearance, self.spins)
        if health.state is SOUND:
            self.spins = False
            return Wrench(thrust, sent.torque)
        if was_sound:
            slow.forget_torque()
        self.spins = stays or not self._holds_yaw
        given = [share * force for share, force in zip(health.shares, forces, strict=True)]
        return Wrench(sum(given, 0.0), torque_of(self._layout, given))

    def spin(self, period: float, thrust: float, direction: Vec, outside: Vec) -> Wrench:
        """Return the wrench that points the thrust along a direction in the body."""
        model, health, arm = self.model, self.health, self._config.vehicle.arm_length
        rate, direction, torque = model.ahead(period, self._rate, direction, health.shares, outside)
        thrust /= max(direction[2], 0.5)
        lean = spin_law.lean(model.inertia, rate[2], arm * max(thrust - self._usable, 0.0))
        left, backward, _ = self._layout.torques[health.rotor]
        axis = lean * complex(backward, -left) / math.hypot(left, backward)
        wanted = spin_law.spin_torque(model.inertia, arm, model.lag, axis, direction, rate, torque)
        return Wrench(min(thrust, self._usable + self._high), sub(wanted, outside))

    def command(self, wanted: Wrench) -> tuple[Command, bool]:
        """Return the command that comes nearest to giving a wrench, and if thrust fell short."""
        health, layout, rotor = self.health, self._layout, self.health.rotor
        most = math.inf if self.spins else self._usable
        forces = self._allocation.forces(
            Wrench(min(wanted.thrust, most), wanted.torque), health.shares
        )
        thrust, torque = sum(forces, 0.0), torque_of(layout, forces)
        short = thrust < 0.95 * wanted.thrust
        # A mixer spreads the wrench over all rotors, so add what this one will fail to give.
        row, lack = layout.shares[rotor], 1.0 - health.shares[rotor]
        mixed, leverage = (
            row[0] * t + row[1] * x + row[2] * y + row[3] * z
            for t, (x, y, z) in ((thrust, torque), (1.0, layout.torques[rotor]))
        )
        # One that gives nothing is still asked for its share, so that its return shows.
        even = row[0] * self._config.vehicle.mass * GRAVITY
        asked = mixed / (1.0 - lack * leverage) if lack * leverage < 0.99 else even
        lost = lack * clamp(asked, self._low, self._high)
        torque = add_scaled(torque, lost, layout.torques[rotor])
        wrench = self._limits.fit(thrust + lost, *torque)[0]
        # Four forces and a wrench say the same. More rotors than that need to be told apart.
        direct = health.state is LOST and lack == 1.0 and self._count > 4
        return Motors(*wrench, tuple(forces)) if direct else wrench, short
