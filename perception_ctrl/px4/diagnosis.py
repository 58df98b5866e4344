"""Why PX4 is silent or unfit to engage, in words that name the cure."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4 import preflight, topics
from perception_ctrl.px4.topics import Topic
from perception_ctrl.px4.vehicle import VehicleState

CURE = "build px4_msgs from the branch of the firmware's release (1.15 or later), and source it"
_SILENCE = 2.0  # s; PX4 sends its state twice a second
_DISCOVERY = 4.0  # s from PX4's first word or newest topic, until all its topics flow
_START = 60.0  # s in which PX4 may boot and find its position
_PERSISTENCE = 0.7  # s before a problem is worth a line in the log


class Diagnosis:
    """Keeps track of what has been heard on DDS."""

    def __init__(
        self, config: Config, prefix: str, names: Mapping[Topic, str], cause: Callable[[], str]
    ) -> None:
        """`cause` returns what is known to keep PX4 off DDS altogether, or ""."""
        self._cause = cause
        self._heard: dict[Topic, float] = {}  # wall time
        self._mode_stamp = math.inf
        self.offered = 0  # the most topics that PX4 has been seen to offer
        self.unreadable: dict[Topic, str] = {}
        self._px4, self._prefix, self._names = config.px4, prefix, names
        self._feeds = config.feeds_px4
        self._needed = [topics.IMU, topics.STATUS, topics.CONTROL_MODE]
        if not config.vision.enabled:
            self._needed.append(topics.GPS)
        if config.px4.magnetometer == "dds" and config.reads_compass:
            self._needed.append(topics.MAGNETOMETER)

    def hear(self, topic: Topic, stamp: float, now: float) -> None:
        """Note a readable message; `stamp` is the newest IMU sample's."""
        self._heard[topic] = now
        if self.unreadable:
            self.unreadable.pop(topic, None)
        if topic is topics.STATUS or topic is topics.CONTROL_MODE:
            self._mode_stamp = stamp

    def blind(self, stamp: float) -> bool:
        """Whether the IMU goes on while nothing would tell us of a change of mode."""
        return stamp - self._mode_stamp > _SILENCE

    def lost_imu(self, now: float) -> bool:
        return self._heard.get(topics.IMU, now) < now - _SILENCE

    @property
    def has_heard(self) -> bool:
        return bool(self._heard)

    def link_problem(self, published: Callable[[], list[str]], now: float) -> str:
        """Return the first fault of the DDS link. `published` lists the topics that PX4s write."""
        silent = [
            topic for topic in self._needed if self._heard.get(topic, -math.inf) < now - _SILENCE
        ]
        names = published() if silent else []
        if not self._heard:
            self.offered = max(self.offered, len(names))
        for topic in silent:
            twins = [name for name in names if topics.split(name) == (self._prefix, topic.path)]
            if twins and self._names[topic] not in twins and topic not in self._heard:
                return (
                    f"px4_msgs does not match the firmware: it expects {self._names[topic]}, "
                    f"and PX4 publishes {twins[0]}; {CURE}"
                )
        for topic in (topics.STATUS, topics.CONTROL_MODE, topics.IMU, topics.GPS, topics.ACK):
            if topic in self.unreadable:
                return self.mismatch(topic)
        return self._silence(silent[0], {topics.split(name)[0] for name in names}) if silent else ""

    def mismatch(self, topic: Topic) -> str:
        detail = f"{self._names[topic]} has {self.unreadable[topic]}"
        return f"px4_msgs does not match the firmware: {detail}; {CURE}"

    def _silence(self, topic: Topic, prefixes: set[str]) -> str:
        name = self._names[topic]
        if topic in self._heard:
            return f"{name} has fallen silent; check PX4, the agent and the link between them"
        if topic == topics.MAGNETOMETER:
            return (
                f"no magnetometer: stock PX4 does not publish {name}; add it to dds_topics.yaml "
                "and rebuild, or set px4.magnetometer to mavlink"
            )
        if topic == topics.GPS:
            return f"nothing readable comes on {name}; check the receiver, or {CURE}"
        if self._prefix in prefixes or topic != topics.IMU:
            return f"nothing readable comes on {name}; check PX4's dds_topics.yaml, or {CURE}"
        if prefixes:
            found = " or ".join(sorted(prefix.strip("/") or "/" for prefix in prefixes))
            return f"PX4 is in another namespace than {name}: set px4.namespace to {found}"
        return f"nothing publishes {name}: " + (
            self._cause()
            or "check that PX4 and MicroXRCEAgent run, the link between them (px4.dds), and that "
            "UXRCE_DDS_DOM_ID is this computer's ROS_DOMAIN_ID"
        )

    def identity_problem(self, vehicle: VehicleState, publishers: int) -> str:
        """Return why commands could reach the wrong vehicle; so many publish its status."""
        ids = sorted(vehicle.system_ids)
        if len(ids) > 1 or publishers > 1:
            which = f"systems {ids[0]} and {ids[1]}" if len(ids) > 1 else "two PX4s"
            return (
                f"{which} both publish {self._names[topics.STATUS]}; give "
                "each vehicle its own namespace, and restart"
            )
        if ids and self._px4.system_id not in (0, ids[0]):
            return f"the vehicle is system {ids[0]}, and px4.system_id is {self._px4.system_id}"
        return ""

    def arming_problems(
        self, vehicle: VehicleState, texts: list[str], starting: bool = False
    ) -> list[Event]:
        """Return what stands between the vehicle and flight. A pilot arms before we engage.

        While PX4 is `starting`, its estimator fails its checks for a while, which is no fault.
        """
        if vehicle.motors_cut:
            return [Event(Level.INFO, "the kill switch is on, or the flight was terminated")]
        if not vehicle.armed and preflight.would_refuse(vehicle):
            if starting:
                known = f" ({'; '.join(texts)})" * bool(texts)
                return [Event(Level.INFO, f"waiting for PX4's preflight checks{known}")]
            return [Event(Level.WARNING, f"PX4 will not arm: {preflight.reasons(vehicle, texts)}")]
        if vehicle.flags is None and topics.FLAGS not in self.unreadable:
            text = f"nothing on {self._names[topics.FLAGS]} says whether PX4 has a position"
            return [Event(Level.ERROR, text)]
        if not preflight.could_hold(vehicle.flags):
            text = "PX4 has no position, so it could not hold the vehicle"
            text += "; it needs poses at 6 Hz or more" * self._feeds
            return [Event(Level.INFO if starting else Level.WARNING, text)]
        if not vehicle.armed and not self._px4.arm:
            # PX4 refuses to arm from the sticks or a switch once it is in offboard mode.
            return [Event(Level.INFO, "arm the vehicle by hand, in a manual mode such as Position")]
        return []


