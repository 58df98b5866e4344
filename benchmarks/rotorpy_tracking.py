"""Tracking error on RotorPy's Hummingbird: ours, with learning and without, SE(3) and RAPTOR.

pip install '.[benchmark]'; python benchmarks/rotorpy_tracking.py [--seeds 71000 3]

Exits 1 if a target is missed. docs/results.md has the method.
"""

from __future__ import annotations

import argparse
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from foundation_policy import Raptor
from raptor import PERIOD, observed
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation
from targets import judge

from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.tuning import design
from perception_ctrl.messages import Aerodynamics, Phase, Reference, Wrench
from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.pool import on_all_cores
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import GRAVITY, Vec, mat, vec

DT = 0.004
SETTLING, PATIENCE = 5.0, 120.0  # s of hover for a peer; s for a flight of ours
LOST = 20.0  # m
PEERS = {"learning off": 0.5, "SE(3)": 0.25, "RAPTOR": 0.25}  # and our target over each
MOST_FORCE = quad_params["k_eta"] * quad_params["rotor_speed_max"] ** 2  # N, of one rotor
# Thrust and torque of its motors, which go clockwise from the front right.
_ARM, _TWIST = quad_params["rotor_pos"]["r1"][0], quad_params["k_m"] / quad_params["k_eta"]
RAPTOR_MIXING = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])
RAPTOR_MIXING = RAPTOR_MIXING * [[1.0], [_ARM], [_ARM], [_TWIST]]


class Case(NamedTuple):
    wind: float = 0.0  # m/s
    gust: float = 0.0
    heavy: float = 1.15
    lap: int = 6  # s


CASES = [Case(5), Case(12), Case(5, 0.2), Case(12, 0.2), Case(heavy=1.0), Case(heavy=1.0, lap=10)]


class RotorPyBody(Quadrotor):
    """Our ground until the vehicle lifts, and RotorPy's dynamics from then on."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._model = Multirotor({**quad_params, "mass": self.mass}, control_abstraction="cmd_ctbm")
        self.state: dict[str, Any] | None = None

    def release(self, position: Vec, attitude: Any) -> None:
        speed = math.sqrt(self.mass * GRAVITY / 4.0 / quad_params["k_eta"])
        self.on_ground, self.position, self.attitude = False, position, mat(attitude)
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
        control = {"cmd_thrust": command.thrust, "cmd_moment": np.array(command.torque)}
        self.advance(dt, control, wind)

    def advance(self, dt: float, control: dict[str, Any], wind: Vec) -> None:
        before = {**self.state, "wind": np.array(wind)}
        after = self.state = self._model.step(before, control, dt)
        start, end = Rotation.from_quat(before["q"]), Rotation.from_quat(after["q"])
        turn = (start.inv() * end).as_rotvec()
        middle = start * Rotation.from_rotvec(turn / 2.0)
        force = (after["v"] - before["v"]) / dt + (0.0, 0.0, GRAVITY)
        self.specific_force, self.mean_rate = vec(middle.inv().apply(force)), vec(turn / dt)
        self.position, self.velocity, self.rate = vec(after["x"]), vec(after["v"]), vec(after["w"])
        self.attitude = mat(end.as_matrix())
        self.thrust = float(quad_params["k_eta"] * np.sum(after["rotor_speeds"] ** 2))


def true_air(heavy: float) -> np.ndarray:
    """Return RotorPy's own coefficients, in the order of ours."""
    p, mass = quad_params, heavy * quad_params["mass"]
    spin = 4.0 * math.sqrt(mass * GRAVITY / 4.0 / p["k_eta"])
    quadratic = [p[f"c_D{axis}"] for axis in "xyz"]
    forces = np.array([spin * p["k_d"], spin * p["k_z"], *quadratic, 4.0 * p["k_h"]])
    return np.append(forces / mass, 0.5)


