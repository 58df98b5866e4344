"""A sweep's figures, sized for a paper's two columns. The first varied name is what is compared."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from perception_ctrl.sweep.tables import METRICS, Tally

MOST_PANELS, MOST_LINES = 12, 8
_WIDTH = 7.2  # inches
# Okabe and Ito's, which the colour-blind can tell apart; the markers are for print in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "osD^vPX*"
_DECADE = 10.0  # a wider range of values gets a logarithmic scale
_MOST_ANNOTATED, _MOST_TICKS = 10, 12


def _plain(text: str, width: int = 34) -> str:
    """`$` would start mathematics, and a legend would leave out what starts with `_`."""
    return textwrap.fill(text, width).replace("$", r"\$").replace("_", " _", text.startswith("_"))


class _Numbers(LogFormatter):
    def __call__(self, x: float, pos: Any = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


class Grid:
    """The tallies by their labels. Names with a single value take no place in a figure."""

    def __init__(self, names: Sequence[str], tallies: Sequence[Tally], metric: str) -> None:
        self._names, self._tallies, self._metric = names, tallies, metric
        self._labels = [
            list(dict.fromkeys(each.cell.labels[axis] for each in tallies))
            for axis in range(len(names))
        ]
        self._axes = [axis for axis, labels in enumerate(self._labels) if len(labels) > 1]
        found = [v for each in tallies if (v := each.means[metric].value) > 0.0] or [1.0]
        self._range = min(found), max(found)
        self._wide = max(found) > _DECADE * min(found)

    def figures(self) -> Iterator[tuple[str, Figure]]:
        if self._axes:
            yield "means", self._means()
        if len(self._axes) > 1:
            yield "heat_map", self._heat_map()
        if any(each.first.trace for each in self._tallies):
            yield "paths", self._overlay(paths=True)
            yield "errors", self._overlay(paths=False)

    def _panels(
        self, shown: Sequence[int], height: float, **options: Any
    ) -> tuple[Figure, list[tuple[Any, list[Tally]]]]:
        """Return a panel for each combination of the names that are not `shown` within one."""
        others = [axis for axis in self._axes if axis not in shown]
        groups: dict[str, list[Tally]] = {}
        for each in self._tallies:
            parts = (_plain(f"{self._names[a]}: {each.cell.labels[a]}") for a in others)
            groups.setdefault("\n".join(parts), []).append(each)
        count = min(len(groups), MOST_PANELS)
        columns = 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        size = (_WIDTH if count > 1 else 0.7 * _WIDTH, height * rows + 0.8)
        figure = Figure(figsize=size, constrained_layout=True)
        panels = figure.subplots(rows, columns, squeeze=False, **options).ravel()
        for unused in panels[count:]:
            unused.remove()
        for panel, title in zip(panels, groups, strict=False):
            panel.set_title(title, fontsize=8, fontweight="normal")
        if len(groups) > count:
            figure.suptitle(f"the first {count} of {len(groups)} panels", fontsize=8)
        return figure, list(zip(panels, groups.values(), strict=False))

    def _ticks(self, line: Any, axis: int, places: Sequence[float]) -> None:
        labels = self._labels[axis]
        step = math.ceil(len(labels) / _MOST_TICKS)
        line.set_ticks(places[::step])
        slanted = line.axis_name == "x" and sum(map(len, labels[::step])) > 24
        look = {"rotation": 30, "ha": "right"} if slanted else {}
        line.set_ticklabels([_plain(label) for label in labels[::step]], fontsize=8, **look)
        line.set_label_text(_plain(self._names[axis]))

    def _places(self, axis: int) -> tuple[list[float], bool]:
        """Return where the values lie along an axis, and whether they are numbers."""
        try:
            numbers = [float(label) for label in self._labels[axis]]
        except ValueError:
            numbers = [math.nan]
        numeric = math.isfinite(sum(numbers))
        return numbers if numeric else list(map(float, range(len(self._labels[axis])))), numeric

    def _lines(
        self, group: list[Tally], axis: int | None
    ) -> Iterator[tuple[int, str, list[Tally]]]:
        if axis is None:
            yield 0, "", group
            return
        for number, label in enumerate(self._labels[axis][:MOST_LINES]):
            yield number, _plain(label), [each for each in group if each.cell.labels[axis] == label]

    def _legend(self, figure: Figure, axis: int | None) -> None:
        handles: dict[str, Any] = {}
        for panel in figure.axes:
            found, labels = panel.get_legend_handles_labels()
            handles |= dict(zip(labels, found, strict=True))
        handles = dict(sorted(handles.items(), key=lambda item: item[0] == "reference"))
        if handles and axis is not None:
            more = len(self._labels[axis]) > MOST_LINES
            title = _plain(self._names[axis] + f", the first {MOST_LINES}" * more)
            place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncol": 4}
            figure.legend(list(handles.values()), list(handles), title=title, **place)

    def _means(self) -> Figure:
        compared, along = self._axes[0] if self._axes[1:] else None, self._axes[:2][-1]
        figure, panels = self._panels(self._axes[:2], 2.0, sharey=True)
        places, numeric = self._places(along)
        order = np.argsort(places)
        for panel, group in panels:
            for number, label, line in self._lines(group, compared):
                values, margins = np.array([each.means[self._metric] for each in line])[order].T
                x, colour = np.array(places)[order], _COLOURS[number]
                look = {"marker": _MARKERS[number], "ms": 4, "ls": "-" if numeric else "none"}
                panel.errorbar(x, values, margins, color=colour, capsize=2, label=label, **look)
                short = np.array([each.failed > 0 for each in line])[order]
                panel.plot(x[short], values[short], "o", ms=10, mfc="none", mec=colour)
            self._ticks(panel.xaxis, along, places)
            panel.grid(axis="y")
        self._scale(panels[0][0], self._wide)
        figure.supylabel(METRICS[self._metric], fontsize=9)
        self._legend(figure, compared)
        return figure

    @staticmethod
    def _scale(panel: Any, logarithmic: bool) -> None:
        if logarithmic:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(_Numbers())
            panel.yaxis.set_minor_formatter(_Numbers())
        else:
            panel.set_ylim(bottom=0.0)

    def _heat_map(self) -> Figure:
        across, up = self._axes[-2:]
        figure, panels = self._panels((across, up), 1.9)
        shape = len(self._labels[across]), len(self._labels[up])
        norm = (LogNorm if self._wide else Normalize)(*self._range)
        for panel, group in panels:
            values = np.reshape([each.means[self._metric].value for each in group], shape).T
            edges = (np.arange(count + 1) - 0.5 for count in shape)
            mesh = panel.pcolormesh(*edges, np.ma.masked_invalid(values), norm=norm, cmap="viridis")
            for at, each in enumerate(group if max(shape) <= _MOST_ANNOTATED else ()):
                value = each.means[self._metric].value
                text = "failed" if each.failed == each.flights else f"{value:.2g}"
                text += "*" * (0 < each.failed < each.flights)
                colour = "white" if value > 0.0 and norm(value) < 0.6 else "black"
                look = {"ha": "center", "va": "center", "fontsize": 7, "color": colour}
                panel.text(*divmod(at, shape[1]), text, **look)
            self._ticks(panel.xaxis, across, range(shape[0]))
            self._ticks(panel.yaxis, up, range(shape[1]))
        figure.colorbar(mesh, ax=figure.axes, label=METRICS[self._metric], format="%g")
        return figure

    def _overlay(self, paths: bool) -> Figure:
        compared = self._axes[0] if self._axes else None
        figure, panels = self._panels(self._axes[:1], 1.7, sharey=not paths)
        for panel, group in panels:
            for number, label, (each,) in self._lines(group, compared):
                if not each.first.trace:
                    continue
                time, error, x, y, *wanted = np.array(each.first.trace).T
                drawn = (x, y) if paths else (time - time[0], error)
                panel.plot(*drawn, color=_COLOURS[number], lw=1.0, label=label)
                if paths:
                    panel.plot(*wanted, color="0.3", lw=0.6, ls="--", zorder=3, label="reference")
            if paths:
                panel.set_aspect("equal", "datalim")
        if not paths:
            self._scale(panels[0][0], self._wide)
        figure.supxlabel("east (m)" if paths else "time (s)", fontsize=9)
        figure.supylabel("north (m)" if paths else "position error (m)", fontsize=9)
        self._legend(figure, compared)
        return figure
