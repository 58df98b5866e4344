"""A quadrotor under a PX4-like cascade, written as a ULog. It shares no code with the package."""

import struct
from collections import defaultdict, deque

import numpy as np
from scipy.spatial.transform import Rotation

G, DT = 9.80665, 0.004
MASS, ARM, FULL_THRUST, CURVE, IDLE = 1.4, 0.22, 34.0, 0.55, 0.0225
INERTIA, YAW_MOMENT, DRAG = np.array([0.014, 0.017, 0.027]), 0.015, 0.3
LAG, DELAY, GPS_DELAY = 0.035, 0.008, 0.14
GYRO_NOISE, GPS_NOISE, GPS_VELOCITY_NOISE = 0.01, 0.25, 0.06
SIGNS = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]])  # roll, pitch, yaw
MIX, LEVERS = np.array([0.5**0.5, 0.5**0.5, 1]), np.array([ARM * 0.5**0.5] * 2 + [YAW_MOMENT])
THRUST = FULL_THRUST * np.array([(1 - IDLE) * CURVE, (1 - IDLE) * (1 - CURVE), IDLE])  # of u
HOVER = max(np.roots(THRUST - [0, 0, MASS * G]))
GAINS = MIX * LEVERS * np.polyval(np.polyder(THRUST), HOVER) / INERTIA
# North, east, down and yaw; one every 3 s.
MOVES = np.array([[1.5, 0, -1.0, 0], [0, 1.5, -1.0, 0.4], [0, 0, 0, 0], [1.5, 1.5, 0, -0.4]] * 3)
FORMATS = {
    "sensor_combined": "float[3] gyro_rad;float[3] accelerometer_m_s2",
    "vehicle_thrust_setpoint": "float[3] xyz",
    "vehicle_torque_setpoint": "float[3] xyz",
    "actuator_controls_0": "float[4] control",
    "vehicle_attitude": "float[4] q",
    "vehicle_attitude_setpoint": "float[4] q_d",
    "vehicle_local_position": "float vx;float vy;float vz",
    "vehicle_local_position_setpoint": "float vz",
    "vehicle_land_detected": "uint8_t landed;uint8_t ground_contact",
    "vehicle_gps_position": "double latitude_deg;double longitude_deg;double altitude_msl_m;"
    "float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;uint8_t fix_type",
}
CODES = {"float": "f", "double": "d", "uint8_t": "B"}


