"""What the loops tell each other. Frames are ENU (`map`) and FLU (body); units are SI.

`stamp` is the stamp of the IMU sample that a message follows from. `time` counts the same seconds
from the first sample, and never steps.
"""

from __future__ import annotations

import enum
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from perception_ctrl.geodesy import Geodetic
from perception_ctrl.vectors import IDENTITY, ZERO, Mat, Quaternion, Vec, add, add_scaled, vec


class Phase(enum.IntEnum):
    WAITING = 0
    READY = 1
    TAKEOFF = 2
    FLYING = 3
    LANDING = 4
    LANDED = 5
    HANDED_OVER = 6

    @property
    def text(self) -> str:
        """The word on `state/phase`."""
        return self.name.lower()


class Mode(enum.IntEnum):
    """What the two loops are to do."""

    IDLE = 0  # a zero wrench
    GROUND = 1  # thrust scaled by `authority`, and disturbance estimates held
    FLY = 2
    RELEASED = 3  # no wrench at all
    DESCEND = 4  # attitude_loop lands by itself: a node is silent, or the vehicle spins
    STANDBY = 5  # as FLY, while the autopilot still flies: our commands do not act, or teach


class Health(enum.IntFlag):
    """What is wrong with the sensors."""

    NO_POSITION = 1
    NO_VELOCITY = 2
    NO_HEADING = 4
    FIELD_DISTURBED = 8
    BIAS_UNSETTLED = 16
    MOVING = 32
    FIX_REJECTED = 64
    POSITION_JUMPED = 128
    BAD_SAMPLE = 256
    CLOCK_STEPPED = 512
    SOURCE_SILENT = 2048
    POOR_FIX = 4096
    HEADING_UNSURE = 8192
    BAROMETER_SET_ASIDE = 32768
    VELOCITY_SET_ASIDE = 65536
    IMU_CLIPPED = 131072
    IMU_CHANGED = 262144
    GYRO_FAILED = 524288
    ACCELEROMETER_FAILED = 1048576
    SOURCE_STUCK = 2097152
    DIRECTION_SET_ASIDE = 8388608
    ORIENTATION_SET_ASIDE = 2**24
    NO_ORIENTATION = 2**25
    POSES_TILTED = 2**26
    POSES_Y_UP = 2**27
    POSES_Z_DOWN = 2**28


NO_FORCE = (Health.IMU_CLIPPED | Health.ACCELEROMETER_FAILED).value  # it says nothing of thrust


class Sample(NamedTuple):
    """From a sensor. `sensor_topics.SENSORS` has each `kind`, and what its `value` is."""

    kind: str
    stamp: float
    value: Any


class Fix(NamedTuple):
    place: Geodetic
    accuracy: tuple[float, float] | None = None  # m across and up, as 1σ, where it is stated


class Pose(NamedTuple):
    position: Vec
    orientation: Quaternion = (0.0, 0.0, 0.0, 0.0)  # of the body in that frame; zero for none


class Reference(NamedTuple):
    """x_d with four derivatives in `map` (m, s), and ψ_d from east (rad) with one."""

    position: Vec = ZERO
    velocity: Vec = ZERO
    acceleration: Vec = ZERO
    jerk: Vec = ZERO
    snap: Vec = ZERO
    yaw: float = 0.0
    yaw_rate: float = 0.0

    def advanced(self, dt: float) -> Reference:
        """Return the Taylor extrapolation dt seconds on."""
        x, v, a, j, s, yaw, yaw_rate = self
        return Reference(
            add_scaled(x, dt, add_scaled(v, dt / 2.0, add_scaled(a, dt / 3.0, j))),
            add_scaled(v, dt, add_scaled(a, dt / 2.0, add_scaled(j, dt / 3.0, s))),
            add_scaled(a, dt, add_scaled(j, dt / 2.0, s)),
            add_scaled(j, dt, s),
            s,
            yaw + dt * yaw_rate,
            yaw_rate,
        )

    def plus(self, other: Reference) -> Reference:
        return Reference(
            add(self.position, other.position),
            add(self.velocity, other.velocity),
            add(self.acceleration, other.acceleration),
            add(self.jerk, other.jerk),
            add(self.snap, other.snap),
            self.yaw + other.yaw,
            self.yaw_rate + other.yaw_rate,
        )


