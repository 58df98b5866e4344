"""Findings, plots and the page. Nothing here is on the flight path."""
