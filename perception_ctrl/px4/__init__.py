"""PX4's frames, topics, scaling and offboard handshake, with no ROS."""
