"""A Gazebo world with `plant.wind` in it, which acts through the drag of each rotor."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

from perception_ctrl.errors import InputError
from perception_ctrl.outputs import unused
from perception_ctrl.vectors import Vec


def with_wind(world: Path, wind: Vec, out: Path) -> Path:
    """Write a copy of a world file into `out`, with this steady wind in place of its own."""
    try:
        tree = ElementTree.parse(world)
        if (body := tree.find("world")) is None:
            raise InputError(f"{world}: has no <world> to put plant.wind in")
        for own in body.findall("wind"):
            body.remove(own)
        velocity = ElementTree.SubElement(ElementTree.SubElement(body, "wind"), "linear_velocity")
        velocity.text = " ".join(map(repr, wind))
        tree.write(copy := unused(out / "world.sdf"), encoding="utf-8", xml_declaration=True)
    except (ElementTree.ParseError, OSError) as error:
        raise InputError(f"{world}: cannot be copied with plant.wind in it: {error}") from None
    return copy
