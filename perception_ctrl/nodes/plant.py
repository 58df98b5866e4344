"""The `plant` node: a simulated quadrotor behind the same topics as `px4_bridge`."""

from __future__ import annotations

import functools
import json
import math
import sys
import time
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped, Vector3Stamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState, FluidPressure, Imu, MagneticField, NavSatFix
from std_msgs.msg import String

from perception_ctrl import wire
from perception_ctrl.messages import Autopilot, Request
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.base import LATCHED, RELIABLE, SENSOR, BaseNode
from perception_ctrl.parameters.declaration import PLANT
from perception_ctrl.records.topics import encode_fix
from perception_ctrl.simulation.link import UNANSWERED
from perception_ctrl.simulation.pacing import Pacer
from perception_ctrl.simulation.plant import Plant
from perception_ctrl.simulation.sensors import Sample
from perception_ctrl.vectors import quaternion_of

_WRENCH = "command"  # or rates, which are laid out alike
_TRUTH_PERIOD = 0.02  # s; of /clock too
_STATUS_PERIOD = 0.2  # s
_MOST_CATCH_UP = 0.02  # s of wall clock that are made up after a stall


class PlantNode(BaseNode):
    def __init__(self, **options: Any) -> None:
        super().__init__(PLANT, **options)
        self._plant = Plant(self.config)
        self._pacer = Pacer(1.0 / self.config.timing.outer_rate)
        self._step_time = self._plant.dt / self.config.plant.speed
        self._due = time.monotonic()
        self._truth_at = self._status_at = -math.inf
        self._state = Autopilot()
        if "freeze_" in self.config.plant.faults:
            self.complain("freeze_<node> acts in `simulate` only; under ROS, signal the process")
        topics = {
            "imu": (Imu, "imu/data_raw"),
            "magnetometer": (MagneticField, "imu/mag"),
            "pressure": (FluidPressure, "baro/pressure"),
            "fix": (NavSatFix, "gps/fix"),
            "velocity": (TwistStamped, "gps/vel"),
            "vision": (PoseStamped, "vision/pose"),
            "truth": (PoseStamped, "truth/pose"),
            "wind": (Vector3Stamped, "truth/wind"),
            "battery": (BatteryState, "battery"),
            "clock": (Clock, "/clock"),
        }
        for name, _ in self.config.further:
            topics[f"directions/{name}"] = (Vector3Stamped, f"directions/{name}")
        self._out = {key: self.create_publisher(*topic, RELIABLE) for key, topic in topics.items()}
        self._status = self.create_publisher(String, "autopilot/state", LATCHED)
        self._link = self.create_publisher(String, "autopilot/link", LATCHED)
        self.create_subscription(
            self.command_type, self.config.command_topic, self._on_wrench, SENSOR, raw=True
        )
        self.create_subscription(String, "autopilot/request", self._on_request, LATCHED)
        codecs: list[wire.Packed[Any]] = [wire.GUIDANCE, wire.SETPOINT, wire.ACTUATION]
        for codec in codecs:
            self.receive(codec, functools.partial(self._on_answer, codec.topic))

    def _on_wrench(self, data: bytes) -> None:
        stamp, wrench = wire.decode_wrench(data)
        sent_at = self._pacer.answered(_WRENCH, stamp)
        if sent_at is not None:
            self._plant.command(sent_at, wrench)
        self._advance(time.monotonic())

    def _on_answer(self, topic: str, message: Any) -> None:
        self._pacer.answered(topic, message.stamp)
        self._advance(time.monotonic())

    def _on_request(self, message: Any) -> None:
        if message.data in [request.value for request in Request]:
            self._plant.autopilot.on_request(self._plant.time, Request(message.data))

    def tick(self, now: float) -> None:
        self._advance(now)
        self.tick_period = self._due - now if self._due > now else 0.002

    def _advance(self, now: float) -> None:
        plant, exact = self._plant, {}
        # The next step uses the wrenches of all samples older than the loop delay.
        if plant.autopilot.engaged and UNANSWERED.isdisjoint(plant.faults.active):
            exact[_WRENCH] = math.ceil((plant.time - plant.delay) / plant.dt - 1e-6) * plant.dt
        elif self._state.armed and not plant.autopilot.engaged:
            self._pacer.forget(_WRENCH)
        if now < self._due or (self.config.plant.waits and not self._pacer.may_step(now, exact)):
            return
        self._due = max(self._due, now - _MOST_CATCH_UP) + self._step_time
        for sample in plant.step():
            self._publish(sample)
        self.stamp = plant.stamp
        if plant.time - self._truth_at >= _TRUTH_PERIOD - 1e-9:
            self._publish_truth()
        state = plant.autopilot.state
        if state != self._state or plant.time - self._status_at >= _STATUS_PERIOD:
            self._state, self._status_at = state, plant.time
            self._status.publish(String(data=json.dumps(state._asdict())))
            self._link.publish(String(data=json.dumps(plant.link._asdict())))
            when = wire.split_stamp(plant.stamp)
            self._out["wind"].publish(wire.MAP_VECTOR.encode(*when, *plant.wind))
            self._out["battery"].publish(BatteryState(percentage=plant.battery, present=True))

    def _publish(self, sample: Sample) -> None:
        kind, stamp, value = sample
        when = wire.split_stamp(stamp)
        message: Any
        if kind == "imu":
            self._pacer.sent(stamp, self._plant.time)
            message = wire.encode_imu(stamp, *value)
        elif kind == "magnetometer":
            message = wire.MAGNETIC_FIELD.encode(*when, *value, *wire.UNKNOWN_COVARIANCE)
        elif kind == "pressure":
            message = wire.PRESSURE.encode(*when, value, 0.0)
        elif kind == "velocity":
            message = wire.MAP_TWIST.encode(*when, *value, 0.0, 0.0, 0.0)
        elif kind == "vision":
            message = wire.MAP_POSE.encode(*when, *value, 0.0, 0.0, 0.0, 1.0)
        elif kind == "direction":
            kind, message = f"directions/{value[0]}", wire.BODY_VECTOR.encode(*when, *value[1])
        else:
            message = encode_fix(stamp, value, self._plant.sensors.gps_accuracy)
        self._out[kind].publish(message)

    def _publish_truth(self) -> None:
        body, when = self._plant.body, wire.split_stamp(self._plant.stamp)
        self._truth_at = self._plant.time
        turn = quaternion_of(body.attitude)
        self._out["truth"].publish(wire.MAP_POSE.encode(*when, *body.position, *turn))
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = when
        self._out["clock"].publish(clock)


def main() -> int:
    return spinning.run(PlantNode)


if __name__ == "__main__":
    sys.exit(main())
