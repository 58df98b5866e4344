"""The offboard handshake, on a clock of the test's own."""

import math

import pytest
from handshake_rig import (
    ARM,
    DISARM,
    HOLD,
    HOVER,
    LAND,
    NOTHING,
    OFFBOARD,
    Rig,
    control_mode,
    status,
)

from perception_ctrl.messages import Request, Wrench


def test_nothing_is_sent_until_asked_even_to_an_armed_vehicle_in_offboard():
    rig = Rig()
    rig.vehicle.armed = rig.vehicle.offboard = True
    assert rig.run(2) == []


@pytest.mark.parametrize("first", [Request.ENGAGE, Request.DISARM, Request.RELEASE])
def test_a_request_from_before_the_start_is_not_obeyed(first):
    rig = Rig(first)
    rig.vehicle.armed = True
    rig.request(first)
    assert rig.run(3) == []
    assert bool(rig.state.lost) == (first is Request.ENGAGE)


def test_the_heartbeat_comes_alone_for_a_second_then_offboard_then_arming():
    rig = Rig()
    rig.request(Request.ENGAGE)
    assert set(rig.run(0.99)) == {"beat"}
    assert list(dict.fromkeys(s for s in rig.run(0.2) if s != "beat")) == [OFFBOARD, HOVER, ARM]
    assert rig.state.engaged


def test_there_is_no_heartbeat_without_wrenches():
    rig = Rig()
    rig.request(Request.ENGAGE)
    assert rig.run(5, wrench=None) == []
    assert "wrenches" in rig.state.lost


def test_a_problem_refuses_the_engagement():
    rig = Rig()
    rig.handshake.problem = "no magnetometer"
    rig.request(Request.ENGAGE)
    assert rig.run(5) == []
    assert rig.state.lost == "no magnetometer"


def test_the_bridge_never_arms_unless_allowed():
    rig = Rig(**{"px4.arm": False})
    rig.request(Request.ENGAGE)
    assert ARM not in rig.run(15)


def test_a_vehicle_that_is_disarmed_while_we_engage_is_not_armed_again():
    rig = Rig()
    rig.vehicle.armed = True
    rig.request(Request.ENGAGE)
    rig.run(0.5)
    rig.vehicle.armed = False
    assert ARM not in rig.run(5)
    assert rig.state.lost == "PX4 disarmed"


@pytest.mark.parametrize(("command", "reason"), [(OFFBOARD, "it is in Hold"), (ARM, "no compass")])
def test_a_refused_command_is_tried_again_and_then_explained(command, reason):
    rig = Rig()
    rig.refused = {command}
    rig.request(Request.ENGAGE)
    assert rig.run(12).count(command) > 3
    assert reason in rig.state.lost and not rig.vehicle.offboard
    assert rig.run(2) == []


def test_after_the_pilot_takes_over_only_a_new_request_engages():
    rig = Rig().fly()
    rig.vehicle.offboard = False
    assert rig.run(1) == []
    rig.vehicle.offboard = True
    rig.request(Request.ENGAGE)
    assert rig.run(3) == [] and "pilot" in rig.state.lost
    rig.vehicle.offboard = False
    rig.request(Request.RELEASE)
    assert rig.run(1) == [] and rig.state.lost == ""
    rig.request(Request.ENGAGE)
    assert set(rig.run(0.99)) == {"beat"}
    assert ARM not in rig.run(0.2) and rig.state.engaged


def piloted(first=None):
    """A vehicle that its pilot has armed in Position mode, and a request to engage."""
    rig = Rig()
    rig.vehicle.armed = True
    rig.vehicle.on_status(first or status(2))
    rig.request(Request.ENGAGE)
    return rig


@pytest.mark.parametrize("when", [0.05, 0.95, 1.1])
@pytest.mark.parametrize(
    ("choice", "mode"),
    [
        (status(15), "Stabilized"),
        (status(5, failsafe=True, nav_state_user_intention=2), "Return (failsafe)"),
        (status(2, nav_state_timestamp=7), "Position"),  # away and back between two messages
    ],
)
def test_a_mode_chosen_while_we_engage_stands(when, choice, mode):
    rig = piloted()
    rig.unheard = {OFFBOARD}
    rig.run(when)
    rig.vehicle.on_status(choice)
    rig.handshake.step(rig.now)
    assert rig.run(5) == [] and mode in rig.state.lost
    rig.request(Request.DISARM)
    assert rig.run(1) == []


