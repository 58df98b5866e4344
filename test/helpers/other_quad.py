"""A quadrotor that shares no code with our plant, behind ordinary rclpy messages."""

import math

import numpy as np
from geometry_msgs.msg import TwistStamped, WrenchStamped
from pygeomag import GeoMag
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField, NavSatFix
from std_msgs.msg import Float64MultiArray

DT = 0.005
MASS, INERTIA = 2.4, np.array([0.028, 0.026, 0.05])
WIND, GYRO_BIAS = np.array([-4.0, 2.0, 0.0]), np.array([-0.08, 0.05, 0.06])
LATITUDE, LONGITUDE = -23.55, -46.63
EPOCH_NS = 1_800_000_000 * 10**9


def fill(vector, values):
    vector.x, vector.y, vector.z = map(float, values)


class OtherQuad:
    """200 Hz IMU, 25 Hz magnetometer, and 5 Hz GPS that is stamped 150 ms back. Best effort."""

    def __init__(self, listener):
        self._listener, node = listener, listener.node
        self._random = np.random.default_rng(5)
        field = GeoMag().calculate(LATITUDE, LONGITUDE, 0.76, 2027.0)
        self._field = np.array([field.y, field.x, -field.z]) * 1e-9
        self.position, self.velocity, self._rate = np.zeros(3), np.zeros(3), np.zeros(3)
        self.attitude = Rotation.from_euler("z", -2.3)
        self.command, self._wrench = np.zeros(4), np.zeros(4)
        self.steps, self.impact, self.wrench_stamps = 0, 0.0, []
        self._past = [(self.position, self.velocity)] * 30
        topics = {Imu: "imu/data_raw", MagneticField: "imu/mag", NavSatFix: "gps/fix"}
        topics |= {TwistStamped: "gps/vel", Clock: "/clock"}
        self._out = {
            k: node.create_publisher(k, t, qos_profile_sensor_data) for k, t in topics.items()
        }
        self._heard = {}
        node.create_subscription(WrenchStamped, "command/wrench", self._on_wrench, 50)
        for topic in ("state/guidance", "state/setpoint"):
            listener.follow(Float64MultiArray, topic, lambda m, t=topic: self._hear(t, m.data[0]))
        listener.wait_for(lambda: self._out[Imu].get_subscription_count() >= 3, "the nodes")

    def _hear(self, topic, stamp):
        self._heard[topic] = round((stamp - EPOCH_NS / 1e9) / DT)

    def _on_wrench(self, message):
        torque = message.wrench.torque
        self.command = np.array([message.wrench.force.z, torque.x, torque.y, torque.z])
        self.wrench_stamps.append(Time.from_msg(message.header.stamp).nanoseconds)
        self._hear("wrench", self.wrench_stamps[-1] / 1e9)

    def _caught_up(self):
        lag = {"wrench": 2, "state/guidance": 12, "state/setpoint": 12}
        return all(self.steps - step <= lag[topic] for topic, step in self._heard.items())

    def step(self):
        """In lockstep with the nodes, so that a busy computer changes nothing."""
        self._listener.spin(0.0 if len(self._heard) == 3 else DT)
        self._listener.wait_for(self._caught_up, "an answer")
        self._wrench = self._wrench + DT / 0.04 * (self.command - self._wrench)
        acceleration = self.attitude.apply([0, 0, self._wrench[0] / MASS]) - (0, 0, 9.79)
        acceleration += 0.25 * (WIND - self.velocity)
        if self.position[2] <= 0.0 and acceleration[2] <= 0.0:
            self.impact = max(self.impact, -self.velocity[2])
            acceleration, self.velocity, self._rate = np.zeros(3), np.zeros(3), np.zeros(3)
        else:
            spin = np.cross(INERTIA * self._rate, self._rate) + self._wrench[1:]
            self._rate = self._rate + DT * spin / INERTIA
        self.velocity = self.velocity + DT * acceleration
        self.position = self.position + DT * self.velocity
        self.attitude = self.attitude * Rotation.from_rotvec(DT * self._rate)
        self.steps += 1
        self._past = [*self._past[1:], (self.position, self.velocity)]
        self._sense(acceleration)

    def _send(self, message, steps_ago=0):
        nanoseconds = EPOCH_NS + (self.steps - steps_ago) * 5_000_000
        message.header.stamp = Time(nanoseconds=nanoseconds).to_msg()
        message.header.frame_id = "a_frame_of_another_length"
        self._out[type(message)].publish(message)

    def _sense(self, acceleration):
        noise, to_body = lambda size: self._random.normal(0.0, size, 3), self.attitude.inv()
        if self.steps % 8 == 0:
            field = MagneticField()
            fill(field.magnetic_field, to_body.apply(self._field) + noise(4e-7))
            self._send(field)
        if self.steps % 40 == 0:
            east, north, up = self._past[0][0] + noise(0.25) * (1, 1, 2)
            longitude = LONGITUDE + east / (111_380 * math.cos(math.radians(LATITUDE)))
            self._send(
                NavSatFix(
                    latitude=LATITUDE + north / 110_750, longitude=longitude, altitude=760 + up
                ),
                29,
            )
            velocity = TwistStamped()
            fill(velocity.twist.linear, self._past[0][1] + noise(0.08))
            self._send(velocity, 29)
        imu = Imu()
        fill(imu.angular_velocity, self._rate + GYRO_BIAS + noise(0.01))
        force = to_body.apply(acceleration + np.array([0, 0, 9.79]))
        fill(imu.linear_acceleration, force + np.array([0.1, -0.15, -0.2]) + noise(0.4))
        self._send(imu)
