"""What every mission must satisfy, measured from its samples alone."""

import itertools

import numpy as np

from perception_ctrl.missions.loading import load_mission
from perception_ctrl.parameters.config import Config

X500 = Config()


def plan_file(folder, name, text, config=X500, origin=None):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_mission(str(path)).plan(config, origin)


def motion(trajectory, count=2001):
    """Return the times, `[derivative, sample, axis]`, the yaws and the yaw rates."""
    times = np.linspace(0.0, trajectory.duration, count)
    references = [trajectory.sample(time) for time in times.tolist()]
    derivatives = np.array([reference[:5] for reference in references]).transpose(1, 0, 2)
    return times, derivatives, *np.array([reference[5:] for reference in references]).T


def peak(rows):
    return np.linalg.norm(rows, axis=-1).max()


def assert_flyable(trajectory, config=X500):
    _, (x, v, a, j, _), _, yaw_rate = motion(trajectory)
    limits, slack = config.limits, 1.005
    force = a + config.vehicle.drag * v + [0.0, 0.0, 9.81]
    assert peak(v) <= limits.speed * slack
    assert np.arctan2(np.hypot(*force.T[:2]), force[:, 2]).max() <= limits.tilt * slack
    assert (
        config.vehicle.mass * peak(force) <= limits.thrust_share * config.vehicle.max_thrust * slack
    )
    assert np.abs(a[:, 2]).max() <= limits.vertical_acceleration * slack
    assert np.abs(yaw_rate).max() <= limits.yaw_rate * slack
    assert peak(x[:, :2]) <= config.fence.radius + 0.01
    assert (
        config.fence.floor - 0.01 <= x[:, 2].min() <= x[:, 2].max() <= config.fence.ceiling + 0.01
    )
    np.testing.assert_allclose([v[[0, -1]], a[[0, -1]], j[[0, -1]]], 0.0, atol=1e-6)
    np.testing.assert_allclose(yaw_rate[[0, -1]], 0.0, atol=1e-6)


def assert_derivatives_agree(trajectory):
    """Each derivative integrates to the one before, which a jump or a wrong term would break."""
    times, derivatives, yaw, yaw_rate = motion(trajectory, 8001)
    pairs = [*itertools.pairwise(derivatives), (yaw, yaw_rate)]
    for order, (value, rate) in enumerate(pairs):
        error = np.diff(value, axis=0) / times[1] - (rate[1:] + rate[:-1]) / 2.0
        # Snap alone may step, so there one sample's error can be half of that step.
        assert np.abs(error).max() <= (1.0 if order == 3 else 0.02) * np.abs(rate).max() + 1e-6
        assert np.abs(error).mean() <= 0.005 * np.abs(rate).max() + 1e-6
