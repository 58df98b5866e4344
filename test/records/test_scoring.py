import json
import math
import tracemalloc

import pytest
from handshake_rig import Rig
from made_up_flight import circle, perception

from perception_ctrl.messages import (
    Autopilot,
    Event,
    Guidance,
    Level,
    Mode,
    Phase,
    Reference,
    Request,
)
from perception_ctrl.records.cause import Cause
from perception_ctrl.records.flight_end import FlightEnd, RollCall
from perception_ctrl.records.scoring import Score
from perception_ctrl.vectors import ZERO, add


def guidance(stamp, time=None, phase=Phase.FLYING, position=ZERO, **fields):
    time = stamp if time is None else time
    return Guidance(stamp, time, phase, Mode.FLY, Reference(position), **fields)


def fly(score, seconds, clock=lambda t: t, truth=True, truth_first=True, scored=True):
    """Truth at 25 Hz is 0.5 m off and out of step with guidance; the estimate is 0.1 m off."""
    for second in seconds:

        def send_truth(second=second):
            for t in (second + 0.007 + 0.04 * i for i in range(25 * truth)):
                score.on_truth(clock(t), add(circle(t), (0.3, 0.0, 0.4)), 0.1)

        if truth_first:
            send_truth()
        for t in (second + 0.02 * i for i in range(50)):
            score.on_guidance(guidance(clock(t), t, position=circle(t), scored=scored))
            score.on_perception(perception(clock(t), add(circle(t), (0.0, 0.1, 0.0))))
        if not truth_first:
            send_truth()


@pytest.mark.parametrize("truth_first", [True, False])
@pytest.mark.parametrize("step", [0.0, 1000.0, -1000.0, -1.0, 1.0])
@pytest.mark.parametrize("start", [0.0, 1.8e9])
def test_error_is_truth_less_reference_whatever_the_batches_and_the_clock(start, step, truth_first):
    score = Score()
    fly(score, range(20), lambda t: start + t + step * (t > 10.5), truth_first=truth_first)
    summary = score.summary()
    assert summary["position_source"] == "truth"
    assert summary["position_rms_m"] == pytest.approx(0.5, abs=1e-3)
    assert summary["position_max_m"] == pytest.approx(0.5, abs=1e-3)
    assert summary["estimate_rms_m"] == pytest.approx(0.1)
    assert summary["scored_s"] == pytest.approx(20.0, abs=0.03)
    assert summary["max_tilt_deg"] == pytest.approx(math.degrees(0.1))


def test_the_estimate_is_scored_when_truth_covers_little_of_the_flight():
    score = Score()
    fly(score, range(2))
    fly(score, range(2, 10), truth=False)
    summary = score.summary()
    assert (summary["position_source"], summary["position_rms_m"]) == (
        "estimate",
        pytest.approx(0.1),
    )


@pytest.mark.parametrize(
    ("scored", "span", "seconds"), [(True, "mission", 3), (False, "flying", 8)]
)
def test_only_the_mission_counts_or_else_the_flying_phase(scored, span, seconds):
    score = Score()
    fly(score, range(5), scored=False)
    fly(score, range(5, 8), scored=scored)
    summary = score.summary()
    assert (summary["scored_span"], round(summary["scored_s"])) == (span, seconds)


def test_what_was_not_measured_is_null_and_never_nan():
    score = Score()
    score.on_truth(0.0, (math.nan, 0.0, 0.0), math.nan)
    score.on_perception(perception(0.0, (math.inf, 0.0, 0.0)))
    score.on_guidance(guidance(0.0, position=(math.nan, 0.0, 0.0), scored=True, progress=math.nan))
    score.on_touchdown(math.nan)
    summary = json.loads(json.dumps(score.summary(), allow_nan=False))
    assert summary["position_rms_m"] is summary["touchdown_speed_m_s"] is None


@pytest.mark.parametrize("rate", [25, 250])
@pytest.mark.parametrize(("speed", "bounce"), [(0.35, 0.0), (1.4, 0.0), (3.0, 0.2)])
def test_touchdown_is_the_speed_at_first_contact(speed, bounce, rate):
    score = Score()
    contact = 6.0 + 1.013 / speed  # after a climb, and a descent at 2 m/s to 1 m
    for t in (i / rate for i in range(12 * rate)):
        height = min(t, 3.013) if t < 5 else max(3.013 - 2.0 * (t - 5.0), speed * (contact - t))
        if t >= 6:
            hop = bounce * math.sin(math.pi * min((t - contact) / 0.4, 1.0))
            height = speed * (contact - t) if t < contact else hop
        score.on_truth(t, (0.0, 0.0, height), 0.0)
    score.on_guidance(guidance(12.0))
    assert score.summary()["touchdown_speed_m_s"] is None
    score.on_guidance(guidance(12.0, phase=Phase.LANDED))
    assert score.summary()["touchdown_speed_m_s"] == pytest.approx(speed, rel=0.02)


