"""What PX4 has told us of its state."""

from __future__ import annotations

from typing import Any

HOLD, OFFBOARD = 4, 14  # nav_state
_TOGETHER = 5000  # µs between the stamps of messages that PX4 publishes in one go
_BY_STICKS = (0, 1, 2, 6, 8, 15)
_ARMED = 2  # arming_state
_MODES = {
    0: "Manual",
    1: "Altitude",
    2: "Position",
    3: "Mission",
    HOLD: "Hold",
    5: "Return",
    6: "Position Slow",
    8: "Altitude Cruise",
    10: "Acro",
    12: "Descend",
    13: "Termination",
    OFFBOARD: "Offboard",
    15: "Stabilized",
    17: "Takeoff",
    18: "Land",
}


class VehicleState:
    """`armed` and `offboard` follow vehicle_control_mode, since vehicle_status is up to 0.2 s late.

    Any message can be lost, so a change for the worse in vehicle_status counts too.
    """

    def __init__(self) -> None:
        self.armed = False
        self.offboard = False
        self.landed: bool | None = None  # 1.15 does not say
        self.motors_cut = False  # kept up to date by the owner, from MAVLink
        self.mode_choices = 0  # counts each time that a mode other than offboard was chosen
        self._control_mode: Any = None
        self._left_to_px4 = False  # offboard has ended, and no pilot has flown since
        self.status: Any = None  # the newest VehicleStatus
        self.flags: Any = None  # the newest FailsafeFlags
        self.system_ids: set[int] = set()  # more than one, if vehicles share a namespace

    @property
    def airborne(self) -> bool:
        if self.landed is None:
            return self.armed and bool(self.status and self.status.takeoff_time)
        return self.armed and not self.landed

    @property
    def piloted(self) -> bool:
        """Whether it flies in a mode that someone chose, and may switch to offboard from.

        While offboard is still the choice, PX4 would return to it by itself at our heartbeat.
        """
        status = self.status
        if not (status and self.airborne) or status.failsafe or self.motors_cut:
            return False
        chosen = getattr(status, "nav_state_user_intention", status.nav_state)
        holding = status.nav_state == HOLD and not self._left_to_px4
        return chosen != OFFBOARD and (holding or status.nav_state in _BY_STICKS)

    @property
    def switched_to_offboard(self) -> bool:
        """The motors wait for us from then on, so vehicle_status counts if it is the later news."""
        newest = self._control_mode
        later = self.status and newest and self.status.timestamp > newest.timestamp + _TOGETHER
        return self.offboard or bool(later and self.status.nav_state == OFFBOARD)

    @property
    def allocates(self) -> bool:
        """Whether PX4's own allocator drives the motors."""
        return bool(self._control_mode and self._control_mode.flag_control_allocation_enabled)

    @property
    def mode(self) -> str:
        """The flight mode in words."""
        number = self.status.nav_state
        failsafe = " (failsafe)" if self.status.failsafe else ""
        return _MODES.get(number, f"mode {number}") + failsafe

    @property
    def reported_at(self) -> float:
        """PX4's time of the newest report of its mode."""
        return 1e-6 * max(getattr(m, "timestamp", 0) for m in (self.status, self._control_mode))

    @property
    def status_is_current(self) -> bool:
        """PX4 publishes both on any change, and DDS may hold vehicle_status back."""
        newest = self._control_mode
        return newest is None or self.status.timestamp >= newest.timestamp - _TOGETHER

    def on_control_mode(self, message: Any) -> None:
        self._control_mode = message
        self.armed, self.offboard = message.flag_armed, message.flag_control_offboard_enabled

    def on_status(self, message: Any) -> None:
        before, self.status = self.status, message
        self.system_ids.add(message.system_id)
        by_sticks = message.nav_state in _BY_STICKS or message.arming_state != _ARMED
        self._left_to_px4 = message.nav_state == OFFBOARD or (self._left_to_px4 and not by_sticks)
        if before and _chose_another_mode(before, message):
            self.mode_choices += 1
        if before and before.nav_state == OFFBOARD != message.nav_state:
            self.offboard = False
        if before and before.arming_state == _ARMED != message.arming_state:
            self.armed = False

    def on_landed(self, message: Any) -> None:
        self.landed = message.landed

    def on_flags(self, message: Any) -> None:
        self.flags = message


def _chose_another_mode(before: Any, after: Any) -> bool:
    """The stamp shows a change and back; the intention, a choice of a failsafe's own mode."""

    def changed(field: str) -> bool:
        return getattr(before, field, None) != getattr(after, field, None)

    if changed("nav_state_user_intention") and after.nav_state_user_intention != OFFBOARD:
        return True
    return (changed("nav_state") or changed("nav_state_timestamp")) and after.nav_state != OFFBOARD
