"""Alignment errors between measured and desired directions (vdi, varEps, z, J)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from perception_ctrl.vectors import Mat, Vec, apply_transposed


class Alignment(NamedTuple):
    epsilon: float
    z: Vec
    j: Mat


def desired_directions(r_d: Mat, references: Sequence[Vec]) -> list[Vec]:
    """Equation vdi: v_d,i = R_dᵀ r_i."""
    return [apply_transposed(r_d, r) for r in references]


def alignment(
    measured: Sequence[Vec], desired: Sequence[Vec], weights: Sequence[float]
) -> Alignment:
    """Return ε, z and J for n ≥ 2 unit vectors v_i and v_d,i with weights k_i.

    All three are read off C = Σ k_i v_i v_d,iᵀ, because (v_d^)ᵀ v^ = (v·v_d) I - v v_dᵀ.
    """
    if not 2 <= len(measured) == len(desired) == len(weights):
        raise ValueError("alignment needs at least two directions (assumption A1), each weighted")
    xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
    for (x, y, z), (dx, dy, dz), k in zip(measured, desired, weights, strict=True):
        x, y, z = k * x, k * y, k * z
        xx, xy, xz = xx + x * dx, xy + x * dy, xz + x * dz
        yx, yy, yz = yx + y * dx, yy + y * dy, yz + y * dz
        zx, zy, zz = zx + z * dx, zy + z * dy, zz + z * dz
    return Alignment(
        sum(weights, 0.0) - (xx + yy + zz),  # varEps: Σ k_i (1 - v_i·v_d,i)
        (yz - zy, zx - xz, xy - yx),  # z: Σ k_i v_i × v_d,i
        ((yy + zz, -xy, -xz), (-yx, xx + zz, -yz), (-zx, -zy, xx + yy)),  # J: tr(C) I - C
    )
