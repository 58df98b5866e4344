"""A slow computer slows PX4's simulator, and Fast DDS's shared memory stays out of the nodes."""

import sys
import time

import psutil
import pytest
from starting import Started, wait_for

from perception_ctrl.launching.pacing import BOARD_VARIABLE, Board, Pace, new_board


def simulated(frozen, start, length, seconds=6.0, poll=0.004):
    """Return how far the simulator got ahead of any node, and how far it got at all."""
    pace, stamps, clock, running, lead = Pace(), [0.0] * 5, 1.0, True, 0.0
    for step in range(round(seconds / poll)):
        now = poll * step
        clock += poll * running
        stalled = frozen if start <= now < start + length else ()
        for node, period in enumerate((0.01, 0.01, 0.02, 0.02, 0.02)):
            if node not in stalled:
                stamps[node] = (stamps[0] + 1e-9 if node else clock) // period * period
        lead = max(lead, clock - min(stamps))
        running = not pace.must_wait(now, stamps, running)
    return lead, clock - 1.0


def test_nodes_that_keep_up_cost_no_time():
    assert simulated((), 0.0, 0.0)[1] == pytest.approx(6.0)


@pytest.mark.parametrize("node", range(5))
def test_no_node_falls_as_far_behind_as_its_timeout(node):
    lead, reached = simulated((node,), 1.0, 0.6)
    assert lead < (0.1 if node < 2 else 0.15) and reached > 4.9


@pytest.mark.parametrize("poll", [0.004, 0.0055, 0.007])
@pytest.mark.parametrize("length", [0.1, 0.45, 1.1])
def test_a_stalled_link_stays_under_the_imu_timeout_though_the_keeper_wakes_late(length, poll):
    assert simulated((0,), 1.0, length, poll=poll)[0] < 0.085


@pytest.mark.parametrize("node", range(5))
def test_a_dead_node_is_not_waited_for_for_ever(node):
    assert simulated((node,), 1.0, 99.0, seconds=10.0)[1] > 6.0


def test_the_keeper_stops_its_program_for_a_node_and_leaves_nothing_stopped(tmp_path):
    path = new_board()
    board, guard = Board(path), [sys.executable, "-m", "perception_ctrl.launching.guard"]
    command = [*guard, tmp_path / "log", "", "sleep", "600.5"]
    with Started(command, tmp_path, 0, **{BOARD_VARIABLE: path}) as run:
        (program,) = wait_for(lambda: [p for p in run.processes() if p.name() == "sleep"], "sleep")

        def becomes(status, lag):
            board.write("px4_bridge", now := time.monotonic())
            board.write("attitude_loop", now - lag)
            return program.status() == status

        wait_for(lambda: becomes(psutil.STATUS_STOPPED, 0.05), "the stop")
        wait_for(lambda: becomes(psutil.STATUS_SLEEPING, 0.0), "it to go on")
        wait_for(lambda: becomes(psutil.STATUS_STOPPED, 0.05), "the second stop")
        run.child.kill()
        run.finish()
