"""What is unsafe in flight, and what is done about it. The control laws know none of this."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from perception_ctrl.messages import Event, Health, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.supervision.states import Action


class Situation(NamedTuple):
    """What the table judges at each step."""

    tracking_error: float  # m
    tilt: float  # rad
    beyond_fence: float  # m; negative inside
    saturated_for: float  # s
    battery: float  # share of charge; NaN if unknown
    position_age: float  # s
    heading_error: float  # rad, as 1σ
    attitude_age: float  # s since attitude_loop last reported
    autopilot_age: float  # s since the bridge last reported
    runaway: float = 0.0  # m that the raw measurements are from where we asked to be
    runaway_speed: float = 0.0  # m/s at which they move away
    unfelt_speed: float = 0.0  # m/s
    blind_drift: float = 0.0  # m
    gyro_failed: bool = False
    accelerometer_failed: bool = False
    drift: float = 0.0  # m
    slant: float = 0.0  # rad of tilt in the poses' frame, beyond what can be flown
    rocking: float = 0.0  # rad/s RMS of roll and pitch, beyond what the path asks for
    oscillating: bool = False  # in spite of the guard's cuts
    tipping: float = 0.0  # rad of tilt that it is about to reach, in the first metre of a take-off
    unfelt_at_lift: float = 0.0  # m/s of unfelt speed, on poses, as the vehicle leaves the ground
    knock: float = 0.0  # m/s² that the rotors cannot have made
    rotor_weakness: float = 0.0  # the share of its thrust that a weak rotor lacks
    rotor_lost: bool = False
    strayed: float = 0.0  # m beyond the room that a vehicle is given to land without a rotor
    spin: float = 0.0  # rad/s of yaw beyond what was asked, over a second
    pushed_for: float = 0.0  # s for which something has held the vehicle from its reference


class Failsafe(NamedTuple):
    measure: str  # a field of Situation, or what must be judged when no step comes
    above: bool  # trips above the threshold, not below it
    threshold: str | None  # a parameter; None is zero
    persistent: bool  # must last for safety.persistence
    action: Action
    text: str
    anchors: bool = False  # the reference is no place to land from, so it moves to the vehicle
    yields: bool = False  # and on, the way that the vehicle is pushed


class Trip(NamedTuple):
    action: Action
    reason: str
    repeated: bool  # the same row has tripped before in this flight
    anchors: bool = False
    yields: bool = False


# fmt: off
FAILSAFES = (
    Failsafe("tracking_error", True,  "safety.hold_error",        True,  Action.HOLD,      "the vehicle is {:.1f} m from its reference"),  # noqa: E501
    Failsafe("pushed_for",     True,  "safety.saturation_time",   False, Action.HOLD,      "something has held the vehicle back for {:.1f} s, such as a net or a tether; backing off", yields=True),  # noqa: E501
    Failsafe("beyond_fence",   True,  None,                       True,  Action.HOLD,      "the vehicle is {:.1f} m outside the fence"),  # noqa: E501
    Failsafe("beyond_fence",   True,  "safety.fence_margin",      True,  Action.LAND,      "the vehicle is {:.1f} m outside the fence"),  # noqa: E501
    Failsafe("saturated_for",  True,  "safety.saturation_time",   False, Action.LAND,      "the rotors have been saturated for {:.1f} s"),  # noqa: E501
    Failsafe("battery",        False, "safety.low_battery",       True,  Action.RETURN,    "the battery is low, at {:.0%}"),  # noqa: E501
    Failsafe("battery",        False, "safety.critical_battery",  True,  Action.LAND,      "the battery is nearly empty, at {:.0%}"),  # noqa: E501
    Failsafe("knock",          True,  "safety.knock",             False, Action.LAND,      "the vehicle struck something", anchors=True),  # noqa: E501
    Failsafe("rotor_weakness", True,  None,                       False, Action.LAND,      "the {rotor} seems to lack {:.0%} of its thrust"),  # noqa: E501
    Failsafe("rotor_lost",     True,  None,                       False, Action.LAND,      "the {rotor} has failed", anchors=True),  # noqa: E501
    Failsafe("spin",           True,  "safety.spin_rate",         False, Action.LAND,      "the vehicle spins at {:.1f} rad/s, and the rotors cannot stop it; a motor may be weak, or twisted on its arm"),  # noqa: E501
    Failsafe("descending",     True,  None,                       False, Action.LAND,      "attitude_loop is descending by itself"),  # noqa: E501
    Failsafe("heading_error",  True,  "safety.heading_error",     False, Action.LAND,      "the heading is unsure by {:.1f} rad"),  # noqa: E501
    Failsafe("slant",          True,  None,                       False, Action.LAND,      "the motion shows that the poses' frame is not level"),  # noqa: E501
    Failsafe("position_age",   True,  "safety.position_timeout",  False, Action.DESCEND,   "there has been no position for {:.1f} s"),  # noqa: E501
    Failsafe("tracking_error", True,  "safety.abort_error",       True,  Action.HAND_OVER, "the vehicle is {:.1f} m from its reference"),  # noqa: E501
    Failsafe("runaway",        True,  "safety.abort_error",       False, Action.HAND_OVER, "the vehicle is running away, {:.1f} m from where it should be"),  # noqa: E501
    Failsafe("runaway_speed",  True,  "safety.runaway_speed",     False, Action.HAND_OVER, "the vehicle is running away at {:.1f} m/s"),  # noqa: E501
    Failsafe("unfelt_speed",   True,  "safety.unfelt_speed",      False, Action.HAND_OVER, "the measured motion and the IMU disagree by {:.1f} m/s"),  # noqa: E501
    Failsafe("blind_drift",    True,  "safety.blind_drift",       False, Action.HAND_OVER, "with no position, the vehicle may have drifted {:.1f} m"),  # noqa: E501
    Failsafe("strayed",        True,  None,                       False, Action.HAND_OVER, "the vehicle is running away, and the {rotor} cannot be all that is wrong"),  # noqa: E501
    Failsafe("gyro_failed",    True,  None,                       False, Action.HAND_OVER, "the gyro is stuck or clipped"),  # noqa: E501
    Failsafe("accelerometer_failed", True, None,                  False, Action.HAND_OVER, "the accelerometer is stuck, clipped, or far off its calibration"),  # noqa: E501
    Failsafe("drift",          True,  "navigation.max_drift",     False, Action.HAND_OVER, "the position drifts from the other sensors, by {:.1f} m"),  # noqa: E501
    Failsafe("tilt",           True,  "safety.tilt",              True,  Action.HAND_OVER, "the vehicle is tilted by {:.2f} rad"),  # noqa: E501
    Failsafe("rocking",        True,  "safety.rocking_rate",      False, Action.HAND_OVER, "the vehicle is rocking at {:.1f} rad/s"),  # noqa: E501
    Failsafe("oscillating",    True,  None,                       False, Action.HAND_OVER, "the vehicle oscillates, and less gain is no cure"),  # noqa: E501
    Failsafe("saturated_for",  True,  "safety.saturation_abort_time", False, Action.HAND_OVER, "the rotors have been saturated for {:.1f} s"),  # noqa: E501
    Failsafe("attitude_age",   True,  "safety.node_timeout",      False, Action.HAND_OVER, "attitude_loop has been silent for {:.2f} s"),  # noqa: E501
    Failsafe("unspooled_age",  True,  "safety.node_timeout",      False, Action.LAND,      "position_loop or bias_observer has been silent for {:.2f} s"),  # noqa: E501
    Failsafe("autopilot_age",  True,  "safety.autopilot_timeout", False, Action.HAND_OVER, "the link to the autopilot has been silent for {:.1f} s"),  # noqa: E501
    Failsafe("imu_age",        True,  "safety.imu_timeout",       False, Action.RELEASE,   "the IMU has been silent for {:.2f} s"),  # noqa: E501
    Failsafe("unaided_imu_age", True, "safety.unaided_imu_timeout", False, Action.RELEASE, "the IMU has been silent for {:.2f} s"),  # noqa: E501
    Failsafe("released",       True,  None,                       False, Action.RELEASE,   "attitude_loop stopped its commands"),  # noqa: E501
    Failsafe("tipping",        True,  "safety.tilt",              False, Action.CUT,       "the vehicle tipped over at take-off, {tipped}"),  # noqa: E501
    Failsafe("unfelt_at_lift", True,  "safety.unfelt_speed",      False, Action.CUT,       "the poses did not follow the lift-off; their frame must have z up, and their body the IMU's axes"),  # noqa: E501
)
# fmt: on

# Rows on how the vehicle moves, where a hand-over helps only if the autopilot can fly it.
UPSETS = frozenset(
    (
        "tracking_error",
        "runaway",
        "runaway_speed",
        "tilt",
        "rocking",
        "oscillating",
        "saturated_for",
    )
)

# Faults that the sensing rides out. They are reported, and the table acts if they last.
WARNINGS = {
    Health.NO_POSITION: "no usable position fix; flying on the accelerometer",
    Health.NO_VELOCITY: "gps/vel is silent; velocity comes from positions alone",
    Health.FIELD_DISTURBED: "the magnetic field is disturbed, and counts for little",
    Health.SOURCE_SILENT: "the magnetometer or a further direction is silent",
    Health.NO_HEADING: "heading is coasting on the gyro",
    Health.FIX_REJECTED: "a position fix was too far from the expected, and was set aside",
    Health.POSITION_JUMPED: "the fixes or poses have jumped, and the vehicle does not follow",
    Health.BAD_SAMPLE: "a sensor sent values that are not finite or not possible; skipped",
    Health.CLOCK_STEPPED: "the sensors' clock stepped, or samples were lost",
    Health.POOR_FIX: "the fixes state an accuracy worse than gps.max_error, and count for less",
    Health.ORIENTATION_SET_ASIDE: "the poses' orientation has jumped, and is not followed",
    Health.BAROMETER_SET_ASIDE: "the barometer is silent, or the other sensors deny it",
    Health.VELOCITY_SET_ASIDE: "gps/vel disagrees with the fixes and the IMU, and is set aside",
    Health.IMU_CLIPPED: "the IMU is at the end of its range; soften its mount",
    Health.IMU_CHANGED: "the IMU or its calibration changed; its bias is being learnt again",
    Health.DIRECTION_SET_ASIDE: "the other sensors deny a further direction, which is set aside",
    Health.SOURCE_STUCK: "a sensor repeats its last value, and counts as silent",
}
_WARNED = sum(int(flag) for flag in WARNINGS)
_QUIET_TIME = 10.0  # s for which a fault must be gone before it is news again
_SAME_EVENT = 1.0  # s within which holds count as one
_ESCALATION = (Action.HOLD, Action.LAND, Action.HAND_OVER)


class FailsafeMonitor:
    """Trips each row once, until its condition has cleared. Holds that repeat escalate."""

    def __init__(self, config: Config) -> None:
        values = config.values()
        self._persistence = config.safety.persistence
        self._repeat_time = config.safety.repeat_time
        self._held_at, self._holds = -math.inf, 0
        self._rows = [
            (
                row.measure,
                operator.gt if row.above else operator.lt,
                values[row.threshold] if row.threshold else 0.0,
                row,
            )
            for row in FAILSAFES
        ]
        self._since: dict[Failsafe, float] = {}
        self._tripped: set[Failsafe] = set()
        self._told: dict[Failsafe, str] = {}  # the last reason of each
        self._seen_at: dict[Health, float] = {}

    def reset(self) -> None:
        self._since.clear()
        self._tripped.clear()
        self._told.clear()
        self._held_at = -math.inf

    def check(self, time: float, situation: Situation) -> list[Trip]:
        return self.judge(time, situation._asdict())

    def judge(
        self,
        time: float,
        measures: Mapping[str, float],
        words: Callable[[], Mapping[str, str]] = dict,
        low: bool = False,
    ) -> list[Trip]:
        """Return each row of these measures that trips now. `words` fills the names in its text.

        While the vehicle is too `low` for an autopilot to catch, we land an upset one ourselves.
        """
        tripped = []
        for name, past, threshold, row in self._rows:
            if name not in measures:
                continue
            if past(measures[name], threshold):
                lasted = time - self._since.setdefault(row, time)
                if low and row.action is Action.HAND_OVER and name in UPSETS:
                    row = row._replace(action=Action.LAND, anchors=True)
                if row not in self._tripped and lasted >= self._persistence * row.persistent:
                    self._tripped.add(row)
                    limit = f" ({row.threshold})" if row.threshold else ""
                    reason = row.text.format(measures[name], **words()) + limit
                    anchors = row.anchors or row.action is Action.HAND_OVER
                    trip = Trip(row.action, reason, row in self._told, anchors, row.yields)
                    tripped.append(self._escalated(time, trip))
                    self._told[row] = reason
            elif self._since and self._since.pop(row, None) is not None:
                self._tripped -= {row, row._replace(action=Action.LAND, anchors=True)}
        return [trip for trip in tripped if trip.action == Action.CUT] or tripped

    def _escalated(self, time: float, trip: Trip) -> Trip:
        if trip.action != Action.HOLD:
            return trip
        since, self._held_at = time - self._held_at, time
        self._holds = self._holds + (since > _SAME_EVENT) if since < self._repeat_time else 0
        if not self._holds:
            return trip
        action = _ESCALATION[min(self._holds, 2)]
        reason = f"once again, {trip.reason}"
        return Trip(action, reason, False, action is Action.HAND_OVER, trip.yields)

    def has_held(self, time: float) -> bool:
        """Whether a row has called for a hold within safety.repeat_time."""
        return time - self._held_at < self._repeat_time

    def forbids_flight(self) -> str:
        """Return the threshold of a row that calls for landing and has not cleared, or ""."""
        return next(
            (
                f"{row.threshold} is passed" if row.threshold else self._told[row]
                for row in self._tripped
                if row.action != Action.HOLD
            ),
            "",
        )

    def warnings(self, time: float, health: int) -> Iterator[Event]:
        """Yield an event for each sensor fault that is new."""
        if health & _WARNED:
            for flag, text in WARNINGS.items():
                if health & flag.value:
                    if time - self._seen_at.get(flag, -_QUIET_TIME) >= _QUIET_TIME:
                        yield Event(Level.WARNING, text)
                    self._seen_at[flag] = time
