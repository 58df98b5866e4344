"""Flies our mission with PX4's own position controller, for px4_tracking.py.

It stands in for our nodes: PX4 gets the same position, velocity and acceleration at 100 Hz, and the
recorder gets the same guidance, so both are scored by the same code.
"""

from __future__ import annotations

import math
import sys
from collections import deque
from typing import Any

import numpy as np
import px4_msgs.msg as px4
from pymavlink import mavutil
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from perception_ctrl import wire
from perception_ctrl.messages import Guidance, Mode, Phase, Sample
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.base import LATCHED, NEWEST, BaseNode
from perception_ctrl.nodes.poses import take_poses
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.px4.poses import PoseFeed
from perception_ctrl.vectors import ZERO, Vec, add

LEAD = 0.01  # s: half a setpoint period and the link, so that PX4 is not handed a late reference
REST = 8.0  # s over which the origin is averaged, as for us
OFFBOARD, ARMED = 14, 2


def ned(v: Vec) -> Vec:
    return (v[1], v[0], -v[2])


class Peer(BaseNode):
    tick_period = 0.5

    def __init__(self) -> None:
        super().__init__("px4_peer")
        self._mission = load_mission(self.config.mission.name).plan(self.config)
        self._itinerary = Itinerary(self.config)
        self._link = mavutil.mavlink_connection(self.config.px4.mavlink)
        self._phase = Phase.WAITING
        self._rest: deque[Vec] = deque(maxlen=round(50 * REST))
        self._origin, self._heading, self._status, self._guided_at = ZERO, 0.0, None, 0.0
        self.offer(wire.GUIDANCE)
        self._guide = self.outputs[wire.GUIDANCE.topic]
        self._phase_out = self.create_publisher(String, "state/phase", LATCHED)
        self._beat = self.create_publisher(
            px4.OffboardControlMode, "fmu/in/offboard_control_mode", NEWEST
        )
        self._setpoint = self.create_publisher(
            px4.TrajectorySetpoint, "fmu/in/trajectory_setpoint", NEWEST
        )
        self._imu = self.create_publisher(Imu, "imu/data_raw", NEWEST)
        self._listen(px4.SensorCombined, "sensor_combined", self._on_imu)
        self._listen(px4.VehicleLocalPosition, "vehicle_local_position", self._on_position)
        self._listen(px4.VehicleStatus, "vehicle_status", lambda m: setattr(self, "_status", m))
        if self.config.vision.enabled:
            self._poses = PoseFeed(self.config)
            self._odometry = self.create_publisher(
                px4.VehicleOdometry, "fmu/in/vehicle_visual_odometry", NEWEST
            )
            take_poses(self, self._on_pose)

    def _on_pose(self, sample: Sample) -> None:
        """PX4 is told exactly when each was taken, which we have to learn."""
        self._poses.on_pose(sample.value)
        fields = self._poses.take(self.stamp, self.stamp)
        taken = round(1e6 * (sample.stamp - self.config.sensors.vision_delay))
        message = px4.VehicleOdometry(timestamp_sample=taken, pose_frame=1, quality=100)
        message.position = [fields[f"position_{i}"] for i in range(3)]
        message.q = [fields[f"q_{i}"] for i in range(4)]
        message.velocity = message.angular_velocity = [math.nan] * 3
        self._odometry.publish(message)

    def _listen(self, kind: Any, topic: str, callback: Any) -> None:
        version = getattr(kind, "MESSAGE_VERSION", 0)
        self.create_subscription(
            kind, f"fmu/out/{topic}" + f"_v{version}" * bool(version), callback, NEWEST
        )

    def _on_position(self, message: Any) -> None:
        if self._phase == Phase.WAITING and message.xy_valid and message.z_valid:
            self._rest.append((message.x, message.y, message.z))
            self._origin = tuple(np.mean(self._rest, axis=0).tolist())
            self._heading = math.pi / 2.0 - message.heading

    def tick(self, now: float) -> None:
        while self._link.recv_msg():
            pass
        self._link.mav.heartbeat_send(6, 8, 0, 0, 0)  # a ground station, which the x500 demands
        status = self._status
        if self._phase != Phase.WAITING or not status or len(self._rest) < self._rest.maxlen:
            return
        self._itinerary.anchor(ZERO, ZERO, self._heading)
        if status.nav_state != OFFBOARD:
            self._link.mav.command_long_send(status.system_id, 1, 176, 0, 1, 6, 0, 0, 0, 0, 0)
        elif status.arming_state != ARMED:
            self._link.mav.command_long_send(status.system_id, 1, 400, 0, 1, 0, 0, 0, 0, 0, 0)
        else:
            self._itinerary.go_to((0.0, 0.0, self.config.takeoff.height), self._heading)
            self._enter(Phase.TAKEOFF)
            self._took_off_at = self.stamp

    def _enter(self, phase: Phase) -> None:
        self._phase = phase
        self._phase_out.publish(String(data=phase.text))
        self.get_logger().info(phase.text)

    def _on_imu(self, message: Any) -> None:
        stamp, itinerary = message.timestamp * 1e-6, self._itinerary
        itinerary.advance(min(max(stamp - self.stamp, 0.0), 1.0))
        self.stamp = stamp
        clock = Imu()  # its stamps pace the simulated motion capture
        clock.header.stamp.sec, clock.header.stamp.nanosec = wire.split_stamp(stamp)
        self._imu.publish(clock)
        # PX4 spools up for longer than we do: let it catch up before the mission.
        if self._phase == Phase.TAKEOFF and stamp - self._took_off_at > 8.0:
            itinerary.fly(self._mission)
            self._enter(Phase.FLYING)
        elif self._phase == Phase.FLYING and itinerary.progress == 1.0:
            self._enter(Phase.LANDED)  # ends the run; the landing is not scored
        ahead = itinerary.reference.advanced(LEAD)
        self._beat.publish(px4.OffboardControlMode(position=True))
        self._setpoint.publish(
            px4.TrajectorySetpoint(
                position=add(self._origin, ned(ahead.position)),
                velocity=ned(ahead.velocity),
                acceleration=ned(ahead.acceleration),
                yaw=math.remainder(math.pi / 2.0 - ahead.yaw, math.tau),
                yawspeed=-ahead.yaw_rate,
            )
        )
        if stamp - self._guided_at >= 0.019:
            self._guided_at = stamp
            guidance = Guidance(stamp, stamp, self._phase, Mode.FLY, itinerary.reference)
            self._guide(guidance._replace(scored=itinerary.scored, progress=itinerary.progress))


if __name__ == "__main__":
    sys.exit(spinning.run(Peer))
