/**:
  ros__parameters:
    format_version: 1
    vehicle: {mass: 2.0643, inertia: [0.0238, 0.0239, 0.044], arm_length: 0.246, max_thrust: 34.2, min_thrust: 0.77, motor_lag: 0.015, loop_delay: 0.016}
    gains: {k: 4.0, k_x: 1.0, k_f: 3.0, k_c: [0.38, 0.38, 0.28], lambda_c: 6.0}
    gps: {delay: 0.0}
    magnetometer: {delay: 0.03}
    px4: {thrust_curve: 0.739, torque_scale: [3.41, 5.5, 0.683], yaw_to_roll: 0.354}
