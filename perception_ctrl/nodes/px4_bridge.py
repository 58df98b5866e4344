"""`px4_bridge`: PX4's sensors in, our wrench out, and the offboard handshake."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import Log
from std_msgs.msg import String

from perception_ctrl import wire
from perception_ctrl.messages import (
    Autopilot,
    Command,
    Event,
    Level,
    LinkState,
    Rates,
    Request,
    RotorForces,
)
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.attitude_loop import AttitudeLoopNode
from perception_ctrl.nodes.base import HISTORY, LATCHED, NEWEST, SENSOR, BaseNode
from perception_ctrl.nodes.poses import take_poses
from perception_ctrl.nodes.px4_dds import NoMessagesError, Px4Dds
from perception_ctrl.nodes.px4_sensors import Px4Sensors
from perception_ctrl.parameters.declaration import BRIDGE, SUPERVISOR
from perception_ctrl.px4 import gazebo, preflight, topics
from perception_ctrl.px4.diagnosis import Announcer, Diagnosis
from perception_ctrl.px4.echo import PING, Echo
from perception_ctrl.px4.handshake import Handshake, Stage
from perception_ctrl.px4.layout import LayoutError
from perception_ctrl.px4.mavlink_link import MavlinkLink
from perception_ctrl.px4.mavlink_port import COMPONENT
from perception_ctrl.px4.patience import PatientClock
from perception_ctrl.px4.poses import PoseFeed
from perception_ctrl.px4.requirement import Effect
from perception_ctrl.px4.topics import Topic
from perception_ctrl.px4.vehicle import VehicleState

_TICK = 0.02  # s; also the period of imu/mag from MAVLink
_STATE_PERIOD = 0.2
_DIAGNOSTICS_PERIOD = 1.0
_PARTING_TRIES = 4
_OTHER_CURE = "PX4's IMU_INTEG_RATE must be 100, and the link fast enough for all its topics"
_PINGING = (Stage.QUIET, Stage.STANDBY)  # in the others no answer to a command may be crowded out


class Px4Bridge(BaseNode):
    tick_period = _TICK

    def __init__(self, **options: Any) -> None:
        super().__init__(BRIDGE, **options)
        self._state_publisher = self.create_publisher(String, "autopilot/state", LATCHED)
        self._link_publisher = self.create_publisher(String, "autopilot/link", LATCHED)
        self._state, self._echo = Autopilot(), Echo(self.config)
        self._next_state = self._next_diagnostics = 0.0
        self._patience = PatientClock(self.config.timing.may_pause)
        self._announcer = Announcer(time.monotonic(), self.config.px4.simulator != "none")
        self._vehicle = VehicleState()
        self._mavlink = MavlinkLink(self.config)
        self.unhurried.append(self.create_subscription(Log, "state/events", self._relay, HISTORY))
        self._unusable, self._wrong_vehicle, self._may_ping = "", "", False
        self._attitude: AttitudeLoopNode | None = None
        self._poses = PoseFeed(self.config) if self.config.feeds_px4 else None
        try:
            self._dds = Px4Dds(self, self._vehicle, self._mavlink.motor_order)
        except NoMessagesError as error:
            self._unusable = str(error)  # stay, so that the supervisor can say what it waits for
            return
        in_gazebo = self.config.px4.simulator == "gz"
        mirrored = in_gazebo and gazebo.is_mirrored(self._dds.types[topics.STATUS])
        self._sensors = Px4Sensors(self, mirrored)
        self._diagnosis = Diagnosis(
            self.config,
            self._dds.prefix,
            self._dds.names,
            lambda: self._mavlink.cure(Effect.NO_DDS),
        )
        self._handshake = Handshake(self.config, self._vehicle, self._dds, self._refusal)
        self._subscribe()

    def join(self, attitude: AttitudeLoopNode) -> None:
        """Call an `attitude_loop` of this process directly. Both topics are still published.

        Where a remapping has put something between the two, the topics stay the way.
        """
        between = ("imu/data_raw", self.config.command_topic)
        same = all(self.resolve_topic_name(t) == attitude.resolve_topic_name(t) for t in between)
        if same and not self._unusable:
            self._attitude = attitude
            self.destroy_subscription(self._wrench)
            self.destroy_subscription(self._motors)
            attitude.destroy_subscription(attitude.imu)

    def _relay(self, message: Any) -> None:
        """The pilot hears what the supervisor says, and the alarms of the other nodes."""
        level = max((each for each in Level if each <= message.level), default=Level.INFO)
        if message.name == SUPERVISOR or level > Level.INFO:
            self._mavlink.station.tell(Event(level, message.msg), message.name == SUPERVISOR)

    def _subscribe(self) -> None:
        # Waiting messages are handled in this order: whatever could forbid a wrench comes first.
        vehicle, sensors = self._vehicle, self._sensors
        self._listen(topics.STATUS, vehicle.on_status, steps=True)
        self._listen(topics.CONTROL_MODE, self._on_control_mode, steps=True)
        self.create_subscription(String, "autopilot/request", self._on_request, LATCHED)
        self._imu = self._dds.subscribe(topics.IMU, self._on_imu, SENSOR)
        self._forces: RotorForces | None = None
        self._motors = self.receive(wire.MOTORS, self._on_forces)
        self._wrench = self.create_subscription(
            self.command_type, self.config.command_topic, self._on_wrench, NEWEST, raw=True
        )
        self._listen(topics.ACK, self._on_ack)
        self._listen(topics.LANDED, vehicle.on_landed, steps=True)
        self.unhurried.append(self._listen(topics.FLAGS, vehicle.on_flags))
        self._listen(topics.GPS, sensors.gps)
        self.unhurried.append(self._listen(topics.BATTERY, sensors.battery))
        if self.config.px4.magnetometer == "dds":
            self._listen(topics.MAGNETOMETER, sensors.magnetometer)
        if feed := self._poses:  # these wait for the tick, so that none delays a wrench
            self.follow(
                *take_poses(self, lambda sample: feed.on_pose(sample.value)),
                self.receive(wire.PERCEPTION, feed.on_perception),
                self.receive(wire.RESIDUALS, feed.on_residuals),
            )

    def _listen(self, topic: Topic, handle: Callable[[Any], None], steps: bool = False) -> Any:
        def receive(data: bytes) -> None:
            now = time.monotonic()
            if message := self._decode(topic, data, now):
                handle(message)
                if steps:
                    self._step(now)

        # Only the present state counts, but no measurement or answer should be lost.
        return self._dds.subscribe(topic, receive, NEWEST if steps else SENSOR)

    def _decode(self, topic: Topic, data: bytes, now: float) -> Any:
        try:
            message = self._dds.layouts[topic].decode(data)
        except LayoutError as error:
            self._diagnosis.unreadable[topic] = str(error)
            return None
        self._diagnosis.hear(topic, self.stamp, self._patience.read(now))
        return message

    def _on_control_mode(self, message: Any) -> None:
        self._vehicle.on_control_mode(message)
        # PX4 sends this twice a second, and at once on a kill, of which it says nothing.
        if self._vehicle.armed:
            self._mavlink.ask_for_state()

    def _on_imu(self, data: bytes) -> None:
        # Take all that waits, so that no wrench is judged fresh against the head of a backlog.
        # What comes meanwhile is the next batch: on a busy computer there always is more.
        batch = [data]
        while len(batch) < SENSOR.depth and (taken := self.take(self._imu)):
            batch.append(taken[0])
        for left in reversed(range(len(batch))):
            now = time.monotonic()
            if message := self._decode(topics.IMU, batch[-1 - left], now):
                self._pass_imu(message, now, not left)
            if left and not self._attitude and (wrench := self.take(self._wrench)):
                self._on_wrench(wrench[0])
        self._publish_change()

    def _pass_imu(self, message: Any, now: float, newest: bool) -> None:
        if sample := self._sensors.read_imu(message, now, self._vehicle.armed):
            self.stamp = sample[0]
            self._patience.on_imu(self.stamp, now)
            self._handshake.on_imu(self.stamp, now)
        if not (sample and self._attitude):
            self._sensors.publish_imu(message, sample)
            return
        when = wire.split_stamp(self.stamp)
        command = self._attitude.answer(*when, sample[1], sample[2])
        if command is not None and newest:
            self._on_command(self.stamp, command)
        self._sensors.publish_imu(message, sample)
        self._attitude.tell(*when, command)

    def _on_forces(self, forces: RotorForces) -> None:
        self._forces = forces

    def _on_wrench(self, data: bytes) -> None:
        stamp, wrench = wire.decode_wrench(data, self._forces)
        rates = self.config.sends_rates
        self._on_command(stamp, Rates(wrench.thrust, wrench.torque) if rates else wrench)

    def _on_command(self, stamp: float, command: Command) -> None:
        self._handshake.on_wrench(stamp, command, time.monotonic())
        # Sent where a setpoint would be, so that our own loop counts as part of the link.
        if self._may_ping and self._handshake.stage in _PINGING and self._echo.is_due(stamp):
            self._dds.ping()

    def _on_request(self, message: Any) -> None:
        try:
            request = Request(message.data)
        except ValueError:
            self.complain(f"autopilot/request carries the unknown word {message.data[:40]!r}")
            return
        self._handshake.on_request(request, time.monotonic())
        self._publish_change()

    def _on_ack(self, message: Any) -> None:
        if message.target_component != COMPONENT:
            return
        if message.command == PING:
            self._echo.on_answer(self._sensors.time.exactly(message.timestamp))
        else:
            self._handshake.on_ack(message.command, message.result, time.monotonic())

    def _step(self, now: float) -> None:
        self._handshake.step(now)
        self._publish_change()

    def tick(self, now: float) -> None:
        self._poll_mavlink(self._patience.read(now))
        if not self._unusable:
            self._step(now)
            self._pass_pose()
            until_silent = self._handshake.imu_deadline - now
            self.tick_period = until_silent if 0.0 < until_silent < _TICK else _TICK
        if now >= self._next_state:
            self._next_state = max(self._next_state + _STATE_PERIOD, now)
            self._review(now)

    def _pass_pose(self) -> None:
        if self._poses and not (self._wrong_vehicle or self._mavlink.lacks_proof):
            self.catch_up()
            if fields := self._poses.take(self.stamp, self._sensors.time.px4_time):
                self._dds.send(topics.POSES, **fields)

    def _poll_mavlink(self, now: float) -> None:
        vehicle, mavlink = self._vehicle, self._mavlink
        system = vehicle.status.system_id if vehicle.status and not self._wrong_vehicle else 0
        mavlink.poll(system, vehicle.armed, self._state.engaged, now)
        vehicle.motors_cut = mavlink.motors_cut
        field, pressure = mavlink.sensors.take()
        if system and field:
            self._sensors.field(field)
        if system and pressure:
            self._sensors.pressure(pressure)

    def _review(self, now: float) -> None:
        """Find what is wrong, and tell the supervisor, the log and /diagnostics."""
        patient = self._patience.read(now)
        if self._vehicle.armed:
            self._announcer.end_start()
        problems = [Event(Level.ERROR, self._unusable)]
        if not self._unusable:
            heard = self._diagnosis.has_heard or self._mavlink.has_heard
            signs = heard + self._diagnosis.offered
            problems = self._announcer.graded(self._problems(patient), signs, patient)
        self.report(*self._announcer.news(problems, patient))
        text = "; ".join(event.text for event in problems)
        if self._unusable:
            self._publish(Autopilot(problem=text))
        else:
            self._handshake.problem = text
            self._supervise(now)
            self._publish(self._handshake.state)
            link = LinkState(self._echo.delay, self._handshake.piloted)
            self._link_publisher.publish(String(data=json.dumps(link._asdict())))
        if now >= self._next_diagnostics:
            self._next_diagnostics = now + _DIAGNOSTICS_PERIOD
            self.diagnose(self._summary(problems))
            if self._vehicle.status and not self._vehicle.armed:
                self._ask_for_reasons()
            on_poses = self.config.vision.enabled and self._may_ping
            if on_poses and preflight.lacks_origin(self._vehicle.flags):
                self._dds.set_origin()

    def _ask_for_reasons(self) -> None:
        if self._handshake.stage is Stage.ARMING or preflight.would_refuse(self._vehicle):
            self._mavlink.ask_for_reasons()

    def _problems(self, now: float) -> list[Event]:
        diagnosis, mavlink = self._diagnosis, self._mavlink
        self._may_ping = False
        self._wrong_vehicle = diagnosis.identity_problem(self._vehicle, self._dds.autopilots())
        if fault := self._wrong_vehicle or diagnosis.link_problem(self._dds.published, now):
            return [Event(Level.ERROR, fault)]
        problems = mavlink.problems(now)
        judged = not problems
        if mavlink.lacks_proof:
            if mavlink.sitl:
                self._dds.ping()  # PX4 answers on both links, if they lead to the same one
            return problems
        self._may_ping = True
        if self._handshake.stage in _PINGING and (slowness := self._echo.problem()):
            problems.append(slowness)
        starting = self._announcer.starting(now)
        if self._sensors.receiver.problem and not self.config.vision.enabled:
            level = Level.INFO if starting else Level.WARNING
            problems.append(Event(level, self._sensors.receiver.problem))
        if mavlink.is_hardware and (dropping := self._sensors.coverage.problem):
            cure = mavlink.cure(Effect.DROPPED_SAMPLES) or _OTHER_CURE
            problems.append(Event(Level.ERROR, f"{dropping}; {cure}"))
        if judged and mavlink.is_hardware and self._sensors.time.synchronised:
            problems.append(Event(Level.ERROR, "PX4 still runs on its old parameters: reboot it"))
        if not self._handshake.hears_requests:
            problems.append(Event(Level.INFO, "waiting for the supervisor on autopilot/request"))
        if not judged or any(event.level is Level.ERROR for event in problems):
            return problems  # and nobody is asked to arm
        return problems + diagnosis.arming_problems(self._vehicle, mavlink.reasons(now), starting)

    def _supervise(self, now: float) -> None:
        diagnosis = self._diagnosis
        if diagnosis.blind(self.stamp):
            self._handshake.abandon("PX4's flight mode is no longer reported", now)
        if diagnosis.lost_imu(self._patience.read(now)):  # sooner, unless it is a simulator
            self._handshake.abandon("PX4 has stopped sending", now)
        if self._wrong_vehicle:
            self._handshake.abandon(self._wrong_vehicle, now)
        for topic in {topics.BATTERY, topics.FLAGS, topics.LANDED} & diagnosis.unreadable.keys():
            if not self._handshake.problem:
                self.complain(diagnosis.mismatch(topic))
        for warning in self._mavlink.warnings:
            self.complain(warning)

    def _summary(self, problems: list[Event]) -> Event:
        state = self._state
        if problems:
            return Event(max(event.level for event in problems), state.problem)
        if state.lost:
            return Event(Level.WARNING, state.lost)
        armed = "armed" if state.armed else "disarmed"
        link = f"; the link takes {self._echo.delay * 1e3:.0f} ms" * bool(self._echo.delay)
        return Event(Level.INFO, f"PX4 is {armed}, in {self._vehicle.mode}{link}")

    def _refusal(self) -> str:
        texts = self._mavlink.reasons(self._patience.read(time.monotonic()))
        return preflight.reasons(self._vehicle, texts)

    def _publish_change(self) -> None:
        if (state := self._handshake.state) != self._state:
            self._publish(state)

    def _publish(self, state: Autopilot) -> None:
        before, self._state, output = self._state, state, self.config.px4.output
        self._state_publisher.publish(String(data=json.dumps(state._asdict())))
        if state.lost and state.lost != before.lost:
            level = Level.INFO if state.by_pilot else Level.WARNING
            self.report(Event(level, f"not in control: {state.lost}"))
        elif state.engaged and not before.engaged:
            self.report(Event(Level.INFO, f"PX4 is armed and takes our thrust and {output}"))

    def close(self) -> None:
        if not self._unusable:
            self._handshake.abandon("the bridge was stopped", time.monotonic())
            self._publish_change()
            # No answer is read any more, and a command can be lost.
            for _ in range(_PARTING_TRIES if self._handshake.stage is Stage.RELEASING else 0):
                time.sleep(0.03)
                self._handshake.step(time.monotonic())
        level = Level.ERROR if self._state.lost and self._state.airborne else Level.INFO
        self._mavlink.close(Event(level, "stopped"))


def main() -> int:
    return spinning.run(Px4Bridge)


if __name__ == "__main__":
    sys.exit(main())
