"""Flight on poses alone, with the clocks, frames and mountings that labs really have."""

import math

import numpy as np
import pytest
from flying import (
    altering,
    complaints,
    error,
    flight,
    hovering,
    lands_softly,
    redating,
    thorough,
    tilt,
    trace,
    until_phase,
)
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase, Pose
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.simulation.flight import Flight, configured

LAP = "lemniscate:lap=10,laps=1"
MOCAP = {"vision__enabled": True, "sensors__vision_noise": 0.001}
FIELD = (0.0, 2.1e-5, -4.3e-5)
ROOM = MOCAP | {"fence__box": (-2, 3, -1, 4), "fence__ceiling": 2.5, "takeoff__height": 1.0}
LEVEL = Rotation.identity()


def turn(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True)


def reframed(f, frame=LEVEL, body=LEVEL, shift=(0, 0, 0)):
    """The tracker's `frame` and its idea of the `body` are turned from ours."""

    def change(pose):
        attitude = frame * Rotation.from_quat(pose.orientation) * body
        position = frame.apply(pose.position) + shift
        return Pose(tuple(position.tolist()), tuple(attitude.as_quat().tolist()))

    return altering(f, "vision", change)


def worst_error(f, seconds=18.0):
    until_phase(f, Phase.FLYING)
    worst = max(trace(f, seconds))
    assert f.phase == Phase.FLYING, f.events
    return worst


@pytest.mark.parametrize("rate", [10, thorough(100), 360])
def test_vision_enabled_alone_flies_at_any_rate(rate):
    f = flight(LAP, **MOCAP, sensors__vision_rate=rate, sensors__imu_rate=max(rate, 100))
    assert worst_error(f) < 0.08 and not complaints(f)


@pytest.mark.parametrize("degrees", [thorough(45), 90, thorough(180)])
def test_a_tracker_that_boots_at_any_heading_is_followed_and_not_the_compass(degrees):
    f = flight(**MOCAP, magnetometer__field=FIELD, plant__heading=math.radians(degrees))
    until_phase(reframed(f, turn("z", -degrees)), Phase.READY)
    f.supervisor.take_off()
    f.supervisor.on_goal((3.0, 0.0, 2.0), None)
    f.run(seconds=16.0)
    there = turn("z", degrees).apply((3.0, 0.0, 2.0))
    assert math.dist(f.plant.body.position, there) < 0.05 and not complaints(f)


@pytest.mark.parametrize("off", [-0.2, 0.4, thorough(-0.5), thorough(5.0), thorough(-1e6)])
def test_a_trackers_clock_may_be_off(off):
    f = redating(flight(LAP, **MOCAP), "vision", lambda s: [s._replace(stamp=s.stamp + off)])
    assert worst_error(f) < 0.1 and not complaints(f)


def test_a_trackers_clock_may_drift_and_step():
    def restamp(sample):
        return [sample._replace(stamp=sample.stamp + 3e-4 * f.time - 0.3 * (f.time > 22))]

    f = flight(LAP, **MOCAP)
    assert worst_error(redating(f, "vision", restamp)) < 0.3


@pytest.mark.parametrize(("delay", "stamped"), [(0.08, False), (0.2, True)])
def test_late_poses_are_flown_and_their_delay_is_learnt(delay, stamped):
    f = flight(LAP, **MOCAP, sensors__vision_delay=delay, sensors__vision_rate=25)
    redating(f, "vision", lambda s: [s._replace(stamp=s.stamp - delay * stamped)])
    assert worst_error(f) < 0.1
    # The IMU sample of the same instant comes just after the pose.
    assert f.perception.estimator.position.delay == pytest.approx(delay - f.plant.dt, abs=0.006)


def test_bursts_that_are_stamped_on_arrival():
    held = []

    def in_fives(sample):
        held.append(sample)
        if len(held) < 5:
            return []
        burst = [each._replace(stamp=sample.stamp + 1e-5 * n) for n, each in enumerate(held)]
        held.clear()
        return burst

    f = redating(flight(LAP, **MOCAP, sensors__vision_rate=100), "vision", in_fives)
    assert worst_error(f) < 0.08 and not complaints(f)


@pytest.mark.parametrize(
    ("axis", "degrees", "seconds"), [("z", 180, 0.2), ("z", 90, 99), thorough("x", 180, 3)]
)
def test_a_rigid_body_that_flips_is_flown_through(axis, degrees, seconds):
    f, flip = flight(LAP, **MOCAP), turn(axis, degrees)

    def change(pose):
        flipped = (Rotation.from_quat(pose.orientation) * flip).as_quat().tolist()
        return pose._replace(orientation=tuple(flipped)) if 0 < f.time - 21 < seconds else pose

    assert worst_error(altering(f, "vision", change)) < 0.1
    assert bool(complaints(f, "orientation has jumped")) == (seconds > 1)


