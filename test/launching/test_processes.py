"""`perception-ctrl fly` from start to end, and what each kind of death leaves behind."""

import os
import signal
import subprocess
import sys
import termios
import uuid
from pathlib import Path

import pytest
from starting import FLY, Listener, Started, assert_ends_with, assert_no_alarm, summary, wait_for

QUICK = (*FLY, "--simulator", "plant", "--set", "plant.speed=5", "--no-record", "--out", "out")
NODES = ("bias_observer", "attitude_loop", "position_loop", "supervisor", "plant")


def test_a_namespaced_vehicle_flies_its_mission_lands_and_exits_0(tmp_path):
    from rcl_interfaces.srv import GetParameters

    words = ("--mission", "hover:time=2", "--namespace", "uav1", "--set", "vehicle.mass=2.2")
    with Started((*QUICK, *words), tmp_path, 20) as run, Listener(run, 20, "/uav1") as listener:
        assert len({run.node(name).pid for name in NODES}) == len(NODES)
        request = GetParameters.Request(names=["vehicle.mass"])
        answer = listener.call(GetParameters, "position_loop/get_parameters", request)
        assert answer.values[0].double_value == 2.2
        assert run.finish() == 0
    figures = summary(tmp_path / "out")
    assert (figures["final_phase"], figures["position_source"]) == ("landed", "truth")
    assert figures["position_rms_m"] < 0.5
    assert f"{figures['position_rms_m']:.3f} m RMS" in run.output
    assert_no_alarm(run, tmp_path / "out")


def test_the_control_nodes_fly_in_one_process(tmp_path):
    with Started((*QUICK, "--mission", "hover:time=2", "--single-process"), tmp_path, 21) as run:
        run.node("control")
        assert not run.running("attitude_loop")
        assert run.finish() == 0


@pytest.mark.parametrize(
    ("number", "domain"), [(signal.SIGINT, 22), (signal.SIGTERM, 23), (signal.SIGKILL, 24)]
)
def test_a_signal_to_the_starter_alone_ends_every_process(tmp_path, number, domain):
    with Started((*QUICK, "--mission", "none"), tmp_path, domain) as run:
        with Listener(run, domain) as listener:
            listener.wait_for(lambda: listener.phases, "a phase")
        run.child.send_signal(number)
        assert run.finish(10) == (-number if number == signal.SIGKILL else 128 + number)


@pytest.mark.parametrize(("number", "domain"), [(signal.SIGINT, 25), (signal.SIGKILL, 26)])
def test_ctrl_c_or_a_kill_while_the_nodes_import_is_as_clean(tmp_path, number, domain):
    with Started(QUICK, tmp_path, domain) as run:
        run.node("supervisor")
        os.killpg(run.child.pid, number)
        assert run.child.wait(10) != 0
        wait_for(lambda: not run.processes(), "the orphans to notice")
        assert "Traceback" not in run.output


def test_a_flight_whose_terminal_is_stopped_lands_and_ctrl_c_leaves_all_four_files(tmp_path):
    from std_srvs.srv import Trigger

    terminal, line = os.openpty()
    words = [word for word in QUICK if word != "--no-record"]
    command = ("sh", "-c", f'exec "$@" >{os.ttyname(line)} 2>&1', "sh", *words, "--mission", "none")
    with Started(command, tmp_path, 18) as run, Listener(run, 18) as listener:
        listener.wait_for_phase("ready")
        termios.tcflow(line, termios.TCOOFF)  # Ctrl-S
        for service, phase in (("takeoff", "flying"), ("land", "landed")):
            assert listener.call(Trigger, service, Trigger.Request()).success
            listener.wait_for_phase(phase)
        termios.tcflow(line, termios.TCOON)
        run.child.send_signal(signal.SIGINT)
        assert run.finish() == 128 + signal.SIGINT
    assert b"[supervisor]: landed" in os.read(terminal, 2**16)
    assert summary(tmp_path / "out")["cause"] is None
    for name in ("flight.mcap", "flight.png", "report.html"):
        assert (tmp_path / "out" / name).stat().st_size
    os.close(terminal), os.close(line)


