"""The pieces between real sensors and the paper's measurements."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.control.allocation import RotorLimits
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.gates import ImuGate

REST = ((0.0, 0.0, 0.0), (0.0, 0.0, 9.81))


@given(st.lists(st.tuples(st.floats(-1e9, 1e9) | st.floats(0, 0.3), st.floats()), max_size=60))
def test_whatever_the_imu_sends_time_rises_in_small_steps_and_values_are_finite(samples):
    gate = ImuGate()
    for stamp, value in samples:
        if admitted := gate.admit(stamp, (value, 0.0, 0.0), (0.0, 0.0, 9.81)):
            assert 0.0 < admitted[0] <= 0.1
            assert math.isfinite(admitted[1][0])


def test_time_steps_come_from_the_stamps():
    gate = ImuGate()
    stamps = np.cumsum([5.0] + [0.008, 0.012] * 5)
    steps = [gate.admit(stamp, *REST)[0] for stamp in stamps]
    assert steps[1:] == pytest.approx([0.008, 0.012] * 5)


def test_an_imu_that_sends_only_nan_counts_as_silent():
    gate = ImuGate()
    gate.admit(0.0, *REST)
    answers = [gate.admit(0.004 * i, (math.nan,) * 3, REST[1]) for i in range(1, 100)]
    assert answers[0][1] == REST[0] and not any(answers[20:])


def rotor_forces(vehicle, wrench):
    """Solve for four rotors from their places and senses of turning."""
    d, c = vehicle.arm_length / math.sqrt(2), vehicle.yaw_moment
    rotors = [(d, -d, -c), (-d, d, -c), (d, d, c), (-d, -d, c)]
    effect = np.array([(1.0, y, -x, yaw) for x, y, yaw in rotors]).T
    return np.linalg.solve(effect, (wrench[0], *wrench[1]))


@given(st.floats(-10, 60), st.floats(-6, 6), st.floats(-6, 6), st.floats(-1, 1))
def test_every_fitted_wrench_is_possible_and_roll_and_pitch_keep_their_direction(f, x, y, z):
    vehicle = Config().vehicle
    wrench, _ = RotorLimits(vehicle).fit(f, x, y, z)
    forces = 4.0 * rotor_forces(vehicle, wrench)
    assert vehicle.min_thrust - 1e-9 <= forces.min() and forces.max() <= vehicle.max_thrust + 1e-9
    assert wrench.torque[0] * y == pytest.approx(wrench.torque[1] * x, abs=1e-9)
    asked = 4.0 * rotor_forces(vehicle, (f, (x, y, z)))
    if vehicle.min_thrust < asked.min() and asked.max() < vehicle.max_thrust:
        assert (wrench.thrust, *wrench.torque) == pytest.approx((f, x, y, z))


def test_yaw_gives_way_first_and_then_thrust():
    limits = RotorLimits(Config().vehicle)
    wrench, saturated = limits.fit(28.0, 0.5, 0.0, 0.5)
    assert (wrench.thrust, wrench.torque[0], saturated) == (28.0, 0.5, False)
    assert 0.0 < wrench.torque[2] < 0.5
    wrench, saturated = limits.fit(34.0, 0.5, 0.0, 0.0)
    assert wrench.torque[0] == 0.5 and wrench.thrust < 34.0 and saturated
