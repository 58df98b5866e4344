"""The bridge's MAVLink link: who is at its other end, and whether that is fit to fly."""

from __future__ import annotations

import math
from typing import Any

from pymavlink.dialects.v20 import common as dialect

from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.px4 import parse_address
from perception_ctrl.px4 import audit, mavlink_sensors, requirements, rotors
from perception_ctrl.px4.audit import Audit
from perception_ctrl.px4.echo import PING
from perception_ctrl.px4.mavlink_port import AUTOPILOT, COMPONENT, Port, command, heartbeat
from perception_ctrl.px4.mavlink_sensors import MavlinkSensors
from perception_ctrl.px4.requirement import Effect, Fault
from perception_ctrl.px4.station import Station

_WANTED = {
    *(dialect.MAVLINK_MSG_ID_HEARTBEAT, dialect.MAVLINK_MSG_ID_STATUSTEXT),
    *(dialect.MAVLINK_MSG_ID_COMMAND_ACK, *audit.MESSAGES, *mavlink_sensors.MESSAGES),
}
_REFRESH = 10.0  # s between readings of the parameters, while disarmed
_GREETING = 5.0  # s that PX4 has to start the streams, and we to count them
_SILENCE = 3.0  # s
_REASON_LIFE = 6.0  # s
_MEND = "stop this launch and run `perception-ctrl prepare --vehicle FILE --write`"


