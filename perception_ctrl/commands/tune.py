"""`perception-ctrl tune`: a vehicle file, with gains, from an airframe's figures."""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from perception_ctrl.airframe.figures import (
    checked_figure,
    completed,
    rounded,
    thrust_to_weight,
)
from perception_ctrl.airframe.frame_files import given_frame
from perception_ctrl.airframe.rotor_loss import outlook
from perception_ctrl.airframe.trials import MISSION, heaviest_factor, trials
from perception_ctrl.airframe.tuned_file import vehicle_file
from perception_ctrl.airframe.tuning import design
from perception_ctrl.control.conditions import position_poles
from perception_ctrl.control.frames import NAMED
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.declaration import Declaration, Value
from perception_ctrl.parameters.designing import MODEL_ERROR, worst_delay_margin
from perception_ctrl.parameters.files import parse_assignments
from perception_ctrl.parameters.judging import loop_margins
from perception_ctrl.textfiles import parse_number


class Flag(NamedTuple):
    parameter: str
    values: tuple[str, ...]  # two stand for east and north together, then up
    help: str


FLAGS = {
    "--mass": Flag("vehicle.mass", ("KG",), "at take-off, with battery"),
    "--inertia": Flag("vehicle.inertia", ("XX", "YY", "ZZ"), "in kg m^2; estimated if absent"),
    "--arm-length": Flag("vehicle.arm_length", ("M",), "from the centre to a rotor; the mean"),
    "--max-thrust": Flag("vehicle.max_thrust", ("N",), "of all rotors together"),
    "--motor-lag": Flag("vehicle.motor_lag", ("S",), "the time constant of a rotor's thrust"),
    "--loop-delay": Flag("vehicle.loop_delay", ("S",), "from an IMU sample to the motors"),
    "--min-thrust": Flag("vehicle.min_thrust", ("N",), "of all rotors together at idle"),
    "--yaw-moment": Flag("vehicle.yaw_moment", ("M",), "a rotor's drag torque over its thrust"),
    "--drag": Flag("vehicle.drag", ("PER_S",), "deceleration for each m/s of airspeed"),
    "--thrust-curve": Flag("px4.thrust_curve", ("Q",), "0 is linear in the setpoint, 1 a square"),
    "--gps-noise": Flag("sensors.gps_noise", ("H", "V"), "1 sigma of a fix, in m"),
    "--gps-velocity-noise": Flag("sensors.gps_velocity_noise", ("H", "V"), "the same, in m/s"),
    "--gps-delay": Flag("sensors.gps_delay", ("S",), "the age of a fix when it arrives"),
    "--gps-rate": Flag("sensors.gps_rate", ("HZ",), "fixes a second"),
    "--gyro-noise": Flag("sensors.gyro_noise", ("RAD_S",), "1 sigma of a sample in flight"),
    "--imu-rate": Flag("sensors.imu_rate", ("HZ",), "samples a second that reach the controller"),
}
_REQUIRED = ("--mass", "--arm-length", "--max-thrust", "--motor-lag")
_GENTLER = 0.7  # of the pace, for the one more try that a design gets if it fails its flights
_PACE = Declaration(1.0, "", "the most pace; under 1 gives gentler gains and limits", (0.35, 1))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, list(FLAGS), _REQUIRED)


def add_flags(
    parser: argparse.ArgumentParser, flags: Sequence[str], required: Sequence[str]
) -> None:
    for flag in flags:
        _, values, text = FLAGS[flag]
        parser.add_argument(
            flag, dest=flag, nargs=len(values), metavar=values, required=flag in required, help=text
        )
    parser.add_argument(
        "--frame",
        metavar="NAME|ROTORS|FILE",
        help=f"{', '.join(NAMED)}; a list such as '0.15 -0.2 ccw; ...', forward and left in m; or "
        "a ULog or saved PX4 parameters, for their CA_ROTOR values",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix any parameter, and design the rest around it; repeatable",
    )
    parser.add_argument("--pace", default="1", metavar="SHARE", help=_PACE.description)
    parser.add_argument("--no-check", action="store_true", help="skip the simulated flights")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="must be new")


