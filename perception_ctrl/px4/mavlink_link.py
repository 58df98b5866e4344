"""What stock PX4 offers over MAVLink only: compass, barometer, parameters and its reasons."""

from __future__ import annotations

import math
from typing import Any

from pymavlink.dialects.v20 import common as dialect

from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4 import audit, compass, rotors
from perception_ctrl.px4.mavlink_port import Port
from perception_ctrl.px4.parameter_exchange import ParameterExchange
from perception_ctrl.vectors import ZERO, Vec, scale

_SCALED_IMU = (26, 116, 129)  # by instance. HIGHRES_IMU has the EKF's bias taken out.
# µs. PX4 queues four readings and sends the oldest, so a stream slower than the sensor is late.
_FIELD_INTERVAL = 8000
_PRESSURE = dialect.MAVLINK_MSG_ID_SCALED_PRESSURE
_PRESSURE_INTERVAL = 50_000  # µs
_AUTOPILOT = dialect.MAV_COMP_ID_AUTOPILOT1
_ROUND = 0.25  # s between rounds of requests
_REFRESH = 10.0  # s between readings of the parameters, while disarmed
_GREETING = 1.5  # s that PX4 has to answer our first heartbeat and requests
_SILENCE = 3.0  # s
_FROZEN = 1.0  # s; PX4 repeats a dead sensor's last reading, and a live one is never that quiet
_REASON_LIFE = 6.0  # s


