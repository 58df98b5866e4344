"""Stamps, the magnetometer, PX4's parameters and the words for silence, without ROS."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from px4_mavlink_standin import EXTERNAL, SAFE, STOCK, MavlinkStandIn, free_port
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.px4 import audit, gazebo, preflight, topics
from perception_ctrl.px4.compass import Calibration, CalibrationError
from perception_ctrl.px4.coverage import Coverage
from perception_ctrl.px4.diagnosis import Announcer, Diagnosis
from perception_ctrl.px4.frames import flip
from perception_ctrl.px4.layout import Layout, LayoutError
from perception_ctrl.px4.mavlink_link import MavlinkLink
from perception_ctrl.px4.mavlink_port import Port
from perception_ctrl.px4.patience import PatientClock
from perception_ctrl.px4.receiver import Receiver
from perception_ctrl.px4.stamps import TimeBase
from perception_ctrl.px4.vehicle import VehicleState

EPOCH = 1_800_000_000 * 10**6  # µs


@given(st.lists(st.sampled_from([0, EPOCH, EPOCH + 150_000, EPOCH - 3_000_000]), min_size=1))
def test_jumps_of_time_sync_leave_the_stamps_even(offsets):
    base = TimeBase(lambda: 500.0)
    each = np.repeat(offsets, 3).tolist()
    stamps = [base.imu(9_000_000 + 10_000 * i + o, 0.01 * i) for i, o in enumerate(each)]
    assert stamps == pytest.approx(500.0 + 0.01 * np.arange(len(stamps)), abs=1e-4)


@pytest.mark.parametrize("offset", [0, EPOCH])
def test_a_real_gap_and_a_backlog_keep_their_true_spacing(offset):
    base = TimeBase(None)
    arrivals = [(1.00, 0.0), (1.01, 1.0), (1.02, 1.0), (1.02, 1.0), (2.5, 2.5)]
    stamps = [base.imu(offset + round(px4 * 1e6), now) for px4, now in arrivals]
    assert stamps.pop(3) is None
    assert np.array(stamps) - offset / 1e6 == pytest.approx([1, 1.01, 1.02, 2.5], abs=1e-5)


def test_another_sensor_keeps_its_sample_time_only_if_that_is_credible():
    base = TimeBase(lambda: 500.0)
    assert base.sample(EPOCH) is None
    base.imu(EPOCH, 0.0)
    samples = [EPOCH - 110_000, 0, 7_000_000, EPOCH + 10**7]
    assert [base.sample(us) for us in samples] == pytest.approx([499.89, 500, 500, 500], abs=1e-5)


@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_gazebos_reading_becomes_a_true_measurement_of_the_mirrored_field(turn):
    to_body = Rotation.from_rotvec(turn).inv()
    north, east, down = 0.2, 0.05, 0.4
    x, y, z = to_body.apply([north, east, down])  # gz-sim's Magnetometer.cc
    reading = (-y, -x, z)  # PX4's GZBridge.cpp
    expected = to_body.apply(gazebo.mirrored_field((east, north, -down)))
    assert flip(*gazebo.unmirrored(reading)) == pytest.approx(expected)


def test_each_mounting_is_the_rotation_that_mavlink_names():
    for number in range(41):
        name = mavlink.enums["MAV_SENSOR_ORIENTATION"][number].name
        words = name.removeprefix("MAV_SENSOR_ROTATION_").split("_")
        angles = dict(zip(words[::2], map(float, words[1::2]), strict=False))
        turn = Rotation.from_euler(
            "ZYX", [angles.get(a, 0) for a in ("YAW", "PITCH", "ROLL")], True
        )
        calibration = Calibration.stored({**STOCK, "CAL_MAG0_ROT": number}, 0)
        assert calibration.corrected((1.1, 2.1, 3.1)) == pytest.approx(turn.apply([1, 2, 3])), name


def test_the_stored_calibration_is_offset_then_scale_then_mounting_then_level():
    stored = {"CAL_MAG0_XSCALE": 2.0, "CAL_MAG0_YODIAG": 0.5, "CAL_MAG0_ROT": 100}
    stored |= {"CAL_MAG0_ROLL": 90.0, "SENS_BOARD_Z_OFF": 90.0}
    # (1, 2, 3) is scaled to (3.5, 2, 3.5), rolled to (3.5, -3.5, 2), and then yawed.
    corrected = Calibration.stored({**STOCK, **stored}, 0).corrected((1.1, 2.1, 3.1))
    assert corrected == pytest.approx((3.5, 3.5, 2.0))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("ID", 0, "calibrate"), ("PRIO", 0, "disables"), ("ROT", 77, "77"), ("XOFF", np.nan, "XOFF")],
)
def test_an_unusable_calibration_is_refused(name, value, words):
    with pytest.raises(CalibrationError, match=words):
        Calibration.stored({**STOCK, f"CAL_MAG0_{name}": value}, 0)


@pytest.mark.parametrize(
    ("name", "value", "level"),
    [
        ("COM_OF_LOSS_T", 1.0, Level.ERROR),
        ("COM_OBL_RC_ACT", 7, Level.ERROR),
        ("COM_OBL_RC_ACT", 0, Level.WARNING),
        ("COM_RC_OVERRIDE", 1, Level.WARNING),
        ("THR_MDL_FAC", 0.3, Level.WARNING),
        ("MC_AIRMODE", 1, Level.WARNING),
        ("IMU_INTEG_RATE", 200, Level.WARNING),
        ("SENS_IMU_MODE", 0, Level.WARNING),
        ("CAL_MAG_COMP_TYP", 2, Level.WARNING),
    ],
)
def test_each_unsafe_parameter_is_named(name, value, level):
    (finding,) = audit.findings({**STOCK, **SAFE, name: value})
    assert finding.level is level and name in finding.text


@pytest.mark.parametrize(
    ("setting", "level"),
    [
        (0.3, Level.ERROR),
        (0.6, Level.ERROR),
        (0.65, Level.WARNING),
        (0.73, None),
        (0.9, Level.ERROR),
    ],
)
def test_px4s_hover_thrust_is_judged_by_the_weight_that_it_lifts(setting, level):
    found = audit.findings({**STOCK, **SAFE, "MPC_THR_HOVER": setting}, load_vehicle("gz_x500"))
    assert [event.level for event in found] == [level] * bool(level)
    lifted = 4 * 8.54858e-6 * (150 + 850 * setting) ** 2 / (2.0643 * 9.81)  # Gazebo's model
    assert all(f"lifts {lifted:.0%}" in e.text and "set 0.73" in e.text for e in found)


@pytest.mark.parametrize(
    ("integral_time", "steps", "dropping"),
    [
        (0.005, [0.01], True),
        (0.01, [0.01] * 200 + [2], False),
        (0.005, [0.005, 0.005, 0.01] + [0.005] * 7, False),
    ],
)
def test_samples_that_dds_drops_are_noticed(integral_time, steps, dropping):
    coverage = Coverage()
    for stamp in np.cumsum(np.resize(steps, 403)):
        coverage.on_imu(stamp, integral_time)
    assert ("IMU_INTEG_RATE" in coverage.problem) == dropping


class Pair:
    """A link and a stand-in, over loopback, on the test's clock."""

    def __init__(self, parameters, system=1, stored=()):
        port = free_port()
        config = Config().replaced({"px4.mavlink": f"udpin:127.0.0.1:{port}", **parameters})
        self.link, self.px4 = MavlinkLink(config), MavlinkStandIn(port, system, stored)
        self.now, self.field, self.armed = 0.0, None, False

    def run(self, seconds):
        """Return the problems."""
        for _ in range(round(seconds * 50)):
            self.now += 0.02
            self.px4.step()
            self.field = self.link.poll(1, self.armed, self.now)
        return " ".join(event.text for event in self.link.problems(self.now))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()
        self.px4.close()


