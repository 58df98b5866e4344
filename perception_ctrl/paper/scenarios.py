"""The paper's four scenarios: its table and its ideal rigid body, flown by the library's laws."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.control import lyapunov
from perception_ctrl.control.alignment import Alignment, alignment, desired_directions
from perception_ctrl.control.attitude_law import AttitudeGains, attitude_torque, reference_rate
from perception_ctrl.control.bias_observer import BiasObserver
from perception_ctrl.control.desired_attitude import RateFilter, desired_attitude
from perception_ctrl.control.position_law import PositionGains, PositionLaw
from perception_ctrl.vectors import (
    E_Z,
    GRAVITY,
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    add_scaled,
    apply,
    apply_transposed,
    cross,
    diagonal,
    dot,
    mat,
    norm,
    scale,
    sub,
    toward,
    turning,
    unit,
)

TABLE = lyapunov.Design(
    mass=0.467,
    inertia=diagonal((8.28e-3, 8.28e-3, 15.7e-3)),
    position=PositionGains(k=4.0, k_x=0.1, k_f=(1.0, 1.0, 1.0)),
    attitude=AttitudeGains(k_c=IDENTITY, lambda_c=1.0, alpha_1=1.0, alpha_2=0.01),
    references=lyapunov.completed(E_Z, unit((1.0, 1.0, 1.0), ZERO)),
    weights=(0.1, 0.1, 0.1),
    observer_gains=(diagonal((10.0, 10.0, 10.0)),) * 3,
    gamma_f=1e4,
)
BIAS: Vec = (0.2, 0.1, -0.1)
YAW = math.pi / 4.0
FILTER_RATE: Vec = (20.0, 20.0, 20.0)  # A
LAP = 60.0  # s
STEP = 0.002  # s; the paper names none
STEPS_PER_ROW = 5

COLUMNS = (
    "t",
    *("attitude_error", "alignment_error", "rate_error", "bias_error", "position_error"),
    *("eta", "tanh_e_f", "thrust", "torque", "v1", "v2"),
    *("x", "y", "z", "x_desired", "y_desired", "z_desired"),
)
Signals = dict[str, NDArray[np.float64]]  # by column


class Scenario(NamedTuple):
    name: str
    title: str
    noisy: bool = False
    inertia_factor: float = 1.0  # the controller's M over the true one
    apparent_acceleration: bool = False
    start_attitude: Mat = IDENTITY
    disturbance: Callable[[float], tuple[Vec, Vec]] = lambda _: (ZERO, ZERO)  # f_d and τ_d at t


SCENARIOS = (
    Scenario("scenario_1", "Scenario 1: ideal"),
    Scenario("scenario_2", "Scenario 2: noisy measurements", noisy=True),
    Scenario("scenario_3", "Scenario 3: inertia +30%", inertia_factor=1.3),
    Scenario("scenario_3_minus", "Scenario 3: inertia -30%", inertia_factor=0.7),
    Scenario("scenario_4", "Scenario 4: apparent acceleration", apparent_acceleration=True),
)


def lemniscate(t: float) -> tuple[Vec, Vec, Vec, Vec]:
    """Return x_d = (2.5 cos wt, 3 sin wt cos wt, 3) and its first three derivatives."""
    w = math.tau / LAP
    cos, sin = 2.5 * math.cos(w * t), 2.5 * math.sin(w * t)
    cos_2, sin_2 = 1.5 * math.cos(2.0 * w * t), 1.5 * math.sin(2.0 * w * t)
    return (
        (cos, sin_2, 3.0),
        (-w * sin, 2.0 * w * cos_2, 0.0),
        (-(w**2) * cos, -4.0 * w**2 * sin_2, 0.0),
        (w**3 * sin, -8.0 * w**3 * cos_2, 0.0),
    )


class RigidBody:
    """Equations KinX to DynOm, by a second-order rule that keeps R a rotation."""

    def __init__(self, mass: float, inertia: Mat, attitude: Mat) -> None:
        self.mass, self.inertia, self.r = mass, inertia, attitude
        self._inverse = mat(np.linalg.inv(np.array(inertia)))
        self.x = self.v = self.omega = ZERO
        self.specific_force: Vec = (0.0, 0.0, GRAVITY)  # g e_z + v̇

    def _omega_rate(self, omega: Vec, torque: Vec) -> Vec:
        return apply(self._inverse, add(cross(apply(self.inertia, omega), omega), torque))

    def step(self, dt: float, thrust: float, torque: Vec, force: Vec) -> None:
        """Hold the thrust, the body torque and an inertial force for dt seconds."""
        middle = add_scaled(self.omega, 0.5 * dt, self._omega_rate(self.omega, torque))
        self.omega = add_scaled(self.omega, dt, self._omega_rate(middle, torque))
        turn, (a, b, c) = turning(scale(dt, middle)), self.r
        self.r = (apply(turn, a), apply(turn, b), apply(turn, c))
        axis = toward((a[2], b[2], c[2]), apply(self.r, E_Z), 0.5)
        self.specific_force = scale(1.0 / self.mass, add_scaled(force, thrust, axis))
        v = add_scaled(self.v, dt, add_scaled(self.specific_force, -GRAVITY, E_Z))
        self.x, self.v = add_scaled(self.x, 0.5 * dt, add(self.v, v)), v


class Measurement(NamedTuple):
    x: Vec
    v: Vec
    gyro: Vec
    directions: list[Vec]


def measure(body: RigidBody, scenario: Scenario, noise: random.Random) -> Measurement:
    """Equations vi and VelM, with the changes of scenarios 2 and 4."""
    references = list(TABLE.references)
    if scenario.apparent_acceleration:
        references[0] = unit(body.specific_force, E_Z)
    directions = [apply_transposed(body.r, r) for r in references]
    gyro = add(body.omega, BIAS)
    if not scenario.noisy:
        return Measurement(body.x, body.v, gyro, directions)

    def noisy(value: Vec, level: float) -> Vec:
        normal = (noise.gauss(0.0, 1.0), noise.gauss(0.0, 1.0), noise.gauss(0.0, 1.0))
        return add_scaled(value, noise.uniform(0.0, level), normal)

    directions = [unit(noisy(v, 0.1), v) for v in directions]
    return Measurement(noisy(body.x, 0.05), noisy(body.v, 0.05), noisy(gyro, 0.1), directions)


class Command(NamedTuple):
    thrust: float
    torque: Vec
    r_d: Mat
    omega_d: Vec
    error: Alignment


class Controller:
    """The paper's laws, wired as the paper wires them, with none of the additions for flight."""

    def __init__(self, inertia_factor: float) -> None:
        self.inertia = mat(scale(inertia_factor, row) for row in TABLE.inertia)
        self.position = PositionLaw(TABLE.mass, TABLE.position)
        self.observer = BiasObserver(TABLE.weights, TABLE.observer_gains, TABLE.gamma_f)
        self.filter = RateFilter(FILTER_RATE)
        self._gyro: Vec | None = None

    def update(self, t: float, dt: float, seen: Measurement) -> Command:
        x_d, v_d, acceleration, jerk = lemniscate(t)
        self.position.update(dt, sub(seen.x, x_d), sub(seen.v, v_d))
        thrust, thrust_rate = self.position.thrust_vector(acceleration, jerk)
        r_d, omega_d = desired_attitude(thrust, thrust_rate, YAW, 0.0)
        if self._gyro is None:
            self._gyro = seen.gyro
            self.filter.reset(omega_d)  # from zero it would read ω_d(0) as a step
        mean_gyro, self._gyro = toward(self._gyro, seen.gyro, 0.5), seen.gyro
        omega_hat = sub(seen.gyro, self.observer.update(dt, seen.directions, mean_gyro))
        error = alignment(seen.directions, desired_directions(r_d, TABLE.references), TABLE.weights)
        omega_d_rate = self.filter.update(dt, omega_d)
        torque = attitude_torque(
            self.inertia, TABLE.attitude, error, omega_hat, omega_d, omega_d_rate
        )
        return Command(norm(thrust), torque, r_d, omega_d, error)


