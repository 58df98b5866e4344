"""Parameters of missions, flight phases and failsafes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from perception_ctrl.parameters.declaration import (
    ATTITUDE,
    CONTROL_NODES,
    POSITION,
    SUPERVISOR,
    Box,
    Value,
    declare,
)

# m: clear of the 2 m by which a height on GPS and barometer can be off; and of a room's ceiling.
OUTDOOR_HEIGHT, INDOOR_HEIGHT = 3.0, 1.0
TAKEOFF_HEIGHTS = (0.5, 50.0)
# Defaults that take the place of those below: with vision.enabled, and with fence.box.
ON_POSES: dict[str, Value] = {
    "safety.position_timeout": 1.0,
    "safety.blind_drift": 1.0,
    "safety.unfelt_speed": 0.5,
    "navigation.max_drift": 1.5,
}
IN_A_ROOM: dict[str, Value] = {
    "vision.keep_origin": True,
    "limits.wind": 0.0,
    "transit.speed": 1.0,
    "safety.hold_error": 0.5,
    "safety.abort_error": 1.5,
    "safety.fence_margin": 0.3,
    "safety.runaway_speed": 1.5,
}


@dataclass(frozen=True)
class MissionChoice:
    """What to fly. `--mission` and `mission:=` set both."""

    name: str = declare("none", "", "A built-in mission, a file, or none.")
    autostart: bool = declare(False, "", "Take off, fly it and land, once, as soon as ready.")
    autotune: bool = declare(False, "", "Run `autotune` between the take-off and the mission.")


@dataclass(frozen=True)
class Limits:
    """What a mission or a planner may ask of the vehicle."""

    speed: float = declare(8.0, "m/s", "The highest speed.", (0.1, 40))
    tilt: float = declare(0.7, "rad", "The most tilt.", (0.05, 1.2))
    vertical_acceleration: float = declare(3.0, "m/s^2", "μ_d of assumption A3.", (0.1, 9))
    thrust_share: float = declare(0.85, "", "The most of vehicle.max_thrust.", (0.3, 1))
    yaw_rate: float = declare(1.0, "rad/s", "The fastest turn.", (0.05, 6))
    wind: float = declare(
        8.0, "m/s", "Missions leave tilt and thrust for this much, from any side.", (0, 25)
    )
    allocation: bool = declare(
        True,
        "",
        "Fit each wrench to the rotors: roll and pitch first, then thrust, then yaw.",
        nodes=(ATTITUDE,),
    )


@dataclass(frozen=True)
class Transit:
    """How goals are approached, and how one reference blends into the next."""

    speed: float = declare(2.0, "m/s", "Cruise speed toward a goal.", (0.1, 20))
    vertical_speed: float = declare(1.0, "m/s", "The same up and down.", (0.1, 10))
    acceleration: float = declare(2.0, "m/s^2", "For starting and stopping.", (0.1, 8))
    reached: float = declare(0.15, "m", "An order to go somewhere is done this near.", (0.005, 100))


@dataclass(frozen=True)
class Fence:
    """A cylinder about the origin, and a room's walls. Goals and missions must lie inside."""

    box: Box = declare(
        (0.0, 0.0, 0.0, 0.0),
        "m",
        "The west, east, south and north walls in `map`; all zero is none. It brings "
        "[the defaults of a room](indoors.md#the-room).",
        (-1e5, 1e5),
    )
    radius: float = declare(200.0, "m", "Horizontal.", (0.5, 1e5))
    ceiling: float = declare(120.0, "m", "Above the origin.", (0.5, 1e4))
    floor: float = declare(0.2, "m", "The lowest goal; landing goes below it.", (-1e4, 1e4))

    def outline(self) -> list[tuple[float, float]]:
        """Return a closed line along the walls, or else round the cylinder."""
        if any(self.box):
            return [(self.box[i], self.box[j]) for i, j in ((0, 2), (1, 2), (1, 3), (0, 3), (0, 2))]
        angles = [math.tau * step / 72 for step in range(73)]
        return [(self.radius * math.cos(a), self.radius * math.sin(a)) for a in angles]

    def beyond_walls(self, x: float, y: float) -> float:
        """Return how far a place is outside the box; negative inside."""
        west, east, south, north = self.box
        return max(west - x, x - east, south - y, y - north) if any(self.box) else -self.radius


@dataclass(frozen=True)
class Takeoff:
    """Leaving the ground."""

    height: float = declare(
        OUTDOOR_HEIGHT,
        "m",
        f"The climb before anything else is flown. Unless it is set, it is {INDOOR_HEIGHT:g} with "
        "vision.enabled, and keeps clear of fence.floor and fence.ceiling.",
        TAKEOFF_HEIGHTS,
    )
    spool_time: float = declare(1.0, "s", "Thrust ramps up over this time.", (0.2, 5))
    max_tilt: float = declare(0.17, "rad", "Refused when standing more tilted.", (0.01, 0.6))
    timeout: float = declare(4.0, "s", "Aborted when not lifted this long after the ramp.", (1, 20))
    compass_turn: float = declare(
        0.6,
        "rad",
        "Where the compass shows signs of an offset, turn this far and back after the climb, to "
        "learn it; 0 is off.",
        (0, 3),
    )


