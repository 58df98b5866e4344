"""Three-vectors and 3x3 matrices as plain tuples.

At this size a numpy call costs 5 to 100 times the arithmetic, so the flight path uses these.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]  # rows
Quaternion = tuple[float, float, float, float]  # x, y, z and w

GRAVITY = 9.81  # m/s², the paper's g; the local difference is learnt as accelerometer bias
ZERO: Vec = (0.0, 0.0, 0.0)
E_X: Vec = (1.0, 0.0, 0.0)
E_Y: Vec = (0.0, 1.0, 0.0)
E_Z: Vec = (0.0, 0.0, 1.0)
IDENTITY: Mat = (E_X, E_Y, E_Z)


def vec(values: Iterable[float]) -> Vec:
    """Return any three numbers, such as a numpy array, as a Vec."""
    x, y, z = values
    return (float(x), float(y), float(z))


def mat(rows: Iterable[Iterable[float]]) -> Mat:
    """Return any 3x3 numbers as a Mat."""
    a, b, c = rows
    return (vec(a), vec(b), vec(c))


def add(a: Vec, b: Vec) -> Vec:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


def sub(a: Vec, b: Vec) -> Vec:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


def scale(s: float, a: Vec) -> Vec:
    return (s * a[0], s * a[1], s * a[2])


def add_scaled(a: Vec, s: float, b: Vec) -> Vec:
    """Return a + s b."""
    return (a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2])


def toward(a: Vec, b: Vec, share: float) -> Vec:
    """Return a + share (b - a): one step of a low-pass filter."""
    x, y, z = a
    return (x + share * (b[0] - x), y + share * (b[1] - y), z + share * (b[2] - z))


def times(a: Vec, b: Vec) -> Vec:
    """Return diag(a) b."""
    return (a[0] * b[0], a[1] * b[1], a[2] * b[2])


def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vec, b: Vec) -> Vec:
    ax, ay, az = a
    bx, by, bz = b
    return (ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def norm(a: Vec) -> float:
    return math.hypot(*a)


def unit(a: Vec, fallback: Vec) -> Vec:
    """Return a / |a|, or `fallback` where a is too short to have a direction."""
    length = math.hypot(*a)
    return (a[0] / length, a[1] / length, a[2] / length) if length > 1e-12 else fallback


def limit_norm(a: Vec, limit: float) -> Vec:
    length = math.hypot(*a)
    return a if length <= limit else scale(limit / length, a)


def beyond(a: Vec, noise: float) -> Vec:
    """Return what is left of a vector whose noise alone may have the squared length `noise`."""
    square = dot(a, a)
    return scale(1.0 - noise / square, a) if square > noise else ZERO


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def wrap_angle(angle: float) -> float:
    """Return the same angle in [-pi, pi]."""
    return math.remainder(angle, math.tau)


def diagonal(a: Vec) -> Mat:
    return ((a[0], 0.0, 0.0), (0.0, a[1], 0.0), (0.0, 0.0, a[2]))


def transpose(m: Mat) -> Mat:
    a, b, c = m
    return ((a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2]))


def apply(m: Mat, v: Vec) -> Vec:
    """Return m v."""
    a, b, c = m
    x, y, z = v
    return (
        a[0] * x + a[1] * y + a[2] * z,
        b[0] * x + b[1] * y + b[2] * z,
        c[0] * x + c[1] * y + c[2] * z,
    )


def apply_transposed(m: Mat, v: Vec) -> Vec:
    """Return mᵀ v."""
    a, b, c = m
    x, y, z = v
    return (
        a[0] * x + b[0] * y + c[0] * z,
        a[1] * x + b[1] * y + c[1] * z,
        a[2] * x + b[2] * y + c[2] * z,
    )


def turning(angle: Vec) -> Mat:
    """Return exp(-angle^): it carries a world-fixed vector into a body that turned by `angle`."""
    x, y, z = angle
    squared = x * x + y * y + z * z
    if squared < 1e-4:  # the series is exact to 1e-11 here, and has no 0/0
        s, c = 1.0 - squared / 6.0, 0.5 - squared / 24.0
    else:
        length = math.sqrt(squared)
        s, c = math.sin(length) / length, (1.0 - math.cos(length)) / squared
    d, xy, xz, yz = 1.0 - c * squared, c * x * y, c * x * z, c * y * z
    return (
        (d + c * x * x, xy + s * z, xz - s * y),
        (xy - s * z, d + c * y * y, yz + s * x),
        (xz + s * y, yz - s * x, d + c * z * z),
    )


def apply_to_each(m: Mat, vectors: Iterable[Vec]) -> list[Vec]:
    """Return m v for each v."""
    (a, b, c), (d, e, f), (g, h, i) = m
    return [
        (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z) for x, y, z in vectors
    ]


def product(a: Mat, b: Mat) -> Mat:
    return (apply_transposed(b, a[0]), apply_transposed(b, a[1]), apply_transposed(b, a[2]))


def skew(a: Vec) -> Mat:
    """Return a^, for which a^ b = a × b."""
    return ((0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0))


def basis(first: Vec, second: Vec) -> Mat:
    """Return orthonormal rows: along `first`, normal to both, and their cross product.

    Where the two are collinear the normal is arbitrary but valid.
    """
    along = unit(first, E_Z)
    normal = unit(cross(along, second), ZERO)
    if normal == ZERO:
        normal = unit(cross(along, E_X if abs(along[0]) < 0.9 else E_Y), E_Y)
    return (along, normal, cross(along, normal))


def quaternion_of(m: Mat) -> Quaternion:
    """Return x, y, z and w ≥ 0 of a rotation, from the row of 4 q qᵀ that is farthest from zero."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = m
    rows = (
        (1.0 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1.0 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1.0 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1.0 + xx + yy + zz),
    )
    x, y, z, w = rows[max(range(4), key=lambda index: rows[index][index])]
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length


def rotation_of(q: Quaternion) -> Mat:
    """Return the rotation of a quaternion of any length but zero."""
    length = math.hypot(*q)
    x, y, z, w = (math.sqrt(2.0) * each / length for each in q)
    return (
        (1.0 - y * y - z * z, x * y - z * w, x * z + y * w),
        (x * y + z * w, 1.0 - x * x - z * z, y * z - x * w),
        (x * z - y * w, y * z + x * w, 1.0 - x * x - y * y),
    )


def rotation_vector(m: Mat) -> Vec:
    """Return a rotation's axis times its angle, which is at most π."""
    x, y, z, w = quaternion_of(m)
    return scale(2.0 * math.atan2(math.hypot(x, y, z), w), unit((x, y, z), ZERO))
