"""References, curves, blending, timing, feasibility and planners' streams."""