class MavlinkLink:
    """Talks to the one system that DDS has named, and is silent until it has."""

    def __init__(self, config: Config) -> None:
        px4 = config.px4
        self._address, self._port = px4.mavlink, Port(px4.mavlink)
        self._simulated, self._chosen = px4.simulator != "none", px4.magnetometer_instance
        self._instance = max(self._chosen, 0)
        reads_field = px4.magnetometer == "mavlink" and config.magnetometer.enabled
        self._field_id = _SCALED_IMU[self._instance] if reads_field else None
        self._config, settings = config, audit.simulation_settings(config)
        self._parameters = ParameterExchange(
            [rotors.COUNT] if settings else audit.AUDITED, settings
        )
        # A simulated reading is true as it is.
        self._calibration = compass.Calibration() if self._simulated else None
        self._calibrates = reads_field and not self._simulated
        if self._calibrates:
            self._parameters.add(compass.ranking_names())
            self._parameters.add(compass.parameter_names(self._instance))
        self.motors_cut = False  # by the kill switch, a lockdown or flight termination
        self._was_armed = False
        self._reads_pressure = config.barometer.enabled
        self.pressure: float | None = None  # Pa, if the last poll brought a reading
        self._pressures, self._hectopascal, self._pressure_changed = 0, 0.0, -math.inf
        self._wanted = {
            dialect.MAVLINK_MSG_ID_HEARTBEAT,
            dialect.MAVLINK_MSG_ID_PARAM_VALUE,
            dialect.MAVLINK_MSG_ID_STATUSTEXT,
            *([self._field_id] if self._field_id else []),
            *([_PRESSURE] if self._reads_pressure else []),
        }
        self._system = 0
        self._stranger = 0  # another autopilot's id
        self._findings = [Event(Level.INFO, "reading PX4's parameters")]
        self._reasons: dict[str, float] = {}
        self._text = ""
        self._raw = ZERO
        self._began = self._heard = self._field_heard = self._field_changed = -math.inf
        self._next_round = self._next_second = self._next_refresh = 0.0

    def close(self) -> None:
        self._port.close()

    def poll(self, system: int, armed: bool, now: float) -> Vec | None:
        """Serve the link; return the newest calibrated field (FRD, gauss), if one has come."""
        if system != self._system:
            self._system, self._began = system, now
        field = self.pressure = None
        for message in self._port.receive(self._wanted, now, self._field_id):
            kind = message.get_msgId()
            if message.get_srcComponent() != _AUTOPILOT:
                continue
            if message.get_srcSystem() != system:
                self._stranger = message.get_srcSystem() if system else 0
                continue
            self._heard = now
            if kind == self._field_id:
                field = self._on_field(message, now)
            elif kind == _PRESSURE:
                self._on_pressure(message, now)
            elif kind == dialect.MAVLINK_MSG_ID_PARAM_VALUE:
                self._parameters.on_value(message)
            elif kind == dialect.MAVLINK_MSG_ID_HEARTBEAT:
                self.motors_cut = message.system_status == dialect.MAV_STATE_FLIGHT_TERMINATION
            elif kind == dialect.MAVLINK_MSG_ID_STATUSTEXT:
                self._on_text(message, now)
        if system and now >= self._next_round:
            self._next_round = now + _ROUND
            if now >= self._next_second:
                self._next_second = now + 1.0
                self._keep_up(now)
            if now - self._heard < _SILENCE:
                self._exchange_parameters(armed, now)
        return field

    def ask_for_state(self) -> None:
        """Only the heartbeat tells of a kill, and its rate of 1 Hz cannot be raised."""
        if self._system:
            self._command(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_HEARTBEAT)

    def ask_for_reasons(self) -> None:
        """Have PX4 repeat why it will not arm. It tells only a link that has a ground station."""
        if self._simulated:
            self._command(dialect.MAV_CMD_RUN_PREARM_CHECKS)

    def reasons(self, now: float) -> list[str]:
        return sorted(text for text, heard in self._reasons.items() if now - heard < _REASON_LIFE)

    def problems(self, now: float) -> list[Event]:
        """Return why we should not fly."""
        found = self._problems(now)
        if found and now - self._began < _GREETING:
            return [Event(Level.INFO, "waiting for MAVLink")]
        return found

    def _problems(self, now: float) -> list[Event]:
        if now - self._heard > _SILENCE:
            return [Event(Level.ERROR, self._silence())]
        found = [e for e in self._findings if e.level is not Level.WARNING]
        if self._field_id is not None and now - self._field_heard > _FROZEN:
            text = (
                f"no magnetometer: PX4 sends no live reading of instance {self._instance} over "
                "MAVLink; check px4.magnetometer_instance against `listener sensor_mag`"
            )
            found.append(Event(Level.ERROR, text))
        return found

    @property
    def warnings(self) -> list[str]:
        return [event.text for event in self._findings if event.level is Level.WARNING]

    def _silence(self) -> str:
        lack = "no magnetometer" if self._field_id else "PX4's parameters are out of reach"
        if self._port.error:
            return f"{lack}: px4.mavlink {self._address} cannot be opened: {self._port.error}"
        if self._stranger:
            return (
                f"{lack}: MAVLink on {self._address} is from system {self._stranger}, and DDS "
                f"from system {self._system}; point px4.mavlink at the same vehicle"
            )
        return (
            f"{lack}: no MAVLink on {self._address}; check px4.mavlink, and that PX4 has a "
            "MAVLink instance in Onboard mode on that link"
        )

    def _command(self, number: int, first: float = 0.0, second: float = 0.0) -> None:
        message = dialect.MAVLink_command_long_message(
            self._system, _AUTOPILOT, number, 0, first, second, 0, 0, 0, 0, 0
        )
        self._port.send(self._system, message)

    def _keep_up(self, now: float) -> None:
        # On a real vehicle, posing as a ground station would hide the loss of the real one.
        kind = dialect.MAV_TYPE_GCS if self._simulated else dialect.MAV_TYPE_ONBOARD_CONTROLLER
        heartbeat = dialect.MAVLink_heartbeat_message(
            kind, dialect.MAV_AUTOPILOT_INVALID, 0, 0, dialect.MAV_STATE_ACTIVE, 3
        )
        self._port.send(self._system, heartbeat)
        self._reasons = {text: self._reasons[text] for text in self.reasons(now)}
        if self._field_id is not None and now - self._field_heard > 0.5:
            self._command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, self._field_id, _FIELD_INTERVAL)
        if self._reads_pressure and self._pressures < 5:  # unasked, it comes once a second
            self._command(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, _PRESSURE, _PRESSURE_INTERVAL)
        self._pressures = 0

    def _on_pressure(self, message: Any, now: float) -> None:
        self._pressures += 1
        if message.press_abs != self._hectopascal:
            self._hectopascal, self._pressure_changed = message.press_abs, now
        if message.press_abs > 0.0 and now - self._pressure_changed < _FROZEN:
            self.pressure = 100.0 * message.press_abs

    def _on_field(self, message: Any, now: float) -> Vec | None:
        raw = (message.xmag, message.ymag, message.zmag)
        if raw != self._raw or self._simulated:
            self._raw, self._field_changed = raw, now
        if raw == ZERO or now - self._field_changed > _FROZEN:  # zero: no such instance
            return None
        self._field_heard = now
        return self._calibration.corrected(scale(1e-3, raw)) if self._calibration else None

    def _on_text(self, message: Any, now: float) -> None:
        self._text = self._text[:200] + message.text if message.chunk_seq else message.text
        if message.id and len(message.text) == 50:  # more follows
            return
        head, _, reason = self._text.partition(": ")
        if head in ("Preflight Fail", "Arming denied") and not reason.startswith("Resolve"):
            self._reasons[reason.strip()] = now

    def _exchange_parameters(self, armed: bool, now: float) -> None:
        # Once more on arming: a parameter may have been changed just before it.
        if (armed and not self._was_armed) or (not armed and now >= self._next_refresh):
            self._parameters.refresh()
        self._was_armed = armed
        requests = self._parameters.next_round(self._system)
        for request in requests:
            self._port.send(self._system, request)
        if requests:
            self._next_refresh = now + _REFRESH
        elif self._parameters.changed:
            self._judge()

    def _change_instance(self, instance: int) -> None:
        self._wanted -= {self._field_id}
        self._instance, self._field_id, self._calibration = instance, _SCALED_IMU[instance], None
        self._wanted.add(self._field_id)
        self._parameters.add(compass.parameter_names(instance))
        self._findings = [Event(Level.INFO, "reading PX4's parameters")]

    def _judge(self) -> None:
        values = self._parameters.values
        self._parameters.add(rotors.parameter_names(values.get(rotors.COUNT, 0)), once=True)
        if self._calibrates and self._chosen < 0 and compass.preferred(values) != self._instance:
            self._change_instance(compass.preferred(values))
            return
        if self._simulated:
            self._findings = [
                Event(Level.ERROR, f"PX4 does not take {name} = {value:g}")
                for name, value in self._parameters.refused().items()
            ] + audit.frame_findings(values, self._config)
        else:
            self._findings = audit.findings(values, self._config)
        if self._calibrates:
            doubts = compass.warnings(values, self._instance)
            self._findings += [Event(Level.WARNING, text) for text in doubts]
            try:
                self._calibration = compass.Calibration.stored(values, self._instance)
            except compass.CalibrationError as error:
                self._calibration = None
                text = f"magnetometer {self._instance} is of no use: {error}"
                self._findings.append(Event(Level.ERROR, text))
        self._parameters.changed = False
