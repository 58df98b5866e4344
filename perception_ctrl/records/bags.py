"""Reads the raw messages of a rosbag2 folder, an MCAP file or an sqlite3 file, whole or cut short.

The mcap library's reader is not used: it costs several times as much for each message, and loses a
cut file's last messages.
"""

from __future__ import annotations

import contextlib
import io
import re
import sqlite3
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC

from perception_ctrl.errors import InputError

Sink = Callable[[int, bytes], None]  # takes a log time in nanoseconds and a message's CDR
Subscribe = Callable[[str, str], Sink | None]  # takes a topic and its type

MAX_RECORD_BYTES = 2**28  # of one chunk or message; rosbag2's chunks are under 1 MiB
_SQLITE_MAGIC = b"SQLite format 3\0"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_FRAME = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<H4xQ")
_SPLIT = re.compile(r"(.*)_(\d+)")
# The lz4 module raises RuntimeError.
_DAMAGE = (McapError, struct.error, ValueError, RuntimeError, OverflowError, zstandard.ZstdError)


def bag_files(path: Path) -> list[Path]:
    """Return the file itself, or the files of the one record in a folder, in order."""
    if not path.exists():
        raise InputError(f"{path}: no such record")
    if path.is_file() and path.name != "metadata.yaml":
        return [path]
    folder = path.parent if path.is_file() else path
    files = sorted(file for file in folder.iterdir() if file.suffix in (".mcap", ".db3", ".zstd"))
    if not files:
        raise InputError(f"{folder}: holds no .mcap or .db3 file")
    parts = [match for file in files if (match := _SPLIT.fullmatch(file.name.split(".")[-2]))]
    if len(parts) == len(files) and len({part[1] for part in parts}) == 1:
        return [file for _, file in sorted(zip((int(p[2]) for p in parts), files, strict=True))]
    if len(files) > 1:
        names = ", ".join(file.name for file in files[:10])
        raise InputError(f"{folder}: holds several records; name one of {names}")
    return files


class Bag:
    """`read` asks `subscribe` once for each topic, and feeds its messages to the answer."""

    def __init__(self, subscribe: Subscribe, on_metadata: Callable[[str, dict[str, str]], None]):
        self.cut_short = False
        self._subscribe, self._on_metadata = subscribe, on_metadata
        self._types: dict[int, str] = {}
        self._sinks: dict[int, Sink | None] = {}

    def read(self, path: Path) -> None:
        self._types, self._sinks = {}, {}
        with path.open("rb") as file:
            start = file.read(len(_SQLITE_MAGIC))
            if start.startswith(MCAP0_MAGIC):
                file.seek(len(MCAP0_MAGIC))
                try:
                    self.cut_short |= not self._read_mcap(file)
                except InputError:
                    raise
                except _DAMAGE:
                    self.cut_short = True
                return
        if start == _SQLITE_MAGIC:
            self._read_sqlite(path)
        elif start.startswith(_ZSTD_MAGIC):
            raise InputError(f"{path}: is compressed as a whole; unpack it with `zstd -d` first")
        elif start.startswith(b"#ROSBAG"):
            raise InputError(f"{path}: is a ROS 1 bag; only ROS 2 bags are read")
        elif start.startswith(b"ULog"):
            raise InputError(f"{path}: is a PX4 log; `perception-ctrl identify` reads those")
        elif start:
            raise InputError(f"{path}: is neither an MCAP record nor an sqlite3 bag")
        else:
            self.cut_short = True

    def _read_mcap(self, file: BinaryIO) -> bool:
        """Return whether the data ended as a closed file's does."""
        while True:
            opcode, length = _FRAME.unpack(file.read(_FRAME.size))
            if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                return True
            if not opcode or length > MAX_RECORD_BYTES:  # a power cut leaves zeros
                return False
            body = file.read(length)
            if len(body) < length:
                return False
            if opcode == Opcode.CHUNK:
                self._read_records(_unpacked(body))
            else:
                self._read_records(_FRAME.pack(opcode, length) + body)

    def _read_records(self, data: bytes) -> None:
        frame, message, sinks = _FRAME.unpack_from, _MESSAGE.unpack_from, self._sinks
        at, is_message = 0, int(Opcode.MESSAGE)
        while at < len(data):
            opcode, length = frame(data, at)
            start, at = at + 9, at + 9 + length
            if opcode == is_message:
                channel, log_time = message(data, start)
                if sink := sinks.get(channel):
                    sink(log_time, data[start + 22 : at])
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.METADATA):
                self._read_description(opcode, ReadDataStream(io.BytesIO(data[start:at])))

    def _read_description(self, opcode: int, stream: ReadDataStream) -> None:
        if opcode == Opcode.SCHEMA:
            schema = records.Schema.read(stream)
            self._types[schema.id] = schema.name
        elif opcode == Opcode.CHANNEL:
            channel = records.Channel.read(stream)
            kind = self._types.get(channel.schema_id, "")
            self._sinks[channel.id] = self._subscribe(channel.topic, kind)
        else:
            metadata = records.Metadata.read(stream)
            self._on_metadata(metadata.name, metadata.metadata)

    def _read_sqlite(self, path: Path) -> None:
        # Unless a killed recorder left its log, `immutable` keeps sqlite from adding files.
        has_log = path.with_name(f"{path.name}-wal").exists()
        address = f"{path.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
        try:
            with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # lets a cut file open
                for number, name, kind in database.execute("SELECT id, name, type FROM topics"):
                    self._sinks[number] = self._subscribe(str(name), str(kind))
                rows = database.execute(
                    "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
                )
                for number, log_time, data in rows:
                    if (sink := self._sinks.get(number)) and isinstance(data, bytes):
                        sink(log_time, data)
        except sqlite3.Error as error:
            if not self._sinks:
                raise InputError(f"{path}: is not a readable ROS 2 bag: {error}") from None
            self.cut_short = True


def _unpacked(body: bytes) -> bytes:
    chunk = records.Chunk.read(ReadDataStream(io.BytesIO(body)))
    if chunk.uncompressed_size > MAX_RECORD_BYTES:
        raise ValueError("the chunk is too large")
    stream, length = get_chunk_data_stream(chunk)
    data: bytes = stream.read(length)
    if chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("the chunk is damaged")
    return data
