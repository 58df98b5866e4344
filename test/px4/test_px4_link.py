"""Stamps, the magnetometer, PX4's parameters and the words for silence, without ROS."""

import os
import select
import socket
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from px4_mavlink_standin import BOARD, EXTERNAL, SAFE, STOCK, MavlinkStandIn, free_port
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Event, Level
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.px4 import parse_address
from perception_ctrl.px4 import gazebo, preflight, topics
from perception_ctrl.px4.compass import Calibration, CalibrationError
from perception_ctrl.px4.coverage import Coverage
from perception_ctrl.px4.diagnosis import Announcer, Diagnosis
from perception_ctrl.px4.frames import flip
from perception_ctrl.px4.layout import Layout, LayoutError
from perception_ctrl.px4.mavlink_link import MavlinkLink
from perception_ctrl.px4.mavlink_port import Port
from perception_ctrl.px4.patience import PatientClock
from perception_ctrl.px4.receiver import Receiver
from perception_ctrl.px4.requirement import Effect
from perception_ctrl.px4.stamps import TimeBase
from perception_ctrl.px4.vehicle import VehicleState

EPOCH = 1_800_000_000 * 10**6  # µs


@given(st.lists(st.sampled_from([0, EPOCH, EPOCH + 150_000, EPOCH - 3_000_000]), min_size=1))
def test_jumps_of_time_sync_leave_the_stamps_even(offsets):
    base = TimeBase(None)
    each = np.repeat(offsets, 3).tolist()
    stamps = [base.imu(9_000_000 + 10_000 * i + o, 0.01 * i) for i, o in enumerate(each)]
    assert np.array(stamps) - stamps[0] == pytest.approx(0.01 * np.arange(len(stamps)), abs=1e-4)


@pytest.mark.parametrize("offset", [0, EPOCH])
def test_a_real_gap_and_a_backlog_keep_their_true_spacing(offset):
    base = TimeBase(None)
    arrivals = [(1.00, 0.0), (1.01, 1.0), (1.02, 1.0), (1.02, 1.0), (2.5, 2.5)]
    stamps = [base.imu(offset + round(px4 * 1e6), now) for px4, now in arrivals]
    assert stamps.pop(3) is None
    assert np.array(stamps) - offset / 1e6 == pytest.approx([1, 1.01, 1.02, 2.5], abs=1e-5)


def test_another_sensor_keeps_its_sample_time_only_if_that_is_credible():
    base = TimeBase(None)
    assert base.sample(500_000_000) is None
    base.imu(500_000_000, 0.0)
    samples = [499_890_000, 0, 7_000_000, EPOCH]
    assert [base.sample(us) for us in samples] == pytest.approx([499.89, 500, 500, 500], abs=1e-5)


def stamped(seconds, clock, armed=False):
    """Return when each sample was taken by the computer's clock, and its stamp.

    `clock` gives that time from PX4's. The link takes 2 to 20 ms, after a backlog of 3 s.
    """
    rng, arrival, rows = np.random.default_rng(4), 0.0, []
    base = TimeBase(lambda: arrival)
    for px4 in np.arange(20.0, 20.0 + seconds, 0.01):
        arrival = clock(max(px4, 23.0)) + rng.uniform(0.002, 0.02)
        if stamp := base.imu(round(1e6 * px4), px4, armed):
            rows.append((clock(px4), stamp))
    return np.array(rows).T


def test_stamps_follow_the_computers_clock_through_a_backlog_and_a_drift():
    taken, stamps = stamped(600, lambda px4: 1.8e9 + px4 * (1 + 1e-4), armed=True)
    assert len(stamps) > 59_400 and np.abs(stamps - taken - 0.002).max() < 0.002
    assert np.diff(stamps) == pytest.approx(0.01, abs=1e-5)


