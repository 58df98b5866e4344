"""What each control node computes. The nodes and the ROS-free simulation share these."""
