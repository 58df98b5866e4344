"""Real PX4 SITL set up as docs/hardware.md asks, with a pilot and a ground station."""

import contextlib
import json
import re
import shutil
import socket
import subprocess
import sys
import threading

from pymavlink.dialects.v20 import common as mavlink
from pyulog import ULog
from starting import ROOT, Listener, Started, ros2_launch, wait_for

from perception_ctrl.launching import px4_install, px4_sitl

DOMAIN, INSTANCE = 39, 3
POSITION, ALTITUDE, LAND, OFFBOARD = 2, 1, 18, 14  # nav_state
_VEHICLE = ROOT / "config" / "sih_quad.yaml"
_LINK = f"px4.mavlink=udpin:127.0.0.1:{px4_sitl.MAVLINK_PORT + INSTANCE}"
_STATION_PORT = 18570  # px4-rc.mavlink
_LOW, _CENTRE, _HIGH = 1000, 1500, 2000
_CHANNELS = ("ROLL", "PITCH", "THROTTLE", "YAW", "FLTMODE", "KILL_SW", "ARM_SW", "OFFB_SW")
_RADIO = {f"RC_MAP_{name}": number for number, name in enumerate(_CHANNELS, 1)}
_RADIO |= {
    "COM_RC_IN_MODE": 0,
    "RC_CHAN_CNT": 8,
    "COM_FLTMODE1": 2,
    "COM_FLTMODE6": 1,
}  # Position, Altitude


class Pilot(threading.Thread):
    """PX4 takes RC_CHANNELS_OVERRIDE as it takes a receiver's frames."""

    def __init__(self):
        super().__init__(daemon=True)
        self._sticks = dict.fromkeys(_CHANNELS, _LOW)
        self.move(ROLL=0, PITCH=0, YAW=0)
        self._done = threading.Event()
        self.texts = []  # of other components than the autopilot, as a ground station shows them

    def move(self, **channels):
        """Each goes from -1 to 1."""
        self._sticks |= {n: round(_CENTRE + v * (_HIGH - _CENTRE)) for n, v in channels.items()}

    def run(self):
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            link.connect(("127.0.0.1", _STATION_PORT + INSTANCE))
            link.setblocking(False)
            codec = mavlink.MAVLink(None, 255, 190)
            codec.robust_parsing = True
            while not self._done.wait(0.02):
                sticks = codec.rc_channels_override_encode(INSTANCE + 1, 1, *self._sticks.values())
                with contextlib.suppress(OSError):
                    link.send(sticks.pack(codec))
                    while data := link.recv(4096):
                        self._read(codec, data)

    def _read(self, codec, data):
        if data[7] == mavlink.MAVLINK_MSG_ID_STATUSTEXT:
            for message in codec.parse_buffer(data) or ():
                if message.get_type() == "STATUSTEXT" and message.get_srcComponent() != 1:
                    self.texts += [""] * (message.chunk_seq == 0)
                    self.texts[-1] += message.text

    def leave(self):
        self._done.set()
        self.join()


