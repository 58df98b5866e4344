"""Tuning, identification, records and reports. Nothing here is on the flight path."""
