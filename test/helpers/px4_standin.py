"""A small PX4 for the bridge's tests, with the real one's traps. It uses px4_msgs' own classes.

Run it with its settings as JSON. Each line of JSON on stdin changes some; each line on stdout is a
message that it received.
"""

import json
import math
import select
import sys
import time

import rclpy
from px4_mavlink_standin import MavlinkStandIn
from px4_msgs import msg
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

HOLD, OFFBOARD, LAND = 4, 14, 18
SET_ACTUATOR = 187
STEP = 10_000  # µs
SUFFIXES = {
    "1.15": {},
    "1.16": {"vehicle_status": "_v1"},
    "1.17": {"vehicle_status": "_v1", "battery_status": "_v1"},
    "main": {"vehicle_status": "_v4", "battery_status": "_v1", "vehicle_command_ack": "_v1"},
}
OUTPUTS = {
    "sensor_combined": msg.SensorCombined,
    "vehicle_gps_position": msg.SensorGps,
    "battery_status": msg.BatteryStatus,
    "vehicle_status": msg.VehicleStatus,
    "vehicle_control_mode": msg.VehicleControlMode,
    "vehicle_command_ack": msg.VehicleCommandAck,
    "failsafe_flags": msg.FailsafeFlags,
    "vehicle_land_detected": msg.VehicleLandDetected,
    "vehicle_magnetometer": msg.VehicleMagnetometer,
}
INPUTS = {
    "offboard_control_mode": msg.OffboardControlMode,
    "vehicle_thrust_setpoint": msg.VehicleThrustSetpoint,
    "vehicle_torque_setpoint": msg.VehicleTorqueSetpoint,
    "vehicle_rates_setpoint": msg.VehicleRatesSetpoint,
    "actuator_motors": msg.ActuatorMotors,
    "vehicle_command": msg.VehicleCommand,
    "vehicle_visual_odometry": msg.VehicleOdometry,
}


