"""Planners that republish. The paths are closed forms, so every expected value is exact."""

import itertools
import math
import random

import pytest
from flying import complaints, hovering, speed, thorough, tilt
from hypothesis import given, settings
from hypothesis import strategies as st

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.planning.itinerary import Itinerary
from perception_ctrl.planning.planner_input import PlannerPoint
from perception_ctrl.planning.stream import Stream

RADIUS, TURN = 2.5, 0.8  # 2 m/s


def on_circle(t, has, ahead=0.0):
    """`has` holds v, a and y for what is given, and 0 for zeros in place of the rest."""
    angle = TURN * (t + ahead)

    def vector(order):
        size, phase = RADIUS * TURN**order, angle + order * math.pi / 2
        return (size * math.cos(phase), size * math.sin(phase), 2.0 * (order == 0))

    filler = (0.0, 0.0, 0.0) if "0" in has else None
    return PlannerPoint(
        ahead,
        vector(0),
        vector(1) if "v" in has else filler,
        vector(2) if "a" in has else filler,
        math.remainder(angle + math.pi / 2, math.tau) if "y" in has else None,
        0.0 if "v" in has else None,  # a Twist always has one
    )


def streamed(f, rate, seconds, send):
    """Yield the time at each step of the flight."""
    start, sent = f.time, 0
    while (t := f.time - start) < seconds:
        while sent <= t * rate:
            send(t)
            sent += 1
        f.step()
        yield f.time - start


def heading(f):
    return math.atan2(f.plant.body.attitude[1][0], f.plant.body.attitude[0][0])


def assert_on_circle(f, times, has):
    before, checked = heading(f), 0
    for t in times:
        if t > 10.0:
            asked = on_circle(t, has)
            assert math.dist(f.plant.body.position, asked.position) < 0.3
            wanted = asked.yaw if "y" in has else before
            assert abs(math.remainder(heading(f) - wanted, math.tau)) < math.radians(10)
            checked += 1
    assert checked > 100 and f.phase == Phase.FLYING
    assert not [e for at, e in f.events if at > f.time - 4.0 and e.level > 20]


QUICK = [(1, "y", 1), (1, "vay", 1), (3, "", 1), (30, "vy0", 1), (100, "y", 1), (1, "y", 3)]
QUICK += [(10, "vy0", 3), (20, "y", 12)]
SUBSETS = ["".join(each) for each in itertools.product(("", "v"), ("", "a"), ("", "y"))]
ALL = itertools.product((1, 7, 100), SUBSETS, (1, 12))


@pytest.mark.parametrize(
    ("rate", "has", "count"), QUICK + [thorough(*case) for case in ALL if case not in QUICK]
)
def test_a_streamed_circle_is_flown(rate, has, count):
    f, spacing = hovering(), 1.0 if count == 3 else 0.1

    def send(t):
        try:
            f.supervisor.on_trajectory(0.0, [on_circle(t, has, spacing * i) for i in range(count)])
        except InputError:  # distant points mean too little until their stream shows more
            assert count == 3 and t < 6.0

    assert_on_circle(f, streamed(f, rate, 15.0, send), has)


def test_stamped_points_that_look_a_second_ahead_are_flown_on_time():
    f = hovering()

    def send(t):
        f.supervisor.on_trajectory(f.plant.stamp, [on_circle(t, "y", 1.0)])

    assert_on_circle(f, streamed(f, 10, 15.0, send), "y")


def test_streamed_goals_are_flown_and_end_at_the_last():
    f = hovering()

    def send(t):
        point = on_circle(t - t % 0.1, "y")  # a slow planner behind a fast publisher
        f.supervisor.on_goal(point.position, point.yaw)

    assert_on_circle(f, streamed(f, 50, 15.05, send), "y")
    f.run(seconds=8.0)
    assert math.dist(f.plant.body.position, on_circle(15.0, "").position) < 0.25


@pytest.mark.parametrize("rate", [1, 50])
def test_a_repeated_heading_is_turned_to_and_the_departure_told_once(rate):
    f, zero = hovering(), (0.0, 0.0, 0.0)
    point = PlannerPoint(0.0, (0, 0, 2.0), zero, zero, math.pi / 2, 0.0)
    list(streamed(f, rate, 7.0, lambda t: f.supervisor.on_trajectory(0.0, [point])))
    assert math.degrees(heading(f)) == pytest.approx(90, abs=5)
    (warning,) = complaints(f)
    assert "departs" in warning and "the planner's again" in f.events[-1][1].text


