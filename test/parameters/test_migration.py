"""The first release's frozen defaults move to today's, by every way in. Chosen values stay."""

import pytest
import yaml
from by_hand import started_by_hand
from hypothesis import given
from hypothesis import strategies as st
from starting import ROOT

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import DECLARATIONS, Config
from perception_ctrl.parameters.files import (
    load_vehicle,
    read_vehicle,
    recorded_config,
    vehicle_text,
)
from perception_ctrl.parameters.migration import migrated

FIRST, SECOND = (ROOT / "test" / "released_files" / name for name in ("63da7dd", "42d5788"))
OLD = {"gains.lambda": 0.2, "px4.magnetometer_instance": 0}
TODAY = {name: Config().values()[name] for name in OLD}


def moved(config):
    return {name: config.values()[name] for name in OLD}


def edited(folder, path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    (folder / "edited.yaml").write_text(text.replace(old, new), encoding="utf-8")
    return load_vehicle(str(folder / "edited.yaml"))


def flat(path):
    groups = yaml.safe_load(path.read_text(encoding="utf-8"))["/**"]["ros__parameters"]
    del groups["format_version"]
    return {f"{group}.{n}": v for group, values in groups.items() for n, v in values.items()}


def test_the_first_x500_is_todays_and_one_line_says_what_moved(capsys):
    assert load_vehicle(str(FIRST / "x500.yaml")) == Config()
    (line,) = capsys.readouterr().err.splitlines()
    assert "x500.yaml: migrated" in line and all(name in line for name in OLD)


@pytest.mark.parametrize("name", ["parameters.yaml", "dump.yaml"])
def test_a_flights_file_and_a_dump_move_and_keep_their_gains(name):
    config = load_vehicle(str(FIRST / name))
    assert moved(config) == TODAY and config.gains.k == 3.5


def test_the_take_off_follows_todays_default_indoors_too(tmp_path):
    indoors = edited(tmp_path, FIRST / "x500.yaml", "enabled: false", "enabled: true")
    assert indoors.vision.enabled and indoors.takeoff.height == 1.0
    assert load_vehicle(str(SECOND / "parameters.yaml")).takeoff.height == 2.0


def test_what_tune_scaled_follows_todays_default():
    stored = flat(FIRST / "identified.yaml")
    assert (stored["directions.gamma"], stored["gains.lambda"]) == (1.29, 0.258)
    assert moved(load_vehicle(str(FIRST / "identified.yaml"))) == TODAY


@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_retired_parameters_leave_a_stored_file_by_name_and_are_refused_when_typed(release, capsys):
    stored = flat(release / "parameters.yaml")
    load_vehicle(str(release / "parameters.yaml"))
    told = capsys.readouterr().err
    gone = stored.keys() - DECLARATIONS.keys()
    assert len(gone) > 10
    for name in gone:
        assert f"{name} is retired" in told
        with pytest.raises(InputError, match="is retired"):
            Config().replaced({name: stored[name]})


def test_a_receiver_that_was_followed_closely_still_is():
    old, today = (load_vehicle(str(each)).gps for each in (SECOND / "gz_x500.yaml", "gz_x500"))
    assert old.horizontal_error == pytest.approx(today.horizontal_error, abs=0.011)


def test_a_tolerance_of_the_field_allows_at_take_off_what_it_did(tmp_path):
    old, new = "strength_tolerance: 0.15", "strength_tolerance: 0.2"
    config = edited(tmp_path, SECOND / "parameters.yaml", old, new)
    assert (config.magnetometer.strength_tolerance, config.magnetometer.dip_tolerance) == (
        0.4,
        0.34,
    )


def test_what_the_user_gave_to_tune_stays_even_where_it_was_the_default():
    config = load_vehicle(str(FIRST / "tuned.yaml"))
    assert moved(config) == TODAY | {"px4.magnetometer_instance": 0}
    assert (config.landing.speed, config.landing.max_speed) == (1.2, 1.2)
    assert (config.safety.low_battery, config.safety.critical_battery) == (0.0, 0.0)


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("lambda: 0.2\n", "lambda: 0.1\n", {"gains.lambda": 0.1}),
        ("lambda: 0.2\n", "lambda: 2e-1\n", {}),
        ("    format_version: 1\n", "", {}),
        ("format_version: 1\n", "format_version: 1\n    safety.knock: 30\n", {}),
        ("format_version: 1\n", "format_version: 2\n", OLD),
    ],
)
def test_a_first_file_that_was_edited_since(tmp_path, old, new, kept):
    assert moved(edited(tmp_path, FIRST / "x500.yaml", old, new)) == TODAY | kept


@pytest.mark.parametrize("name", ["parameters.yaml", "tuned.yaml"])
def test_the_same_values_in_a_later_file_were_set_on_purpose(name, capsys):
    assert moved(load_vehicle(str(SECOND / name))) == OLD
    assert "gains.lambda" not in capsys.readouterr().err


LATER = flat(SECOND / "parameters.yaml")


@given(st.sets(st.sampled_from(sorted({name.split(".")[0] for name in LATER}))))
def test_a_later_file_stays_whichever_groups_are_cut_from_it(cut):
    kept = {name: value for name, value in LATER.items() if name.split(".")[0] not in cut} | OLD
    assert migrated(kept, 1) == migrated(kept, 2)


def test_a_migrated_file_that_is_written_again_is_not_migrated_twice(tmp_path):
    values = read_vehicle(FIRST / "x500.yaml") | OLD
    (tmp_path / "again.yaml").write_text(vehicle_text(values))
    assert read_vehicle(tmp_path / "again.yaml") == values


def test_the_parameters_in_a_record_move_too():
    first, second = (flat(each / "parameters.yaml") | {"gone.away": 1} for each in (FIRST, SECOND))
    assert moved(recorded_config(first, FIRST)) == TODAY
    assert moved(recorded_config(second, SECOND)) == OLD


def node_config(*words):
    return started_by_hand("bias_observer:BiasObserverNode", *words).config


def test_a_node_that_is_given_a_file_by_hand_migrates_it():
    for name in ("x500.yaml", "dump.yaml"):
        assert moved(node_config("--params-file", FIRST / name)) == TODAY
    assert moved(node_config("--params-file", SECOND / "parameters.yaml")) == OLD
    typed = node_config("--params-file", FIRST / "x500.yaml", "-p", "gains.lambda:=0.2")
    assert moved(typed) == TODAY | {"gains.lambda": 0.2}
    with pytest.raises(InputError, match="upgrade"):
        node_config("-p", "format_version:=99")
