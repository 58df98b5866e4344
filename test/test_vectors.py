"""Tuple arithmetic against numpy and transforms3d."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paper_maths import generators, random_directions
from scipy.spatial.transform import Rotation
from transforms3d.axangles import axangle2mat

from perception_ctrl import vectors as v


@given(generators)
def test_arithmetic_matches_numpy(rng):
    (p, q), n, s = rng.normal(size=(2, 3)), rng.normal(size=(3, 3)), rng.normal()
    a, b, m, length = v.vec(p), v.vec(q), v.mat(n), np.linalg.norm(p)
    for actual, expected in [
        (v.add(a, b), p + q),
        (v.sub(a, b), p - q),
        (v.scale(s, a), s * p),
        (v.add_scaled(a, s, b), p + s * q),
        (v.toward(a, b, s), (1 - s) * p + s * q),
        (v.times(a, b), p * q),
        (v.dot(a, b), p @ q),
        (v.cross(a, b), np.cross(p, q)),
        (v.norm(a), length),
        (v.unit(a, v.ZERO), p / length),
        (v.limit_norm(a, 1.5), p * min(1.0, 1.5 / length)),
        (v.clamp(s, -0.5, 0.7), np.clip(s, -0.5, 0.7)),
        (v.wrap_angle(20 * s), np.angle(np.exp(20j * s))),
        (v.diagonal(a), np.diag(p)),
        (v.transpose(m), n.T),
        (v.apply(m, a), n @ p),
        (v.apply_transposed(m, a), n.T @ p),
    ]:
        assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize("angle", [0.0, 1e-9, 0.00999, 0.01001, 1.0, math.pi, 20.0])
def test_turning_is_the_inverse_rotation(angle):
    for axis in random_directions(np.random.default_rng(0), 10):
        assert_allclose(v.turning(v.vec(angle * axis)), axangle2mat(axis, -angle), atol=1e-11)


def test_a_zero_vector_takes_the_fallback_direction():
    assert v.unit(v.ZERO, v.E_Y) == v.E_Y
    assert v.limit_norm(v.ZERO, 0.0) == v.ZERO


@given(generators, st.sampled_from([1.0, 1e-6, 1e-11, 0.0]), st.sampled_from([1.0, -3.0, 0.0]))
def test_basis_is_a_rotation_even_for_nearly_collinear_vectors(rng, apart, along):
    first, other = random_directions(rng, 2)
    second = along * first + apart * other
    rows = np.array(v.basis(v.vec(9.81 * first), v.vec(second)))
    assert_allclose(rows @ rows.T, np.eye(3), atol=1e-3)
    assert np.linalg.det(rows) == pytest.approx(1.0, abs=1e-3)
    assert_allclose(rows[0], first, atol=1e-12)
    if apart >= 1e-6:
        normal = np.cross(first, other)
        assert_allclose(rows[1], normal / np.linalg.norm(normal), atol=1e-7)


@given(st.tuples(*[st.floats(-3.2, 3.2)] * 3))
def test_a_quaternion_is_scipys(turn):
    rotation = Rotation.from_rotvec(turn)
    found = v.quaternion_of(v.mat(rotation.as_matrix()))
    assert abs(np.dot(found, rotation.as_quat())) == pytest.approx(1.0) and found[3] >= 0.0
