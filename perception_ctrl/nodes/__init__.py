"""One thin rclpy node a file: messages in, library call, messages out."""
