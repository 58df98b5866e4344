"""Parameters of the vehicle, the paper's laws and the sensing in front of them."""

from __future__ import annotations

from dataclasses import dataclass

from perception_ctrl.control.attitude_law import AttitudeGains
from perception_ctrl.control.frames import NAMED, Layout, layout, parse_frame
from perception_ctrl.control.position_law import PositionGains
from perception_ctrl.parameters.declaration import ATTITUDE, OBSERVER, POSITION, SUPERVISOR, declare
from perception_ctrl.vectors import ZERO, Vec, diagonal

_POSITION_GAIN = {"live": True, "nodes": (POSITION,)}
_ATTITUDE_GAIN = {"live": True, "nodes": (ATTITUDE,)}
_OBSERVER_GAIN = {"live": True, "nodes": (OBSERVER,)}


@dataclass(frozen=True)
class Vehicle:
    """The airframe."""

    mass: float = declare(2.0643, "kg", "Take-off mass. Weigh it, with battery.", (0.02, 100))
    inertia: Vec = declare((0.0238, 0.0239, 0.044), "kg m^2", "About body x, y and z.", (1e-6, 100))
    arm_length: float = declare(
        0.246, "m", "From the centre to a rotor; the mean, if they differ.", (0.02, 3)
    )
    max_thrust: float = declare(
        34.2,
        "N",
        "All rotors together at full throttle. Measure one on a thrust stand and multiply by "
        "their number, or run `perception-ctrl identify`.",
        (0.1, 5000),
    )
    min_thrust: float = declare(
        0.77, "N", "All rotors together at idle, from the same measurement.", (0, 1000)
    )
    motor_lag: float = declare(0.025, "s", "Time constant of a rotor's thrust.", (0.001, 0.3))
    yaw_moment: float = declare(
        0.016,
        "m",
        "A rotor's drag torque over its thrust: from a thrust stand, or 0.065 arm lengths.",
        (0.0005, 0.3),
    )
    drag: float = declare(0.12, "1/s", "Deceleration for each m/s of airspeed.", (0, 3))
    loop_delay: float = declare(
        0.01, "s", "From an IMU sample until its wrench reaches the motors.", (0, 0.2)
    )
    mass_unit: float = declare(
        1.0,
        "kg",
        "The unit in which the position law counts m. In kg, its condition k_f > k_x / (4 m^2) "
        "leaves a very light vehicle almost no k_x.",
        (1e-3, 1e3),
    )
    frame: str = declare(
        "x",
        "",
        f"Where the rotors stand: {', '.join(NAMED)}, or a list such as `0.15 -0.2 ccw; ...`, each "
        "forward and left of the centre of mass, and its spin seen from above. It gives the shape, "
        "and arm_length the size.",
        read=parse_frame,
    )

    @property
    def layout(self) -> Layout:
        return layout(self.frame, self.arm_length, self.yaw_moment)

    @property
    def counted_mass(self) -> float:
        """The paper's m where it stands as a bare number."""
        return self.mass / self.mass_unit


@dataclass(frozen=True)
class Gains:
    """The paper's gains. A change is judged with all the others, then slewed in."""

    k: float = declare(4.0, "1/s", "k: the weight of η.", (0.01, 50), **_POSITION_GAIN)
    k_x: float = declare(
        1.0, "1/s", "k_x: about the rate at which an offset closes.", (1e-5, 9), **_POSITION_GAIN
    )
    k_f: float = declare(3.0, "1/s", "K_f = k_f I: the decay of y.", (1e-5, 50), **_POSITION_GAIN)
    y_max: float = declare(
        0.7,
        "",
        "The clamp on y. Feedback asks for at most (k + k_x + k_f) y_max m/s^2 on each axis.",
        (0.05, 0.999),
        **_POSITION_GAIN,
    )
    k_c: Vec = declare(
        (0.38, 0.38, 0.28), "N m s", "The diagonal of K_c: damping.", (1e-6, 2000), **_ATTITUDE_GAIN
    )
    lambda_c: float = declare(
        6.0, "1/s", "λ_c: the rate at which misalignment closes.", (0.01, 50), **_ATTITUDE_GAIN
    )
    alpha_1: float = declare(0.1, "N m", "α_1: torque for each z.", (1e-8, 500), **_ATTITUDE_GAIN)
    alpha_2: float = declare(0.01, "N m", "α_2: the same for Jᵀz.", (1e-9, 500), **_ATTITUDE_GAIN)
    a: float = declare(20.0, "rad/s", "A = a I: the filter for ω̇_d.", (1, 200), **_ATTITUDE_GAIN)
    lambda_: float = declare(
        0.3,
        "1/s",
        "Λ_i = lambda I: the rate at which the bias is learnt aloft.",
        (1e-5, 50),
        **_OBSERVER_GAIN,
    )
    gamma_f: float = declare(
        10000.0, "rad/s", "γ_f: the observer's filter.", (10, 1e6), **_OBSERVER_GAIN
    )

    @property
    def position(self) -> PositionGains:
        return PositionGains(self.k, self.k_x, (self.k_f, self.k_f, self.k_f))

    @property
    def attitude(self) -> AttitudeGains:
        return AttitudeGains(diagonal(self.k_c), self.lambda_c, self.alpha_1, self.alpha_2)


