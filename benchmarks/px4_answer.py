"""For px4_cost.py: the least that a plain rclpy node can do to answer PX4's IMU message."""

import px4_msgs.msg as px4
import rclpy
from rclpy.qos import qos_profile_sensor_data as qos

from perception_ctrl.nodes.starting import start_ros


def main() -> None:
    start_ros()  # the same transport as ours
    node = rclpy.create_node("px4_answer")
    answers = [
        (node.create_publisher(kind, f"fmu/in/vehicle_{name}_setpoint", qos), kind())
        for name, kind in (
            ("thrust", px4.VehicleThrustSetpoint),
            ("torque", px4.VehicleTorqueSetpoint),
        )
    ]

    def on_imu(_: px4.SensorCombined) -> None:
        for publisher, message in answers:
            publisher.publish(message)

    node.create_subscription(px4.SensorCombined, "fmu/out/sensor_combined", on_imu, qos)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
