"""The closed loop without ROS: the same four objects as the nodes, around the plant."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from perception_ctrl import wire
from perception_ctrl.loops import wiring
from perception_ctrl.loops.laws import with_laws
from perception_ctrl.messages import Command, Event, Guidance, Phase, Sample
from perception_ctrl.parameters.changing import require_changeable, with_changes
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import ATTITUDE, OBSERVER, POSITION, SUPERVISOR
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.ownership import remembering
from perception_ctrl.parameters.preset import as_flown
from perception_ctrl.sensor_topics import topic_of
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.plant import Plant
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.site import at_mission_home

_STATUS_PERIOD = 0.2  # s, of the autopilot's state and the battery
_PATIENCE = 60.0  # s allowed for getting ready


def configured(vehicle: str | Config, sensors: str, changes: Mapping[str, object]) -> Config:
    """Return a vehicle's parameters with these sensors and changes, as `simulate` flies them."""
    own = load_vehicle(vehicle) if isinstance(vehicle, str) else vehicle
    return remembering(at_mission_home(with_sensors(own, sensors, changes)), own, changes)


class Flight:
    """Step it, or `run` it. Between steps, call the supervisor as the services would.

    A message between two loops takes one IMU period, as it may over DDS. `autopilot` False leaves
    nobody to take over, as with `fly --simulator none`. `body` is another vehicle model.
    """

    def __init__(
        self, config: Config, autopilot: bool = True, body: Quadrotor | None = None
    ) -> None:
        timing = dataclasses.replace(config.timing, autopilot=autopilot, may_pause=False)
        config = at_mission_home(dataclasses.replace(config, timing=timing))
        check_config(config)
        self.config = config = with_laws(config)
        self.plant = Plant(config, body)
        observer = wiring.ObserverWiring(config, functools.partial(self._send, OBSERVER))
        position = wiring.PositionWiring(config, functools.partial(self._send, POSITION))
        self._attitude = wiring.AttitudeWiring(config, functools.partial(self._send, ATTITUDE))
        self._supervisor = wiring.SupervisorWiring(
            config, functools.partial(self._send, SUPERVISOR), self._now
        )
        self.perception, self.position = observer.loop, position.loop
        self.attitude, self.supervisor = self._attitude.loop, self._supervisor.loop
        self._receivers: dict[str, list[tuple[str, Callable[[Any], None]]]] = {}
        for node, inputs in (
            (OBSERVER, observer.inputs),
            (ATTITUDE, self._attitude.inputs),
            (POSITION, position.inputs),
            (SUPERVISOR, self._supervisor.inputs),
        ):
            for topic, receiver in inputs.items():
                self._receivers.setdefault(topic, []).append((node, receiver))
        self.events: list[tuple[float, Event]] = []  # with the plant's time
        self.wrench: Command | None = None  # the answer to the last IMU sample
        self.log: Any = None  # set it to a records.flight_log.FlightLog, to score and record
        self._mail: list[tuple[str, Any]] = []
        self._frozen: set[str] = set()
        self._active: dict[str, float] = {}
        self._status_at = -math.inf
        self._engaged = False

    @property
    def time(self) -> float:
        return self.plant.time

    @property
    def guidance(self) -> Guidance | None:
        return self._supervisor.guidance

    @property
    def phase(self) -> Phase:
        return self.supervisor.flight.phase

    @property
    def over(self) -> bool:
        """Whether the vehicle has flown, or tried to, and stands on the ground with no thrust."""
        body = self.plant.body
        if not body.on_ground or body.thrust > 1e-3:
            return False
        ended = self.phase in (Phase.LANDED, Phase.HANDED_OVER)
        return ended or bool(body.contacts and self._frozen)

    @property
    def grounded_for_good(self) -> bool:
        """Whether the vehicle has stood too long without ever leaving the ground."""
        body = self.plant.body
        overdue = self.time > _PATIENCE + self.config.directions.settle_time
        return overdue and body.on_ground and body.thrust < 1e-3 and not body.contacts

    def listen(self, topic: str, receiver: Callable[[Any], None]) -> None:
        """Have each message of a sensor's topic, or of one between the loops, passed on."""
        self._receivers.setdefault(topic, []).append(("", receiver))

    def retune(self, changes: dict[str, Any]) -> None:
        """Change parameters as a node would, or raise InputError and keep the old ones."""
        config, before = with_laws(with_changes(self.config, changes)), self.config.values()
        after = config.values()
        changes = {name: after[name] for name in changes if after[name] != before.get(name)}
        for name in changes:
            require_changeable(name, self.supervisor.grounded)
        check_config(config)
        self.supervisor.check(as_flown(config))
        self.config = config
        for loop in (self.perception, self.position, self.attitude, self.supervisor):
            loop.retune(as_flown(config))
        if self.log:
            self.log.parameters(changes)

    def run(self, until: Callable[[], bool] | None = None, seconds: float | None = None) -> None:
        """Step until the flight is over, `until` holds, or `seconds` have passed."""
        start = self.time
        while not (until() if until else seconds is None and self.over):
            if self.time - start >= (self._time_allowed() if seconds is None else seconds):
                return
            if seconds is None and self.grounded_for_good:
                return
            for _ in range(1 if until or seconds else 25):
                self.step()

    def step(self) -> None:
        plant = self.plant
        samples = plant.step()
        if plant.faults.active is not self._active:
            self._active = plant.faults.active
            self._frozen = {name[7:] for name in self._active if name.startswith("freeze_")}
        mail, self._mail = self._mail, []
        for topic, message in mail:
            self._deliver(topic, message)
        for sample in samples:
            if self.log:
                self.log.sample(sample)
            if sample.kind == "imu" and ATTITUDE not in self._frozen:
                self._answer(sample)
            self._deliver(topic_of(sample), sample)
        if SUPERVISOR not in self._frozen:
            self._exchange_status()

    def _time_allowed(self) -> float:
        mission = self.supervisor.mission
        duration = mission.trajectory.duration if mission else 0.0
        fence, transit = self.config.fence, self.config.transit
        across = fence.radius / transit.speed + 2.0 * fence.ceiling / transit.vertical_speed
        return _PATIENCE * (1 + self.config.mission.autotune) + duration + across

    def _now(self) -> float:
        return self.plant.time

    def _deliver(self, topic: str, message: Any) -> None:
        for node, receiver in self._receivers.get(topic, ()):
            if node not in self._frozen:
                receiver(message)

    def _send(self, node: str, topic: str, message: Any) -> None:
        log, plant = self.log, self.plant
        if topic in (wiring.GROUNDED, wiring.TOUCHING):  # latched, so a frozen node gets them too
            self._receivers[topic][0][1](message)
        elif topic in self._receivers:
            self._mail.append((topic, message))
        elif topic == wiring.REQUEST and self.config.timing.autopilot:
            plant.autopilot.on_request(plant.time, message)
        elif topic == wiring.EVENTS:
            self.events.append((plant.time, message))
            if log:
                log.event(plant.stamp, node, message)
        if log:
            log.message(topic, message)
            if topic == wire.PERCEPTION.topic:
                log.truth(plant.stamp, plant.body.position, plant.body.attitude)
            elif topic == wire.AERODYNAMICS.topic:
                log.true_wind(plant.stamp, plant.wind)

    def _answer(self, sample: Sample) -> None:
        plant, (gyro, force, _) = self.plant, sample.value
        self.wrench = self.attitude.on_imu(sample.stamp, gyro, force, plant.time)
        if self.wrench is not None:
            plant.command(plant.time, self.wrench)
        self._attitude.tell(wire.split_stamp(sample.stamp), self.wrench)

    def _exchange_status(self) -> None:
        plant = self.plant
        self._supervisor.tick()
        due = plant.time - self._status_at >= _STATUS_PERIOD
        if due:
            self._status_at = plant.time
            self._deliver(wiring.BATTERY, plant.battery)
            self._deliver(wiring.LINK, plant.link)
        if self.config.timing.autopilot and (due or plant.autopilot.engaged != self._engaged):
            self._engaged = plant.autopilot.engaged
            self._deliver(wiring.AUTOPILOT, plant.autopilot.state)
