"""Delay margins against time-domain runs of the linearised loops, written from the equations."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from perception_ctrl.control.margins import AxisModel, axis_margin, height_margin
from perception_ctrl.control.position_law import PositionGains

MASS, OUTER_LAG = 2.0, 0.02
GAINS = PositionGains(3.0, 0.8, (3.0, 3.0, 1.0))
AXIS = AxisModel(
    inertia=0.022,
    k_c=12.0 * 0.022,
    lambda_c=4.0,
    alpha_1=0.1,
    alpha_2=0.01,
    j=0.9,
    filter_rate=20.0,
    motor_lag=0.03,
    observer_bandwidth=0.0,
    observer_lag=0.04,
)


def y_rate(x, v, y, k_f):
    k, k_x, _ = GAINS
    return -k_f * y + k_x**2 * (1.0 - 1.0 / MASS) * x - k * (v + k_x * x + y)


def height_loop(state, arrived):
    """Return the state's rate and the command that is sent."""
    x, v, y, outer, motor = state
    wanted = (GAINS.k + GAINS.k_x + GAINS.k_f[2]) * y
    lags = (wanted - outer) / OUTER_LAG, (arrived - motor) / AXIS.motor_lag
    return [v, motor, y_rate(x, v, y, GAINS.k_f[2]), *lags], outer


def attitude_loop(axis, with_position):
    def loop(state, arrived):
        angle, true, motor, expected, estimate, theta_1, theta_2, x, v, y, angle_d, *rest = state
        omega, omega_rate = true, motor
        if axis.gyro_lag:
            omega = rest[0]
            omega_rate = expected + estimate + (true - omega) / axis.gyro_lag
        omega_d = ((GAINS.k + GAINS.k_x + GAINS.k_f[0]) * y / 9.81 - angle_d) / OUTER_LAG
        to_come = axis.horizon * rest[-1] if axis.horizon else 0.0
        z = axis.j * (angle - angle_d + axis.horizon * (omega - omega_d + to_come / 2))
        omega = omega + to_come
        omega_r = omega_d - axis.lambda_c * z
        torque = axis.inertia * (theta_2 - axis.lambda_c * axis.j * (omega - omega_d))
        torque -= axis.k_c * (omega - omega_r) + (axis.alpha_1 + axis.alpha_2 * axis.j) * z
        sent, a = torque / axis.inertia - estimate, axis.filter_rate
        inner = [true, motor, (arrived - motor) / axis.motor_lag]
        inner += [(sent - expected) / axis.observer_lag]
        inner += [axis.observer_bandwidth * (omega_rate - expected - estimate)]
        inner += [theta_2, -2.0 * a * theta_2 - a * a * (theta_1 - omega_d)]
        outer = [v, 9.81 * angle, y_rate(x, v, y, GAINS.k_f[0]), omega_d]
        extra = [omega_rate] * bool(axis.gyro_lag)
        if axis.horizon:
            extra += [(sent + estimate - rest[-1]) / (axis.motor_lag + axis.horizon / 2)]
        return inner + (outer if with_position else [0.0] * 4) + extra, sent

    return loop


def response(loop, size, delay, duration, lag=60):
    """Step the loop from a unit error. Holding each command adds half a step to the delay."""
    dt = delay / (lag + 0.5)
    rates, sent = zip(*(loop(row[:-1], row[-1]) for row in np.eye(size + 1)), strict=True)
    step = expm(dt * np.vstack([np.transpose(rates), np.zeros(size + 1)]))
    state, commands, errors = np.eye(size + 1)[0], [0.0] * lag, []
    for _ in range(round(duration / dt)):
        commands.append(np.dot(sent, state))
        state[-1] = commands[-1 - lag]
        state = step @ state
        errors.append(state[0])
    return np.array(errors), dt


def assert_margin(margin, loop, size):
    duration = 24.0 * math.tau / margin.crossover
    for share, grows in ((0.97, False), (1.03, True)):
        errors, dt = response(loop, size, share * margin.delay, duration)
        _, middle, last = np.array_split(errors, 3)
        assert (np.abs(last).max() > np.abs(middle).max()) == grows
    half_period = np.diff(np.flatnonzero(np.diff(np.sign(last)))).mean() * dt
    assert math.pi / half_period == pytest.approx(margin.crossover, rel=0.05)


@pytest.mark.parametrize("bandwidth", [0.0, 3.0])
def test_prediction_widens_the_margin_by_what_is_reckoned(bandwidth):
    plain = AXIS._replace(observer_bandwidth=bandwidth, gyro_lag=0.015)
    axis = plain._replace(horizon=0.03)
    margin = axis_margin(axis, (MASS, GAINS, OUTER_LAG))
    assert_margin(margin, attitude_loop(axis, True), 13)
    assert margin.delay > axis_margin(plain, (MASS, GAINS, OUTER_LAG)).delay + 0.015


def test_height_goes_unstable_at_its_margin_with_the_vertical_k_f():
    assert_margin(height_margin(MASS, GAINS, OUTER_LAG, AXIS.motor_lag), height_loop, 5)


@pytest.mark.parametrize("with_position", [False, True])
@pytest.mark.parametrize("bandwidth", [0.0, 3.0])
def test_attitude_goes_unstable_at_its_margin(with_position, bandwidth):
    axis = AXIS._replace(observer_bandwidth=bandwidth)
    margin = axis_margin(axis, (MASS, GAINS, OUTER_LAG) if with_position else None)
    assert_margin(margin, attitude_loop(axis, with_position), 11)


@pytest.mark.parametrize("bandwidth", [0.0, 3.0])
@pytest.mark.parametrize("lag", [0.015, 0.04])
def test_the_gyros_filter_counts_in_the_margin(bandwidth, lag):
    axis = AXIS._replace(observer_bandwidth=bandwidth, gyro_lag=lag)
    assert_margin(axis_margin(axis, (MASS, GAINS, OUTER_LAG)), attitude_loop(axis, True), 12)


def test_a_loop_that_is_unstable_without_delay_has_no_margin():
    axis = AXIS._replace(motor_lag=0.5)
    assert np.abs(response(attitude_loop(axis, False), 11, 0.001, 10.0, lag=1)[0]).max() > 10.0
    assert axis_margin(axis).delay == 0.0


def test_the_worse_horizontal_k_f_sets_the_margin():
    def margin(x, y):
        return axis_margin(AXIS, (MASS, GAINS._replace(k_f=(x, y, 3.0)), OUTER_LAG))

    assert margin(1.0, 4.0) == margin(4.0, 1.0) == min(margin(1.0, 1.0), margin(4.0, 4.0))
