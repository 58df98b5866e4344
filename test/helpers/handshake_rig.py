"""The handshake on a clock of our own, with all that it sends kept."""

from types import SimpleNamespace

from perception_ctrl.messages import Request, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.handshake import Handshake
from perception_ctrl.px4.vehicle import VehicleState

OFFBOARD, HOLD, LAND = (176, 1, 6, 0), (176, 1, 4, 3), (176, 1, 4, 6)
ARM, DISARM = (400, 1, 0, 0), (400, 0, 0, 0)
HOVER, NOTHING = Wrench(20.0, (0.0, 0.0, 0.0)), Wrench(0.0, (0.0, 0.0, 0.0))


def status(nav_state, arming_state=2, **more):
    fields = {"system_id": 1, "failsafe": False, "timestamp": 0, "nav_state_timestamp": 0}
    fields |= {"nav_state_user_intention": nav_state, **more}
    return SimpleNamespace(nav_state=nav_state, arming_state=arming_state, **fields)


def control_mode(timestamp, offboard=False):
    return SimpleNamespace(
        timestamp=timestamp, flag_armed=True, flag_control_offboard_enabled=offboard
    )


class Rig:
    """A handshake, and a PX4 that obeys 10 ms later unless it refuses or never hears."""

    def __init__(self, first=Request.IDLE, **parameters):
        config = Config().replaced({"px4.arm": True, **parameters})
        self.vehicle = VehicleState()
        self.vehicle.on_status(status(4, 1))
        self.vehicle.landed = True
        self.handshake = Handshake(config, self.vehicle, self, lambda: "no compass")
        self.handshake.problem = ""
        self.now, self.sent, self.inbox, self.refused, self.unheard = 0.0, [], [], set(), set()
        self.request(first)

    def setpoint(self, wrench):
        self.sent.append(wrench)

    def heartbeat(self):
        self.sent.append("beat")

    def command(self, command):
        self.sent.append(command)
        self.inbox.append(command)

    def request(self, request):
        self.handshake.on_request(request, self.now)

    def run(self, seconds, wrench=HOVER, imu=True):
        """Return what was sent since the last run."""
        for _ in range(round(seconds * 100)):
            self.now += 0.01
            self._obey()
            if imu:
                self.handshake.on_imu(self.now, self.now)
            if imu and wrench:
                self.handshake.on_wrench(self.now, wrench, self.now)
            self.handshake.step(self.now)
        sent, self.sent = self.sent, []
        return sent

    def _obey(self):
        inbox, self.inbox = self.inbox, []
        for command in inbox:
            if command in self.unheard:
                continue
            if command not in self.refused:
                field = "armed" if command in (ARM, DISARM) else "offboard"
                setattr(self.vehicle, field, command in (ARM, OFFBOARD))
            self.handshake.on_ack(command[0], int(command in self.refused), self.now)

    def fly(self):
        self.request(Request.ENGAGE)
        self.run(1.2)
        self.vehicle.landed = False
        assert self.state.engaged
        return self

    @property
    def state(self):
        return self.handshake.state