def test_a_stream_that_is_too_fast_is_trailed_gently_with_a_warning():
    f = hovering()

    def send(t):
        f.supervisor.on_trajectory(0.0, [PlannerPoint(0.0, (12.0 * t, 0.0, 2.0))])

    peaks = [(speed(f), tilt(f)) for _ in streamed(f, 50, 5.0, send)]
    assert max(v for v, _ in peaks) < 2.6 and max(angle for _, angle in peaks) < 20.0
    assert complaints(f, "departs") and f.phase == Phase.FLYING


def test_a_trajectory_that_is_republished_unchanged_is_flown_once():
    f = hovering()
    points = [PlannerPoint(0.0, (0.0, 0.0, 2.0)), PlannerPoint(4.0, (3.0, 0.0, 2.0))]
    list(streamed(f, 1, 6.0, lambda t: f.supervisor.on_trajectory(0.0, points)))
    assert math.dist(f.plant.body.position, (3, 0, 2)) < 0.3


@settings(max_examples=25)
@given(
    st.sampled_from([1, 2, 10, 50]),
    st.lists(st.tuples(st.floats(-8, 8), st.floats(0.03, 4.0)), min_size=1, max_size=4),
    st.booleans(),
)
def test_a_step_between_setpoints_is_never_taken_for_a_motion(rate, steps, zeros):
    config, rest = Config(), (0.0, 0.0, 0.0) if zeros else None
    itinerary, stream, time, sent = Itinerary(config), Stream(config), 0.0, 0
    itinerary.anchor((0.0, 0.0, 2.0), (0.0, 0.0, 0.0), 0.0)
    places = [0.0, *(x for x, _ in steps)]
    for x, seconds in [(0.0, 0.5), *steps, (places[-1], 16.0)]:
        for _ in range(round(seconds / 0.02)):
            if sent <= time * rate:
                point, sent = PlannerPoint(0.0, (x, 0.0, 2.0), rest, rest), sent + 1
                itinerary.pursue(stream.hear(time, None, [point], 0.0, itinerary.reference))
            itinerary.advance(0.02)
            time, flown = time + 0.02, itinerary.reference
            assert min(places) - 0.1 < flown.position[0] < max(places) + 0.1
            assert abs(flown.velocity[0]) < 2.2 and abs(flown.acceleration[0]) < 2.6
    assert itinerary.reference.position == pytest.approx((places[-1], 0, 2), abs=0.01)


def heeded(rate, seconds, message, stamp=lambda t: None):
    """Return each flown reference and all that was said, for a vehicle that tracks perfectly."""
    config, flown, said, sent = Config(), [], set(), 0
    itinerary, stream = Itinerary(config), Stream(config)
    itinerary.anchor((0.0, 0.0, 2.0), (0.0, 0.0, 0.0), 0.0)
    for t in (step / 50 for step in range(50 * seconds)):
        if sent <= t * rate:
            sent, age = sent + 1, None if stamp(t) is None else t - stamp(t)
            try:
                points = message(t, itinerary.reference)
                itinerary.pursue(stream.hear(t, age, points, 0.0, itinerary.reference))
                said.add(stream.fault)
            except InputError as error:
                said.add(str(error))
        itinerary.advance(0.02)
        flown.append(itinerary.reference)
    return flown, " ".join(said).strip()


def run_up(t, ahead=0.0, error=0.0):
    """To 3 m/s in 2 s."""
    t += ahead
    x, v, a = (0.75 * t * t, 1.5 * t, 1.5) if t < 2.0 else (3.0 * t - 3.0, 3.0, 0.0)
    return PlannerPoint(ahead, (x + error, 0.0, 2.0), (v, 0.0, 0.0), (a, 0.0, 0.0), 0.0, 0.0)


STAMPS = {"zero": lambda t: None, "fresh": lambda t: t, "frozen": lambda t: min(t, 3.0)}


