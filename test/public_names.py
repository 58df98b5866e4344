"""Lists a release's public names: `python test/public_names.py TREE > test/released.txt`.

A line is a module, a name in it, and for a function its arguments; `=` marks those with a default.
"""

import ast
import sys
from pathlib import Path


def _arguments(function):
    given = function.args
    names = [argument.arg for argument in (*given.posonlyargs, *given.args)]
    needed = len(names) - len(given.defaults)
    marked = [name + "=" * (at >= needed) for at, name in enumerate(names)]
    return [name for name in marked if name not in ("self", "cls")]


def _names(body, prefix=""):
    for node in body:
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            yield [prefix + node.name]
            yield from _names(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            if node.name == "__init__" or not node.name.startswith("_"):
                yield [prefix + node.name, *_arguments(node)]
        elif isinstance(node, (ast.Assign, ast.AnnAssign)):
            for target in getattr(node, "targets", None) or [node.target]:
                for name in ast.walk(target):
                    if isinstance(name, ast.Name) and not name.id.startswith("_"):
                        yield [prefix + name.id]


if __name__ == "__main__":
    tree = Path(sys.argv[1])
    for path in sorted(tree.glob("perception_ctrl/**/*.py")):
        module = ".".join(path.relative_to(tree).with_suffix("").parts[1:])
        for words in _names(ast.parse(path.read_text(encoding="utf-8")).body):
            print(module, *words)
