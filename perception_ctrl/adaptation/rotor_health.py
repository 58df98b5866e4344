"""What each rotor delivers, from the IMU and our own commands. One rotor at a time can fail.

A wrong file also makes a torque that differs from the commanded one. So a rotor is suspected only
for torque that no inertia and no lag could make of our commands. From then on its share is read off
the missing torque, and allocation tests that: a sound rotor that is taken for dead shows at once.
Giving one up takes a second witness, which gusts and the ground lack: missing lift, or a spin.
"""

from __future__ import annotations

import enum
import math

from perception_ctrl.control.prediction import Forces, RotorModel, angular_acceleration, torque_of
from perception_ctrl.messages import RotorState, RotorStatus
from perception_ctrl.vectors import (
    ZERO,
    Vec,
    add,
    add_scaled,
    clamp,
    limit_norm,
    scale,
    sub,
    times,
    toward,
)

SOUND, SUSPECT, WEAK, OUT, LOST = RotorState
_SMOOTHING = 0.02  # s
_WRONG_GAIN, _WRONG_LAG = 2.5, 0.12  # a factor, and s, by which a file may be off
_ALLOWED = 0.3  # of one rotor's torque at hover, as from gusts
_PROOF, _GYRO_NOISE = 0.01, 0.25  # s of that torque; and rad/s more
_OUT, _BACK, _SOUND = 0.3, 0.55, 0.8  # shares
_PATIENCE = 0.35  # s out, after which a rotor is given up; a desync is over sooner
_FORGIVING = 0.01  # of each second, by which that count falls
_WEAK_TIME, _SPINNING = 1.5, 5.0  # s; rad/s
_BORNE, _BORNE_TIME = 0.1, 0.2  # of the weight, over these s: the ground, before it is known
_LACKING = -0.3  # of one rotor's lift
_YAW_WEIGHT = 0.3  # tells coaxial rotors apart; a rotor's inertia makes yaw a poor witness


class Clearance(enum.Enum):
    HELD = enum.auto()  # the ground or another controller may be acting
    LANDING = enum.auto()
    CLEAR = enum.auto()


class _Envelope:
    """The torque on one axis that our recent commands could be giving."""

    def __init__(self) -> None:
        self._low = self._high = 0.0

    def beyond(self, dt: float, expected: float, sent: float, measured: float) -> float:
        share, low, high = min(dt / _WRONG_LAG, 1.0), min(expected, sent), max(expected, sent)
        low = self._low = min(low, self._low + share * (low - self._low))
        high = self._high = max(high, self._high + share * (high - self._high))
        least, most = min(low * _WRONG_GAIN, low / _WRONG_GAIN), high * _WRONG_GAIN
        return measured - clamp(measured, least, max(most, high / _WRONG_GAIN))


