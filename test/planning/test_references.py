"""References as rclpy serialises them, and the share of time that they get."""

import math
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
import yaml
from geometry_msgs.msg import Point, PoseStamped, Quaternion, Transform, Twist, Vector3
from rclpy.serialization import serialize_message
from starting import ROOT
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from perception_ctrl.errors import InputError
from perception_ctrl.nodes.references import Inbox, goal_of, points_of

COUNTS = st.tuples(st.integers(1, 3), st.integers(0, 2), st.integers(0, 2), st.floats(-3, 3))


def vector(first):
    return Vector3(x=float(first), y=first + 1.0, z=first + 2.0)


def trajectory(shapes, frame="map", joints=()):
    message = MultiDOFJointTrajectory(joint_names=joints)
    message.header.frame_id, message.header.stamp.sec = frame, 7
    for index, (poses, velocities, accelerations, yaw) in enumerate(shapes):
        x, y, z, w = Rotation.from_euler("ZYX", (yaw, 0.2, -0.3)).as_quat().tolist()
        turn = Quaternion(x=x, y=y, z=z, w=w)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=vector(i), rotation=turn) for i in range(poses)],
            velocities=[
                Twist(linear=vector(10 + i), angular=vector(20)) for i in range(velocities)
            ],
            accelerations=[Twist(linear=vector(30 + i)) for i in range(accelerations)],
        )
        point.time_from_start.sec, point.time_from_start.nanosec = index, 250_000_000
        message.points.append(point)
    return serialize_message(message)


@given(
    st.lists(COUNTS, max_size=4),
    st.sampled_from(["", "map", "uav1/map"]),
    st.lists(st.text("ab", max_size=9), max_size=3),
)
def test_the_first_joint_is_read_whatever_the_padding(shapes, frame, joints):
    stamp, points = points_of(trajectory(shapes, frame, joints))
    assert stamp == 7.0
    for index, (point, (_, v, a, yaw)) in enumerate(zip(points, shapes, strict=True)):
        motion = ((10, 11, 12) if v else None, (30, 31, 32) if a else None)
        assert point == (index + 0.25, (0, 1, 2), *motion, pytest.approx(yaw), 22 if v else None)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: trajectory([(1, 0, 0, 0)] * 1001), "1000 points"),
        (lambda: trajectory([], joints=["a"] * 101), "100 joints"),
        (lambda: trajectory([(0, 1, 1, 0)]), "no transform"),
        (lambda: trajectory([], "odom"), "'odom'"),
        (lambda: trajectory([(1, 1, 1, 0)])[:80], "bytes"),
    ],
)
def test_bad_trajectories_are_refused_by_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        points_of(data())


def test_the_manuals_goal_keeps_the_heading_and_the_identity_faces_east():
    page = (ROOT / "docs" / "planners.md").read_text(encoding="utf-8")
    pose = yaml.safe_load(page.split('"')[1])["pose"]
    message = PoseStamped()
    message.pose.position = Point(**{k: float(v) for k, v in pose["position"].items()})
    assert goal_of(message) == ((3, 1, 2), 0.0)
    message.pose.orientation = Quaternion(**{k: float(v) for k, v in pose["orientation"].items()})
    assert goal_of(message) == ((3, 1, 2), None)


def test_costly_references_get_a_quarter_of_the_time_and_the_last_is_not_lost(monkeypatch):
    inbox, taken = Inbox(), []
    monkeypatch.setattr(time, "thread_time", lambda: 0.02 * len(taken))
    for number in range(200):
        inbox.put(number / 100, lambda number=number: taken.append(number))
    assert 0.02 * len(taken) == pytest.approx(0.5, abs=0.06)
    inbox.serve(2.1)
    assert taken[-1] == 199
    inbox.put(2.11, lambda: taken.append("overruled"))
    inbox.clear()
    inbox.serve(math.inf)
    assert taken[-1] == 199