def hummingbird() -> Config:
    p = quad_params
    given = {
        "vehicle.mass": p["mass"],
        "vehicle.inertia": (p["Ixx"], p["Iyy"], p["Izz"]),
        "vehicle.arm_length": float(np.linalg.norm(p["rotor_pos"]["r1"])),
        "vehicle.max_thrust": 4.0 * p["k_eta"] * p["rotor_speed_max"] ** 2,
        "vehicle.min_thrust": 0.0,
        "vehicle.motor_lag": p["tau_m"],
        "vehicle.loop_delay": DT / 2.0,
        "vehicle.yaw_moment": p["k_m"] / p["k_eta"],
        "vehicle.drag": float(true_air(1.0)[0]),
        "sensors.gps_rate": 50.0,
        "sensors.gps_delay": 0.0,
        "sensors.gps_noise": (0.0, 0.0, 0.0),
        "sensors.gps_velocity_noise": (0.0, 0.0, 0.0),
        "sensors.gps_drift": (0.0, 0.0, 0.0),
        "gps.delay": 0.0,
        "gps.horizontal_error": 0.001,
        "gps.height_error": 0.001,
        # In 12 m/s this lap takes 61 degrees of tilt, and the peers have no limit and no failsafe.
        "limits.tilt": 1.1,
        "safety.tilt": 1.5,
        "safety.hold_error": 10.0,
        "safety.abort_error": LOST,
        "safety.runaway_speed": 10.0,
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


class Flown(NamedTuple):
    rms: float  # m; infinite if the laps were not flown
    winds: list[Vec]  # the truth at each step, from the start of the first lap's run-up
    learnt: list[Aerodynamics]  # in the scored laps
    wind_error: float = math.nan  # m/s RMS


def rms(errors: list[float]) -> float:
    return math.sqrt(sum(error * error for error in errors) / len(errors))


def fly_ours(config: Config) -> Flown:
    flight, errors, winds, learnt, wind_errors = on_rotorpy(config), [], [], [], []
    plant = flight.plant

    def overhear(message: Aerodynamics) -> None:
        if flight.guidance.scored:
            learnt.append(message)
            wind_errors.append(math.dist(message.wind, plant.wind))

    flight.listen("state/aerodynamics", overhear)
    while plant.time < PATIENCE and flight.phase <= Phase.FLYING:
        flight.step()
        winds.append(plant.wind)
        if (guidance := flight.guidance) and guidance.scored:
            reference = guidance.reference.advanced(plant.stamp - guidance.stamp)
            errors.append(math.dist(plant.body.position, reference.position))
        elif errors:
            break
    start, end = load_mission(config.mission.name).plan(config).scored
    whole = len(errors) * DT > end - start - 0.1
    winds = winds[-len(errors) - round((start + SETTLING) / DT) :]
    return Flown(rms(errors) if whole else math.inf, winds, learnt, rms(wind_errors or [math.nan]))


def fly_peer(config: Config, winds: list[Vec], control: Callable, period: float) -> float:
    """It starts in the air, sees the truth, and meets the gusts that we met."""
    mission, body = load_mission(config.mission.name).plan(config), RotorPyBody(config)
    first, errors = mission.trajectory.sample(0.0), []
    body.release(first.position, Rotation.from_euler("z", first.yaw).as_matrix())
    for step in range(round((SETTLING + mission.scored[1]) / period)):
        t = step * period - SETTLING
        reference = mission.trajectory.sample(max(t, 0.0))
        if (error := math.dist(body.position, reference.position)) > LOST:
            return math.inf
        errors += [error] * (t >= mission.scored[0])
        wind = winds[min(round(step * period / DT), len(winds) - 1)]
        body.advance(period, control(t, body, reference), wind)
    return rms(errors)


def se3() -> Callable:
    controller = SE3Control(quad_params)
    return lambda t, body, wanted: controller.update(t, body.state, flat_output(wanted))


def raptor() -> Callable:
    """Its commands span the rotors' whole range of speed. With any narrower one it does worse."""
    hover = math.sqrt(quad_params["mass"] * GRAVITY / 4.0 / MOST_FORCE)
    policy, action = Raptor(), np.full(4, 2.0 * hover - 1.0)
    policy.reset()

    def control(t: float, body: RotorPyBody, wanted: Reference) -> dict[str, Any]:
        action[:] = policy.evaluate_step(observed(body, wanted, action))[0].clip(-1.0, 1.0)
        forces = MOST_FORCE * (0.5 * (action + 1.0)) ** 2
        thrust, *torque = RAPTOR_MIXING @ forces
        return {"cmd_thrust": thrust, "cmd_moment": np.array(torque)}

    return control


def compare(job: tuple[Case, int]) -> tuple[Flown, list[float]]:
    (wind, gust, heavy, lap), seed = job
    world = {"plant.wind": (0.8 * wind, 0.6 * wind, 0.0), "plant.gust": gust, "plant.seed": seed}
    mission = {"mission.name": f"lemniscate:lap={lap},laps=4", "mission.autostart": True}
    config = hummingbird().replaced({**world, **mission, "plant.mass_factor": heavy})
    assert not load_mission(config.mission.name).plan(config).notes, "the lap was slowed"
    ours, off = fly_ours(config), fly_ours(config.replaced({"aerodynamics.enabled": False}))
    peers = [fly_peer(config, ours.winds, *peer) for peer in ((se3(), DT), (raptor(), PERIOD))]
    return ours, [ours.rms, off.rms, *peers]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(71000, 3), metavar=("FIRST", "COUNT")
    )
    first, count = parser.parse_args().seeds
    checks = []
    np.set_printoptions(suppress=True)
    seeds = {case: range(first, first + (count if case.gust else 1)) for case in CASES}
    jobs = [(case, seed) for case in CASES for seed in seeds[case]]
    results = iter(list(on_all_cores(compare, jobs)))
    for case in CASES:
        flights, errors = zip(*itertools.islice(results, len(seeds[case])), strict=True)
        ours, *others = np.mean(errors, axis=0)
        name = f"{case.wind:g} m/s, gusts {case.gust:.0%}, mass x{case.heavy:g}, {case.lap} s"
        shown = ", ".join(f"{p} {e:.3f} m" for p, e in zip(PEERS, others, strict=True))
        print(f"{name}: ours {ours:.3f} m, {shown}")
        wind = np.mean([message.wind for flown in flights for message in flown.learnt], axis=0)
        true = np.mean([flown.winds[-round(4 * case.lap / DT) :] for flown in flights], (0, 1))
        off = np.mean([flown.wind_error for flown in flights])
        air = np.mean([flown.learnt[-1].coefficients.flat for flown in flights], axis=0)
        print(f"  wind {wind.round(2)} for {true.round(2)}, off by {off:.2f} m/s RMS")
        print(f"  coefficients {air.round(4)} for {true_air(case.heavy).round(4)}", flush=True)
        if case.wind and case.lap == 6:
            ratios = zip(PEERS.items(), others, strict=True)
            checks += [(f"{name}, over {p}", ours / e, most) for (p, most), e in ratios]
    return judge(checks)


if __name__ == "__main__":
    sys.exit(main())
