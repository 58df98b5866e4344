"""PX4's sensors as the standard ROS topics."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import BatteryState, Imu, MagneticField, NavSatFix, NavSatStatus

from perception_ctrl import wire
from perception_ctrl.nodes.base import SENSOR, BaseNode
from perception_ctrl.px4 import gazebo
from perception_ctrl.px4.frames import TESLA_PER_GAUSS, enu, flip
from perception_ctrl.px4.stamps import TimeBase
from perception_ctrl.vectors import ZERO, Vec, scale

_FIX_STATUS = {  # by fix_type; 2 is a 2D fix, and 8 dead reckoning
    3: NavSatStatus.STATUS_FIX,
    4: NavSatStatus.STATUS_SBAS_FIX,
    5: NavSatStatus.STATUS_GBAS_FIX,
    6: NavSatStatus.STATUS_GBAS_FIX,
}


class Px4Sensors:
    """Converts frames, units and stamps, and drops what is not finite."""

    def __init__(self, node: BaseNode, mirrored: bool) -> None:
        def ros_time() -> float:
            return 1e-9 * float(node.get_clock().now().nanoseconds)

        self.time = TimeBase(ros_time if node.config.px4.simulator == "none" else None)
        self._mirrored = mirrored
        self._imu = node.create_publisher(Imu, "imu/data_raw", SENSOR).publish
        self._field = node.create_publisher(MagneticField, "imu/mag", SENSOR).publish
        self._fix = node.create_publisher(NavSatFix, "gps/fix", SENSOR).publish
        self._velocity = node.create_publisher(TwistStamped, "gps/vel", SENSOR).publish
        self._battery = node.create_publisher(BatteryState, "battery", SENSOR).publish
        self._fix_message = NavSatFix()
        self._fix_message.header.frame_id = wire.BODY_FRAME
        self._fix_message.status.service = NavSatStatus.SERVICE_GPS

    def imu(self, m: Any, now: float) -> float | None:
        """Publish a SensorCombined and return its stamp, or None if it was dropped."""
        gyro = flip(m.gyro_rad_0, m.gyro_rad_1, m.gyro_rad_2)
        force = flip(m.accelerometer_m_s2_0, m.accelerometer_m_s2_1, m.accelerometer_m_s2_2)
        if not math.isfinite(sum(gyro + force)):
            return None
        stamp = self.time.imu(m.timestamp, now)
        if stamp is not None:
            self._imu(wire.encode_imu(stamp, gyro, force))
        return stamp

    def field(self, gauss: Vec, sample_time: int = 0) -> None:
        """Publish a calibrated FRD reading."""
        stamp = self.time.sample(sample_time)
        if stamp is not None and math.isfinite(sum(gauss)):
            tesla = scale(TESLA_PER_GAUSS, gazebo.unmirrored(gauss) if self._mirrored else gauss)
            values = (*flip(*tesla), *wire.UNKNOWN_COVARIANCE)
            self._field(wire.MAGNETIC_FIELD.encode(*wire.split_stamp(stamp), *values))

    def magnetometer(self, m: Any) -> None:
        gauss = (m.magnetometer_ga_0, m.magnetometer_ga_1, m.magnetometer_ga_2)
        self.field(gauss, m.timestamp_sample)

    def gps(self, m: Any) -> None:
        stamp = self.time.sample(m.timestamp_sample)
        place = (m.latitude_deg, m.longitude_deg, m.altitude_ellipsoid_m)
        has_fix = m.fix_type in _FIX_STATUS
        if stamp is None or (has_fix and not math.isfinite(sum(place))):
            return
        fix, parts = self._fix_message, wire.split_stamp(stamp)
        fix.header.stamp.sec, fix.header.stamp.nanosec = parts
        fix.status.status = _FIX_STATUS.get(m.fix_type, NavSatStatus.STATUS_NO_FIX)
        fix.latitude, fix.longitude, fix.altitude = place if has_fix else ZERO
        known = has_fix and 0.0 < m.eph < math.inf and 0.0 < m.epv < math.inf
        fix.position_covariance[::4] = (m.eph**2, m.eph**2, m.epv**2) if known else ZERO
        fix.position_covariance_type = (
            NavSatFix.COVARIANCE_TYPE_APPROXIMATED if known else NavSatFix.COVARIANCE_TYPE_UNKNOWN
        )
        self._fix(fix)
        velocity = enu(m.vel_n_m_s, m.vel_e_m_s, m.vel_d_m_s)
        if has_fix and m.vel_ned_valid and math.isfinite(sum(velocity)):
            self._velocity(wire.MAP_TWIST.encode(*parts, *velocity, *ZERO))

    def battery(self, m: Any) -> None:
        """Unknown values are NaN, where PX4 has -1 or 0."""
        if self.time.newest is None:
            return
        unknown = math.nan
        state = BatteryState(
            present=m.connected,
            voltage=m.voltage_v if 0.0 < m.voltage_v < math.inf else unknown,
            current=-m.current_a if 0.0 <= m.current_a < math.inf else unknown,
            percentage=m.remaining if m.connected and 0.0 <= m.remaining <= 1.0 else unknown,
            temperature=unknown,
            charge=unknown,
            capacity=unknown,
            design_capacity=unknown,
        )
        state.header.stamp.sec, state.header.stamp.nanosec = wire.split_stamp(self.time.newest)
        self._battery(state)
