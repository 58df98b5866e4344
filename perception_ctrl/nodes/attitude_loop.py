"""The `attitude_loop` node: imu/data_raw in, command/wrench or command/rates out."""

from __future__ import annotations

import sys
import time
from typing import Any

from sensor_msgs.msg import Imu

from perception_ctrl import wire
from perception_ctrl.loops.wiring import AttitudeWiring
from perception_ctrl.messages import Command, Event, Level
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.base import RELIABLE, SENSOR, BaseNode
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import ATTITUDE
from perception_ctrl.vectors import Vec


class AttitudeLoopNode(BaseNode):
    def __init__(self, **options: Any) -> None:
        super().__init__(ATTITUDE, **options)
        self._wiring = AttitudeWiring(self.config, self.send)
        self._loop, self._saturated = self._wiring.loop, False
        # Reliable matches every subscriber; with a bounded history it never waits for one.
        topic = self.config.command_topic
        publish = self.create_publisher(self.command_type, topic, RELIABLE).publish
        self.outputs[topic] = lambda sent: publish(
            wire.encode_command(sent[0][0], sent[0][1], sent[1])
        )
        self.offer(wire.ACTUATION, wire.MOTORS)
        self.imu = self.create_subscription(Imu, "imu/data_raw", self._on_imu, SENSOR, raw=True)
        self.follow_packed(self._wiring.inputs)

    def send(self, topic: str, message: Any) -> None:
        super().send(topic, message)
        if topic == wire.ACTUATION.topic and message.saturated:
            self._saturated = True

    def _on_imu(self, data: bytes) -> None:
        seconds, nanoseconds, gyro, force = wire.decode_imu(data)
        self.tell(seconds, nanoseconds, self.answer(seconds, nanoseconds, gyro, force))

    def answer(self, seconds: int, nanoseconds: int, gyro: Vec, force: Vec) -> Command | None:
        """Return the command for an IMU sample. Call `tell` with it next."""
        self.catch_up()
        self.stamp = seconds + 1e-9 * nanoseconds
        return self._loop.on_imu(self.stamp, gyro, force, time.monotonic())

    def tell(self, seconds: int, nanoseconds: int, command: Command | None) -> None:
        """Publish the command, and whatever else is due."""
        self._wiring.tell((seconds, nanoseconds), command)

    def retune(self, config: Config) -> None:
        self._loop.retune(config)

    def tick(self, now: float) -> None:
        self._loop.may_pause = self.time_may_pause()
        limited, self._saturated = self._saturated, False
        self.diagnose(
            Event(Level.WARNING, "the rotors limit the command")
            if limited
            else Event(Level.INFO, "running")
        )


def main() -> int:
    return spinning.run(AttitudeLoopNode)


if __name__ == "__main__":
    sys.exit(main())
