"""Takes the steps of the wall clock, such as NTP makes, out of messages' times of arrival."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.records.scoring import CLOCK_STEP, LONGEST_GAP

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

_SILENCE = 1.0  # s in which no running vehicle is without a message
_REACHES = (0, *(sign * 2**power for power in range(8) for sign in (-1, 1)))  # samples
_REACH_COST = 0.002  # s for each sample, so that of two fits the nearer in the file wins


class SteadyClock:
    """For a recorder: the wall clock as it read at the start, running on steadily. In ns."""

    def __init__(
        self, wall: Callable[[], int] = time.time_ns, steady: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self._wall, self._steady = wall, steady
        self._first_lead = self._lead = self._measure_lead()

    def _measure_lead(self) -> int:
        return max(self._wall() - self._steady() for _ in range(3))  # one may be interrupted

    def now(self) -> int:
        return self._steady() + self._first_lead

    def convert(self, wall_times: Sequence[int], since: int) -> list[int]:
        """Date messages that are known to have come between `since` and now."""
        before, self._lead, now = self._lead, self._measure_lead(), self.now()
        times = []
        for wall_time in wall_times:
            at = wall_time + self._first_lead - self._lead
            if not since <= at <= now:  # it came before a step
                at = min(max(wall_time + self._first_lead - before, since), now)
            times.append(at)
        return times


class Arrivals(NamedTuple):
    """One topic of a stored record, in the order of the file."""

    log_times: Array
    places: NDArray[np.uintc]  # each message's number among those of all topics
    stamps: Array  # zeros where it has none


def steadied(lead: Arrivals, topics: Sequence[Arrivals], ran: Arrivals | None) -> list[Array]:
    """Return each topic's log times without the wall clock's steps; nothing if it made none.

    `lead` is the busiest stamped topic. The stamps of `ran` are a time that never steps.
    """
    lead = lead._replace(stamps=np.nan_to_num(lead.stamps, posinf=0.0, neginf=0.0))
    stretch = _stretches(lead)
    order = np.argsort(stretch, kind="stable")
    breaks = np.flatnonzero(np.diff(stretch[order]))
    period = float(np.median(np.abs(np.diff(lead.log_times[order])))) if len(breaks) else 0.0
    corrections = []
    for end, start in zip(order[breaks], order[breaks + 1], strict=True):
        waited, passed = (clock[start] - clock[end] for clock in (lead.log_times, lead.stamps))
        if waited < 0.0:  # the stamps show what time passed, unless they went back too
            corrections.append((passed if passed > 0.0 else period) - waited)
        else:
            stepped = waited > _SILENCE and _is_step(lead, end, start, topics, ran)
            corrections.append(period - waited if stepped else 0.0)
    if not any(corrections):
        return []
    shifts = np.cumsum([0.0, *corrections])[stretch]
    return [topic.log_times + shifts[_neighbours(lead, topic)] for topic in topics]


def _runs_on(seconds: Any) -> Any:
    return (seconds >= -CLOCK_STEP) & (seconds <= LONGEST_GAP)


def _stretches(lead: Arrivals) -> Indices:
    """Number the stretches in which neither clock jumps.

    They are mixed where messages were sorted by log time: by a tool, or by an earlier recorder.
    """
    log, _, stamps = lead
    cuts = np.flatnonzero(~(_runs_on(np.diff(log)) & _runs_on(np.diff(stamps)))) + 1
    stretch = np.zeros(len(log), np.intp)
    firsts, lasts = list[int](), list[int]()
    for start, stop in itertools.pairwise([0, *cuts.tolist(), len(log)]):
        for number in reversed(range(len(lasts))[-2:]):
            last = lasts[number]
            if _runs_on(log[start] - log[last]) and _runs_on(stamps[start] - stamps[last]):
                break
        else:
            number = len(lasts)
            firsts.append(start)
        stretch[start:stop], lasts[number : number + 1] = number, [stop - 1]
    # Sorting puts the later stretch first, if the step went back to before the start.
    turned = (
        len(lasts) > 1
        and bool((np.diff(log) >= 0.0).all())
        and _runs_on(stamps[0] - stamps[lasts[1]])
        and not _runs_on(log[firsts[1]] - log[lasts[0]])
    )
    return np.where(stretch < 2, 1 - stretch, stretch) if turned else stretch


def _is_step(
    lead: Arrivals, end: int, start: int, topics: Sequence[Arrivals], ran: Arrivals | None
) -> bool:
    """Whether no time really passed in a gap between two of the lead's log times."""
    passed = lead.stamps[start] - lead.stamps[end]
    if passed > LONGEST_GAP and ran is not None:  # stamps may be from the wall clock too
        at = int(np.searchsorted(ran.places, lead.places[start]))
        passed = np.ptp(ran.stamps[max(at - 2, 0) : at + 2])
    low, high = lead.log_times[end] + CLOCK_STEP, lead.log_times[start] - CLOCK_STEP
    heard = (((low < topic.log_times) & (topic.log_times < high)).any() for topic in topics)
    return bool(0.0 < passed <= LONGEST_GAP) and not any(heard)


def _neighbours(lead: Arrivals, topic: Arrivals) -> Indices:
    """Return, for each message, one of the lead's that came just then, on the same clock."""
    beside = np.searchsorted(lead.places, topic.places)
    best, least = np.zeros(len(beside), np.intp), np.full(len(beside), np.inf)
    for reach in _REACHES:
        near = np.clip(beside + reach, 0, len(lead.places) - 1)
        cost = np.abs(topic.log_times - lead.log_times[near]) + _REACH_COST * abs(reach)
        cost += np.fmin(np.abs(topic.stamps - lead.stamps[near]), _SILENCE)
        better = cost < least
        best[better], least[better] = near[better], cost[better]
    return best
