"""Clean and coarse sensors repeat themselves and are flown on. One that sticks is still caught."""

import numpy as np
import pytest
from flying import altering, complaints, flight, hovering, resumed, thorough, trace
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.messages import Phase
from perception_ctrl.sensing.stuck import ImuWatch, SlowWatch

INDOORS = {"vision__enabled": True, "magnetometer__field": (0.0, 2.1e-5, -4.3e-5)}
CLEAN = {"sensors__noise_factor": 0}


def coarse(values, step):
    return tuple(step * round(value / step) for value in values)


def coarse_imu(gyro_step, force_step):
    return "imu", lambda v: (coarse(v[0], gyro_step), coarse(v[1], force_step), *v[2:])


@pytest.mark.parametrize(
    ("changes", "rounding"),
    [
        (CLEAN, None),
        thorough(CLEAN | INDOORS | {"sensors__imu_rate": 250}, None),
        thorough(CLEAN, coarse_imu(0.001, 0.005)),
        ({"sensors__accelerometer_noise": 0}, ("pressure", lambda pascal: round(pascal, -1))),
        thorough({"sensors__gyro_noise": 0, "sensors__gyro_drift": 0}, None),
        thorough({"sensors__magnetometer_noise": 0}, None),
        thorough({"sensors__gps_noise": (0, 0, 0), "sensors__gps_velocity_noise": (0, 0, 0)}, None),
        thorough({"sensors__barometer_noise": 0, "sensors__barometer_drift": 0}, None),
        thorough(INDOORS | {"sensors__vision_noise": 0}, None),
        thorough({}, coarse_imu(0.02, 0.4)),
    ],
)
def test_it_flies_and_lands_without_a_complaint(changes, rounding):
    f = flight("hover:time=2", **changes)
    (altering(f, *rounding) if rounding else f).run()
    assert f.phase == Phase.LANDED and f.guidance.progress == 1.0 and not complaints(f)


@pytest.mark.thorough
def test_it_flies_and_lands_on_poses_in_steps_of_2_cm(request):
    f = flight("hover:time=2", **INDOORS)
    altering(f, "vision", lambda pose: pose._replace(position=coarse(pose.position, 0.02))).run()
    assert f.phase == Phase.LANDED and f.guidance.progress == 1.0
    # Marked only here, so that a failed flight still fails the test.
    request.applymarker(pytest.mark.xfail(reason="a step is taken for an outlier", strict=True))
    assert not complaints(f)


@pytest.mark.parametrize(
    ("sensor", "told"),
    [("gyro", "gyro is stuck"), ("accelerometer", "meter is stuck"), ("vision", "repeats its")],
)
def test_a_clean_sensor_that_sticks_in_flight_is_caught(sensor, told):
    f = hovering(**CLEAN, **INDOORS)
    f.supervisor.on_goal((0.5, 0.5, 1.5), 0.3)
    f = resumed(f, f"{sensor}_stuck@{f.time + 0.3}")
    f.run(seconds=0.9)
    assert complaints(f, told)


def test_a_clean_pose_that_stuck_on_the_ground_does_not_hide_the_climb():
    f = flight("hover", "vision_stuck@0", **CLEAN, **INDOORS)
    assert max(trace(f, 14.0, lambda f: f.plant.body.position[2])) < 2.5
    assert complaints(f, "no usable position")


def in_the_air():
    """Return a slow watch beside a noisy IMU, which has just lifted off at 2 s."""
    imu = ImuWatch()
    for step, row in enumerate(np.random.default_rng(0).standard_normal((200, 6)).tolist()):
        imu.add(0.01 * step, tuple(row[:3]), tuple(row[3:]))
    slow = SlowWatch(imu)
    imu.follow(grounded=False, lifting=True, clear=True)
    return slow


@given(st.sampled_from([1e-9, 0.001, 0.01, 0.03]), st.floats(0.3, 1.0), st.floats(1.0, 3.0))
def test_a_swaying_value_is_news_at_any_resolution_until_it_sticks(step, size, frequency):
    slow, times = in_the_air(), np.arange(2.0, 12.0, 0.02)
    values = step * np.round(size * np.sin(frequency * np.minimum(times, 8.0)) / step)
    news = [slow.is_news("a", *sample) for sample in zip(times, values, strict=True)]
    assert all(news[:300]) and not news[-1]
