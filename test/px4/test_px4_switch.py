"""The pilot's switch and the link's measurement, on a clock of the test's own."""

import pytest
from handshake_rig import HOLD, HOVER, OFFBOARD, Rig, control_mode, status

from perception_ctrl.messages import Level, Request
from perception_ctrl.parameters.config import Config
from perception_ctrl.px4.echo import Echo

POSITION, HOLDING, RETURNING, OFFBOARD_MODE = 2, 4, 5, 14  # nav_state


def standing_by(mode=POSITION, landed=False, parameters=None, **more):
    rig = Rig(**parameters or {})
    rig.vehicle.armed, rig.vehicle.landed = True, landed
    rig.vehicle.on_status(status(mode, **more))
    rig.request(Request.STANDBY)
    return rig


def switch(rig, offboard):
    rig.vehicle.on_control_mode(control_mode(0, offboard))
    rig.vehicle.on_status(status(OFFBOARD_MODE if offboard else POSITION))
    rig.handshake.step(rig.now)


def test_only_the_heartbeat_goes_out_until_the_pilot_switches_and_nothing_after_the_switch_back():
    rig = standing_by()
    assert set(rig.run(3)) == {"beat"} and not rig.state.engaged
    switch(rig, True)
    assert rig.state.engaged and rig.run(0.01)[0] == HOVER
    rig.request(Request.ENGAGE)
    assert set(rig.run(1)) == {"beat", HOVER}
    switch(rig, False)
    assert rig.run(3) == [] and "pilot" in rig.state.lost


def test_a_switch_there_and_back_before_the_supervisor_answers_is_not_undone():
    rig = standing_by()
    rig.run(1)
    switch(rig, True)
    switch(rig, False)
    rig.request(Request.ENGAGE)
    assert rig.run(3) == [] and rig.state.lost


def test_a_request_to_engage_from_standing_by_never_takes_the_vehicle_from_the_pilot():
    rig = standing_by()
    rig.run(1)
    rig.request(Request.ENGAGE)
    assert OFFBOARD not in rig.run(3) and rig.state.lost


def test_the_status_serves_if_the_report_of_the_switch_is_lost():
    rig = standing_by()
    rig.vehicle.on_control_mode(control_mode(1_000_000))
    rig.run(1)
    rig.vehicle.on_status(status(OFFBOARD_MODE, timestamp=1_200_000))
    assert HOVER in rig.run(0.02)


def test_if_the_supervisor_withdraws_just_as_the_pilot_switches_px4_holds():
    rig = standing_by()
    rig.run(1)
    switch(rig, True)
    rig.request(Request.IDLE)
    assert rig.run(1) == [HOLD]


@pytest.mark.parametrize(
    "case",
    [
        {"landed": True},
        {"mode": RETURNING},
        {"failsafe": True},
        {"nav_state_user_intention": OFFBOARD_MODE},  # PX4 would return to it by itself
        {"parameters": {"px4.take_over": False}},
    ],
    ids=str,
)
def test_the_switch_is_not_offered(case):
    assert standing_by(**case).run(2) == []


def test_after_offboard_hold_is_left_alone_until_the_pilot_has_flown():
    rig = standing_by(HOLDING)
    assert set(rig.run(1)) == {"beat"}
    rig.request(Request.IDLE)
    for mode in (OFFBOARD_MODE, HOLDING):
        rig.vehicle.on_status(status(mode))
    rig.request(Request.STANDBY)
    assert rig.run(1) == []
    rig.vehicle.on_status(status(POSITION))
    assert set(rig.run(1)) == {"beat"}


def test_the_offer_ends_with_a_problem_or_with_the_wrenches():
    rig = standing_by()
    assert rig.run(1, wrench=None) == []
    rig.handshake.problem = "no magnetometer"
    assert rig.run(1) == []


def pinged(round_trip, output="torque", seconds=8):
    """Commander looks for commands every 10 ms. Every seventh ping is lost."""
    echo, pings = Echo(Config().replaced({"px4.output": output})), 0
    for step in range(100 * seconds):
        if echo.is_due(step / 100):
            pings += 1
            if round_trip and pings % 7:
                echo.on_answer(step / 100 + round_trip + 0.01 * (0.37 * pings % 1))
    return echo


@pytest.mark.parametrize("round_trip", [0.01, 0.056])
def test_a_link_that_torque_bears_is_measured_and_accepted(round_trip):
    echo = pinged(round_trip)
    assert echo.delay == pytest.approx(round_trip, abs=0.002) and echo.problem() is None


def test_a_slow_link_is_refused_for_torque_and_taken_for_rates():
    level, text = pinged(0.09).problem()
    assert level == Level.ERROR and "too slow for torque" in text and "about 90 ms" in text
    assert pinged(0.09, "rates").problem() is None
    assert "too slow for rates" in pinged(0.3, "rates").problem().text


def test_a_px4_that_never_answers_keeps_nobody_waiting_for_long():
    assert "measuring" in pinged(None, seconds=1).problem().text
    assert pinged(None).problem() is None


@pytest.mark.parametrize("mode", [6, 8])  # Position Slow and Altitude Cruise (VehicleStatus.msg)
def test_the_switch_works_from_the_newer_stick_modes(mode):
    rig = standing_by(mode)
    assert set(rig.run(1)) == {"beat"}
    switch(rig, True)
    assert rig.state.engaged


@pytest.mark.parametrize(
    ("later", "words", "by_pilot"),
    [
        (status(POSITION), "the pilot chose Position", True),
        (status(RETURNING, failsafe=True), "Return (failsafe)", False),
        (None, "the pilot or a PX4 failsafe", False),
    ],
)
def test_we_go_quiet_at_once_and_say_who_took_the_vehicle_when_px4_does(later, words, by_pilot):
    rig = Rig().fly()
    rig.vehicle.on_status(status(OFFBOARD_MODE))
    rig.vehicle.on_control_mode(control_mode(0, False))
    assert rig.run(0.2) == [] and not rig.state.engaged and not rig.state.lost
    if later:
        rig.vehicle.on_status(later)
    assert rig.run(0.02 if later else 0.4) == []
    assert words in rig.state.lost and rig.state.by_pilot == by_pilot
