"""The report's signals, steps and charts, and the page in a real browser."""

import math

import made_up_flight
import numpy as np
import pytest
from browsing import needs_browser, opened
from hypothesis import given
from hypothesis import strategies as st
from made_up_flight import sine
from scipy.spatial.transform import Rotation

from perception_ctrl import client
from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Event, Level
from perception_ctrl.records import signals
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.records.record import Record
from perception_ctrl.records.step_response import Step
from perception_ctrl.report import flight_charts
from perception_ctrl.report.charts import Line, thinned
from perception_ctrl.report.findings import findings
from perception_ctrl.simulation.flight import Flight, configured

HOSTILE = '</script><img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def stepped(tmp_path_factory):
    out, settings = tmp_path_factory.mktemp("stepped"), {"sensors.imu_rate": 100}
    with client.simulate(settings=settings, sensors="perfect", out=out) as vehicle:
        vehicle.take_off()
        vehicle.go_to((0, 0, 1.5), yaw=3.0)
        for axis in ("x", "z", "yaw", "roll", "pitch"):
            vehicle.step(axis, -0.15 if axis == "pitch" else None)
        flight = vehicle._link.flight
        flight.log.event(flight.plant.stamp, "a", Event(Level.WARNING, HOSTILE))
        vehicle.land()
    return out


def test_each_true_step_is_found_once_and_answered(stepped):
    steps = signals.steps(stepped)
    found = [(step.axis, round(step.size, 3)) for step in steps]
    assert found == [("x", 0.5), ("z", 0.5), ("yaw", 0.3), ("roll", 0.1), ("pitch", -0.15)]
    assert [step.response[-1] for step in steps] == pytest.approx([1] * 5, abs=0.1)
    assert findings(Record(stepped)) == []
    assert 1.0 < steps[0].rise_time < 3.0 and 0.05 < steps[3].rise_time < 0.4


@pytest.mark.parametrize(("move", "axes"), [(0, ["x", "y", "z", "yaw"]), (1.7, [])])
def test_the_mission_of_steps_has_true_ones_only_with_no_time_to_move(tmp_path, move, axes):
    mission = {"mission.name": f"steps:move={move},size=0.3,turn=0.3,dwell=1"}
    settings = mission | {"mission.autostart": True, "sensors.imu_rate": 100}
    flight = Flight(configured("x500", "perfect", settings))
    flight.log = FlightLog(tmp_path, flight.config)
    flight.run()
    assert flight.log.close()["cause"] is None
    assert [step.axis for step in signals.steps(tmp_path)] == axes


@given(st.floats(0.1, 0.9), st.floats(0.1, 1.0))
def test_rise_time_and_overshoot_are_the_textbooks(damping, lag):
    t, root = np.arange(-0.2, 6.0, 0.02), math.sqrt(1 - damping**2)
    after = np.maximum(t, 0.0)
    first = Step("x", 0.0, 1.0, t, 1.0 - np.exp(-after / lag))
    assert first.rise_time == pytest.approx(lag * math.log(9), abs=0.005) and not first.overshoot
    ringing = np.exp(-3 * damping * after) * np.sin(3 * root * after + math.acos(damping)) / root
    expected = math.exp(-math.pi * damping / root)
    assert Step("x", 0.0, 1.0, t, 1.0 - ringing).overshoot == pytest.approx(expected, abs=0.002)
    assert math.isnan(Step("x", 0.0, 1.0, t, 0.8 * first.response).rise_time)


