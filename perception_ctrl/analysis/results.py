"""What a user sees when a flight has ended."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any


def present(summary_path: Path) -> None:
    """Print a flight's figures, then draw it and report it beside its summary. Never raises."""
    try:
        summary = json.loads(summary_path.read_text(encoding="utf-8"))
        print("\n".join(_lines(summary)), flush=True)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "not a flight's summary"
        print(f"perception-ctrl: {summary_path}: {cause}", file=sys.stderr)
        return
    print(f"Summary: {summary_path}", flush=True)


def _lines(summary: dict[str, Any]) -> list[str]:
    lines = []
    if not summary["completed"]:
        lines.append(f"No mission was completed; the last phase was {summary['final_phase']}.")
    if summary["position_rms_m"] is not None:
        source = "true" if summary["position_source"] == "truth" else "estimated"
        lines.append(
            f"Tracking error: {summary['position_rms_m']:.3f} m RMS, at most "
            f"{summary['position_max_m']:.3f} m, over {summary['scored_s']:.0f} s ({source} position)"
        )
    if summary["touchdown_speed_m_s"] is not None:
        lines.append(f"Touchdown: {summary['touchdown_speed_m_s']:.2f} m/s")
    return lines
