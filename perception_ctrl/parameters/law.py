"""Which control laws fly, and who may name their code."""

from __future__ import annotations

import re
from dataclasses import dataclass

from perception_ctrl.parameters.declaration import ATTITUDE, POSITION, Declaration, Value, declare

PLUG_INS = "perception_ctrl.laws"  # the group of entry points
OWN = "law.parameters."
# All that is known of such a parameter without its law.
ANY_NUMBER = Declaration(0.0, "", "", live=True, nodes=(ATTITUDE, POSITION))


def own_name(name: str) -> bool:
    return name.startswith(OWN) and name.isascii() and name.removeprefix(OWN).isidentifier()


class NamedByFile(str):
    """A module:Class that came from stored parameters. It is never imported."""

    place = ""


def names_module(name: str, value: object) -> bool:
    return name in ("law.attitude", "law.position") and ":" in str(value)


def as_stored(name: str, value: Value, place: str) -> Value:
    """Return a value that was read at `place`, marked if it would run code."""
    if not names_module(name, value):
        return value
    marked = NamedByFile(value)
    marked.place = place
    return marked


def _require_name(text: str) -> None:
    if not re.fullmatch(r"\w[\w.-]*|[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:\w+", text):
        raise ValueError(
            f"'{text[:80]}' is neither paper, a plug-in, nor a name such as my_package.laws:MyLaw"
        )


@dataclass(frozen=True)
class Law:
    """The paper's laws, or [your own](own_law.md). Only the command line may name a module.

    `law.parameters.NAME` are the numbers that such a law declares.
    """

    preset: str = declare(
        "full",
        "",
        "`paper` is [the paper as printed](paper.md#in-flight): on measured directions, and with "
        "none of our additions, whatever their parameters say.",
        choices=("full", "paper"),
    )
    attitude: str = declare(
        "paper",
        "",
        "Or an AttitudeController: a plug-in's name, or module:Class.",
        read=_require_name,
        nodes=(ATTITUDE,),
    )
    position: str = declare(
        "paper", "", "The same, of a PositionController.", read=_require_name, nodes=(POSITION,)
    )
