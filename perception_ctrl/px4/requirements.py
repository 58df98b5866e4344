"""The PX4 parameters that matter to us: one table, for the bridge and for `prepare`."""

from __future__ import annotations

from perception_ctrl.control.frames import frame_text, parse_frame, shape_difference
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4 import indoors, rotors
from perception_ctrl.px4.firmware import Firmware
from perception_ctrl.px4.requirement import Effect, Requirement, Values
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.vectors import GRAVITY

_HOVER = "MPC_THR_HOVER"
_HOVER_ERROR = 0.1  # of the weight
_OTHER_SHAPE = 0.3  # arm lengths; PX4's own x500 has its rotors 0.26 from where they are

# Every release has these, so one that is missing was lost on the way.
UNIVERSAL = (
    *("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "COM_RC_IN_MODE", "COM_RCL_EXCEPT", "MC_AIRMODE"),
    *("THR_MDL_FAC", _HOVER, rotors.COUNT),
)
_FOR_ALL = (
    Requirement(
        "COM_OF_LOSS_T",
        0.2,
        "if we stop, the motors stay frozen for this long; under 0.1 s a hiccup ends the flight",
        lambda seconds: 0.099 < seconds < 0.301,
    ),
    Requirement(
        "COM_OBL_RC_ACT",
        5,
        "if we stop, PX4 must hold, land or return, whatever the sticks say",
        lambda action: action in (3, 4, 5),
    ),
    Requirement(
        "COM_RC_OVERRIDE",
        lambda bits: int(bits) | 2,
        "moving the sticks does not take the vehicle from us",
    ),
    Requirement(
        "MAN_OVERRIDE_SPD",
        1.0,
        "moving the sticks does not take the vehicle from us",
        lambda speed: speed > 0.0,
    ),
    Requirement(
        "COM_RC_IN_MODE", 3, "the sticks are off, so no pilot can take over", lambda mode: mode != 4
    ),
    Requirement(
        "COM_RCL_EXCEPT", lambda bits: int(bits) & ~4, "we fly on when the pilot's link is lost"
    ),
    Requirement("MC_AIRMODE", 0, "PX4 adds thrust that we do not know of, on the ground too"),
    Requirement("SENS_IMU_MODE", 1, "PX4 changes the IMU in flight", restart=True),
    Requirement(
        "EKF2_MULTI_IMU", 0, "with one IMU only one estimator runs", None, Effect.NUISANCE, True
    ),
    Requirement("SENS_MAG_MODE", 1, "one estimator needs PX4 to choose its compass", restart=True),
    Requirement(
        "COM_DISARM_PRFLT",
        30.0,
        "PX4 disarms before there was time to ask for a take-off",
        lambda seconds: not 0.0 < seconds < 30.0,
        Effect.NUISANCE,
    ),
)


def for_any_vehicle(firmware: Firmware) -> list[Requirement]:
    if firmware.sitl:  # its IMU does not shake, and at 100 Hz SIH's clock stops for good
        return list(_FOR_ALL)
    sampling = Requirement(
        "IMU_INTEG_RATE",
        firmware.imu_cap,
        f"DDS drops the IMU's samples past {firmware.imu_cap} Hz, which turns vibration into drift",
        lambda rate: rate <= firmware.imu_cap,
        Effect.DROPPED_SAMPLES,
        restart=True,
    )
    return [*_FOR_ALL, sampling]


def for_airframe(config: Config, values: Values) -> list[Requirement]:
    """Return where PX4 must agree with the vehicle file."""
    factor, scaling = config.px4.thrust_model_factor, Scaling(config.vehicle, config.px4)

    def same_curve(theirs: float) -> bool:
        return abs(theirs - factor) < 0.005

    # Writing these two would change how PX4 itself flies, so the file has to follow them.
    curve = Requirement(
        "THR_MDL_FAC",
        None,
        f"px4.thrust_curve was measured with {factor:g}; run `perception-ctrl identify` on a new "
        "log, or mend px4.thrust_model_factor",
        same_curve,
    )
    mismatch = frame_mismatch(config, values)
    frame = Requirement(rotors.COUNT, None, mismatch, lambda _: not mismatch)

    def lifted(setting: float) -> float:
        return scaling.thrust(setting) / (config.vehicle.mass * GRAVITY)

    hover = Requirement(
        _HOVER,
        round(scaling.hover, 2),
        "PX4 starts from this thrust when it takes over, and by the vehicle file it lifts "
        f"{lifted(values.get(_HOVER, 0.0)):.0%} of the weight",
        lambda setting: abs(lifted(setting) - 1.0) <= _HOVER_ERROR,
    )
    # By another curve the file's hover thrust would be wrong too.
    return [frame, curve, *[hover] * same_curve(values.get("THR_MDL_FAC", factor))]


def frame_mismatch(config: Config, values: Values) -> str:
    """Return how the rotors that PX4 mixes for differ from vehicle.frame, if they do."""
    try:
        theirs = rotors.allocated_rotors(values)
    except ValueError as error:
        return f"PX4's rotors are not understood: {error}"
    ours = parse_frame(config.vehicle.frame)
    if shape_difference(ours, theirs) < _OTHER_SHAPE:
        return ""
    if shape_difference(ours, [r._replace(spin=-r.spin) for r in theirs]) < _OTHER_SHAPE:
        return (
            "PX4's rotors turn the other way than those of vehicle.frame, so a failed one would be "
            f"answered wrongly; its frame is '{frame_text(theirs)}'"
        )
    return (
        "PX4 mixes for another frame than vehicle.frame, so torque would be scaled wrongly; "
        f"its frame is '{frame_text(theirs)}'"
    )


def simulation_settings(config: Config) -> dict[str, float]:
    """Return the parameters that the bridge writes to a simulator."""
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
        # It steps the lag by 4 ms for each setpoint, and ours come about 9 ms apart.
        settings["SIH_T_TAU"] = round(max(config.px4.sih_motor_lag * 4.0 / 9.0, 0.004), 5)
    return settings | indoors.pose_settings(config)
