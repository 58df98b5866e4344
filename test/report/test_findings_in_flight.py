"""Each fault is provoked in the closed loop, and the report must name it and no other."""

import re

import pytest

from perception_ctrl.parameters.config import Config
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.records.record import Record
from perception_ctrl.report import record_figures
from perception_ctrl.report.findings import findings
from perception_ctrl.simulation.flight import Flight

LATE = {"plant.extra_delay": 0.03, "safety.swing": 3.0}  # which keeps the guard out
WINDY = {"plant.wind": (9.0, 0.0, 0.0), "disturbance.force_bandwidth": 0.0}


def fly(directory, changes, seconds=24.0):
    mission = {"mission.name": "hover:time=30", "mission.autostart": True}
    flight = Flight(Config().replaced(mission | changes))
    flight.log = FlightLog(directory, flight.config)
    flight.run(seconds=seconds)
    return flight.log.close(), Record(directory)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (LATE, r"(roll|pitch) rate oscillates at [23]\.\d Hz.*Lower gains.k_c"),
        (WINDY, r"east of its reference.*Set disturbance.force_bandwidth"),
        ({"sensors.vibration": 8.0}, r"accelerometer shakes"),
        ({"plant.mass_factor": 1.2}, r"as 2\.[45]\d? kg would.*vehicle.mass"),
    ],
)
def test_a_provoked_fault_is_named(tmp_path, changes, words):
    (finding,) = findings(fly(tmp_path, changes)[1])
    assert re.search(words, f"{finding.observed} {finding.advice}")


def test_a_vehicle_with_too_little_thrust_shows_saturation(tmp_path):
    weak = {"plant.mass_factor": 1.3, "vehicle.max_thrust": 28.5, "limits.thrust_share": 1.0}
    assert [finding.kind for finding in findings(fly(tmp_path, weak)[1])] == ["Saturation", "Mass"]


@pytest.mark.parametrize(
    "changes",
    [
        LATE | {"gains.k_c": (0.25, 0.25, 0.28), "gains.lambda_c": 4.0, "gains.k": 3.0},
        WINDY | {"disturbance.force_bandwidth": 3.0},
    ],
)
def test_following_the_advice_clears_the_finding(tmp_path, changes):
    assert findings(fly(tmp_path, changes)[1]) == []


def test_a_fast_clean_flight_has_no_finding_and_its_report_agrees_with_its_summary(tmp_path):
    summary, record = fly(tmp_path, {"mission.name": "lemniscate:lap=6,laps=4"}, seconds=45.0)
    assert findings(record) == []
    replayed = record_figures.score(record)
    for key in ("position_rms_m", "position_max_m", "scored_s", "max_tilt_deg"):
        assert replayed[key] == pytest.approx(summary[key], rel=1e-3)
    assert max(timing.longest_gap for timing in record_figures.topic_timings(record)) < 0.11