class MavlinkLink:
    """Talks to the system that DDS has named. Until then it may say why DDS is silent."""

    def __init__(self, config: Config) -> None:
        self.station = Station()
        self.motors_cut = False  # by the kill switch, a lockdown or flight termination
        self._config, self._port = config, Port(parse_address(config.px4.mavlink))
        self._simulated = config.px4.simulator != "none"
        self._wiring = audit.own_wiring()
        self._stranger = 0  # another autopilot's id
        self._reasons: dict[str, float] = {}
        self._text = ""
        self._was_armed = False
        self._next_round = self._next_second = self._next_refresh = 0.0
        self._meet(config.px4.system_id)

    def _meet(self, system: int) -> None:
        self._system, self._heard, self._streams_since = system, -math.inf, math.inf
        self.sensors = MavlinkSensors(self._config)
        self._motor_order: list[int] = []
        self._audit = Audit(self._config, self._wiring, also=self.sensors.parameter_names)
        self._faults: list[Fault] | None = None
        self._refusals: list[str] = []
        self._doubts: list[str] = []
        self._echoed = False  # an answer to a ping of ours on DDS has come by this link too
        self._writes = False

    def close(self, last_words: Event) -> None:
        self.station.tell(last_words)
        while self._send(self.station.next_round(True, 0.0)):
            pass
        self._port.close()

    @property
    def has_heard(self) -> bool:
        return self._heard > -math.inf

    @property
    def sitl(self) -> bool:
        return bool(self._audit.firmware and self._audit.firmware.sitl)

    @property
    def is_hardware(self) -> bool:
        return bool(self._audit.firmware and not self._audit.firmware.sitl)

    @property
    def lacks_proof(self) -> bool:
        """Whether we are to arm or write, and have not seen that both links lead to one SITL."""
        return (self._simulated or self._config.px4.arm) and not (self.sitl and self._echoed)

    def poll(self, system: int, armed: bool, flying: bool, now: float) -> None:
        """Serve the link. `system` is 0 until DDS has named it."""
        if system not in (0, self._system):
            self._meet(system)
        for message in self._port.receive(_WANTED, now, self.sensors.field_id):
            if message.get_srcComponent() != AUTOPILOT:
                continue
            if not self._system:
                self._meet(message.get_srcSystem())
            if message.get_srcSystem() == self._system:
                self._on_message(message, now)
            else:
                self._stranger = message.get_srcSystem()
        if now < self._next_round:
            return
        self._next_round = now + audit.ROUND
        if now >= self._next_second:
            self._next_second = now + 1.0
            self._keep_up(now)
        if now - self._heard < _SILENCE:
            self._exchange_parameters(armed, now)
            self._send(self.station.next_round(flying, now))
        elif self._audit.firmware and not armed:  # it may come back changed, or as another one
            self._meet(self._system)

    def motor_order(self) -> list[int]:
        """Return PX4's motor for each rotor of vehicle.frame; none if they do not match."""
        return self._motor_order

    def ask_for_state(self) -> None:
        """Only the heartbeat tells of a kill, and its rate of 1 Hz cannot be raised."""
        self._command(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_HEARTBEAT)

    def ask_for_reasons(self) -> None:
        """Have PX4 repeat why it will not arm. It tells only a link that has a ground station."""
        if self._writes:
            self._command(dialect.MAV_CMD_RUN_PREARM_CHECKS)

    def reasons(self, now: float) -> list[str]:
        return sorted(text for text, heard in self._reasons.items() if now - heard < _REASON_LIFE)

    @property
    def warnings(self) -> list[str]:
        return self._doubts + self.sensors.warnings

    def cure(self, effect: Effect) -> str:
        """Return the parameters that would have this effect, and what to do; "" if none would."""
        if effect is Effect.NO_DDS and not self._wiring.uses_agent:
            return "rmw_zenoh reaches only a PX4 that runs its Zenoh module (ZENOH_ENABLE)"
        found = [fault for fault in self._faults or () if fault.effect is effect]
        if effect is Effect.NO_DDS:
            found += [fault for fault in self._faults or () if fault.name == "UXRCE_DDS_SYNCT"]
        parts = [f"PX4's {fault.state}: {fault.why}" for fault in found if fault.wanted is None]
        if mendable := [fault.state for fault in found if fault.wanted is not None]:
            parts.append(f"PX4 is not prepared ({', '.join(mendable)}): {_MEND}")
        return "; ".join(parts)

    def problems(self, now: float) -> list[Event]:
        """Return why we should not fly."""
        if now - self._heard > _SILENCE:
            return [Event(Level.ERROR, self._silence())]
        if self.lacks_proof and self._audit.firmware:
            return [Event(Level.ERROR, self._lack_of_proof())]
        if self._faults is None or self.lacks_proof:
            return [Event(Level.INFO, "waiting for PX4's parameters")]
        texts = [*self._refusals, self.cure(Effect.UNSAFE)]
        streams = [self.sensors.compass_problem(now)]
        if slowness := self.sensors.slowness():
            streams.append(f"{slowness}; {self.cure(Effect.SLOW_STREAMS) or 'use a faster link'}")
        if now - self._streams_since > _GREETING:
            texts += streams
        elif any(streams) and not any(texts):
            return [Event(Level.INFO, "waiting for MAVLink's streams")]
        return [Event(Level.ERROR, text) for text in texts if text]

    def _lack_of_proof(self) -> str:
        if self.sitl:
            return "the PX4 on DDS has not shown that it is the simulator on px4.mavlink"
        return (
            f"the PX4 on {self._config.px4.mavlink} is no simulator, so we neither arm it nor "
            "write to it; a real vehicle flies with flight.launch.py"
        )

    def _silence(self) -> str:
        address = self._config.px4.mavlink
        lack = (
            "no magnetometer" if self.sensors.reads_field else "PX4's parameters are out of reach"
        )
        if self._port.error:
            return f"{lack}: px4.mavlink '{address}' cannot be opened: {self._port.error}"
        if self._stranger:
            return (
                f"{lack}: MAVLink on {address} is from system {self._stranger}, and DDS "
                f"from system {self._system}; point px4.mavlink at the same vehicle"
            )
        return f"{lack}: no MAVLink on {address}; check px4.mavlink, and `perception-ctrl prepare`"

    def _send(self, messages: list[Any]) -> bool:
        for message in messages:
            self._port.send(self._system, message)
        return bool(messages)

    def _command(self, number: int, first: float = 0.0) -> None:
        if self._system:
            self._send([command(self._system, number, first)])

    def _keep_up(self, now: float) -> None:
        # On a real vehicle, posing as a ground station would hide the loss of the real one.
        beat = heartbeat(dialect.MAV_TYPE_GCS) if self._writes else heartbeat()
        self._port.send(self._system or 1, beat)  # with udpout, PX4 waits to hear from us
        self._reasons = {text: self._reasons[text] for text in self.reasons(now)}
        if now - self._heard < _SILENCE:
            self._send(self.sensors.requests(self._system, self._port.take_counts(), now))

    def _on_message(self, message: Any, now: float) -> None:
        self._heard, kind = now, message.get_msgId()
        if kind in mavlink_sensors.MESSAGES:
            self.sensors.on_message(message, now)
        elif kind in audit.MESSAGES:
            self._audit.on_message(message)
        elif kind == dialect.MAVLINK_MSG_ID_HEARTBEAT:
            self.motors_cut = message.system_status == dialect.MAV_STATE_FLIGHT_TERMINATION
        elif kind == dialect.MAVLINK_MSG_ID_STATUSTEXT:
            self._on_text(message, now)
        elif (message.command, message.target_component) == (PING, COMPONENT):
            self._echoed = True

    def _on_text(self, message: Any, now: float) -> None:
        self._text = self._text[:200] + message.text if message.chunk_seq else message.text
        if message.id and len(message.text) == 50:  # more follows
            return
        head, _, reason = self._text.partition(": ")
        if head in ("Preflight Fail", "Arming denied") and not reason.startswith("Resolve"):
            self._reasons[reason.strip()] = now

    def _exchange_parameters(self, armed: bool, now: float) -> None:
        parameters = self._audit.parameters
        if self._simulated and not (self._writes or self.lacks_proof):
            self._writes, self._faults, parameters.changed = True, None, True
            parameters.write(requirements.simulation_settings(self._config))
        # Once more on arming: a parameter may have been changed just before it.
        if (armed and not self._was_armed) or (not armed and now >= self._next_refresh):
            parameters.refresh()
        self._was_armed = armed
        if self._send(self._audit.next_round(self._system)):
            self._next_refresh = now + _REFRESH
        elif parameters.changed:
            parameters.changed = False
            self._judge(now)

    def _judge(self, now: float) -> None:
        parameters = self._audit.parameters
        self._streams_since = min(self._streams_since, now)
        self._refusals = [f"PX4's {name} could not be read" for name in self._audit.unread()[:1]]
        self._refusals += [
            f"PX4 does not take {name} = {value:g}" for name, value in parameters.refused().items()
        ]
        self._motor_order = rotors.motor_order(self._config.vehicle.frame, parameters.values)
        if self._simulated:  # any file may be tried on a simulator's vehicle
            mismatch = requirements.frame_mismatch(self._config, parameters.values)
            self._faults, self._doubts = [], [mismatch] * bool(mismatch)
        else:
            self._faults = self._audit.faults(self._port.own_host(self._system))
            self.sensors.calibrate(parameters.values, self.sitl)
