"""The vehicle that a script flies."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from perception_ctrl.client.link import Link
from perception_ctrl.client.orders import Order, Refused
from perception_ctrl.control.desired_attitude import yaw_of
from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.missions.loading import is_built_in, load_mission
from perception_ctrl.missions.ordered import packed
from perception_ctrl.parameters.config import declaration_of
from perception_ctrl.parameters.declaration import Value
from perception_ctrl.supervision.order_text import MAX_ORDER
from perception_ctrl.vectors import Vec

Self = TypeVar("Self", bound="Vehicle")
Rows = Iterable[Iterable[float]]


class Vehicle:
    """Each order returns when it is done. With `wait=False` it returns once it is answered."""

    def __init__(self, link: Link) -> None:
        self._link, self._closed = link, False
        self._orders: list[Order] = []

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Abandon what is still under way, so that the vehicle holds."""
        if not self._closed:
            self._closed = True
            for order in reversed(self._orders):
                order.abandon()
            self._link.close()

    @property
    def position(self) -> Vec:
        """The estimate, in `map`."""
        return self._link.look()[0].position

    @property
    def velocity(self) -> Vec:
        return self._link.look()[0].velocity

    @property
    def yaw(self) -> float:
        return yaw_of(self._link.look()[0].directions)

    @property
    def time(self) -> float:
        """Seconds by the vehicle's IMU, which a simulator may slow or speed."""
        return self._link.look()[0].time

    @property
    def phase(self) -> str:
        return self._link.look()[1]

    def sleep(self, seconds: float) -> None:
        """Let this much of the vehicle's time pass."""
        until = self.time + seconds
        while self.time < until:
            self._link.idle()

    def take_off(self, height: float | None = None, wait: bool = True) -> Order:
        """Wait for readiness, and climb by `height`, or else by takeoff.height."""
        return self._give("take_off", wait, height=height)

    def go_to(
        self,
        position: Iterable[float],
        yaw: float | None = None,
        speed: float | None = None,
        wait: bool = True,
    ) -> Order:
        return self._give("go_to", wait, position=position, yaw=yaw, speed=speed)

    def fly(self, mission: str | Path | Rows | None = None, wait: bool = True) -> Order:
        """Fly a built-in, a file, or rows of t, x, y, z and perhaps yaw, after any take-off."""
        try:
            return self._give("fly", wait, **_mission_fields(mission))
        except InputError as error:
            raise Refused(str(error)) from None

    def step(self, axis: str, size: float | None = None, wait: bool = True) -> Order:
        """Step x, y, z, yaw, roll or pitch, and back, with nothing fed forward."""
        return self._give("step", wait, axis=axis, size=size)

    def autotune(self, wait: bool = True) -> Order:
        return self._give("autotune", wait)

    def hold(self, wait: bool = True) -> Order:
        return self._give("hold", wait)

    def return_home(self, wait: bool = True) -> Order:
        return self._give("return_home", wait)

    def land(self, wait: bool = True) -> Order:
        return self._give("land", wait)

    def get(self, name: str) -> Value:
        """Return a parameter as it is now."""
        declaration_of(name)
        values = self._link.parameters()
        if name not in values:
            raise InputError(f"this flight has no {name}{suggestion(name, values)}")
        return values[name]

    def set(self, changes: Mapping[str, object]) -> None:
        """Change all of these parameters, or none."""
        try:
            plain = {name: _plain(value) for name, value in changes.items()}
            self._link.set({n: declaration_of(n).checked(n, v) for n, v in plain.items()})
        except InputError as error:
            raise Refused(str(error)) from None

    def save(self) -> Path:
        """Write the vehicle as it flies now into the output folder, and return the path."""
        try:
            return self._link.save()
        except InputError as error:
            raise Refused(str(error)) from None

    def _give(self, kind: str, wait: bool, **arguments: Any) -> Order:
        if self._closed:
            raise Refused("the vehicle has been closed")
        try:
            arguments = json.loads(json.dumps(arguments, default=_listed))
        except TypeError as error:
            raise Refused(f"{kind} takes numbers: {error}") from None
        order = Order(self._link, kind, **arguments)
        self._orders = [*self._orders[-7:], order]  # no more than that stand at once
        return order.wait() if wait else order.checked()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _listed(value: Any) -> Any:
    return _plain(value) if isinstance(value, np.generic) else list(value)


def _mission_fields(mission: str | Path | Rows | None) -> dict[str, str]:
    if mission is None:
        return {}
    if isinstance(mission, str) and is_built_in(mission):
        return {"mission": mission}
    if isinstance(mission, str | os.PathLike):
        load_mission(str(mission))  # so that a fault of the file is named by its own path
        path = Path(mission).expanduser()
        name, content = path.name, path.read_bytes()
    else:
        name, content = "rows.csv", _table(mission)
    if len(file := packed(content)) > MAX_ORDER - 2000:
        raise InputError(
            f"{name}: an order holds at most {MAX_ORDER // 2**20} MiB, packed; give a larger "
            "mission as mission.name"
        )
    return {"mission": name, "file": file}


def _table(rows: Rows) -> bytes:
    try:
        table = np.array([list(row) for row in rows], dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] not in (4, 5):
        raise InputError("each row of a path is t, x, y and z, and perhaps yaw")
    heads = ["t [s]", "x [m]", "y [m]", "z [m]", "yaw [rad]"][: table.shape[1]]
    lines = (",".join(f"{value:.6f}" for value in row) for row in table)
    return "\n".join([",".join(heads), *lines]).encode()
