"""What was released keeps working, and imports point one way."""

import ast
import importlib
import inspect
import itertools

import pytest
from starting import ROOT

from perception_ctrl._moved import MOVED

LINES = [line.split() for line in (ROOT / "test" / "released.txt").read_text().splitlines()]
RELEASED = {
    module: [line[1:] for line in lines]
    for module, lines in itertools.groupby(LINES, key=lambda line: line[0])
}
# Each may import those before it.
LAYERS = [
    *("_moved", "__init__", "errors", "outputs", "textfiles", "vectors", "messages", "wire"),
    *("control", "parameters", "sensing", "planning", "missions", "supervision", "loops", "px4"),
    *("simulation", "paper", "records", "airframe", "report", "launching", "nodes", "commands"),
    "__main__",
]


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_takes_the_arguments_that_it_took(module):
    if module == "nodes.launch_actions":
        pytest.importorskip("launch_ros")
    loaded = importlib.import_module(f"perception_ctrl.{module}")
    for name, *arguments in RELEASED[module]:
        *owners, last = name.split(".")
        owner = getattr(loaded, owners[0]) if owners else loaded
        if last in getattr(owner, "__annotations__", {}) and owners:
            continue
        found = getattr(owner, last)
        if inspect.isfunction(found) or inspect.ismethod(found):
            now = [p for p in inspect.signature(found).parameters.values() if p.name != "self"]
            now = [p for p in now if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
            assert [p.name for p in now[: len(arguments)]] == [a.rstrip("=") for a in arguments]
            needed = {p.name for p in now if p.default is p.empty}
            assert needed <= set(arguments), name


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_same_module(old, new):
    package, name = old.split(".")
    scope = {}
    exec(f"from perception_ctrl.{package} import {name} as found", scope)
    assert scope["found"] is importlib.import_module(f"perception_ctrl.{new}")
    assert scope["found"].__spec__.name == f"perception_ctrl.{new}"


def test_imports_point_one_way():
    package, upward = ROOT / "perception_ctrl", []
    for path in package.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("perception_ctrl"):
                for alias in node.names:
                    target = f"{node.module}.{alias.name}".split(".")[1]
                    if target != "__version__" and LAYERS.index(target) > layer:
                        upward.append((path.name, target))
    assert upward == []