@dataclass(frozen=True)
class Tuning:
    """How a change of gains is judged and taken."""

    delay_margin: float = declare(
        0.005, "s", "Gains must be stable with this much more than vehicle.loop_delay.", (0, 0.2)
    )
    slew_time: float = declare(1.0, "s", "New gains are reached over this time.", (0.05, 30))
    guard: str = declare(
        "retune",
        "",
        "With `watch` an oscillation is only reported, and the gains are never slowed: not for it, "
        "nor for a slow link or the first take-off. That is for comparing laws in simulation.",
        choices=("retune", "watch"),
        nodes=(SUPERVISOR,),
    )
    first_pace: float = declare(
        0.5,
        "",
        "The first take-off starts at no more than this share of the default gains' pace, which "
        "rises to the whole once the vehicle is clear of the ground; 1 is off.",
        (0.2, 1),
        nodes=(SUPERVISOR,),
    )


@dataclass(frozen=True)
class Directions:
    """East, north and up as seen from the body."""

    weight: float = declare(
        0.5,
        "",
        "k_i of each of the three. 0.5 makes J = I at alignment.",
        (0.01, 2),
        nodes=(OBSERVER, ATTITUDE),
    )
    settle_time: float = declare(
        8.0, "s", "The least time for learning the bias and the origin.", (2, 120)
    )


@dataclass(frozen=True)
class FurtherDirection:
    """A body-frame direction on `directions/<name>`, such as from a sun sensor or a camera."""

    reference: Vec = declare(ZERO, "", "r_i: the same direction in `map`.", (-1e6, 1e6))
    weight: float = declare(
        0.2, "", "k_i, beside 0.5 for each of east, north and up; 0 is for heading only.", (0, 2)
    )


@dataclass(frozen=True)
class Magnetometer:
    """The usual source of heading."""

    enabled: bool = declare(True, "", "Off, a `directions/<name>` must give the heading.")
    field: Vec = declare(
        ZERO,
        "T",
        "The local field: east, north, up. Zero takes the World Magnetic Model at the first fix.",
        (-1e-3, 1e-3),
    )
    delay: float = declare(0.0, "s", "A sample's age, if stamped on arrival.", (0, 0.2))
    strength_tolerance: float = declare(
        0.3, "", "Take-off waits for a field within this share of the Earth's strength.", (0.01, 20)
    )
    dip_tolerance: float = declare(0.34, "rad", "The same for its dip.", (0.01, 6.4))
    offset: float = declare(
        8e-6,
        "T",
        "The likely offset on each axis after calibration, which is learnt in flight; 0 is off.",
        (0, 1e-4),
    )


@dataclass(frozen=True)
class Barometer:
    """Height from baro/pressure, whenever that arrives."""

    enabled: bool = declare(True, "", "Off, height comes from the fixes alone.")
    delay: float = declare(0.03, "s", "A sample's age, if stamped on arrival.", (0, 0.5))
    drift: float = declare(0.1, "m", "How far its height drifts in a minute.", (0.001, 10))
    speed_error: float = declare(
        0.03, "s^2/m", "Its likely error of height, over the square of the speed.", (0, 1)
    )
    wash_height: float = declare(
        1.5, "m", "Within this of the ground that was left, rotor wash makes it doubtful.", (0, 20)
    )


