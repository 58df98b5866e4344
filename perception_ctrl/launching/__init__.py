"""Which processes make a flight, and how they are started, watched and ended. No ROS here."""
