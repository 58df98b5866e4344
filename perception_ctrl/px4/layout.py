"""PX4's messages as bytes (CDR), laid out by the field lists of the installed px4_msgs.

PX4 copies fields by position, and some messages change between releases under one topic name. On
bytes a wrong length shows that, where a message class would be filled with nonsense. It is also
several times cheaper.
"""

from __future__ import annotations

import re
import struct
from collections import namedtuple
from collections.abc import Mapping
from typing import Any

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"  # as every PX4 board is
_CODES = {
    "boolean": "?",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float": "f",
    "double": "d",
}


class LayoutError(ValueError):
    """The bytes, or the field list, are not those of the message that we know."""


class Layout:
    """A flat message. The elements of an array `xyz` are the fields `xyz_0`, `xyz_1` and so on."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        """`fields` is what a message class's `get_fields_and_field_types` returns."""
        names: list[str] = []
        codes = "<"
        for name, kind in fields.items():
            match = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", kind)
            if not match or match[1] not in _CODES:
                raise LayoutError(f"{name} is a {kind}")
            code = _CODES[match[1]]
            padding = -struct.calcsize(codes) % struct.calcsize(code)
            codes += "x" * padding + code * int(match[2] or 1)
            names += [f"{name}_{i}" for i in range(int(match[2]))] if match[2] else [name]
        self._struct = struct.Struct(codes)
        self._message: Any = namedtuple("Message", names, defaults=[0] * len(names))  # type: ignore[misc]
        self._padding = bytes(-self._struct.size % 4)  # DDS may fill the last word
        self._lengths = (4 + self._struct.size, 4 + self._struct.size + len(self._padding))
        self.names = tuple(names)

    def decode(self, data: bytes) -> Any:
        """Return a named tuple of the fields."""
        if len(data) not in self._lengths:
            raise LayoutError(f"{len(data) - 4} bytes, not {self._struct.size}")
        return self._message._make(self._struct.unpack_from(data, 4))

    def encode(self, **fields: float) -> bytes:
        """Other fields are zero; for a timestamp of zero PX4 puts in the time of arrival."""
        return _LITTLE_ENDIAN + self._struct.pack(*self._message(**fields)) + self._padding
