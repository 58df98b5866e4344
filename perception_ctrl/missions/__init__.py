"""The built-in missions, and a reader for each file format."""
