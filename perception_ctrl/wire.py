"""Our busiest messages as ROS 2 puts them on the wire (CDR), with no ROS.

Building a Python message costs more than a control step, so the nodes take and publish these bytes
raw, and records hold the same bytes.
"""

from __future__ import annotations

import math
import struct
import typing
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, Generic, TypeVar

from perception_ctrl.geodesy import Geodetic
from perception_ctrl.messages import (
    Actuation,
    Aerodynamics,
    Command,
    Fix,
    Guidance,
    Motors,
    Perception,
    Residuals,
    RotorForces,
    Setpoint,
    Wrench,
)
from perception_ctrl.vectors import Mat, Vec

T = TypeVar("T")
BODY_FRAME = "base_link"
MAP_FRAME = "map"

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_HEADER = (struct.Struct(">iII"), struct.Struct("<iII"))
_IMU_VALUES = (struct.Struct(">104x3d72x3d"), struct.Struct("<104x3d72x3d"))


def split_stamp(stamp: float) -> tuple[int, int]:
    """Return seconds and nanoseconds."""
    seconds = math.floor(stamp)
    nanoseconds = round((stamp - seconds) * 1e9)
    return seconds, nanoseconds if nanoseconds < 1_000_000_000 else 999_999_999


def _header(data: bytes) -> tuple[int, int, int]:
    """Return a std_msgs/Header's seconds and nanoseconds, and where the doubles after it start."""
    seconds, nanoseconds, frame_length = _HEADER[data[1] & 1].unpack_from(data, 4)
    return seconds, nanoseconds, 4 + (12 + frame_length + 7 & ~7)


class Stamped:
    """Any message that is a header and then `count` doubles, such as WrenchStamped with six."""

    def __init__(self, frame: str, count: int) -> None:
        name = frame.encode() + b"\0"
        self._frame = struct.pack("<I", len(name)) + name + bytes(-(12 + len(name)) % 8)
        self._whole = struct.Struct(f"<4siI{len(self._frame)}s{count}d")
        self._values = (struct.Struct(f">{count}d"), struct.Struct(f"<{count}d"))

    def encode(self, seconds: int, nanoseconds: int, *values: float) -> bytes:
        return self._whole.pack(_LITTLE_ENDIAN, seconds, nanoseconds, self._frame, *values)

    def decode(self, data: bytes) -> tuple[float, tuple[float, ...]]:
        """Return the stamp and the doubles."""
        seconds, nanoseconds, start = _header(data)
        return seconds + 1e-9 * nanoseconds, self._values[data[1] & 1].unpack_from(data, start)


BODY_VECTOR = Stamped(BODY_FRAME, 3)  # geometry_msgs/Vector3Stamped
MAP_VECTOR = Stamped(MAP_FRAME, 3)
MAGNETIC_FIELD = Stamped(BODY_FRAME, 12)  # sensor_msgs/MagneticField
PRESSURE = Stamped(BODY_FRAME, 2)  # sensor_msgs/FluidPressure
MAP_TWIST = Stamped(MAP_FRAME, 6)  # geometry_msgs/TwistStamped
MAP_POSE = Stamped(MAP_FRAME, 7)  # geometry_msgs/PoseStamped
_WRENCH = Stamped(BODY_FRAME, 6)
_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0) + (0.0,) * 8  # REP 145 marks it with -1
UNKNOWN_COVARIANCE = (0.0,) * 9
_CLIPPED = 1000.0  # (m/s²)²
_CLIPPED_COVARIANCE = struct.pack("<9d", *(_CLIPPED, 0.0, 0.0, 0.0) * 2, _CLIPPED)
_BEFORE_GYRO = Stamped(BODY_FRAME, 13).encode(0, 0, *_NO_ORIENTATION)[12:]
_IMU = struct.Struct(f"<4siI{len(_BEFORE_GYRO)}s3d72x3d72s")
_BODY = BODY_FRAME.encode() + b"\0"
_FIX = struct.Struct("<4siII10sbxH6x12dB")
_FORCE_VARIANCE = (struct.Struct(">224xd"), struct.Struct("<224xd"))


def encode_imu(stamp: float, gyro: Vec, force: Vec, clipped: bool = False) -> bytes:
    (seconds, nanoseconds), (p, q, r), (x, y, z) = split_stamp(stamp), gyro, force
    doubt = _CLIPPED_COVARIANCE if clipped else b""
    return _IMU.pack(_LITTLE_ENDIAN, seconds, nanoseconds, _BEFORE_GYRO, p, q, r, x, y, z, doubt)