@pytest.mark.parametrize(
    ("progress", "phase", "completed"),
    [(1.0, Phase.LANDED, True), (0.99, Phase.LANDED, False), (1.0, Phase.HANDED_OVER, False)],
)
def test_completed_takes_the_whole_mission_and_a_landing(progress, phase, completed):
    score = Score()
    score.on_guidance(guidance(1.0, progress=progress))
    score.on_guidance(guidance(2.0, phase=phase))
    assert score.summary()["completed"] is completed


def test_memory_does_not_grow():
    score, held = Score(), []
    tracemalloc.start()
    for start in (0, 60, 120):
        fly(score, range(start, start + 60))
        for _ in range(500):
            score.cause.on_event(Event(Level.WARNING, f"warning {start}"))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[0] < 100_000  # keeping every sample would take 3 MB


UP, DOWN = Autopilot(armed=True, airborne=True), Autopilot()


@pytest.mark.parametrize(
    ("phase", "completed", "autopilot", "heard", "code", "when"),
    [
        (Phase.FLYING, False, None, True, None, None),
        (Phase.LANDED, True, None, True, 0, 0),
        (Phase.LANDED, False, DOWN, True, 1, 0),
        (Phase.LANDED, True, Autopilot(armed=True), True, 0, 11),
        (Phase.HANDED_OVER, False, DOWN, True, 1, 0),
        (Phase.HANDED_OVER, False, UP, True, 1, 41),
        (Phase.FLYING, False, None, False, 1, 6),
        (Phase.FLYING, False, UP, False, 1, 47),
    ],
)
def test_a_flight_ends_once_the_vehicle_is_down(phase, completed, autopilot, heard, code, when):
    end, ended = FlightEnd(), (None, None)
    end.autopilot = autopilot
    for now in range(60):
        if heard or not now:
            end.on_guidance(now)
        if (answer := end.exit_code(now, phase, completed)) is not None:
            ended = (answer, now)
            break
    assert ended == (code, when)


@pytest.mark.parametrize(("sink", "when"), [(0.0, 5), (0.3, 41)])
def test_a_held_vehicle_ends_the_run_and_a_landing_one_is_waited_for(sink, when):
    end = FlightEnd()
    end.autopilot = UP
    for now in range(-20, 60):
        end.on_guidance(now)
        end.on_position(now, (0.0, 0.0, 20.0 - sink * max(now, 0)))
        if end.exit_code(now, Phase.FLYING if now < 0 else Phase.HANDED_OVER, False):
            break
    assert now == when


@pytest.mark.parametrize(
    ("events", "phase", "progress", "sentence"),
    [
        (["taking off", "mission flown; landing"], Phase.LANDED, 1.0, None),
        (["!holding: a gust", "landed", "taking off"], Phase.LANDED, 0.0, None),
        (
            ["!GPS is poor"],
            Phase.LANDED,
            1.0,
            "The mission was flown, but with a warning: GPS is poor.",
        ),
        (
            ["!GPS is poor", "!holding: a gust", "!landing: no charge", "!landing: later"],
            Phase.LANDED,
            0.5,
            "The vehicle landed early: no charge.",
        ),
        (
            ["!not in control: as asked", "!handed over: tilt"],
            Phase.HANDED_OVER,
            1.0,
            "The flight was handed over: tilt.",
        ),
        (["!returning home: low"], Phase.LANDED, 0.5, "The vehicle turned for home early: low."),
        (
            ["landing, as asked"],
            Phase.LANDED,
            0.5,
            "The vehicle landed on request, 50% through its mission.",
        ),
        (["waiting for a fix"], Phase.WAITING, 0.0, "Nothing was flown: it was waiting for a fix."),
        ([], Phase.FLYING, 0.2, "The run ended in the phase 'flying'."),
    ],
)
def test_a_flight_that_is_not_good_has_one_cause(events, phase, progress, sentence):
    cause = Cause()
    for text in events:
        cause.on_event(Event(Level.ERROR if text[0] == "!" else Level.INFO, text.lstrip("!")))
    assert cause.sentence(phase, progress) == sentence


def told(*news, due=False):
    """A text that starts with ! is an error, and one with ? a warning."""
    cause = Cause(due)
    for each in news:
        if isinstance(each, Autopilot):
            cause.on_autopilot(each)
        else:
            level = {"!": Level.ERROR, "?": Level.WARNING}.get(each[0], Level.INFO)
            cause.on_event(Event(level, each.lstrip("!?")))
    return cause


UNARMED = (Autopilot(problem="arm the vehicle by hand"), "?arm the vehicle by hand")
UNPLUGGED = (Autopilot(problem="PX4 is silent"), "!PX4 is silent")
FLOWN = (*UNARMED, "ready", "taking off", UP, "flying")
LANDED = (*FLOWN, "landing, as asked", "landed")
TAKEN = (*FLOWN, "?not in control: offboard mode was left", "handed over to the pilot")


