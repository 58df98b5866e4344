"""The compiled flight path flies as its source does, and never in place of a newer source."""

import copy
import json
import os
import shutil
import subprocess
import sys

import pytest
from starting import ROOT

from perception_ctrl import speed
from perception_ctrl.messages import Phase
from perception_ctrl.simulation.flight import Flight, configured

pytestmark = pytest.mark.skipif(
    bool(speed.why_slow()) and not os.environ.get("PERCEPTION_CTRL_MUST_COMPILE"),
    reason="needs `make compile`",
)
FLY = """
import json, sys
from perception_ctrl import vectors
from perception_ctrl.simulation.flight import Flight, configured
sensors, settings = json.loads(sys.argv[1])
common = {"mission.name": "lemniscate:lap=10,laps=1", "mission.autostart": True, "plant.seed": 5}
flight = Flight(configured("x500", sensors, common | {"sensors.imu_rate": 100} | settings))
flight.run()
print(json.dumps([vectors.__file__, flight.time, flight.plant.body.position, flight.events]))
"""
WHICH = "from perception_ctrl import vectors; print(vectors.__file__)"


def run(*words, folder=ROOT, **environment):
    command = [sys.executable, *words]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


@pytest.mark.parametrize(
    ("sensors", "settings"),
    [
        ("field", {"plant.wind": (4, 0, 0), "plant.faults": "gps_outage@22+2"}),
        ("mocap", {"plant.inertia_factor": 0.4, "plant.faults": "rotor_stop@22"}),
        ("perfect", {"law.preset": "paper"}),
        ("vehicle", {"px4.output": "rates", "plant.faults": "gyro_stuck@22"}),
    ],
)
def test_both_fly_the_same_to_the_last_bit(sensors, settings):
    given = json.dumps([sensors, settings])
    fast, plain = (json.loads(run("-c", FLY, given, **{speed.SWITCH: on})) for on in ("", "1"))
    assert fast[0].endswith(".so") and plain[0].endswith(".py")
    assert fast[1] > 22.0 and fast[1:3] == plain[1:3] and fast[3] == plain[3]


def test_an_edit_flies_at_once_and_check_says_why_it_is_slow(tmp_path):
    for name in ("perception_ctrl", "config"):
        shutil.copytree(ROOT / name, tmp_path / name)
    assert run("-c", WHICH, folder=tmp_path).strip().endswith(".so")
    with (tmp_path / "perception_ctrl" / "control" / "attitude_law.py").open("a") as law:
        law.write("# an edit\n")
    assert run("-c", WHICH, folder=tmp_path).strip().endswith(".py")
    check = ("-m", "perception_ctrl", "check", "--set=px4.output=rates")
    assert "plain Python, since the source has changed" in run(*check, folder=tmp_path)
    assert "The flight path is compiled" in run(*check)


@pytest.mark.parametrize("sensors", ["vehicle", "mocap"])
def test_no_receiver_of_a_copied_flight_stays_with_the_original(sensors):
    def owners(flight):
        receivers = [receiver for each in flight._receivers.values() for _, receiver in each]
        return {id(getattr(each, "args", [each])[0].__self__) for each in receivers}

    original = Flight(configured("x500", sensors, {}))
    twin = copy.deepcopy(original)
    assert id(original.perception) in owners(original)
    assert not owners(original) & owners(twin)


def test_a_copy_of_a_flight_flies_on_by_itself():
    original = Flight(configured("x500", "vehicle", {"sensors.imu_rate": 100}))
    original.run(lambda: original.phase == Phase.READY)
    original.supervisor.take_off()
    twin = copy.deepcopy(original)
    for flight, east in ((original, 2), (twin, -2)):
        flight.supervisor.on_goal([east, 0, 3], None)  # a list, which plain Python takes too
        flight.run(seconds=12.0)
        assert flight.plant.body.position == pytest.approx((east, 0, 3), abs=0.5)
