"""Which topics each loop hears and sends: for the nodes, the simulation and replay alike.

Each class has `inputs`, a receiver for each topic, and answers through `send`. `now` is the
receiver's own clock. Sensors' topics carry a `Sample`.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Callable
from typing import Any

from perception_ctrl import wire
from perception_ctrl.loops.attitude import AttitudeLoop
from perception_ctrl.loops.perception import PerceptionLoop
from perception_ctrl.loops.position import PositionLoop
from perception_ctrl.loops.supervision import Supervisor
from perception_ctrl.messages import (
    Actuation,
    Command,
    Event,
    Guidance,
    Motors,
    Perception,
    RotorForces,
    Sample,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.preset import as_flown
from perception_ctrl.sensor_topics import IMU, SENSORS, sensor_kinds

Send = Callable[[str, Any], None]
Inputs = dict[str, Callable[[Any], None]]
EVENTS, PHASE, REQUEST = "state/events", "state/phase", "autopilot/request"
GROUNDED, TOUCHING, IMU_CHANGES = "state/grounded", "state/touching", "imu/changes"
AUTOPILOT, LINK, BATTERY = "autopilot/state", "autopilot/link", "battery"
AWAITED = "state/awaited"
ORDERS, ANSWERS, CONFIG = "orders", "state/orders", "state/config"


def _send_events(send: Send, events: list[Event]) -> None:
    for event in events:
        send(EVENTS, event)
    events.clear()


def _bound(method: Any) -> Any:
    """A compiled method would stay with the original in a deep copy of a flight."""
    return types.MethodType(getattr(type(method.__self__), method.__name__), method.__self__)


def _unpacked(receiver: Callable[[float, Any], None], sample: Sample) -> None:
    receiver(sample.stamp, sample.value)


class ObserverWiring:
    def __init__(self, config: Config, send: Send) -> None:
        loop = self.loop = PerceptionLoop(as_flown(config))
        self._send = send
        self.inputs: Inputs = {
            GROUNDED: _bound(loop.on_grounded),
            TOUCHING: _bound(loop.on_touching),
            IMU_CHANGES: _bound(loop.on_imu_change),
            wire.ACTUATION.topic: _bound(loop.on_actuation),
            IMU: self._on_imu,
        }
        for kind in sensor_kinds(config):
            receiver = _bound(getattr(loop, f"on_{kind}"))
            self.inputs[SENSORS[kind].topic] = functools.partial(_unpacked, receiver)
        for name, _ in config.further:
            receiver = _bound(loop.on_direction)
            self.inputs[f"directions/{name}"] = functools.partial(_unpacked, receiver)

    def _on_imu(self, sample: Sample) -> None:
        if seen := self.loop.on_imu(sample.stamp, *sample.value):
            if residuals := self.loop.residuals():  # first: the supervisor judges both together
                self._send(wire.RESIDUALS.topic, residuals)
            self._send(wire.PERCEPTION.topic, seen)
            if learnt := self.loop.aerodynamics():
                self._send(wire.AERODYNAMICS.topic, learnt)


class PositionWiring:
    def __init__(self, config: Config, send: Send) -> None:
        loop = self.loop = PositionLoop(as_flown(config))
        self._send = send
        self.inputs: Inputs = {
            wire.GUIDANCE.topic: _bound(loop.on_guidance),
            wire.AERODYNAMICS.topic: _bound(loop.on_aerodynamics),
            wire.PERCEPTION.topic: self._on_perception,
        }

    def _on_perception(self, seen: Perception) -> None:
        if setpoint := self.loop.on_perception(seen):
            self._send(wire.SETPOINT.topic, setpoint)


class AttitudeWiring:
    """The owner gives each IMU sample to `loop.on_imu`, passes the command on, and calls `tell`."""

    def __init__(self, config: Config, send: Send) -> None:
        loop = self.loop = AttitudeLoop(as_flown(config))
        self._send, self._command_topic = send, config.command_topic
        self.inputs: Inputs = {
            wire.PERCEPTION.topic: _bound(loop.on_perception),
            wire.SETPOINT.topic: _bound(loop.on_setpoint),
        }

    def tell(self, stamp: Any, command: Command | None) -> None:
        """`stamp` is the sample's seconds and nanoseconds, which the command must repeat."""
        if isinstance(command, Motors):
            self._send(wire.MOTORS.topic, RotorForces(stamp[0] + 1e-9 * stamp[1], command.forces))
        if command is not None:
            self._send(self._command_topic, (stamp, command))
        if status := self.loop.status():
            self._send(wire.ACTUATION.topic, status)
        if self.loop.events:
            _send_events(self._send, self.loop.events)


class SupervisorWiring:
    """The owner calls `tick` often, and `tell` after each order."""

    def __init__(self, config: Config, send: Send, now: Callable[[], float]) -> None:
        loop = self.loop = Supervisor(as_flown(config))
        self._send, self._now = send, now
        self._told: tuple[object, ...] = (None,) * 4
        self.guidance: Guidance | None = None
        self.inputs: Inputs = {
            wire.RESIDUALS.topic: _bound(loop.on_residuals),
            wire.ACTUATION.topic: self._on_actuation,
            wire.PERCEPTION.topic: self._on_perception,
            AUTOPILOT: _bound(loop.on_autopilot),
            LINK: _bound(loop.on_link),
            BATTERY: _bound(loop.on_battery),
        }

    def tick(self) -> None:
        if guidance := self.loop.watch(self._now()):
            self._guide(guidance)
        self.tell()

    def tell(self) -> None:
        """Send each state that has changed, and the events."""
        loop, flight = self.loop, self.loop.flight
        state = (flight.phase, flight.request, loop.grounded, flight.in_contact)
        if state != self._told:
            topics = (PHASE, REQUEST, GROUNDED, TOUCHING)
            for topic, value, before in zip(topics, state, self._told, strict=True):
                if value != before:
                    self._send(topic, value)
            self._told = state
        if loop.events:
            _send_events(self._send, loop.events)
        if changed := loop.orders.changed:
            for order in dict.fromkeys(changed):
                self._send(ANSWERS, order)
            changed.clear()

    def _on_actuation(self, actuation: Actuation) -> None:
        self.loop.on_actuation(actuation, self._now())

    def _on_perception(self, seen: Perception) -> None:
        self._guide(self.loop.on_perception(seen, self._now()))
        self.tell()

    def _guide(self, guidance: Guidance) -> None:
        self.guidance = guidance
        self._send(wire.GUIDANCE.topic, guidance)
