"""Tuning and identification. Nothing here is on the flight path."""
