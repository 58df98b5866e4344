"""Flights on sensors that go wrong as real ones do, judged by the truth."""

import math
import statistics

import numpy as np
import pytest
from flying import (
    altering,
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    raised,
    thorough,
    tilt,
    trace,
    until_phase,
)
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.geodesy import Geodetic, earth_field, pressure_at, pressure_height
from perception_ctrl.messages import Health, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.sensing.vibration import ForceFilter
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.noise import gaussian
from perception_ctrl.simulation.outcome import fly_mission
from perception_ctrl.simulation.shaking import Shaking
from perception_ctrl.vectors import clamp, vec

LAP = "lemniscate:lap=10,laps=3"
UNFILTERED = {"vibration.gyro_lag": (0, 0, 0), "vibration.lift_lag": 0, "vibration.drag_change": 0}


def field(seed, **changes):
    return with_sensors(Config(), "field", {"plant.seed": seed, **changes})


def ramp(f, start, length):
    return clamp((f.time - start) / length, 0.0, 1.0)


def heading_error(f):
    true, ours = np.array(f.plant.body.attitude), np.array(f.supervisor.seen.directions)
    return abs(math.degrees(Rotation.from_matrix(true @ ours.T).as_rotvec()[2]))


def height_error(f):
    return abs(f.plant.body.position[2] - f.guidance.reference.position[2])


@pytest.mark.parametrize(("height", "pascal"), [(0, 101325), (1000, 89874.6), (5000, 54019.9)])
def test_pressure_gives_the_height_of_the_standard_atmosphere(height, pascal):
    assert pressure_height(pascal) == pytest.approx(height, abs=0.1)
    assert pressure_at(height) == pytest.approx(pascal, abs=1.0)


@pytest.mark.parametrize(
    ("metres", "seconds"), [(6.5, 10), thorough(-6.5, 10), thorough(9, 40), (5, 0.01)]
)
def test_height_stays_with_the_barometer_when_gps_wanders(metres, seconds):
    f = hovering(sensors__gps_stated_accuracy=(1.0, 1.0, 1.7))
    altering(f, "fix", lambda fix: raised(fix, metres * ramp(f, 15, seconds)))
    assert max(trace(f, 45.0, height_error)) < 0.4
    assert f.phase == Phase.FLYING


def test_rtk_height_leads_a_barometer_that_drifts():
    f = hovering(sensors__gps_noise=(0.01, 0.01, 0.02))
    altering(f, "pressure", lambda pascal: pascal + 24.0 * ramp(f, 15, 40))  # 2 m
    assert max(trace(f, 45.0, height_error)) < 0.15


@pytest.mark.parametrize(
    "fault", ["barometer_jump@15=8", "barometer_jump@15=-3", "barometer_outage@15"]
)
def test_a_barometer_that_jumps_or_stops_is_set_aside(fault):
    f = hovering(fault)
    assert max(trace(f, 20.0, height_error)) < 0.4
    assert len(complaints(f, "barometer")) == 1
    f.supervisor.land()
    lands_softly(f)


def test_gps_height_and_climb_rate_outvote_a_barometer_that_sticks():
    f, first = hovering(), []
    altering(f, "pressure", lambda pascal: (first.append(pascal), first[0])[1])
    f.supervisor.on_goal((0.0, 0.0, 20.0), None)
    assert max(trace(f, 35.0, height_error)) < 5.0  # of a climb of 18 m
    assert complaints(f, "barometer")


def test_a_velocity_that_the_fixes_and_the_imu_deny_is_set_aside():
    f = hovering()
    altering(f, "velocity", lambda v: (v[0] + 2.0 * (15 < f.time < 35), v[1], v[2]))
    assert max(trace(f, 20.0)) < 5.0
    assert error(f) < 1.0 and complaints(f, "gps/vel disagrees")


@pytest.mark.parametrize("step", [2.0, 3.0, -3.0])
def test_an_accelerometer_whose_lift_steps_gives_way_to_the_other_sensors(step):
    f = hovering(takeoff__height=10.0, disturbance__force_bandwidth=0)
    altering(f, "imu", lambda v: (v[0], (*v[1][:2], v[1][2] - step), False))
    assert max(trace(f, 10.0, lambda f: height_error(f) * (f.phase == Phase.FLYING))) < 2.0


