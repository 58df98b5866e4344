"""A law of the user's own gets the plant, the guard and the failsafes."""

import math

import numpy as np
import pytest
from flying import (
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    resumed,
    tilt,
    trace,
    until_phase,
)
from geometric import Attitude, Position

from perception_ctrl import client
from perception_ctrl.errors import InputError
from perception_ctrl.loops.laws import AttitudeController, Parameter, PositionController
from perception_ctrl.messages import Phase, Trim
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.records.record import Record
from perception_ctrl.simulation.outcome import fly_mission

GEOMETRIC = {"law__attitude": "geometric:Attitude", "law__position": "geometric:Position"}


class Restless(Attitude):
    frequency = 24.0


class Broken(AttitudeController):
    seconds = 0.0

    def torque(self, dt, now):
        self.seconds += dt
        return (math.nan,) * 3 if self.seconds > 8.0 else super().torque(dt, now)


class Shoving(Position):
    def thrust(self, dt, now):
        (x, y, z), rate = super().thrust(dt, now)
        return (x + 30.0 * (now.most_across < math.inf), y, z), rate


class Leaning(PositionController):
    def thrust(self, dt, now):
        (x, y, z), rate = super().thrust(dt, now)
        return (x + (now.seen.time > 20.0) * 200.0, y, z), rate


def test_the_example_flies_the_lap_and_it_is_not_the_papers_law_that_does():
    own, paper = (
        fly_mission(flight(**law).config, "lemniscate:lap=10,laps=1") for law in (GEOMETRIC, {})
    )
    assert own.completed and not own.complaints and own.rms < 0.2
    assert own.rms != paper.rms


class Tunable(AttitudeController):
    drag = Parameter(0.25, (0, 1), "N m s")

    def torque(self, dt, now):
        SEEN.append((self.drag, self.pace))
        return super().torque(dt, now)


class Clashing(PositionController):
    drag = Parameter(0.5)


SEEN = []


def test_a_laws_parameter_starts_at_its_default_is_slewed_in_flight_and_is_recorded(tmp_path):
    with client.simulate(
        settings={"law.attitude": "test_own_law:Tunable"}, out=tmp_path
    ) as vehicle:
        assert vehicle.get("law.parameters.drag") == 0.25
        vehicle.take_off(height=1.5)
        assert SEEN[-1][0] == 0.25
        vehicle.set({"law.parameters.drag": 0.75})
        vehicle.sleep(0.5)  # half of tuning.slew_time
        assert SEEN[-1][0] == pytest.approx(0.5, abs=0.02)
        vehicle.sleep(0.6)
        assert SEEN[-1][0] == 0.75
        for name, value, cause in (("drag", 2, "outside 0 to 1"), ("darg", 1, "mean.*drag")):
            with pytest.raises(client.Refused, match=cause):
                vehicle.set({f"law.parameters.{name}": value})
        assert load_vehicle(str(vehicle.save())).values()["law.parameters.drag"] == 0.75
    record = Record(tmp_path / "flight.mcap")
    ends = np.array([0.0, record.duration])
    assert record.history("law.parameters.drag", ends).tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"law__parameters__drag": 1}, "no law that flies declares law.parameters.drag; name its"),
        (GEOMETRIC | {"law__parameters__damping": 0}, "damping: 0 is outside 0.1 to 3"),
        (GEOMETRIC | {"law__parameters__damping": "nan"}, "not finite"),
        (
            {"law__attitude": "test_own_law:Tunable", "law__position": "test_own_law:Clashing"},
            "declare it differently",
        ),
    ],
)
def test_a_parameter_that_would_do_nothing_or_harm_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        flight(**given)


@pytest.mark.parametrize(
    ("gain", "law"),
    [({"gains__lambda_c": 40}, "law__attitude"), ({"gains__k_x": 9}, "law__position")],
)
def test_the_papers_conditions_judge_only_the_papers_laws(gain, law):
    with pytest.raises(InputError, match=r"stability condition|unstable"):
        flight(**gain)
    other = next(name for name in GEOMETRIC if name != law)
    with pytest.raises(InputError, match=r"stability condition|unstable"):
        flight(**gain, **{other: GEOMETRIC[other]})
    assert flight(**gain, **{law: GEOMETRIC[law]}).phase == Phase.WAITING


def test_a_guard_that_watches_tells_of_an_oscillation_and_leaves_the_pace():
    f = flight("hover:time=6", **GEOMETRIC, law__parameters__frequency=21, tuning__guard="watch")
    until_phase(f, Phase.TAKEOFF)
    assert set(trace(f, 9.0, lambda f: f.guidance.trim)) == {Trim()}
    assert len(complaints(f, "oscillat")) == 1 and complaints(f, "only watches")


def test_the_guard_slows_a_law_that_oscillates():
    f = flight("hover:time=8", law__attitude="test_own_law:Restless")
    lands_softly(f)
    assert complaints(f, "pace") and f.phase == Phase.LANDED


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ({"law__attitude": "test_own_law:Broken"}, "not finite"),
        ({"law__position": "test_own_law:Leaning"}, "handed over"),
    ],
)
def test_a_law_that_goes_wrong_is_handed_over(law, cause):
    f = flight("hover:time=30", **law)
    lands_softly(f, 1.5)
    assert complaints(f, cause) and f.phase == Phase.HANDED_OVER


def test_without_fixes_any_law_is_held_to_gentle_feedback():
    f = hovering(law__position="test_own_law:Shoving")
    f = resumed(f, f"gps_outage@{f.time + 1}")
    assert max(trace(f, 3.0, tilt)) < 7.0 and error(f) < 2.0


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("geometric", "neither paper nor an installed plug-in"),
        ("a b", "neither paper, a plug-in, nor"),
        ("nowhere:Law", "No module named 'nowhere'.*PYTHONPATH"),
        ("geometric:Position", "no subclass of .*AttitudeController"),
        ("os:abort", "no subclass"),
    ],
)
def test_a_name_that_is_no_law_is_refused(name, cause):
    with pytest.raises(InputError, match=f"law.attitude: .*{cause}"):
        flight(law__attitude=name)
