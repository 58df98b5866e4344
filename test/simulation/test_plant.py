"""The simulated vehicle and its sensors, against physics worked out here."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pygeomag import GeoMag
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.faults import KINDS, parse_faults
from perception_ctrl.simulation.pacing import Pacer
from perception_ctrl.simulation.plant import Plant
from perception_ctrl.simulation.quadrotor import Quadrotor

VEHICLE = Config().vehicle


def samples(plant, seconds, kind):
    steps = (plant.step() for _ in range(round(seconds / plant.dt)))
    return [sample.value for step in steps for sample in step if sample.kind == kind]


def test_the_body_follows_an_independent_integration():
    command, wind = np.array([24.0, 0.02, -0.03, 0.02]), np.array([3.0, -2.0, 0.5])
    inertia = np.array(VEHICLE.inertia)

    def derivative(t, state):
        attitude, rate = state[6:15].reshape(3, 3), state[15:]
        wrench = command * (1.0 - math.exp(-t / VEHICLE.motor_lag))
        drag = -VEHICLE.drag * np.array([1, 1, 0.5]) * (attitude.T @ (state[3:6] - wind))
        force = attitude @ (drag + np.array([0, 0, wrench[0] / VEHICLE.mass]))
        yaw_drag = (0, 0, VEHICLE.drag * VEHICLE.mass * VEHICLE.arm_length**2 * rate[2])
        spin = (np.cross(inertia * rate, rate) + wrench[1:] - yaw_drag) / inertia
        return [*state[3:6], *(force - (0, 0, 9.81)), *np.cross(attitude, rate).ravel(), *spin]

    start = [0, 0, 50, 0, 0, 0, *np.eye(3).ravel(), 0, 0, 0]
    end = solve_ivp(derivative, (0, 1.2), start, rtol=1e-9, atol=1e-9).y[:, -1]
    body = Quadrotor(Config())
    body.position, body.on_ground = (0.0, 0.0, 50.0), False
    for _ in range(300):
        body.step(0.004, Wrench(command[0], tuple(command[1:])), tuple(wind))
    assert np.allclose(body.position, end[:3], atol=2e-3)
    assert np.allclose(body.attitude, end[6:15].reshape(3, 3), atol=2e-3)


def test_in_flight_the_accelerometer_reads_thrust_and_not_gravity():
    body = Quadrotor(Config().replaced({"plant.slope": 0.5, "vehicle.drag": 0}))
    body.position, body.on_ground = (0.0, 0.0, 50.0), False
    for _ in range(200):
        body.step(0.004, Wrench(100.0, (0, 0, 0)), (0, 0, 0))
    assert body.specific_force == pytest.approx((0, 0, VEHICLE.max_thrust / VEHICLE.mass), abs=1e-6)


def test_at_rest_the_sensors_read_gravity_bias_and_the_field_of_the_site():
    site = {"plant.latitude": -33.9, "plant.longitude": 151.2, "plant.heading": 2.0}
    config = Config().replaced(site)
    gyro, force = np.mean([v[:2] for v in samples(Plant(config), 4.0, "imu")], axis=0)
    assert gyro == pytest.approx(config.sensors.gyro_bias, abs=1e-3)
    assert force == pytest.approx(np.add(config.sensors.accelerometer_bias, (0, 0, 9.81)), abs=0.02)
    field = np.mean(samples(Plant(config), 4.0, "magnetometer"), axis=0)
    model = GeoMag().calculate(-33.9, 151.2, 0.488, 2027.0)
    in_map = Rotation.from_euler("z", 2.0).apply(field) * 1e9
    assert in_map == pytest.approx((model.y, model.x, -model.z), abs=400)


def test_gps_is_late_and_as_noisy_as_declared():
    plant = Plant(Config().replaced({"sensors.gps_drift": (0, 0, 0)}))
    fixes = np.array([fix.place for fix in samples(plant, 40.0, "fix")])
    assert len(fixes) == pytest.approx(400, abs=1)
    assert fixes[:, 0].std() * 111_200 == pytest.approx(0.2, rel=0.15)
    assert fixes[:, 2].std() == pytest.approx(0.5, rel=0.15)
    falling = Plant(Config().replaced({"sensors.noise_factor": 0, "vehicle.drag": 0}))
    falling.body.position, falling.body.on_ground = (0.0, 0.0, 50.0), False
    assert samples(falling, 1.0, "velocity")[-1][2] == pytest.approx(-9.81 * 0.9)


def test_a_wrench_acts_after_the_loop_delay():
    plant = Plant(Config().replaced({"vehicle.loop_delay": 0.02}))
    plant.command(0.0, Wrench(10.0, (0.0, 0.0, 0.0)))
    thrusts = [plant.step() and plant.body.thrust for _ in range(6)]
    assert thrusts[:5] == [0.0] * 5 and thrusts[5] > 0.0


def test_a_seed_gives_the_same_samples_and_another_gives_others():
    runs = [samples(Plant(Config().replaced({"plant.seed": s})), 0.1, "imu") for s in (3, 3, 4)]
    assert runs[0] == runs[1] != runs[2]


def test_the_plant_waits_for_a_slow_node_but_not_for_a_dead_one():
    pacer = Pacer(0.02)
    pacer.sent(1000.0, 0.0)
    pacer.answered("node", 1000.0)
    pacer.sent(1000.04, 0.04)
    assert pacer.may_step(5.0, {})
    pacer.sent(1000.2, 0.2)
    assert [pacer.may_step(now, {}) for now in (5.0, 7.0, 8.1, 8.2)] == [False] * 3 + [True]


def test_faults_are_read_with_their_defaults():
    outage, drop = parse_faults("gps_outage@20+3, payload_drop@1e1")
    assert outage[:3] == ("gps_outage", 20.0, 23.0) and drop == ("payload_drop", 10, math.inf, 0.2)
    with pytest.raises(InputError, match="did you mean 'gps_outage'"):
        parse_faults("gps_outtage@3")


@given(st.sampled_from(sorted(KINDS)), st.text("@+=-.e01 ,n", max_size=12))
def test_any_fault_text_is_refused_or_can_be_flown(name, rest):
    try:
        plant = Plant(Config().replaced({"plant.faults": f"{name}@{rest}"}))
    except InputError as error:
        assert "plant.faults" in str(error)
    else:
        samples(plant, 0.1, "imu")
        assert all(map(math.isfinite, plant.body.position))
