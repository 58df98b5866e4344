"""What stands between real sensors and the paper's ideal measurements."""
