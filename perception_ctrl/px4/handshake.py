"""Taking the vehicle from PX4 and giving it back.

`now` is the wall clock and paces commands. Stamps are PX4's time and judge freshness.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from perception_ctrl.messages import Autopilot, Command, Rates, Request, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.vehicle import HOLD as _HOLD_MODE
from perception_ctrl.px4.vehicle import OFFBOARD as _OFFBOARD_MODE
from perception_ctrl.px4.vehicle import VehicleState
from perception_ctrl.vectors import ZERO


class VehicleCommand(NamedTuple):
    """A MAV_CMD and its first three parameters."""

    number: int
    param1: float
    param2: float = 0.0
    param3: float = 0.0


OFFBOARD = VehicleCommand(176, 1, 6)
HOLD = VehicleCommand(176, 1, 4, 3)
LAND = VehicleCommand(176, 1, 4, 6)
ARM = VehicleCommand(400, 1)
DISARM = VehicleCommand(400, 0)  # PX4 refuses it in the air
CUT = VehicleCommand(400, 0, 21196)  # and obeys this anywhere
_ACCEPTED, _IN_PROGRESS = 0, 5

_HEARTBEAT_PERIOD = 0.015  # s; the least
_PRIMING = 1.0  # s of heartbeat that PX4's manual asks for before the switch
_LASTING_LATENESS = 0.6  # of safety.imu_timeout
_LATENESS_SHARE = 0.05  # of each wrench in the mean
_STILL_OFFERED = 1.0  # s after our last heartbeat, within which a switch is meant for us
_MOTORS_CUT = "the kill switch or flight termination cut the motors"
_LONGEST_STALL = 60.0  # s; more is a step of PX4's time sync
_STATUS_DELAY = 0.5  # s; PX4 repeats vehicle_status this often
_LARGEST = 1e9  # N or N m; beyond it the arithmetic could overflow


class Stage(enum.Enum):
    QUIET = enum.auto()
    PRIMING = enum.auto()  # the heartbeat alone
    SWITCHING = enum.auto()
    ARMING = enum.auto()
    ENGAGED = enum.auto()
    DISARMING = enum.auto()
    RELEASING = enum.auto()
    STANDBY = enum.auto()  # the heartbeat alone, without which PX4 refuses the pilot's switch


# Seconds between the tries of a stage's command, and until it is given up.
_PACE = {
    Stage.PRIMING: (math.inf, 4.0),
    Stage.SWITCHING: (0.25, 3.0),
    Stage.ARMING: (0.5, 8.0),
    Stage.DISARMING: (0.5, 10.0),
    Stage.RELEASING: (0.05, 1.0),
}
_ACTIVE = (Stage.PRIMING, Stage.SWITCHING, Stage.ARMING, Stage.ENGAGED)


class Link(Protocol):
    """The way to PX4."""

    def setpoint(self, wrench: Command) -> None: ...
    def heartbeat(self) -> None: ...
    def command(self, command: VehicleCommand) -> None: ...


class Handshake:
    """One engagement for each change of the request to ENGAGE. Call `step` after any news."""

    def __init__(
        self, config: Config, vehicle: VehicleState, link: Link, refusal: Callable[[], str]
    ) -> None:
        """`refusal` returns PX4's present reasons for not arming."""
        self.problem = "starting"  # kept up to date by the owner
        self.stage = Stage.QUIET
        self._vehicle, self._link, self._refusal = vehicle, link, refusal
        self._may_arm, self._timeout = config.px4.arm, config.safety.imu_timeout
        self._may_pause, self._takes_over = config.timing.may_pause, config.px4.take_over
        self._no_thrust = (Rates if config.sends_rates else Wrench)(0.0, ZERO)
        self._request: Request | None = None
        self._lost, self._by_pilot = "", False
        self._explain_by: float | None = (
            None  # when to say why offboard ended, if PX4 has not by then
        )
        self._left_at = 0.0  # PX4's time of that
        self._ours = False  # we engaged, and nobody else has chosen a mode since
        self._in_offboard = self._was_armed = False  # as PX4 has reported in this engagement
        self._mode_choices = 0  # PX4's count when we were asked to engage
        self._command: VehicleCommand | None = None
        self._next_try = self._deadline = math.inf
        self._imu_stamp = self._imu_arrival = self._wrench_stamp = self._last_beat = -math.inf
        self._first_beat, self._entered_stamp, self._lateness = math.inf, -math.inf, 0.0

    @property
    def state(self) -> Autopilot:
        vehicle = self._vehicle
        engaged = self.stage in (Stage.ENGAGED, Stage.DISARMING) and self._in_offboard
        by_pilot = self._by_pilot and bool(self._lost)
        return Autopilot(
            engaged, vehicle.armed, vehicle.airborne, self.problem, self._lost, by_pilot
        )

    @property
    def piloted(self) -> bool:
        """Whether the pilot's switch could hand the vehicle to us."""
        return self._takes_over and self._vehicle.piloted

    @property
    def hears_requests(self) -> bool:
        """Until it does, a request to engage could not be told from one left by an earlier run."""
        return self._request is not None

    @property
    def imu_deadline(self) -> float:
        """The wall time at which the IMU counts as silent."""
        return math.inf if self._may_pause else self._imu_arrival + self._timeout

    def on_request(self, request: Request, now: float) -> None:
        before, self._request = self._request, request
        if request is before:
            return
        if request is Request.ENGAGE:
            if before is None:
                self._lost = "the bridge started after the request to engage, and does not obey it"
            elif before is not Request.STANDBY:
                self._begin(Stage.PRIMING, now)
            elif self.stage is Stage.STANDBY:  # only the pilot engages from there
                self._leave("the pilot has not switched to offboard", now)
        else:
            self._lost, self._by_pilot, self._explain_by = "", False, None
            if request in (Request.DISARM, Request.CUT) and self._ours:
                self._in_offboard &= self.stage in _ACTIVE
                # A vehicle that has gone back to PX4 or the pilot is not ours to drop.
                cuts = request is Request.CUT and self._in_offboard
                self._enter(Stage.DISARMING, CUT if cuts else DISARM, now)
            elif self.stage in _ACTIVE or request is Request.RELEASE:
                self.abandon("the supervisor gave the vehicle to PX4", now)
            if self.stage is Stage.STANDBY:
                self._enter(Stage.QUIET, None, now)
        self.step(now)

    def _begin(self, stage: Stage, now: float) -> None:
        self._ours, self._in_offboard, self._first_beat = True, False, math.inf
        self._lost, self._by_pilot, self._explain_by = "", False, None
        self._was_armed, self._lateness = False, 0.0
        self._mode_choices = self._vehicle.mode_choices
        self._enter(stage, None, now)

    def on_imu(self, stamp: float, now: float) -> None:
        late = now > self.imu_deadline  # judged first: this may be the head of a backlog
        if stamp < self._imu_stamp:  # the computer's clock was set back, while disarmed
            self._wrench_stamp = self._last_beat = -math.inf
        self._imu_stamp, self._imu_arrival = stamp, now
        if late:
            self._starve("the IMU was silent", now)
        elif self.stage is Stage.DISARMING:
            if self._in_offboard:
                self._send(self._no_thrust, stamp)
        elif stamp - self._wrench_stamp > self._timeout:
            self._starve("no wrench followed the IMU", now)

    def on_wrench(self, stamp: float, wrench: Command, now: float) -> None:
        fresh = abs(self._imu_stamp - stamp) <= self._timeout and now <= self.imu_deadline
        if not fresh or stamp <= self._wrench_stamp:
            return
        self._wrench_stamp = stamp
        if self.stage is Stage.STANDBY and self.piloted and not self.problem:
            self._beat(stamp)
        if self.stage not in _ACTIVE or (self.stage is Stage.PRIMING and self.problem):
            return
        x, y, z = wrench[1]
        # Wrenches that keep coming, but late, make the rate loop diverge within a second.
        self._lateness += _LATENESS_SHARE * (self._imu_stamp - stamp - self._lateness)
        if self.stage is Stage.ENGAGED and self._lateness > _LASTING_LATENESS * self._timeout:
            self.abandon(f"wrenches keep arriving {self._lateness * 1e3:.0f} ms late", now)
        elif abs(wrench.thrust) + abs(x) + abs(y) + abs(z) < _LARGEST:
            self._send(wrench, stamp)
        else:
            self.abandon("a wrench was not finite", now)

    def on_ack(self, number: int, result: int, now: float) -> None:
        command = self._command
        if command is None or number != command.number or result == _IN_PROGRESS:
            return
        if result == _ACCEPTED:
            # Another mode request could undo what the pilot does next.
            if command not in (ARM, DISARM, CUT):
                self._next_try = math.inf
        elif command == HOLD:  # it needs a position. If Land fails too, the failsafe is left.
            self._enter(Stage.RELEASING, LAND, now)
            self.step(now)

    def abandon(self, reason: str, now: float) -> None:
        """Stop setpoints and heartbeat, and ask PX4 to hold."""
        if self.stage in (*_ACTIVE, Stage.DISARMING):
            self._lost = reason  # on the ground, Hold would take off again
            self._enter(Stage.RELEASING, LAND if self.stage is Stage.DISARMING else HOLD, now)
            self.step(now)

    def step(self, now: float) -> None:
        """Follow PX4's state, and send the command that is due."""
        self._explain(now)
        if self._request is Request.STANDBY and self.stage in (Stage.QUIET, Stage.STANDBY):
            self._stand_by(now)
        if self.stage in (Stage.QUIET, Stage.STANDBY):
            return
        if now > self.imu_deadline:
            self._starve("the IMU was silent", now)
        self._follow(now)
        if now > self._deadline and not self._simulator_is_slow():
            self._give_up(now)
        if self._command and now >= self._next_try and self._may_command():
            self._next_try = now + _PACE[self.stage][0]
            self._link.command(self._command)

    def _stand_by(self, now: float) -> None:
        vehicle = self._vehicle
        offered = self.stage is Stage.STANDBY and self._imu_stamp - self._last_beat < _STILL_OFFERED
        if offered and vehicle.armed and vehicle.switched_to_offboard:
            self._begin(Stage.ENGAGED, now)
            self._in_offboard = vehicle.offboard = True
        elif self.stage is Stage.QUIET and not self._lost and self._explain_by is None:
            self._last_beat = -math.inf
            self._enter(Stage.STANDBY, None, now)

    def _simulator_is_slow(self) -> bool:
        """PX4 needs its own time for each stage, which a stalling simulator stretches."""
        refused = self.stage is Stage.PRIMING and bool(self.problem)
        passed = self._imu_stamp - self._entered_stamp
        return self._may_pause and not refused and passed < _PACE[self.stage][1]

    def _enter(self, stage: Stage, command: VehicleCommand | None, now: float) -> None:
        self.stage, self._command, self._next_try = stage, command, now
        self._entered_stamp = self._imu_stamp
        self._deadline = now + _PACE[stage][1] if stage in _PACE else math.inf

    def _send(self, wrench: Command, stamp: float) -> None:
        # PX4 takes setpoints in any mode, where they would fight its own.
        if self._vehicle.offboard:
            self._link.setpoint(wrench)
        elif self._in_offboard:
            return  # one more heartbeat would end PX4's failsafe
        self._beat(stamp)

    def _beat(self, stamp: float) -> None:
        if stamp - self._last_beat >= _HEARTBEAT_PERIOD:
            self._last_beat, self._first_beat = stamp, min(self._first_beat, stamp)
            self._link.heartbeat()

    def _starve(self, what: str, now: float) -> None:
        if self.stage is Stage.PRIMING and not (self._in_offboard and self._vehicle.armed):
            self._first_beat = math.inf  # nothing depends on us yet
        elif self.stage in _ACTIVE or self._in_offboard:
            self.abandon(f"{what} for {self._timeout:g} s", now)

    def _follow(self, now: float) -> None:
        vehicle, stage = self._vehicle, self.stage
        self._was_armed |= vehicle.armed
        if not vehicle.armed and stage is Stage.DISARMING:
            self._leave(self._lost, now)
        elif not vehicle.armed and self._was_armed and stage in _ACTIVE:
            self._leave("PX4 disarmed", now)
        elif self._in_offboard and not vehicle.offboard:
            if stage is Stage.RELEASING:
                self._in_offboard = False
                self._enter(Stage.QUIET, None, now)
            else:
                self._leave_to_chooser(now)
        elif self._is_overruled():
            self._leave_to_chooser(now)
        elif vehicle.motors_cut and stage in _ACTIVE:
            # A kill can be undone. Hold would then climb back from wherever the vehicle fell.
            self._lost, self._ours = _MOTORS_CUT, False
            self._enter(Stage.RELEASING, LAND, now)
        elif stage in _ACTIVE and stage is not Stage.ENGAGED:
            self._advance(now)

    def _leave_to_chooser(self, now: float) -> None:
        self._leave("", now)
        self._left_at = self._vehicle.reported_at
        self._explain_by = now + _STATUS_DELAY
        self._explain(now)

    def _explain(self, now: float) -> None:
        """Only vehicle_status says who chose the mode, and it comes after we have gone quiet."""
        vehicle = self._vehicle
        known = vehicle.status is not None and vehicle.status.nav_state != _OFFBOARD_MODE
        if self._explain_by is None or not (known or now >= self._explain_by):
            return
        self._explain_by = None
        # Without the wall clock, only a simulator's own stamps show that this process stalled.
        silence = self._left_at - self._last_beat
        if self._may_pause and self._timeout < silence < _LONGEST_STALL:
            self._lost = f"PX4 left offboard mode when our wrenches stopped for {silence:.1f} s"
        elif known and not vehicle.status.failsafe:
            self._lost, self._by_pilot = f"the pilot chose {vehicle.mode} mode", True
        elif known:
            self._lost = f"PX4 went to {vehicle.mode}; a ground station shows why"
        else:
            self._lost = "the pilot or a PX4 failsafe left offboard mode"

    def _is_overruled(self) -> bool:
        """Whether a mode was chosen that our next command would undo."""
        vehicle = self._vehicle
        if vehicle.mode_choices == self._mode_choices or vehicle.offboard:
            return False
        if self.stage is Stage.DISARMING:  # a failed engagement ends with our own request for Hold
            return bool(vehicle.status.nav_state != _HOLD_MODE)
        return self.stage in (Stage.PRIMING, Stage.SWITCHING)

    def _advance(self, now: float) -> None:
        vehicle = self._vehicle
        beating = self._first_beat < math.inf
        self._in_offboard |= beating and vehicle.offboard
        if beating and vehicle.offboard and vehicle.armed:
            self._enter(Stage.ENGAGED, None, now)
        elif self.stage is Stage.PRIMING:
            if self._last_beat - self._first_beat >= _PRIMING and not self._objection():
                self._enter(Stage.SWITCHING, OFFBOARD, now)
        elif self.stage is Stage.SWITCHING and vehicle.offboard:
            self._enter(Stage.ARMING, ARM if self._may_arm else None, now)

    def _objection(self) -> str:
        """A failsafe for want of our heartbeat ends while we prime. Any other keeps the vehicle."""
        if not self.problem and self._vehicle.status.failsafe:
            return f"PX4 is in {self._vehicle.mode}, which we do not overrule"
        return self.problem

    def _leave(self, reason: str, now: float) -> None:
        """Go quiet, and leave the mode to whoever chose it."""
        self._lost, self._ours, self._in_offboard = reason, False, False
        self._enter(Stage.QUIET, None, now)

    def _may_command(self) -> bool:
        if self.stage is Stage.RELEASING:
            self._in_offboard |= self._vehicle.offboard
            return self._vehicle.offboard
        if self.stage is Stage.SWITCHING:
            return self._vehicle.status_is_current and not self._objection()
        return self._command != DISARM or self._vehicle.landed is not False

    def _give_up(self, now: float) -> None:
        if self.stage is Stage.RELEASING:
            self._in_offboard = False
            self._enter(Stage.QUIET, None, now)
        elif self.stage is Stage.PRIMING:
            self.abandon(self._objection() or "no steady stream of wrenches arrives", now)
        elif self.stage is Stage.SWITCHING:
            refusal = f"PX4 did not enter offboard mode; it is in {self._vehicle.mode}"
            self.abandon(self._objection() or refusal, now)
        elif self.stage is Stage.ARMING:
            self.abandon(f"PX4 did not arm: {self._refusal()}", now)
        else:
            self.abandon("PX4 did not agree that it has landed, and is still armed", now)
