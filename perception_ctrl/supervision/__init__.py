"""Phases, failsafes, readiness, take-off and touchdown."""