def test_offboard_is_not_asked_for_while_news_of_the_mode_may_be_held_back():
    rig = piloted()
    rig.vehicle.on_control_mode(control_mode(900_000))
    assert OFFBOARD not in rig.run(1.2)
    rig.vehicle.on_status(status(2, timestamp=900_000))
    assert OFFBOARD in rig.run(0.1)


def test_a_failsafe_keeps_the_vehicle_unless_our_heartbeat_ends_it():
    returning = status(5, failsafe=True, nav_state_user_intention=14)
    rig = piloted(returning)
    assert set(rig.run(6)) == {"beat"} and "Return (failsafe)" in rig.state.lost
    rig = piloted(returning)
    rig.run(0.2)
    rig.vehicle.offboard = True
    rig.vehicle.on_status(status(14, nav_state_timestamp=7))
    rig.run(0.1)
    assert rig.state.engaged


def test_a_pilot_who_confirms_a_failsafes_mode_keeps_it():
    rig = piloted(status(4, failsafe=True, nav_state_user_intention=14))
    rig.run(0.5)
    rig.vehicle.on_status(status(4))
    assert OFFBOARD not in rig.run(5) and "Hold" in rig.state.lost


def test_a_mode_chosen_after_a_failed_engagement_ends_our_disarming():
    rig = piloted()
    rig.unheard = {OFFBOARD, DISARM}
    rig.run(6)
    rig.request(Request.DISARM)
    assert DISARM in rig.run(1)
    rig.vehicle.on_status(status(15))
    assert rig.run(5) == []


def test_a_kill_ends_the_flight_and_undoing_it_gives_px4_a_landing():
    rig = Rig().fly()
    rig.vehicle.motors_cut = True
    rig.handshake.step(rig.now)
    assert "kill switch" in rig.state.lost and not rig.state.engaged
    rig.vehicle.motors_cut = False
    rig.request(Request.RELEASE)
    assert rig.run(3) == [LAND]


def test_a_kill_while_we_engage_leaves_the_pilots_mode_alone():
    rig = piloted()
    rig.run(0.5)
    rig.vehicle.motors_cut = True
    rig.handshake.step(rig.now)
    assert rig.run(3) == [] and "kill switch" in rig.state.lost


def test_a_kill_at_touchdown_is_no_fault():
    rig = Rig().fly()
    rig.request(Request.DISARM)
    rig.vehicle.motors_cut = rig.vehicle.landed = True
    assert DISARM in rig.run(0.1) and rig.state.lost == ""


@pytest.mark.parametrize(("silence", "blamed"), [(0.02, "the pilot"), (0.4, "wrenches stopped")])
def test_the_pilot_is_not_blamed_for_a_simulator_that_ran_on_without_us(silence, blamed):
    rig = Rig(**{"timing.may_pause": True}).fly()
    rig.vehicle.on_control_mode(control_mode(1e6 * (rig.now + silence)))
    rig.handshake.step(rig.now + silence)
    assert blamed in rig.state.lost


def test_a_slow_simulator_is_given_its_own_time_to_agree_that_it_has_landed():
    rig = Rig(**{"timing.may_pause": True}).fly()
    rig.request(Request.DISARM)
    rig.handshake.step(rig.now + 60)
    assert rig.state.lost == ""


def test_vehicle_status_ends_the_engagement_where_the_control_mode_is_lost():
    rig = Rig().fly()
    rig.vehicle.on_status(status(14))
    rig.vehicle.on_status(status(2))
    assert rig.run(1) == []


@pytest.mark.parametrize("request_", [Request.RELEASE, Request.IDLE])
def test_a_release_asks_for_hold_at_once_and_sends_nothing_else(request_):
    rig = Rig().fly()
    rig.request(request_)
    assert rig.sent == [HOLD]
    assert rig.run(2) == [HOLD] and rig.state.lost and not rig.state.engaged


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e308])
def test_a_wrench_that_is_not_finite_hands_over(bad):
    rig = Rig().fly()
    assert rig.run(0.01, Wrench(20.0, (0.0, bad, 0.0))) + rig.run(1) == [HOLD]


def test_dead_nodes_hand_over_after_the_timeout():
    rig = Rig().fly()
    assert rig.run(0.09, wrench=None) == []
    assert rig.run(0.02, wrench=None) == [HOLD]
    assert rig.run(2) == []


