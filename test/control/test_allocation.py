import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear

from perception_ctrl.control.frames import NAMED, layout, rotor_name
from perception_ctrl.control.prediction import RotorModel
from perception_ctrl.control.spin_law import spin_torque
from perception_ctrl.control.weighted_allocation import WeightedAllocation, bounded_minimum
from perception_ctrl.messages import Wrench
from perception_ctrl.px4.rotors import motor_order


@given(st.integers(0, 10**6), st.integers(4, 12))
def test_the_bounded_minimum_is_scipys(seed, count):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(count + 2, count)), 3 * rng.normal(size=count + 2)
    low, high = -rng.random(count), rng.random(count)
    ours = bounded_minimum(a.T @ a, a.T @ b, low, high)
    assert ours == pytest.approx(lsq_linear(a, b, (low, high), "bvls").x, abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "forces"),
    [("x", [0, 0, 6, 6]), ("hexa_x", [0, 3, 3, 0, 3, 3])],  # the opposite rotor must stop too
)
def test_without_a_rotor_thrust_and_tilt_are_kept_before_yaw(frame, forces):
    allocation = WeightedAllocation(layout(frame, 0.25, 0.016), 0.0, 8.0)
    health = [0.0] + [1.0] * (len(forces) - 1)
    assert allocation.forces(Wrench(12.0, (0, 0, 0)), health) == pytest.approx(forces, abs=0.1)


def test_the_prediction_is_where_the_commands_on_their_way_lead():
    model = RotorModel(layout("plus", 0.25, 0.016), (0.02, 0.02, 0.04), 0.03, 0.04)
    for step in range(400):  # for the last 40 ms the front rotor has been asked for 1 N
        model.advance(0.001, [float(step >= 360), 0.0, 0.0, 0.0])
    rate, up, _ = model.ahead(0.001, (0.0, 0.0, 0.0), (0.0, 0.0, 1.0), [1.0] * 4)
    motion = lambda t, x: (x[1], -0.25 / 0.02 * (1 - np.exp(-t / 0.03)))  # noqa: E731
    pitch, pitching = solve_ivp(motion, (0, 0.04), (0, 0), rtol=1e-8).y[:, -1]
    assert (rate[1], -up[0]) == pytest.approx((pitching, pitch), rel=0.08)


@given(st.floats(-30, 30), st.floats(0.01, 0.1), st.floats(1.4, 2.0))
def test_the_spin_law_damps_the_tilt_at_any_yaw_rate(spin, lag, flatness):
    inertia = np.array([0.02, 0.02, 0.02 * flatness])

    def slope(state):
        up, rate, torque = (*state[:2], 1.0), (*state[2:4], spin), (*state[4:], 0.0)
        asked = spin_torque(tuple(inertia), 0.25, lag, 0j, up, rate, torque)
        turning = (np.cross(inertia * rate, rate) + torque) / inertia
        return [*np.cross(up, rate)[:2], *turning[:2], *(np.subtract(asked, torque)[:2] / lag)]

    poles = np.linalg.eigvals(np.array([slope(1e-7 * axis) for axis in np.eye(6)]).T / 1e-7)
    assert poles.real.max() == pytest.approx(-min(12.0, 1 / lag), rel=0.02)


@pytest.mark.parametrize("frame", [*NAMED, "1 1 cw 1 1 ccw -1 1 cw -1 1 ccw 0 -2 cw 0 -2 ccw"])
def test_every_rotor_has_a_name_of_its_own(frame):
    count = len(layout(frame, 1.0, 0.1).shares)
    assert len({rotor_name(frame, number) for number in range(count)}) == count


def test_rotors_are_matched_to_px4s_motors_by_place():
    # 6001_hexa_x, forward and right.
    places = [(0, 0.5), (0, -0.5), (0.43, -0.25), (-0.43, 0.25), (0.43, 0.25), (-0.43, -0.25)]
    values = {"CA_ROTOR_COUNT": 6}
    for n, ((x, y), spin) in enumerate(zip(places, (-1, 1, -1, 1, 1, -1), strict=True)):
        values |= {f"CA_ROTOR{n}_PX": x, f"CA_ROTOR{n}_PY": y, f"CA_ROTOR{n}_KM": 0.05 * spin}
    order = motor_order("hexa_x", values)
    assert [rotor_name("hexa_x", order.index(motor))[:-6] for motor in range(6)] == [
        *("right", "left", "front left", "rear right", "front right", "rear left")
    ]
    assert motor_order("x", values) == []