def test_lines_that_nobody_reads_are_dropped_and_counted_and_the_newest_kept(tmp_path):
    program = """if True:
        import os, sys
        from perception_ctrl.launching.relay import relayed
        with relayed():
            for number in range(100_000):
                os.write(2, b"%d\\n" % number)
            print("all written", flush=True)
            sys.stdin.read()
            os.abort()
    """
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-c", program], text=True, cwd=tmp_path, **pipes
    ) as node:
        assert node.stdout.readline() == "all written\n"
        lines = node.communicate()[1].splitlines()
    dropped = [int(line.split()[1]) for line in lines if "dropped" in line]
    assert lines[-1] == "99999" and dropped and len(lines) - len(dropped) + sum(dropped) == 100_000


def test_a_death_before_take_off_ends_the_run(tmp_path):
    with Started((*QUICK, "--mission", "none"), tmp_path, 27) as run:
        run.node("position_loop").kill()
        assert run.finish() == 1
    assert "position_loop died of signal 9" in run.output


def test_after_a_death_in_flight_the_rest_go_on_until_the_vehicle_is_down(tmp_path):
    with Started((*QUICK, "--mission", "hover:time=300"), tmp_path, 28) as run:
        with Listener(run, 28) as listener:
            listener.wait_for_phase("flying")
            wait_for(lambda: not run.running("nodes.lookout"), "the take-off to be noticed")
            run.node("position_loop").kill()
            listener.wait_for(lambda: listener.phases[-1] != "flying", "a failsafe")
        assert run.finish() == 1
    assert "position_loop died of signal 9 (Killed); the rest go on" in run.output
    assert_ends_with(run, "position_loop died of signal 9", "in flight")
    assert summary(tmp_path / "out")["final_phase"] in ("landed", "handed_over")


@pytest.mark.thorough
def test_a_node_that_loses_the_computer_for_too_long_is_laid_to_the_computer(tmp_path):
    with Started((*QUICK, "--mission", "hover:time=300"), tmp_path, 19) as run:
        wait_for(lambda: "flying the mission" in run.output, "the mission")
        node = run.node("attitude_loop")
        node.suspend()
        wait_for(lambda: "handed over" in run.output, "the hand-over")
        node.resume()
        assert run.finish() == 1
    assert_ends_with(run, "handed over because this computer was too slow")


def sockets(process):
    links = Path(f"/proc/{process.pid}/fd").iterdir()
    return sum(link.is_socket() for link in links)


def guarded(tmp_path, script, shared_as=""):
    log = tmp_path / "program.log"
    command = (sys.executable, "-m", "perception_ctrl.launching.guard", log, shared_as)
    return Started((*command, "sh", "-c", script), tmp_path, 29)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_program_and_its_stubborn_child_end_with_their_guard(tmp_path, number):
    with guarded(tmp_path, "(trap '' TERM; exec sleep 777) & wait") as run:
        wait_for(lambda: run.running("777"), "the child")
        run.child.send_signal(number)
        run.finish(10)


def test_a_program_that_ends_by_itself_is_reported_and_leaves_its_words(tmp_path):
    with guarded(tmp_path, "sleep 777 & echo no such world; exit 3") as run:
        assert run.finish() == 1
    assert (tmp_path / "program.log").read_text() == "no such world\n"


def test_a_programs_signal_is_passed_on(tmp_path):
    with guarded(tmp_path, "kill -SEGV $$") as run:
        assert run.finish() == 128 + signal.SIGSEGV


def test_a_shared_program_starts_once_and_lasts_until_its_last_user_leaves(tmp_path):
    script, name = "echo started; exec sleep 777", uuid.uuid4().hex
    with guarded(tmp_path, script, name) as first:
        (program,) = wait_for(
            lambda: [p for p in first.processes() if p.info["cmdline"] == ["sleep", "777"]], "it"
        )
        keeper = program.parent()
        with guarded(tmp_path, script, name) as second:
            wait_for(lambda: sockets(keeper) == 3, "a listening socket and two users")
            first.child.terminate()
            assert first.child.wait(10) == 0
            assert program.is_running()
            second.child.terminate()
            assert second.finish(10) == 0
            assert not program.is_running()
    assert (tmp_path / "program.log").read_text() == "started\n"
