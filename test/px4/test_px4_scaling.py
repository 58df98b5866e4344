"""Our setpoints, through an independent model of PX4's allocator and of the simulators' motors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.scaling import Scaling

FORWARD, RIGHT, SPIN = np.array([[1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])


class Airframe:
    def __init__(self, parameters, allocator_x, allocator_y, lever, yaw_moment, force):
        config = Config().replaced(parameters)
        self.scaling = Scaling(config.vehicle, config.px4)
        self.weight = config.vehicle.mass * 9.81
        self.lever, self.yaw_moment, self.force = lever, yaw_moment, force
        # ControlAllocationPseudoInverse: invert CA_ROTOR*, then normalise the columns.
        effect = [-RIGHT * allocator_y, FORWARD * allocator_x, 0.05 * SPIN, -np.ones(4)]
        mix = np.linalg.pinv(6.5 * np.array(effect))
        roll_and_pitch = max(np.linalg.norm(mix[:, :2], axis=0)) / np.sqrt(4 / 2)
        self.mix = mix / [roll_and_pitch, roll_and_pitch, mix[:, 2].max(), abs(mix[:, 3]).mean()]

    def delivered(self, thrust, torque):
        z, setpoint = self.scaling.setpoints(Wrench(thrust, torque))
        assert -1 <= z <= 0 and max(map(abs, setpoint)) <= 1
        forces = self.force(np.clip(self.mix @ [*setpoint, z], 0, 1))
        # In FLU: the left rotors roll right, the rear ones pitch down.
        arms = [-self.lever * RIGHT, -self.lever * FORWARD, -self.yaw_moment * SPIN]
        return forces.sum(), np.array(arms) @ forces


def x500_force(u):
    return 8.54858e-6 * (150 + 850 * u) ** 2


SIH = {"vehicle.mass": 1, "vehicle.min_thrust": 0, "vehicle.max_thrust": 20}
SIH |= {"vehicle.arm_length": 0.2828, "vehicle.yaw_moment": 0.02, "px4.thrust_curve": 0}
X500 = {"px4.torque_scale": [3.41, 5.5, 0.683], "px4.yaw_to_roll": 0.354}
AIRFRAMES = {
    "x500": Airframe(X500, 0.13, np.array([0.22, 0.2, 0.22, 0.2]), 0.174, 0.016, x500_force),
    "x500 with true arms": Airframe({}, 0.174, 0.174, 0.174, 0.016, x500_force),
    "sih": Airframe(SIH, 1, 1, 0.2, 0.02, lambda u: 5 * u),
}
TORQUES = [*(0.1 * np.eye(3)), *(-0.1 * np.eye(3)), (0.2, -0.15, 0.04)]


@pytest.mark.parametrize("name", AIRFRAMES)
@pytest.mark.parametrize("load", [0.6, 1.0, 1.3])
def test_the_rotors_deliver_the_wrench_within_two_percent(name, load):
    airframe = AIRFRAMES[name]
    for torque in TORQUES:
        thrust, delivered = airframe.delivered(load * airframe.weight, tuple(torque))
        assert thrust == pytest.approx(load * airframe.weight, rel=0.02)
        assert delivered == pytest.approx(torque, abs=0.002)


def test_the_x500_hovers_at_the_setpoint_of_its_motor_model():
    z, _ = AIRFRAMES["x500"].scaling.setpoints(Wrench(2.0643 * 9.8, (0, 0, 0)))
    assert z == pytest.approx(-0.728, abs=1e-3)


@pytest.mark.parametrize("name", AIRFRAMES)
def test_no_thrust_leaves_the_motors_idle_whatever_the_torque(name):
    assert AIRFRAMES[name].scaling.setpoints(Wrench(0.0, (1, -1, 1))) == (0, (0, 0, 0))


@given(st.floats(0, 1), *[st.floats(-1e8, 1e8)] * 4)
def test_setpoints_stay_in_range(curve, thrust, x, y, z):
    config = Config().replaced({**X500, "px4.thrust_curve": curve})
    down, torque = Scaling(config.vehicle, config.px4).setpoints(Wrench(thrust, (x, y, z)))
    assert -1 <= down <= 0 and all(-1 <= value <= 1 for value in torque)
