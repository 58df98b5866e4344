"""An earlier release as a peer."""

from __future__ import annotations

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
    (tree := folder / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree
