"""One HTML page, with no script and no outside file, for one record or two side by side."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from perception_ctrl import __version__
from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import DECLARATIONS
from perception_ctrl.records.flight_files import write_new
from perception_ctrl.records.record import Happening, Record
from perception_ctrl.report import plots, record_figures
from perception_ctrl.report.findings import Finding, findings, unjudged

_MOST_EVENTS = 500
_TIMING_CHARTS = ("Time between stamps", "From IMU sample to wrench")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222a33; max-width: 1320px;
  margin: 0 auto; padding: 16px 24px 48px; overflow-wrap: anywhere; }
h1 { font-size: 26px; margin: 8px 0; } h3 { margin: 0 0 4px; }
h2 { font-size: 19px; margin: 28px 0 10px; border-bottom: 1px solid #d9dee5; }
.row { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 6px 28px; }
img { width: 100%; }
@media (max-width: 760px) { .single .row { grid-template-columns: minmax(0, 1fr); } }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 3px 14px 3px 0;
  border-bottom: 1px solid #edf0f3; }
th, .events td:not(:last-child) { white-space: nowrap; }
.note { color: #5b6673; font-size: 13px; } summary { cursor: pointer; margin-top: 8px; }
.finding { border-left: 4px solid #e08a00; background: #fff7e8; padding: 8px 12px;
  margin: 0 0 8px; }
.finding p { margin: 3px 0; } .clean { border-color: #1a9a6c; background: #ecf8f3; }
tr.warning { background: #fff7e8; } tr.error { background: #fbe6e3; }
"""


def write_report(path: Path, records: Sequence[Record]) -> tuple[Path, list[list[Finding]]]:
    """Return where the page went, and each record's findings."""
    found = [findings(record) for record in records]
    with plots.style():
        body = _body(records, found)
    title = escape(" and ".join(record.path.name for record in records))
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Flight report: {title}</title><style>{_STYLE}</style></head>\n"
        f'<body class="{"single" if len(records) == 1 else "pair"}">\n{body}\n</body></html>\n'
    )
    return write_new(path, page.encode(errors="replace")), found


def _body(records: Sequence[Record], found: list[list[Finding]]) -> str:
    charts = [plots.charts(record) for record in records]
    titles = list(dict.fromkeys(title for each in charts for title in each))
    figures = [_figures(record) for record in records]
    paths = [_image(plots.path_figure(record), "The path in 3D") for record in records]
    parts = [
        "<h1>Flight report</h1>",
        _columns(map(_heading, records)),
        "<h2>Findings</h2>",
        _columns(map(_findings, records, found)),
        "<h2>Path and figures</h2>",
        _row(paths + figures),
        "<h2>Signals</h2>",
        _note(
            "Grey is outside the flying phase. Torque limits are for one axis at hover thrust. "
            "A landing's reference goes on into the ground, so its last error is no fault."
        ),
        _charts(records, charts, [title for title in titles if title not in _TIMING_CHARTS]),
        "<h2>Timing</h2>",
        _charts(records, charts, [title for title in titles if title in _TIMING_CHARTS]),
        _columns(map(_timing, records)),
        "<h2>Events</h2>",
        _columns(map(_events, records)),
        "<h2>Parameters</h2>",
        _parameters(records),
        _note(f"Made by perception-ctrl {__version__}."),
    ]
    return "\n".join(parts)


def _row(cells: Iterable[str]) -> str:
    return '<div class="row">' + "".join(f"<div>{cell}</div>" for cell in cells) + "</div>"


def _columns(cells: Iterable[str]) -> str:
    cells = list(cells)
    return cells[0] if len(cells) == 1 else _row(cells)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _cells(cells: Iterable[object], tag: str = "td", kind: str = "") -> str:
    inner = "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
    return f'<tr class="{kind}">{inner}</tr>' if kind else f"<tr>{inner}</tr>"


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return f"<table>{_cells(heads, 'th') if heads else ''}{''.join(map(_cells, rows))}</table>"


def _image(figure: Figure | None, title: str) -> str:
    if figure is None:
        return _note(f"{title}: not in this record.")
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None})
    data = base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{data}">'


def _charts(
    records: Sequence[Record], charts: list[dict[str, plots.Chart]], titles: list[str]
) -> str:
    cells = []
    for title in titles:
        extent = [value for each in charts if title in each for value in each[title].extent()]
        for record, each in zip(records, charts, strict=True):
            chart = each.get(title)
            figure = plots.chart_figure(record, title, chart, extent) if chart else None
            cells.append(_image(figure, title))
    return _row(cells)


def _heading(record: Record) -> str:
    kind = f"recorded by release {record.release}" if record.release else "a plain bag"
    facts = [f"{record.duration:.0f} s in the namespace {record.namespace}, {kind}."]
    if record.cut_short:
        facts.append("It was cut short or damaged, and is shown as far as it can be read.")
    if record.unreadable:
        facts.append(f"Messages that could not be read: {record.unreadable}.")
    if record.config is None:
        facts.append("It has no parameters, so no limits are drawn; --vehicle supplies them.")
    return f"<h3>{escape(str(record.path))}</h3>{_note(' '.join(facts))}"


