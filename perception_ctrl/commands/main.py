"""The `perception-ctrl` command."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from perception_ctrl import __version__
from perception_ctrl.errors import InputError

# Each names a module beside this one, with add_arguments(parser) and run(arguments) -> int.
COMMANDS = {
    "fly": "fly the ROS 2 nodes, each in its own process",
    "simulate": "fly the same controller without ROS, faster than real time",
    "sweep": "simulate every combination of some values over seeds, with tables and figures",
    "order": "give a running flight an order, and see its answer",
    "dashboard": "serve the live page of a running flight",
    "paper": "run the paper's four scenarios and test its claims",
    "check": "check a vehicle file and a mission without flying",
    "tune": "write a vehicle file, with gains, from an airframe's figures",
    "identify": "write a vehicle file from the ULog of an ordinary PX4 flight",
    "prepare": "list, write or restore the PX4 parameters that a real vehicle needs",
    "signs": "check the board, the compass, the poses and the motors, with the propellers off",
    "replay": "run our sensing on a PX4 log or a record: would we have flown it?",
    "report": "make an HTML report of a flight record",
    "campaign": "fly random vehicle errors, winds and faults, and list what failed",
}


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="perception-ctrl", description="Perception-feedback control of a PX4 quadrotor."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # import only what this command needs
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are small: BLAS threads would only take cores from the other nodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"perception-ctrl: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"perception-ctrl: {where}{error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
