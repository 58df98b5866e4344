"""The paper's figures: nine signals for each scenario, and the path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from perception_ctrl.paper.scenarios import Signals

PANELS = {
    "attitude_error": r"$\frac{1}{2}\,\mathrm{tr}(I - \tilde{R})$",
    "alignment_error": r"$\Vert z \Vert$",
    "rate_error": r"$\Vert \tilde{\omega} \Vert$ (rad/s)",
    "bias_error": r"$\Vert \tilde{b} \Vert$ (rad/s)",
    "position_error": r"$\Vert \tilde{x} \Vert$ (m)",
    "eta": r"$\Vert \eta \Vert$ (m/s)",
    "tanh_e_f": r"$\Vert \mathrm{Tanh}(e_f) \Vert$",
    "thrust": r"$f$ (N)",
    "torque": r"$\Vert \tau \Vert$ (N m)",
}


def signals_figure(runs: Mapping[str, Signals]) -> Figure:
    """Draw panels (a) to (i) for one or more runs, keyed by their titles."""
    figure = Figure(figsize=(12.0, 8.0), constrained_layout=True)
    grid = figure.subplots(3, 3, sharex=True)
    for axes, letter, (column, label) in zip(grid.flat, "abcdefghi", PANELS.items(), strict=True):
        for number, (title, signals) in enumerate(runs.items()):
            style = "--" if number else "-"
            axes.plot(signals["t"], signals[column], style, linewidth=1.0, label=title)
        axes.set_title(f"({letter}) {label}", loc="left")
        axes.grid(alpha=0.3)
    for axes in grid[-1]:
        axes.set_xlabel("t (s)")
    if len(runs) > 1:
        grid[0][0].legend()
    figure.suptitle("; ".join(runs))
    return figure


def path_figure(title: str, signals: Signals) -> Figure:
    """Draw the flown and the desired path in 3D, from above and from the side."""
    figure = Figure(figsize=(14.0, 4.5))
    figure.subplots_adjust(left=0.01, right=0.98, wspace=0.35)
    for place, names in enumerate(("xyz", "xy", "xz"), start=1):
        axes: Any = figure.add_subplot(1, 3, place, projection="3d" if names == "xyz" else None)
        axes.plot(*(signals[name] for name in names), color="tab:blue", label="flown")
        desired = (signals[f"{name}_desired"] for name in names)
        axes.plot(*desired, color="tab:red", linestyle="--", label="desired")
        axes.set(**{f"{on}label": f"{name} (m)" for on, name in zip("xyz", names, strict=False)})
        if names != "xyz":
            axes.set_aspect("equal", adjustable="datalim")
            axes.grid(alpha=0.3)
    axes.legend()
    figure.get_axes()[0].locator_params(nbins=5)
    figure.suptitle(title)
    return figure
