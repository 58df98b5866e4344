"""What PX4 is sent of each pose."""

import math

import made_up_flight
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from perception_ctrl.messages import Pose
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.poses import PoseFeed

NED_OF_ENU = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_OF_FRD = np.diag([1, -1, -1])
vectors = st.tuples(*[st.floats(0.01, 3)] * 3)


def attitude(fields):
    return Rotation.from_quat([fields[f"q_{i}"] for i in (1, 2, 3, 0)]).as_matrix()


@given(vectors, vectors, st.floats(0.5, 2))
def test_a_pose_goes_once_in_px4s_frames_with_a_unit_quaternion(place, turn, length):
    feed, turn = PoseFeed(Config()), Rotation.from_rotvec(turn)
    feed.on_pose(Pose(place, tuple(length * turn.as_quat())))
    fields = feed.take(5.0, 7.0)
    assert np.allclose([fields[f"position_{i}"] for i in range(3)], NED_OF_ENU @ place)
    assert np.allclose(attitude(fields), NED_OF_ENU @ turn.as_matrix() @ FLU_OF_FRD)
    assert abs(math.hypot(*(fields[f"q_{i}"] for i in range(4))) - 1.0) < 1e-6
    assert fields["timestamp_sample"] == 7_000_000 and feed.take(5.0, 7.0) is None


def test_the_observers_heading_stands_in_only_while_it_is_fresh():
    feed = PoseFeed(Config())
    feed.on_perception(made_up_flight.perception(5.0, (0, 0, 0)))  # facing east
    feed.on_pose(Pose((1.0, 2.0, 3.0)))
    assert np.allclose(attitude(feed.take(5.02, 7.0))[:, 0], (0, 1, 0))
    feed.on_pose(Pose((1.0, 2.0, 3.0)))
    assert math.isnan(feed.take(6.0, 8.0)["q_0"])
