"""Flights without ROS for the scenario tests. Every distance here is from the truth."""

import copy
import functools
import math

import pytest

from perception_ctrl.messages import Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.faults import parse_faults
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import crash_of

NO_DRIFT = {"sensors.gps_drift": (0, 0, 0), "plant.seed": 1}
PX4_RATE = {"sensors.imu_rate": 100}  # what DDS delivers, and far quicker to simulate
LOW = {"takeoff.height": 2.0}  # which the times of the faults are counted for
FAULT_TIME = 24.0  # s; by then every mission here is under way


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


def flight(mission="none", faults="", autopilot=True, **changes):
    """Parameter names are written with a double underscore for each dot."""
    values = NO_DRIFT | PX4_RATE | LOW | {name.replace("__", "."): v for name, v in changes.items()}
    values.update({"mission.name": mission, "mission.autostart": True, "plant.faults": faults})
    return Flight(Config().replaced(values), autopilot=autopilot)


def until_phase(flight, phase, seconds=60.0):
    flight.run(lambda: flight.phase == phase, seconds)
    assert flight.phase == phase, flight.events


def resumed(start, faults=""):
    """A copy of a flight that many tests share, with faults that are still to come."""
    result = copy.deepcopy(start)
    result.plant.faults.add(faults)
    return result


@functools.cache
def _taken_off(faults, **changes):
    result = flight(faults=faults, **changes)
    until_phase(result, Phase.READY)
    result.supervisor.take_off()
    until_phase(result, Phase.FLYING)
    return result


def hovering(faults="", **changes):
    shared = _taken_off("", **changes)
    if any(fault.start <= shared.time for fault in parse_faults(faults)):
        return resumed(_taken_off(faults, **changes))
    return resumed(shared, faults)


def altering(f, kind, change):
    """Pass each sample of one kind through `change(value)`."""
    step = f.plant.step
    f.plant.step = lambda: [
        s._replace(value=change(s.value)) if s.kind == kind else s for s in step()
    ]
    return f


def raised(fix, metres):
    return fix._replace(place=fix.place._replace(altitude=fix.place.altitude + metres))


def redating(f, kind, change):
    """Pass each sample of one kind through `change(sample)`, which returns those to deliver."""
    step = f.plant.step
    f.plant.step = lambda: [out for s in step() for out in (change(s) if s.kind == kind else [s])]
    return f


def until_time(flight, time):
    flight.run(lambda: flight.time >= time)


def error(flight):
    return math.dist(flight.plant.body.position, flight.guidance.reference.position)


def trace(flight, seconds, measure=error):
    """Fly on, and return `measure` at every step."""
    values = []
    for _ in range(round(seconds / flight.plant.dt)):
        flight.step()
        if flight.wrench is not None:
            assert all(map(math.isfinite, (flight.wrench.thrust, *flight.wrench[1])))
        values.append(measure(flight))
    return values


def tilt(flight):
    return math.degrees(flight.plant.body.tilt)


def speed(flight):
    return math.hypot(*flight.plant.body.velocity)


def complaints(flight, word=""):
    return [e.text for _, e in flight.events if e.level > Level.INFO and word in e.text]


def lands_softly(flight, limit=0.7):
    flight.run()
    contact, crash = crash_of(flight)
    assert not crash, (crash, flight.events)
    assert 0.0 < contact.sink_speed < limit
    assert flight.plant.body.thrust < 1e-3
