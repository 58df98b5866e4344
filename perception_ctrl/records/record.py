"""A recorded flight on one time axis, which starts at zero and never steps."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from perception_ctrl.geodesy import Geodetic, LocalFrame
from perception_ctrl.messages import Autopilot, Event, Level, Phase
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import recorded_config
from perception_ctrl.records.reader import RawRecord, Stream, axes
from perception_ctrl.records.scoring import CLOCK_STEP, LONGEST_GAP
from perception_ctrl.records.topics import DIAGNOSTICS, Status

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

_LATEST = 2.0  # s: a stamp further than this from its arrival is on another clock
_WILD = 1e12  # a value beyond this is as unusable as NaN, and its square could overflow


@dataclass(frozen=True)
class Series:
    """Values at rising times. Unusable values are NaN."""

    time: Array
    values: Array  # a row for each time

    def at(self, times: Array) -> Array:
        """Interpolate; NaN outside the series and across its gaps."""
        result = np.column_stack([np.interp(times, self.time, column) for column in self.values.T])
        after = np.clip(np.searchsorted(self.time, times), 1, len(self.time) - 1)
        inside = (times >= self.time[0]) & (times <= self.time[-1])
        result[~inside | (self.time[after] - self.time[after - 1] > LONGEST_GAP)] = np.nan
        return result


@dataclass(frozen=True)
class Table(Series):
    """One topic."""

    columns: list[str]
    arrival: Array  # log times, s


class Happening(NamedTuple):
    time: float
    source: str
    event: Event


class _Clock:
    """Takes the steps out of stamps. A step is a jump that the times of arrival do not share."""

    def __init__(self, stamps: Array, arrival: Array, missed: Array) -> None:
        """`missed` has a stamp within each gap that is known to be real, in order."""
        stamps = np.where(np.abs(stamps) < _WILD, stamps, 0.0)
        if np.ptp(stamps) == 0.0:  # never filled in
            stamps = arrival
        moved, waited = np.diff(stamps), np.diff(arrival)
        usual = (moved >= -CLOCK_STEP) & (moved <= LONGEST_GAP)
        speed = np.sum(moved[usual]) / max(np.sum(waited[usual]), 1e-9) if usual.any() else 1.0
        expected = np.clip(waited * speed, 0.0, None)
        steps = (moved < -CLOCK_STEP) | (moved > LONGEST_GAP + 2.0 * expected)
        steps &= np.diff(np.searchsorted(missed, stamps)) <= 0
        lost = np.minimum(expected, np.abs(waited))[steps] - moved[steps]
        self._offsets = np.concatenate([[0.0], np.cumsum(lost)]) - stamps[0]
        self._step_arrivals = np.maximum.accumulate(arrival)[1:][steps]
        self._arrival = np.maximum.accumulate(arrival)
        self._time = stamps + self._offsets[np.concatenate([[0], np.cumsum(steps)])]

    def at_arrival(self, arrival: Array) -> Array:
        first, last = self._arrival[[0, -1]]
        beyond = arrival - np.clip(arrival, first, last)
        return np.asarray(np.interp(arrival, self._arrival, self._time) + beyond)

    def times(self, stamps: Array, arrival: Array) -> Array:
        """Give each stamp the offset, of those around its arrival, that fits its arrival best."""
        expected = self.at_arrival(arrival)
        stretch = np.searchsorted(self._step_arrivals, arrival, side="right")
        best, least = expected.copy(), np.full(len(stamps), _LATEST)
        for shift in (0, -1, 1):
            times = stamps + self._offsets[np.clip(stretch + shift, 0, len(self._offsets) - 1)]
            better = np.abs(times - expected) < least
            best[better], least[better] = times[better], np.abs(times - expected)[better]
        return best


def _missed(raw: RawRecord) -> Array:
    """A recorder that was frozen gets messages late; the controller's time shows what it lost."""
    missed = [np.empty(0)]
    for topic in raw.streams.keys() & {"state/perception", "state/guidance"}:
        stamps, times = (raw.streams[topic].arrivals(clock).stamps for clock in ("stamp", "time"))
        missed.append((0.5 * (stamps[:-1] + stamps[1:]))[np.diff(times) > LONGEST_GAP])
    return np.sort(np.concatenate(missed))