def test_a_real_vehicle_is_judged_and_never_written_to():
    with Pair({}) as pair:
        assert "COM_OF_LOSS_T is 1" in pair.run(4)
        assert "COM_RC_OVERRIDE" in " ".join(pair.link.warnings)
        pair.px4.parameters |= {**SAFE, "CAL_MAG0_XOFF": 0.2}
        assert pair.run(15) == ""
        assert ["inside the autopilot" in warning for warning in pair.link.warnings] == [True]
        assert pair.field == pytest.approx((0.0, 0.1, 0.4), abs=0.003)
        assert pair.px4.written == [] and not pair.px4.ground_station


@pytest.mark.parametrize(
    ("instance", "field", "warnings"), [(-1, (0.1, -0.15, 0.35), 0), (0, (0.0, 0.2, 0.4), 2)]
)
def test_the_compass_is_the_one_that_px4_prefers_unless_one_is_named(instance, field, warnings):
    with Pair({"px4.magnetometer_instance": instance}, stored=SAFE | EXTERNAL) as pair:
        assert pair.run(8) == "" and len(pair.link.warnings) == warnings
        assert pair.field == pytest.approx(field, abs=0.003)


def test_pressure_is_asked_for_and_one_that_repeats_itself_is_dead():
    with Pair({}, stored=SAFE) as pair:
        pair.run(3)
        assert pair.link.pressure == pytest.approx(96625, abs=1)
        pair.px4.noise = 0
        pair.run(1.2)
        assert pair.link.pressure is None


