"""A record's topics as CSV files, for PlotJuggler and spreadsheets."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from perception_ctrl.outputs import unused
from perception_ctrl.records.record import Record


def write_tables(out: Path, record: Record) -> Path:
    """Return the new folder that holds them."""
    folder = unused(out / "tables")
    folder.mkdir()
    for topic, table in record.tables.items():
        np.savetxt(
            unused(folder / (re.sub(r"\W", "_", topic) + ".csv")),
            np.column_stack([table.time, table.values]),
            fmt="%.10g",
            delimiter=",",
            header=",".join(["t", *table.columns]),
            comments="",
        )
    return folder