@dataclass(frozen=True)
class Vibration:
    """Filters against the rotors' shaking."""

    gyro_lag: Vec = declare(
        (0.015, 0.015, 0.04),
        "s",
        "Of the low-pass on each rate, which the commanded torque leads; 0 is off.",
        (0, 0.2),
        nodes=(ATTITUDE,),
    )
    lift_lag: float = declare(
        0.06,
        "s",
        "Of the low-pass before the estimate of thrust error; 0 is off.",
        (0, 0.5),
        nodes=(ATTITUDE,),
    )
    drag_change: float = declare(
        0.3,
        "m/s^2/sqrt(s)",
        "How fast the force that is not thrust is taken to change, and more past a vehicle.drag of "
        "0.15. Lower smooths a shaking accelerometer more; 0 is off.",
        (0, 100),
    )


@dataclass(frozen=True)
class Gps:
    """The receiver."""

    delay: float = declare(
        0.1, "s", "A fix's age, if stamped on arrival. Learning starts from it.", (0, 0.5)
    )
    offset: Vec = declare(ZERO, "m", "Where the antenna is, from the IMU, in the body.", (-5, 5))
    horizontal_error: float = declare(
        0.0, "m", "The accuracy of a fix, as 1σ. 0 takes what each fix states.", (0, 100)
    )
    height_error: float = declare(0.0, "m", "The same for its height.", (0, 100))
    max_error: float = declare(
        3.0,
        "m",
        "Take-off waits for a fix that states this accuracy across; 5/3 of it will do in height.",
        (0.01, 1000),
    )
    timeout: float = declare(0.6, "s", "After this long a fix or pose is overdue.", (0.1, 3))


@dataclass(frozen=True)
class Vision:
    """Poses, from motion capture, VIO or lidar odometry."""

    enabled: bool = declare(
        False,
        "",
        "Fly on vision/pose or vision/odometry, in place of GPS. With an orientation they replace "
        "the compass too.",
    )
    delay: float = declare(
        0.0, "s", "A pose's age, if stamped on arrival. Learning starts from it.", (0, 0.5)
    )
    offset: Vec = declare(
        ZERO, "m", "Where the tracked point is, from the IMU, in the body.", (-5, 5)
    )
    keep_origin: bool = declare(
        False, "", "Keep the vision system's origin, in place of the place where we start."
    )


@dataclass(frozen=True)
class Navigation:
    """Position and velocity."""

    velocity_free: bool = declare(
        False,
        "",
        "With vision, fly the paper's velocity-free law. With GPS, whose noise is too much for "
        "it, do without gps/vel and take velocity from the fixes.",
    )
    max_drift: float = declare(
        2.5,
        "m",
        "How far fixes may creep from gps/vel in 40 s, beyond the wander that they admit to; or "
        "poses from the barometer.",
        (0.5, 1e4),
        nodes=(SUPERVISOR,),
    )


@dataclass(frozen=True)
class Disturbance:
    """Estimates that stand in for the integral action which the laws lack."""

    force_bandwidth: float = declare(
        3.0, "rad/s", "Of the estimates of wind and thrust error; 0 is off.", (0, 20)
    )
    force_limit: float = declare(4.0, "m/s^2", "The clamp on each of the two.", (0, 6))
    torque_bandwidth: float = declare(
        2.0, "rad/s", "Of the estimate of torque, as from an off-centre load; 0 is off.", (0, 20)
    )


@dataclass(frozen=True)
class Feedforward:
    """What the reference tells the loops ahead of any error."""

    drag: bool = declare(True, "", "Add vehicle.drag times the reference velocity.")
    snap: bool = declare(
        True, "", "Take the planned part of ω̇_d from the snap, and lead the motor lag."
    )


@dataclass(frozen=True)
class Timing:
    """Rates and clocks."""

    outer_rate: float = declare(
        50.0, "Hz", "Of everything but the attitude loop, which answers each IMU sample.", (25, 250)
    )
    may_pause: bool = declare(
        False,
        "",
        "Sensor time comes from a simulator that can stall, so silence on the wall clock is no "
        "fault. The launch files set it; a publisher on /clock implies it.",
    )
    autopilot: bool = declare(
        False, "", "A bridge or the plant is there to take over. The launch files set it."
    )
