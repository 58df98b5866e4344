"""Reads and writes PX4's parameters over MAVLink, where any message can be late or lost."""

from __future__ import annotations

import math
import struct
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from pymavlink.dialects.v20 import common as dialect

_REQUESTS = 12  # in a round
_READS = 6  # then a parameter is taken not to exist
_WRITES = 20  # answers to earlier reads may still be on their way
_WITNESS = "COM_OF_LOSS_T"  # every release has it


class ParameterExchange:
    """A try counts only in a round that PX4 answers: it ignores parameters until it has booted."""

    def __init__(self, names: Iterable[str], settings: Mapping[str, float]) -> None:
        self.values: dict[str, float] = {}
        self.changed = True  # the owner clears it
        self._names, self._settings = list(dict.fromkeys([*settings, *names])), settings
        self._types: dict[str, int] = {}
        self._tries: Counter[str] = Counter()
        self._asked: list[str] = []
        self._answered = False
        self._once: set[str] = set()
        self.refresh()

    def refresh(self) -> None:
        names = [name for name in self._names if name not in self._once]
        self._tries = Counter({n: _WRITES if n in self._settings else _READS for n in names})

    def add(self, names: Iterable[str], once: bool = False) -> None:
        """`once` spares them the refresh, which would otherwise be slow to show a change."""
        unread = [name for name in names if name not in self._names]
        self._once.update(unread if once else ())
        self._names += unread
        self._tries.update(dict.fromkeys(unread, _READS))

    def refused(self) -> dict[str, float]:
        """Return the settings that PX4 does not have."""
        return {name: value for name, value in self._settings.items() if not self._is_right(name)}

    def on_value(self, message: Any) -> None:
        name, value = message.param_id, message.param_value
        if name not in self._names:
            return
        if message.param_type != dialect.MAV_PARAM_TYPE_REAL32:
            # PX4 puts an integer's bytes in the float, where -1 is a NaN.
            frame = bytes(message.get_msgbuf())
            value = struct.unpack_from("<i", frame, 10 if frame[0] == 0xFD else 6)[0]
        self._answered = True
        self.changed |= self.values.get(name) != value
        self.values[name], self._types[name] = value, message.param_type
        if self._is_right(name):
            del self._tries[name]

    def next_round(self, system: int) -> list[Any]:
        """Return the messages to send; none once every parameter is settled."""
        if self._answered:
            self._tries -= Counter(self._asked)
        self._answered = False
        self._asked = [name for name, _ in self._tries.most_common(_REQUESTS)]
        names = dict.fromkeys([*self._asked, _WITNESS]) if self._asked else {}
        return [self._request(system, name) for name in names]

    def _is_right(self, name: str) -> bool:
        if name not in self.values:
            return False
        wanted = self._settings.get(name)
        return wanted is None or math.isclose(self.values[name], wanted, rel_tol=1e-6)

    def _request(self, system: int, name: str) -> Any:
        target = (system, dialect.MAV_COMP_ID_AUTOPILOT1, name.encode())
        if name not in self.values or self._is_right(name):
            return dialect.MAVLink_param_request_read_message(*target, -1)
        value, kind = self._settings[name], self._types[name]
        if kind != dialect.MAV_PARAM_TYPE_REAL32:
            value = struct.unpack("<f", struct.pack("<i", int(value)))[0]
        return dialect.MAVLink_param_set_message(*target, value, kind)