def _row(t: float, body: RigidBody, controller: Controller, command: Command) -> tuple[float, ...]:
    """Return COLUMNS. z and ω_r are the controller's own, as in the paper's figures."""
    x_d, v_d, _, _ = lemniscate(t)
    x_error, y = sub(body.x, x_d), controller.position.y
    eta = controller.position.eta(x_error, sub(body.v, v_d))
    omega_r = reference_rate(TABLE.attitude.lambda_c, command.error.z, command.omega_d)
    rate_error, bias_error = sub(body.omega, omega_r), sub(controller.observer.bias, BIAS)
    return (
        t,
        0.5 * (3.0 - sum(map(dot, body.r, command.r_d))),  # ½ tr(I - R R_dᵀ)
        *map(norm, (command.error.z, rate_error, bias_error, x_error, eta, y)),
        command.thrust,
        norm(command.torque),
        lyapunov.v1(TABLE.mass, TABLE.position, eta, x_error, y),
        lyapunov.v2(TABLE.inertia, TABLE.attitude, command.error, rate_error, bias_error),
        *body.x,
        *x_d,
    )


def simulate(scenario: Scenario, duration: float = LAP, seed: int = 0) -> Signals:
    body = RigidBody(TABLE.mass, TABLE.inertia, scenario.start_attitude)
    controller, noise = Controller(scenario.inertia_factor), random.Random(seed)
    rows = []
    for step in range(round(duration / STEP) + 1):
        t = step * STEP
        command = controller.update(t, STEP if step else 0.0, measure(body, scenario, noise))
        if step % STEPS_PER_ROW == 0:
            rows.append(_row(t, body, controller, command))
        force, torque = scenario.disturbance(t)
        body.step(STEP, command.thrust, add(command.torque, torque), force)
    return dict(zip(COLUMNS, np.array(rows).T, strict=True))
