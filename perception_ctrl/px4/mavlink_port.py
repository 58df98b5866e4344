"""A MAVLink connection that never blocks, and decodes only what is wanted."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Container, Iterator
from typing import Any

from pymavlink import mavutil
from pymavlink.dialects.v20 import common as dialect

from perception_ctrl.errors import InputError

COMPONENT = dialect.MAV_COMP_ID_ONBOARD_COMPUTER
# pymavlink would also replay a file, run a program, or wait for a TCP peer.
_ADDRESS = re.compile(r"udp(in|out)?:[\w.-]+:(?P<port>\d{1,5})|/dev/[^,]+(,\d+)?")
_START = re.compile(b"[\xfd\xfe]")
_MOST_READS = 100  # in one call, so that a flood cannot hold up the control path
_REOPEN_PERIOD = 2.0  # s


class Port:
    """PX4 streams hundreds of messages a second that we do not use. Their headers are enough."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(address)
        if not match or int(match["port"] or 0) > 65535:
            raise InputError(
                f"px4.mavlink: '{address}' is none of udpin:HOST:PORT, udpout:HOST:PORT "
                "and /dev/DEVICE,BAUD"
            )
        self.error = ""  # why the port is closed
        self._address = address
        self._connection: Any = None
        self._next_open = 0.0
        self._buffer = b""
        self._codec = dialect.MAVLink(None, srcComponent=COMPONENT)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def send(self, system: int, message: Any) -> None:
        """Send as a component of `system`."""
        self._codec.srcSystem, self._codec.seq = system, (self._codec.seq + 1) % 256
        if self._connection:
            self._connection.write(message.pack(self._codec))

    def receive(
        self, wanted: Container[int], now: float, newest: int | None = None
    ) -> Iterator[Any]:
        """Yield the waiting messages that have these ids; of `newest`, each sender's last."""
        self._read(now)
        data, at = self._buffer, 0
        latest: dict[bytes, bytes] = {}
        while (start := _START.search(data, at)) and start.start() + 10 <= len(data):
            at = start.start()
            if data[at] == 0xFD:  # MAVLink 2, perhaps signed
                end = at + 12 + data[at + 1] + 13 * (data[at + 2] & 1)
                number = int.from_bytes(data[at + 7 : at + 10], "little")
            else:
                end, number = at + 8 + data[at + 1], data[at + 5]
            if end > len(data):
                break
            if number == newest and data[at] == 0xFD:
                latest[data[at + 5 : at + 7]] = data[at:end]
            elif number in wanted:
                try:
                    yield self._codec.decode(bytearray(data[at:end]))
                except dialect.MAVError:
                    end = at + 1
            at = end
        self._buffer = data[start.start() :] if start else b""
        for frame in latest.values():
            with contextlib.suppress(dialect.MAVError):
                yield self._codec.decode(bytearray(frame))

    def _read(self, now: float) -> None:
        try:
            if not self._connection and now >= self._next_open:
                self._next_open = now + _REOPEN_PERIOD
                device, _, baud = self._address.partition(",")
                self._connection = (
                    mavutil.mavserial(device, baud=int(baud or 115200))
                    if device.startswith("/")
                    else mavutil.mavlink_connection(device)
                )
                self.error = ""
            for _attempt in range(_MOST_READS):
                if not self._connection or not (data := self._connection.recv(4096)):
                    break
                self._buffer += data
        except (OSError, ImportError, ValueError) as error:  # serial ports need pyserial
            self.error = str(error)
            self.close()