@pytest.mark.parametrize("step", [-60.0, 60.0])
def test_a_step_of_the_computers_clock_is_followed_on_the_ground_only(step):
    def clock(px4):
        return 1.8e9 + px4 + step * (px4 > 30)

    taken, stamps = stamped(15, clock)
    assert stamps[-1] == pytest.approx(taken[-1], abs=0.005)
    assert np.diff(stamped(15, clock, armed=True)[1]) == pytest.approx(0.01, abs=1e-5)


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
    ("integral_time", "steps", "dropping"),
    [
        (0.005, [0.01], True),
        (0.008, [0.01], True),
        (0.01, [0.08], True),
        (0.004, [0.004], False),
        (0.01, [0.01] * 200 + [2], False),
        (0.005, [0.005, 0.005, 0.01] + [0.005] * 7, False),
    ],
)
def test_samples_that_dds_drops_are_noticed(integral_time, steps, dropping):
    coverage = Coverage()
    for stamp in np.cumsum(np.resize(steps, 403)):
        coverage.on_imu(stamp, integral_time)
    assert bool(coverage.problem) == dropping


class Pair:
    """A link and a stand-in, over loopback, on the test's clock."""

    def __init__(self, parameters, system=1, stored=(), sitl=None):
        port, simulated = free_port(), "px4.simulator" in parameters
        config = Config().replaced({"px4.mavlink": f"udpin:127.0.0.1:{port}", **parameters})
        self.link = MavlinkLink(config)
        self.px4 = MavlinkStandIn(port, system, stored, simulated if sitl is None else sitl)
        self.now, self.field, self.pressure, self.armed = 0.0, None, None, False
        self.on_dds = 1  # the system that DDS has named, and whose ping is answered
        self.echoes = True

    def run(self, seconds):
        """Return the problems."""
        for _ in range(round(seconds * 50)):
            self.now += 0.02
            self.px4.step()
            if self.link.lacks_proof and self.echoes:
                self.px4.acknowledge(187)
            self.link.poll(self.on_dds, self.armed, self.armed, self.now)
            self.field, self.pressure = self.link.sensors.take()
        return " ".join(event.text for event in self.link.problems(self.now))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close(Event(Level.INFO, "stopped"))
        self.px4.close()


def test_a_real_vehicle_is_judged_and_never_written_to():
    with Pair({}) as pair:
        said = pair.run(8)
        for name in ("COM_OF_LOSS_T is 1", "COM_OBL_RC_ACT", "COM_RC_OVERRIDE", "UXRCE_DDS_SYNCT"):
            assert name in said
        assert "perception-ctrl prepare" in said and "IMU_INTEG_RATE" not in said
        assert "IMU_INTEG_RATE is 200" in pair.link.cure(Effect.DROPPED_SAMPLES)
        pair.px4.parameters |= {**SAFE, "CAL_MAG0_XOFF": 0.2}
        assert pair.run(15) == ""
        assert ["inside the autopilot" in warning for warning in pair.link.warnings] == [True]
        assert pair.field == pytest.approx((0.0, 0.1, 0.4), abs=0.003)
        assert pair.px4.written == [] and not pair.px4.ground_station


def test_at_no_moment_is_a_vehicle_with_another_frame_fit_to_fly():
    plus = {"CA_ROTOR0_PX": 0.0, "CA_ROTOR1_PX": 0.0, "CA_ROTOR2_PY": 0.0, "CA_ROTOR3_PY": 0.0}
    with Pair({}, stored=SAFE | plus) as pair:
        said = [pair.run(0.1) for _ in range(100)]
        assert all(said) and "its frame is 'plus'" in said[-1]


def test_an_empty_link_is_a_reason_not_to_fly():
    with Pair({"px4.mavlink": "", "px4.magnetometer": "dds"}) as pair:
        assert "px4.mavlink '' cannot be opened: it is empty" in pair.run(1)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ({"UXRCE_DDS_SYNCT": 1}, "UXRCE_DDS_SYNCT is 1"),
        ({"UXRCE_DDS_CFG": 0}, "UXRCE_DDS_CFG is 0"),
    ],
)
def test_mavlink_says_why_dds_is_silent(stored, words):
    with Pair({}, system=7, stored=BOARD | SAFE | {"UXRCE_DDS_CFG": 1000} | stored) as pair:
        pair.on_dds = 0
        pair.run(8)
        assert words in pair.link.cure(Effect.NO_DDS)