def gps(**changes):
    place = {"latitude_deg": 47.0, "longitude_deg": 8.0, "altitude_msl_m": 400.0}
    speed = {"vel_n_m_s": 1.0, "vel_e_m_s": 2.0, "vel_d_m_s": 3.0, "vel_ned_valid": True}
    quality = {"fix_type": 3, "eph": 0.5, "epv": 1.0, "satellites_used": 9, "spoofing_state": 1}
    return SimpleNamespace(**(place | speed | quality | {"altitude_ellipsoid_m": 448.0} | changes))


@pytest.mark.parametrize(("first", "altitude"), [(448.0, 449.0), (0.0, 401.0), (np.nan, 401.0)])
def test_height_follows_the_sea_level_one_when_the_ellipsoids_steps(first, altitude):
    receiver = Receiver()
    receiver.read(gps(altitude_ellipsoid_m=first))
    fix = receiver.read(gps(altitude_msl_m=401.0, altitude_ellipsoid_m=455.0))
    assert fix == ((47.0, 8.0, altitude), (0.5, 1.0), (2.0, 1.0, -3.0))


def test_spoofing_is_no_fix_and_few_satellites_only_forbid_the_take_off():
    receiver = Receiver()
    assert receiver.read(gps(spoofing_state=3)) is None and "spoofing" in receiver.problem
    assert receiver.read(gps(satellites_used=5)) and "satellites" in receiver.problem
    assert receiver.read(gps()) and not receiver.problem


def test_a_simulator_gets_the_parameters_that_it_needs():
    with Pair({"px4.simulator": "sih"}) as pair:
        assert pair.run(2) == ""
        stored = pair.px4.parameters
        assert (stored["NAV_DLL_ACT"], stored["COM_OBL_RC_ACT"]) == (0, 5)
        assert stored["SIH_T_TAU"] == pytest.approx(0.02)
        assert 0.1 < stored["COM_OF_LOSS_T"] < 0.2  # PX4 adds up to 0.1 s


@pytest.mark.parametrize("boot", np.arange(1.0, 3.1, 0.25))
def test_a_px4_that_boots_slowly_is_not_said_to_refuse_a_parameter(boot):
    with Pair({"px4.simulator": "gz"}) as pair:
        pair.px4.booted = False
        said = pair.run(boot)
        pair.px4.booted = True
        said += "".join(pair.run(0.1) for _ in range(20))
        assert "does not take" not in said and pair.run(0.1) == ""
        assert pair.px4.parameters["MPC_THR_HOVER"] == pytest.approx(0.728, abs=0.003)


