"""Plain numpy and scipy counterparts of the paper's notation, for the tests of its laws."""

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

generators = st.integers(0, 2**31).map(np.random.default_rng)


def wedge(v):
    return np.cross(np.eye(3), v)


def vee(m):
    return np.array([m[2, 1], m[0, 2], m[1, 0]])


def exp(angle):
    return Rotation.from_rotvec(angle).as_matrix()


def random_attitude(rng):
    return Rotation.from_quat(rng.normal(size=4)).as_matrix()


def random_directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def random_positive_definite(rng, low, high):
    axes = random_attitude(rng)
    return axes @ np.diag(rng.uniform(low, high, 3)) @ axes.T


def tuples(rows):
    return tuple(tuple(map(float, row)) for row in rows)
