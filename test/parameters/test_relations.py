"""Settings that defeat one another are refused by cause, and their sound neighbours are not."""

import pytest
from flying import complaints, flight, until_phase
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.commands.main import main
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import parse_assignments, vehicle_text
from perception_ctrl.parameters.judging import check_config
from perception_ctrl.parameters.relations import RELATIONS, check_relations

# What else is set; a parameter with a value that is refused and one that is not; the other party.
CASES = [
    ("", "vehicle.max_thrust", 24, 25, "vehicle.mass"),
    ("", "vehicle.min_thrust", 7.2, 7, "weight"),
    ("vehicle.min_thrust=7", "landing.thrust_share", 0.3, 0.4, "vehicle.min_thrust"),
    ("", "limits.thrust_share", 0.59, 0.6, "hover"),
    ("", "gains.lambda", 34, 33, "timing.outer_rate"),
    ("fence.ceiling=10 takeoff.height=9", "fence.floor", 11, 8, "fence.ceiling"),
    ("fence.ceiling=4", "takeoff.height", 4, 3.5, "fence.ceiling"),
    ("fence.floor=4", "takeoff.height", 3.5, 4, "fence.floor"),
    ("fence.ceiling=20", "home.height", 25, 15, "fence.ceiling"),
    ("", "landing.speed", 1.1, 1, "landing.max_speed"),
    ("landing.max_speed=0.5", "landing.blind_speed", 0.7, 0.5, "landing.max_speed"),
    ("", "safety.tilt", 0.7, 0.8, "limits.tilt"),
    ("limits.tilt=0.1 takeoff.max_tilt=0.4", "safety.tilt", 0.3, 0.5, "takeoff.max_tilt"),
    ("", "safety.abort_error", 1.9, 2, "safety.hold_error"),
    ("", "safety.saturation_abort_time", 1, 2, "safety.saturation_time"),
    ("", "safety.critical_battery", 0.2, 0.15, "safety.low_battery"),
    ("sensors.imu_rate=100", "timing.outer_rate", 200, 100, "sensors.imu_rate"),
    ("sensors.imu_rate=100", "safety.imu_timeout", 0.02, 0.03, "sensors.imu_rate"),
    ("sensors.imu_rate=100", "safety.unaided_imu_timeout", 0.02, 0.03, "sensors.imu_rate"),
    ("timing.outer_rate=25", "safety.node_timeout", 0.05, 0.1, "timing.outer_rate"),
    ("sensors.gps_rate=5", "gps.timeout", 0.15, 0.25, "sensors.gps_rate"),
    ("gps.timeout=2", "safety.position_timeout", 1, 2, "gps.timeout"),
    ("vehicle.loop_delay=0.02", "px4.max_torque_delay", 0.015, 0.03, "vehicle.loop_delay"),
    ("vehicle.loop_delay=0.02 px4.output=rates", "px4.max_rate_delay", 0.015, 0.03, "loop_delay"),
]


def judge(settings):
    check_config(Config().replaced(parse_assignments(settings.split())))


@pytest.mark.parametrize(("others", "name", "bad", "good", "party"), CASES)
def test_a_broken_relation_is_refused_with_both_parties(others, name, bad, good, party):
    with pytest.raises(InputError, match=f"^{name} is {bad:g}.* must be .*{party}.*: or else"):
        judge(f"{others} {name}={bad}")
    judge(f"{others} {name}={good}")


def test_every_relation_has_a_case():
    assert [case[1] for case in CASES] == [relation.name for relation in RELATIONS]


@pytest.mark.parametrize(
    "settings",
    [
        "fence.ceiling=5",  # under the default of home.height
        "safety.low_battery=0 safety.critical_battery=0",
        "vision.enabled=true vision.keep_origin=true magnetometer.field=0,2e-5,-4e-5 fence.floor=9",
        "px4.output=rates gains.k_c=0.38,0.38,2000",  # no K_c is flown
    ],
)
def test_what_only_looks_like_a_conflict_is_taken(settings):
    judge(settings)


@pytest.mark.parametrize("lag", [0, 0.04, 0.2])
@pytest.mark.parametrize(
    ("k_c", "axis"),
    [
        ("2000,0.38,0.28", "roll"),
        ("0.38,20,0.28", "pitch"),
        ("0.38,0.38,2000", "yaw"),
        ("0.38,0.38,5", "yaw"),
    ],
)
def test_no_gyro_filter_hides_a_wild_gain(k_c, axis, lag):
    with pytest.raises(InputError, match=f"make {axis} unstable"):
        judge(f"gains.k_c={k_c} vibration.gyro_lag={lag},{lag},{lag}")


def test_check_a_start_and_a_change_in_flight_judge_alike(tmp_path, capsys):
    (tmp_path / "quad.yaml").write_text(vehicle_text({"safety.tilt": 0.5}))
    for command in (["check"], ["simulate", "--out", str(tmp_path / "out")]):
        assert main([*command, "--vehicle", str(tmp_path / "quad.yaml")]) == 2
        assert "safety.tilt is 0.5 rad" in capsys.readouterr().err
    f = flight()
    for change in ({"gains.k_c": (0.38, 0.38, 2000)}, {"gains.lambda": 40}):
        with pytest.raises(InputError, match=r"yaw unstable|overshoots"):
            f.retune(change)
    assert f.config.gains == Config().gains


@pytest.mark.parametrize(
    ("settings", "height"),
    [
        ("", 3.0),
        ("vision.enabled=true", 1.0),
        ("fence.ceiling=3.5", 2.5),
        ("fence.floor=5", 5.5),
        ("takeoff.height=3 vision.enabled=true", 3.0),
    ],
)
def test_the_take_off_suits_the_sensors_and_the_fence_unless_it_is_set(settings, height):
    config = Config()
    for setting in settings.split():  # as a file is, and then what is laid over it
        config = config.replaced(parse_assignments([setting]))
    assert config.takeoff.height == height


@given(st.floats(-5, 40), st.floats(0.6, 200), st.booleans())
def test_no_fence_with_room_to_fly_defeats_the_default_take_off(floor, room, indoors):
    fence = {"fence.floor": floor, "fence.ceiling": max(floor, 0) + room}
    check_relations(Config().replaced(fence | {"vision.enabled": indoors}))


def test_a_slow_climb_is_not_taken_for_a_failure_to_lift():
    f = flight("hover", transit__acceleration=0.1, takeoff__timeout=1, takeoff__height=1)
    until_phase(f, Phase.FLYING, 30.0)
    assert not complaints(f)