def imu_clipped(data: bytes) -> bool:
    """A sample that was cut off at the sensor's range states a huge variance of its force."""
    (variance,) = _FORCE_VARIANCE[data[1] & 1].unpack_from(data, _header(data)[2])
    return bool(variance >= _CLIPPED)


def decode_imu(data: bytes) -> tuple[int, int, Vec, Vec]:
    """Return seconds, nanoseconds, angular velocity and specific force."""
    seconds, nanoseconds, start = _header(data)
    gx, gy, gz, ax, ay, az = _IMU_VALUES[data[1] & 1].unpack_from(data, start)
    return seconds, nanoseconds, (gx, gy, gz), (ax, ay, az)


def encode_fix(stamp: float, fix: Fix | None) -> bytes:
    across, up = (fix and fix.accuracy) or (0.0, 0.0)
    covariance = (across**2, 0.0, 0.0, 0.0) * 2 + (up**2,)
    place, status = (fix.place, 0) if fix else ((math.nan,) * 3, -1)
    values = (status, 1, *place, *covariance, bool(up))  # of GPS; and approximated, or unknown
    return _FIX.pack(_LITTLE_ENDIAN, *split_stamp(stamp), len(_BODY), _BODY, *values)


def decode_fix(data: bytes) -> tuple[float, Fix | None]:
    """Return a NavSatFix's stamp, and its fix if it has one."""
    order = "><"[data[1] & 1]
    seconds, nanoseconds, frame_length = _HEADER[data[1] & 1].unpack_from(data, 4)
    at = 12 + frame_length
    (status,) = struct.unpack_from("b", data, 4 + at)
    start = 4 + ((at + 2 & ~1) + 2 + 7 & ~7)
    latitude, longitude, altitude, *covariance, known = struct.unpack_from(
        f"{order}12dB", data, start
    )
    across, up = max(covariance[0], covariance[4]), covariance[8]
    accuracy = (math.sqrt(across), math.sqrt(up)) if known and across > 0.0 and up > 0.0 else None
    # Drivers that never set the status leave it "unknown"; theirs is no fix at 0° N, 0° E.
    has_fix = status >= 0 or (status < -1 and bool(latitude or longitude))
    fix = Fix(Geodetic(latitude, longitude, altitude), accuracy) if has_fix else None
    return seconds + 1e-9 * nanoseconds, fix


def encode_path(places: Sequence[Vec]) -> bytes:
    """Return a nav_msgs/Path in `map`. Only its first pose needs padding."""
    header = struct.pack("<8xI4s", 4, MAP_FRAME.encode())
    poses = [struct.pack("<3d24xd", *place, 1.0) for place in places]
    start = _LITTLE_ENDIAN + header + struct.pack("<I", len(poses))
    return start + (header + bytes(4) + header.join(poses)) * bool(poses)


def decode_wrench(data: bytes, last: RotorForces | None = None) -> tuple[float, Wrench | Motors]:
    """`last` is the newest on command/motors. Two topics keep no order, so it may be a step old."""
    stamp, (_, _, thrust, roll, pitch, yaw) = _WRENCH.decode(data)
    if last and abs(stamp - last.stamp) < 0.05 and thrust:
        return stamp, Motors(thrust, (roll, pitch, yaw), last.forces)
    return stamp, Wrench(thrust, (roll, pitch, yaw))


def encode_command(seconds: int, nanoseconds: int, command: Command) -> bytes:
    """Rates are a TwistStamped with the thrust in linear.z, whose bytes lie as a wrench's do."""
    return _WRENCH.encode(seconds, nanoseconds, 0.0, 0.0, command.thrust, *command[1])


_FRAMES = struct.pack("<I4sI10s", 4, MAP_FRAME.encode(), 10, BODY_FRAME.encode())
_ODOMETRY = struct.Struct("<4siI24s7d36d6d36d")
_TRANSFORM = struct.Struct("<4sIiI28s7d")
_POSE = (struct.Struct(">7d"), struct.Struct("<7d"))


def encode_odometry(stamp: float, pose: Sequence[float], twist: Sequence[float]) -> bytes:
    """A nav_msgs/Odometry of `base_link` in `map`. Each part ends with its 6 x 6 covariance."""
    return _ODOMETRY.pack(_LITTLE_ENDIAN, *split_stamp(stamp), _FRAMES, *pose, *twist)


def encode_transform(stamp: float, pose: Sequence[float]) -> bytes:
    """The same pose as a tf2_msgs/TFMessage."""
    return _TRANSFORM.pack(_LITTLE_ENDIAN, 1, *split_stamp(stamp), _FRAMES, *pose)