@pytest.mark.parametrize(
    ("rate", "count", "stamp", "jitter"),
    [
        *((25, 1, stamp, jitter) for stamp in STAMPS for jitter in (0.0, 0.02)),
        *((5, 8, stamp, jitter) for stamp in STAMPS for jitter in (0.0, 0.02)),
        *((0.5, count, "zero", 0.0) for count in (1, 8)),
    ],
)
def test_a_planner_that_freezes_in_motion_is_stopped_for(rate, count, stamp, jitter):
    noise = random.Random(1)

    def message(t, _):
        error = noise.gauss(0.0, jitter)
        return [run_up(min(t, 3.0), 0.1 * index, error) for index in range(count)]

    flown, said = heeded(rate, 11 if rate > 1 else 24, message, STAMPS[stamp])
    last = run_up(3.0, 0.1 * (count - 1)).position[0]
    assert last - 0.2 < max(each.position[0] for each in flown) < last + 6.0
    assert abs(flown[-1].velocity[0]) < 0.1 and abs(flown[-1].acceleration[0]) < 0.1
    assert "repeats" in said or "do not move as" in said


def test_the_vehicle_stops_within_six_metres_of_a_frozen_point_and_keeps_its_gains():
    f, noise = hovering(), random.Random(2)

    def send(t):
        f.supervisor.on_trajectory(0.0, [run_up(min(t, 3.0), error=noise.gauss(0.0, 0.02))])

    east = [f.plant.body.position[0] for _ in streamed(f, 50, 12.0, send)]
    assert max(east) < 12.0 and east[-1] == pytest.approx(6.0, abs=0.4)
    assert len(complaints(f, "do not move as")) == 1 and not complaints(f, "oscillates")


@pytest.mark.parametrize("jitter", [0.0, 0.001])
@pytest.mark.parametrize(("push", "turn"), [(3.0, 0.0), (0.0, 0.9)])
def test_a_frozen_acceleration_or_yaw_rate_is_not_flown_for_long(push, turn, jitter):
    def message(t, _):
        place = (jitter * math.sin(99 * t), 0.0, 2.0)
        return [PlannerPoint(0.0, place, (0.0, 0.0, 0.0), (push, 0.0, 0.0), 0.0, turn)]

    flown, said = heeded(25, 10, message)
    assert max(each.position[0] for each in flown) < 4.0 and said
    assert (*flown[-1].position, flown[-1].yaw) == pytest.approx((0, 0, 2, 0), abs=0.05)


@pytest.mark.parametrize("velocity", [(-1.5, 0, 0), (0, 1.5, 0), (4.5, 0, 0), (0.4, 0, 0)])
def test_points_whose_velocity_is_wrong_are_flown_by_their_positions(velocity):
    flown, said = heeded(25, 10, lambda t, _: [PlannerPoint(0.0, (1.5 * t, 0.0, 2.0), velocity)])
    assert flown[-1].position == pytest.approx((15, 0, 2), abs=0.2) and "velocities" in said


SOUND = {  # where each horizon begins
    "starts at the vehicle": lambda t, at: at.position[0],
    "jumps back once": lambda t, _: 2.0 * t - 4.0 * (t > 4.0),
}


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize("planner", SOUND)
def test_a_sound_horizon_is_not_taken_for_a_frozen_one(planner, rate):
    def message(t, at):
        x = SOUND[planner](t, at)
        return [PlannerPoint(i / 5, (x + 0.4 * i, 0.0, 2.0), (2.0, 0.0, 0.0)) for i in range(8)]

    flown, said = heeded(rate, 10, message)
    assert flown[-1].velocity[0] == pytest.approx(2.0, abs=0.2) and not said


def test_a_planner_that_thaws_is_believed_again():
    flown, _ = heeded(25, 16, lambda t, _: [run_up(min(t, 3.0) + max(t - 8.0, 0.0), 0, t / 1e4)])
    assert flown[-1].position == pytest.approx(run_up(11.0).position, abs=0.3)


def test_a_stream_that_comes_to_rest_with_a_jerk_stays_there():
    def message(t, _):
        s = min(t / 3.0, 1.0)  # 4 m with least jerk
        x, v = 4 * s**3 * (10 - 15 * s + 6 * s * s), 40 * s * s * (1 - s) ** 2
        a = 80 / 3 * s * (1 - s) * (1 - 2 * s)
        return [PlannerPoint(0.0, (x, 0.0, 2.0), (v, 0.0, 0.0), (a, 0.0, 0.0))]

    assert max(each.position[0] for each in heeded(50, 7, message)[0]) < 4.1
