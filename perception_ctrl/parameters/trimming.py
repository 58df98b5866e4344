"""The same design for a vehicle that differs from its file, and slowed or quickened in time."""

from __future__ import annotations

import math
from dataclasses import replace

from perception_ctrl.messages import UNTRIMMED, Trim
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.controller import Gains
from perception_ctrl.vectors import scale, vec

POSITION_SLOWING = 0.8  # position slows by pace to this power, which leaves the most margin
_MOST_Y = 0.95


def trimmed(config: Config, trim: Trim) -> Config:
    """Return the parameters that fly: the vehicle as it was found, and gains to suit it."""
    if trim == UNTRIMMED:
        return config
    vehicle, gains, estimates, pace = config.vehicle, config.gains, config.disturbance, trim.pace
    inertia = vec(a / b for a, b in zip(vehicle.inertia, trim.agility, strict=True))
    stiffness, outer = pace**2 * min(inertia) / min(vehicle.inertia), pace**POSITION_SLOWING
    mass = vehicle.counted_mass
    moved = replace(
        gains,
        k=outer * gains.k,
        k_x=paced_k_x(gains, mass, outer, (outer * gains.k, outer * gains.k_f), mass),
        k_f=outer * gains.k_f,
        k_c=scale(pace, vec(a / b for a, b in zip(gains.k_c, trim.agility, strict=True))),
        lambda_c=pace * gains.lambda_c,
        alpha_1=stiffness * gains.alpha_1,
        alpha_2=stiffness * gains.alpha_2,
        a=pace * gains.a,
    )
    authority = gains.position.total[2] * gains.y_max  # m/s², which feedback keeps
    y_max = min(authority / moved.position.total[2], max(_MOST_Y, gains.y_max))
    # Slowed, the estimate of force would only be later to find a wrong mass, and the ground.
    most_force = max(estimates.force_bandwidth, Config().disturbance.force_bandwidth)
    of_rotors, of_px4 = (0.0, trim.lag) if config.sends_rates else (trim.lag, 0.0)
    return replace(
        config,
        vehicle=replace(
            vehicle,
            inertia=inertia,
            motor_lag=vehicle.motor_lag + of_rotors,
            loop_delay=vehicle.loop_delay + trim.delay,
        ),
        px4=replace(config.px4, rate_lag=config.px4.rate_lag + of_px4),
        gains=replace(moved, y_max=y_max),
        disturbance=replace(
            estimates,
            torque_bandwidth=pace * estimates.torque_bandwidth,
            force_bandwidth=min(max(outer, 1.0) * estimates.force_bandwidth, most_force),
        ),
    )


def paced_k_x(
    gains: Gains, their_mass: float, pace: float, others: tuple[float, float], mass: float
) -> float:
    """Return the k_x that, with the `others` (k and k_f), flies `gains` at this pace and mass.

    Mass is in the polynomial's last term, k_x (k - k_x (1 - 1/m)); k_x takes it out again.
    """
    k, k_f = others
    last = pace**2 * gains.k_x * (gains.k - gains.k_x * (1.0 - 1.0 / their_mass))
    k_x = 2.0 * last / (k + math.sqrt(max(k * k - 4.0 * (1.0 - 1.0 / mass) * last, 0.0)))
    return min(k_x, 0.95 * 4.0 * mass**2 * k_f)  # Proposition 1
