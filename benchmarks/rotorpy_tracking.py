"""Tracking error on RotorPy's Hummingbird: our controller beside RotorPy's SE(3) controller.

pip install '.[benchmark]'; python benchmarks/rotorpy_tracking.py

Both run at 250 Hz and get the exact position and velocity, we at 50 Hz. SE(3) also gets the true
attitude and rates, where we get a noisy, biased IMU and a magnetometer. Its gains are RotorPy's
own, and ours are what `tune` gives.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.tuning import design
from perception_ctrl.messages import Wrench
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.reference import Reference
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import GRAVITY, Vec, mat, vec

DT = 0.004
CASES = {
    "nominal": {},
    "5 m/s wind, 15% heavy": {"plant.wind": (4, 3, 0), "plant.mass_factor": 1.15},
}


class RotorPyBody(Quadrotor):
    """Our ground until the vehicle lifts, and RotorPy's dynamics from then on."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._model = Multirotor({**quad_params, "mass": self.mass}, control_abstraction="cmd_ctbm")
        self.state: dict[str, Any] | None = None

    def release(self, position: Vec, attitude: Any) -> None:
        speed = math.sqrt(self.mass * GRAVITY / 4.0 / quad_params["k_eta"])
        self.on_ground = False
        self.state = {
            "x": np.array(position),
            "v": np.array(self.velocity),
            "q": Rotation.from_matrix(attitude).as_quat(),
            "w": np.array(self.rate),
            "rotor_speeds": np.full(4, speed),
        }

    def step(self, dt: float, command: Wrench, wind: Vec) -> None:
        if self.state is None:
            super().step(dt, command, wind)
            if not self.on_ground:
                self.release(self.position, self.attitude)
            return
        before = {**self.state, "wind": np.array(wind)}
        control = {"cmd_thrust": command.thrust, "cmd_moment": np.array(command.torque)}
        after = self.state = self._model.step(before, control, dt)
        start, end = Rotation.from_quat(before["q"]), Rotation.from_quat(after["q"])
        turn = (start.inv() * end).as_rotvec()
        middle = start * Rotation.from_rotvec(turn / 2.0)
        force = (after["v"] - before["v"]) / dt + (0.0, 0.0, GRAVITY)
        self.specific_force, self.mean_rate = vec(middle.inv().apply(force)), vec(turn / dt)
        self.position, self.velocity, self.rate = vec(after["x"]), vec(after["v"]), vec(after["w"])
        self.attitude = mat(end.as_matrix())
        self.thrust = float(quad_params["k_eta"] * np.sum(after["rotor_speeds"] ** 2))


def hummingbird() -> Config:
    p = quad_params
    hover_speed = math.sqrt(p["mass"] * GRAVITY / 4.0 / p["k_eta"])
    given = {
        "vehicle.mass": p["mass"],
        "vehicle.inertia": (p["Ixx"], p["Iyy"], p["Izz"]),
        "vehicle.arm_length": float(np.linalg.norm(p["rotor_pos"]["r1"])),
        "vehicle.max_thrust": 4.0 * p["k_eta"] * p["rotor_speed_max"] ** 2,
        "vehicle.min_thrust": 0.0,
        "vehicle.motor_lag": p["tau_m"],
        "vehicle.loop_delay": DT / 2.0,
        "vehicle.yaw_moment": p["k_m"] / p["k_eta"],
        "vehicle.drag": 4.0 * p["k_d"] * hover_speed / p["mass"],
        "sensors.gps_rate": 50.0,
        "sensors.gps_delay": 0.0,
        "sensors.gps_noise": (0.0, 0.0, 0.0),
        "sensors.gps_velocity_noise": (0.0, 0.0, 0.0),
        "sensors.gps_drift": (0.0, 0.0, 0.0),
        "gps.delay": 0.0,
        "gps.position_gain": 5.0,
        "gps.velocity_gain": 10.0,
        "limits.tilt": 0.8,
    }
    return design(completed(given)[0], given)


def on_rotorpy(config: Config) -> Flight:
    flight = Flight(config, autopilot=False, body=RotorPyBody(config))
    flight.plant.delay = 0.0  # both act at once, and hold for a step
    return flight


def flat_output(reference: Reference) -> dict[str, Any]:
    names = ("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot")
    derivatives = {name: np.array(reference[order]) for order, name in enumerate(names)}
    return {**derivatives, "yaw": reference.yaw, "yaw_dot": reference.yaw_rate}


def rms(errors: list[float]) -> float:
    return math.sqrt(sum(error * error for error in errors) / len(errors))


def fly_ours(config: Config) -> float:
    flight, errors = on_rotorpy(config), []
    flight.run(lambda: flight.guidance is not None and flight.guidance.scored)
    while flight.guidance.scored:
        reference = flight.guidance.reference.advanced(flight.plant.stamp - flight.guidance.stamp)
        errors.append(math.dist(flight.plant.body.position, reference.position))
        flight.step()
    return rms(errors)


def fly_se3(config: Config) -> float:
    plant, controller = on_rotorpy(config).plant, SE3Control(quad_params)
    mission = load_mission(config.mission.name).plan(config)
    first = mission.trajectory.sample(0.0)
    plant.body.release(first.position, Rotation.from_euler("z", first.yaw).as_matrix())
    errors = []
    while (t := plant.time - 3.0) < mission.scored[1]:  # three seconds to settle at the start
        reference = mission.trajectory.sample(t)
        if t >= mission.scored[0]:
            errors.append(math.dist(plant.body.position, reference.position))
        command = controller.update(t, plant.body.state, flat_output(reference))
        plant.command(plant.time, Wrench(float(command["cmd_thrust"]), vec(command["cmd_moment"])))
        plant.step()
    return rms(errors)


def main() -> None:
    vehicle = hummingbird()
    for name, changes in CASES.items():
        for lap in (10, 6):
            mission = {"mission.name": f"lemniscate:lap={lap},laps=2", "mission.autostart": True}
            config = vehicle.replaced({**changes, **mission})
            assert not load_mission(config.mission.name).plan(config).notes, "the lap was slowed"
            ours, theirs = fly_ours(config), fly_se3(config)
            print(
                f"{name}, {lap} s lap: ours {ours:.3f} m, SE(3) {theirs:.3f} m RMS, "
                f"ratio {ours / theirs:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
