"""PX4's DDS topics, and their names in each release."""

from __future__ import annotations

import re
from typing import NamedTuple

from perception_ctrl.errors import InputError


class Topic(NamedTuple):
    path: str
    message: str  # the class in px4_msgs.msg
    needs: str = ""  # fields that we use and that not every release has had


IMU = Topic("fmu/out/sensor_combined", "SensorCombined")
GPS = Topic("fmu/out/vehicle_gps_position", "SensorGps", "latitude_deg")
MAGNETOMETER = Topic("fmu/out/vehicle_magnetometer", "VehicleMagnetometer")
BATTERY = Topic("fmu/out/battery_status", "BatteryStatus")
STATUS = Topic("fmu/out/vehicle_status", "VehicleStatus")
CONTROL_MODE = Topic("fmu/out/vehicle_control_mode", "VehicleControlMode")
LANDED = Topic("fmu/out/vehicle_land_detected", "VehicleLandDetected")
FLAGS = Topic("fmu/out/failsafe_flags", "FailsafeFlags")
ACK = Topic("fmu/out/vehicle_command_ack", "VehicleCommandAck")
COMMAND = Topic("fmu/in/vehicle_command", "VehicleCommand")
HEARTBEAT = Topic("fmu/in/offboard_control_mode", "OffboardControlMode", "thrust_and_torque")
THRUST = Topic("fmu/in/vehicle_thrust_setpoint", "VehicleThrustSetpoint")
TORQUE = Topic("fmu/in/vehicle_torque_setpoint", "VehicleTorqueSetpoint")
RATES = Topic("fmu/in/vehicle_rates_setpoint", "VehicleRatesSetpoint")  # loaded only if used
MOTORS = Topic("fmu/in/actuator_motors", "ActuatorMotors")  # likewise
POSES = Topic("fmu/in/vehicle_visual_odometry", "VehicleOdometry")  # likewise
OUTPUTS = (IMU, GPS, MAGNETOMETER, BATTERY, STATUS, CONTROL_MODE, LANDED, FLAGS, ACK)
INPUTS = (COMMAND, HEARTBEAT, THRUST, TORQUE)


def prefix(px4_namespace: str, node_namespace: str) -> str:
    """Return what stands before `fmu/`, with both its slashes. PX4's namespace is absolute."""
    name = (px4_namespace or node_namespace).strip("/")
    if not re.fullmatch(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", name, re.ASCII):
        raise InputError(f"px4.namespace: '{px4_namespace}' is not a ROS name, such as px4_1")
    return f"/{name}/" if name else "/"


def names(topic: Topic, version: int) -> list[str]:
    """Return the names to use for a MESSAGE_VERSION, the usual one first."""
    if not version:
        return [topic.path]
    # Firmware from when versions were new has the bare name. Its length tells it from 1.15's.
    bare = [topic.path] if topic == STATUS and version == 1 else []
    return [f"{topic.path}_v{version}", *bare]


def split(name: str) -> tuple[str, str]:
    """Return a full topic name's prefix, and its path with no version."""
    before, fmu, rest = name.rpartition("fmu/")
    return before, fmu + re.sub(r"_v\d+$", "", rest)