def pose_of_odometry(data: bytes) -> bytes:
    """Return the PoseStamped that any nav_msgs/Odometry holds."""
    little = data[1] & 1
    seconds, nanoseconds, frame_length = _HEADER[little].unpack_from(data, 4)
    at = 12 + frame_length + 3 & ~3
    (child_length,) = struct.unpack_from("><"[little] + "I", data, 4 + at)
    pose = _POSE[little].unpack_from(data, 4 + (at + 4 + child_length + 7 & ~7))
    return MAP_POSE.encode(seconds, nanoseconds, *pose)


Reader = Callable[[tuple[float, ...]], Any]
Writer = Callable[[list[float], Any], None]


def _write_vectors(values: list[float], vectors: tuple[Vec, ...]) -> None:
    for vector in vectors:
        values += vector


def _layout(kind: Any, name: str, columns: list[str]) -> tuple[int | slice | Reader, Writer]:
    """Give `kind` the next columns. Return its index or what reads it, and what writes it."""
    at = len(columns)
    if kind in (float, int, bool):
        columns.append(name)
        return at if kind is float else lambda values: kind(values[at]), list.append
    if kind == Vec:
        columns += [f"{name}.{axis}" for axis in "xyz"]
        return slice(at, at + 3), list.extend
    if kind == Mat:
        columns += [f"{name}.{row}{axis}" for row in "xyz" for axis in "xyz"]
        return itemgetter(*(slice(i, i + 3) for i in range(at, at + 9, 3))), _write_vectors
    if kind == tuple[Vec, ...]:  # must come last
        return lambda v: tuple([v[i : i + 3] for i in range(at, len(v), 3)]), _write_vectors
    if kind == tuple[float, ...]:  # likewise
        return lambda v: v[at:], list.extend
    parts = [
        _layout(hint, f"{name}.{field}".lstrip("."), columns)
        for field, hint in typing.get_type_hints(kind).items()
    ]
    places, writers = zip(*parts, strict=True)
    # One call takes all plain numbers and vectors, which are most.
    plain = itemgetter(*(0 if callable(place) else place for place in places))
    others = [(index, place) for index, place in enumerate(places) if callable(place)]

    def read(values: tuple[float, ...]) -> Any:
        fields = list(plain(values))
        for index, reader in others:
            fields[index] = reader(values)
        return tuple.__new__(kind, fields)

    def write(values: list[float], message: Any) -> None:
        for writer, field in zip(writers, message, strict=True):
            writer(values, field)

    return read, write


class Packed(Generic[T]):
    """One of our NamedTuples as a std_msgs/Float64MultiArray with an empty layout.

    `columns` names the values in order. Plain bags depend on that order: it may grow, never change.
    """

    def __init__(self, kind: type[T], topic: str) -> None:
        self.topic = topic
        self.columns: list[str] = []
        read, self._write = _layout(kind, "", self.columns)
        self._read = typing.cast(Reader, read)

    def flat(self, message: T) -> list[float]:
        values: list[float] = []
        self._write(values, message)
        return values

    def encode(self, message: T) -> bytes:
        values = self.flat(message)
        return struct.pack(f"<4s8xI4x{len(values)}d", _LITTLE_ENDIAN, len(values), *values)

    def decode(self, data: bytes) -> T:
        """Raise ValueError or struct.error for bytes that `encode` did not make."""
        return self.from_values(self.values(data))

    def from_values(self, values: tuple[float, ...]) -> T:
        message: T = self._read(values)
        return message

    def values(self, data: bytes) -> tuple[float, ...]:
        """The values in the bytes, in the order of `columns`."""
        order = "<" if data[1] & 1 else ">"
        dimensions, _, count = struct.unpack_from(f"{order}III", data, 4)
        if dimensions or count < len(self.columns):
            raise ValueError(f"{self.topic} needs {len(self.columns)} values and no layout")
        return struct.unpack_from(f"{order}{count}d", data, 20)


PERCEPTION = Packed(Perception, "state/perception")
RESIDUALS = Packed(Residuals, "state/residuals")
AERODYNAMICS = Packed(Aerodynamics, "state/aerodynamics")
GUIDANCE = Packed(Guidance, "state/guidance")
SETPOINT = Packed(Setpoint, "state/setpoint")
ACTUATION = Packed(Actuation, "state/actuation")
MOTORS = Packed(RotorForces, "command/motors")
PACKED: dict[str, Packed[Any]] = {
    codec.topic: codec
    for codec in (PERCEPTION, GUIDANCE, SETPOINT, ACTUATION, AERODYNAMICS, RESIDUALS)
}