@pytest.mark.parametrize(
    ("news", "phase"),
    [
        ((*LANDED, DOWN, *UNARMED, *UNPLUGGED), Phase.LANDED),
        ((*LANDED, "?not in control: the bridge was stopped"), Phase.LANDED),
        ((*LANDED, "?not in control: offboard mode was left", DOWN), Phase.LANDED),
        ((*FLOWN, DOWN, "?not in control: PX4 disarmed", "landed"), Phase.LANDED),
        ((*TAKEN, DOWN, *UNPLUGGED), Phase.HANDED_OVER),
        ((*FLOWN, "handed over to the pilot", "?not in control: left", DOWN), Phase.HANDED_OVER),
        ((*TAKEN, "taking over in the air", "landed"), Phase.LANDED),
        ((*UNPLUGGED, *UNARMED, "ready", UP, DOWN, *UNPLUGGED), Phase.WAITING),
        (("ready",), Phase.READY),
        (UNARMED, Phase.WAITING),
    ],
)
def test_an_ordinary_run_has_no_cause_and_no_alarm(news, phase):
    cause = told(*news)
    assert (cause.sentence(phase, 0.0), cause.alarms()) == (None, [])


@pytest.mark.parametrize(
    ("news", "phase", "progress", "words"),
    [
        ((*FLOWN, "?not in control: kill", "!handed over: kill", DOWN), 6, 0, "handed over: kill"),
        ((*FLOWN, "?not in control: the bridge was stopped"), 3, 0, "the bridge was stopped"),
        ((*FLOWN, "!handed over: failsafe", "taking over in the air", "landed"), 5, 0, "failsafe"),
        ((*FLOWN, "?holding: a gust", "handed over to the pilot", DOWN), 6, 0, "early: a gust"),
        ((*FLOWN, "?GPS is poor", "handed over to the pilot", DOWN), 6, 0, "warning: GPS is poor"),
        ((*LANDED, "?not in control: PX4 is still armed"), 5, 0, "still armed"),
        ((*TAKEN, DOWN), 6, 0.4, "pilot took the vehicle, 40% through"),
        (TAKEN, 6, 0, "ended with the pilot in the air"),
        (("ready", UP), 1, 0, "ended with the pilot in the air"),
        ((*UNPLUGGED, "waiting for the autopilot: PX4 is silent"), 0, 0, "PX4 is silent"),
        ((*FLOWN, "?GPS is poor", "?it swings; the gains now have 60%", "landed"), 5, 1, "60%"),
        ((*FLOWN, "?GPS is poor", "?holding: a gust", "landed"), 5, 1, "holding: a gust"),
    ],
)
def test_what_is_not_ordinary_is_still_named(news, phase, progress, words):
    assert words in told(*news).sentence(Phase(phase), progress)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("symptom", "origin", "reason"),
    [
        (
            "attitude_loop stopped its commands",
            "the command was not finite; commands have stopped",
            "the command was not finite",
        ),
        ("the IMU has been silent", "px4_bridge is dead or frozen", "px4_bridge is dead or frozen"),
        ("the vehicle is tilted", "px4_bridge is dead or frozen", "the vehicle is tilted"),
    ],
)
def test_a_silence_is_laid_to_its_origin_whoever_speaks_first(symptom, origin, reason, order):
    cause = told(*FLOWN, *(f"!handed over: {symptom}", f"!{origin}")[::order])
    assert cause.sentence(Phase.HANDED_OVER, 0.0) == f"The flight was handed over: {reason}."


def test_the_nodes_of_one_process_are_missed_together_and_once():
    roll_call, texts = RollCall(), []
    turns = {"px4_bridge": 0, "attitude_loop": 3, "supervisor": 1}
    for tick in range(60):
        for node, turn in turns.items():
            if tick % 4 == turn and (tick < 20 or node == "supervisor"):
                roll_call.hear(tick / 4, node)
        texts.append(roll_call.missing(tick / 4))
    assert list(filter(None, texts)) == ["attitude_loop and px4_bridge are dead or frozen"]


@pytest.mark.parametrize(("seconds", "ordinary"), [(0.5, True), (10.2, False)])
def test_ctrl_c_need_not_wait_for_px4_to_disarm_but_its_refusal_is_told(seconds, ordinary):
    rig = Rig().fly()
    rig.request(Request.DISARM)
    rig.run(seconds)
    rig.handshake.abandon("the bridge was stopped", rig.now)
    assert rig.state.lost
    cause = told(*LANDED, rig.state, f"?not in control: {rig.state.lost}")
    assert (cause.sentence(Phase.LANDED, 0.0) is None) == ordinary
