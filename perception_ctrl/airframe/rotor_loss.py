"""Whether a vehicle can land without a rotor, and from what height: found by flying it."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

from perception_ctrl.loops.spin_landing import SINK_SPEED
from perception_ctrl.messages import Level, Phase, RotorState
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.preset import is_paper
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.quadrotor import Contact, Quadrotor

_SOFT_SINK, _SOFT_TILT = 2.0, 30.0  # m/s and degrees
_TRIED_FROM, _MARGIN = 20.0, 1.3  # m; and times the height that was lost, for wind and a wrong file


class Loss(NamedTuple):
    """By the truth, from the moment at which the rotor stopped."""

    noticed: float  # s
    dropped: float  # m, until it was last sinking or tilted too much for a soft landing
    spin: float  # rad/s, at most
    sink: float  # m/s at the ground
    tilt: float  # degrees there
    away: float  # m
    ended: bool  # by us, with the motors off
    said: str

    @property
    def soft(self) -> bool:
        return self.ended and self.sink < _SOFT_SINK and self.tilt < _SOFT_TILT

    @property
    def text(self) -> str:
        return (
            f"noticed in {self.noticed:.2f} s, spun at {self.spin:.0f} rad/s, down at "
            f"{self.sink:.1f} m/s and {self.tilt:.0f} degrees, {self.away:.1f} m away; {self.said}"
        )


def lose_rotor(config: Config, height: float, truth: Config | None = None) -> Loss:
    """Stop `plant.rotor` in a hover. `truth` describes the plant, if `config` is another file."""
    truth = truth or config
    world = {n: v for n, v in truth.values().items() if n.startswith(("plant.", "sensors."))}
    place = {n: v for n, v in Config().values().items() if n.startswith(("fence.", "mission."))}
    climb = {"transit.vertical_speed": 3.0}
    flight = Flight(config.replaced({**world, **place, **climb}), body=Quadrotor(truth))
    flight.plant.delay = truth.vehicle.loop_delay + truth.plant.extra_delay
    flight.run(lambda: flight.phase == Phase.READY, 60.0)
    if flight.phase == Phase.READY:
        flight.supervisor.take_off(height)
        flight.run(lambda: flight.phase != Phase.TAKEOFF, 60.0)
        flight.run(seconds=1.0)
    body, start, flying = flight.plant.body, flight.time, flight.phase == Phase.FLYING
    top, noticed, dropped, spin = body.position, math.inf, 0.0, 0.0
    flight.plant.faults.add(f"rotor_stop@{start:.3f}")
    while flying and not flight.over and flight.time < start + 20.0 + 4.0 * height / SINK_SPEED:
        flight.step()
        if flight.supervisor.rotor.state >= RotorState.OUT:
            noticed = min(noticed, flight.time - start)
        hard = -body.velocity[2] > _SOFT_SINK or math.degrees(body.tilt) > _SOFT_TILT
        dropped, spin = top[2] - body.position[2] if hard else dropped, max(spin, abs(body.rate[2]))
    sink, _, tilt = map(max, zip(Contact(0.0, 0.0, 0.0), *body.contacts, strict=True))
    return Loss(
        noticed,
        dropped,
        spin,
        sink,
        math.degrees(tilt),
        math.dist(top[:2], body.position[:2]),
        flying and flight.over and flight.phase == Phase.LANDED,
        "; ".join(event.text for _, event in flight.events if event.level > Level.INFO),
    )


def outlook(config: Config) -> str:
    """Return in a line what would come of a lost rotor, in still air and on clean poses."""
    if config.sends_rates or is_paper(config):
        cause = "PX4's rate loop makes the torque" if config.sends_rates else "law.preset is paper"
        return f"is not handled, since {cause}"
    calm = {n: v for n, v in Config().values().items() if n.startswith("plant.")}
    calm |= {"directions.settle_time": 2.0, "sensors.imu_rate": 100.0}
    calm |= {"law.attitude": "paper", "law.position": "paper"}
    config = dataclasses.replace(config, law_parameters=())
    loss = lose_rotor(with_sensors(config, "mocap", calm), _TRIED_FROM)
    if loss.noticed == math.inf:
        return f"could not be tried: {loss.said or 'the vehicle did not take off'}"
    if not loss.soft:
        return (
            f"is not survived, for want of thrust: from {_TRIED_FROM:g} m it comes down at "
            f"{loss.sink:.0f} m/s, tilted by {loss.tilt:.0f} degrees"
        )
    spin = f", spinning at {loss.spin:.0f} rad/s" * (loss.spin > 5.0)
    return f"is survived from {math.ceil(_MARGIN * loss.dropped + 1.0)} m up{spin}"
