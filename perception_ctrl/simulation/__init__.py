"""The quadrotor, its sensors, and closed loops that need no ROS."""
