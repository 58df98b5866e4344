"""The simulated vehicle in its world: wrenches in, sensor samples out."""

from __future__ import annotations

import math
from collections import deque

from perception_ctrl.messages import Command, LinkState, Motors, Sample, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.autopilot import PILOT, PlantAutopilot
from perception_ctrl.simulation.faults import FaultSchedule
from perception_ctrl.simulation.link import Link
from perception_ctrl.simulation.noise import Wander, gaussian
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.simulation.rate_controller import RateController
from perception_ctrl.simulation.sensors import Sensors
from perception_ctrl.vectors import ZERO, Vec, add, norm, scale, toward

FIRST_STAMP = 1000.0  # s; leaves room for a clock that steps back
_GUST_TIME = 2.0  # s
_GUST_STEP = 0.05  # s
_BUFFETING, _BUFFETING_TIME = (1.0, 1.0, 0.2), 0.3  # the axes' shares; s
_CLEARANCE = 0.5  # m
_PILOTED = {"pilot", "pilot_switch"}


class Plant:
    """Advances one IMU period a step. A wrench acts a loop delay after its sample was sent."""

    def __init__(self, config: Config, body: Quadrotor | None = None) -> None:
        self._config, setup = config, config.plant
        self.dt = 1.0 / config.sensors.imu_rate
        self.delay = config.vehicle.loop_delay + setup.extra_delay
        self.time = 0.0
        self.stamp = FIRST_STAMP
        self.body = body or Quadrotor(config)
        self.faults = FaultSchedule(setup.faults)
        self.sensors = Sensors(config, self.body, self.faults)
        self.autopilot = PlantAutopilot(config, self.body)
        self._link = Link(setup.seed, self.faults)
        sigma = setup.gust * norm(setup.wind)
        self._gusts = Wander((sigma, sigma, 0.5 * sigma), _GUST_TIME, gaussian(setup.seed, 9))
        self._buffets = Wander(_BUFFETING, _BUFFETING_TIME, gaussian(setup.seed, 29))
        self._rates = RateController(config, self.body) if config.sends_rates else None
        self._wind, self._gusted_at = setup.wind, 0.0
        self.sensors.wind = self._wind
        self._steps, self._drained, self._will_switch = 0, 0.0, False
        self._swapped = False
        self._wrench: Command = Wrench(0.0, ZERO)
        self._queue: deque[tuple[float, Command]] = deque()

    @property
    def battery(self) -> float:
        return max(self.faults.active.get("low_battery", 1.0) - self._drained, 0.0)

    @property
    def wind(self) -> Vec:
        """The air's velocity now, gusts included."""
        return self._wind

    @property
    def link(self) -> LinkState:
        """The delay is not told: part of a real one is in the motors' drivers, past any ping."""
        return LinkState(0.0, "pilot_switch" in self.faults.active and self.autopilot.may_switch)

    def command(self, sent_at: float, wrench: Command) -> None:
        """Take the answer to the IMU sample that left at the plant's time `sent_at`."""
        if math.isfinite(wrench.thrust + sum(wrench[1])):
            self.autopilot.on_wrench(self.time)
            self._queue.append((sent_at + self.delay, wrench))

    def step(self) -> list[Sample]:
        """Return the samples that reach the controller at the end of this step."""
        if self.faults.advance(self.time):
            self._apply_faults()
        if self.time - self._gusted_at >= _GUST_STEP:
            gust = self._gusts.advance(self.time - self._gusted_at)
            self._wind, self._gusted_at = add(self._config.plant.wind, gust), self.time
            self.sensors.wind = self._wind
        if self.faults.active:
            self._drained += self.dt * self.faults.active.get("battery_drain", 0.0)
            self._move_ground(self.faults.active.get("ground_step", 0.0))
            if "buffeting" in self.faults.active:
                size = self.faults.active["buffeting"]
                self.body.twist = scale(size, self._buffets.advance(self.dt))
        wrench = self._mean_wrench()
        if self._rates:
            wrench = self._rates.wrench(self.dt, wrench.thrust, wrench.torque)
        if self._config.timing.autopilot:
            hovers = not _PILOTED.isdisjoint(self.faults.active)
            wrench = self.autopilot.command(self.time, wrench, hovers)
        self.body.step(self.dt, wrench, self._wind)
        self._steps += 1
        self.time = self._steps * self.dt
        self.stamp = FIRST_STAMP + self.time + self.faults.active.get("clock_step", 0.0)
        return self._link.carry(self.time, self.sensors.read(self.dt, self.time, self.stamp))

    def _mean_wrench(self) -> Wrench | Motors:
        """The delay need not be a whole number of steps: average over this one."""
        thrust, turn = self._wrench.thrust, self._wrench[1]
        while self._queue and self._queue[0][0] < self.time + self.dt - 1e-9:
            starts, self._wrench = self._queue.popleft()
            share = min((self.time + self.dt - starts) / self.dt, 1.0)
            thrust += share * (self._wrench.thrust - thrust)
            turn = toward(turn, self._wrench[1], share)
        return self._wrench if isinstance(self._wrench, Motors) else Wrench(thrust, turn)

    def _move_ground(self, height: float) -> None:
        """It changes only beneath a vehicle that is clear of it, as when a roof is overflown."""
        if self.body.position[2] > max(height, self.body.ground) + _CLEARANCE:
            self.body.ground = height

    def _apply_faults(self) -> None:
        active, begun, body, config = self.faults.active, self.faults.begun, self.body, self._config
        self.sensors.spoiler.follow(self.time, active)
        full = config.vehicle.mass * config.plant.mass_factor
        body.mass = full * (1.0 - active.get("payload_drop", 0.0))
        body.thrust_factor = 1.0 - active.get("battery_sag", 0.0)
        body.centre_of_mass = (active.get("centre_of_mass", 0.0), 0.0, 0.0)
        body.push = (active["shove"], 0.0, 0.0) if "shove" in active else ZERO
        body.rate = add(body.rate, (begun.pop("flip", 0.0), 0.0, 0.0))
        body.twist = ZERO
        self._fail_rotor()
        if [begun.pop(name) for name in _PILOTED & begun.keys()]:
            self.autopilot.take_over(self.time, PILOT)
        if self._will_switch and "pilot_switch" not in active:
            self.autopilot.switch_to_offboard(self.time)
        self._will_switch = "pilot_switch" in active

    def _fail_rotor(self) -> None:
        active, shares = self.faults.active, self.body.rotor_shares
        rotor = (self._config.plant.rotor - 1) % len(shares)
        shares[rotor] = 1.0 - active.get("rotor_weak", 0.0)
        if "rotor_reversed" in active:
            shares[rotor] *= -active["rotor_reversed"]
        if "rotor_stop" in active or "rotor_stutter" in active:
            shares[rotor] = 0.0
        if self._swapped != ("rotor_swapped" in active):
            self._swapped = not self._swapped
            self.body.swap_motors(rotor, (rotor + 2) % len(shares))
