"""The one place that turns users' files into text, YAML and numbers."""

from __future__ import annotations

import codecs
import math
import re
from pathlib import Path
from typing import Any

import yaml

from perception_ctrl.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAX_NESTING = 32


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text with "\\n" line ends, whatever editor saved it.

    Our formats hold only ASCII where it matters, so a legacy code page is read as Latin-1.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: byte {error.start} is not valid {encoding}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1").replace("\x85", " ")
    if "\0" in text:
        raise InputError(f"{path}: not a text file (it holds NUL bytes)")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return re.sub("[\x80-\xa0\ufeff]", " ", text)


def parse_number(value: object) -> float:
    """Return a finite number from a number or its text; raise ValueError with the cause."""
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-")
        if not _NUMBER.fullmatch(text):
            if re.fullmatch(r"[+-]?\d+,\d+", text):
                raise ValueError(f"'{text}' has a comma; write decimals with a point")
            if text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
                raise ValueError(f"{text} is not finite")
            raise ValueError(f"'{text[:40]}' is not a number")
        value = float(text)
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        raise ValueError(f"{str(value)[:40]} is not a number")
    if abs(value) > 1e300 or math.isnan(value):
        raise ValueError(f"{str(value)[:40]} is not finite")
    return float(value)


def read_yaml(path: Path, max_bytes: int) -> list[yaml.Node]:
    """Return each document of a YAML file as nodes, which keep line numbers and literal text.

    Values stay text because YAML 1.1 misreads numbers: 1e-3 is a string there, and 010 is 8.
    """
    text = read_text(path, max_bytes)
    loader: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):  # composing recurses, so bound the depth first
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_NESTING:
                raise InputError(f"{path}: nested deeper than {_MAX_NESTING} levels")
        documents = list(yaml.compose_all(text, loader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        written = "".join(text.split("\n")[line : line + 1])
        cause = error.problem
        if re.match(r" *\t", written):
            cause = "indented with a tab; YAML needs spaces"
        elif written.startswith("```"):
            cause = "a Markdown code fence; delete the lines that start with ```"
        raise InputError(f"{path}:{line + 1}: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return [node for node in documents if node is not None and node.value]


def place(path: Path, node: yaml.Node) -> str:
    """Return "file:line" for a YAML node."""
    return f"{path}:{node.start_mark.line + 1}"


def check_format_version(value: object, newest: int) -> None:
    """Raise InputError unless a file's format_version is one that this release reads."""
    try:
        version = parse_number(value if isinstance(value, str) else "a list")
    except ValueError as error:
        raise InputError(f"format_version: {error}") from None
    if version not in range(1, newest + 1):
        cure = "; upgrade it" if version > newest else ""
        raise InputError(f"format_version is {version:g}, and this release reads {newest}{cure}")