class Perception(NamedTuple):
    """From `bias_observer`, on `state/perception`."""

    stamp: float
    time: float
    position: Vec
    velocity: Vec
    specific_force: Vec  # body; the mean since the last message, less `accelerometer_bias`
    rate: Vec  # body; the mean since the last message, less `gyro_bias`
    gyro_bias: Vec
    accelerometer_bias: float  # along body z
    directions: Mat  # east, north and up, as seen from the body
    health: int  # Health flags
    position_age: float  # since the last usable fix
    heading_age: float  # since the last usable heading vector
    origin: Vec  # latitude, longitude (degrees) and altitude of `map`; NaN without GPS
    further: tuple[Vec, ...] = ()  # each `directions/<name>`, by name; zero while it is silent


class SourceState(enum.IntEnum):
    STARTING = 0  # no sample has been used
    USED = 1
    DOUBTED = 2  # it has crept out of the gate
    SET_ASIDE = 3  # it has leapt out of it
    RESET = 4  # it stayed out, and what it is off by has just been taken for its offset


class SourceStatus(NamedTuple):
    state: int = SourceState.STARTING
    innovation: Vec = ZERO  # the last sample less what was expected; unused axes are zero
    ratio: float = 0.0  # of its square to that of the gate, on the worst axis
    delay: float = 0.0  # s
    age: float = 0.0  # s since that sample


class Sources(NamedTuple):
    position: SourceStatus = SourceStatus()  # of poses; or of fixes, east and north
    height: SourceStatus = SourceStatus()  # of fixes
    velocity: SourceStatus = SourceStatus()
    barometer: SourceStatus = SourceStatus()
    compass: SourceStatus = SourceStatus()  # in units of the Earth's field
    orientation: SourceStatus = SourceStatus()  # of poses
    direction: SourceStatus = SourceStatus()  # the further direction that fits worst


class Residuals(NamedTuple):
    """From `bias_observer`, on `state/residuals`: the measurements against the estimate."""

    stamp: float
    position: Vec = ZERO  # the fixes or poses less the estimate, low-passed
    velocity: Vec = ZERO  # the last measured velocity less the estimate
    unfelt: Vec = ZERO  # the velocity that sources have lately added, and the IMU did not feel
    blind_drift: float = 0.0  # m RMS that the IMU alone may have led us off by
    drift: float = 0.0  # m that the position has lately crept from the other sources
    position_sigma: Vec = ZERO  # 1σ along the axes of `map`
    velocity_sigma: Vec = ZERO
    attitude_sigma: Vec = ZERO  # about them; the last is the heading's
    slant: float = 0.0  # rad by which the motion has shown the poses' frame to be tilted
    sources: Sources = Sources()


class AirCoefficients(NamedTuple):
    """Of `control.air_force`, for each unit of mass."""

    rotor_drag: float  # 1/s at hover thrust, across the rotors
    axial_drag: float  # the same along their axis
    quadratic_drag: Vec  # 1/m, along body x, y and z
    lift: float  # 1/m
    thrust_exponent: float  # the rotors' drag goes with thrust to this power

    @property
    def flat(self) -> tuple[float, ...]:
        return (self.rotor_drag, self.axial_drag, *self.quadratic_drag, *self[3:])

    @classmethod
    def from_flat(cls, values: Iterable[float]) -> AirCoefficients:
        rotor_drag, axial_drag, x, y, z, lift, thrust_exponent = values
        return cls(rotor_drag, axial_drag, (x, y, z), lift, thrust_exponent)


class Aerodynamics(NamedTuple):
    """From `bias_observer`, on `state/aerodynamics`."""

    stamp: float
    wind: Vec  # the air's velocity in `map`
    coefficients: AirCoefficients
    sigma: AirCoefficients  # one standard deviation of each
    excited: float  # s of flight so far in which the coefficients could be learnt