def test_a_parameter_that_px4_keeps_or_lacks_is_named():
    with Pair({"px4.simulator": "sih"}) as pair:
        pair.px4.fixed = ("NAV_DLL_ACT",)
        del pair.px4.parameters["SIH_T_TAU"]
        assert pair.run(8) == "PX4 does not take NAV_DLL_ACT = 0 PX4 does not take SIH_T_TAU = 0.02"


def test_a_parameter_changed_just_before_arming_is_judged():
    with Pair({}, stored=SAFE) as pair:
        assert pair.run(4) == ""
        pair.px4.parameters["MPC_THR_HOVER"], pair.armed = 0.3, True
        assert "MPC_THR_HOVER is 0.3" in pair.run(3)


def test_another_vehicles_mavlink_is_neither_used_nor_written_to():
    with Pair({"px4.simulator": "gz"}, system=4) as pair:
        assert "from system 4, and DDS from system 1" in pair.run(2)
        assert pair.field is None and pair.px4.written == []


def test_a_magnetometer_that_repeats_itself_is_dead():
    with Pair({}, stored=SAFE) as pair:
        assert pair.run(4) == ""
        pair.px4.noise = 0
        assert "no magnetometer" in pair.run(3) and pair.field is None


def test_a_reason_in_several_chunks_is_joined():
    with Pair({"px4.simulator": "gz"}) as pair:
        pair.px4.refusal = "vertical velocity unstable, and more than fifty letters of it"
        pair.run(2)
        pair.link.ask_for_reasons()
        pair.run(0.1)
        assert pair.link.reasons(pair.now) == [pair.px4.refusal]


@given(st.binary(max_size=60), st.integers(1, 30))
def test_messages_are_found_after_noise_and_across_reads(noise, size):
    beat = mavlink.MAVLink_heartbeat_message(2, 12, 0, 0, 3, 3).pack(mavlink.MAVLink(None, 9, 1))
    data, number = noise + beat * 30, free_port()
    port, heard = Port(f"udpin:127.0.0.1:{number}"), []
    list(port.receive({0}, 0.0))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for start in range(0, len(data), size):
            sender.sendto(data[start : start + size], ("127.0.0.1", number))
            heard += [message.get_srcSystem() for message in port.receive({0}, 0.0)]
    port.close()
    assert len(heard) >= 15 and set(heard) == {9}


@pytest.mark.parametrize("address", ["14540", "flight.tlog", "udpin:127.0.0.1:99999", "udpin:"])
def test_an_address_that_is_no_live_link_is_refused(address):
    with pytest.raises(InputError, match=r"px4\.mavlink"):
        Port(address)


@pytest.mark.parametrize(
    ("given_name", "own", "prefix"),
    [("", "/", "/"), ("", "/uav1", "/uav1/"), ("px4_3", "/uav1", "/px4_3/"), ("/", "/uav1", "/")],
)
def test_px4s_namespace_is_the_nodes_unless_given(given_name, own, prefix):
    assert topics.prefix(given_name, own) == prefix


def test_a_namespace_that_ros_would_not_take_is_refused():
    with pytest.raises(InputError, match=r"px4\.namespace"):
        topics.prefix("px4-1", "/")


@pytest.mark.parametrize(("mode", "refuses"), [(2, False), (4, True)])
def test_failed_checks_count_only_where_the_mode_does_not_explain_them(mode, refuses):
    vehicle = VehicleState()
    vehicle.status = SimpleNamespace(nav_state=mode, pre_flight_checks_pass=False)
    vehicle.flags = SimpleNamespace(
        mode_req_prevent_arming=0, mode_req_manual_control=1 << 2, manual_control_signal_lost=True
    )
    assert preflight.would_refuse(vehicle) == refuses


