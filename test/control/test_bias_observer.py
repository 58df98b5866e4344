"""The sampled bias observer against the paper's continuous one."""

import numpy as np
import pytest
from paper_maths import exp, random_positive_definite, tuples, wedge
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from perception_ctrl.control import lyapunov
from perception_ctrl.control.bias_observer import BiasObserver
from perception_ctrl.vectors import IDENTITY, diagonal, vec

BIAS = np.array([0.2, 0.1, -0.1])
REFERENCES = np.array([[0.0, 0.0, 1.0], [0.6, 0.0, 0.8]])
WEIGHTS = (0.1, 0.2)
GAINS = [random_positive_definite(np.random.default_rng(seed), 5.0, 15.0) for seed in (1, 2)]


def coning(spin, wobble):
    """Return R(t) = exp(t spin^) exp(t wobble^) and its body rate."""
    spin, wobble = np.array(spin), np.array(wobble)
    return (lambda t: exp(t * spin) @ exp(t * wobble)), (lambda t: spin @ exp(t * wobble) + wobble)


def observe(observer, references, motion, times):
    attitude, omega = motion
    estimates = []
    for t, dt in zip(times, np.diff(times, prepend=0.0), strict=True):
        mean = (omega(t - dt) + 4.0 * omega(t - dt / 2.0) + omega(t)) / 6.0
        estimates.append(observer.update(dt, tuples(references @ attitude(t)), vec(mean + BIAS)))
    return np.array(estimates)


def continuous(directions, omega, gamma_f, times, gains=GAINS):
    def terms(t, filtered):
        return list(zip(WEIGHTS, gains, directions(t), filtered, strict=True))

    def offset(each):  # bEst
        return sum(k * wedge(f).T @ gain @ v for k, gain, v, f in each)

    def rate(t, state):
        each = terms(t, state[3:].reshape(2, 3))
        k_v = sum(k * wedge(f).T @ gain @ wedge(v) for k, gain, v, f in each)
        b_bar_rate = k_v @ (omega(t) + BIAS - state[:3] + offset(each))  # bbarP
        b_bar_rate += gamma_f * sum(k * wedge(gain @ v) @ (v - f) for k, gain, v, f in each)
        return np.concatenate([b_bar_rate, *(gamma_f * (v - f) for _, _, v, f in each)])

    start = np.concatenate([offset(terms(0.0, directions(0.0))), *directions(0.0)])
    solved = solve_ivp(rate, (0.0, times[-1]), start, "LSODA", times, rtol=1e-8, atol=1e-10)
    assert solved.success
    rows = zip(times, solved.y.T, strict=True)
    return np.array([s[:3] - offset(terms(t, s[3:].reshape(2, 3))) for t, s in rows])


@pytest.mark.parametrize(
    ("gamma_f", "rate", "tolerance"), [(1e4, 500, 1e-3), (1e4, 50, 8e-3), (5.0, 500, 1e-3)]
)
def test_the_sampled_observer_follows_the_continuous_one(gamma_f, rate, tolerance):
    motion, times = coning((0.0, 0.3, 1.0), (0.8, 0.0, 0.0)), np.linspace(0.0, 2.0, 2 * rate + 1)
    observer = BiasObserver(WEIGHTS, [tuples(gain) for gain in GAINS], gamma_f)
    sampled = observe(observer, REFERENCES, motion, times)
    every = rate // 25
    expected = continuous(lambda t: REFERENCES @ motion[0](t), motion[1], gamma_f, times[::every])
    np.testing.assert_allclose(sampled[::every], expected, atol=tolerance)


def test_it_follows_the_continuous_one_through_noisy_samples_too():
    samples = REFERENCES + np.random.default_rng(0).normal(0.0, 0.06, (12, 2, 3))
    samples /= np.linalg.norm(samples, axis=2, keepdims=True)
    gains, dt = [diagonal((10.0, 10.0, 10.0))] * 2, 0.002
    observer = BiasObserver(WEIGHTS, gains, 1e4)
    sampled = [observer.update(dt, tuples(sample), vec(BIAS)) for sample in samples]
    times = dt * np.arange(len(samples))
    held = continuous(
        lambda t: samples[int(t / dt + 0.9)], lambda _: 0.0, 1e4, times, np.array(gains)
    )
    # A held sample acts up to a step earlier, and so has decayed by up to ‖K_v‖ dt = 0.6%.
    np.testing.assert_allclose(sampled, held, atol=0.006 * np.abs(held).max())


def test_the_bias_error_decays_at_the_rate_of_k_v():
    gains, directions = [tuples(gain) for gain in GAINS], tuples(REFERENCES)
    terms = zip(WEIGHTS, REFERENCES, GAINS, strict=True)
    k_v = sum(k * wedge(v).T @ gain @ wedge(v) for k, v, gain in terms)
    np.testing.assert_allclose(lyapunov.k_o(directions, WEIGHTS, gains), k_v, atol=1e-12)
    observer = BiasObserver(WEIGHTS, gains, 1e4)
    for _ in range(2001):
        observer.update(0.001, directions, vec(BIAS))
    np.testing.assert_allclose(observer.bias - BIAS, -expm(-2.0 * k_v) @ BIAS, atol=5e-5)


def flight_observer(gain=1.6):
    return BiasObserver((0.5,) * 3, [diagonal((gain, gain, gain))] * 3, 1e4)


@pytest.mark.parametrize(
    ("spin", "wobble", "tolerance"),
    [
        ((0.0, 0.0, 0.0), (0.0, 0.0, 3.0), 1e-5),
        ((0.0, 0.0, 0.0), (12.0, -9.0, 13.0), 1e-5),
        ((0.0, 0.0, 3.0), (2.0, 0.0, 0.0), 1e-3),  # a mean rate cannot tell coning: 6e-4 is left
    ],
)
def test_fast_turns_at_50_hz_teach_no_false_bias(spin, wobble, tolerance):
    estimates = observe(flight_observer(), np.eye(3), coning(spin, wobble), np.arange(500) / 50)
    assert np.linalg.norm(estimates[-50:] - BIAS, axis=1).max() < tolerance


def test_a_restart_keeps_the_bias_and_forgets_the_gap():
    observer, turned = flight_observer(), tuples(exp([0.0, 1.0, 0.0]))
    observer.update(0.0, IDENTITY, vec(BIAS))
    observer.bias = vec(BIAS)
    observer.restart(turned)
    assert observer.update(0.02, turned, vec(BIAS)) == pytest.approx(BIAS)


def test_the_caller_may_reuse_its_list_of_directions():
    observer, directions = flight_observer(), list(IDENTITY)
    observer.update(0.0, directions, (0.0, 0.0, 1.0))
    directions[:] = tuples(exp([0.0, 0.0, 0.02]))
    assert observer.update(0.02, directions, (0.0, 0.0, 1.0)) == pytest.approx((0, 0, 0), abs=1e-9)
