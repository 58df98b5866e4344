"""What ROS users expect of any node: odometry, named values, and a plain executor."""

import math
import sys

import pytest
from flying import thorough
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from starting import FLY, Listener, Started, summary

from perception_ctrl.records.record import Record

SCRIPT = """
import sys, rclpy
from pathlib import Path
from rclpy.parameter import Parameter
from perception_ctrl.nodes import spinning
from perception_ctrl.nodes.attitude_loop import AttitudeLoopNode
from perception_ctrl.nodes.bias_observer import BiasObserverNode
from perception_ctrl.nodes.plant import PlantNode
from perception_ctrl.nodes.position_loop import PositionLoopNode
from perception_ctrl.nodes.recorder import Recorder
from perception_ctrl.nodes.supervisor import SupervisorNode

values = {"mission.name": "hover:time=1", "mission.autostart": True, "timing.autopilot": True}
values |= {"timing.may_pause": True, "plant.speed": 20.0, "sensors.imu_rate": 100.0}
overrides = [Parameter(name, value=value) for name, value in values.items()]
given = {"namespace": "uav", "parameter_overrides": overrides}
kinds = (AttitudeLoopNode, BiasObserverNode, PositionLoopNode, SupervisorNode, PlantNode)
makers = [lambda kind=kind: kind(**given) for kind in kinds]
makers.append(lambda: Recorder(Path("out"), True, True, **given))
"""
PLAIN = """
rclpy.init()
nodes = [make() for make in makers]
for node in nodes[1:]:
    rclpy.get_global_executor().add_node(node)
try:
    rclpy.spin(nodes[0])
finally:
    for node in nodes:
        node.destroy_node()
"""
# The binding is missing just while our spinner looks for it.
MOVED_BINDING = """
import rclpy.executors, rclpy.impl.implementation_singleton as private
class Spinner(spinning.Spinner):
    def __init__(self, nodes):
        binding = vars(private).pop("rclpy_implementation")
        super().__init__(nodes)
        private.rclpy_implementation = binding
spinning.Spinner = Spinner
sys.exit(spinning.run(*makers))
"""


@pytest.mark.parametrize(
    ("ending", "domain"), [thorough(PLAIN, 71), (MOVED_BINDING, 72)], ids=["spin", "new"]
)
def test_the_nodes_fly_on_rclpys_public_executor(tmp_path, ending, domain):
    with Started([sys.executable, "-c", SCRIPT + ending], tmp_path, domain) as run:
        assert run.finish() == 0
    assert summary(tmp_path / "out")["completed"]
    assert run.output.count("private binding differs") == (ending == MOVED_BINDING)
    assert len(Record(tmp_path / "out").tables["imu/data_raw"].time) > 1000


STRAY_CLOCK = """
import rclpy
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from perception_ctrl.nodes.attitude_loop import AttitudeLoopNode
rclpy.init()
for autopilot in (False, True):
    node = AttitudeLoopNode(parameter_overrides=[Parameter("timing.autopilot", value=autopilot)])
    node.create_publisher(Clock, "/clock", 1)
    print("may pause:", autopilot, node.time_may_pause())
"""


def test_a_clock_excuses_silence_only_where_there_is_no_autopilot(tmp_path):
    with Started([sys.executable, "-c", STRAY_CLOCK], tmp_path, 74) as run:
        assert run.finish() == 0
    assert "may pause: False True" in run.output and "may pause: True False" in run.output


def test_odometry_goes_in_and_out_and_the_packed_values_have_names(tmp_path):
    (tmp_path / "more.yaml").write_text(
        "/**:\n  ros__parameters:\n    vision.enabled: true\n    robot_name: other\n"
        "    magnetometer.field: [0.0, 2.1e-5, -4.3e-5]\n    plant.heading: 1.0\n"
        "    plant.faults: vision_outage@0\n    sensors.imu_rate: 100\n    plant.speed: 1.0\n"
        "camera:\n  ros__parameters:\n    gains.k: text\n"
    )
    command = [*FLY, "--simulator", "plant", "--mission", "none", "--out", "out"]
    command += ["--params-file", "more.yaml", "--single-process"]
    with Started(command, tmp_path, 73) as run, Listener(run, 73) as listener:
        vio, heard, named = listener.node.create_publisher(Odometry, "vision/odometry", 5), [], []

        def relay(truth):
            message = Odometry(header=truth.header, child_frame_id="camera")
            message.pose.pose.position.x = 1e-4 * math.sin(truth.header.stamp.nanosec)
            vio.publish(message)

        listener.follow(PoseStamped, "truth/pose", relay)
        listener.follow(Odometry, "state/odometry", heard.append)
        listener.follow(JointState, "labelled/perception", named.append)
        listener.wait_for_phase("ready")
        listener.wait_for(lambda: heard and named, "odometry and labels")
        assert "binding" not in run.output
    last, turn = heard[-1], heard[-1].pose.pose.orientation
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert 2 * math.atan2(turn.z, turn.w) == pytest.approx(1.0, abs=0.1)
    variances = last.pose.covariance[::7]
    assert (variances > 0).all() and variances[0] < 0.1**2 < variances[5]  # a compass is no pose
    values = dict(zip(named[-1].name, named[-1].position, strict=True))
    assert values["specific_force.z"] == pytest.approx(9.81, abs=0.5)
    assert len(Record(tmp_path / "out").tables["vision/pose"].time) > 50