class Field(contextlib.ExitStack):
    """PX4's SIH quad, its pilot, and `flight.launch.py`, which takes it for a real vehicle."""

    def __init__(self, folder, height=3, settings="", simulator="sih", stock=False, **parameters):
        """Unless it is to be `stock`, `prepare` runs first. `parameters` are set after that."""
        super().__init__()
        self._stock, self._later = stock, parameters
        self._settings = f"takeoff.height={height} {settings}"
        self._simulator, self._indoors = simulator, "vision.enabled=true" in settings
        self._folder, self._build = folder, px4_install.find_build(None)
        self._parameters = dict(_RADIO)
        # The Gazebo x500 is no real vehicle to the bridge, which then leaves these alone.
        by_hand = {"COM_RC_OVERRIDE": 3, "COM_DISARM_PRFLT": 30}
        self._parameters |= {"SIH_T_TAU": 0.02} if simulator == "sih" else by_hand
        self.now, self.setpoints, self.heartbeats = 0.0, [], []
        self.status = self.flags = None

    def __enter__(self):
        with contextlib.ExitStack() as undo:
            undo.push(self)
            self._start()
            undo.pop_all()
        return self

    def _start(self):
        folder, space = self._folder, f"px4_{INSTANCE}"
        given = {f"PX4_PARAM_{name}": str(value) for name, value in self._parameters.items()}
        self.pilot = Pilot()
        self.pilot.start()
        self.callback(self.pilot.leave)
        if self._simulator == "gz":  # its magnetometer is mirrored, so it cannot pass for real
            choice = {
                "simulator": "gz",
                "instance": INSTANCE,
                "mission": "none",
                "headless": "true",
                "sensors": "mocap" if self._indoors else "vehicle",
            }
            settings = f"px4.arm=false {self._settings}"
            command = ros2_launch("sitl.launch.py", **choice, out="out", set=settings)
        else:
            agent, px4 = px4_sitl.sitl_processes("sih", self._build, INSTANCE, space, folder, True)
            self.enter_context(Started(agent.command, folder, DOMAIN, **agent.environment))
            stock = {n: v for n, v in px4.environment.items() if "PX4_PARAM" not in n}
            self._boot = lambda: Started(px4.command, folder, DOMAIN, **stock, **given)
            self._px4 = self.enter_context(self._boot())
            if self._indoors:
                tracker = (sys.executable, "-m", "perception_ctrl.nodes.simulator_truth", "--mocap")
                tracker += ("--instance", INSTANCE, "--ros-args", "-r", f"__ns:=/{space}")
                self._tracker = lambda: Started(
                    (*tracker, "-p", "px4.simulator:=sih"), folder, DOMAIN
                )
            command = ros2_launch(
                "flight.launch.py",
                vehicle=_VEHICLE,
                namespace=space,
                out="out",
                set=f"{_LINK} {self._settings}",
            )
            if not self._stock:
                wait_for(lambda: self.prepare()[0] == 1, "PX4 to boot")
                assert self.prepare("--write")[0] == 0
                self.reboot()
            for name, value in self._later.items():
                self._param("set", name, str(value)).wait()
            if self._indoors:
                self.enter_context(self._tracker())
        self._command = command
        self.launch(**given)

    def launch(self, **environment):
        self.run = self.enter_context(Started(self._command, self._folder, DOMAIN, **environment))
        self.listener = self.enter_context(Listener(self.run, DOMAIN, f"/px4_{INSTANCE}"))
        self._follow()

    def reboot(self):
        self._px4.child.terminate()
        self._px4.finish()
        shutil.rmtree(self._folder / "px4" / "log", ignore_errors=True)
        self._px4 = self.enter_context(self._boot())
        wait_for(lambda: self.prepare()[0] == 0, "PX4 to boot, prepared")

    def prepare(self, *words):
        """Return the exit code, and what was said."""
        command = (sys.executable, "-m", "perception_ctrl", "prepare", "--set", _LINK, *words)
        command += ("--set", "vision.enabled=true") * self._indoors
        with Started((*command, "--vehicle", _VEHICLE), self._folder, DOMAIN) as run:
            return run.finish(), run.output

    def signs(self, *words):
        command = [sys.executable, "-m", "perception_ctrl", "signs", "--vehicle", _VEHICLE]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        child = self.enter_context(subprocess.Popen([*command, "--set", _LINK, *words], **pipes))
        self.callback(child.kill)
        return child

    def turning(self):
        """Return the numbers of the motors that PX4 drives now."""
        listener = [self._build / "bin" / "px4-listener", "--instance", str(INSTANCE)]
        text = subprocess.check_output([*listener, "actuator_outputs_sim"], text=True)
        outputs = json.loads(re.search(r" output: (\[.*\])", text)[1])
        return [number for number, output in enumerate(outputs, 1) if output > 0.0]

    def _param(self, *words):
        return subprocess.Popen(
            [self._build / "bin" / "px4-param", "--instance", str(INSTANCE), *words]
        )

    def _follow(self):
        import px4_msgs.msg as px4

        def follow(kind, topic, callback):
            version = getattr(kind, "MESSAGE_VERSION", 0)
            self.listener.follow(kind, f"fmu/{topic}" + f"_v{version}" * bool(version), callback)

        def keep(name):
            return lambda message: setattr(self, name, message)

        def date(times):
            return lambda _: times.append(self.now)

        def on_imu(message):
            self.now = 1e-6 * message.timestamp

        follow(px4.SensorCombined, "out/sensor_combined", on_imu)
        follow(px4.VehicleStatus, "out/vehicle_status", keep("status"))
        follow(px4.FailsafeFlags, "out/failsafe_flags", keep("flags"))
        follow(px4.VehicleTorqueSetpoint, "in/vehicle_torque_setpoint", date(self.setpoints))
        follow(px4.VehicleRatesSetpoint, "in/vehicle_rates_setpoint", date(self.setpoints))
        follow(px4.OffboardControlMode, "in/offboard_control_mode", date(self.heartbeats))

    @property
    def armed(self):
        return self.status is not None and self.status.arming_state == 2

    def until(self, condition, what):
        self.listener.wait_for(condition, what)

    def until_said(self, words):
        self.until(lambda: words in self.run.output, f"the words '{words}'")

    def until_shown(self, words):
        self.until(lambda: any(words in text for text in self.pilot.texts), f"'{words}' on screen")

    def until_phase(self, phase):
        self.until(lambda: self.listener.phases[-1:] == [phase], f"the phase {phase}")

    def let_pass(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now > end, f"{seconds} s of PX4's time")

    def set_parameter(self, name, value):
        with self._param("set", name, str(value)) as tool:
            self.until(lambda: tool.poll() == 0, f"PX4 to take {name}")

    def call(self, service):
        from std_srvs.srv import Trigger

        return self.listener.call(Trigger, service, Trigger.Request())

    def arm(self):
        """Wait to be asked, arm, and centre the throttle."""
        self.until_said("arm the vehicle by hand")
        self.until(lambda: self.status and self.status.pre_flight_checks_pass, "PX4's checks")
        self.pilot.move(ARM_SW=1)
        self.until(lambda: self.armed, "PX4 to arm")
        self.pilot.move(THROTTLE=0)

    def take_off(self):
        self.until_phase("ready")
        assert self.call("takeoff").success
        self.until(lambda: self.listener.phases[-1] not in ("ready", "takeoff"), "the take-off")
        assert self.listener.phases[-1] == "flying"

    def logged(self, topic):
        """Return a topic of PX4's own log, with `time` in seconds. Call it after the end."""
        (path,) = wait_for(lambda: list(self._folder.glob("**/px4/log/*/*.ulg")), "PX4's log")
        data = ULog(str(path), [topic]).get_dataset(topic).data
        return data | {"time": 1e-6 * data["timestamp"]}
