"""Goals, braking and descents start at the present motion and are smooth to the jerk."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.messages import Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.blend import blend, braking, descent
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.planning.reference import Hover

CONFIG = Config()


def vectors(size):
    return st.tuples(*[st.floats(-size, size)] * 3)


motions = st.builds(
    Reference,
    *map(vectors, (50, 4, 5, 10, 0)),
    yaw=st.floats(-20, 20),
    yaw_rate=st.floats(-1, 1),
)


def assert_smooth_from(start, trajectory, until):
    assert np.allclose(trajectory.sample(0.0)[:4], start[:4], atol=1e-9)
    for t in np.linspace(1e-3, until - 1e-3, 60):
        before, now, after = (np.array(trajectory.sample(t + d)[:5]) for d in (-1e-5, 0, 1e-5))
        assert np.allclose((after - before)[:3] / 2e-5, now[1:4], atol=5e-3)


@given(motions, vectors(100), st.floats(-4, 4))
def test_a_goal_is_reached_at_rest_by_the_shorter_turn(start, goal, yaw):
    trajectory = blend(start, Hover(goal, yaw), CONFIG)
    assert_smooth_from(start, trajectory, trajectory.duration)
    first, last = trajectory.sample(0.0), trajectory.sample(trajectory.duration + 1.0)
    assert np.allclose(last[:4], [goal, *[(0, 0, 0)] * 3], atol=1e-6)
    assert math.remainder(first.yaw - start.yaw, math.tau) == pytest.approx(0.0, abs=1e-9)
    assert abs(last.yaw - first.yaw) <= math.pi + 1e-9 and last.yaw == pytest.approx(yaw)


@given(vectors(150))
def test_from_rest_it_keeps_to_the_transit_speed_and_acceleration(goal):
    trajectory = blend(Reference(), Hover(goal, 0.0), CONFIG)
    points = np.array([trajectory.sample(t)[:3] for t in np.linspace(0, trajectory.duration, 200)])
    assert np.linalg.norm(points[:, 1, :2], axis=1).max() <= CONFIG.transit.speed + 1e-9
    assert np.abs(points[:, 1, 2]).max() <= CONFIG.transit.vertical_speed + 1e-9
    assert np.linalg.norm(points[:, 2, :2], axis=1).max() <= CONFIG.transit.acceleration + 1e-9


@given(motions)
def test_braking_ends_at_rest_nearby(start):
    trajectory = braking(start, CONFIG)
    assert_smooth_from(start, trajectory, trajectory.duration)
    end = trajectory.sample(trajectory.duration)
    assert np.allclose(end.velocity, 0.0, atol=1e-9)
    assert math.dist(end.position, start.position) < 25.0


@given(st.floats(0, 100))
def test_a_descent_is_slow_below_the_given_height(height):
    start = Reference((0.0, 0.0, height), (2.0, 0.0, 0.0))
    trajectory = descent(start, 2.5, 0.35, CONFIG)
    assert_smooth_from(start, trajectory, 20.0)
    points = [trajectory.sample(t) for t in np.arange(0.0, 130.0, 0.25)]
    assert min(p.velocity[2] for p in points if p.position[2] < 2.5) >= -0.35 - 1e-6
    assert points[-1].position[2] < 0.0


def test_a_goal_that_moves_at_ten_hertz_is_followed():
    itinerary = Itinerary(CONFIG)
    for step in range(200):
        itinerary.go_to((0.1 * step, 0.0, 2.0), 0.0)
        itinerary.advance(0.1)
    assert itinerary.reference.velocity[0] == pytest.approx(1.0, abs=0.1)
    assert 20.0 - itinerary.reference.position[0] < 4.0
