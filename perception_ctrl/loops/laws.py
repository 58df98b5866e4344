"""The seam for an attitude or position law of your own: see docs/own_law.md.

Each class here is the paper's law. Subclass it, and name yours in `law.attitude` or `law.position`.
"""

from __future__ import annotations

import importlib.metadata
from typing import NamedTuple, TypeVar

from perception_ctrl.control.alignment import Alignment
from perception_ctrl.control.attitude_law import attitude_torque, rate_setpoint
from perception_ctrl.control.position_law import PositionLaw
from perception_ctrl.errors import InputError, suggestion
from perception_ctrl.loops.law_parameters import Parameter as Parameter
from perception_ctrl.loops.law_parameters import declared_by, require_declared, with_defaults
from perception_ctrl.messages import Perception, Reference
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.law import PLUG_INS, NamedByFile
from perception_ctrl.vectors import Mat, Vec, diagonal, sub


class AttitudeInput(NamedTuple):
    """At one IMU sample, in the body frame."""

    directions: Mat  # east, north and up: the rows of R, from body to `map`
    desired: Mat  # the same, as the body should see them: the rows of R_d
    error: Alignment  # the paper's ε, z and J, from all the directions
    rate: Vec  # the gyro, less its bias
    desired_rate: Vec  # ω_d
    desired_acceleration: Vec  # ω̇_d


class PositionInput(NamedTuple):
    """At one outer step, in `map`."""

    seen: Perception
    reference: Reference
    acceleration: Vec  # the reference's, and what it takes to cancel drag and wind
    jerk: Vec  # its derivative
    most_across: float  # m/s² of horizontal feedback that will be passed on; inf with fixes


class _Law:
    def __init__(self, config: Config) -> None:
        self.config = config  # the parameters to fly by, as tuned in flight and trimmed
        self.pace = 1.0  # the share of its bandwidth that the law should use

    def retune(self, config: Config, pace: float) -> None:
        self.config, self.pace = config, pace

    def reset(self) -> None:
        """Called at each step while the rotors are not ours."""


class AttitudeController(_Law):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._gains, self._inertia = config.gains.attitude, diagonal(config.vehicle.inertia)

    def retune(self, config: Config, pace: float) -> None:
        super().retune(config, pace)
        self._gains, self._inertia = config.gains.attitude, diagonal(config.vehicle.inertia)

    def torque(self, dt: float, now: AttitudeInput) -> Vec:
        """Return N m (AttCtrl). The loop takes its estimate of outside torque from this."""
        return attitude_torque(self._inertia, self._gains, *now[2:])

    def body_rate(self, dt: float, now: AttitudeInput) -> Vec:
        """Return rad/s (omgR), in place of a torque with px4.output rates."""
        return rate_setpoint(self._gains.lambda_c, now.error.z, now.desired_rate)


class PositionController(_Law):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        vehicle, gains = config.vehicle, config.gains
        self._paper = PositionLaw(vehicle.mass, gains.position, gains.y_max, vehicle.mass_unit)

    def retune(self, config: Config, pace: float) -> None:
        super().retune(config, pace)
        self._paper.retune(config.gains.position, self._paper.y_limit)

    def reset(self) -> None:
        self._paper.reset()

    def rebase(self) -> None:
        """Called when the reference has been moved to the vehicle, so that the error has jumped."""
        self._paper.rebase()

    def thrust(self, dt: float, now: PositionInput) -> tuple[Vec, Vec]:
        """Return T in N, weight included (CtrlPs), and its derivative."""
        config, law, seen = self.config, self._paper, now.seen
        across = min(config.gains.y_max, now.most_across / law.gains.total[0])
        law.retune(law.gains, (across, across, config.gains.y_max))
        # The form pp turns each step of position into a step of T, which GPS noise makes too large.
        velocity_free = config.navigation.velocity_free and config.vision.enabled
        v_error = None if velocity_free else sub(seen.velocity, now.reference.velocity)
        law.update(dt, sub(seen.position, now.reference.position), v_error)
        return law.thrust_vector(now.acceleration, now.jerk)


_Kind = TypeVar("_Kind", bound=_Law)


def _plug_in(parameter: str, name: str) -> str:
    """Return the module:Class that an installed package offers under this name."""
    installed = importlib.metadata.entry_points(group=PLUG_INS)
    targets = sorted({f"{entry.module}:{entry.attr}" for entry in installed.select(name=name)})
    if not targets:
        raise InputError(
            f"{parameter}: '{name}' is neither paper nor an installed plug-in; a module is named "
            f"as module:Class{suggestion(name, ['paper', *installed.names])}"
        )
    if len(targets) > 1:
        raise InputError(f"{parameter}: several plug-ins are named '{name}': {', '.join(targets)}")
    return targets[0]


def _load(parameter: str, name: str, base: type[_Kind]) -> type[_Kind]:
    if name == "paper":
        return base
    if isinstance(name, NamedByFile):
        raise InputError(
            f"{name.place}: {parameter} names {name}, and no file may run code. If you trust it, "
            f"add --set {parameter}={name} (to ros2 launch, set:={parameter}={name}; to a node, "
            f"-p {parameter}:={name} after the file), or install it as a plug-in. "
            f"For the paper's law, give {parameter}=paper"
        )
    module, _, attribute = (name if ":" in name else _plug_in(parameter, name)).partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except ImportError as error:
        raise InputError(f"{parameter}: {error}; install it, or add it to PYTHONPATH") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{parameter}: {name} is no subclass of loops.laws.{base.__name__}")
    return found


def attitude_controller(config: Config) -> AttitudeController:
    """Return the law that `law.attitude` names, or raise InputError."""
    return _load("law.attitude", config.law.attitude, AttitudeController)(config)


def position_controller(config: Config) -> PositionController:
    """Return the law that `law.position` names, or raise InputError."""
    return _load("law.position", config.law.position, PositionController)(config)


def law_classes(config: Config, named_by_files: bool = True) -> list[type]:
    """Without `named_by_files`, a module that no file may run is passed over, and not refused."""
    laws: tuple[tuple[str, str, type[_Law]], ...] = (
        ("law.attitude", config.law.attitude, AttitudeController),
        ("law.position", config.law.position, PositionController),
    )
    return [_load(*law) for law in laws if named_by_files or not isinstance(law[1], NamedByFile)]


def with_laws(config: Config) -> Config:
    """Return `config` with all that its laws declare, or raise InputError if they cannot fly."""
    declared = declared_by(law_classes(config))
    require_declared(config.law_values, declared)
    return with_defaults(config, declared)
