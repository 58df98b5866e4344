"""Draws the README's picture: one lap of a simulated flight's record, in motion.

python benchmarks/animate.py out/FLIGHT docs/flight.gif [--seconds 10]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib import animation
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from perception_ctrl.records.record import Record

RATE = 12.5  # frames a second
ARM, ROTOR = 0.32, 0.14  # m, a little larger than life


def outline() -> np.ndarray:
    """Return a quadrotor's arms and rotors, as one line with breaks."""
    angles = np.linspace(0.0, 2.0 * np.pi, 13)
    ring, gap = ROTOR * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1), [[np.nan] * 3]
    hubs = ARM * np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0)]) / np.sqrt(2.0)
    return np.vstack([part for hub in hubs for part in ([[0, 0, 0], hub], gap, hub + ring, gap)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seconds", type=float, default=10.0)
    given = parser.parse_args()
    record = Record(given.record)
    scored = record.series("state/guidance", "scored")
    times = scored.time[scored.values[:, 0].argmax()] + np.arange(0, given.seconds, 1 / RATE)
    truth = record.tables["truth/pose"]
    poses = truth.values[np.searchsorted(truth.time, times)]
    places, turns = record.positions["true"].at(times), Rotation.from_quat(poses[:, 3:7])
    errors = np.linalg.norm(record.errors["true"].at(times), axis=1)

    figure = Figure(figsize=(7.2, 3.0), dpi=90)
    axes = figure.add_axes((0.0, -0.62, 1.0, 2.2), projection="3d")
    axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), zlim=(1.3, 4.9), box_aspect=(1, 1, 1))
    axes.view_init(27, -82)
    axes.set_axis_off()
    asked = record.vector("state/guidance", "reference.position").at(times)
    axes.plot(*np.vstack([asked, asked[:1]]).T, "--", color="0.55", linewidth=1, label="reference")
    (trail,) = axes.plot([], [], [], color="tab:orange", linewidth=2, label="flown")
    (vehicle,) = axes.plot([], [], [], color="tab:blue", linewidth=1.8)
    figure.legend(loc="upper right", frameon=False, ncols=2)
    text = figure.text(0.02, 0.91, "", family="monospace")

    def draw(frame: int) -> None:
        trail.set_data_3d(*places[max(frame - 30, 0) : frame + 1].T)
        vehicle.set_data_3d(*(places[frame] + turns[frame].apply(outline())).T)
        text.set_text(f"{frame / RATE:4.1f} s   error {100 * errors[frame]:3.1f} cm")

    moving = animation.FuncAnimation(figure, draw, len(times))
    moving.save(given.out, animation.PillowWriter(fps=RATE))


if __name__ == "__main__":
    main()
