"""A conversation with a disarmed PX4 that waits for each answer, for `prepare` and `signs`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pymavlink.dialects.v20 import common as dialect

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.px4 import parse_address
from perception_ctrl.px4 import audit
from perception_ctrl.px4.audit import Audit
from perception_ctrl.px4.mavlink_port import AUTOPILOT, Port, command, heartbeat

_WANTED = {dialect.MAVLINK_MSG_ID_HEARTBEAT, dialect.MAVLINK_MSG_ID_COMMAND_ACK, *audit.MESSAGES}
_PATIENCE = 8.0  # s without an answer
_BOOT = 40.0  # s
_LOOK = 1.2  # s in which every vehicle on a link has sent a heartbeat
_SAVE, _REBOOT = dialect.MAV_CMD_PREFLIGHT_STORAGE, dialect.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN
_INTERVAL, _ACTUATOR_TEST = dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 310
_TEST_THROTTLE, _TEST_TIME = 0.08, 1.5  # a share, and s


class Session:
    """Each call raises InputError when PX4 falls silent or is armed."""

    def __init__(
        self, address: str, system: int, new_audit: Callable[[], Audit], clock: Any = time
    ) -> None:
        """A `system` of 0 takes the one vehicle on the link. `clock` has monotonic and sleep."""
        self.system, self.audit = system, new_audit()
        self._address, self._port = address, Port(parse_address(address))
        self._new_audit, self._clock = new_audit, clock
        self._systems: set[int] = set()
        self._beats = 0
        self._results: dict[int, int] = {}
        self._answered = 0.0

    def close(self) -> None:
        self._port.close()

    @property
    def own_host(self) -> str:
        return self._port.own_host(self.system)

    def connect(self, patience: float = _PATIENCE) -> None:
        """Find the vehicle, and read all that the table needs."""
        wanted = self.system
        self._until(
            lambda: [heartbeat()] * (wanted not in self._systems if wanted else not self._systems),
            patience,
        )
        self._listen(_LOOK * (not wanted))
        if not wanted and len(self._systems) > 1:
            ids = " and ".join(map(str, sorted(self._systems)))
            raise InputError(f"systems {ids} are on {self._address}; choose with px4.system_id")
        self.system = wanted or min(self._systems)
        self._confirm_disarmed()
        self._settle(patience)
        if unread := self.audit.unread():
            raise InputError(f"PX4 does not send {unread[0]}; it takes a multicopter's, from 1.15")

    def write(self, settings: Mapping[str, float]) -> None:
        """Set each in turn and read it back; then have PX4 store them."""
        for name, value in settings.items():
            self._confirm_disarmed()
            self.audit.parameters.write({name: value})
            self._settle()
            if name in self.audit.parameters.refused():
                raise InputError(f"PX4 does not take {name} = {value:g}")
        if self._ask(command(self.system, _SAVE, 1)) != dialect.MAV_RESULT_ACCEPTED:
            raise InputError("PX4 would not store its parameters")
        self._listen(1.0)  # it answers first, and then writes

    def reboot(self) -> bool:
        """Return whether PX4 could, which SITL cannot. All is then read anew."""
        self._confirm_disarmed()
        if self.audit.firmware and self.audit.firmware.sitl:
            return False
        self._port.send(self.system, command(self.system, _REBOOT, 1))  # twice would reboot twice
        self._listen(2.0)
        if self._results.get(_REBOOT, dialect.MAV_RESULT_ACCEPTED) != dialect.MAV_RESULT_ACCEPTED:
            return False
        self.audit, self._systems = self._new_audit(), set()
        self.connect(_BOOT)
        return True

    def stream(self, numbers: Sequence[int], rate: float) -> Iterator[tuple[Any, float]]:
        """Yield these messages, each with its time, for as long as the first of them comes."""
        heard = asked = self._clock.monotonic() - 1.0
        while (now := self._clock.monotonic()) - heard < _PATIENCE:
            for number in numbers if now - asked >= 1.0 else ():
                asked = now
                self._port.send(self.system, command(self.system, _INTERVAL, number, 1e6 / rate))
            for message in self._port.receive({*_WANTED, *numbers}, now):
                if (message.get_srcSystem(), message.get_srcComponent()) != (
                    self.system,
                    AUTOPILOT,
                ):
                    continue
                if message.get_msgId() in numbers:
                    heard = now if message.get_msgId() == numbers[0] else heard
                    yield message, now
                else:
                    self._hear(message, now)
            self._clock.sleep(0.01)
        raise InputError(self._silence())

    def test_motor(self, motor: int) -> None:
        """Turn one slowly, counted from 0. PX4 stops it by itself, whatever becomes of us."""
        self._confirm_disarmed()
        test = command(self.system, _ACTUATOR_TEST, _TEST_THROTTLE, _TEST_TIME)
        test.param5 = motor + 1
        if self._ask(test) != dialect.MAV_RESULT_ACCEPTED:
            raise InputError(
                "PX4 will not test motors; press its safety switch, and set COM_MOT_TEST_EN"
            )
        self._listen(_TEST_TIME)

    def _confirm_disarmed(self) -> None:
        beats = self._beats
        ask = command(
            self.system, dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_HEARTBEAT
        )
        self._until(lambda: [heartbeat(), ask] * (self._beats == beats))

    def _settle(self, patience: float = _PATIENCE) -> None:
        self._until(lambda: self.audit.next_round(self.system), patience)

    def _ask(self, order: Any) -> int:
        self._results.pop(order.command, None)
        self._until(lambda: [order] * (order.command not in self._results))
        return self._results[order.command]

    def _until(self, requests: Callable[[], list[Any]], patience: float = _PATIENCE) -> None:
        """Send in rounds what `requests` returns, until that is nothing."""
        self._answered = self._clock.monotonic()
        while messages := requests():
            if self._clock.monotonic() - self._answered > patience:
                raise InputError(self._silence())
            for message in messages:
                self._port.send(self.system or 1, message)
            self._listen(audit.ROUND)

    def _listen(self, seconds: float) -> None:
        end = self._clock.monotonic() + seconds
        while (now := self._clock.monotonic()) < end:
            for message in self._port.receive(_WANTED, now):
                if message.get_srcComponent() == AUTOPILOT:
                    self._hear(message, now)
            self._clock.sleep(0.01)

    def _hear(self, message: Any, now: float) -> None:
        kind, system = message.get_msgId(), message.get_srcSystem()
        if kind == dialect.MAVLINK_MSG_ID_HEARTBEAT:
            if message.autopilot == dialect.MAV_AUTOPILOT_PX4:
                self._systems.add(system)
            self._beats += system == self.system
            if system == self.system and message.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED:
                raise InputError("the vehicle is armed; disarm it first")
        elif system == self.system and kind in audit.MESSAGES:
            self._answered = now
            self.audit.on_message(message)
        elif system == self.system:
            self._results[message.command] = message.result

    def _silence(self) -> str:
        if self._port.error:
            return f"{self._address} cannot be opened: {self._port.error}"
        if self.system in self._systems:
            return f"PX4 has stopped answering on {self._address}"
        if self._systems:
            return f"{self._address} has system {min(self._systems)}, and not {self.system}"
        return (
            f"no PX4 speaks MAVLink on {self._address}; until that link is set up, reach it by "
            "USB, with --via /dev/ttyACM0"
        )
