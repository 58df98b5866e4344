"""Flies every combination of some parameters over seeds: see docs/experiments.md."""

from perception_ctrl.sweep.running import Results, run

__all__ = ["Results", "run"]
