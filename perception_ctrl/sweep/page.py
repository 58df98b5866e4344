"""A sweep's report.html, and its figures as SVG and PDF."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

import matplotlib

from perception_ctrl import __version__
from perception_ctrl.report import markup, plots
from perception_ctrl.sweep.figures import Grid
from perception_ctrl.sweep.tables import METRICS, Tally

_CAPTIONS = {
    "means": "Bars are 95% intervals. A ring marks a mean that lacks failed flights.",
    "heat_map": "A star marks a mean that lacks failed flights.",
    "paths": "The first seed's true paths, from above.",
    "errors": "The first seed's distance from the reference, while the mission is scored.",
}
_OF_MEANS = (
    "Means over the seeds, ± half their 95% interval. A flight that crashed or ended early is "
    "counted, and is in no mean. results.csv has every flight, and means.csv this table."
)
_MOST_LISTED = 50


def write_report(folder: Path, names: Sequence[str], tallies: Sequence[Tally], metric: str) -> None:
    flights, failed = (sum(each.flights for each in tallies), sum(each.failed for each in tallies))
    heads = [*names, "failed", *METRICS.values()]
    rows = (
        [*each.cell.labels, f"{each.failed} of {each.flights}"]
        + [mean.text for mean in each.means.values()]
        for each in tallies
    )
    parts = [
        f"<h1>Sweep report</h1><p>{flights} simulated flights, of which {failed} failed.</p>",
        "<h2>Figures</h2>" + markup.row(_figures(folder, Grid(names, tallies, metric))),
        "<h2>Means</h2>" + markup.note(_OF_MEANS) + markup.table(heads, rows),
        _failures(names, tallies),
        "<h2>To repeat a flight</h2>"
        + markup.note("Change the seed for another. Each also writes a record and its report.")
        + markup.table(
            [*names, "command"],
            ([*each.cell.labels, each.cell.command(each.first.seed)] for each in tallies),
        ),
        markup.note(f"Made by perception-ctrl {__version__}."),
    ]
    body = '<div class="sweep">' + "\n".join(parts) + "</div>"
    (folder / "report.html").write_bytes(markup.page("Sweep report", body))


def _figures(folder: Path, grid: Grid) -> list[str]:
    shown = []
    # Publishers refuse the Type 3 fonts that a PDF would otherwise get.
    with plots.style(), matplotlib.rc_context({"pdf.fonttype": 42, "savefig.bbox": "tight"}):
        for name, figure in grid.figures():
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None})
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            data = base64.b64encode((folder / f"{name}.svg").read_bytes()).decode()
            image = f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{data}">'
            shown.append(image + markup.note(f"{name}.svg and .pdf. {_CAPTIONS[name]}"))
    return shown


def _failures(names: Sequence[str], tallies: Sequence[Tally]) -> str:
    rows = [
        [*each.cell.labels, flown.seed, flown.failure]
        for each in tallies
        if (flown := each.first_failed)
    ]
    if not rows:
        return ""
    note = f"The first of each combination, for up to {_MOST_LISTED}. results.csv has all."
    table = markup.table([*names, "seed", "why"], rows[:_MOST_LISTED])
    return "<h2>Failed flights</h2>" + markup.note(note) + table
