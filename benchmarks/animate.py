"""Draws the README's pictures from a simulated flight's record: a lap, or a lost rotor.

python benchmarks/animate.py out/FLIGHT docs/flight.gif [--seconds 10] [--lost-rotor]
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


def poses(record: Record, times: np.ndarray) -> tuple[np.ndarray, Rotation]:
    truth = record.tables["truth/pose"]
    rows = truth.values[np.searchsorted(truth.time, times)]
    return record.positions["true"].at(times), Rotation.from_quat(rows[:, 3:7])


def lap(record: Record, seconds: float) -> animation.FuncAnimation:
    scored = record.series("state/guidance", "scored")
    times = scored.time[scored.values[:, 0].argmax()] + np.arange(0, seconds, 1 / RATE)
    places, turns = poses(record, times)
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

    return animation.FuncAnimation(figure, draw, len(times))


def lost_rotor(record: Record, seconds: float) -> animation.FuncAnimation:
    """Time counts from the first suspicion. The record must be read whole."""
    state = record.series("state/actuation", "rotor.state")
    since = np.arange(-1.0, seconds, 1 / RATE)
    places, turns = poses(record, state.time[(state.values[:, 0] > 0).argmax()] + since)
    figure = Figure(figsize=(7.2, 2.6), dpi=90)
    near = figure.add_axes((0.0, -0.1, 0.45, 1.15), projection="3d")
    near.set(xlim=(-0.4, 0.4), ylim=(-0.4, 0.4), zlim=(-0.4, 0.4), box_aspect=(1, 1, 1))
    near.set_axis_off()
    (vehicle,) = near.plot([], [], [], color="tab:blue", linewidth=1.8)
    chart = figure.add_axes((0.53, 0.19, 0.45, 0.76))
    chart.set(xlim=(-1.0, seconds), ylim=(-0.3, places[:, 2].max() + 0.5))
    chart.set(xlabel="time since the motor stopped, s", ylabel="height, m")
    (trail,) = chart.plot([], [], color="tab:orange", linewidth=2)

    def draw(frame: int) -> None:
        trail.set_data(since[: frame + 1], places[: frame + 1, 2])
        vehicle.set_data_3d(*turns[frame].apply(outline()).T)

    return animation.FuncAnimation(figure, draw, len(since))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--lost-rotor", action="store_true")
    given = parser.parse_args()
    drawing = lost_rotor if given.lost_rotor else lap
    moving = drawing(Record(given.record, whole=True), given.seconds)
    moving.save(given.out, animation.PillowWriter(fps=RATE))


if __name__ == "__main__":
    main()
