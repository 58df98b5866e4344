"""The parameters with which PX4's own controller flies in Gazebo for px4_tracking.py."""

from __future__ import annotations

_ESTIMATOR_AND_AIRFRAME = {
    "EKF2_GPS_DELAY": 0.0,
    "EKF2_GPS_P_NOISE": 0.05,
    "EKF2_GPS_V_NOISE": 0.05,
    "EKF2_ACC_NOISE": 0.1,
    "EKF2_GYR_NOISE": 0.01,
    "EKF2_MAG_TYPE": 6,  # at the start only, since Gazebo's magnetometer is mirrored
    "IMU_GYRO_CUTOFF": 80.0,
    "IMU_DGYRO_CUTOFF": 50.0,
    "THR_MDL_FAC": 0.74,
    "MPC_THR_HOVER": 0.58,
    "MPC_ACC_DECOUPLE": 0,
    "MPC_TILTMAX_AIR": 60.0,
    "MC_ROLLRATE_P": 0.26,
    "MC_PITCHRATE_P": 0.17,
    "MC_ROLLRATE_D": 0.004,
    "MC_PITCHRATE_D": 0.0026,
    "MPC_Z_VEL_P_ACC": 8.0,
    "MPC_Z_VEL_I_ACC": 3.0,
}
# These gains and those below are the best that a search in flight found, one gain at a time.
_BEST_GAINS = {
    "MC_ROLL_P": 16.0,
    "MC_PITCH_P": 16.0,
    "MPC_XY_P": 3.5,
    "MPC_XY_VEL_P_ACC": 6.5,
    "MPC_XY_VEL_I_ACC": 25.0,
    "MPC_XY_VEL_D_ACC": 0.0,
    "MPC_Z_P": 2.5,
}
_ON_POSES = {
    "EKF2_MAG_TYPE": 5,
    "EKF2_BARO_CTRL": 0,
    "EKF2_EV_NOISE_MD": 1,
    "EKF2_EVP_NOISE": 0.01,
    "EKF2_EVA_NOISE": 0.05,
    "EKF2_TAU_POS": 0.1,
    "EKF2_TAU_VEL": 0.1,
    "MC_ROLL_P": 12.3,
    "MC_PITCH_P": 12.3,
    "MPC_XY_VEL_D_ACC": 0.48,
}
_QUAD = {
    "MPC_THR_HOVER": 0.25,
    "MPC_XY_P": 2.6,
    "MPC_XY_VEL_P_ACC": 3.85,
    "MPC_XY_VEL_I_ACC": 13.0,
    "MPC_XY_VEL_D_ACC": 0.0,
    "MPC_Z_VEL_P_ACC": 10.0,
    "MPC_TILTMAX_AIR": 80.0,
    "MPC_XY_VEL_MAX": 20.0,
    "MPC_THR_MIN": 0.05,
    "MC_ROLLRATE_MAX": 720.0,
    "MC_PITCHRATE_MAX": 720.0,
    "FD_FAIL_R": 0,
    "FD_FAIL_P": 0,
    "MC_ROLLRATE_P": 0.06,
    "MC_PITCHRATE_P": 0.06,
    "MC_ROLLRATE_D": 0.001,
    "MC_PITCHRATE_D": 0.001,
}
TUNINGS: dict[str, dict[str, float]] = {
    "tuned": _ESTIMATOR_AND_AIRFRAME | _BEST_GAINS,
    "mocap": _ESTIMATOR_AND_AIRFRAME | _BEST_GAINS | _ON_POSES,
    "mocap_quad": _ESTIMATOR_AND_AIRFRAME | _BEST_GAINS | _ON_POSES | _QUAD,
    "stock": {},
}
