"""PX4's IMU and compass over MAVLink, so that the check needs no launch and no agent."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from pymavlink.dialects.v20 import common as dialect

from perception_ctrl.messages import Sample
from perception_ctrl.px4 import mavlink_sensors
from perception_ctrl.px4.frames import flip
from perception_ctrl.px4.mavlink_sensors import MavlinkSensors
from perception_ctrl.px4.session import Session
from perception_ctrl.vectors import scale

_IMU, _RATE = dialect.MAVLINK_MSG_ID_HIGHRES_IMU, 50.0  # Hz


def samples(
    px4: Session, compass: MavlinkSensors, poses: Callable[[], list[Sample]]
) -> Iterator[Sample]:
    """The compass is chosen and calibrated by the code that does so in flight."""
    compass.calibrate(
        px4.audit.parameters.values, bool(px4.audit.firmware and px4.audit.firmware.sitl)
    )
    streams = [_IMU, compass.field_id] if compass.field_id else [_IMU]
    for message, now in px4.stream(streams, _RATE):
        if message.get_msgId() in mavlink_sensors.MESSAGES:
            compass.on_message(message, now)
            if field := compass.take()[0]:
                yield Sample("magnetometer", now, scale(1e-4, flip(*field)))
        else:
            yield from poses()
            gyro = flip(message.xgyro, message.ygyro, message.zgyro)
            force = flip(message.xacc, message.yacc, message.zacc)
            yield Sample("imu", 1e-6 * message.time_usec, (gyro, force, False))