def test_a_message_with_a_field_more_is_unreadable_and_never_misread():
    layout = Layout({"fix_type": "uint8", "velocity": "float[2]", "valid": "boolean"})
    data = bytes.fromhex("00010000 03000000 0000803f 000000c0 01000000")
    assert layout.decode(data) == layout.decode(data[:-3]) == (3, 1.0, -2.0, True)
    with pytest.raises(LayoutError, match="20 bytes, not 13"):
        layout.decode(data + bytes(4))


def diagnosis(**parameters):
    names = {topic: f"/{topic.path}" for topic in topics.OUTPUTS}
    return Diagnosis(Config().replaced(parameters), "/", names)


@pytest.mark.parametrize("imu", [False, True])
def test_silence_is_one_error_within_five_seconds(imu):
    doctor, announcer, told = diagnosis(), Announcer(0.0), []
    published = ["/fmu/out/sensor_combined", "/fmu/out/vehicle_status_v1"] if imu else []
    for now in np.arange(0.2, 20, 0.2):
        if imu and now > 2:
            doctor.hear(topics.IMU, now, now)
        problem = doctor.link_problem(lambda: published, now)
        told += [(now, event) for event in announcer.news([problem], now)]
    ((when, event),) = told
    assert when <= 5 and event.level is Level.ERROR
    assert ("vehicle_status_v1" if imu else "MicroXRCEAgent") in event.text


@pytest.mark.parametrize(
    ("simulated", "level", "told"),
    [
        (True, Level.ERROR, [Level.INFO, Level.ERROR]),
        (False, Level.WARNING, [Level.INFO, Level.WARNING]),
        (False, Level.ERROR, [Level.ERROR]),
    ],
)
def test_what_a_start_may_cure_is_no_alarm_until_the_start_is_overdue(simulated, level, told):
    announcer, problems = Announcer(0.0, simulated), [Event(level, "PX4 is not ready")]
    news = [e.level for now in range(50) for e in announcer.news(problems, now)]
    assert news == told[:1]
    assert news + [e.level for now in range(50, 99) for e in announcer.news(problems, now)] == told


def test_a_slow_simulator_is_no_silence_and_a_dead_one_is():
    simulated, real = PatientClock(True), PatientClock(False)
    for second in range(21):
        for clock in (simulated, real):
            clock.on_imu(7.0 + 0.01 * second, 100.0 + second)
    assert (simulated.read(123.0), real.read(123.0)) == pytest.approx((100.2, 123.0))
    assert simulated.read(130.0) > 103.0


@pytest.mark.parametrize("armed", [False, True])
@pytest.mark.parametrize("lack", ["local_position", "global_position", "local_altitude", None])
def test_px4_must_be_able_to_hold_whoever_armed_it(armed, lack):
    vehicle = VehicleState()
    vehicle.armed, vehicle.status = armed, SimpleNamespace(pre_flight_checks_pass=True)
    vehicle.flags = lack and SimpleNamespace(**{f"{lack}_invalid": True})
    (problem,) = diagnosis().arming_problems(vehicle, [])
    assert "position" in problem.text
    assert diagnosis(**{"vision.enabled": True, "px4.arm": True}).arming_problems(vehicle, []) == []


def test_a_lost_status_is_judged_in_px4s_time():
    doctor = diagnosis()
    doctor.hear(topics.STATUS, 10.0, 0.0)
    doctor.hear(topics.IMU, 10.01, 60.0)
    assert not doctor.blind(10.01) and doctor.blind(12.5)


@pytest.mark.parametrize(("ids", "words"), [({1, 4}, "own namespace"), ({1}, "is system 1")])
def test_a_vehicle_that_may_be_the_wrong_one_is_a_problem(ids, words):
    vehicle = VehicleState()
    vehicle.system_ids = ids
    assert words in diagnosis(**{"px4.system_id": 4}).identity_problem(vehicle)