def fly(moves=MOVES, seed=0, gusts=1.0, setpoint_steps=5):
    """Return each topic's rows, at the rates of PX4's default logging profile."""
    normal, rows = np.random.default_rng(seed).standard_normal, defaultdict(list)
    position, velocity, rate, torque_gust, wind, filtered, integral = np.zeros((7, 3))
    attitude, rotors = np.eye(3), np.full(4, MASS * G / 4)
    signals = deque([np.full(4, HOVER)], maxlen=round(DELAY / DT) + 1)
    past = deque(maxlen=round(GPS_DELAY / DT) + 1)
    goal, gyro = np.zeros(4), np.zeros(3)
    for step in range(round((3 * len(moves) + 6) / DT)):
        time = 10 + step * DT
        leg = int(step * DT * 1.003 // 3) - 1
        goal = moves[leg] if 0 <= leg < len(moves) else goal
        past.append((position, velocity))
        if step % 5 == 0:
            wanted = np.clip(goal[:3] - position, -2, 2)
            push = (1.8, 1.8, 2.0) * (wanted - velocity) - (0, 0, G)
            down = -push / np.linalg.norm(push)
            right = np.cross(down, (np.cos(goal[3]), np.sin(goal[3]), 0))
            right /= np.linalg.norm(right)
            aim = np.column_stack([np.cross(right, down), right, down])
            thrust = HOVER * (1 + 0.7 * (np.linalg.norm(push) / G - 1))
        apart = attitude.T @ aim  # as in PX4, tilt does not wait for yaw
        yaw = np.arctan2(apart[1, 0] - apart[0, 1], apart[0, 0] + apart[1, 1])
        error = (-6.5 * apart[1, 2], 6.5 * apart[0, 2], 2.8 * yaw) - gyro
        change, filtered = (gyro - filtered) / 0.012, filtered + (gyro - filtered) * DT / 0.012
        integral = integral + 0.1 * error * DT
        torque = (0.06, 0.07, 0.06) * error + integral - (0.002, 0.002, 0) * change
        signals.append(thrust + SIGNS @ (MIX * torque))
        assert 0 < signals[-1].min() <= signals[-1].max() < 1, "saturation is not modelled here"

        def log(topic, every, *values, step=step, time=time):
            if step % every == 2 % every:
                rows[topic].append((time, *values))

        log("vehicle_thrust_setpoint", setpoint_steps, 0, 0, -thrust)
        log("vehicle_torque_setpoint", setpoint_steps, *torque)
        if step % 12 == 2:
            log("vehicle_attitude", 12, *Rotation.from_matrix(attitude).as_quat()[[3, 0, 1, 2]])
            log("vehicle_attitude_setpoint", 12, *Rotation.from_matrix(aim).as_quat()[[3, 0, 1, 2]])
        log("vehicle_local_position", 25, *velocity)
        log("vehicle_local_position_setpoint", 25, wanted[2])
        log("vehicle_land_detected", 250, 0, 0)
        north, east, below = past[0][0] + GPS_NOISE * normal(3)
        place = (north / 110574.0, 10 + east / 111319.0, 100 - below)  # on the equator
        log("vehicle_gps_position", 25, *place, *past[0][1] + GPS_VELOCITY_NOISE * normal(3), 3)

        before = rotors
        rotors = rotors - np.expm1(-DT / LAG) * (np.polyval(THRUST, signals[0]) / 4 - rotors)
        mean = (before + rotors) / 2
        torque_gust = 0.98 * torque_gust + gusts * np.array([0.004, 0.004, 0.0005]) * normal(3)
        wind = 0.999 * wind + gusts * 0.01 * normal(3)
        turning = LEVERS * (mean @ SIGNS) + torque_gust - np.cross(rate, INERTIA * rate)
        mean_rate, rate = rate + turning / INERTIA * DT / 2, rate + turning / INERTIA * DT
        airspeed = (velocity - wind - (1, -0.5, 0)) @ attitude
        force = -DRAG * airspeed * (1, 1, 0.5) - (0, 0, mean.sum() / MASS)
        attitude = attitude @ Rotation.from_rotvec(mean_rate * DT).as_matrix()
        velocity = velocity + (attitude @ force + (0, 0, G)) * DT
        position = position + velocity * DT
        gyro = mean_rate + GYRO_NOISE * normal(3)
        rows["sensor_combined"].append((time + DT, *gyro, *force + 0.3 * normal(3)))
    return dict(rows)


def ulog(rows, **parameters):
    """Return the bytes of a file, by docs.px4.io's "ULog File Format"."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts, data = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))], []
    parts += [message("F", f"{name}:uint64_t timestamp;{FORMATS[name]};".encode()) for name in rows]
    for name, value in parameters.items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        key = f"{kind} {name}".encode()
        parts.append(message("P", bytes([len(key)]) + key + struct.pack(code, value)))
    for number, (name, samples) in enumerate(rows.items()):
        parts.append(message("A", struct.pack("<BH", 0, number) + name.encode()))
        kinds = [field.split()[0].strip("]").partition("[") for field in FORMATS[name].split(";")]
        layout = "<HQ" + "".join(count + CODES[kind] for kind, _, count in kinds)
        for time, *values in samples:
            data.append(
                (time, message("D", struct.pack(layout, number, round(time * 1e6), *values)))
            )
    return b"".join(parts + [body for _, body in sorted(data)])
