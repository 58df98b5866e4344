"""The attitude law for one direction, when yaw is given up and the vehicle spins.

Only the thrust axis is aligned, so the paper's z has one term. Its damping no longer serves: at a
yaw rate r the error precesses, and the body nutates, faster than the rotors answer. So the three
poles of that motion are placed, for each r. Vectors in the rotors' plane are complex numbers.
"""

from __future__ import annotations

import math

from perception_ctrl.control.prediction import angular_acceleration
from perception_ctrl.vectors import ZERO, Vec, clamp

# From a search over random quadrotors whose files were 15 to 30% off.
_DECAY, _DECAY_ARM, _SIZE_POWER = 12.0, 0.25, 0.35  # 1/s at this arm length; less for longer ones
_PRECESSION, _NUTATION = 1.5, 2.5  # the closed loop's frequencies over the free body's
_FASTEST, _LEAN_PER_RATE = 22.0, 0.02  # rad/s, then rad for each more: gyros end at 35 rad/s
_MOST_LEAN = 0.3  # rad
_YAW_DAMPING = 2.0  # 1/s; of use only if the rotor comes back


def lean(inertia: Vec, yaw_rate: float, spare_torque: float) -> float:
    """Return by how much the axis of the spin is to lean away from the lost rotor.

    A leaning spin balances a torque of the opposite rotor, which then lifts too and slows the spin.
    `spare_torque` is what that rotor must give because the others lack the thrust.
    """
    stiffness = abs(inertia[2] - 0.5 * (inertia[0] + inertia[1])) * yaw_rate * yaw_rate
    for_thrust = spare_torque * stiffness / (stiffness * stiffness + spare_torque**2 + 1e-12)
    return clamp(max(_LEAN_PER_RATE * (abs(yaw_rate) - _FASTEST), for_thrust), 0.0, _MOST_LEAN)


def spin_torque(
    inertia: Vec, arm: float, lag: float, axis: complex, direction: Vec, rate: Vec, torque: Vec
) -> Vec:
    """Return the torque that brings `axis` to `direction`, both in the body. `torque` acts now."""
    (m_x, m_y, m_z), (x, y, z), r = inertia, direction, rate[2]
    across = math.hypot(x, y)
    error = (complex(x, y) / across if across else 1.0) * math.atan2(across, z) - axis
    tumbling = complex(rate[0], rate[1])
    # The free body: error' = precession error + i rate, and rate' = nutation rate.
    precession, nutation = -1j * r, 1j * r * (2.0 * m_z / (m_x + m_y) - 1.0)
    free = angular_acceleration(inertia, rate, ZERO)
    steady = nutation * (tumbling - r * axis) - complex(free[0], free[1])
    decay = _DECAY * (_DECAY_ARM / arm) ** _SIZE_POWER
    a, b, c = decay - _PRECESSION * precession, decay - _NUTATION * nutation, 1.0 / lag
    both = precession + nutation
    of_error = -1j * (precession + a) * (precession + b) * (precession + c)
    of_rate = both * (both + a + b + c) - precession * nutation + a * b + (a + b) * c
    of_torque = (a + b + both) * (complex(torque[0] / m_x, torque[1] / m_y) - steady)
    wanted = steady - lag * (of_error * error + of_rate * (tumbling - r * axis) + of_torque)
    return (m_x * wanted.real, m_y * wanted.imag, -m_z * _YAW_DAMPING * clamp(r, -1.0, 1.0))
