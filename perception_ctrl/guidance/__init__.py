"""Trajectories, missions, flight phases and failsafes."""