class StandIn:
    release, namespace, system, port = "1.17", "", 1, 0
    mode, armed, landed = HOLD, False, True
    refusal = ""  # why it will not arm
    lose = 0  # commands still to be lost on the way
    sync = 0  # µs that time sync adds to stamps
    fix_type, gyro_x, imu = 3, 0.1, True
    satellites, clipping, calibration = 12, 0, 0
    integral_time = STEP
    killed, has_position, has_poses = False, True, False
    bare_status = volatile = dds_magnetometer = False
    parameters, sitl = (), None  # by default it is hardware if it is given parameters
    link_delay = 0  # µs by which commands seem late

    def __init__(self, settings):
        vars(self).update(settings)
        self.time, self.last_beat = 5_000_000, 0
        self.node = rclpy.create_node("px4", namespace=self.namespace)
        sitl = not self.parameters if self.sitl is None else self.sitl
        self.mavlink = self.port and MavlinkStandIn(self.port, self.system, self.parameters, sitl)
        reading = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        writing = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        if not self.volatile:
            writing.durability = DurabilityPolicy.TRANSIENT_LOCAL
        suffixes = {} if self.bare_status else SUFFIXES[self.release]
        absent = {
            "vehicle_land_detected": self.release == "1.15",
            "vehicle_magnetometer": not self.dds_magnetometer,
        }
        self.publishers = {
            name: self.node.create_publisher(
                kind, f"fmu/out/{name}{suffixes.get(name, '')}", writing
            )
            for name, kind in OUTPUTS.items()
            if not absent.get(name)
        }
        self.subscriptions = {
            name: self.node.create_subscription(kind, f"fmu/in/{name}", print, reading)
            for name, kind in INPUTS.items()
        }

    def publish(self, name, **fields):
        if name in self.publishers:
            self.publishers[name].publish(OUTPUTS[name](timestamp=self.time + self.sync, **fields))

    def step(self):
        self.time += STEP
        count = self.time // STEP
        for name, subscription in self.subscriptions.items():
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                self.receive(name, *taken)
        if self.imu:
            gyro, force = [self.gyro_x, 0.2, 0.3], [1.0, 2.0, -9.0]
            flags = {"gyro_clipping": self.clipping, "gyro_calibration_count": self.calibration}
            flags["gyro_integral_dt"] = self.integral_time
            self.publish("sensor_combined", gyro_rad=gyro, accelerometer_m_s2=force, **flags)
        if count % 5 == 0:
            offboard = self.mode == OFFBOARD
            self.publish(
                "vehicle_control_mode",
                flag_armed=self.armed,
                flag_control_offboard_enabled=offboard,
            )
            self.publish_sensors()
        if count % 20 == 0:
            self.publish_status()
        if self.mavlink:
            self.mavlink.refusal, self.mavlink.killed = self.refusal, self.killed
            self.mavlink.beats = not self.killed  # the next would come up to a second late
            self.mavlink.step()
            while self.mavlink.written:
                print(json.dumps({"topic": "PARAM_SET", "name": self.mavlink.written.pop()}))
            while self.mavlink.texts:
                print(json.dumps({"text": self.mavlink.texts.pop(0).text}))

    def publish_sensors(self):
        self.publish(
            "vehicle_gps_position",
            timestamp_sample=self.sync + (self.time - 110_000 if self.release == "main" else 0),
            fix_type=self.fix_type,
            latitude_deg=47.5,
            longitude_deg=-8.25,
            altitude_msl_m=400.0,
            altitude_ellipsoid_m=450.0,
            satellites_used=self.satellites,
            eph=0.5,
            epv=2.0,
            vel_n_m_s=1.0,
            vel_e_m_s=2.0,
            vel_d_m_s=3.0,
            vel_ned_valid=True,
        )
        self.publish("vehicle_magnetometer", magnetometer_ga=[0.25, 0.125, 0.375])

    def publish_status(self):
        self.publish(
            "vehicle_status",
            arming_state=2 if self.armed else 1,
            takeoff_time=0 if self.landed else 1,
            nav_state=self.mode,
            system_id=self.system,
            component_id=1,
            pre_flight_checks_pass=self.can_arm(),
        )
        self.publish(
            "failsafe_flags",
            mode_req_offboard_signal=1 << OFFBOARD,
            global_position_invalid=not self.has_position,
            local_position_invalid=not (self.has_position or self.has_poses),
            offboard_control_signal_lost=not self.has_heartbeat(),
        )
        self.publish("vehicle_land_detected", landed=self.landed)
        self.publish("battery_status", connected=True, voltage_v=15.5, remaining=0.75)

    def has_heartbeat(self):
        return self.time - self.last_beat < 1_000_000

    def can_arm(self):
        link = self.mavlink
        lonely = link and link.parameters["NAV_DLL_ACT"] and not link.ground_station
        return not (self.refusal or lonely or (self.mode == OFFBOARD and not self.has_heartbeat()))

    def receive(self, name, message, info):
        record = {"topic": name, "timestamp": message.timestamp, "sent": info["source_timestamp"]}
        if name == "offboard_control_mode":
            # The first true field wins, and a stamp from another clock looks expired.
            fields = [f for f in message.get_fields_and_field_types() if getattr(message, f)]
            if fields in (["thrust_and_torque"], ["body_rate"], ["direct_actuator"]):
                self.last_beat = self.time
            record.update(fields=fields)
        elif name == "vehicle_rates_setpoint":
            rates = [message.roll, message.pitch, message.yaw]
            record.update(rates=rates, thrust=message.thrust_body.tolist(), mode=self.mode)
        elif name == "actuator_motors":
            record.update(control=message.control.tolist())
        elif name == "vehicle_visual_odometry":
            record.update(position=message.position.tolist(), q=message.q.tolist())
            record.update(
                frame=message.pose_frame, age=1e-6 * (self.time - message.timestamp_sample)
            )
            self.has_poses = True
        elif name == "vehicle_command" and message.command == SET_ACTUATOR:
            self.set_actuators(message)
            return
        elif name == "vehicle_command":
            if self.lose:
                self.lose -= 1
                return
            words = (message.command, message.param1, message.param2, message.param3)
            record.update(words=words, target=message.target_system)
            self.obey(message, words)
        else:
            record.update(xyz=message.xyz.tolist(), mode=self.mode)  # taken in any mode
        print(json.dumps(record))

    def set_actuators(self, message):
        """A value that is not NaN would move one (FunctionActuatorSet.hpp)."""
        if not all(math.isnan(getattr(message, f"param{n}")) for n in range(1, 7)):
            print(json.dumps({"topic": "an actuator moved"}))
        ack = msg.VehicleCommandAck(command=message.command, result=0)
        ack.timestamp = self.time + self.sync + self.link_delay
        ack.target_system, ack.target_component = message.source_system, message.source_component
        self.publishers["vehicle_command_ack"].publish(ack)
        if self.mavlink:
            self.mavlink.acknowledge(message.command)

    def obey(self, message, words):
        if message.target_system not in (0, self.system) or message.target_component > 1:
            return
        modes = {(176, 1, 6, 0): OFFBOARD, (176, 1, 4, 3): HOLD, (176, 1, 4, 6): LAND}
        accepted = False
        if words in modes:
            accepted = not self.armed or modes[words] != OFFBOARD or self.has_heartbeat()
            self.mode = modes[words] if accepted else self.mode
        elif words[0] == 100000:  # an origin
            accepted = self.has_position = self.has_poses
        elif words[0] == 400 and message.from_external:
            accepted = self.can_arm() if words[1] else self.landed
            self.armed = bool(words[1]) if accepted else self.armed
        self.publish(
            "vehicle_command_ack",
            command=message.command,
            result=0 if accepted else 1,
            target_system=message.source_system,
            target_component=message.source_component,
        )


def main():
    rclpy.init()
    px4 = StandIn(json.loads(sys.argv[1]))
    with open(0, "rb", buffering=0) as orders:
        while True:
            if select.select([orders], [], [], 0)[0]:
                if not (line := orders.readline()):
                    return
                vars(px4).update(json.loads(line))
            px4.step()
            sys.stdout.flush()
            time.sleep(1e-6 * STEP)


if __name__ == "__main__":
    main()
