"""Orders and the client, without ROS. Distances are from the truth."""

import asyncio
import base64
import copy
import functools
import json
import math
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from starting import ROOT

from perception_ctrl import client
from perception_ctrl.errors import InputError
from perception_ctrl.loops.order_desk import OrderDesk
from perception_ctrl.missions.ordered import Job, plan_apart, plan_here
from perception_ctrl.parameters.changing import Settings
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.supervision import states
from perception_ctrl.supervision.states import Action, Cue, State

QUICK = {"sensors.imu_rate": 100, "plant.seed": 2}


@functools.cache
def _shared(aloft):
    vehicle = client.simulate(settings=QUICK, sensors="mocap")
    if aloft:
        vehicle.take_off(height=1.5)
    return vehicle


@pytest.fixture
def vehicle():
    return copy.deepcopy(_shared(True))


@pytest.fixture
def cold():
    return copy.deepcopy(_shared(False))


def flight_of(vehicle):
    return vehicle._link.flight


def truth(vehicle):
    return flight_of(vehicle).plant.body.position


def speeds_during(vehicle, order):
    speeds = []
    while not order.ended:
        speeds.append(math.hypot(*flight_of(vehicle).plant.body.velocity))
    return speeds


def stays(vehicle):
    vehicle.sleep(4.0)
    before = truth(vehicle)
    vehicle.sleep(2.0)
    return vehicle.phase == "flying" and math.dist(before, truth(vehicle)) < 0.05


@pytest.mark.parametrize("autopilot", [True, False])
def test_the_table_leaves_no_state_without_a_way_down(autopilot):
    table = states.transitions(autopilot)
    for state in states.POWERED:
        assert all((state, action) in table for action in Action), state
        assert table[state, Action.CUT] is State.LANDED
        assert (table[state, Action.HAND_OVER] is State.HANDED_OVER) == autopilot
    for (state, cue), after in table.items():
        if state in states.IDLE and after not in states.IDLE:  # nothing starts by itself
            assert cue in (Cue.TAKE_OFF, Cue.TAKE_OVER, Cue.SWITCH)
        if state is State.LANDING and isinstance(cue, Action):  # failsafes only escalate
            assert after in (State.LANDING, State.LANDED, State.HANDED_OVER)
    assert set(table.values()) == set(State)


def test_the_script_of_the_manual_flies_and_leaves_a_record(tmp_path):
    with client.simulate(vehicle="x500", settings=QUICK, out=tmp_path) as vehicle:
        vehicle.take_off(height=1.5)
        assert truth(vehicle)[2] == pytest.approx(1.5, abs=0.35)
        vehicle.go_to((2, 0, 1.5), yaw=None, speed=1.0)
        assert math.dist(truth(vehicle), (2, 0, 1.5)) < 0.4
        vehicle.set({"gains.k": 3.5})
        vehicle.fly("circle:radius=1,lap=8,laps=1")
        saved = vehicle.save()
        vehicle.land()
        assert vehicle.phase == "landed" and isinstance(vehicle.position, tuple)
    assert load_vehicle(str(saved)).gains.k == 3.5 and (tmp_path / "flight.mcap").exists()
    assert json.loads((tmp_path / "summary.json").read_text())["cause"] is None


