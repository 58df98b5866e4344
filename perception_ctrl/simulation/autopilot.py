"""Stands where PX4 does: it engages on request, and takes the vehicle when we let go of it.

It is part of the simulator and flies on the truth. It shows that a hand-over was made in time and
from a state that can be saved, not how PX4 would fly.
"""

from __future__ import annotations

from perception_ctrl.messages import Autopilot, Motors, Request, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import (
    E_Z,
    GRAVITY,
    ZERO,
    add_scaled,
    apply_transposed,
    clamp,
    cross,
    limit_norm,
    scale,
    times,
    unit,
)

PILOT = "the pilot left offboard mode"
_SINK_SPEED = 0.6  # m/s


class PlantAutopilot:
    def __init__(self, config: Config, body: Quadrotor) -> None:
        self._body = body
        self._timeout = config.safety.imu_timeout
        self._bandwidth = min(0.25 / config.vehicle.motor_lag, 10.0)
        self._request = Request.IDLE
        self._commanded_at = 0.0
        self._lost = ""
        self.engaged = self.armed = False
        self.took_over_at: float | None = None

    @property
    def state(self) -> Autopilot:
        airborne = self.armed and not self._body.on_ground
        return Autopilot(self.engaged, self.armed, airborne, "", self._lost, self._lost == PILOT)

    def on_request(self, time: float, request: Request) -> None:
        if request == self._request:
            return
        before, self._request = self._request, request
        if before == Request.STANDBY and request == Request.ENGAGE:  # only the pilot engages
            return
        self._lost = ""
        if request == Request.ENGAGE:
            self.engaged, self.armed, self._commanded_at = True, True, time
        elif request == Request.CUT or (request == Request.DISARM and self._body.on_ground):
            self.engaged = self.armed = False
        else:
            self.take_over(time, "")

    @property
    def may_switch(self) -> bool:
        return self.state.airborne and not self.engaged

    def switch_to_offboard(self, time: float) -> None:
        """As PX4, it refuses the pilot unless our commands are flowing."""
        flowing = self._request == Request.STANDBY and time - self._commanded_at < self._timeout
        if flowing and self.may_switch:
            self.engaged, self.took_over_at = True, None

    def on_wrench(self, time: float) -> None:
        self._commanded_at = time

    def take_over(self, time: float, reason: str) -> None:
        if self.engaged:
            self.engaged, self._lost, self.took_over_at = False, reason, time

    def command(self, time: float, ours: Wrench | Motors, hover: bool) -> Wrench | Motors:
        """Return the wrench that reaches the rotors."""
        if self.engaged and time - self._commanded_at > self._timeout:
            self.take_over(time, "wrenches stopped, so the autopilot took the vehicle")
        if self.engaged:
            return ours
        body = self._body
        self.armed = self.armed and not body.on_ground
        if not self.armed:
            return Wrench(0.0, ZERO)
        x, y, _ = limit_norm(scale(-0.8, (body.velocity[0], body.velocity[1], 0.0)), 4.0)
        z = GRAVITY + clamp(-2.5 * (body.velocity[2] + _SINK_SPEED * (not hover)), -3.0, 6.0)
        error = cross(E_Z, unit(apply_transposed(body.attitude, (x, y, z)), E_Z))
        w = self._bandwidth
        roll, pitch, yaw = add_scaled(scale(w * w, error), -1.6 * w, body.rate)
        up = body.attitude[2][2]
        thrust = (
            body.mass * z / max(up, 0.7) * (1.0 if up > 0.3 else 0.5) / max(body.thrust_factor, 0.3)
        )
        return Wrench(thrust, times(body.inertia, (roll, pitch, clamp(yaw, -1.0, 1.0))))