class Trim(NamedTuple):
    """How the vehicle was found to differ from its file, and how fast it is therefore flown."""

    pace: float = 1.0  # the share of the file's bandwidth
    agility: Vec = (1.0, 1.0, 1.0)  # angular acceleration over the file's, for the same torque
    lag: float = 0.0  # s beyond vehicle.motor_lag; with rates, beyond px4.rate_lag
    delay: float = 0.0  # s beyond vehicle.loop_delay


UNTRIMMED = Trim()


class Measurement(NamedTuple):
    """From `autotune`, as JSON on `state/autotune`. Each sigma is one standard deviation."""

    torque_gain: Vec  # rad/s² for each N m; zero with px4.output rates
    torque_gain_sigma: Vec
    lag: float  # s in all, from an IMU sample until the rotors, or PX4's rate loop, have followed
    lag_sigma: float
    hover_thrust: float  # N, as commanded
    hover_thrust_sigma: float
    trim: Trim

    def as_json(self) -> str:
        return json.dumps({**self._asdict(), "trim": self.trim._asdict()})

    @classmethod
    def from_json(cls, text: str) -> Measurement:
        """Raise ValueError, TypeError or LookupError for a text that `as_json` did not make."""

        def read(kind: Any, values: dict[str, Any]) -> Any:
            found = (values[name] for name in kind._fields if name != "trim")
            return [vec(value) if isinstance(value, list) else float(value) for value in found]

        given = json.loads(text)
        return cls._make([*read(cls, given), Trim(*read(Trim, given["trim"]))])

    @property
    def text(self) -> str:
        pairs = zip(("roll", "pitch", "yaw"), self.torque_gain, self.torque_gain_sigma, strict=True)
        gains = ", ".join(f"{axis} {gain:.3g} +- {sigma:.2g}" for axis, gain, sigma in pairs)
        return (
            f"torque gain {gains} rad/s^2 for each N m; "
            * any(self.torque_gain)
            + f"whole lag {self.lag * 1e3:.0f} +- {self.lag_sigma * 1e3:.1f} ms; "
            f"hover thrust {self.hover_thrust:.3g} +- {self.hover_thrust_sigma:.2g} N; "
            f"the pace is {self.trim.pace:.0%} of the file's"
        )


class Guidance(NamedTuple):
    """From `supervisor`, on `state/guidance`."""

    stamp: float
    time: float
    phase: int  # a Phase
    mode: int  # a Mode
    reference: Reference
    authority: float = 1.0  # 0 to 1: the ramp of thrust on the ground
    near_ground: bool = False  # keep tilt small
    anchor: int = 0  # counts the times that the reference was moved to the vehicle
    scored: bool = False  # this is the part of a mission whose error counts
    progress: float = 0.0  # 0 to 1 through the mission; 1 only if all of it was flown
    trim: Trim = UNTRIMMED
    probe: Vec = ZERO  # the peak of `autotune`'s signal: N m, or rad/s with rates

    @property
    def in_contact(self) -> bool:
        """Whether the ground seems to bear some of a vehicle that has flown."""
        return self.near_ground and self.phase != Phase.TAKEOFF


class Setpoint(NamedTuple):
    """From `position_loop`, on `state/setpoint`."""

    stamp: float
    mode: int  # a Mode
    thrust: float = 0.0  # ‖T‖, N
    thrust_rate: float = 0.0
    attitude: Mat = IDENTITY  # R_d
    rate: Vec = ZERO  # ω_d
    planned_rate: Vec = ZERO  # the part of ω_d that the reference alone asks for
    planned_acceleration: Vec = ZERO  # its derivative, led by the motor lag
    authority: float = 1.0
    disturbance: Vec = ZERO  # map, m/s²: the estimate that was taken out of T
    in_contact: bool = False  # landing, and the ground seems to carry some of the weight
    trim: Trim = UNTRIMMED  # both are the supervisor's, passed on
    probe: Vec = ZERO
    air_lift: float = 0.0  # m/s² along body z that the air is expected to add to `thrust`
    fed_forward: bool = True  # if not, `planned_acceleration` is zero and all of ω_d is filtered
    landing: bool = False  # the ground may be met at any moment
    drag: Vec = ZERO  # m/s² that the air is expected to give, in the axes of R_d


