"""The closed loop without ROS: the same four objects as the nodes, around the plant."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from perception_ctrl.loops.attitude import AttitudeLoop
from perception_ctrl.loops.perception import PerceptionLoop
from perception_ctrl.loops.position import PositionLoop
from perception_ctrl.loops.supervision import Supervisor
from perception_ctrl.messages import Event, Guidance, Perception, Phase, Rates, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import ATTITUDE, OBSERVER, POSITION, SUPERVISOR
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.simulation.plant import Plant
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.sensors import Sample
from perception_ctrl.simulation.site import at_mission_home

_STATUS_PERIOD = 0.2  # s, of the autopilot's state and the battery
_PATIENCE = 60.0  # s allowed for getting ready


class Flight:
    """Step it, or `run` it. Between steps, call the supervisor as the services would.

    A message between two loops takes one IMU period, as it may over DDS. `autopilot` False leaves
    nobody to take over, as with `fly --simulator none`. `body` is another vehicle model.
    """

    def __init__(
        self, config: Config, autopilot: bool = True, body: Quadrotor | None = None
    ) -> None:
        timing = dataclasses.replace(config.timing, autopilot=autopilot, may_pause=False)
        self.config = config = at_mission_home(dataclasses.replace(config, timing=timing))
        check_config(config)
        self.plant = Plant(config, body)
        self.perception = PerceptionLoop(config)
        self.position = PositionLoop(config)
        self.attitude = AttitudeLoop(config)
        self.supervisor = Supervisor(config)
        self.events: list[tuple[float, Event]] = []  # with the plant's time
        self.guidance: Guidance | None = None
        self.wrench: Wrench | Rates | None = None  # the answer to the last IMU sample
        self.log: Any = None  # set it to a records.flight_log.FlightLog, to score and record
        self._mail: list[tuple[str, Callable[[Any], object], Any]] = []
        self._frozen: set[str] = set()
        self._active: dict[str, float] = {}
        self._status_at = -math.inf
        self._engaged = False

    @property
    def time(self) -> float:
        return self.plant.time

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

    def retune(self, changes: dict[str, Any]) -> None:
        """Change gains in flight, or raise InputError and keep the old ones."""
        config = self.config.replaced(changes)
        check_config(config)
        self.config = config
        for loop in (self.perception, self.position, self.attitude, self.supervisor):
            loop.retune(config)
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
        for node, receiver, message in mail:
            if node not in self._frozen:
                receiver(message)
        for sample in samples:
            if sample.kind == "imu":
                self._on_imu(sample.stamp, *sample.value)
            elif OBSERVER not in self._frozen:
                self._on_slow_sensor(sample)
        if SUPERVISOR not in self._frozen:
            self._exchange_status()
        if self.attitude.events or self.supervisor.events:
            self._collect_events()

    def _time_allowed(self) -> float:
        mission = self.supervisor.mission
        duration = mission.trajectory.duration if mission else 0.0
        fence, transit = self.config.fence, self.config.transit
        across = fence.radius / transit.speed + 2.0 * fence.ceiling / transit.vertical_speed
        return _PATIENCE * (1 + self.config.mission.autotune) + duration + across

    def _on_imu(self, stamp: float, gyro: Any, force: Any) -> None:
        log, plant = self.log, self.plant
        if log:
            log.imu(stamp, gyro, force)
        if ATTITUDE not in self._frozen:
            wrench = self.wrench = self.attitude.on_imu(stamp, gyro, force, plant.time)
            if wrench is not None:
                plant.command(plant.time, wrench)
                if log:
                    log.wrench(stamp, wrench)
            if actuation := self.attitude.status():
                self._mail.append((SUPERVISOR, self._actuation_to_supervisor, actuation))
                self._mail.append((OBSERVER, self.perception.on_actuation, actuation))
                if log:
                    log.actuation(actuation)
        if OBSERVER not in self._frozen and (seen := self.perception.on_imu(stamp, gyro, force)):
            self._mail += [
                (ATTITUDE, self.attitude.on_perception, seen),
                (POSITION, self._perception_to_position, seen),
                (SUPERVISOR, self._perception_to_supervisor, seen),
            ]
            if residuals := self.perception.residuals():
                self._mail.append((SUPERVISOR, self.supervisor.on_residuals, residuals))
            if learnt := self.perception.aerodynamics():
                self._mail.append((POSITION, self.position.on_aerodynamics, learnt))
                if log:
                    log.aerodynamics(learnt)
                    log.true_wind(plant.stamp, plant.wind)
            if log:
                log.perception(seen)
                log.truth(plant.stamp, plant.body.position, plant.body.attitude)

    def _on_slow_sensor(self, sample: Sample) -> None:
        kind, stamp, value = sample
        arguments: tuple[Any, ...] = (stamp, value)
        if kind == "direction":
            arguments = (value[0], stamp, value[1])
        elif kind == "fix":
            arguments = (stamp, value, self.plant.sensors.gps_accuracy)
        if value is not None:
            getattr(self.perception, f"on_{kind}")(*arguments)
        if self.log:
            getattr(self.log, kind)(*arguments)

    def _perception_to_position(self, seen: Perception) -> None:
        setpoint = self.position.on_perception(seen)
        if setpoint is None:
            return
        self._mail.append((ATTITUDE, self.attitude.on_setpoint, setpoint))
        if self.log:
            self.log.setpoint(setpoint)

    def _perception_to_supervisor(self, seen: Perception) -> None:
        self._guide(self.supervisor.on_perception(seen, self.time))

    def _actuation_to_supervisor(self, actuation: Any) -> None:
        self.supervisor.on_actuation(actuation, self.time)

    def _guide(self, guidance: Guidance) -> None:
        self.guidance = guidance
        self._mail.append((POSITION, self.position.on_guidance, guidance))
        self.perception.set_grounded(self.supervisor.grounded)
        self.perception.on_touching(guidance.in_contact)
        if self.log:
            self.log.guidance(guidance)

    def _exchange_status(self) -> None:
        plant, supervisor = self.plant, self.supervisor
        if guidance := supervisor.watch(plant.time):
            self._guide(guidance)
        due = plant.time - self._status_at >= _STATUS_PERIOD
        if due:
            self._status_at = plant.time
            supervisor.on_battery(plant.battery)
            supervisor.on_link(plant.link)
        if self.config.timing.autopilot:
            plant.autopilot.on_request(plant.time, supervisor.flight.request)
            if due or plant.autopilot.engaged != self._engaged:
                self._engaged = plant.autopilot.engaged
                supervisor.on_autopilot(plant.autopilot.state)

    def _collect_events(self) -> None:
        for node, events in (
            (ATTITUDE, self.attitude.events),
            (SUPERVISOR, self.supervisor.events),
        ):
            for event in events:
                self.events.append((self.time, event))
                if self.log:
                    self.log.event(self.plant.stamp, node, event)
            events.clear()
