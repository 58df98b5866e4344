# Written by
# perception-ctrl tune --mass 1 --inertia 0.025 0.025 0.03 --arm-length 0.2 --max-thrust 30 --motor-lag 0.045 --loop-delay 0.016 --min-thrust 0 --yaw-moment 0.02 --drag 1 --thrust-curve 0 --gps-noise 0.2 0.5 --gps-velocity-noise 0.07 0.158 --gps-delay 0 --gps-rate 8 --gyro-noise 0.1 --imu-rate 100 --frame hexa_x --set gps.horizontal_error=0.2 --set gps.height_error=0.5 --set gains.k_x=1.6 --set disturbance.force_bandwidth=1.5 --set barometer.wash_height=0 --set barometer.speed_error=0 --set barometer.drift=0.02
#
# Design, for a thrust of 3.06 times the weight
#   roll     bandwidth 13.0 rad/s, stable up to 46 ms of loop delay
#   pitch    bandwidth 13.0 rad/s, stable up to 46 ms of loop delay
#   yaw      bandwidth  9.3 rad/s, stable up to 75 ms of loop delay
#   height   bandwidth  4.1 rad/s, stable up to 95 ms of loop delay
#   position an offset closes at 2 1/s
#   delay margin 22 ms beyond the loop delay of 16 ms, with the inertia 30% off either way
/**:
  ros__parameters:
    format_version: 3

    vehicle:
      # Take-off mass. Weigh it, with battery. [kg]
      mass: 1.0
      # About body x, y and z. [kg m^2]
      inertia: [0.025, 0.025, 0.03]
      # From the centre to a rotor; the mean, if they differ. [m]
      arm_length: 0.2
      # All rotors together at full throttle. Measure one on a thrust stand and multiply by their
      # number, or run `perception-ctrl identify`. [N]
      max_thrust: 30.0
      # All rotors together at idle, from the same measurement. [N]
      min_thrust: 0.0
      # Time constant of a rotor's thrust. [s]
      motor_lag: 0.045
      # A rotor's drag torque over its thrust: from a thrust stand, or 0.065 arm lengths. [m]
      yaw_moment: 0.02
      # Deceleration for each m/s of airspeed. [1/s]
      drag: 1.0
      # From an IMU sample until its wrench reaches the motors. [s]
      loop_delay: 0.016
      # Where the rotors stand: x, plus, hexa_x, hexa_plus, octo_x, octo_plus, or a list such as
      # `0.15 -0.2 ccw; ...`, each forward and left of the centre of mass, and its spin seen from
      # above. It gives the shape, and arm_length the size.
      frame: "hexa_x"

    gains:
      # k: the weight of η. [1/s]
      k: 3.68
      # k_x: about the rate at which an offset closes. [1/s]
      k_x: 1.6
      # K_f = k_f I: the decay of y. [1/s]
      k_f: 2.76
      # The clamp on y. Feedback asks for at most (k + k_x + k_f) y_max m/s^2 on each axis.
      y_max: 0.697
      # The diagonal of K_c: damping. [N m s]
      k_c: [0.359, 0.358, 0.172]
      # λ_c: the rate at which misalignment closes. [1/s]
      lambda_c: 5.4
      # α_1: torque for each z. [N m]
      alpha_1: 0.0851
      # α_2: the same for Jᵀz. [N m]
      alpha_2: 0.00851
      # A = a I: the filter for ω̇_d. [rad/s]
      a: 18.0

    barometer:
      # How far its height drifts in a minute. [m]
      drift: 0.02
      # Its likely error of height, over the square of the speed. [s^2/m]
      speed_error: 0.0
      # Within this of the ground that was left, rotor wash makes it doubtful. [m]
      wash_height: 0.0

    gps:
      # A fix's age, if stamped on arrival. Learning starts from it. [s]
      delay: 0.0
      # The accuracy of a fix, as 1σ. 0 takes what each fix states. [m]
      horizontal_error: 0.2
      # The same for its height. [m]
      height_error: 0.5

    disturbance:
      # Of the estimates of wind and thrust error; 0 is off. [rad/s]
      force_bandwidth: 1.5
      # Of the estimate of torque, as from an off-centre load; 0 is off. [rad/s]
      torque_bandwidth: 1.8

    px4:
      # q in thrust = min + (max - min) ((1 - q) u + q u^2), for PX4's setpoint u: 0 is linear, 1
      # a square. Fit it on a thrust stand, or run `perception-ctrl identify`.
      thrust_curve: 0.0
      # Torque for a unit roll, pitch and yaw setpoint at hover thrust; zero derives it from the
      # geometry. To measure it, run `perception-ctrl identify` on a log. [N m]
      torque_scale: [0.0, 0.0, 0.0]

    sensors:
      # Also the plant's step. [Hz]
      imu_rate: 100.0
      # White. [rad/s]
      gyro_noise: 0.1
      # Fixes a second. [Hz]
      gps_rate: 8.0
      # Stamps show the arrival, not this. [s]
      gps_delay: 0.0
      # White. [m]
      gps_noise: [0.2, 0.2, 0.5]
      # White. [m/s]
      gps_velocity_noise: [0.07, 0.07, 0.158]
