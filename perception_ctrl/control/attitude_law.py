"""The attitude law (AttCtrl, omgREstp, omgR). All vectors are in the body frame."""

from __future__ import annotations

from typing import NamedTuple

from perception_ctrl.control.alignment import Alignment
from perception_ctrl.vectors import Mat, Vec, add, add_scaled, apply, apply_transposed, cross, sub

RATE_YAW_SHARE = 0.4  # of λ_c


class AttitudeGains(NamedTuple):
    k_c: Mat
    lambda_c: float
    alpha_1: float
    alpha_2: float


def reference_rate(lambda_c: float, z: Vec, omega_d: Vec) -> Vec:
    """Equation omgR: ω_r = -λ_c z + ω_d."""
    return add_scaled(omega_d, -lambda_c, z)


def rate_setpoint(lambda_c: float, z: Vec, omega_d: Vec) -> Vec:
    """Return ω_r (omgR) for an autopilot's rate loop, which is far slower in yaw."""
    return reference_rate(lambda_c, (z[0], z[1], RATE_YAW_SHARE * z[2]), omega_d)


def attitude_torque(
    inertia: Mat,
    gains: AttitudeGains,
    error: Alignment,
    omega_hat: Vec,
    omega_d: Vec,
    omega_d_rate: Vec,
) -> Vec:
    """Return τ (AttCtrl) for the bias-corrected rate `omega_hat`."""
    k_c, lambda_c, alpha_1, alpha_2 = gains
    _, z, j = error
    omega_r = reference_rate(lambda_c, z, omega_d)
    # omgREstp: ω̇_r = -λ_c J (ω̂ - ω_d) - λ_c z × ω_d + ω̇_d
    z_rate = add(apply(j, sub(omega_hat, omega_d)), cross(z, omega_d))
    omega_r_rate = add_scaled(omega_d_rate, -lambda_c, z_rate)
    # AttCtrl: τ = M ω̇_r - (M ω̂) × ω_r - K_c (ω̂ - ω_r) - (α_1 I + α_2 Jᵀ) z
    torque = sub(apply(inertia, omega_r_rate), cross(apply(inertia, omega_hat), omega_r))
    torque = sub(torque, apply(k_c, sub(omega_hat, omega_r)))
    return add_scaled(add_scaled(torque, -alpha_1, z), -alpha_2, apply_transposed(j, z))