def test_with_zenoh_the_agent_is_not_blamed(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    with Pair({}, stored=SAFE | {"UXRCE_DDS_PTCFG": 0}) as pair:
        assert pair.run(8) == "" and "Zenoh module" in pair.link.cure(Effect.NO_DDS)


@pytest.mark.parametrize(
    ("instance", "field", "warnings"), [(-1, (0.1, -0.15, 0.35), 0), (0, (0.0, 0.2, 0.4), 2)]
)
def test_the_compass_is_the_one_that_px4_prefers_unless_one_is_named(instance, field, warnings):
    with Pair({"px4.magnetometer_instance": instance}, stored=SAFE | EXTERNAL) as pair:
        assert pair.run(8) == "" and len(pair.link.warnings) == warnings
        assert pair.field == pytest.approx(field, abs=0.003)


@pytest.mark.parametrize(("stored", "compasses"), [(EXTERNAL | {"CAL_MAG1_PRIO": 25}, 1), ({}, 2)])
def test_compasses_that_are_not_the_calibrated_ones_are_refused(stored, compasses):
    with Pair({}, stored=SAFE | stored) as pair:
        pair.px4.compasses = compasses
        assert f"for {3 - compasses} compasses and readings from {compasses}" in pair.run(12)


def test_a_compass_that_the_link_thins_out_is_refused_with_the_parameter_that_does_it():
    board = BOARD | SAFE | {"SENS_IMU_MODE": 1, "MAV_2_CONFIG": 0}
    with Pair({}, stored=board) as pair:
        assert pair.run(12) == ""
        pair.px4.thinning = 8  # 6 Hz
        assert "the compass comes over MAVLink at under 25 Hz" in pair.run(3)


@pytest.mark.parametrize("given", [{"px4.simulator": "gz"}, {"px4.arm": True}])
@pytest.mark.parametrize(
    ("sitl", "echoes", "words"), [(False, True, "is no simulator"), (True, False, "has not shown")]
)
def test_nothing_is_written_or_armed_without_proof_of_a_simulator(given, sitl, echoes, words):
    with Pair(given, stored=SAFE, sitl=sitl) as pair:
        pair.echoes = echoes
        assert words in pair.run(8)
        assert pair.px4.written == [] and not pair.px4.ground_station


def test_the_proof_does_not_pass_to_a_vehicle_that_takes_the_simulators_place():
    with Pair({"px4.simulator": "sih"}) as pair:
        assert pair.run(8) == ""
        pair.px4.connected = False
        pair.run(4)
        pair.px4.parameters, pair.px4.written = dict(STOCK), []
        pair.px4.connected, pair.px4.sitl = True, False
        assert "is no simulator" in pair.run(8) and pair.px4.written == []


def test_the_pilot_gets_whole_texts_the_gravest_survive_a_flood_and_the_state_is_repeated():
    def heard():
        texts, pair.px4.texts = pair.px4.texts, []
        whole = []
        for chunk in texts:
            whole += [(chunk.severity, "")] * (chunk.chunk_seq == 0)
            whole[-1] = (chunk.severity, whole[-1][1] + chunk.text)
        assert all(len(chunk.text) < 50 or chunk.id for chunk in texts)
        assert not texts or len(texts[-1].text) < 50  # or a station waits for more
        return [(severity, text.removeprefix("perception_ctrl: ")) for severity, text in whole]

    with Pair({}, stored=SAFE) as pair:
        pair.run(2)
        for length in (33, 83, 120):
            pair.link.station.tell(Event(Level.WARNING, "x" * length))
            pair.run(1)
            assert heard() == [(4, "x" * length)]
        pair.link.station.tell(Event(Level.ERROR, "handed over: tilted by 70°"), stands=True)
        for number in range(100):
            pair.link.station.tell(Event(Level.INFO, f"chatter {number}"))
        pair.run(3)
        first, *rest = heard()
        assert first == (2, "handed over: tilted by 70 deg") and len(rest) < 10
        pair.run(16)
        assert heard() == [(6, "handed over: tilted by 70 deg")]
        pair.armed = True
        pair.run(20)
        assert heard() == []


def test_a_restarted_link_speaks_from_the_port_that_px4_remembers():
    with socket.socket(type=socket.SOCK_DGRAM) as px4:
        px4.bind(("127.0.0.1", 0))
        senders = set()
        for _ in range(2):
            port = Port(parse_address(f"udpout:127.0.0.1:{px4.getsockname()[1]}"))
            list(port.receive({0}, 0.0))
            port.send(1, mavlink.MAVLink_heartbeat_message(18, 8, 0, 0, 4, 3))
            senders.add(px4.recvfrom(100)[1])
            port.close()
    assert len(senders) == 1


def test_a_second_program_cannot_take_a_flights_link():
    with Pair({}, stored=SAFE) as pair:
        pair.run(1)
        other = Port(parse_address(pair.link._config.px4.mavlink))
        assert list(other.receive({0}, 0.0)) == [] and "another program" in other.error


def test_a_serial_line_that_nobody_reads_does_not_block():
    master, slave = os.openpty()
    port = Port(parse_address(f"{os.ttyname(slave)},921600"))
    beat = mavlink.MAVLink_heartbeat_message(2, 12, 0, 0, 3, 3)
    list(port.receive({0}, 0.0))
    for _ in range(20_000):  # far more than a terminal holds
        port.send(1, beat)
    os.write(master, beat.pack(mavlink.MAVLink(None, 9, 1)))
    select.select([slave], [], [], 5)
    assert [message.get_srcSystem() for message in port.receive({0}, 0.0)] == [9]
    port.close(), os.close(master), os.close(slave)


def test_pressure_is_asked_for_and_one_that_repeats_itself_is_dead():
    with Pair({}, stored=SAFE) as pair:
        pair.run(3)
        assert pair.pressure == pytest.approx(96625, abs=1)
        pair.px4.noise = 0
        pair.run(1.2)
        assert pair.pressure is None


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
        assert pair.run(6) == ""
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
        said += "".join(pair.run(0.1) for _ in range(60))
        assert "does not take" not in said and pair.run(0.1) == ""
        assert pair.px4.parameters["MPC_THR_HOVER"] == pytest.approx(0.728, abs=0.003)


def test_a_parameter_that_px4_keeps_or_lacks_is_named():
    with Pair({"px4.simulator": "sih"}) as pair:
        pair.px4.fixed = ("NAV_DLL_ACT",)
        del pair.px4.parameters["SIH_T_TAU"]
        assert (
            pair.run(14) == "PX4 does not take NAV_DLL_ACT = 0 PX4 does not take SIH_T_TAU = 0.02"
        )


def test_a_parameter_changed_just_before_arming_is_judged():
    with Pair({}, stored=SAFE) as pair:
        assert pair.run(10) == ""
        pair.px4.parameters["MPC_THR_HOVER"], pair.armed = 0.3, True
        assert "MPC_THR_HOVER is 0.3" in pair.run(3)


def test_another_vehicles_mavlink_is_neither_used_nor_written_to():
    with Pair({"px4.simulator": "gz"}, system=4) as pair:
        assert "from system 4, and DDS from system 1" in pair.run(2)
        assert pair.field is None and pair.px4.written == []


def test_a_magnetometer_that_repeats_itself_is_dead():
    with Pair({}, stored=SAFE) as pair:
        assert pair.run(10) == ""
        pair.px4.noise = 0
        assert "no magnetometer" in pair.run(3) and pair.field is None


def test_a_reason_in_several_chunks_is_joined():
    with Pair({"px4.simulator": "gz"}) as pair:
        pair.px4.refusal = "vertical velocity unstable, and more than fifty letters of it"
        pair.run(4)
        pair.link.ask_for_reasons()
        pair.run(0.1)
        assert pair.link.reasons(pair.now) == [pair.px4.refusal]


@given(st.binary(max_size=60), st.integers(1, 30))
def test_messages_are_found_after_noise_and_across_reads(noise, size):
    beat = mavlink.MAVLink_heartbeat_message(2, 12, 0, 0, 3, 3).pack(mavlink.MAVLink(None, 9, 1))
    data, number = noise + beat * 30, free_port()
    port, heard = Port(parse_address(f"udpin:127.0.0.1:{number}")), []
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
        Config().replaced({"px4.mavlink": address})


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
    return Diagnosis(Config().replaced(parameters), "/", names, lambda: "")


@pytest.mark.parametrize("imu", [False, True])
def test_silence_is_one_error_within_five_seconds_of_the_start_or_of_px4s_first_word(imu):
    doctor, announcer, told = diagnosis(), Announcer(0.0), []
    published = ["/fmu/out/sensor_combined", "/fmu/out/vehicle_status_v1"] if imu else []
    for now in np.arange(0.2, 20, 0.2):
        if imu and now > 2:
            doctor.hear(topics.IMU, now, now)
        problem = Event(Level.ERROR, doctor.link_problem(lambda: published, now))
        news = announcer.news(announcer.graded([problem], doctor.has_heard, now), now)
        told += [(now, event) for event in news]
    ((when, event),) = told
    assert when < 5.1 + 2 * imu and event.level is Level.ERROR
    assert ("vehicle_status_v1" if imu else "MicroXRCEAgent") in event.text


@pytest.mark.parametrize(
    ("simulated", "level", "early", "late"),
    [
        (True, Level.ERROR, [], [Level.ERROR]),
        (False, Level.ERROR, [Level.ERROR], []),
    ],
)
def test_what_a_start_may_cure_is_no_alarm_until_it_is_overdue(simulated, level, early, late):
    announcer, problems = Announcer(0.0, simulated), [Event(level, "PX4 is not ready")]

    def news(times):
        return [e.level for t in times for e in announcer.news(announcer.graded(problems, 0, t), t)]

    assert (news(range(50)), news(range(50, 99))) == (early, late)


def test_topics_that_appear_one_by_one_over_a_slow_link_are_no_mismatch():
    doctor, announcer, told = diagnosis(), Announcer(0.0), []
    for now in range(30):
        published = [f"/fmu/out/topic_{number}" for number in range(min(now, 15))]
        problem = Event(Level.ERROR, doctor.link_problem(published.copy, now))
        told += [now] * len(announcer.news(announcer.graded([problem], doctor.offered, now), now))
    assert told == [20]


def test_an_estimator_that_is_starting_is_waited_for_and_not_diagnosed():
    vehicle = VehicleState()
    vehicle.status = SimpleNamespace(pre_flight_checks_pass=False)
    (early,), (late,) = (diagnosis().arming_problems(vehicle, [], each) for each in (True, False))
    assert early == (Level.INFO, "waiting for PX4's preflight checks")
    assert late.level is Level.WARNING and "commander check" in late.text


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
    (indoors,) = diagnosis(**{"vision.enabled": True}).arming_problems(vehicle, [])
    assert indoors.text.startswith(problem.text)


def test_a_lost_status_is_judged_in_px4s_time():
    doctor = diagnosis()
    doctor.hear(topics.STATUS, 10.0, 0.0)
    doctor.hear(topics.IMU, 10.01, 60.0)
    assert not doctor.blind(10.01) and doctor.blind(12.5)


@pytest.mark.parametrize(
    ("ids", "publishers", "words"),
    [({1, 4}, 2, "own namespace"), ({4}, 2, "two PX4s"), ({1}, 1, "is system 1")],
)
def test_a_vehicle_that_may_be_the_wrong_one_is_a_problem(ids, publishers, words):
    vehicle = VehicleState()
    vehicle.system_ids = ids
    assert words in diagnosis(**{"px4.system_id": 4}).identity_problem(vehicle, publishers)