def given_values(arguments: argparse.Namespace) -> tuple[dict[str, Value], list[str]]:
    """Return the parameters that the flags set, and those flags as words of a command."""
    values, words = {}, []
    for flag, (parameter, _, _) in FLAGS.items():
        if texts := getattr(arguments, flag, None):
            try:
                numbers = [parse_number(text) for text in texts]
            except ValueError as error:
                raise InputError(f"{flag}: {error}") from None
            numbers = [numbers[0], *numbers] if len(numbers) == 2 else numbers
            values[parameter] = checked_figure(flag, parameter, numbers)
            words += [flag, *texts]
    if arguments.frame:
        values["vehicle.frame"] = given_frame(arguments.frame)
        words += ["--frame", str(values["vehicle.frame"])]
    for assignment in arguments.set:
        words += ["--set", assignment]
    return values | parse_assignments(arguments.set), words


def check_is_new(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: exists already, and nothing is overwritten; choose another name")


def run(arguments: argparse.Namespace) -> int:
    check_is_new(arguments.out)
    given, words = given_values(arguments)
    return tune(given, ["tune", *words], arguments)


def tune(
    given: Mapping[str, Value],
    words: Sequence[str],
    arguments: argparse.Namespace,
    findings: Sequence[str] = (),
    most_pace: float = 1.0,
) -> int:
    """Design, check and write. `words` and `findings` go into the file's heading."""
    airframe, notes = completed(given)
    for note in notes:
        print(f"note: {note}")
    wanted = min(float(str(_PACE.checked("--pace", arguments.pace))), most_pace)
    for pace in (wanted, max(rounded(_GENTLER * wanted), 0.35)):
        config = design(airframe, given, pace)
        summary = list(_summary(config))
        print("\n".join(summary), flush=True)
        failure = "" if arguments.no_check else _fly(config)
        if not failure:
            break
    else:
        print(
            f"perception-ctrl: no file is written, since a simulated flight failed: {failure}. "
            "--no-check writes it for study with `perception-ctrl simulate`",
            file=sys.stderr,
        )
        return 1
    if pace < 1.0:  # so that the command gives the same file with or without the flights
        words = [*words, "--pace", f"{pace:g}"]
    heading = [
        "Written by",
        shlex.join(["perception-ctrl", *words]),
        "",
        *findings,
        *notes,
        *summary,
    ]
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    with arguments.out.open("x", encoding="utf-8") as file:
        file.write(vehicle_file(config, heading, given))
    print(f"Wrote {arguments.out}")
    return 0


def _summary(config: Config) -> Iterator[str]:
    vehicle, gains = config.vehicle, config.gains
    yield f"Design, for a thrust of {thrust_to_weight(config):.2f} times the weight"
    for axis, margin in loop_margins(config).items():
        bears = f"stable up to {margin.delay * 1e3:.0f} ms of loop delay"
        yield f"  {axis:<9}bandwidth {margin.crossover:4.1f} rad/s, {bears}"
    slowest = min(-pole.real for pole in position_poles(vehicle.counted_mass, gains.position))
    yield f"  position an offset closes at {slowest:.2g} 1/s"
    spare = worst_delay_margin(config) - vehicle.loop_delay
    yield (
        f"  delay margin {spare * 1e3:.0f} ms beyond the loop delay of "
        f"{vehicle.loop_delay * 1e3:.0f} ms, with the inertia {MODEL_ERROR:.0%} off either way"
    )


def _fly(config: Config) -> str:
    """Print each check flight, and return why the first to fail did, or ""."""
    print(f"Predicted error, from simulated flights of {MISSION}; GPS drift adds to it")
    for trial in trials(config):
        outcome = trial.outcome
        result = f"{outcome.rms:.2f} m RMS, touchdown at {outcome.contact.sink_speed:.2f} m/s"
        case = f"mass {trial.mass_factor - 1:+4.0%}, inertia {trial.inertia_factor - 1:+4.0%}"
        print(f"  {case}: {f'FAILED: {trial.failure}' if trial.failure else result}", flush=True)
        if trial.failure:
            return trial.failure
    print(f"A lost rotor {outlook(config)}")
    if (heaviest := heaviest_factor(config)) < 1.0 + MODEL_ERROR:
        print(
            f"warning: {MODEL_ERROR:.0%} heavier, this vehicle has too little thrust to fly. "
            f"It was checked up to {heaviest - 1:.0%} heavier; do not load it past that"
        )
    return ""
