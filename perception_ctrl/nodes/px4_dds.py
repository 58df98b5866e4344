"""PX4's DDS topics, as bytes laid out by the installed px4_msgs."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import QoSProfile
from rosidl_generator_py.import_type_support_impl import UnsupportedTypeSupport

from perception_ctrl.messages import Command, Motors, Rates, Wrench
from perception_ctrl.nodes.base import SENSOR, BaseNode
from perception_ctrl.px4 import topics
from perception_ctrl.px4.diagnosis import CURE
from perception_ctrl.px4.echo import PING
from perception_ctrl.px4.frames import flip
from perception_ctrl.px4.handshake import VehicleCommand
from perception_ctrl.px4.layout import Layout, LayoutError
from perception_ctrl.px4.mavlink_port import COMPONENT
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.px4.topics import Topic
from perception_ctrl.px4.vehicle import VehicleState

_SET_GPS_GLOBAL_ORIGIN = 100000


class NoMessagesError(Exception):
    """px4_msgs is missing or too old; the message names the cure."""


class Px4Dds:
    """Subscribes to PX4's outputs, and is the handshake's link to its inputs."""

    def __init__(
        self, node: BaseNode, vehicle: VehicleState, motor_order: Callable[[], Sequence[int]]
    ) -> None:
        """`motor_order` gives PX4's motor for each rotor of vehicle.frame, once that is known."""
        config = node.config
        self._node, self._vehicle = node, vehicle
        self._scaling = Scaling(config.vehicle, config.px4)
        self.prefix = topics.prefix(config.px4.namespace, node.get_namespace())
        self.types: dict[Topic, Any] = {}
        self.layouts: dict[Topic, Layout] = {}
        used = [topics.RATES] * config.sends_rates + [topics.POSES] * config.feeds_px4
        used += [topics.MOTORS] * (len(config.vehicle.layout.shares) > 4)
        self._motor_order, self._direct = motor_order, False
        for topic in (*topics.OUTPUTS, *topics.INPUTS, *used):
            self._load(topic)
        self.names = {topic: self._names(topic)[0] for topic in self.types}
        self._publish = {
            topic: node.create_publisher(self.types[topic], self.names[topic], SENSOR).publish
            for topic in (*topics.INPUTS, *used)
        }
        self._command, self._heartbeat, self._thrust, self._torque = (
            self._publish[topic] for topic in topics.INPUTS
        )
        self._encode_thrust = self.layouts[topics.THRUST].encode
        self._encode_torque = self.layouts[topics.TORQUE].encode
        self._beat = self.layouts[topics.HEARTBEAT].encode(
            body_rate=config.sends_rates, thrust_and_torque=not config.sends_rates
        )
        self._direct_beat = self.layouts[topics.HEARTBEAT].encode(direct_actuator=True)

    def _load(self, topic: Topic) -> None:
        try:
            kind = getattr(importlib.import_module("px4_msgs.msg"), topic.message)
            type(kind).__import_type_support__()
            layout = Layout(kind.get_fields_and_field_types())
        except (ImportError, AttributeError, UnsupportedTypeSupport, LayoutError) as error:
            raise NoMessagesError(f"px4_msgs cannot be used ({error}); {CURE}") from None
        if topic.needs and topic.needs not in layout.names:
            raise NoMessagesError(
                f"px4_msgs is too old: {topic.message} has no {topic.needs}; {CURE}"
            )
        self.types[topic], self.layouts[topic] = kind, layout

    def _names(self, topic: Topic) -> list[str]:
        version = getattr(self.types[topic], "MESSAGE_VERSION", 0)
        return [self.prefix + name for name in topics.names(topic, version)]

    def subscribe(self, topic: Topic, callback: Callable[[bytes], None], qos: QoSProfile) -> Any:
        """Return the subscription under the topic's usual name."""
        usual, *_ = (
            self._node.create_subscription(self.types[topic], name, callback, qos, raw=True)
            for name in self._names(topic)
        )
        return usual

    def published(self) -> list[str]:
        """Return the topics that any PX4 publishes."""
        names = (name for name, _ in self._node.get_topic_names_and_types())
        return [name for name in names if "/fmu/out/" in name and self._node.count_publishers(name)]

    def autopilots(self) -> int:
        """Return how many publish the status of what should be one vehicle."""
        return sum(map(self._node.count_publishers, self._names(topics.STATUS)))

    def setpoint(self, wrench: Command) -> None:
        if isinstance(wrench, Rates):
            (roll, pitch, yaw), thrust = flip(*wrench.rate), -self._scaling.signal(wrench.thrust)
            self.send(topics.RATES, roll=roll, pitch=pitch, yaw=yaw, thrust_body_2=thrust)
            return
        if isinstance(wrench, Motors) or self._direct:
            self._drive_motors(wrench.forces if isinstance(wrench, Motors) else ())
        # With motors too: PX4 tells a landing by the thrust.
        thrust, (roll, pitch, yaw) = self._scaling.setpoints(Wrench(wrench.thrust, wrench.torque))
        self._thrust(self._encode_thrust(xyz_2=thrust))  # first: the torque runs PX4's allocator
        self._torque(self._encode_torque(xyz_0=roll, xyz_1=pitch, xyz_2=yaw))

    def _drive_motors(self, forces: Sequence[float]) -> None:
        order, before = self._motor_order() if topics.MOTORS in self.types else (), self._direct
        self._direct = len(forces) == len(order) > 0 and math.isfinite(sum(forces))
        if self._direct:
            signals = [self._scaling.signal(len(forces) * f) if f else math.nan for f in forces]
            pairs = zip(order, signals, strict=True)
            self.send(topics.MOTORS, **{f"control_{motor}": signal for motor, signal in pairs})
        # PX4 reads the heartbeat's flags twice a second, or when any command arrives.
        if self._direct != before or (self._direct and self._vehicle.allocates):
            self.heartbeat()
            self.ping()

    def send(self, topic: Topic, **fields: float) -> None:
        self._publish[topic](self.layouts[topic].encode(**fields))

    def set_origin(self) -> None:
        """Any place will do, since neither a receiver nor a compass is there to deny it."""
        place = self._node.config.plant
        further = (0.0, place.latitude, place.longitude, place.altitude)
        self.command(VehicleCommand(_SET_GPS_GLOBAL_ORIGIN, 0.0, 0.0, 0.0), further)

    def heartbeat(self) -> None:
        self._heartbeat(self._direct_beat if self._direct else self._beat)

    def ping(self) -> None:
        nothing = math.nan
        self.command(
            VehicleCommand(PING, nothing, nothing, nothing), (nothing, nothing, nothing, 0.0)
        )

    def command(self, command: VehicleCommand, further: Sequence[float] = (0.0,) * 4) -> None:
        status = self._vehicle.status
        data = self.layouts[topics.COMMAND].encode(
            command=command.number,
            param1=command.param1,
            param2=command.param2,
            param3=command.param3,
            param4=further[0],
            param5=further[1],
            param6=further[2],
            param7=further[3],
            target_system=status.system_id,
            target_component=status.component_id,
            source_system=status.system_id,
            source_component=COMPONENT,
            from_external=True,  # or PX4 could skip its arming checks
        )
        self._command(data)
