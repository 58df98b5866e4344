"""The topics of a record, their ROS 2 types, and the CDR of those that `wire` does not cover."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

from perception_ctrl import wire
from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config

RECORD_FORMAT = 1
METADATA_NAME = "perception_ctrl"
PACKED: tuple[wire.Packed[Any], ...] = (
    wire.PERCEPTION,
    wire.GUIDANCE,
    wire.SETPOINT,
    wire.ACTUATION,
    wire.AERODYNAMICS,
)

TYPES = {
    "imu/data_raw": "sensor_msgs/msg/Imu",
    "imu/mag": "sensor_msgs/msg/MagneticField",
    "imu/changes": "std_msgs/msg/String",
    "baro/pressure": "sensor_msgs/msg/FluidPressure",
    "gps/fix": "sensor_msgs/msg/NavSatFix",
    "gps/vel": "geometry_msgs/msg/TwistStamped",
    "vision/pose": "geometry_msgs/msg/PoseStamped",
    "battery": "sensor_msgs/msg/BatteryState",
    "reference/pose": "geometry_msgs/msg/PoseStamped",
    "reference/trajectory": "trajectory_msgs/msg/MultiDOFJointTrajectory",
    "command/wrench": "geometry_msgs/msg/WrenchStamped",
    "command/rates": "geometry_msgs/msg/TwistStamped",
    "state/autotune": "std_msgs/msg/String",
    "autopilot/link": "std_msgs/msg/String",
    "state/phase": "std_msgs/msg/String",
    "state/gyro_bias": "geometry_msgs/msg/Vector3Stamped",
    "state/events": "rcl_interfaces/msg/Log",
    "state/parameters": "std_msgs/msg/String",
    "autopilot/state": "std_msgs/msg/String",
    "autopilot/request": "std_msgs/msg/String",
    "truth/pose": "geometry_msgs/msg/PoseStamped",
    "truth/wind": "geometry_msgs/msg/Vector3Stamped",
    **{codec.topic: "std_msgs/msg/Float64MultiArray" for codec in PACKED},
}
LATCHED_TOPICS = (
    "state/phase",
    "state/events",
    "state/parameters",
    "autopilot/state",
    "state/autotune",
)

_HEADER, _VECTOR = "std_msgs/Header header", "geometry_msgs/Vector3"
_FIELDS = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "std_msgs/String": "string data",
    "std_msgs/Float64MultiArray": "std_msgs/MultiArrayLayout layout, float64[] data",
    "std_msgs/MultiArrayLayout": "std_msgs/MultiArrayDimension[] dim, uint32 data_offset",
    "std_msgs/MultiArrayDimension": "string label, uint32 size, uint32 stride",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/Transform": f"{_VECTOR} translation, geometry_msgs/Quaternion rotation",
    "geometry_msgs/Twist": f"{_VECTOR} linear, {_VECTOR} angular",
    "geometry_msgs/Wrench": f"{_VECTOR} force, {_VECTOR} torque",
    "geometry_msgs/PoseStamped": f"{_HEADER}, geometry_msgs/Pose pose",
    "geometry_msgs/TwistStamped": f"{_HEADER}, geometry_msgs/Twist twist",
    "geometry_msgs/Vector3Stamped": f"{_HEADER}, {_VECTOR} vector",
    "geometry_msgs/WrenchStamped": f"{_HEADER}, geometry_msgs/Wrench wrench",
    "sensor_msgs/Imu": (
        f"{_HEADER}, geometry_msgs/Quaternion orientation, float64[9] orientation_covariance, "
        f"{_VECTOR} angular_velocity, float64[9] angular_velocity_covariance, "
        f"{_VECTOR} linear_acceleration, float64[9] linear_acceleration_covariance"
    ),
    "sensor_msgs/MagneticField": (
        f"{_HEADER}, {_VECTOR} magnetic_field, float64[9] magnetic_field_covariance"
    ),
    "sensor_msgs/FluidPressure": f"{_HEADER}, float64 fluid_pressure, float64 variance",
    "sensor_msgs/NavSatStatus": "int8 status, uint16 service",
    "sensor_msgs/NavSatFix": (
        f"{_HEADER}, sensor_msgs/NavSatStatus status, float64 latitude, float64 longitude, "
        "float64 altitude, float64[9] position_covariance, uint8 position_covariance_type"
    ),
    "sensor_msgs/BatteryState": (
        f"{_HEADER}, float32 voltage, float32 temperature, float32 current, float32 charge, "
        "float32 capacity, float32 design_capacity, float32 percentage, "
        "uint8 power_supply_status, uint8 power_supply_health, uint8 power_supply_technology, "
        "bool present, float32[] cell_voltage, float32[] cell_temperature, string location, "
        "string serial_number"
    ),
    "rcl_interfaces/Log": (
        "builtin_interfaces/Time stamp, uint8 level, string name, string msg, string file, "
        "string function, uint32 line"
    ),
    "trajectory_msgs/MultiDOFJointTrajectory": (
        f"{_HEADER}, string[] joint_names, trajectory_msgs/MultiDOFJointTrajectoryPoint[] points"
    ),
    "trajectory_msgs/MultiDOFJointTrajectoryPoint": (
        "geometry_msgs/Transform[] transforms, geometry_msgs/Twist[] velocities, "
        "geometry_msgs/Twist[] accelerations, builtin_interfaces/Duration time_from_start"
    ),
}
_CDR = b"\x00\x01\x00\x00"
# NavSatFix after its header in `base_link`: status, service, place, covariance and its type.
_FIX = struct.Struct("<4siII10sbxH6x12dB")


def topic_types(config: Config) -> dict[str, str]:
    """Return the type of each topic that this vehicle can have."""
    further = {f"directions/{name}": TYPES["state/gyro_bias"] for name, _ in config.further}
    unused = {"command/wrench", "command/rates"} - {config.command_topic}
    return {topic: kind for topic, kind in TYPES.items() if topic not in unused} | further


def schema_text(type_name: str) -> str:
    """Return a type's `ros2msg` definition, followed by those of the types that it holds."""
    needed = [type_name.replace("/msg/", "/")]
    parts: list[str] = []
    for name in needed:  # grows as it is walked
        fields = _FIELDS[name].split(", ")
        heading = [f"{'=' * 80}\nMSG: {name}"] if parts else []
        parts += heading + fields
        kinds = dict.fromkeys(field.split()[0].rstrip("[]") for field in fields)
        needed += [kind for kind in kinds if "/" in kind and kind not in needed]
    return "\n".join(parts) + "\n"


