# Written by
# perception-ctrl tune --mass 2.0643 --inertia 0.0238 0.0239 0.044 --arm-length 0.246 --max-thrust 34.2 --motor-lag 0.015 --loop-delay 0.016 --min-thrust 0.77 --yaw-moment 0.016 --drag 0.12 --thrust-curve 0.739 --gps-noise 0.02 0.03 --gps-velocity-noise 0.02 0.02 --gps-delay 0 --gps-rate 30 --gyro-noise 0.00087 --imu-rate 100 --set px4.torque_scale=3.41,5.5,0.683 --set px4.yaw_to_roll=0.354 --set magnetometer.delay=0.005 --set gps.horizontal_error=0.02 --set gps.height_error=0.03 --set gains.k_x=1.8 --set vibration.gyro_lag=0,0,0 --set vibration.lift_lag=0 --set vibration.drag_change=0
#
# Design, for a thrust of 1.69 times the weight
#   roll     bandwidth 18.4 rad/s, stable up to 56 ms of loop delay
#   pitch    bandwidth 18.3 rad/s, stable up to 56 ms of loop delay
#   yaw      bandwidth 13.2 rad/s, stable up to 81 ms of loop delay
#   height   bandwidth  4.4 rad/s, stable up to 129 ms of loop delay
#   position an offset closes at 1.9 1/s
#   delay margin 28 ms beyond the loop delay of 16 ms, with the inertia 30% off either way
/**:
  ros__parameters:
    format_version: 3

    vehicle:
      # Take-off mass. Weigh it, with battery. [kg]
      mass: 2.0643
      # About body x, y and z. [kg m^2]
      inertia: [0.0238, 0.0239, 0.044]
      # From the centre to a rotor; the mean, if they differ. [m]
      arm_length: 0.246
      # All rotors together at full throttle. Measure one on a thrust stand and multiply by their
      # number, or run `perception-ctrl identify`. [N]
      max_thrust: 34.2
      # All rotors together at idle, from the same measurement. [N]
      min_thrust: 0.77
      # Time constant of a rotor's thrust. [s]
      motor_lag: 0.015
      # A rotor's drag torque over its thrust: from a thrust stand, or 0.065 arm lengths. [m]
      yaw_moment: 0.016
      # Deceleration for each m/s of airspeed. [1/s]
      drag: 0.12
      # From an IMU sample until its wrench reaches the motors. [s]
      loop_delay: 0.016

    gains:
      # k: the weight of η. [1/s]
      k: 4.0
      # k_x: about the rate at which an offset closes. [1/s]
      k_x: 1.8
      # K_f = k_f I: the decay of y. [1/s]
      k_f: 3.0
      # The clamp on y. Feedback asks for at most (k + k_x + k_f) y_max m/s^2 on each axis.
      y_max: 0.636
      # The diagonal of K_c: damping. [N m s]
      k_c: [0.38, 0.38, 0.28]
      # λ_c: the rate at which misalignment closes. [1/s]
      lambda_c: 6.0
      # α_1: torque for each z. [N m]
      alpha_1: 0.1
      # α_2: the same for Jᵀz. [N m]
      alpha_2: 0.01
      # A = a I: the filter for ω̇_d. [rad/s]
      a: 20.0

    magnetometer:
      # A sample's age, if stamped on arrival. [s]
      delay: 0.005

    gps:
      # A fix's age, if stamped on arrival. Learning starts from it. [s]
      delay: 0.0
      # The accuracy of a fix, as 1σ. 0 takes what each fix states. [m]
      horizontal_error: 0.02
      # The same for its height. [m]
      height_error: 0.03

    vibration:
      # Of the low-pass on each rate, which the commanded torque leads; 0 is off. [s]
      gyro_lag: [0.0, 0.0, 0.0]
      # Of the low-pass before the estimate of thrust error; 0 is off. [s]
      lift_lag: 0.0
      # How fast the force that is not thrust is taken to change, and more past a vehicle.drag of
      # 0.15. Lower smooths a shaking accelerometer more; 0 is off. [m/s^2/sqrt(s)]
      drag_change: 0.0

    px4:
      # q in thrust = min + (max - min) ((1 - q) u + q u^2), for PX4's setpoint u: 0 is linear, 1
      # a square. Fit it on a thrust stand, or run `perception-ctrl identify`.
      thrust_curve: 0.739
      # Torque for a unit roll, pitch and yaw setpoint at hover thrust; zero derives it from the
      # geometry. To measure it, run `perception-ctrl identify` on a log. [N m]
      torque_scale: [3.41, 5.5, 0.683]
      # Roll torque that a unit yaw setpoint also gives at hover thrust, in PX4's axes. It is zero
      # where CA_ROTORn_PY matches the frame; to measure it, fit roll acceleration to the yaw
      # setpoint in a log. [N m]
      yaw_to_roll: 0.354

    sensors:
      # Also the plant's step. [Hz]
      imu_rate: 100.0
      # White. [rad/s]
      gyro_noise: 0.00087
      # Fixes a second. [Hz]
      gps_rate: 30.0
      # Stamps show the arrival, not this. [s]
      gps_delay: 0.0
      # White. [m]
      gps_noise: [0.02, 0.02, 0.03]
      # White. [m/s]
      gps_velocity_noise: [0.02, 0.02, 0.02]