class RotorHealth:
    def __init__(self, model: RotorModel, weight: float, most_thrust: float) -> None:
        self._model, self._count = model, len(model.forces)
        arms = [math.hypot(x, y) for x, y, _ in model.layout.torques]
        self._hover_torque = weight * sum(arms, 0.0) / self._count**2
        self._allowed, self._weight = _ALLOWED * self._hover_torque, weight
        self._most_torque = most_thrust * max(arms)
        self._rate: Vec = ZERO
        self.reset()

    def reset(self) -> None:
        self.state, self.rotor, self.share = SOUND, 0, 1.0
        self.shares: Forces = [1.0] * self._count  # as allocation is to take them
        self._forces, self._measured = self._model.forces, ZERO  # both smoothed
        self._roll, self._pitch = _Envelope(), _Envelope()
        self._unexplained = 0j  # N m s
        self._scores = [0.0] * self._count
        self._suspected_for = self._settled_for = self._out_for = 0.0
        self._borne = 0.0  # the share of the weight that something other than the rotors bears
        self._lift_lacking = 0.0  # N s, beyond half of what the suspect would lack

    @property
    def status(self) -> RotorStatus:
        return RotorStatus(self.state, self.rotor, self.share)

    @property
    def out(self) -> bool:
        return not self.shares[self.rotor]

    def update(
        self,
        dt: float,
        rate: Vec,
        thrust: float | None,
        sent: Vec,
        outside: Vec,
        clearance: Clearance,
        spins: bool,
    ) -> None:
        """`thrust` is measured, `sent` is the last torque, and `outside` the lasting one.

        If the vehicle `spins`, what is left of the rotor is too little to hold yaw.
        """
        model, before, self._rate = self._model, self._rate, rate
        coasting = angular_acceleration(model.inertia, toward(before, rate, 0.5), ZERO)
        measured = times(
            model.inertia, add_scaled(scale(1.0 / dt, sub(rate, before)), -1, coasting)
        )
        noise = 8.0 * _GYRO_NOISE * model.inertia[0] / dt
        if math.hypot(measured[0], measured[1]) > self._most_torque + noise:
            return  # a knock
        step = dt / (_SMOOTHING + dt)
        self._measured = toward(self._measured, measured, step)
        pairs = zip(self._forces, model.forces, strict=True)
        self._forces = [smoothed + step * (force - smoothed) for smoothed, force in pairs]
        lacking = 0.0 if thrust is None else sum(model.forces, 0.0) - thrust
        self._borne += dt / (_BORNE_TIME + dt) * (-lacking / self._weight - self._borne)
        # Legs that right a vehicle turn it as a lost rotor does, so a landing waits for the lift.
        most = _LACKING / self._count if clearance is Clearance.LANDING else _BORNE
        free = clearance is not Clearance.HELD and (
            self._borne < most or self.state in (WEAK, LOST)
        )
        if not free and self.state in (SUSPECT, OUT):
            self._acquit()
        # A rotor that fades slowly is first taken for an outside torque, but only so far.
        outside = limit_norm((outside[0], outside[1], 0.0), self._allowed)
        sound = add(torque_of(model.layout, self._forces), outside)
        jumped = self._has_jumped(dt, sound, add(sent, outside), free)
        self._out_for = max(self._out_for - _FORGIVING * dt, 0.0)
        if self.state is SOUND and jumped:
            self.state, self._suspected_for, self._scores = SUSPECT, 0.0, [0.0] * self._count
            self._lift_lacking = self._settled_for = 0.0
        if self.state is not SOUND and free:
            self._settled_for *= not jumped
            self._estimate(dt, sub(self._measured, sound))
            half = 0.5 * (1.0 - self.shares[self.rotor]) * model.forces[self.rotor]
            self._lift_lacking += dt * (lacking - half) * (thrust is not None)
            self._judge(dt, self.out or spins)

    def _acquit(self) -> None:
        self.state, self.share, self.shares = SOUND, 1.0, [1.0] * self._count

    def _has_jumped(self, dt: float, sound: Vec, sent: Vec, free: bool) -> bool:
        """A running sum of the torque that is beyond the envelope, less what is allowed."""
        inertia, (x, y, _) = self._model.inertia, self._measured
        if self.state is not SOUND:
            lost = (self.shares[self.rotor] - 1.0) * self._forces[self.rotor]
            sent = sound = add_scaled(sound, lost, self._model.layout.torques[self.rotor])
        roll = self._roll.beyond(dt, sound[0], sent[0], x)
        pitch = self._pitch.beyond(dt, sound[1], sent[1], y)
        summed = (self._unexplained + dt * complex(roll, pitch)) * free
        size = max(abs(summed) - dt * self._allowed, 0.0)
        jumped = size > _PROOF * self._hover_torque + _GYRO_NOISE * max(inertia[0], inertia[1])
        self._unexplained = summed * size / abs(summed) if size and not jumped else 0j
        return jumped

    def _estimate(self, dt: float, missing: Vec) -> None:
        torques = self._model.layout.torques
        lacks = [-(missing[0] * x + missing[1] * y) / (x * x + y * y) for x, y, _ in torques]  # N
        if self.state is not LOST:
            for index, (x, y, z) in enumerate(torques):
                toward_it = lacks[index] * math.hypot(x, y) / self._hover_torque
                yaw = -missing[2] / z * math.hypot(x, y) / self._hover_torque
                self._scores[index] += dt * (toward_it + _YAW_WEIGHT**2 * yaw)
            self.rotor = self._scores.index(max(self._scores))
        force = max(self._forces[self.rotor], 1e-6)
        seen = 1.0 - lacks[self.rotor] / force
        # Quick after a jump, and slower as it settles, so that a wrong file is not fed back.
        memory = min(_SMOOTHING + 0.3 * self._settled_for, 0.5) if self._suspected_for else 0.0
        self.share = clamp(self.share + dt / (memory + dt) * (seen - self.share), -0.5, 1.5)
        out = self.share < (_BACK if 0.0 in self.shares else _OUT)
        share = 0.0 if out else min(self.share, 1.0)
        self.shares = [share if index == self.rotor else 1.0 for index in range(self._count)]

    def _judge(self, dt: float, failed: bool) -> None:
        self._suspected_for += dt
        self._settled_for = (self._settled_for + dt) * (not self.out)
        self._out_for += dt * failed
        witnessed = self._lift_lacking > 0.0 or abs(self._rate[2]) > _SPINNING
        if self.state is LOST or (self._out_for > _PATIENCE and failed and witnessed):
            self.state = LOST
        elif self.share > _SOUND and self._settled_for > 3.0 * _SMOOTHING:
            self._out_for *= witnessed
            self._acquit()
        elif self._suspected_for > _WEAK_TIME and not (failed and witnessed):
            self.state = WEAK
        else:
            self.state = OUT if failed else SUSPECT
