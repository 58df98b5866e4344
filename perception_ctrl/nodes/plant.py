"""The `plant` node: a simulated quadrotor behind the same topics as `px4_bridge`."""

from __future__ import annotations

import functools
import json
import math
import sys
import time
from typing import Any

from geometry_msgs.msg import PoseStamped, Vector3Stamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState
from std_msgs.msg import String

from perception_ctrl import sensor_topics, wire
from perception_ctrl.messages import Autopilot, Request, RotorForces, Sample
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.base import LATCHED, RELIABLE, SENSOR, BaseNode, message_class
from perception_ctrl.parameters.declaration import PLANT
from perception_ctrl.simulation.link import UNANSWERED
from perception_ctrl.simulation.pacing import Pacer
from perception_ctrl.simulation.plant import Plant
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
        sensed = [sensor.topic for sensor in sensor_topics.SENSORS.values()]
        sensed += [f"directions/{name}" for name, _ in self.config.further]
        kinds = {topic: message_class(sensor_topics.type_of(topic)) for topic in sensed}
        kinds |= {"truth/pose": PoseStamped, "truth/wind": Vector3Stamped}
        kinds |= {"battery": BatteryState, "/clock": Clock}
        self._out = {t: self.create_publisher(kind, t, RELIABLE) for t, kind in kinds.items()}
        self._status = self.create_publisher(String, "autopilot/state", LATCHED)
        self._link = self.create_publisher(String, "autopilot/link", LATCHED)
        self._forces: RotorForces | None = None
        self.receive(wire.MOTORS, self._on_forces)
        self.create_subscription(
            self.command_type, self.config.command_topic, self._on_wrench, SENSOR, raw=True
        )
        self.create_subscription(String, "autopilot/request", self._on_request, LATCHED)
        codecs: list[wire.Packed[Any]] = [wire.GUIDANCE, wire.SETPOINT, wire.ACTUATION]
        for codec in codecs:
            self.receive(codec, functools.partial(self._on_answer, codec.topic))

    def _on_forces(self, forces: RotorForces) -> None:
        self._forces = forces if len(forces.forces) == len(self._plant.body.rotors) else None

    def _on_wrench(self, data: bytes) -> None:
        stamp, wrench = wire.decode_wrench(data, self._forces)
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
            self._out["truth/wind"].publish(wire.MAP_VECTOR.encode(*when, *plant.wind))
            self._out["battery"].publish(BatteryState(percentage=plant.battery, present=True))

    def _publish(self, sample: Sample) -> None:
        if sample.kind == "imu":
            self._pacer.sent(sample.stamp, self._plant.time)
        self._out[sensor_topics.topic_of(sample)].publish(sensor_topics.encode(sample))

    def _publish_truth(self) -> None:
        body, when = self._plant.body, wire.split_stamp(self._plant.stamp)
        self._truth_at = self._plant.time
        turn = quaternion_of(body.attitude)
        self._out["truth/pose"].publish(wire.MAP_POSE.encode(*when, *body.position, *turn))
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = when
        self._out["/clock"].publish(clock)


def main() -> int:
    return spinning.run(PlantNode)


if __name__ == "__main__":
    sys.exit(main())
