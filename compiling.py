"""Compiles the flight path with mypyc, for setup.py. Any failure leaves the plain source to run.

mypyc wants hints that would only clutter the source, so a copy gets them, on the same lines.
"""

from __future__ import annotations

import ast
import contextlib
import os
import re
import runpy
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext

SPEED = runpy.run_path(str(Path(__file__).resolve().parent / "perception_ctrl" / "speed.py"))
_SOURCE, _GROUP = SPEED["PACKAGE"], "perception_ctrl.flight_path"
_FUTURE = "from __future__ import annotations\n\n"
_IMPORTS = (
    "from __future__ import annotations; from typing import TYPE_CHECKING, Final\n"
    "if TYPE_CHECKING: from mypy_extensions import mypyc_attr\n"
)
_TESTED = "2.5."  # mypyc has miscompiled us before, so raise this only with a new campaign
_SUBCLASSED = ("Quadrotor",)  # by users, for a body of their own
# Without this a processor that fuses multiplication and addition would round otherwise than Python.
_FLAGS = ["-O2", "-g0", "-w", "-ffp-contract=off"]


def hinted(text: str) -> str:
    """Make constants final, so that they are inlined, and let objects be copied."""
    lines = text.split("\n")
    for node in ast.parse(text).body:
        if isinstance(node, ast.ClassDef) and not re.search(
            "Named|Enum|Protocol", lines[node.lineno - 1]
        ):
            subclassed = node.name in _SUBCLASSED
            hint = "allow_interpreted_subclasses" if subclassed else "serializable"
            lines[node.lineno - 2] = f"@mypyc_attr({hint}=True)"
        elif isinstance(node, ast.Assign | ast.AnnAssign) and (finals := _finals(node)):
            span = slice(node.lineno - 1, node.end_lineno)
            lines[span] = [finals, *[""] * (len(lines[span]) - 1)]
    # mypyc unrolls only a plain zip. The uncompiled tests still check the lengths.
    return "\n".join(lines).replace(", strict=True)", ")").replace(_FUTURE, _IMPORTS, 1)


def _finals(node: ast.Assign | ast.AnnAssign) -> str:
    target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
    names, value = [ast.unparse(name) for name in getattr(target, "elts", [target])], node.value
    if not all(name.isupper() and len(name) > 1 for name in names):
        return ""
    kind = f"[{ast.unparse(node.annotation)}]" if isinstance(node, ast.AnnAssign) else ""
    values = [ast.unparse(value)]
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        values = [ast.unparse(each) for each in value.elts]
    elif isinstance(target, ast.Tuple):
        values = [f"list({values[0]})[{index}]" for index in range(len(names))]
    if any(value.startswith("(") for value in values):  # mypyc 2.5 miscompiles a final Vec
        return ""
    return "; ".join(f"{n}: Final{kind} = {v}" for n, v in zip(names, values, strict=True))


@contextlib.contextmanager
def _inside(folder: Path) -> Iterator[None]:
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


class FlightPath(build_ext):
    """Does its own build: mypyc need not run for a query of the metadata, nor on one core."""

    def run(self) -> None:
        in_place = self.inplace or getattr(self, "editable_mode", False)
        target = _SOURCE if in_place else Path(self.build_lib).resolve() / _SOURCE.name
        stamp, self.extensions = target / SPEED["STAMP"], []
        if os.environ.get(SPEED["SWITCH"]) or (
            stamp.exists() and stamp.read_text() == SPEED["digest"]()
        ):
            return
        stamp.unlink(missing_ok=True)
        # Not overwritten: a running flight may have one mapped, and some may be compiled no more.
        for old in target.rglob(f"*{sysconfig.get_config_var('EXT_SUFFIX')}"):
            old.unlink()
        stage = Path(self.build_temp).resolve() / "mypyc"
        try:
            self._compile(stage, target.parent)
        except (Exception, SystemExit) as error:  # no mypyc, no compiler, or either too old
            print(f"perception_ctrl will run uncompiled: {error!r}", file=sys.stderr)
        else:
            stamp.write_text(SPEED["digest"]())
        self.extensions = []

    def _compile(self, stage: Path, target: Path) -> None:
        from mypy.version import __version__
        from mypyc.build import mypycify

        if not __version__.startswith(_TESTED):
            raise ImportError(f"mypy is {__version__}, and only {_TESTED}* is trusted with flight")
        shutil.rmtree(stage, ignore_errors=True)
        shutil.copytree(_SOURCE, stage / _SOURCE.name, ignore=shutil.ignore_patterns("*.so"))
        names = [str(path.relative_to(_SOURCE.parent)) for path in SPEED["compiled_sources"]()]
        with _inside(stage):
            for path in map(Path, names):
                path.write_text(hinted(path.read_text(encoding="utf-8")), encoding="utf-8")
            # Other packages' types are left out, so that their versions cannot fail the build.
            flags = ["--ignore-missing-imports", "--follow-imports=silent", "--no-site-packages"]
            self.extensions = mypycify([*flags, *names], multi_file=True, group_name=_GROUP)
            self._target = target
            super(build_ext, self).run()

    def build_extensions(self) -> None:
        def compiled(job: tuple[Extension, str]) -> list[str]:
            folders = [*job[0].include_dirs, "build", f"build/{_SOURCE.name}"]
            return self.compiler.compile([job[1]], "o", include_dirs=folders, extra_postargs=_FLAGS)

        jobs = [(each, source) for each in self.extensions for source in each.sources]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(zip(jobs, pool.map(compiled, jobs), strict=True))
        for extension in self.extensions:
            own = [file for (owner, _), files in objects if owner is extension for file in files]
            path = self._target / super(build_ext, self).get_ext_filename(extension.name)
            self.compiler.link_shared_object(own, str(path))
