import math

import numpy as np
import pytest
from mission_checks import X500, assert_derivatives_agree, motion, peak

from perception_ctrl.errors import InputError
from perception_ctrl.planning.planner_input import MAX_POINTS, PlannerPoint, planner_trajectory


def circle(t, order):
    """A derivative of a 2 m circle flown at 0.8 rad/s."""
    angle, size = 0.8 * t + order * math.pi / 2, 2.0 * 0.8**order
    return (size * math.cos(angle), size * math.sin(angle), 3.0 * (order == 0))


@pytest.mark.parametrize("given", [1, 2, 3])
@pytest.mark.parametrize("step", [0.01, 0.1, 0.3])
def test_missing_derivatives_are_filled_in(given, step):
    times = np.arange(0.0, 9.0, step).tolist()
    points = [PlannerPoint(50.0 + t, *(circle(t, d) for d in range(given))) for t in times]
    trajectory = planner_trajectory(points, X500, yaw=0.3)
    t, derivatives, yaw, _ = motion(trajectory, 201)
    assert trajectory.duration == pytest.approx(times[-1])
    np.testing.assert_allclose(yaw, 0.3)
    for order, tolerance in enumerate((0.005, 0.05, 0.3, 0.8, 1.0)):
        errors = derivatives[order] - [circle(time, order) for time in t]
        assert peak(errors) < tolerance
        assert peak(errors[40:-40]) < 0.05


def test_rounding_does_not_make_wild_snap():
    points = [PlannerPoint(t / 100, tuple(np.round(circle(t / 100, 0), 3))) for t in range(900)]
    assert peak(motion(planner_trajectory(points, X500))[1][4]) < 20.0


def test_distant_positions_are_flown_from_rest_to_rest():
    places = [(0, (0, 0, 2)), (4, (4, 0, 2)), (8, (4, 4, 2)), (12, (4, 4, 2)), (16, (0, 4, 2))]
    trajectory = planner_trajectory([PlannerPoint(*place) for place in places], X500)
    assert trajectory.sample(0.0).velocity == trajectory.sample(10.0).velocity == (0, 0, 0)
    assert trajectory.sample(99.0).velocity == pytest.approx((0, 0, 0), abs=1e-9)
    for time, position in places:
        assert trajectory.sample(time).position == pytest.approx(position)


def test_yaw_goes_the_short_way():
    points = [PlannerPoint(0, (0, 0, 2), yaw=3.0), PlannerPoint(2, (1, 0, 2), yaw=-3.0)]
    trajectory = planner_trajectory(points, X500)
    assert trajectory.sample(1.0).yaw == pytest.approx(math.pi)
    assert_derivatives_agree(trajectory)


def test_one_point_is_a_setpoint():
    trajectory = planner_trajectory([PlannerPoint(7.0, (1, 2, 3), (1, 0, 0))], X500, yaw=0.5)
    reference = trajectory.sample(0.0)
    assert trajectory.duration == 0.0
    assert (reference.position, reference.velocity, reference.yaw) == ((1, 2, 3), (1, 0, 0), 0.5)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([], "has 0 points"),
        ([(t, (0, 0, 2)) for t in range(MAX_POINTS + 1)], "send 1 to"),
        ([(0, (0, 0, 2)), (1, (0, 0, 2), (math.nan, 0, 0))], "point 1: .*not finite"),
        ([(0, (0, 0, 2), None, None, math.inf)], "point 0: .*not finite"),
        ([(math.nan, (0, 0, 2))], "not finite"),
        ([(0, (0, 0, 2)), (0, (0, 0, 2))], "point 1: time does not increase"),
        ([(0, (0, 0, 2)), (900, (300, 0, 2))], "point 1 .*fence.radius"),
        ([(0, (0, 0, 1), (0, 0, -2)), (6, (0, 0, 1), (0, 0, 2))], "fence.floor"),
        ([(0, (0, 0, 2), (9, 0, 0))], "limits.speed"),
        ([(0, (0, 0, 2)), (1, (3, 0, 2))], "limits.tilt"),
        ([(0, (0, 0, 2)), (1, (0, 0, 3))], "limits.vertical_acceleration"),
        ([(t / 10, (t / 5, 0, 2), (0, 0, 0)) for t in range(9)], "velocity differs"),
        ([(t / 100, (t == 15, 0, 2)) for t in range(50)], "point 15 .*jumps"),
    ],
)
def test_bad_points_are_refused_by_place_and_cause(points, cause):
    with pytest.raises(InputError, match=cause):
        planner_trajectory([PlannerPoint(*point) for point in points], X500)
