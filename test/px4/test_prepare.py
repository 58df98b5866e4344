"""`perception-ctrl prepare` and its table, against the stand-in for PX4's MAVLink side."""

import contextlib
import functools
import ipaddress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mavlink_bench import Bench
from px4_mavlink_standin import BOARD, SAFE, STOCK

from perception_ctrl.commands import prepare as command
from perception_ctrl.errors import InputError
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle, vehicle_path
from perception_ctrl.px4 import links, params_file, requirements
from perception_ctrl.px4.firmware import Firmware
from perception_ctrl.px4.links import PORTS, Wiring
from perception_ctrl.px4.requirement import Effect, faults
from perception_ctrl.px4.session import Session

HARDWARE = Firmware((1, 17), False)
ETHERNET = {"px4.mavlink": "udpin:0.0.0.0:14540", "px4.dds": "udpin:10.41.10.1:8888"}
SERIAL = {"px4.mavlink": "/dev/ttyUSB0,921600", "px4.dds": "/dev/ttyAMA0,921600"}


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    bench = Bench(capsys)
    monkeypatch.setattr(command, "Session", functools.partial(Session, clock=bench))
    with contextlib.closing(bench.px4):
        yield bench


def settings(values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={value}")]


def backups():
    return sorted(Path("out").glob("*/*.params"), key=lambda path: path.stat().st_mtime_ns)


def test_a_stock_board_is_listed_then_mended_in_one_go_and_restored(bench):
    px4, words = bench.px4, ("--vehicle", "x500", *settings(ETHERNET))
    stock = dict(px4.parameters)
    code, said = bench.prepare(*words)
    assert code == 1 and px4.written == [] and not Path("out").exists()
    assert "COM_OF_LOSS_T 1 -> 0.2 if we stop" in " ".join(said.split())

    assert bench.prepare(*words, "--write")[0] == 0
    changed = {name: value for name, value in px4.parameters.items() if value != stock[name]}
    assert changed == pytest.approx(
        {
            **{"COM_OF_LOSS_T": 0.2, "COM_OBL_RC_ACT": 5, "COM_RC_OVERRIDE": 3},
            **{"COM_DISARM_PRFLT": 30, "MPC_THR_HOVER": 0.73, "IMU_INTEG_RATE": 100},
            **{"SENS_IMU_MODE": 1, "EKF2_MULTI_IMU": 0, "UXRCE_DDS_SYNCT": 0},
            **{"UXRCE_DDS_PTCFG": 1, "UXRCE_DDS_CFG": 1000, "UXRCE_DDS_AG_IP": 170461697},
            **{"MAV_2_MODE": 2, "MAV_2_REMOTE_PRT": 14540, "MAV_2_FORWARD": 1},
        },
        rel=0,
        abs=1e-6,
    )
    assert px4.reboots == 1 and px4.written[-1] == "UXRCE_DDS_CFG"
    assert bench.prepare(*words) == (0, "System 3 is prepared.\n")

    (backup,) = backups()
    assert "3\t1\tCOM_OF_LOSS_T\t1.0\t9\n" in backup.read_text()
    assert "3\t1\tUXRCE_DDS_AG_IP\t2130706433\t6\n" in backup.read_text()
    assert bench.prepare("--restore", backup)[0] == 0
    assert px4.parameters == stock and len(backups()) == 2


@pytest.mark.parametrize("mishap", ["connected", "armed"])
@pytest.mark.parametrize("after", [1, 6])
def test_a_write_that_is_cut_short_loses_nothing(bench, mishap, after):
    px4, stock = bench.px4, dict(bench.px4.parameters)

    def strike():
        if len(set(px4.written)) == after:
            setattr(px4, mishap, mishap == "armed")

    bench.meanwhile = strike
    code, said = bench.prepare("--write", *settings(ETHERNET))
    assert code == 2 and "Not confirmed" in said and str(backups()[0]) in said
    assert ("is armed" if mishap == "armed" else "stopped answering") in said
    assert len(set(px4.written)) == after and px4.reboots == 0
    bench.meanwhile, px4.connected, px4.armed = lambda: None, True, False
    assert bench.prepare("--restore", backups()[0])[0] == 0
    assert px4.parameters == stock


def test_a_link_that_loses_a_third_of_its_messages_is_enough(bench):
    def flicker():
        bench.px4.connected = round(100 * bench.now) * 7 % 23 > 7

    bench.meanwhile = flicker
    assert bench.prepare("--write", *settings(ETHERNET))[0] == 0
    assert bench.px4.stored["COM_OBL_RC_ACT"] == 5


@pytest.mark.parametrize(
    ("change", "words", "cause"),
    [
        ({"armed": True}, [], "is armed"),
        ({"connected": False}, [], "no PX4 speaks MAVLink"),
        ({}, ["--set", "px4.system_id=9"], "has system 3, and not 9"),
        ({}, ["--out", "/dev/null/x"], "cannot be the output folder"),
        ({}, ["--dds-port", "TELEM2", "--mavlink-port", "TELEM2"], "cannot share"),
    ],
)
def test_nothing_is_written_when_it_cannot_be_done_safely(bench, change, words, cause):
    vars(bench.px4).update(change)
    code, said = bench.prepare("--write", *words)
    assert (code, bench.px4.written) == (2, []) and cause in said


def test_a_value_that_px4_keeps_is_named(bench):
    bench.px4.fixed = ("COM_OBL_RC_ACT",)
    code, said = bench.prepare("--write")
    assert code == 2 and "PX4 does not take COM_OBL_RC_ACT = 5" in said


def test_sitl_keeps_its_imu_rate_and_is_not_rebooted(bench):
    bench.px4.sitl, bench.px4.parameters = True, dict(STOCK)
    assert bench.prepare("--write")[0] == 0
    assert bench.px4.parameters["IMU_INTEG_RATE"] == 200 and bench.px4.reboots == 0
    assert bench.px4.parameters["MPC_THR_HOVER"] == 0.5  # no vehicle file has said better


def test_the_file_follows_px4s_frame_and_never_the_reverse(bench):
    plus = {"CA_ROTOR0_PX": 0.0, "CA_ROTOR1_PX": 0.0, "CA_ROTOR2_PY": 0.0, "CA_ROTOR3_PY": 0.0}
    bench.px4.parameters = STOCK | SAFE | plus | {"COM_DISARM_PRFLT": 30.0}
    before = vehicle_path("x500").read_bytes()
    assert bench.prepare("--vehicle", "x500", "--set", "px4.mavlink=", "--write")[0] == 0
    (path,) = Path("out").glob("*/vehicle.yaml")
    mended = load_vehicle(str(path))
    assert mended.vehicle.frame == "plus" and mended.px4.mavlink
    assert mended.gains == load_vehicle("x500").gains and bench.px4.written == []
    assert vehicle_path("x500").read_bytes() == before
    assert bench.prepare("--vehicle", path)[0] == 0


def test_another_thrust_curve_is_left_to_the_user_with_the_hover_thrust(bench):
    bench.px4.parameters["THR_MDL_FAC"] = 0.3
    code, said = bench.prepare("--vehicle", "x500", "--write", *settings(ETHERNET))
    assert code == 1 and "by hand, as said above: THR_MDL_FAC" in said
    assert not {"THR_MDL_FAC", "MPC_THR_HOVER"} & set(bench.px4.written)


@pytest.mark.parametrize(
    ("name", "value", "wanted"),
    [
        *[("COM_OF_LOSS_T", 0.05, 0.2), ("COM_OF_LOSS_T", 0.5, 0.2), ("MC_AIRMODE", 1, 0)],
        *[("COM_OBL_RC_ACT", action, 5) for action in (0, 1, 2, 6, 7)],
        *[("COM_RC_OVERRIDE", 0, 2), ("MAN_OVERRIDE_SPD", -1.0, 1), ("COM_RC_IN_MODE", 4, 3)],
        *[("COM_RCL_EXCEPT", 7, 3), ("SENS_IMU_MODE", 0, 1), ("SENS_MAG_MODE", 0, 1)],
    ],
)
def test_each_unsafe_value_stops_us_and_has_a_cure_that_keeps_the_rest(name, value, wanted):
    (fault,) = faults(requirements.for_any_vehicle(HARDWARE), {name: value})
    assert (fault.wanted, fault.effect) == (wanted, Effect.UNSAFE)


@pytest.mark.parametrize(
    ("minor", "rate", "wanted"), [(17, 200, [100]), (18, 200, []), (18, 400, [250])]
)
def test_the_imu_rate_is_what_the_release_passes_on(minor, rate, wanted):
    table = requirements.for_any_vehicle(Firmware((1, minor), False))
    assert [fault.wanted for fault in faults(table, {"IMU_INTEG_RATE": rate})] == wanted


@pytest.mark.parametrize("setting", [0.3, 0.65, 0.73, 0.9])
def test_px4s_hover_thrust_is_judged_by_the_weight_that_it_lifts(setting):
    values = STOCK | {"MPC_THR_HOVER": setting}
    found = faults(requirements.for_airframe(load_vehicle("gz_x500"), values), values)
    lifted = 4 * 8.54858e-6 * (150 + 850 * setting) ** 2 / (2.0643 * 9.81)  # Gazebo's model
    assert len(found) == (setting != 0.73)
    assert all(f"lifts {lifted:.0%}" in fault.why and fault.wanted == 0.73 for fault in found)


def link_changes(given, stored=(), **ports):
    values = BOARD | dict(stored)
    wiring = Wiring(**{name: PORTS.get(port, port) for name, port in ports.items()})
    table = links.for_links(Config().replaced(given).px4, wiring, values)
    return {fault.name: fault.wanted for fault in faults(table, values)}


def test_serial_links_get_their_ports_baud_rates_and_a_free_instance():
    assert link_changes(SERIAL, mavlink_port="TELEM3", domain=7) == {
        **{"UXRCE_DDS_CFG": 102, "UXRCE_DDS_DOM_ID": 7, "SER_TEL3_BAUD": 921600},
        **{"MAV_1_CONFIG": 103, "MAV_1_FORWARD": 1, "MAV_2_FORWARD": 1},
    }


def test_a_link_on_the_radios_instance_is_freed_of_its_1200_bytes_a_second():
    changes = link_changes(SERIAL, {"SER_TEL1_BAUD": 921600})
    assert (changes["MAV_0_RATE"], changes["MAV_0_MODE"]) == (0, 2)
    assert not [name for name in link_changes(SERIAL) if name.startswith("MAV_0")]


def test_a_port_in_use_is_taken_only_at_the_users_word():
    held = {"MAV_1_CONFIG": 102}
    assert link_changes(SERIAL, held)["UXRCE_DDS_CFG"] is None
    assert "MAV_1_CONFIG" not in link_changes(SERIAL, held)
    assert link_changes(SERIAL, held, dds_port="TELEM2")["MAV_1_CONFIG"] == 0
    moved = link_changes(SERIAL, held, dds_port="TELEM2", mavlink_port="TELEM3")
    assert (moved["MAV_1_CONFIG"], moved["UXRCE_DDS_CFG"]) == (103, 102)
    assert link_changes({}, {"UXRCE_DDS_CFG": 102})["UXRCE_DDS_CFG"] is None


def test_px4_learns_this_computers_address_as_it_writes_it():
    # The example of PX4's own description of the parameter.
    assert link_changes({}, own_host="192.168.1.2")["UXRCE_DDS_AG_IP"] == -1062731518
    assert link_changes({})["UXRCE_DDS_AG_IP"] is None
    set_by_hand = {"UXRCE_DDS_AG_IP": int(ipaddress.ip_address("10.0.0.1"))}
    assert "UXRCE_DDS_AG_IP" not in link_changes({}, set_by_hand)


NAMES = st.from_regex(r"[A-Z][A-Z0-9_]{0,15}", fullmatch=True)
VALUES = st.integers(-(2**31), 2**31 - 1) | st.floats(-1e30, 1e30)


@given(st.integers(1, 255), st.dictionaries(NAMES, VALUES, min_size=1, max_size=5))
def test_saved_parameters_come_back_exactly(tmp_path_factory, system, values):
    path = tmp_path_factory.mktemp("saved") / "old.params"
    params_file.save(path, system, values)
    assert params_file.load(path) == (system, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MC_AIRMODE,0", "old.params:1: a line of QGroundControl's"),
        ("3\t1\tMC_AIRMODE\t0.5\t6", "cannot be 0.5"),
        ("3\t1\tMC_AIRMODE\t0\t6\n3\t1\tMC_AIRMODE\t1\t6", "given twice"),
        ("3\t1\tMC_AIRMODE\t1\t6\n3\t1\tNO_SUCH\t1\t6", "has no NO_SUCH"),
        ("4\t1\tMC_AIRMODE\t1\t6", "has system 3, and not 4"),
        ("# nothing", "one vehicle's autopilot"),
    ],
)
def test_a_file_that_is_not_this_vehicles_changes_nothing(bench, text, cause):
    Path("old.params").write_text(text)
    code, said = bench.prepare("--restore", "old.params")
    assert (code, bench.px4.written) == (2, []) and cause in said


@given(st.text(max_size=40))
def test_any_text_is_parameters_or_is_refused(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("any") / "any.params"
    path.write_text(f"1\t1\tA\t1\t6\n{text}", encoding="utf-8")
    try:
        assert params_file.load(path)[1]["A"] == 1
    except InputError as error:
        assert str(path) in str(error)


def test_on_poses_ekf2_is_set_up_for_them_unless_they_are_not_ours_to_send(bench):
    indoors = ETHERNET | {"vision.enabled": True, "vision.offset": "0.1,0.2,0.3"}
    others = indoors | {"px4.send_poses": False}
    assert "EKF2_EV" not in bench.prepare("--vehicle", "x500", *settings(others))[1]
    assert bench.prepare("--vehicle", "x500", *settings(indoors), "--write")[0] == 0
    now = bench.px4.parameters
    names = ("EKF2_EV_CTRL", "EKF2_HGT_REF", "EKF2_GPS_CTRL", "EKF2_MAG_TYPE", "RTL_RETURN_ALT")
    assert [now[name] for name in names] == [11, 3, 0, 5, 0]
    assert [now[f"EKF2_EV_POS_{axis}"] for axis in "XYZ"] == pytest.approx([0.1, -0.2, -0.3])
