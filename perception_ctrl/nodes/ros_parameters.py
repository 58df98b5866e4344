"""Our parameter declarations as ROS parameters."""

from __future__ import annotations

import array
import itertools
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from perception_ctrl.errors import InputError
from perception_ctrl.loops.law_parameters import declared_by, require_declared, with_defaults
from perception_ctrl.loops.laws import law_classes
from perception_ctrl.parameters.changing import Settings, require_changeable, with_changes
from perception_ctrl.parameters.config import Config, declaration_of
from perception_ctrl.parameters.declaration import (
    ATTITUDE,
    POSITION,
    SUPERVISOR,
    Declaration,
    Value,
)
from perception_ctrl.parameters.files import ROS_OWN
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.law import as_stored, own_name
from perception_ctrl.parameters.migration import FORMAT_VERSION, migrated
from perception_ctrl.textfiles import check_format_version, parse_number

_KNOW_LAWS = (ATTITUDE, POSITION, SUPERVISOR)


def _checked(name: str, value: Any) -> Value:
    declaration = declaration_of(name)
    if isinstance(value, array.array):
        value = list(value)
    elif isinstance(value, str) and isinstance(declaration.default, tuple):
        value = value.strip("[]").split(",")  # `ros2 param set` sends [1, 0.5] as text
    return declaration.checked(name, value)


def _to_ros(value: Value) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _descriptor(declaration: Declaration) -> ParameterDescriptor:
    unit = f" Unit: {declaration.unit}." if declaration.unit else ""
    descriptor = ParameterDescriptor(
        description=declaration.description + unit,
        additional_constraints=declaration.allowed,
        read_only=not (declaration.live or declaration.on_ground),
    )
    if declaration.bounds and isinstance(declaration.default, float):
        low, high = map(float, declaration.bounds)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif declaration.bounds and isinstance(declaration.default, int):
        low, high = map(int, declaration.bounds)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    return descriptor


def announced(text: str) -> dict[str, object]:
    """Return the changes in a message on state/parameters."""
    changes = dict(json.loads(text)["changes"])
    for name in changes:
        require_changeable(name, grounded=True)
    return changes


def _chosen(node: Node, given: Mapping[str, object]) -> set[str]:
    """Return the names whose values are known to come from no file.

    ROS merges files with `-p` and with a program's `parameter_overrides`, and keeps no origins.
    """
    of_arguments = node.handle.get_parameters(Parameter)
    chosen = {n for n in given if n not in of_arguments or of_arguments[n].value != given[n]}
    for flag, word in itertools.pairwise(sys.argv):
        if flag in ("-p", "--param"):
            name, _, text = word.partition(":=")
            name = name.rpartition(":")[2]  # after any node's name
            # A later file wins over `-p`, and its text must not pass for what was typed.
            if not isinstance(given.get(name), str) or given[name] == text.strip("'\""):
                chosen.add(name)
    return chosen


def _starting_config(node: Node, given: dict[str, object]) -> Config:
    version = str(given.pop("format_version", 1))
    check_format_version(version, FORMAT_VERSION)
    chosen = _chosen(node, given)
    today, note = migrated(given, round(parse_number(version)), chosen)
    if note:
        node.get_logger().info(f"its parameters are {note}")
    values = {name: _checked(name, value) for name, value in today.items()}
    stored = {n: as_stored(n, v, "--params-file") for n, v in values.items() if n not in chosen}
    return Config().replaced(values | stored)