@pytest.mark.parametrize("speed", [0.4, 3.0])
def test_a_goal_is_flown_to_at_its_speed(vehicle, speed):
    goal = np.array([6.0 * speed, 0.0, 2.5])
    order = vehicle.go_to(goal, yaw=np.float32(1.0), speed=speed, wait=False)
    assert max(speeds_during(vehicle, order)) == pytest.approx(speed, rel=0.08)
    assert order.status == "done" and math.dist(truth(vehicle), goal) < 0.05
    assert vehicle.yaw == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize(
    ("give", "cause"),
    [
        (lambda v: v.go_to((500, 0, 2)), "fence.radius"),
        (lambda v: v.go_to((1, 0, 0)), "fence.floor"),
        (lambda v: v.go_to((1, 0, 2), speed=9), "limits.speed"),
        (lambda v: v.go_to((1, 0, 2), speed=0), "speed"),
        (lambda v: v.go_to((1, 0)), "three numbers"),
        (lambda v: v.go_to((1, 0, math.nan)), "finite"),
        (lambda v: v.go_to((1, 0, 2), yaw="east"), "yaw"),
        (lambda v: v.take_off(), "already 'flying'"),
        (lambda v: v.fly("circl"), "did you mean 'circle'"),
        (lambda v: v.fly("circle:radius=300"), "fence.radius"),
        (lambda v: v.fly([(0, 1, 2)]), "t, x, y and z"),
        (lambda v: v.fly([(1, 0, 0, 1), (0, 1, 0, 1)]), "^rows.csv:3: t does not increase"),
        (lambda v: v.fly(), "no mission"),
        (lambda v: v.step("x"), "under way"),
        (lambda v: v.set({"gains.k": 3.0, "limits.speed": 3}), "land first"),
        (lambda v: v.set({"gains.k": 3.0, "gains.k_c": (9, 9, 9)}), "unstable"),
        (lambda v: v.set({"vehicle.mass": 2}), "vehicle file"),
        (lambda v: v.set({"gains.kk": 2}), "did you mean"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(vehicle, give, cause):
    earlier = vehicle.go_to((0, 1, 1.5), wait=False)
    with pytest.raises(client.Refused, match=cause):
        give(vehicle)
    earlier.wait()
    assert math.dist(truth(vehicle), (0, 1, 1.5)) < 0.1 and vehicle.get("gains.k") == 4


def test_a_later_order_interrupts_and_a_cancelled_one_holds(vehicle):
    first = vehicle.fly("circle", wait=False)
    vehicle.sleep(2.0)
    second = vehicle.go_to((-20, 0, 2), wait=False)
    with pytest.raises(client.Interrupted, match=r"later order.*go_to"):
        first.wait()
    vehicle.sleep(3.0)
    second.cancel()
    assert second.status == "interrupted" and stays(vehicle) and truth(vehicle)[0] > -10


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("pilot", "pilot"), ("low_battery", "battery"), ("imu_outage", "IMU|handed over")],
)
def test_a_failsafe_or_the_pilot_interrupts_and_a_script_cannot_take_the_vehicle_back(
    vehicle, fault, cause
):
    flight = flight_of(vehicle)
    flight.plant.faults.add(f"{fault}@{flight.time + 2:.1f}")
    with pytest.raises(client.Interrupted, match=cause):
        vehicle.fly("circle")
    for again in (vehicle.take_off, vehicle.hold, lambda: vehicle.fly("hover")):
        with pytest.raises(client.Refused):
            again()


def test_orders_wait_behind_a_take_off_that_waits_for_readiness(cold):
    with pytest.raises(client.Refused, match="waiting"):
        cold.go_to((1, 0, 1))
    up = cold.take_off(height=2.0, wait=False)
    assert up.status == "pending" and up.cause.startswith("waiting for")
    cold.go_to((1, 0, 1))
    assert up.status == "done" and math.dist(truth(cold), (1, 0, 1)) < 0.1


@pytest.mark.parametrize("how", ["cancel", "land", "hold"])
@pytest.mark.parametrize("what", ["take_off", "fly"])
def test_a_take_off_that_is_called_off_while_it_waits_never_happens(cold, what, how):
    order = cold.take_off(wait=False) if what == "take_off" else cold.fly("hover", wait=False)
    order.cancel() if how == "cancel" else getattr(cold, how)()
    cold.sleep(10.0)
    assert order.status == "interrupted" and cold.phase == "ready"


def test_a_take_off_that_can_never_be_ready_or_is_too_high_is_refused(cold):
    with pytest.raises(client.Refused, match=r"0\.5 to 50"):
        cold.take_off(height=-1)
    cold.set({"fence.ceiling": 3.0})
    with pytest.raises(client.Refused, match=r"fence\.ceiling"):
        cold.take_off(height=4)
    flight_of(cold).plant.faults.add("low_battery@0")
    cold.sleep(1.0)
    with pytest.raises(client.Refused, match="charged battery"):
        cold.take_off()


def test_rows_that_are_too_fast_are_slowed_and_a_file_is_flown_from_the_ground(cold, tmp_path):
    file = tmp_path / "a b.yaml"
    file.write_text("waypoints:\n  - [0, 0, 1]\n  - [1, 0, 1]\n")
    cold.fly(file)
    assert math.dist(truth(cold), (1, 0, 1)) < 0.1
    order = cold.fly(np.array([(0, 1, 0, 1), (0.5, 4, 0, 1), (1, 4, 3, 1)]))
    assert any(note.startswith("rows.csv") and "slowed" in note for note in order.notes)
    assert math.dist(truth(cold), (4, 3, 1)) < 0.1


def test_what_is_changed_on_the_ground_is_flown(vehicle):
    vehicle.land()
    vehicle.set({"takeoff.height": 2.2, "transit.speed": 0.5, "mission.name": "hover:time=1"})
    vehicle.set({"disturbance.force_bandwidth": 0.0, "feedforward.snap": False})
    with pytest.raises(client.Refused, match="circle"):
        vehicle.set({"mission.name": "circle:radius=30", "fence.radius": 10})
    setpoints = []
    flight_of(vehicle).listen("state/setpoint", setpoints.append)
    vehicle.take_off()
    assert truth(vehicle)[2] == pytest.approx(2.2, abs=0.15) and not setpoints[-1].fed_forward
    assert max(speeds_during(vehicle, vehicle.go_to((3, 0, 2.2), wait=False))) < 0.6
    assert vehicle.fly().status == "done"


def test_orders_are_awaited_and_a_cancelled_task_leaves_a_hold(vehicle):
    async def script():
        await vehicle.go_to((1, 0, 1.5), wait=False)
        task = asyncio.ensure_future(vehicle.go_to((30, 0, 1.5), wait=False))
        for _ in range(100):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])

    asyncio.run(script())
    assert stays(vehicle) and 1.5 < truth(vehicle)[0] < 10