def test_signals_load_by_name_and_agree_with_the_truth(stepped):
    loaded = signals.load(stepped)
    assert loaded.keys() == signals.SIGNALS.keys()
    (true,) = signals.load(str(stepped), "truth/pose.q").values()
    aloft = (true.time > 14.0) & (true.time < 50.0)
    ours = Rotation.from_euler("ZYX", loaded["attitude"].at(true.time[aloft])[:, ::-1])
    assert np.median((ours.inv() * Rotation.from_quat(true.values[aloft])).magnitude()) < 0.01
    hover = np.array([25.0])
    assert loaded["rotors"].at(hover)[0] == pytest.approx([2.0643 * 9.81 / 34.2] * 4, abs=0.01)
    rate, wanted = (loaded[name].at(true.time[aloft])[:, 0] for name in ("rate", "rate_setpoint"))
    assert np.corrcoef(rate[3:], wanted[:-3])[0, 1] > 0.8  # it follows 60 ms later
    assert np.isnan(loaded["position_setpoint"].values[0]).all()
    with pytest.raises(InputError, match="no signal 'rotor'; did you mean 'rotors'"):
        signals.load(stepped, "rotor")


def test_a_spectrum_has_a_tone_where_it_is_and_with_its_power(tmp_path):
    path = made_up_flight.record(tmp_path, 24.0, force=lambda t: (sine(2.0, 37.0, t), 0.0, 9.81))
    _, frequencies, density, *_ = flight_charts.vibration(Record(path))[
        "Accelerometer spectrum"
    ].lines[0]
    assert frequencies[density.argmax()] == pytest.approx(37.0, abs=0.3)
    assert np.sum(density**2) * np.diff(frequencies)[0] == pytest.approx(2.0, rel=0.02)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=200))
def test_a_thinned_line_keeps_its_extremes(values):
    line = thinned(Line("", np.arange(len(values)) * 0.1, np.array(values)), 20)
    assert (line.values.min(), line.values.max()) == (min(values), max(values))
    assert len(line.time) <= 20 and (np.diff(line.time) >= 0).all()


def chart(page, title):
    figure = page.locator("figure", has=page.get_by_text(title, exact=True))
    figure.scroll_into_view_if_needed()
    page.wait_for_function("figure => figure.plot", arg=figure.element_handle())
    figure.evaluate("async figure => { await figure.plot.shown; }")
    return figure


SPAN = "figure => [figure.plot.figure.x_range.start, figure.plot.figure.x_range.end]"
DRAWN = "figure => figure.plot.drawn.data.ys.map(line => Array.from(line))"


@needs_browser
def test_the_page_draws_every_chart_and_they_share_one_zoom(stepped, tmp_path):
    assert main(["report", str(stepped), "--out", str(tmp_path)]) == 0
    with opened((tmp_path / "report.html").as_uri()) as page:
        up = chart(page, "Position: up")
        estimate, setpoint, _ = up.evaluate(DRAWN)
        assert np.nanmax(setpoint) == pytest.approx(2.0, abs=0.01) and abs(estimate[0]) < 0.01
        box, (_, whole) = up.bounding_box(), up.evaluate(SPAN)
        page.mouse.move(box["x"] + 200, box["y"] + 90)
        page.mouse.down()
        page.mouse.move(box["x"] + 280, box["y"] + 90, steps=5)
        page.mouse.up()
        start, end = zoomed = up.evaluate(SPAN)
        assert 0.1 * whole < end - start < 0.4 * whole
        for title in ("Velocity: east", "Gyro", "Status of each source"):
            assert chart(page, title).evaluate(SPAN) == zoomed
        assert chart(page, "Gyro spectrum").evaluate(SPAN) == pytest.approx([0.5, 50], abs=0.1)
        for title in page.locator("figcaption b").all_text_contents():
            chart(page, title)
        assert HOSTILE in page.inner_text("table.events")


@needs_browser
def test_three_flights_are_overlaid(stepped, tmp_path):
    other = made_up_flight.record(tmp_path)
    assert main(["report", str(stepped), str(other), str(stepped), "--out", str(tmp_path)]) == 0
    with opened((tmp_path / "report.html").as_uri()) as page:
        chart(page, "From above")
        east = chart(page, "Position: east")
        assert east.locator(".key").all_text_contents() == ["flight 1", "flight 2", "flight 3"]
        assert (
            len(east.evaluate(DRAWN)) == 6 and len(chart(page, "Steps in z").evaluate(DRAWN)) == 2
        )