@pytest.mark.parametrize(
    ("frame", "body", "name"),
    [
        (turn("x", -90), LEVEL, "seems to be y"),
        (turn("x", -90), turn("x", 90), "y is up"),
        (turn("x", 180), LEVEL, "z down"),
        (LEVEL, turn("x", 180), "z down"),
        (turn("y", 15), LEVEL, "tilted"),
        (LEVEL, turn("x", 20), "tilted"),
    ],
)
def test_a_frame_that_gravity_denies_is_refused_by_name(frame, body, name):
    f = reframed(flight("hover", **MOCAP, plant__heading=1.0), frame, body)
    f.run(seconds=10.0)
    assert f.phase == Phase.WAITING and name in f.supervisor.awaited[0]


@pytest.mark.parametrize("frame", [turn("x", 180), turn("x", -90)], ids=["z-down", "y-up"])
@pytest.mark.parametrize("autopilot", [True, False])
def test_one_that_only_motion_can_show_ends_the_take_off_at_once(frame, autopilot):
    f = reframed(flight("hover", autopilot=autopilot, **MOCAP), frame, frame.inv())
    assert max(trace(f, 14.0, lambda f: f.plant.body.position[2])) < 0.5
    assert f.over and complaints(f, "frame")
    assert max(contact.sink_speed for contact in f.plant.body.contacts) < 2.5


def test_a_lidar_that_is_mounted_tilted_lands_before_it_flies_into_the_floor():
    f = reframed(flight(**MOCAP, sensors__vision_rate=10), turn("y", -15), turn("y", 15))
    until_phase(f, Phase.READY)
    f.supervisor.take_off()
    f.supervisor.on_goal((10.0, 0.0, 2.0), None)
    lands_softly(f)
    assert complaints(f, "not level") and f.plant.body.contacts[0].ground_speed < 0.5


@pytest.mark.parametrize("body", [turn("xyz", (3, -3, 8)), turn("z", 90), thorough(turn("z", 180))])
def test_a_rigid_body_that_is_not_square_with_the_imu_costs_no_vehicle(body):
    f = reframed(flight(LAP, **MOCAP, plant__wind=(1, 0, 0)), body=body)
    f.run()
    assert max(contact.sink_speed for contact in f.plant.body.contacts) < 1.5
    assert f.supervisor.flight.itinerary.progress == 1.0 or complaints(f, "frame")


@pytest.mark.parametrize("seed", [3, thorough(4)])
def test_learning_the_mounting_at_lift_off_leaves_sound_poses_within_their_gate(seed):
    windy = {"plant.seed": seed, "plant.wind": (4, 2, 0), "mission.autostart": True}
    f = Flight(configured("x500", "mocap", {"mission.name": "hover", **windy}))
    until_phase(f, Phase.TAKEOFF)
    assert max(trace(f, 4.0, lambda f: f.perception.estimator.orientation.ratio)) < 1.0


@pytest.mark.parametrize(("given", "most"), [(True, 0.06), (False, 0.45)])
def test_a_turn_on_the_spot_with_the_markers_off_centre(given, most):
    arm = (0.2, 0.0, 0.1)

    def off_centre(pose):
        place = np.add(pose.position, Rotation.from_quat(pose.orientation).apply(arm))
        return pose._replace(position=tuple(place.tolist()))

    f = flight(**MOCAP, vision__offset=arm if given else (0, 0, 0))
    until_phase(f if given else altering(f, "vision", off_centre), Phase.READY)
    f.supervisor.take_off()
    f.supervisor.on_goal((0.0, 0.0, 2.0), 3.0)
    assert max(trace(f, 12.0, lambda f: math.hypot(*f.plant.body.position[:2]))) < most
    assert f.phase == Phase.FLYING and not complaints(f)


def test_the_same_with_an_antenna():
    rtk = {"sensors__gps_noise": (0.01, 0.01, 0.02), "gps__offset": (0.4, 0.0, 0.15)}
    f = hovering(**rtk)
    f.supervisor.on_goal((0.0, 0.0, 2.0), 3.0)
    assert max(trace(f, 10.0, lambda f: math.hypot(*f.plant.body.position[:2]))) < 0.15


@pytest.mark.parametrize("blank", [(0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)])
def test_positions_alone_fly_with_a_compass_and_are_refused_without(blank):
    def positions(**more):
        f = flight("hover", **MOCAP, plant__heading=2.0, **more)
        return altering(f, "vision", lambda pose: pose._replace(orientation=blank))

    f = positions()
    f.run(seconds=10.0)
    assert f.phase == Phase.WAITING and "with an orientation" in f.supervisor.awaited[0]
    assert worst_error(positions(magnetometer__field=FIELD), 3.0) < 0.1


