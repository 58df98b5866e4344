"""`perception-ctrl simulate`: the same flight as `fly`, without ROS and faster than real time."""

from __future__ import annotations

import argparse
import sys

from perception_ctrl.airframe.tuned_file import write_autotuned
from perception_ctrl.commands.flags import add_flight_flags
from perception_ctrl.errors import InputError
from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.files import parse_assignments
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.report.results import present
from perception_ctrl.simulation.flight import Flight, configured


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flight_flags(parser)
    parser.add_argument("--no-record", action="store_true", help="write the summary only")


def run(arguments: argparse.Namespace) -> int:
    if arguments.mission == "none":
        raise InputError("--mission none: nobody can send goals to a simulation without ROS")
    changes = {"mission.name": arguments.mission, "mission.autostart": True}
    changes.update(parse_assignments(arguments.set))
    if arguments.seed is not None:
        changes["plant.seed"] = arguments.seed
    config = configured(arguments.vehicle, arguments.sensors, changes)
    flight = Flight(config, autopilot=not arguments.no_autopilot)
    log = FlightLog(
        output_directory(arguments.out, "simulate"), flight.config, not arguments.no_record
    )
    try:
        summary, crash = log.follow(flight)
    finally:
        for time, event in flight.events:
            print(f"{time:7.1f} s  {event.text}")
    if found := flight.supervisor.adaptation.measurement:
        print(f"Wrote {write_autotuned(log.summary_path.parent, flight.config, found)}")
    present(log.summary_path)
    if crash:
        print(f"perception-ctrl: {crash}", file=sys.stderr)
    return 0 if summary["completed"] and not crash else 1
