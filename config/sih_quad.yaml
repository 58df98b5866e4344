/**:
  ros__parameters:
    format_version: 1
    vehicle: {mass: 1.0, inertia: [0.025, 0.025, 0.03], arm_length: 0.2828, max_thrust: 20.0, min_thrust: 0.0, motor_lag: 0.045, loop_delay: 0.016, drag: 1.0, yaw_moment: 0.02}
    gains: {k: 3.0, k_x: 0.8, k_f: 3.0, k_c: [0.3, 0.3, 0.15], lambda_c: 4.0}
    gps: {delay: 0.0}
    px4: {thrust_curve: 0.0, torque_scale: [2.828, 2.828, 0.4]}
