import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, read_vehicle, vehicle_path, vehicle_text

# Frozen: every later release must read this text to these values.
FORMAT_1 = """\
# Café quad
/**:
  ros__parameters:
    format_version: 1
    vehicle:
      mass: 1.5
      inertia: [0.02, 0.02, 0.04]
    navigation.velocity_free: true
    mission: {name: "circle:lap=10"}
    directions:
      sun:
        reference: [1, 0, 1]
"""
FORMAT_1_VALUES = {
    "vehicle.mass": 1.5,
    "vehicle.inertia": (0.02, 0.02, 0.04),
    "navigation.velocity_free": True,
    "mission.name": "circle:lap=10",
    "directions.sun.reference": (1.0, 0.0, 1.0),
}


def read(folder, text, namespace=None):
    path = folder / "quad.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_vehicle(path, namespace)


def section(*lines, node="/**"):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_format_1_reads_however_it_was_saved(tmp_path, encoding, line_end):
    assert read(tmp_path, FORMAT_1.replace("\n", line_end).encode(encoding)) == FORMAT_1_VALUES


@pytest.mark.parametrize(
    ("written", "number"),
    [("2", 2.0), ("1e-3", 0.001), ("0.00001", 1e-5), ("'1E-3'", 0.001), ("010", 10.0), (".5", 0.5)],
)
def test_numbers_read_as_written(tmp_path, written, number):
    values = read(tmp_path, section(f"gains.k_f: {written}", f"gains.k_c: [1, 1, {written}]"))
    assert values == {"gains.k_f": number, "gains.k_c": (1.0, 1.0, number)}
    assert isinstance(values["gains.k_f"], float)


@pytest.mark.parametrize("node", ["/**", "/uav1/position_loop", "/**/position_loop", "/*/plant"])
def test_sections_for_our_namespace_are_read(tmp_path, node):
    assert read(tmp_path, section("vehicle.mass: 3", node=node), "uav1") == {"vehicle.mass": 3.0}


def test_a_section_for_another_namespace_is_reported(tmp_path):
    with pytest.raises(InputError, match="matches no node in the namespace '/uav1'"):
        read(tmp_path, section("vehicle.mass: 3", node="/uav2/position_loop"), "uav1")


@pytest.mark.parametrize("between", ["", "\n", "---\n"])
def test_concatenated_dumps_load(tmp_path, between):
    own = {
        "use_sim_time": False,
        "qos_overrides": {"/parameter_events": {"publisher": {"depth": 9}}},
    }
    dumps = [
        yaml.dump({node: {"ros__parameters": {"gains": gains, "vehicle": {"mass": 3.0}, **own}}})
        for node, gains in (("/position_loop", {"k_x": 1e-5}), ("/attitude_loop", {"a": 30.0}))
    ]
    expected = {"gains.k_x": 1e-5, "gains.a": 30.0, "vehicle.mass": 3.0}
    assert read(tmp_path, between.join(dumps)) == expected


def bomb(leaf):
    levels = [f"qos_overrides.l0: &l0 {leaf}"]
    for level in range(1, 12):
        inner = ", ".join(f"k{key}: *l{level - 1}" for key in range(9))
        levels.append(f"qos_overrides.l{level}: &l{level} {{{inner}}}")
    return section(*levels)


def list_bomb(name):
    levels = [f"qos_overrides.l{n + 1}: &l{n + 1} [{f'*l{n}, ' * 9}]" for n in range(14)]
    return section("qos_overrides.l0: &l0 [1]", *levels, f"{name}: *l14")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (section("vehicle.mas: 2"), ":3: .*did you mean 'vehicle.mass'"),
        (section("mass: 2"), "did you mean 'vehicle.mass'"),
        (section("gains.k: 2", node="positon_loop"), "did you mean 'position_loop'"),
        (section("gains.k: 2").replace("__", "_"), "two underscores"),
        (section("vehicle.mass: 2,5"), "decimals with a point"),
        (section("vehicle.mass: .nan"), "not finite"),
        (section("vehicle.mass: 2064"), "outside 0.02 to 100 kg"),
        (section("vehicle.mass:"), "not a number"),
        (section("vehicle.inertia: [1, 1]"), "three values"),
        (section("gains.k: 2", "gains.k: 3"), ":4: .*another value at .*:3"),
        (section("format_version: 99"), "upgrade"),
        ("/**:\n\tros__parameters:", ":2: .*tab"),
        (f"```yaml\n{FORMAT_1}```", ":1: a Markdown code fence"),
        ("", "sets no parameters"),
        ("- 1", "not a ROS 2 parameter file"),
        ("[" * 100_000, "nest"),
        ("#" * (2**20 + 1), "limit of 1 MiB"),
        (bomb("{a: 1}"), "more than 10000 entries"),
        (bomb("{}"), "more than 10000 entries"),
        (list_bomb("vehicle.inertia"), "three values"),
        (list_bomb("format_version"), "not a number"),
        ("/**: &a\n  ros__parameters: {a: *a}", "not a ROS 2 parameter file"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_files_are_refused_by_place_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"quad.yaml.*{cause}"):
        read(tmp_path, text)


@given(st.floats(0.02, 100), st.floats(1e-9, 500), st.text("aZ09 :#,'\"\\{}é=\n", max_size=12))
def test_a_written_file_reads_back(tmp_path, mass, alpha, name):
    config = Config().replaced({"vehicle.mass": mass, "gains.alpha_2": alpha, "mission.name": name})
    path = tmp_path / "written.yaml"
    path.write_text(vehicle_text(config.values(), "Heading", comments=True), encoding="utf-8")
    assert load_vehicle(str(path)) == config


@given(st.integers(0, len(FORMAT_1)), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path, start, length, noise):
    clean = FORMAT_1.encode()
    try:
        values = read(tmp_path, clean[:start] + noise + clean[start + length :])
    except InputError as error:
        assert "quad.yaml" in str(error)
    else:
        assert Config().replaced(values).values().items() >= values.items()


@pytest.mark.parametrize("rest", ["", " {}", "\n      # offset: 0.0"])
def test_a_group_whose_values_were_all_removed_sets_nothing(tmp_path, rest):
    path = tmp_path / "quad.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    magnetometer:{rest}\n    vehicle.mass: 2\n")
    assert read_vehicle(path) == {"vehicle.mass": 2.0}


def test_letter_case_does_not_matter_in_a_choice():
    config = Config().replaced({"px4.magnetometer": "MAVLINK", "px4.output": " Rates"})
    assert (config.px4.magnetometer, config.px4.output) == ("mavlink", "rates")


@pytest.mark.parametrize("name", ["x500", "gz_x500", "sih_quad", "sih_hex", "paper"])
def test_a_shipped_file_holds_only_its_vehicle(name):
    given = read_vehicle(vehicle_path(name))
    assert len(given) < 45
    assert not [n for n in given if n.startswith(("safety.", "fence.", "landing.", "takeoff."))]
