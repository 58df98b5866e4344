"""The PX4 parameters that matter to us: those we set in simulation, and those we judge."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from perception_ctrl.control.frames import frame_text, parse_frame, shape_difference
from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4 import rotors
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.vectors import GRAVITY

_HOVER = "MPC_THR_HOVER"
_HOVER_DOUBT, _HOVER_LIMIT = 0.1, 0.25  # of the weight
_OTHER_SHAPE = 0.3  # arm lengths; PX4's own x500 has its rotors 0.26 from where they are


class Rule(NamedTuple):
    name: str
    unsafe: Callable[[float], bool]
    level: Level  # an error stops engagement
    advice: str


_RULES = (
    Rule(
        "COM_OF_LOSS_T",
        lambda seconds: seconds > 0.301,
        Level.ERROR,
        "the motors stay frozen for that long if the link or this computer fails; set 0.2",
    ),
    Rule(
        "COM_OF_LOSS_T",
        lambda seconds: seconds < 0.099,
        Level.WARNING,
        "a short hiccup of the link ends the flight; set 0.2",
    ),
    Rule(
        "COM_OBL_RC_ACT",
        lambda action: action in (6, 7),
        Level.ERROR,
        "the vehicle falls if we stop; set 5 (Hold) or 4 (Land)",
    ),
    Rule(
        "COM_OBL_RC_ACT",
        lambda action: action in (0, 1, 2),
        Level.WARNING,
        "if we stop, the sticks take over wherever they are; set 5 (Hold) or keep them centred",
    ),
    Rule(
        "COM_RC_OVERRIDE",
        lambda bits: not int(bits) & 2,
        Level.WARNING,
        "moving the sticks does not take the vehicle from us; set 3",
    ),
    Rule(
        "MAN_OVERRIDE_SPD",
        lambda speed: speed <= 0,
        Level.WARNING,
        "moving the sticks may not take the vehicle from us; restore the default",
    ),
    Rule(
        "COM_RC_IN_MODE",
        lambda mode: mode == 4,
        Level.WARNING,
        "sticks are disabled, so no pilot can take over",
    ),
    Rule(
        "COM_RCL_EXCEPT",
        lambda bits: bool(int(bits) & 4),
        Level.WARNING,
        "we fly on when the pilot's link is lost; clear bit 2",
    ),
    Rule(
        "MC_AIRMODE",
        lambda mode: mode != 0,
        Level.WARNING,
        "PX4 may add thrust that we do not know of, on the ground too; set 0",
    ),
    Rule(
        "THR_MDL_FAC",
        lambda factor: factor != 0,
        Level.WARNING,
        "PX4 straightens the thrust curve, so px4.thrust_curve must be measured with this value",
    ),
    Rule(
        "IMU_INTEG_RATE",
        lambda rate: rate > 100,
        Level.WARNING,
        "DDS drops samples past 100 Hz (250 on main), which turns vibration into drift; set 100",
    ),
    Rule(
        "SENS_IMU_MODE",
        lambda mode: mode == 0,
        Level.WARNING,
        "PX4 may change the IMU in flight; set 1, with EKF2_MULTI_IMU 0",
    ),
    Rule(
        "CAL_MAG_COMP_TYP",
        lambda kind: kind != 0,
        Level.WARNING,
        "PX4 takes the motors' field out of its compass, and MAVLink's reading still has it. It is "
        "learnt in flight; px4.magnetometer dds gives the corrected reading",
    ),
)
AUDITED = (*dict.fromkeys(rule.name for rule in _RULES), _HOVER, rotors.COUNT)
_VITAL = tuple(rule.name for rule in _RULES if rule.level is Level.ERROR)


def findings(parameters: Mapping[str, float], config: Config | None = None) -> list[Event]:
    """Return what is unsafe on a real vehicle. A release need not have every parameter."""
    unread = [name for name in _VITAL if name not in parameters]
    found = [Event(Level.ERROR, f"PX4's {name} could not be read") for name in unread] + [
        Event(rule.level, f"PX4's {rule.name} is {parameters[rule.name]:.3g}: {rule.advice}")
        for rule in _RULES
        if rule.name in parameters and rule.unsafe(parameters[rule.name])
    ]
    if config and _HOVER in parameters:
        found += _hover_findings(parameters[_HOVER], config)
    return found + frame_findings(parameters, config or Config())


def frame_findings(parameters: Mapping[str, float], config: Config) -> list[Event]:
    """Compare vehicle.frame with the rotors that PX4 mixes for, as far as they have been read."""
    ours = parse_frame(config.vehicle.frame)
    count = parameters.get(rotors.COUNT, len(ours))
    cause = f"PX4's {rotors.COUNT} is {count:g}, and vehicle.frame has {len(ours)} rotors"
    if rotors.COUNT not in parameters or not parameters.keys() >= {*rotors.parameter_names(count)}:
        return [Event(Level.WARNING, cause)] * (count != len(ours))
    try:
        theirs = rotors.allocated_rotors(parameters)
    except ValueError as error:
        return [Event(Level.WARNING, f"PX4's rotors are not understood: {error}")]
    # With every spin reversed the scaling is the same.
    mirrored = [rotor._replace(spin=-rotor.spin) for rotor in theirs]
    if min(shape_difference(ours, theirs), shape_difference(ours, mirrored)) < _OTHER_SHAPE:
        return []
    if count == len(ours):
        cause = "PX4's CA_ROTOR parameters describe another frame than vehicle.frame"
    cure = f"so torque is scaled wrongly; tune with --frame '{frame_text(theirs)}'"
    return [Event(Level.WARNING, f"{cause}, {cure}")]


def _hover_findings(setting: float, config: Config) -> list[Event]:
    """PX4 starts from this thrust when it takes over, unless it has learnt better in our flight."""
    scaling = Scaling(config.vehicle, config.px4)
    share = scaling.thrust(setting) / (config.vehicle.mass * GRAVITY)
    if abs(share - 1.0) <= _HOVER_DOUBT:
        return []
    text = (
        f"PX4's {_HOVER} is {setting:.3g}, which by the vehicle file lifts {share:.0%} of the "
        f"weight: the vehicle would {'drop' if share < 1.0 else 'leap'} when PX4 takes over; set "
        f"{scaling.hover:.2f}, or mend the file if that is not the hover thrust in PX4's logs"
    )
    return [Event(Level.WARNING if abs(share - 1.0) <= _HOVER_LIMIT else Level.ERROR, text)]


def simulation_settings(config: Config) -> dict[str, float]:
    """Return the parameters to write: none on a real vehicle."""
    if config.px4.simulator == "none":
        return {}
    settings = {
        "NAV_DLL_ACT": 0,  # the x500 would not arm, or fly on, without a ground station
        "COM_RCL_EXCEPT": 7,  # nor need there be a pilot
        # Longer than our own timeout. PX4 looks every 0.1 s, so by default it acts within 0.3 s.
        "COM_OF_LOSS_T": config.safety.imu_timeout + 0.07,
        "COM_OBL_RC_ACT": 5,  # Hold
        _HOVER: Scaling(config.vehicle, config.px4).hover,  # the x500's own lifts 74% of it
        "SENS_IMU_AUTOCAL": 0,  # PX4's bias estimates would leak into our sensors
        "SENS_MAG_AUTOCAL": 0,
    }
    if config.px4.simulator == "sih":
        settings["SIH_T_TAU"] = 0.02  # at our 100 Hz the default acts as 120 ms of motor lag
    return settings