def _with_strings(data: bytes, *texts: str) -> bytes:
    for text in texts:
        encoded = text.encode(errors="replace") + b"\0"
        data += bytes(-len(data) % 4) + struct.pack("<I", len(encoded)) + encoded
    return data


def _order(data: bytes) -> str:
    return "<" if data[1] & 1 else ">"


def _count_at(data: bytes, at: int) -> tuple[int, int]:
    at += -at % 4
    return struct.unpack_from(f"{_order(data)}I", data, at)[0], at + 4


def _string_at(data: bytes, at: int) -> tuple[str, int]:
    length, at = _count_at(data, at)
    return data[at : at + length].rstrip(b"\0").decode(errors="replace"), at + length


def encode_string(text: str) -> bytes:
    return _with_strings(_CDR, text)


def decode_string(data: bytes) -> str:
    return _string_at(data, 4)[0]


def encode_event(stamp: float, node: str, event: Event) -> bytes:
    start = struct.pack("<4siIB", _CDR, *wire.split_stamp(stamp), event.level)
    data = _with_strings(start, node, event.text, "", "")
    return data + bytes(-len(data) % 4 + 4)


def decode_event(data: bytes) -> tuple[float, str, Event]:
    """Return the stamp, the node's name and the event."""
    seconds, nanoseconds, number = struct.unpack_from(f"{_order(data)}iIB", data, 4)
    node, end = _string_at(data, 13)
    level = max((level for level in Level if level <= number), default=Level.INFO)
    return seconds + 1e-9 * nanoseconds, node, Event(level, _string_at(data, end)[0])


def encode_fix(
    stamp: float, place: Sequence[float] | None, accuracy: tuple[float, float] | None = None
) -> bytes:
    """`place` is latitude, longitude and altitude, or None for no fix."""
    frame, gps = wire.BODY_FRAME.encode(), 1
    status, values = (-1, (math.nan,) * 3) if place is None else (0, place)
    across, up = accuracy or (0.0, 0.0)
    covariance = (across**2, 0.0, 0.0, 0.0) * 2 + (up**2, bool(accuracy))  # 1 is "approximated"
    return _FIX.pack(_CDR, *wire.split_stamp(stamp), 10, frame, status, gps, *values, *covariance)


def decode_fix(data: bytes) -> tuple[float, float, float, float]:
    """Return the stamp, latitude, longitude and altitude; NaN for the place with no fix."""
    return decode_fix_with_accuracy(data)[:4]


def decode_fix_with_accuracy(data: bytes) -> tuple[float, float, float, float, float, float]:
    """Return the same, and then the accuracy across and up; zero where it is not stated."""
    order, at = _order(data), _string_at(data, 12)[1]
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", data, 4)
    (status,) = struct.unpack_from("b", data, at)
    at += 1 + (at + 1) % 2 + 2
    *values, kind = struct.unpack_from(f"{order}12dB", data, at + -(at - 4) % 8)
    latitude, longitude, altitude = (math.nan,) * 3 if status == -1 else values[:3]
    across, up = wire.fix_accuracy(values[3:], kind) or (0.0, 0.0)
    return seconds + 1e-9 * nanoseconds, latitude, longitude, altitude, across, up


def decode_diagnostics(data: bytes) -> list[tuple[str, Event]]:
    """Return the name and the state of each status in a DiagnosticArray."""
    statuses = []
    count, at = _count_at(data, _string_at(data, 12)[1])
    for _ in range(count):
        level = (Level.INFO, Level.WARNING, Level.ERROR)[min(data[at], 2)]
        name, at = _string_at(data, at + 1)
        text, at = _string_at(data, at)
        pairs, at = _count_at(data, _string_at(data, at)[1])
        for _ in range(2 * pairs):
            at = _string_at(data, at)[1]
        statuses.append((name, Event(level, text)))
    return statuses


def tilt_of(x: float, y: float, z: float, w: float) -> float:
    """Return the angle between body z and up for a quaternion, which need not be of length 1."""
    return 2.0 * math.atan2(math.hypot(x, y), math.hypot(z, w))
