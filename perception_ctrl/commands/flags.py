"""Flags that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path

from perception_ctrl.simulation import field


def add_vehicle_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--vehicle", default="x500", metavar="NAME|FILE", help="default: x500")
    add("--sensors", default="vehicle", metavar="KIND", help=field.HELP)
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter; repeatable")


def add_flight_flags(parser: argparse.ArgumentParser) -> None:
    add_vehicle_flags(parser)
    add = parser.add_argument
    add("--mission", default="lemniscate", metavar="NAME|FILE", help="default: lemniscate")
    add("--seed", type=int, help="of the noise and gusts, and the draw of field sensors")
    add("--out", type=Path, metavar="DIR", help="default: a new folder in out/")
    add("--no-autopilot", action="store_true", help="leave nobody to take over after a fault")


def add_pool_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, help="default: all cores")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="fly on this Dask cluster instead")