class RosParameters:
    """Declares a node's parameters, and judges each request to change them as one set.

    Accepted changes go out on state/settings for the other nodes, and on state/parameters for the
    record. `judge` is the supervisor's, which alone knows whether the vehicle is on the ground.
    """

    def __init__(
        self, node: Node, role: str, qos: QoSProfile, changed: Callable[[str], None]
    ) -> None:
        self._node, self._role, self._changed = node, role, changed
        self.judge: Callable[[Config], None] | None = None
        self.grounded: Callable[[], bool] = lambda: False
        self._settings = Settings()
        given = {
            name: parameter.value
            for name, parameter in node.get_parameters_by_prefix("").items()
            if name.split(".")[0] not in ROS_OWN
        }
        for name in given:
            node.undeclare_parameter(name)
        config = _starting_config(node, given)
        check_config(config)
        self._of_laws = declared_by(law_classes(config, False) if role in _KNOW_LAWS else ())
        # One that is started by hand may know only its own law, and not the other's parameters.
        known = {name: v for name, v in config.law_values.items() if name in self._of_laws}
        require_declared(known, self._of_laws)
        self.config = with_defaults(config, self._of_laws)
        for name, value in self.config.values().items():
            if role in declaration_of(name).nodes:
                descriptor = _descriptor(self._of_laws.get(name) or declaration_of(name))
                node.declare_parameter(name, _to_ros(value), descriptor, ignore_override=True)
        self._publisher = node.create_publisher(String, "state/parameters", qos)
        self._sharer = node.create_publisher(String, "state/settings", qos)
        node.create_subscription(String, "state/settings", self._on_settings, qos)
        # rclpy sets a request's parameters one by one and refuses 2 for 2.0 before any callback
        # runs, so `ros2 param load` could not move between two good sets. Serve both ourselves.
        for service in node.services:
            if service.srv_type is SetParameters:
                service.callback = self._set_each
            elif service.srv_type is SetParametersAtomically:
                service.callback = self._set_all

    def _on_settings(self, message: Any) -> None:
        try:
            if news := self._settings.merge(message.data):
                self._adopt(news, "")
        except (ValueError, TypeError, OverflowError):
            self._node.get_logger().warning("state/settings carries a message that is not ours")

    def _adopt(self, changes: Mapping[str, Value], text: str) -> None:
        self.config = with_changes(self.config, changes)
        own = {n: v for n, v in changes.items() if self._node.has_parameter(n)}
        self._node.set_parameters_atomically(
            [Parameter(name, value=_to_ros(value)) for name, value in own.items()]
        )
        self._sharer.publish(String(data=self._settings.as_json()))
        self._changed(text)

    def _set_each(self, request: Any, response: Any) -> Any:
        reasons = self._apply(request.parameters, all_or_none=False)
        response.results = [SetParametersResult(successful=not r, reason=r) for r in reasons]
        return response

    def _set_all(self, request: Any, response: Any) -> Any:
        reasons = self._apply(request.parameters, all_or_none=True)
        reason = "; ".join(dict.fromkeys(filter(None, reasons)))
        response.result = SetParametersResult(successful=not reason, reason=reason)
        return response

    def _apply(self, messages: Sequence[Any], all_or_none: bool) -> list[str]:
        """Return the reason for refusing each parameter, or "" where it was taken."""
        present = self.config.values()
        changes: dict[str, Value] = {}
        reasons = []
        for message in messages:
            try:
                changes.update(self._change(Parameter.from_parameter_msg(message), present))
                reasons.append("")
            except InputError as error:
                reasons.append(str(error))
        if not changes or (all_or_none and any(reasons)):
            return reasons
        candidate = with_changes(self.config, changes)
        try:
            check_config(candidate)
            if self.judge:
                self.judge(candidate)
        except InputError as error:
            pairs = zip(messages, reasons, strict=True)
            return [str(error) if message.name in changes else other for message, other in pairs]
        self._settings.add(changes)
        self._publisher.publish(String(data=json.dumps({"changes": changes})))
        self._adopt(changes, ", ".join(f"{n} is now {_to_ros(v)}" for n, v in changes.items()))
        return reasons

    def _change(self, parameter: Parameter, present: dict[str, Value]) -> dict[str, Value]:
        """Return the change that `parameter` asks for: none, where it repeats the present value."""
        name = parameter.name
        if name == "format_version":
            return {}
        if name.split(".")[0] in ROS_OWN:
            if self._node.get_parameter_or(name).value != parameter.value:
                raise InputError(f"{name} cannot change in a run")
            return {}
        declaration, value = declaration_of(name), _checked(name, parameter.value)
        if value == present.get(name):
            return {}
        if own_name(name) and self._role not in _KNOW_LAWS:
            raise InputError(f"{name} is a law's; set it on {', '.join(_KNOW_LAWS)}")
        require_declared({name: value}, self._of_laws)
        if declaration.on_ground and self.judge is None:
            raise InputError(f"{name} changes on the ground only; set it on {SUPERVISOR}")
        require_changeable(name, self.grounded())
        return {name: value}