def _findings(record: Record, found: list[Finding]) -> str:
    parts = [
        f'<div class="finding"><p><b>{finding.kind}.</b> {escape(finding.observed)}</p>'
        f"<p>{escape(finding.advice)}</p></div>"
        for finding in found
    ]
    if not found:
        parts.append('<div class="finding clean">The signals show nothing to change.</div>')
    if alarms := sum(event.level > Level.INFO for _, _, event in record.happenings):
        parts.append(f"<p>Warnings and errors, listed under Events: {alarms}.</p>")
    if lacking := unjudged(record):
        parts.append(_note(f"Not judged: {'; '.join(lacking)}."))
    return "".join(parts)


def _figures(record: Record) -> str:
    score = record_figures.score(record)
    span = "the mission" if score["scored_span"] == "mission" else "the flying phase"
    source = {"truth": "true position", "estimate": "estimated position"}
    rows = [
        ("Tracking error, RMS", "{:.3f} m", score["position_rms_m"]),
        ("Tracking error, largest", "{:.3f} m", score["position_max_m"]),
        ("Measured by the", "{}", source.get(score["position_source"])),
        ("Measured over", f"{{:.0f}} s of {span}", score["scored_s"] or None),
        ("RMS error that the controller saw", "{:.3f} m", score["estimate_rms_m"]),
        ("Largest tilt", "{:.1f}°", score["max_tilt_deg"]),
        ("Touchdown speed", "{:.2f} m/s", score["touchdown_speed_m_s"]),
        ("Mission flown", "{:.0%}", score["progress"] or None),
        ("Last phase", "{}", record.phases[-1][1].text if record.phases else None),
    ]
    known = [(name, form.format(value)) for name, form, value in rows if value is not None]
    why = "" if record.errors else _note("Errors need state/guidance and a position while aloft.")
    return _table([], known) + why


def _timing(record: Record) -> str:
    rows = [
        (topic, f"{count:,}", f"{rate:.1f} Hz", f"{1e3 * gap:.0f} ms")
        for topic, count, rate, gap in record_figures.topic_timings(record)
    ]
    text = "The time from IMU sample to wrench needs a flight over ROS with both topics."
    if delays := record_figures.latency(record):
        median, p99, longest = 1e3 * np.percentile(delays.values, [50, 99, 100])
        text = (
            f"From IMU sample to wrench, as they reached the recorder: median {median:.2f} ms, "
            f"99th percentile {p99:.2f} ms, longest {longest:.1f} ms."
        )
    return _table(["Topic", "Messages", "Rate", "Longest gap"], rows) + _note(text)


def _value(value: Any) -> str:
    if isinstance(value, (list, tuple)):
        return ", ".join(map(_value, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else "–" if value is None else str(value)


def _events(record: Record) -> str:
    told = {(round(time), event.text) for time, _, event in record.happenings}
    happenings = [
        Happening(time, "phase", Event(Level.INFO, phase.text))
        for time, phase in record.phases
        if (round(time), phase.text) not in told
    ]
    for time, changes in record.changes:
        text = "; ".join(f"{name} = {_value(value)}" for name, value in changes.items())
        happenings.append(Happening(time, "parameters", Event(Level.INFO, text)))
    happenings += record.happenings
    if not happenings:
        return _note("This record has no events.")
    gravest = sorted(happenings, key=lambda happening: -happening.event.level)[:_MOST_EVENTS]
    rows = [
        _cells([f"{time:.1f} s", source, event.text], kind=event.level.name.lower())
        for time, source, event in sorted(gravest, key=lambda happening: happening.time)
    ]
    left_out = len(happenings) - len(gravest)
    more = _note(f"{left_out} more, none of them graver, are left out.") if left_out else ""
    heads = _cells(["Time", "From", "What happened"], "th")
    return f'<table class="events">{heads}{"".join(rows)}</table>{more}'


def _parameters(records: Sequence[Record]) -> str:
    names = dict.fromkeys(name for record in records for name in record.parameters)
    if not names:
        return _note("None were recorded.")
    rows = [[name, *(_value(r.parameters.get(name)) for r in records)] for name in names]
    heads = ["At the start", "Left", "Right"]
    if len(records) == 1:
        heads = ["At the start", "Value", "Default"]
        for row in rows:
            row.append(_value(DECLARATIONS[row[0]].default if row[0] in DECLARATIONS else None))
    differing = [row for row in rows if row[1] != row[2]]
    if not all(record.parameters for record in records):
        top = ""
    elif differing:
        top = _table(heads, differing)
    else:
        top = _note("All are at their defaults." if len(records) == 1 else "None differ.")
    return f"{top}<details><summary>All {len(rows)}</summary>{_table(heads, rows)}</details>"
