"""`perception-ctrl replay`: our sensing on a PX4 log or on one of our records."""

from __future__ import annotations

import argparse
from pathlib import Path

from perception_ctrl.outputs import output_directory
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.records.feed import Feed
from perception_ctrl.records.record_feed import record_feed
from perception_ctrl.records.replay import replay
from perception_ctrl.records.replay_figures import ReplayFigures
from perception_ctrl.records.ulog import is_ulog
from perception_ctrl.records.ulog_feed import ulog_feed
from perception_ctrl.report.replay_findings import replay_findings, verdict
from perception_ctrl.report.replay_page import write_replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a PX4 .ulg, or one of our records or bags")
    add("--vehicle", metavar="NAME|FILE", help="default: the record's own, or x500")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter")
    add(
        "--imu",
        type=str.lower,
        choices=("averaged", "dropped"),
        default="averaged",
        help="how a .ulg's IMU gets to 100 Hz: averaged, as with IMU_INTEG_RATE 100, or dropped",
    )
    add("--namespace", help="the vehicle, in a bag that holds several")
    add("--out", type=Path, metavar="DIR", help="default: a new folder in out/")


def _read(arguments: argparse.Namespace) -> tuple[Feed, Config | None]:
    if is_ulog(arguments.log):
        return ulog_feed(arguments.log, arguments.imu == "averaged"), None
    return record_feed(arguments.log, arguments.namespace)


def run(arguments: argparse.Namespace) -> int:
    assigned = parse_assignments(arguments.set)
    given = load_vehicle(arguments.vehicle) if arguments.vehicle else None
    feed, recorded = _read(arguments)
    config = (given or recorded or Config()).replaced({**feed.settings, **assigned})
    if (
        given
        and recorded
        and "magnetometer.field" not in assigned
        and not any(given.magnetometer.field)
    ):
        config = config.replaced({"magnetometer.field": recorded.magnetometer.field})  # the site's
    check_config(config)
    result = replay(feed, config)
    values = ReplayFigures(feed, result, config.magnetometer.field).values
    found = replay_findings(feed, config, values)
    page = write_replay(output_directory(arguments.out, "replay"), feed, result, values, found)
    print(verdict(result, values))
    for label, texts in (
        ("Refused", result.refusals),
        ("Failsafe", result.failsafes),
        ("The log", [*feed.lacks, *result.notes]),
    ):
        print("".join(f"{label}: {text}\n" for text in texts), end="")
    if values["ratio"] is not None:
        print(f"Unexplained motion, ours over that of {feed.peer.name}: {values['ratio']:.2f}")
    for finding in found:
        print(f"{finding.kind}: {finding.observed} {finding.advice}")
    print(f"Report: {page}")
    return 0