def _table(topic: str, stream: Stream, clock: _Clock) -> Table:
    rows, arrival = stream.rows, np.frombuffer(stream.log_times)
    time, values = clock.times(rows[:, 0], arrival), rows[:, 1:]
    if not (np.diff(time) > 0.0).all():
        # Of equal stamps the first counts. But guidance repeats one to say that the IMU stopped.
        order = np.arange(len(time))[:: -1 if topic == "state/guidance" else 1]
        kept = order[np.unique(time[order], return_index=True)[1]]
        time, values, arrival = time[kept], values[kept], arrival[kept]
    values[(values > _WILD) | (values < -_WILD)] = np.nan
    return Table(time, values, stream.columns, arrival)


class Record:
    """`config` stands in for the parameters where a plain bag has none; `whole` is RawRecord's."""

    def __init__(
        self,
        path: Path | str,
        namespace: str | None = None,
        config: Config | None = None,
        whole: bool = False,
    ):
        path = Path(path)
        raw = RawRecord(path, namespace, whole)
        self.path, self.namespace, self.cut_short = path, raw.namespace, raw.cut_short
        self.release = raw.about.get("release")
        self.has_arrival_times = raw.about.get("clock") != "stamps"
        self.parameters = raw.parameters or (config.values() if config else {})
        self.config = recorded_config(raw.parameters, path) if raw.parameters else config
        self.unreadable = sum(stream.unreadable for stream in raw.streams.values())
        self._clock = _Clock(raw.lead.rows[:, 0], np.frombuffer(raw.lead.log_times), _missed(raw))
        self.tables = {
            topic: _table(topic, stream, self._clock)
            for topic, stream in raw.streams.items()
            if stream.numbers
        }
        self.duration = max(float(table.time[-1]) for table in self.tables.values())
        self.changes: list[tuple[float, dict[str, Any]]] = self._texts(raw, "state/parameters")
        self.phases = self._phases(raw)
        self.happenings = self._events(raw)
        events = [(time, event) for time, (_, _, event) in self._texts(raw, "state/events")]
        if not events:
            self.happenings, events = self._diagnostics(raw)
        told = sorted([*self._texts(raw, "autopilot/state"), *events], key=lambda pair: pair[0])
        self.news: list[Event | Autopilot] = [news for _, news in told]  # as a recorder heard it

    @property
    def command_topic(self) -> str:
        """Where the thrust went: with torque, or with rates."""
        return "command/rates" if "command/rates" in self.tables else "command/wrench"

    def _texts(self, raw: RawRecord, topic: str) -> list[tuple[float, Any]]:
        if topic not in raw.streams or not (stream := raw.streams[topic]).texts:
            return []
        times = np.clip(self._clock.at_arrival(np.frombuffer(stream.log_times)), 0.0, None)
        times = np.maximum.accumulate(times)
        return list(zip(times.tolist(), stream.texts, strict=True))

    def _phases(self, raw: RawRecord) -> list[tuple[float, Phase]]:
        known: dict[object, Phase] = {key: p for p in Phase for key in (p.text, p.value)}
        seen = self._texts(raw, "state/phase")
        if guidance := self.series("state/guidance", "phase"):
            starts = np.flatnonzero(np.diff(guidance.values[:, 0], prepend=-1.0))
            seen = [(float(guidance.time[at]), guidance.values[at, 0]) for at in starts]
        phases: list[tuple[float, Phase]] = []
        for time, key in seen:
            if key in known and (not phases or phases[-1][1] != known[key]):
                phases.append((time, known[key]))
        return phases

    def _events(self, raw: RawRecord) -> list[Happening]:
        if not (events := [entry for _, entry in self._texts(raw, "state/events")]):
            return []
        arrival = np.frombuffer(raw.streams["state/events"].log_times)
        times = self._clock.times(np.array([stamp for stamp, _, _ in events]), arrival)
        pairs = zip(np.clip(times, 0.0, None).tolist(), events, strict=True)
        return [Happening(time, node, event) for time, (_, node, event) in pairs]

    def _diagnostics(self, raw: RawRecord) -> tuple[list[Happening], list[tuple[float, Event]]]:
        """For bags without state/events: each node's recent events, and its changes of level.

        The second list leaves out the changes on the ground, where waiting is a warning.
        """
        known: dict[str, Status] = {}
        happenings, events = [], []
        for time, statuses in self._texts(raw, DIAGNOSTICS):
            for status in (s for s in statuses if s.namespace == self.namespace):
                before = known.get(status.node) or Status("", "", Event(Level.INFO, ""), [])
                known[status.node] = status
                new = counted = _added(before.recent, status.recent)
                if status.state.level != before.state.level:
                    new = [*new, status.state]
                    if self.during(np.array([time]), Phase.TAKEOFF, Phase.LANDING)[0]:
                        counted = new
                happenings += [Happening(time, status.node, event) for event in new]
                events += [(time, event) for event in counted]
        return happenings, events

    def series(self, topic: str, *columns: str) -> Series | None:
        """Return columns of a topic, or None where the record lacks them."""
        table = self.tables.get(topic)
        if table is None or len(table.time) < 2:
            return None
        places = [table.columns.index(column) for column in columns]
        values = table.values[:, places[0] : places[0] + len(places)]  # no copy, where it serves
        if places != list(range(places[0], places[0] + len(places))):
            values = table.values[:, places]
        return None if np.isnan(values).all() else Series(table.time, values)

    def vector(self, topic: str, name: str) -> Series | None:
        return self.series(topic, *axes(name))

    def during(self, times: Array, first: Phase, last: Phase) -> Mask:
        """Return which times lie in these phases; all of them, where the record has no phases."""
        if not self.phases:
            return np.ones(len(times), dtype=bool)
        inside = np.array([False] + [first <= phase <= last for _, phase in self.phases])
        return inside[np.searchsorted([time for time, _ in self.phases], times, side="right")]

    def parameter(self, name: str, time: float) -> Any:
        """Return a parameter's value at a time, or None where the record does not say."""
        later = [changes[name] for at, changes in self.changes if at <= time and name in changes]
        return later[-1] if later else self.parameters.get(name)

    def history(self, name: str, times: Array) -> Array:
        """Return a number's value at each of these times."""
        changes = [(at, changes[name]) for at, changes in self.changes if name in changes]
        values = np.array([self.parameters.get(name), *(value for _, value in changes)], float)
        return values[np.searchsorted([at for at, _ in changes], times, side="right")]

    @functools.cached_property
    def positions(self) -> dict[str, Series]:
        """The best two of the true, estimated and measured positions, best first."""
        estimate = self.vector("state/perception", "position")
        found = {"true": self.vector("truth/pose", "position"), "estimated": estimate}
        if estimate is None:
            found["measured"] = self.vector("vision/pose", "position") or self._fixes()
        return {name: series for name, series in found.items() if series}

    @functools.cached_property
    def errors(self) -> dict[str, Series]:
        """Each position less the reference, from take-off to landing."""
        reference = self.vector("state/guidance", "reference.position")
        if reference is None:
            return {}
        aloft = self.during(reference.time, Phase.TAKEOFF, Phase.LANDING)[:, np.newaxis]
        errors = {
            name: np.where(aloft, position.at(reference.time) - reference.values, np.nan)
            for name, position in self.positions.items()
        }
        return {n: Series(reference.time, e) for n, e in errors.items() if not np.isnan(e).all()}

    def _fixes(self) -> Series | None:
        fixes = self.series("gps/fix", "latitude", "longitude", "altitude")
        if fixes is None or np.sum(good := np.isfinite(fixes.values).all(axis=1)) < 2:
            return None
        places = [Geodetic(*row) for row in fixes.values[good].tolist()]
        frame = LocalFrame(places[0])
        local = np.array([frame.to_local(place) for place in places])
        return Series(fixes.time[good], local - np.median(local[:20], axis=0))


def _added(before: list[Event], now: list[Event]) -> list[Event]:
    """Both are a node's last few events."""
    kept = (before[at:] for at in range(len(before) + 1))
    return now[next(len(old) for old in kept if now[: len(old)] == old) :]
