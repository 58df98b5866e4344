"""Changes to the parameters of a run: which are allowed when, and how all nodes come to agree."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import FITTED, Config, declaration_of
from perception_ctrl.parameters.declaration import Value


def require_changeable(name: str, grounded: bool) -> None:
    declaration = declaration_of(name)
    if not (declaration.live or declaration.on_ground):
        raise InputError(f"{name} cannot change in a run; set it in the vehicle file and restart")
    if not (declaration.live or grounded):
        raise InputError(f"{name} cannot change in flight; land first")


def with_changes(config: Config, changes: Mapping[str, object]) -> Config:
    """Nothing else changes: defaults that follow from others were fitted at the start."""
    values = config.values()
    return config.replaced({name: values[name] for name in FITTED} | dict(changes))


def same_but_gains(one: Config, other: Config) -> bool:
    return dataclasses.replace(one, gains=other.gains, law_parameters=other.law_parameters) == other


class Settings:
    """All changes so far, as on state/settings. Each has a count, and the higher count stands.

    Every node repeats them, so one that is restarted learns them from any other, in any order.
    """

    def __init__(self) -> None:
        self._counted: dict[str, tuple[int, Value]] = {}

    def as_json(self) -> str:
        return json.dumps(self._counted)

    def add(self, changes: Mapping[str, Value]) -> None:
        count = 1 + max((count for count, _ in self._counted.values()), default=0)
        self._counted |= {name: (count, value) for name, value in changes.items()}

    def merge(self, text: str) -> dict[str, Value]:
        """Return what is news in it. Raise ValueError or TypeError if it is not ours."""
        news = {}
        for name, (count, given) in dict(json.loads(text)).items():
            require_changeable(name, grounded=True)
            entry = int(count), declaration_of(name).checked(name, given)
            if name not in self._counted or entry > self._counted[name]:
                news[name] = entry
        self._counted |= news
        return {name: value for name, (_, value) in news.items()}