@dataclass(frozen=True)
class Landing:
    """Returning to it."""

    speed: float = declare(0.35, "m/s", "The final descent.", (0.15, 1.5))
    slow_height: float = declare(2.5, "m", "Above the take-off point, where it starts.", (0, 100))
    blind_speed: float = declare(0.7, "m/s", "The descent with no position.", (0.3, 2))
    thrust_share: float = declare(
        0.65,
        "",
        "Touchdown is when the rotors explain less than this share of the measured acceleration.",
        (0.3, 0.8),
    )
    confirm_time: float = declare(0.3, "s", "For this long.", (0.1, 3))
    max_speed: float = declare(
        1.0, "m/s", "The fastest descent of a landing: the ground may be anywhere.", (0.15, 10)
    )


@dataclass(frozen=True)
class Home:
    """The return to the take-off point."""

    height: float = declare(
        30.0, "m", "Climb to this above home first, but no higher than home is far.", (0, 1e3)
    )
    endurance: float = declare(
        900.0, "s", "Flight on a full battery. A faster drain is measured in flight.", (30, 1e5)
    )


@dataclass(frozen=True)
class Safety:
    """The thresholds of the failsafe table."""

    imu_timeout: float = declare(
        0.1, "s", "IMU silence that ends our control.", (0.02, 5), nodes=CONTROL_NODES
    )
    unaided_imu_timeout: float = declare(
        0.25,
        "s",
        "The same with no autopilot to take over, where flying on is the better chance.",
        (0.02, 5),
        nodes=CONTROL_NODES,
    )
    node_timeout: float = declare(
        0.15,
        "s",
        "A node this far behind the IMU is dead or frozen.",
        (0.05, 5),
        nodes=CONTROL_NODES,
    )
    autopilot_timeout: float = declare(1.0, "s", "The same for the bridge's status.", (0.3, 10))
    engage_timeout: float = declare(15.0, "s", "For the autopilot to arm and engage.", (1, 120))
    position_timeout: float = declare(
        3.5, "s", "How long to fly on with no fix.", (0.5, 30), nodes=(POSITION, SUPERVISOR)
    )
    heading_error: float = declare(
        1.0, "rad", "Land when the heading is this unsure, as 1σ.", (0.01, 10)
    )
    planner_timeout: float = declare(
        0.3, "s", "How long a trajectory that ends in motion is continued.", (0, 2)
    )
    hold_error: float = declare(2.0, "m", "Tracking error that stops the mission.", (0.1, 100))
    abort_error: float = declare(5.0, "m", "Tracking error that ends our control.", (0.2, 200))
    tilt: float = declare(1.05, "rad", "Tilt that ends our control.", (0.2, 3.2))
    fence_margin: float = declare(5.0, "m", "This far outside the fence, land.", (0.1, 1000))
    saturation_time: float = declare(
        2.0, "s", "How long rotors may stay saturated, or push in vain.", (0.2, 60)
    )
    saturation_abort_time: float = declare(
        6.0, "s", "Saturation that ends our control, since landing has not cured it.", (0.2, 600)
    )
    low_battery: float = declare(0.15, "", "The share of charge at which to return.", (0, 0.9))
    persistence: float = declare(
        0.2, "s", "How long error, tilt, fence or battery must stay past its threshold.", (0, 5)
    )
    critical_battery: float = declare(0.05, "", "The share at which to land at once.", (0, 0.9))
    repeat_time: float = declare(
        30.0, "s", "A second hold within this lands, and a third hands over.", (0, 600)
    )
    runaway_speed: float = declare(
        2.5, "m/s", "Measured speed away from the reference that ends our control.", (0.5, 50)
    )
    unfelt_speed: float = declare(
        1.5, "m/s", "The same for speed that the fixes show and the IMU did not feel.", (0.5, 50)
    )
    blind_drift: float = declare(
        2.5, "m", "The same for how far shaking may have led us off with no position.", (0.1, 1e3)
    )
    rocking_rate: float = declare(
        2.0, "rad/s", "The same for unplanned roll and pitch, as an RMS over 2 s.", (0.2, 10)
    )
    spin_rate: float = declare(2.0, "rad/s", "Unplanned yaw that starts a landing.", (0.5, 100))
    knock: float = declare(
        22.0, "m/s^2", "A force that the rotors cannot have made, which ends a flight.", (5, 1e4)
    )
    swing: float = declare(
        0.3, "rad/s", "The peak of an oscillation at which gain is given up.", (0.1, 3)
    )
