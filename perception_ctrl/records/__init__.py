"""Writing, reading, scoring and replaying flights."""
