"""The numbers that a user's law declares, which are then `law.parameters.NAME`."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Declaration
from perception_ctrl.parameters.law import ANY_NUMBER, OWN, own_name
from perception_ctrl.vectors import clamp


class Parameter:
    """Assign one in a law's class. On `self` it reads as the value that is flown now."""

    def __init__(
        self,
        default: float,
        bounds: tuple[float, float] = (-1e9, 1e9),
        unit: str = "",
        description: str = "",
    ) -> None:
        self._default, self._bounds = float(default), (float(bounds[0]), float(bounds[1]))
        self.declaration = dataclasses.replace(
            ANY_NUMBER, default=self._default, bounds=bounds, unit=unit, description=description
        )

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = OWN + name

    def __get__(self, law: Any, owner: type) -> float:
        # A node that does not know this law cannot have judged the value that it took.
        return clamp(law.config.law_values.get(self._name, self._default), *self._bounds)


def declared_by(laws: Iterable[type]) -> dict[str, Declaration]:
    """Return the parameters of these classes by name. Two that share one must agree on it."""
    found: dict[str, Declaration] = {}
    for law in laws:
        for attribute in dir(law):
            if isinstance(member := inspect.getattr_static(law, attribute), Parameter):
                name, declaration = OWN + attribute, member.declaration
                if not own_name(name):
                    raise InputError(f"{law.__name__}.{attribute}: ROS needs a name in ASCII")
                declaration.checked(f"the default of {name}", declaration.default)
                if found.setdefault(name, declaration) != declaration:
                    raise InputError(f"{name}: the two laws declare it differently; rename one")
    return found


def require_declared(values: Mapping[str, object], declared: Mapping[str, Declaration]) -> None:
    """Raise InputError for a law's parameter among `values` that is unknown or out of range."""
    for name in filter(own_name, values):
        if name not in declared:
            cure = suggestion(name, declared) or "; name its law in law.attitude or law.position"
            raise InputError(f"no law that flies declares {name}{cure}")
        declared[name].checked(name, values[name])


def with_defaults(config: Config, declared: Mapping[str, Declaration]) -> Config:
    defaults = {name: declaration.default for name, declaration in declared.items()}
    return config.replaced(defaults | config.law_values)