@pytest.mark.parametrize(
    ("fields", "ends"),
    [({"order": "go_to", "position": [50, 0, 2]}, "flying"), ({"order": "land"}, "landed")],
)
def test_an_order_whose_giver_falls_silent_ends_in_a_hold_but_a_landing_goes_on(
    vehicle, fields, ends
):
    flight = flight_of(vehicle)
    desk = OrderDesk(flight.supervisor, plan_here)
    desk.hear(json.dumps({"id": "a", "attended": True, **fields}), flight.time)
    flight.run(lambda: desk.tick(flight.time), 12.0)
    assert vehicle.phase == ends and truth(vehicle)[0] < 6


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=4,
)
KEYS = ("position", "yaw", "speed", "height", "axis", "size", "mission", "file", "attended", "x")
WORDS = ("go_to", "take_off", "fly", "step", "keep", "cancel", "follow")


@given(st.sampled_from(WORDS) | JSON, st.dictionaries(st.sampled_from(KEYS), JSON, max_size=2))
def test_any_order_with_an_id_is_answered(vehicle, word, fields):
    supervisor = flight_of(vehicle).supervisor
    supervisor.orders.changed.clear()
    desk = OrderDesk(supervisor, plan_here)
    desk.hear(json.dumps({"id": "a", "order": word, **fields}), 0.0)
    desk.tick(0.0)
    desk.tick(0.0)
    assert supervisor.orders.changed[-1].status.value != "pending"


@pytest.mark.parametrize("text", ["", "[]", '{"order": "land"}', "[" * 10**5, " " * 2**21])
def test_a_text_with_nobody_to_answer_is_refused(vehicle, text):
    with pytest.raises(InputError):
        OrderDesk(flight_of(vehicle).supervisor, plan_here).hear(text, 0.0)


def test_an_order_cannot_name_a_file_on_the_vehicle_or_unpack_without_end(tmp_path):
    (file := tmp_path / "a.yaml").write_text("waypoints: [[0, 0, 1]]")
    bomb = base64.b64encode(zlib.compress(bytes(40 * 2**20))).decode()
    for name, packed, cause in ((str(file), None, "no file came"), ("a.csv", bomb, "32 MiB")):
        with pytest.raises(InputError, match=cause):
            plan_here(Job(name, packed, Config(), None, None)).result()


def test_a_mission_planned_in_another_process_is_the_same():
    job = Job("lemniscate:lap=2", None, Config(), None, None)
    here, apart = plan_here(job).result(), plan_apart(job).result(60)
    assert here.notes == apart.notes and here.trajectory.sample(7) == apart.trajectory.sample(7)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(1, 5)), max_size=12))
def test_nodes_agree_on_the_settings_in_whatever_order_they_hear(moves):
    nodes = [Settings() for _ in range(3)]
    for changer, hearer, value in moves:
        nodes[changer].add({"gains.k": float(value)})
        nodes[hearer].merge(nodes[changer].as_json())
    for node in (*nodes, *nodes):
        for other in nodes:
            other.merge(node.as_json())
    assert len({node.as_json() for node in nodes}) == 1


def example(name, *words):
    command = [sys.executable, ROOT / "examples" / name, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_the_square_example():
    *corners, last = example("square.py")
    assert [float(line.split()[1]) < 0.2 for line in corners] == [True] * 4 and "landed" in last


def test_the_example_shows_that_half_the_gain_rises_more_slowly(tmp_path):
    quick, slow = (float(line.split()[4]) for line in example("compare_gains.py", tmp_path))
    assert 1.5 < slow / quick < 3.0


@pytest.mark.parametrize("node", ["position_loop", "bias_observer"])
@pytest.mark.parametrize("before", [0.5, 0.0])
def test_a_node_that_restarts_as_the_take_off_begins_does_not_let_the_thrust_leap(
    cold, node, before
):
    flight = flight_of(cold)
    flight.run(lambda: not flight.supervisor.awaited)
    flight.plant.faults.add(f"freeze_{node}@{flight.time + 0.03 * (not before)}+3")
    flight.run(seconds=before)
    flight.supervisor.take_off()
    thrusts = []
    flight.run(lambda: thrusts.append(flight.plant.body.thrust), 6.0)
    assert np.diff(thrusts).max() < 1.0  # N in a step; the spool-up takes 0.2


def test_the_guard_takes_no_step_for_an_oscillation_and_still_sees_one_after_it():
    def cuts(lateness):
        vehicle = client.simulate(settings=QUICK, sensors="mocap")
        vehicle.take_off(height=2)
        vehicle.step("x", 1.0)
        order = vehicle.step("y", wait=False)
        flight_of(vehicle).plant.delay += lateness
        speeds_during(vehicle, order)
        return [e.text for _, e in flight_of(vehicle).events if "the gains now have" in e.text]

    assert not cuts(0.0) and cuts(0.06)


def test_a_goal_that_replaces_a_waiting_mission_does_not_inherit_its_take_off(cold):
    cold.set({"mission.name": "hover"})
    order = cold.fly(wait=False)
    flight_of(cold).supervisor.on_goal((0.0, 0.0, 2.0), None)
    cold.sleep(10.0)
    assert order.status == "interrupted" and cold.phase == "ready"