@pytest.mark.parametrize("step", [(1, 0, 0), (0, -0.1, 0), thorough((2, 2, -1))])
def test_poses_that_jump_for_good_do_not_move_the_vehicle(step):
    f = reframed(hovering(**MOCAP), shift=step)
    assert max(trace(f, 5.0, tilt)) < 3.0 and error(f) < 0.05
    assert f.phase == Phase.FLYING and complaints(f, "jumped")


@pytest.mark.parametrize("rate", [0.1, thorough(-0.1)])
def test_the_barometer_betrays_poses_whose_height_slides(rate):
    f = hovering(takeoff__height=6.0, **MOCAP | {"sensors__vision_noise": 0.01})
    start = f.time

    def slide(pose):
        x, y, z = pose.position
        return pose._replace(position=(x, y, z + rate * (f.time - start)))

    until_phase(altering(f, "vision", slide), Phase.HANDED_OVER, 60.0)
    assert error(f) < 4.0 and complaints(f, "the position drifts")


def test_a_door_that_opens_is_not_taken_for_sliding_poses():
    f = hovering("barometer_jump@15=8", **MOCAP)
    assert max(trace(f, 15.0)) < 0.05 and f.phase == Phase.FLYING


def test_a_room_keeps_the_trackers_origin_and_its_walls():
    f = reframed(flight(**ROOM), shift=(1.0, 2.0, 0.1))
    until_phase(f, Phase.READY)
    assert f.supervisor.seen.position == pytest.approx((1.0, 2.0, 0.1), abs=0.005)
    f.supervisor.take_off()
    with pytest.raises(InputError, match=r"outside fence\.box"):
        f.supervisor.on_goal((3.1, 2.0, 1.0), None)
    f.supervisor.on_goal((2.9, 3.0, 1.0), None)
    f.run(seconds=14.0)
    assert f.plant.body.position == pytest.approx((1.9, 1.0, 0.9), abs=0.03)
    f.plant.faults.add(f"shove@{f.time + 0.1}+0.3=4")
    f.run(seconds=2.0)
    assert complaints(f, "outside the fence")


def test_a_room_refuses_a_start_or_a_mission_outside_it():
    f = reframed(flight(**ROOM), shift=(-2.5, 0.0, 0.0))
    f.run(seconds=10.0)
    assert "inside the fence" in f.supervisor.awaited[0]
    with pytest.raises(InputError, match=r"outside fence\.box"):
        flight("circle:radius=3,lap=20,height=1", **ROOM)
    with pytest.raises(InputError, match="each pair must rise"):
        check_config(Config().replaced({"fence.box": (3, -2, -1, 4)}))


def test_the_defaults_of_a_room_yield_to_what_is_set_in_either_order():
    room, own = {"vision.enabled": True, "fence.box": (-2, 2, -2, 2)}, {"safety.hold_error": 2.0}
    assert Config().replaced(room).safety.hold_error == 0.5
    for first, second in ((room, own), (own, room)):
        assert Config().replaced(first).replaced(second).safety.hold_error == 2.0
    assert Config().replaced(room).replaced({"fence.box": (0, 0, 0, 0)}).safety.hold_error == 2.0


def held_up(f, seconds):
    """From now on the poses take longer to come, and keep their stamps."""
    waiting = []

    def late(sample):
        waiting.append((f.time + seconds - 1e-9, sample))
        return [waiting.pop(0)[1] for when, _ in list(waiting) if when <= f.time]

    return redating(f, "vision", late)


@pytest.mark.parametrize("bump", [(0.0, 0.0, 0.3), (0.3, 0.0, 0.0)])
@pytest.mark.parametrize("late", [0.0, 0.02, 0.05])
def test_a_bump_that_the_imu_misses_takes_the_velocity_no_further_off(bump, late):
    f = held_up(hovering(**MOCAP), late)
    f.run(seconds=0.2)
    body = f.plant.body
    body.velocity = tuple(np.add(body.velocity, bump).tolist())
    off = trace(f, 1.5, lambda f: math.dist(f.supervisor.seen.velocity, body.velocity))
    assert max(off) < 0.5 and off[-1] < 0.1


def test_a_knock_leaves_the_measured_noise_as_it_was():
    """With too little of it, sound poses would look like jumps."""
    f = hovering(**MOCAP, sensors__vision_rate=100)
    knocks = iter([0.0] * 20 + [45.0, -45.0] + [0.0] * 50)

    def knocked(sample):
        gyro, (x, y, z), clipped = sample
        return gyro, (x, y, z + next(knocks)), clipped

    source = altering(f, "imu", knocked).perception.estimator.position
    noises = trace(f, 0.7, lambda _: math.sqrt(min(source._noise)))
    assert min(noises) > 0.5 * MOCAP["sensors__vision_noise"]