def test_a_stalled_imu_hands_over_and_its_backlog_commands_nothing():
    rig = Rig().fly()
    stalled = rig.now
    assert rig.run(0.11, imu=False) == [HOLD]
    rig.run(0.89, imu=False)
    for index in range(1, 101):
        rig.handshake.on_imu(stalled + 0.01 * index, rig.now)
        rig.handshake.on_wrench(stalled + 0.01 * index, HOVER, rig.now)
    assert rig.run(1) == [] and "IMU" in rig.state.lost


def test_a_bridge_that_was_frozen_sends_nothing_from_before():
    rig = Rig().fly()
    rig.handshake.on_imu(rig.now + 0.01, rig.now + 1)
    rig.handshake.on_wrench(rig.now + 0.01, HOVER, rig.now + 1)
    assert rig.sent == [HOLD]


def test_a_simulator_may_pause():
    rig = Rig(**{"timing.may_pause": True}).fly()
    rig.handshake.step(rig.now + 5)
    rig.handshake.on_imu(rig.now + 0.01, rig.now + 5)
    rig.handshake.on_wrench(rig.now + 0.01, HOVER, rig.now + 5)
    assert rig.state.engaged and HOVER in rig.sent


@pytest.mark.parametrize("age", [0.0, 0.5, -100.0])
def test_a_repeated_old_or_future_wrench_is_not_passed_on(age):
    rig = Rig().fly()
    rig.handshake.on_wrench(rig.now - age, HOVER, rig.now)
    assert rig.sent == []
    assert rig.run(0.1).count(HOVER) == 10


def test_hold_is_repeated_until_px4_has_the_vehicle_but_never_over_the_pilot():
    rig = Rig().fly()
    rig.unheard = {HOLD}
    rig.request(Request.RELEASE)
    assert rig.run(0.2).count(HOLD) >= 4
    rig.vehicle.offboard = False
    assert rig.run(1) == []


def test_land_follows_a_refused_hold():
    rig = Rig().fly()
    rig.refused = {HOLD}
    rig.request(Request.RELEASE)
    assert rig.run(0.05) == [HOLD, LAND]


def test_disarming_streams_no_thrust_until_px4_has_landed():
    rig = Rig().fly()
    rig.request(Request.DISARM)
    assert set(rig.run(1) + rig.run(1, wrench=None)) == {NOTHING, "beat"}
    rig.vehicle.landed = True
    assert DISARM in rig.run(0.1)
    assert rig.run(1) == [] and rig.state == (False, False, False, "", "", False)


def test_a_px4_that_never_agrees_it_has_landed_is_told_to_land():
    rig = Rig().fly()
    rig.request(Request.DISARM)
    sent = rig.run(12)
    assert sent[-1] == LAND and DISARM not in sent and "still armed" in rig.state.lost


def test_a_failed_engagement_can_be_disarmed_without_setpoints():
    rig = Rig()
    rig.vehicle.armed, rig.refused = True, {OFFBOARD}
    rig.request(Request.ENGAGE)
    rig.run(6)
    rig.request(Request.DISARM)
    assert rig.run(1) == [DISARM]


def test_a_vehicle_that_the_pilot_has_taken_is_not_disarmed():
    rig = Rig().fly()
    rig.vehicle.offboard, rig.vehicle.landed = False, True
    rig.run(0.1)
    rig.request(Request.DISARM)
    assert rig.run(2) == []


@pytest.mark.parametrize(("late", "handed_over"), [(0.03, False), (0.08, True)])
def test_wrenches_that_keep_arriving_late_are_handed_over_before_the_loop_diverges(
    late, handed_over
):
    rig = Rig()
    rig.fly()
    for _ in range(50):
        rig.run(0.01, wrench=None)
        rig.handshake.on_wrench(rig.now - late, HOVER, rig.now)
    assert ("late" in rig.handshake.state.lost) == handed_over
    assert rig.vehicle.offboard != handed_over


@pytest.mark.parametrize("ours", [True, False])
def test_a_cut_stops_the_motors_in_the_air_but_only_while_the_vehicle_is_ours(ours):
    rig = Rig().fly()
    if not ours:
        rig.run(0.5, wrench=None)
    rig.request(Request.CUT)
    sent = rig.run(0.05)
    assert ((400, 0, 21196, 0) in sent) == ours and HOVER not in sent


def test_a_bridge_that_stops_while_it_disarms_does_not_send_the_vehicle_up_again():
    rig = Rig().fly()
    rig.request(Request.DISARM)
    rig.run(0.1)
    rig.handshake.abandon("the bridge was stopped", rig.now)
    assert set(rig.run(1)) == {LAND}
