"""Parameters of the simulated vehicle, its world and its sensors."""

from __future__ import annotations

from dataclasses import dataclass

from perception_ctrl.parameters.declaration import declare
from perception_ctrl.vectors import ZERO, Vec


@dataclass(frozen=True)
class PlantSetup:
    """The simulated vehicle, as it differs from the configured one, and its world."""

    seed: int = declare(0, "", "Of every random number.", (0, 2**31 - 1))
    speed: float = declare(1.0, "", "The most simulated seconds in a real one.", (0.05, 100))
    mass_factor: float = declare(1.0, "", "True mass over vehicle.mass.", (0.2, 5))
    inertia_factor: float = declare(1.0, "", "The same for inertia.", (0.2, 5))
    lag_factor: float = declare(1.0, "", "The same for motor lag.", (0.2, 5))
    drag_factor: float = declare(1.0, "", "The same for drag.", (0, 5))
    drag_height: float = declare(
        0.0, "m", "How far above the centre of mass the drag acts.", (-0.5, 0.5)
    )
    extra_delay: float = declare(0.0, "s", "Beyond vehicle.loop_delay.", (0, 0.2))
    wind: Vec = declare(
        ZERO, "m/s", "The air's mean velocity: east, north, up. Gazebo gets it too.", (-30, 30)
    )
    gust: float = declare(0.2, "", "Gusts, as 1σ over the mean wind speed.", (0, 2))
    latitude: float = declare(47.397971, "deg", "Of the start.", (-90, 90))
    longitude: float = declare(8.546164, "deg", "Of the start.", (-180, 180))
    altitude: float = declare(488.0, "m", "Of the start.", (-500, 9000))
    heading: float = declare(0.0, "rad", "At the start, anticlockwise from east.", (-7, 7))
    slope: float = declare(0.0, "rad", "The roll at which the vehicle stands.", (-1, 1))
    faults: str = declare(
        "", "", "Faults to inject, such as `gps_outage@20+3 payload_drop@30=0.2`."
    )
    rotor: int = declare(1, "", "The one that `rotor_` faults strike, in vehicle.frame.", (1, 12))
    waits: bool = declare(
        True, "", "Wait for nodes that are behind. Off, time runs on, as outdoors."
    )


@dataclass(frozen=True)
class PlantSensors:
    """The simulated sensors. Noise is 1σ of each sample."""

    noise_factor: float = declare(1.0, "", "Scales all noise, vibration and drift.", (0, 20))
    imu_rate: float = declare(250.0, "Hz", "Also the plant's step.", (100, 1000))
    gyro_noise: float = declare(0.005, "rad/s", "White.", (0, 1))
    gyro_bias: Vec = declare((0.04, 0.02, -0.03), "rad/s", "At the start.", (-0.5, 0.5))
    gyro_drift: float = declare(1e-4, "rad/s/sqrt(s)", "The bias's random walk.", (0, 0.1))
    accelerometer_noise: float = declare(0.1, "m/s^2", "White.", (0, 10))
    accelerometer_bias: Vec = declare((0.08, -0.05, 0.12), "m/s^2", "Constant.", (-2, 2))
    vibration: float = declare(1.0, "m/s^2", "Amplitude of the rotors' tone at hover.", (0, 30))
    magnetometer_rate: float = declare(50.0, "Hz", "Samples a second.", (10, 250))
    magnetometer_noise: float = declare(3e-7, "T", "White.", (0, 1e-4))
    gps_rate: float = declare(10.0, "Hz", "Fixes a second.", (5, 50))
    gps_delay: float = declare(0.1, "s", "Stamps show the arrival, not this.", (0, 0.5))
    gps_noise: Vec = declare((0.2, 0.2, 0.5), "m", "White.", (0, 10))
    gps_velocity_noise: Vec = declare((0.05, 0.05, 0.1), "m/s", "White.", (0, 5))
    gps_drift: Vec = declare((0.1, 0.1, 0.15), "m", "1σ of the wandering error.", (0, 20))
    gps_drift_time: float = declare(300.0, "s", "Its correlation time.", (1, 1e4))
    vision_rate: float = declare(50.0, "Hz", "Of vision/pose and further directions.", (5, 1000))
    vision_noise: float = declare(0.003, "m", "White.", (0, 1))
    vision_turn_noise: float = declare(0.003, "rad", "The same of its orientation.", (0, 1))
    vision_delay: float = declare(0.0, "s", "Stamps show the arrival, not this.", (0, 0.5))
    direction_noise: float = declare(0.005, "rad", "White.", (0, 1))
    rotor_frequency: float = declare(88.0, "Hz", "Of the rotors' vibration at hover.", (10, 2000))
    accelerometer_shaking: Vec = declare(
        ZERO, "m/s^2", "RMS at hover: half about the rotors' frequency, half broad.", (0, 50)
    )
    gyro_shaking: Vec = declare(ZERO, "rad/s", "The same.", (0, 2))
    magnetometer_gain: Vec = declare((1.0, 1.0, 1.0), "", "Of each axis.", (0.1, 10))
    magnetometer_offset: Vec = declare(ZERO, "T", "Left after calibration.", (-1e-3, 1e-3))
    magnetometer_current: Vec = declare(ZERO, "T", "The motors' field at hover.", (-1e-3, 1e-3))
    gps_drift_smoothing: float = declare(0.0, "s", "A low-pass on the wandering error.", (0, 100))
    gps_drift_in_velocity: float = declare(
        0.0, "", "The share of the wander's rate that gps/vel shows too.", (0, 1)
    )
    gps_stated_accuracy: Vec = declare(
        ZERO, "m", "What each fix claims. Zero states the true noise and wander.", (0, 1000)
    )
    barometer_rate: float = declare(20.0, "Hz", "Samples a second; 0 is no barometer.", (0, 100))
    barometer_noise: float = declare(0.1, "m", "White, as height.", (0, 10))
    barometer_turbulence: float = declare(0.0, "m", "1σ of the rotors' eddies at hover.", (0, 10))
    barometer_drift: float = declare(0.05, "m", "1σ of a wander over two minutes.", (0, 100))
    barometer_wash: float = declare(0.0, "m", "The error at hover thrust on the ground.", (-20, 20))
    barometer_suction: float = declare(0.0, "m", "The same at any height.", (-20, 20))
    barometer_speed_error: float = declare(0.0, "s^2/m", "Over the airspeed squared.", (-1, 1))