@pytest.mark.parametrize("stated", [(3.5, 3.5, 1.0), (1.0, 1.0, 5.5)])
def test_take_off_waits_for_the_accuracy_that_px4_wants(stated):
    f = flight(sensors__gps_stated_accuracy=stated)
    f.run(seconds=12.0)
    with pytest.raises(InputError, match=r"gps\.max_error"):
        f.supervisor.take_off()


@pytest.mark.parametrize("offset", [(15e-6, 0, 0), (-9e-6, 2e-6, 3e-6)])
def test_the_turn_after_take_off_learns_the_offset_and_ends_as_the_vehicle_stood(offset):
    f = flight(sensors__magnetometer_offset=offset)
    until_phase(f, Phase.READY)
    assert heading_error(f) > 15.0
    f.supervisor.take_off()
    until_phase(f, Phase.FLYING)
    assert max(trace(f, 20.0, heading_error)) < 8.0
    east, north, _ = f.plant.body.attitude
    assert abs(math.atan2(north[0], east[0])) < 0.15 and not complaints(f)
    assert math.dist(f.supervisor.seen.gyro_bias, f.plant.sensors.gyro_bias) < 0.004


def test_a_compass_that_fits_the_earths_field_needs_no_turn():
    assert not [event for _, event in hovering().events if "turning" in event.text]


@pytest.mark.parametrize("degrees", [45, -100, 180])
def test_motion_overrules_a_field_that_is_turned_by_any_angle(degrees):
    f, turn = (
        flight(LAP, plant__wind=(3, 0, 0)),
        Rotation.from_euler("z", degrees, True).as_matrix(),
    )
    altering(
        f, "magnetometer", lambda m: vec(np.transpose(r := f.plant.body.attitude) @ turn @ r @ m)
    )
    until_phase(f, Phase.TAKEOFF)
    assert max(trace(f, 25.0)) < 4.0
    assert heading_error(f) < 3.0
    assert bool(complaints(f, "disturbed")) == (degrees != 45)  # which passes for an offset


def test_a_field_that_changes_for_good_is_let_in_again_and_the_heading_stays():
    f = flight(LAP, "field_disturbance@24=-0.35")
    until_phase(f, Phase.FLYING)
    assert max(trace(f, 35.0, heading_error)) < 6.0
    assert f.phase == Phase.FLYING and not f.supervisor.seen.health & Health.NO_HEADING


@pytest.mark.parametrize("seed", range(3))
def test_shaking_that_swells_with_the_thrust_does_not_open_the_force_filter(seed):
    smoother, noise, errors = ForceFilter(Config()), gaussian(seed, 0), []
    for step in range(15_000):
        load = 1.5 if step % 250 > 230 else 1.0
        x, y, z = (2.0 * load * value for value in next(noise))
        force = smoother.update(0.02, (x, y, z + 9.81 * load), load * 9.81)[0]
        errors.append(math.dist(force, (0, 0, 9.81 * load)))
    lasting = np.median(np.reshape(errors[250:], (-1, 10)), axis=1)  # a lone sample may be a knock
    assert lasting.max() < 2.0  # the samples are off by 3 to 5


def test_a_knock_in_heavy_shaking_passes_whole_and_leaves_nothing_behind():
    def gained(knock):
        smoother, noise, total = ForceFilter(Config()), gaussian(0, 0), 0.0
        for step in range(600):
            x, y, z = (2.0 * value for value in next(noise))
            force = (knock if step == 500 else x, y, z + 9.81)
            total += 0.02 * smoother.update(0.02, force, None)[0][0]
        return total

    assert gained(25.0) - gained(0.0) == pytest.approx(0.02 * 25.0, abs=0.25)


@pytest.mark.parametrize("seed", [1005, 1012, 1024])
def test_on_field_sensors_it_does_not_rock_on_the_ground_after_contact(seed):
    f = Flight(field(seed, **{"mission.name": "hover:time=4", "mission.autostart": True}))
    until_phase(f, Phase.LANDING)
    f.run(until=lambda: f.plant.body.on_ground)
    assert max(trace(f, 5.0, lambda f: tilt(f) * f.plant.body.on_ground)) < 12.0
    assert f.phase == Phase.LANDED


@pytest.mark.parametrize("bias", [0.005, 0.02])
def test_a_gyro_bias_that_comes_with_the_rotors_leaves_little_tilt(bias):
    f = hovering()
    altering(f, "imu", lambda v: ((v[0][0] + bias, *v[0][1:]), *v[1:]))
    assert max(trace(f, 30.0)) < 0.8 and max(trace(f, 5.0, tilt)) < 3.0