class Announcer:
    """Picks the problems that have lasted, each once until all is well again.

    What a start cures by itself is no fault, until the start has taken too long.
    """

    def __init__(self, now: float, simulated: bool = False) -> None:
        self._start_ends = now + _START
        self._connected_by = now + (_START if simulated else _DISCOVERY)  # a simulator has to boot
        self._signs = 0
        self._since: dict[Event, float] = {}
        self._told: set[Event] = set()

    def graded(self, problems: list[Event], signs: int, now: float) -> list[Event]:
        """Return the problems as users are to hear of them.

        `signs` counts PX4's signs of life: over a slow link its topics appear one by one.
        """
        if signs > self._signs:
            self._signs, self._connected_by = signs, now + _DISCOVERY
        if now < self._connected_by and any(event.level is Level.ERROR for event in problems):
            return [Event(Level.INFO, "waiting for PX4 to connect")]
        return problems

    def starting(self, now: float) -> bool:
        return now < self._start_ends

    def news(self, problems: list[Event], now: float) -> list[Event]:
        lasting = [event for event in problems if not event.text.startswith("waiting for")]
        self._since = {event: self._since.get(event, now) for event in lasting}
        if not problems:
            self._told.clear()
        due = [e for e in lasting if now - self._since[e] >= _PERSISTENCE and e not in self._told]
        self._told.update(due)
        return due

    def end_start(self) -> None:
        """From now on every problem has its own level."""
        self._start_ends = -math.inf
