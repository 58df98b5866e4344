"""Which control laws fly."""

from __future__ import annotations

import re
from dataclasses import dataclass

from perception_ctrl.parameters.declaration import ATTITUDE, POSITION, declare


def _require_name(text: str) -> None:
    if text != "paper" and not re.fullmatch(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:\w+", text):
        raise ValueError(f"'{text[:80]}' is neither paper nor a name such as my_package.laws:MyLaw")


@dataclass(frozen=True)
class Law:
    """The paper's laws, or [your own](own_law.md). Naming a module runs its code."""

    attitude: str = declare(
        "paper",
        "",
        "Or module:Class, an AttitudeController.",
        read=_require_name,
        nodes=(ATTITUDE,),
    )
    position: str = declare(
        "paper", "", "Or module:Class, a PositionController.", read=_require_name, nodes=(POSITION,)
    )
