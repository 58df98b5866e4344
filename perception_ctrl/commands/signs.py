"""`perception-ctrl signs`: a guided check of the board, the compass, the poses and the motors."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable, Iterator

from perception_ctrl import sensor_topics, wire
from perception_ctrl.bench import guide, px4_sensors
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Sample
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, parse_assignments
from perception_ctrl.px4 import requirements, rotors
from perception_ctrl.px4.audit import Audit, own_wiring
from perception_ctrl.px4.mavlink_sensors import MavlinkSensors
from perception_ctrl.px4.session import Session

_CONSENT = "off"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--vehicle", required=True, metavar="FILE", help="gives the link, the frame and the sensors"
    )
    add("--only", choices=("sensors", "motors"), help="by default both are checked")
    add("--via", metavar="LINK", help="reach PX4 this way, such as /dev/ttyACM0")
    add("--namespace", default="", help="of the poses' topics")
    add("--network", help="where the poses come from: local, lan, or a list of hosts")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="over the vehicle file")


def run(arguments: argparse.Namespace) -> int:
    """Return 0 when every step passed, and otherwise 1."""
    link = {"px4.mavlink": arguments.via} if arguments.via else {}
    config = load_vehicle(arguments.vehicle).replaced(
        parse_assignments(arguments.set)
        | link
        | {"px4.simulator": "none", "px4.magnetometer": "mavlink"}
    )
    compass, wrong = MavlinkSensors(config), []

    def new_audit() -> Audit:
        return Audit(config, own_wiring(), also=compass.parameter_names)

    with contextlib.closing(Session(config.px4.mavlink, config.px4.system_id, new_audit)) as px4:
        px4.connect()
        try:
            for name, fault in _verdicts(px4, compass, config, arguments):
                print(f"  WRONG  {name}: {fault}" if fault else f"  right  {name}", flush=True)
                wrong += [name] * bool(fault)
        except EOFError:
            raise InputError("the motors' check needs answers from a terminal") from None
    print(f"Do not fly. Wrong: {'; '.join(wrong)}." if wrong else "All that was checked is right.")
    return int(bool(wrong))


def _verdicts(
    px4: Session, compass: MavlinkSensors, config: Config, arguments: argparse.Namespace
) -> Iterator[guide.Verdict]:
    if arguments.only != "motors":
        with _poses(config, arguments) as poses:
            yield from guide.check_sensors(config, px4_sensors.samples(px4, compass, poses))
    if arguments.only == "sensors":
        return
    values, frame = px4.audit.parameters.values, config.vehicle.frame
    yield "frame", (mismatch := requirements.frame_mismatch(config, values))
    if mismatch:
        return
    question = f"Each motor will now turn. Type '{_CONSENT}' if all propellers are off: "
    if input(question).strip().lower() != _CONSENT:
        raise InputError("no motor was turned, since the propellers may be on")
    yield from guide.check_motors(frame, rotors.motor_order(frame, values), px4.test_motor)


@contextlib.contextmanager
def _poses(config: Config, arguments: argparse.Namespace) -> Iterator[Callable[[], list[Sample]]]:
    """Yield what takes the newest pose. Without vision, ROS is not needed."""
    if not config.vision.enabled:
        yield list
        return
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Odometry

    from perception_ctrl.client.ros_link import RosLink
    from perception_ctrl.nodes.poses import ODOMETRY, POSE

    with contextlib.closing(RosLink(arguments.namespace, arguments.network, "signs")) as ros:
        poses, odometry = ros.taker(PoseStamped, POSE, 1), ros.taker(Odometry, ODOMETRY, 1)
        ros.start()
        yield lambda: [
            sensor_topics.decode(POSE, data)
            for data in [d for d, _ in poses()] or [wire.pose_of_odometry(d) for d, _ in odometry()]
        ]
