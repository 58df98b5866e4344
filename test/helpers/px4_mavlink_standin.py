"""The MAVLink side of the PX4 stand-in, on a loopback port."""

import contextlib
import socket
import struct

from pymavlink.dialects.v20 import common as mavlink

STOCK = {
    "NAV_DLL_ACT": 2,
    "COM_RCL_EXCEPT": 0,
    "COM_OF_LOSS_T": 1.0,
    "COM_OBL_RC_ACT": 0,
    "COM_RC_OVERRIDE": 1,
    "COM_RC_IN_MODE": 3,
    "MC_AIRMODE": 0,
    "THR_MDL_FAC": 0.0,
    "CA_ROTOR_COUNT": 4,
    **{
        f"CA_ROTOR{n}_{key}": value
        for n, rotor in enumerate([(1, 1, 0.05), (-1, -1, 0.05), (1, -1, -0.05), (-1, 1, -0.05)])
        for key, value in zip(("PX", "PY", "KM"), map(float, rotor), strict=True)
    },
    "COM_DISARM_PRFLT": 10.0,
    "IMU_INTEG_RATE": 200,
    "UXRCE_DDS_SYNCT": 1,
    "UXRCE_DDS_PTCFG": 0,
    "SENS_IMU_AUTOCAL": 1,
    "SENS_MAG_AUTOCAL": 1,
    "SIH_T_TAU": 0.05,
    **{"EKF2_EV_CTRL": 0, "EKF2_HGT_REF": 1, "EKF2_GPS_CTRL": 7, "EKF2_MAG_TYPE": 0},
    **{f"EKF2_EV_{name}": 0.0 for name in ("DELAY", "POS_X", "POS_Y", "POS_Z")},
    **{"RTL_RETURN_ALT": 30.0, "SYS_HAS_GPS": 1, "SYS_HAS_MAG": 1},
    "MPC_THR_HOVER": 0.5,
    # An internal compass with an offset, on a board that is turned 90° to the right.
    "SENS_BOARD_ROT": 2,
    **{f"SENS_BOARD_{axis}_OFF": 0.0 for axis in "XYZ"},
    "CAL_MAG0_ID": 396809,
    "CAL_MAG0_PRIO": 50,
    "CAL_MAG0_ROT": -1,
    **{f"CAL_MAG0_{axis}OFF": 0.1 for axis in "XYZ"},
    **{f"CAL_MAG0_{axis}SCALE": 1.0 for axis in "XYZ"},
    **{f"CAL_MAG0_{axis}ODIAG": 0.0 for axis in "XYZ"},
    **{f"CAL_MAG0_{angle}": 0.0 for angle in ("ROLL", "PITCH", "YAW")},
}
# An external compass as instance 1, which PX4 prefers.
EXTERNAL = {n.replace("MAG0", "MAG1"): v for n, v in STOCK.items() if n.startswith("CAL_MAG0")}
EXTERNAL |= {"CAL_MAG1_ID": 396825, "CAL_MAG1_PRIO": 75, "CAL_MAG1_ROT": 0}
SAFE = {"COM_OF_LOSS_T": 0.2, "COM_OBL_RC_ACT": 5, "COM_RC_OVERRIDE": 3, "MPC_THR_HOVER": 0.73}
SAFE |= {"UXRCE_DDS_SYNCT": 0, "UXRCE_DDS_PTCFG": 1, "IMU_INTEG_RATE": 100}
# What a Pixhawk 6X adds, by its rc.board_defaults and the modules' own defaults.
BOARD = {
    **{"SENS_IMU_MODE": 0, "EKF2_MULTI_IMU": 3, "SENS_MAG_MODE": 1},
    **{"UXRCE_DDS_CFG": 0, "UXRCE_DDS_PRT": 8888, "UXRCE_DDS_AG_IP": 2130706433},
    **{"UXRCE_DDS_DOM_ID": 0, "SER_TEL1_BAUD": 57600, "SER_TEL2_BAUD": 921600},
    "SER_TEL3_BAUD": 57600,
    **{
        f"MAV_{n}_{name}": value
        for name, values in {
            "CONFIG": (101, 0, 1000),
            "MODE": (0, 2, 0),
            "RATE": (1200, 0, 100000),
            "FORWARD": (1, 0, 0),
            "UDP_PRT": (14556, 0, 14550),
            "REMOTE_PRT": (14550, 0, 14550),
            "BROADCAST": (1, 0, 1),
        }.items()
        for n, value in enumerate(values)
    },
}
SITL_UID, BOARD_UID = 5283920058631409231, 3761439192332449336  # the first as PX4 1.17 sent it


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MavlinkStandIn:
    """Streams the field only on request, and speaks in words only to a ground station."""

    def __init__(self, port, system=1, parameters=(), sitl=False):
        self.parameters = {**STOCK, **dict(parameters)}
        self.stored = dict(self.parameters)  # what a reboot brings back
        self.sitl, self.release, self.armed, self.reboots = sitl, 17, False, 0
        self.compasses = 1 + ("CAL_MAG1_ID" in self.parameters)
        self.thinning = 1  # only one in so many readings is sent
        self.texts = []  # the STATUSTEXT messages that it would pass on
        self.connected = True
        self.field = (300, 100, 500)  # raw, milligauss
        self.noise = 1
        self.refusal = ""
        self.written, self.tested = [], []
        self.ground_station = self.killed = False
        self.booted = True  # until then PX4 ignores parameters
        self.fixed = ()  # parameters that keep their value
        self.beats = True  # without, a heartbeat comes only on request
        self._system, self._peer, self._streams = system, ("127.0.0.1", port), set()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self._mav = mavlink.MAVLink(self, system, 1)
        self._count = 0

    def close(self):
        self._socket.close()

    def write(self, data):
        if self.connected:
            self._socket.sendto(data, self._peer)

    def acknowledge(self, command, result=0):
        """PX4 answers on every link where it has seen the asker, wherever it was asked."""
        self._mav.command_ack_send(command, result, 0, 0, self._system, 191)

    def step(self):
        self._count += 1
        with contextlib.suppress(BlockingIOError):
            while True:
                for message in self._mav.parse_buffer(self._socket.recv(4096)) or ():
                    target = getattr(message, "target_system", self._system)
                    if self.connected and target == self._system:
                        self._handle(message)
        if self._count % 10 == 1 and self.beats:
            self._beat()
        if self._count % 10 == 1:
            self._mav.highres_imu_send(0, *[9.0] * 13, 0xFFFF)  # the tempting wrong source
        if self._count % self.thinning:
            return
        wobble = self._count // self.thinning % 3 * self.noise
        if 26 in self._streams:
            x, y, z = self.field
            self._mav.scaled_imu_send(0, *[0] * 6, x, y, z + wobble)
        if 116 in self._streams:
            field = (200, -50, 450 + wobble) if self.compasses > 1 else (0, 0, 0)
            self._mav.scaled_imu2_send(0, *[0] * 6, *field)
        if 29 in self._streams or self._count % 100 == 0:
            self._mav.scaled_pressure_send(0, 966.25 + 0.001 * wobble, 0.0, 2000)

    def _beat(self):
        self._mav.heartbeat_send(
            2, 12, 128 * self.armed, 0, 8 if self.killed else 3
        )  # HEARTBEAT.hpp

    def _handle(self, message):
        kind = message.get_type()
        if kind == "HEARTBEAT":
            self.ground_station |= message.type == 6
        elif kind == "COMMAND_LONG" and message.command == 511:
            self._streams.add(message.param1)
        elif kind == "COMMAND_LONG" and (message.command, message.param1) == (512, 0):
            self._beat()
        elif kind == "COMMAND_LONG" and (message.command, message.param1) == (512, 148):
            uid = SITL_UID + self._system - 1 if self.sitl else BOARD_UID
            version = int.from_bytes([1, self.release, 0, 255], "big")
            self._mav.autopilot_version_send(0, version, 0, 0, 0, *[bytes(8)] * 3, 0, 0, uid)
        elif kind == "COMMAND_LONG" and (message.command, message.param1) == (245, 1):
            self.stored = dict(self.parameters)
            self.acknowledge(245)
        elif kind == "COMMAND_LONG" and (message.command, message.param1) == (246, 1):
            self.acknowledge(246, 2 * self.sitl)
            self.parameters, self.reboots = dict(self.stored), self.reboots + 1
        elif kind == "COMMAND_LONG" and message.command == 310:
            self.tested.append(message.param5)
            self.acknowledge(310)
        elif kind == "STATUSTEXT":
            self.texts.append(message)
        elif kind == "COMMAND_LONG" and message.command == 401 and self.refusal:
            text = f"Preflight Fail: {self.refusal}\t".encode()
            for start in range(0, len(text) + 1, 50) if self.ground_station else ():
                self._mav.statustext_send(2, text[start : start + 50], 7, start // 50)
        elif kind.startswith("PARAM_") and self.booted and message.param_id in self.parameters:
            self._answer(message, message.param_id)

    def _answer(self, message, name):
        code, kind = ("<i", 6) if isinstance(self.parameters[name], int) else ("<f", 9)
        if message.get_type() == "PARAM_SET":
            self.written.append(name)
            if message.param_type == kind and name not in self.fixed:
                self.parameters[name] = struct.unpack_from(code, message.get_msgbuf(), 10)[0]
        # An integer travels as its bytes, not as its value.
        (value,) = struct.unpack("<f", struct.pack(code, self.parameters[name]))
        self._mav.param_value_send(name.encode(), value, kind, len(self.parameters), 0)