def test_after_a_change_of_imu_its_bias_is_learnt_quickly():
    f = hovering()
    altering(f, "imu", lambda v: ((v[0][0] + 0.03, *v[0][1:]), *v[1:]))
    f.perception.on_imu_change("")
    trace(f, 15.0)
    assert f.supervisor.seen.gyro_bias[0] - f.plant.sensors.gyro_bias[0] == pytest.approx(
        0.03, abs=0.01
    )
    assert len(complaints(f, "IMU or its calibration")) == 1


def test_field_sensors_lie_in_the_ranges_that_real_logs_show():
    earth = np.array(earth_field(Geodetic(47.397971, 8.546164, 488.0)))
    drawn = [field(seed).sensors for seed in range(200)]
    offsets = [1e6 * math.hypot(*s.magnetometer_offset) for s in drawn]
    currents = [1e6 * math.hypot(*s.magnetometer_current) for s in drawn]
    shaking = np.array([s.accelerometer_shaking for s in drawn])
    strengths = [np.linalg.norm(s.magnetometer_gain * earth + s.magnetometer_offset) for s in drawn]
    assert 1 <= min(offsets) < 2 and 17 < max(offsets) <= 18
    assert 0.5 <= min(currents) < 1.5 and 8.5 < max(currents) <= 9.5
    assert 1.3 <= shaking.min() < 1.5 and 4.9 < shaking.max() <= 5.1
    assert (
        0.9
        <= min(strengths) / np.linalg.norm(earth)
        <= max(strengths) / np.linalg.norm(earth)
        <= 1.15
    )
    assert {(s.imu_rate, s.gps_rate) for s in drawn} == {(100, 5)}
    assert field(3) == field(3) and field(3, **{"sensors.gps_rate": 8}).sensors.gps_rate == 8


def test_shaking_has_its_level_and_a_tone_near_the_sampling_rate_folds_into_drift():
    def means(frequency):
        shaking = Shaking((1.0, 2.0, 3.0), gaussian(1, 0))
        samples = np.array([shaking.advance(0.01, frequency, 1.0) for _ in range(20_000)])
        assert samples.std(axis=0) == pytest.approx((1, 2, 3), rel=0.05)
        return samples[:, 2].reshape(-1, 100).mean(axis=1).std()

    assert means(100.0) > 1.5 * means(60.0)


@pytest.mark.parametrize("seed", [1, thorough(4), thorough(12)])
def test_on_field_sensors_it_hovers_true_and_laps_with_no_warning(seed):
    f = Flight(field(seed, **{"mission.name": "hover:time=45", "mission.autostart": True}))
    until_phase(f, Phase.FLYING)
    rows = np.array(trace(f, 45.0, lambda f: (f.plant.body.position[2] - 3.0, heading_error(f))))
    assert (np.abs(rows).max(axis=0) < (1.0, 10.0)).all()
    lands_softly(f, 1.0)
    outcome = fly_mission(field(seed), "lemniscate:lap=10,laps=1")
    assert outcome.completed and not (outcome.complaints or outcome.crash or complaints(f))


def test_the_filters_keep_two_thirds_of_the_jitter_from_every_axis():
    def jitter(**changes):
        changes |= {"mission.name": "hover", "mission.autostart": True}
        f = Flight(field(2, **changes, **{"safety.swing": 3}))  # unfiltered, it would lose gain
        until_phase(f, Phase.FLYING)
        wrenches = trace(f, 8.0, lambda f: (f.wrench.thrust, *f.wrench.torque))
        return np.diff(wrenches, axis=0).std(axis=0)

    shares = jitter() / jitter(**UNFILTERED)
    assert statistics.mean(shares) < 1 / 3 and shares.max() < 0.45


def test_a_light_vehicle_keeps_what_its_mass_explains_when_its_thrust_dips():
    smoother, noise, felt = ForceFilter(Config()), np.random.default_rng(0), []
    for step in range(1000):  # it hovers on 75% of the file's weight, and swings about that
        lift = 0.75 * 9.81 + 2.0 * math.sin(0.05 * step)
        force = vec(noise.normal((0.0, 0.0, lift / 0.75), 2.0))
        felt.append(smoother.update(0.02, force, lift)[0][2] - lift / 0.75)
    assert abs(statistics.mean(felt[100:400])) < 0.2