class RotorState(enum.IntEnum):
    SOUND = 0
    SUSPECT = 1  # it gives less than it is asked, and is asked for more
    WEAK = 2  # and that has lasted
    OUT = 3  # it gives next to nothing, and the others do without it
    LOST = 4  # and that has lasted


class RotorStatus(NamedTuple):
    """Of the rotor that fits its commands worst."""

    state: int = RotorState.SOUND
    number: int = 0  # from 0, in vehicle.frame
    share: float = 1.0  # of the thrust that it is asked for


class Actuation(NamedTuple):
    """From `attitude_loop`, on `state/actuation`."""

    stamp: float
    mode: int  # the Mode that the loop is really in
    delivered_thrust: float  # N: commanded, limited and lagged
    effectiveness: float  # measured acceleration over the configured one, for the same thrust
    saturated: float  # the share of samples since the last message that were limited
    alignment: Vec  # z
    torque_disturbance: Vec
    setpoint_age: float = 0.0  # since position_loop was last heard
    time: float = 0.0
    commanded: Vec = ZERO  # the integral over time of the torque that was sent, or of the rate
    turned: Vec = ZERO  # the same of the gyro, less its bias
    planned_rate: Vec = ZERO  # the setpoint's
    air_lift: float = 0.0  # likewise
    rotor: RotorStatus = RotorStatus()


class Wrench(NamedTuple):
    thrust: float  # N along body z
    torque: Vec  # N m


class Rates(NamedTuple):
    """What stands in for the wrench with px4.output rates."""

    thrust: float  # N along body z
    rate: Vec  # ω_r, rad/s, free of any gyro's bias


class Motors(NamedTuple):
    """Each rotor's force, since a mixer counts on a lost one. The wrench is the next best thing."""

    thrust: float
    torque: Vec
    forces: tuple[float, ...]  # N, in the order of vehicle.frame; zero stops a motor


class RotorForces(NamedTuple):
    """Those forces on `command/motors`, sent just before the wrench of the same stamp."""

    stamp: float
    forces: tuple[float, ...]


Command = Wrench | Rates | Motors


class Level(enum.IntEnum):
    """The values of rcl_interfaces/Log."""

    INFO = 20
    WARNING = 30
    ERROR = 40


class Event(NamedTuple):
    """Something that happened, in words. On `state/events` as rcl_interfaces/Log."""

    level: Level
    text: str


class Request(enum.Enum):
    """From `supervisor` to the autopilot link, as text on `autopilot/request`."""

    IDLE = "idle"  # send nothing
    ENGAGE = "engage"  # enter offboard, arm if allowed, and pass wrenches on
    DISARM = "disarm"  # we are on the ground with no thrust
    CUT = "cut"  # the vehicle is turning over at the ground: disarm it, landed or not
    RELEASE = "release"  # give the vehicle to the autopilot now
    STANDBY = "standby"  # let the pilot switch to offboard, and pass wrenches on from then


class Autopilot(NamedTuple):
    """From `px4_bridge` or `plant`, as JSON on `autopilot/state`, at 5 Hz and on each change."""

    engaged: bool = False  # armed, in offboard, and taking our wrenches
    armed: bool = False
    airborne: bool = False
    problem: str = ""  # why a request to engage would now be refused
    lost: str = ""  # why engagement failed or ended; cleared by the next request that is not ENGAGE
    by_pilot: bool = False  # with `lost`: the pilot chose a mode or moved the sticks; no failsafe


class LinkState(NamedTuple):
    """From `px4_bridge` or `plant`, as JSON on `autopilot/link`, at 5 Hz."""

    delay: float = 0.0  # s from an IMU sample until its answer reaches PX4; 0 if not measured
    piloted: bool = False  # in the air, in a mode from which the pilot may switch to us
