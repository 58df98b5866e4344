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
    "SENS_IMU_AUTOCAL": 1,
    "SENS_MAG_AUTOCAL": 1,
    "SIH_T_TAU": 0.05,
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


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MavlinkStandIn:
    """Streams the field only on request, and speaks in words only to a ground station."""

    def __init__(self, port, system=1, parameters=()):
        self.parameters = {**STOCK, **dict(parameters)}
        self.field = (300, 100, 500)  # raw, milligauss
        self.noise = 1
        self.refusal = ""
        self.written = []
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
        self._socket.sendto(data, self._peer)

    def step(self):
        self._count += 1
        with contextlib.suppress(BlockingIOError):
            while True:
                for message in self._mav.parse_buffer(self._socket.recv(4096)) or ():
                    if getattr(message, "target_system", self._system) == self._system:
                        self._handle(message)
        if self._count % 10 == 1 and self.beats:
            self._beat()
        if self._count % 10 == 1:
            self._mav.highres_imu_send(0, *[9.0] * 13, 0xFFFF)  # the tempting wrong source
        wobble = self._count % 3 * self.noise
        if 26 in self._streams:
            x, y, z = self.field
            self._mav.scaled_imu_send(0, *[0] * 6, x, y, z + wobble)
        if 116 in self._streams:
            self._mav.scaled_imu2_send(0, *[0] * 6, 200, -50, 450 + wobble)
        if 29 in self._streams or self._count % 100 == 0:
            self._mav.scaled_pressure_send(0, 966.25 + 0.001 * wobble, 0.0, 2000)

    def _beat(self):
        self._mav.heartbeat_send(2, 12, 0, 0, 8 if self.killed else 3)  # HEARTBEAT.hpp

    def _handle(self, message):
        kind = message.get_type()
        if kind == "HEARTBEAT":
            self.ground_station |= message.type == 6
        elif kind == "COMMAND_LONG" and message.command == 511:
            self._streams.add(message.param1)
        elif kind == "COMMAND_LONG" and (message.command, message.param1) == (512, 0):
            self._beat()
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
