"""The `position_loop` node: perception and guidance in, state/setpoint out."""

from __future__ import annotations

import sys
from typing import Any

from perception_ctrl import wire
from perception_ctrl.loops.position import PositionLoop
from perception_ctrl.messages import Event, Level, Perception
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.base import BaseNode
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import POSITION


class PositionLoopNode(BaseNode):
    def __init__(self, **options: Any) -> None:
        super().__init__(POSITION, **options)
        self._loop = PositionLoop(self.config)
        self._send = self.sender(wire.SETPOINT)
        self.follow(self.receive(wire.GUIDANCE, self._loop.on_guidance))
        self.follow(self.receive(wire.AERODYNAMICS, self._loop.on_aerodynamics))
        self.receive(wire.PERCEPTION, self._on_perception)

    def _on_perception(self, seen: Perception) -> None:
        self.catch_up()
        self.stamp = seen.stamp
        if setpoint := self._loop.on_perception(seen):
            self._send(setpoint)

    def retune(self, config: Config) -> None:
        self._loop.retune(config)

    def tick(self, now: float) -> None:
        self.diagnose(Event(Level.INFO, "running" if self.stamp else "waiting for bias_observer"))


def main() -> int:
    return spinning.run(PositionLoopNode)


if __name__ == "__main__":
    sys.exit(main())
