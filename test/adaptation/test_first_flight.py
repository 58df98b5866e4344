"""The guard, `autotune`, rates and the pilot's switch, on vehicles that differ from their file."""

import math

import numpy as np
import pytest
from flying import (
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    thorough,
    tilt,
    trace,
    until_phase,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from perception_ctrl.adaptation.answer import MEMORY, Answers
from perception_ctrl.adaptation.measuring import STEPS, Spectra
from perception_ctrl.adaptation.trace import STEP
from perception_ctrl.airframe.tuned_file import write_autotuned
from perception_ctrl.control.probe import PERIOD, probe
from perception_ctrl.errors import InputError
from perception_ctrl.messages import UNTRIMMED, LinkState, Measurement, Phase, Request, Trim, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.parameters.judging import loop_margins
from perception_ctrl.parameters.trimming import trimmed
from perception_ctrl.px4.scaling import Scaling
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.wrong_vehicles import wrong_vehicle

LAP = "lemniscate:lap=10,laps=1"
X500_INERTIA, X500_WEIGHT = np.array([0.0238, 0.0239, 0.044]), 2.0643 * 9.80665


def wrong(inertia=1.0, lag=1.0, mass=1.0, delay=0.0):
    factors = {"inertia_factor": inertia, "lag_factor": lag, "mass_factor": mass}
    return {f"plant__{name}": value for name, value in (factors | {"extra_delay": delay}).items()}


def step_means(torque, gain, lag, delay, seconds):
    """Return the command and the rate, integrated by scipy at 2 kHz and averaged over each step."""
    t = np.arange(0.0, seconds, STEP / 40) + STEP / 80
    late = np.array([torque(each - delay) for each in t])
    rate = signal.lsim(([gain], [lag, 1.0, 0.0]), late, t - t[0])[1]
    return [x.reshape(-1, 40).mean(axis=1) for x in (np.array([torque(each) for each in t]), rate)]


@settings(max_examples=10)
@given(st.floats(15, 120), st.floats(0.0, 0.09), st.floats(8, 25))
def test_an_oscillation_gives_the_gain_and_the_lag(gain, beyond, omega):
    lag, delay = 0.025 + 0.55 * beyond, 0.01 + 0.45 * beyond
    commands, rates = step_means(
        lambda t: math.sin(omega * t) * math.exp(2 * t), gain, lag, delay, 2
    )
    answer = Answers(0.025, 0.01, True).fit(commands[1 - MEMORY - 40 :], rates[-40:], 42, 0.035)
    assert answer.gain == pytest.approx(gain, rel=0.06)
    assert answer.lag + answer.delay == pytest.approx(lag + delay, abs=0.004)


@settings(max_examples=5)
@given(st.floats(10, 200), st.floats(0.01, 0.1), st.floats(0.0, 0.1))
def test_the_probe_gives_each_gain_and_the_whole_lag(gain, lag, delay):
    gains, spectra = (gain, 1.3 * gain, 0.4 * gain), Spectra(True)
    axes = [
        step_means(lambda t, i=i: probe(t)[i], gains[i], lag, delay, 3 * PERIOD) for i in range(3)
    ]
    commands, rates = np.array(axes).transpose(1, 2, 0)
    for first in (STEPS, 2 * STEPS):
        last = first + STEPS
        spectra.add(first, commands[first:last], rates[first - 1 : last], (1.0, 1.0, 1.0))
    response = spectra.fit()
    assert response.gain == pytest.approx(gains, rel=0.02)
    assert response.lag + response.delay == pytest.approx(lag + delay, abs=0.002)


def test_a_vehicle_that_is_slower_in_every_way_keeps_its_margin_in_proportion():
    config = Config().replaced({"vibration.gyro_lag": (0, 0, 0), "vehicle.loop_delay": 0.005})
    before = loop_margins(config)["yaw"]
    after = loop_margins(trimmed(config, Trim(0.5, (3.0, 3.0, 3.0), 0.025, 0.005)))["yaw"]
    assert after == pytest.approx((2.0 * before.delay, 0.5 * before.crossover))


@pytest.mark.parametrize(
    ("vehicle", "cause"),
    [
        (wrong(0.4, 3.0, 0.7, 0.04), "inertia is too high"),
        (wrong(2.5, 3.0, 1.3, 0.04), "inertia is too low"),
        thorough(wrong(0.4, 0.7, 1.3, 0.04), "inertia is too high"),
        thorough(wrong(2.5, 0.7, 0.7, 0.04), "inertia is too low"),
        thorough(wrong(delay=0.04), "loop_delay is too low"),
    ],
)
def test_a_wrong_vehicle_flies_its_mission_and_is_told_why_it_is_slowed(vehicle, cause):
    f, tilts = flight(LAP, **vehicle), []
    f.run(lambda: tilts.append(tilt(f)) or f.over)
    lands_softly(f)
    assert f.supervisor.flight.itinerary.progress == 1.0 and max(tilts) < 35.0
    assert complaints(f, cause) and complaints(f) == complaints(f, "oscillat")
    flown = trimmed(f.config, f.supervisor.adaptation.trim).gains
    assert max(np.divide(flown.k_c, f.config.gains.k_c)) <= 1.0 + 1e-9


@pytest.mark.parametrize("seed", [50151, 50179])
def test_a_late_vehicle_whose_barometer_fakes_a_lift_off_does_not_tip(seed):
    mission = {"mission.name": LAP, "mission.autostart": True}
    f, tilts = Flight(with_sensors(Config(), "field", wrong_vehicle(seed) | mission)), []
    f.run(lambda: tilts.append(tilt(f)), 14.0)
    assert max(tilts) < 45.0 and f.plant.body.position[2] > 1.0 and f.plant.autopilot.engaged


def test_an_oscillation_that_starts_in_flight_is_cut_within_two_cycles():
    f = hovering(faults="flip@18=0.5")
    f.run(lambda: f.time >= 17.9)
    f.plant.delay += 0.06
    f.run(lambda: complaints(f), 5.0)
    assert f.time - 18.0 < 2.0 * 0.5  # with this delay it swings at about 2 Hz
    assert max(trace(f, 3.0, tilt)) < 45.0 and max(trace(f, 1.0, tilt)) < 3.0  # 27 to 42, by seed


def test_an_oscillation_that_no_cut_cures_is_handed_over_before_the_tilt_grows():
    f, tilts = hovering(), []
    step = f.plant.step

    def shaken():  # as by a loose load
        f.plant.body.twist = (25.0 * math.sin(9.0 * f.time), 0.0, 0.0)
        return step()

    f.plant.step = shaken
    f.run(lambda: tilts.append(tilt(f)) or f.phase != Phase.FLYING, 10.0)
    assert complaints(f, "oscillates") and f.phase == Phase.HANDED_OVER and max(tilts) < 35.0


def test_gusts_that_turn_a_sound_vehicle_cost_it_no_gain():
    f = hovering(faults="buffeting@16=4")
    assert max(trace(f, 20.0, lambda f: math.hypot(*f.plant.body.rate))) > 0.5
    assert complaints(f) == [] and f.supervisor.adaptation.trim == UNTRIMMED


def autotuned(f):
    f.supervisor.autotune()
    start, worst = f.time, np.zeros(2)
    while f.supervisor.adaptation.tuning:
        f.step()
        worst = np.maximum(worst, (error(f), tilt(f)))
    return f.supervisor.adaptation.measurement, f.time - start, *worst


def test_autotune_measures_a_wrong_vehicle_and_writes_its_file(tmp_path):
    f = hovering(**wrong(0.6, 2.0, 1.2, 0.02), px4__torque_scale=(3.41, 5.5, 0.683))
    found, seconds, moved, tilted = autotuned(f)
    assert seconds < 40.0 and moved < 1.0 and tilted < 15.0
    for value, sigma, true in [
        *zip(found.torque_gain, found.torque_gain_sigma, 1 / (0.6 * X500_INERTIA), strict=True),
        (found.lag, found.lag_sigma, 0.05 + 0.03),
        (found.hover_thrust, found.hover_thrust_sigma, 1.2 * X500_WEIGHT),
    ]:
        assert abs(value - true) < 4.0 * sigma < 0.15 * true
    assert Measurement.from_json(found.as_json()) == found
    first, second = (write_autotuned(tmp_path, f.config, found) for _ in range(2))
    assert (first.name, second.name) == ("vehicle.yaml", "vehicle-2.yaml")
    file = load_vehicle(str(first))
    assert file.vehicle.inertia == pytest.approx(0.6 * X500_INERTIA, rel=0.05)
    assert file.vehicle.mass == pytest.approx(1.2 * 2.0643, rel=0.01)
    assert (file.plant, file.mission, file.timing) == (
        Config().plant,
        Config().mission,
        Config().timing,
    )
    assert min(margin.delay for margin in loop_margins(file).values()) > 0.03 + 0.02
    wrench = Wrench(24.0, (0.2, -0.1, 0.03))  # it means to PX4 what it meant while it was measured
    before, after = (Scaling(c.vehicle, c.px4).setpoints(wrench) for c in (f.config, file))
    assert (after[0], *after[1]) == pytest.approx((before[0], *before[1]), rel=1e-3)


def test_while_the_gains_move_the_guard_assumes_the_vehicle_that_was_measured():
    f, assumed = hovering(**wrong(inertia=1.3)), []
    adaptation = f.supervisor.adaptation
    f.listen("state/guidance", lambda _: assumed.append((adaptation.assumed, adaptation.trim)))
    found, *_ = autotuned(f)
    assert {trim for trim, _ in assumed[-45:]} == {found.trim} and complaints(f) == []
    assert assumed[-45][1] != found.trim


@pytest.mark.thorough
def test_autotune_measures_through_field_sensors_and_quickens_a_gentle_file():
    gentle = trimmed(Config(), Trim(0.4)).replaced({"mission.name": LAP, "mission.autostart": True})
    f = Flight(with_sensors(gentle, "field", {"mission.autotune": True, "plant.seed": 5}))
    lands_softly(f, 1.0)
    found = f.supervisor.adaptation.measurement
    assert found.torque_gain == pytest.approx(1 / X500_INERTIA, rel=0.15)
    assert found.lag == pytest.approx(0.035, abs=0.01) and found.trim.pace > 2.0
    assert f.supervisor.flight.itinerary.progress == 1.0


@pytest.mark.parametrize(
    "interrupt",
    [
        lambda f: f.plant.faults.add(f"pilot@{f.time}"),
        lambda f: f.plant.faults.add(f"low_battery@{f.time}"),
        lambda f: f.plant.faults.add(f"shove@{f.time}=6"),
        lambda f: f.supervisor.hold(),
        lambda f: f.supervisor.land(),
        lambda f: f.supervisor.on_goal((1.0, 0.0, 2.0), None),
        lambda f: f.retune({"gains.k": 3.5}),
    ],
    ids=["pilot", "battery", "shove", "hold", "land", "goal", "gain"],
)
def test_autotune_stops_shaking_and_changes_nothing_when_anything_intervenes(interrupt):
    f = hovering()
    f.supervisor.autotune()
    f.run(seconds=1.0)
    assert any(f.guidance.probe)
    with pytest.raises(InputError, match="already running"):
        f.supervisor.autotune()
    interrupt(f)
    f.run(seconds=1.0)
    adaptation = f.supervisor.adaptation
    assert len(complaints(f, "autotune was aborted")) == 1 and not any(f.guidance.probe)
    assert not adaptation.tuning and adaptation.trim == UNTRIMMED and not adaptation.measurement


def test_autotune_names_its_limits_and_does_not_blame_calm_air():
    f = hovering()
    f.supervisor.autotune()
    f.run(seconds=1.0)
    f.plant.faults.add(f"shove@{f.time}=3")
    f.run(seconds=2.0)
    (said,) = complaints(f, "autotune was aborted")
    assert said.endswith("autotune stops at 1 m or 15 degrees")


def test_autotune_is_refused_on_the_ground():
    with pytest.raises(InputError, match="waiting"):
        flight().supervisor.autotune()


def test_rates_fly_a_slow_link_with_any_inertia():
    f = flight(LAP, px4__output="rates", **wrong(inertia=4.0, delay=0.08))
    f.supervisor.on_link(LinkState(delay=0.09))
    until_phase(f, Phase.FLYING)
    errors = []
    f.run(lambda: errors.append(error(f)) or f.phase != Phase.FLYING)
    assert math.sqrt(np.mean(np.square(errors))) < 0.2
    lands_softly(f)
    assert complaints(f) == complaints(f, "for a loop delay of 90 ms") != []


def test_rates_leave_the_gyros_bias_to_px4():
    f = hovering(px4__output="rates", sensors__gyro_bias=(0.2, -0.2, 0.1))
    rates = trace(f, 9.0, lambda f: f.wrench.rate)
    assert np.mean(rates, axis=0) == pytest.approx((0, 0, 0), abs=0.02)


@pytest.mark.parametrize("output", ["torque", thorough("rates")])
def test_the_pilots_switch_hands_over_a_heavy_vehicle_in_wind_with_little_movement(output):
    f = hovering(plant__mass_factor=1.2, plant__wind=(4, 0, 0), px4__output=output)
    f.plant.faults.add(f"pilot_switch@{f.time}+6")
    f.run(seconds=5.9)
    assert f.phase == Phase.HANDED_OVER and f.supervisor.flight.request == Request.STANDBY
    assert not f.plant.autopilot.engaged
    until_phase(f, Phase.FLYING, 0.3)
    start = f.plant.body.position
    moved = max(trace(f, 4.0, lambda f: math.dist(f.plant.body.position, start)))
    assert moved < 0.3  # though the stand-in pilot holds no position, and drifts with the wind
    assert complaints(f) == []
    f.supervisor.land()
    until_phase(f, Phase.LANDED)
    assert set(trace(f, 1.0, lambda f: f.supervisor.flight.request)) == {Request.DISARM}


def test_the_switch_is_not_offered_with_a_failed_sensor():
    f = hovering()
    f.plant.faults.add(f"pilot_switch@{f.time}+4 gps_outage@{f.time + 1}")
    f.run(seconds=4.5)
    assert f.phase == Phase.HANDED_OVER and not f.plant.autopilot.engaged


def test_a_landing_that_was_due_before_the_pilot_flew_is_not_flown_after_the_switch():
    f = flight("hover:time=60", safety__hold_error=0.5)
    until_phase(f, Phase.FLYING)
    f.plant.faults.add(f"shove@{f.time + 2}+0.6=7")
    f.run(lambda: complaints(f, "holding"), 10)
    f.plant.faults.add(f"pilot_switch@{f.time + 0.1}+6")
    f.run(seconds=9)
    assert f.phase == Phase.FLYING and f.plant.autopilot.engaged
