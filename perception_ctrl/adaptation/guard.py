"""Gives up gain when the vehicle oscillates, and says what is likely to be wrong."""

from __future__ import annotations

import enum
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from perception_ctrl.adaptation.answer import MEMORY, SPANS, Answer, Answers
from perception_ctrl.adaptation.swings import Swing, Swings
from perception_ctrl.adaptation.trace import STEP, Step
from perception_ctrl.messages import Trim
from perception_ctrl.parameters.config import Config
from perception_ctrl.vectors import vec

AXES = ("roll", "pitch", "yaw")
_PROOF = 40.0  # of Answer.evidence; sound vehicles in gusts and vibration reach 25
# Less will do at lift-off, for one that seems far too agile or late and swings so many thresholds.
_HASTY_PROOF, _VIOLENT = 14.0, 2.5
_LEAST_AGILITY, _MOST_AGILITY = 0.2, 20.0
_NOTABLE_GAIN, _NOTABLE_LAG = 1.25, 0.012  # a factor, and s
# Times off, in gain and lag together: what a design bears, and what can tip it within a cycle.
_BORNE, _FAR = 1.45, 1.8
_SLACK = 0.025  # s of lag that a design leaves spare, and sampling adds
_EVEN = 0.7  # of safety.swing, which is enough for three even half cycles
_FAST_SWING = 0.11  # s. Vibration that is folded down so far can reach twice safety.swing.
# Half cycles, each past this many times safety.swing, that cost gain with no measurement.
_UNEXPLAINED = ((8, 2.0), (4, 4.0), (3, 7.0))
_BLIND_CUT, _LEAST_PACE = 0.75, 0.2
_SAME_FIT = 11.0  # half cycles within which an oscillation is the one that was cut before
_MOST_FAILURES = 2  # cuts in a row after which it is as large
_MOST_CUTS, _LATELY = 6, 10.0  # within these s
_WIDEST_SWING = 0.6  # rad from side to side


class Footing(enum.Enum):
    LIFTING = enum.auto()
    ALOFT = enum.auto()
    LANDING = enum.auto()  # the ground may be touched before that is felt


class Cut(NamedTuple):
    trim: Trim
    reason: str


class Guard:
    """It never makes a gain higher than the file's: a sluggish vehicle is flown more slowly."""

    def __init__(self, config: Config) -> None:
        self._config = config
        lags = (config.answer_lag, config.vehicle.loop_delay)
        self._answers = Answers(*lags, integrates=not config.sends_rates)
        self._steps: deque[Step] = deque(maxlen=SPANS[-1] + MEMORY)
        self._free = 0  # of those steps, the last ones in which the ground held nothing
        self._swings = [Swings() for _ in AXES]
        self.measured_axes: set[int] = set()
        self._most_pace = 1.0  # what unexplained oscillations have left
        self._last_cut: tuple[int, float] | None = None  # its step, and the peak before it
        self._failures = 0
        self._cuts: list[int] = []  # the steps of the recent ones

    @property
    def defeated(self) -> bool:
        """Whether an oscillation has outlasted the cuts."""
        return self._failures >= _MOST_FAILURES or len(self._cuts) >= _MOST_CUTS

    @property
    def troubled(self) -> bool:
        """Whether it has lately met a large oscillation, whatever it did about it."""
        last = self._last_cut
        return bool(last and self._steps and (self._steps[-1].number - last[0]) * STEP < _LATELY)

    @property
    def straying(self) -> float:
        """The unplanned rate of roll or pitch, in times safety.swing."""
        return max(self._swings[0].astray, self._swings[1].astray) / self._config.safety.swing

    @property
    def _is_lifting(self) -> bool:
        return self._free <= SPANS[-1]

    def trust_all_axes(self) -> None:
        self.measured_axes = {0, 1, 2}

    def rest(self) -> None:
        """Call while the rotors are not ours, or the ground is met."""
        if self._steps:
            self._steps.clear()
            self._swings, self._last_cut = [Swings() for _ in AXES], None
            self._free, self._failures, self._cuts = 0, 0, []

    def update(self, step: Step, flown: Trim, footing: Footing, excused: float) -> Cut | None:
        """`excused` is a rate of our own making."""
        if self._steps and step.number != self._steps[-1].number + 1:
            self._steps.clear()
        self._steps.append(step)
        threshold = self._config.safety.swing + excused
        for axis, swings in enumerate(self._swings):
            swings.update(step.rate[axis], step.planned_rate[axis], threshold)
        # A vehicle that turns has left the ground, before its height can show it.
        turning = max(self._swings[0].astray, self._swings[1].astray) > 0.5 * threshold
        self._free += bool(footing != Footing.LIFTING or turning or self._free)
        for axis in range(3):
            if cut := self._judge(axis, flown, footing, threshold):
                for swings in self._swings:
                    swings.recent.clear()
                self._cuts = [n for n in self._cuts if (step.number - n) * STEP < _LATELY]
                self._cuts.append(step.number)
                return cut
        return None

    def _judge(self, axis: int, flown: Trim, footing: Footing, threshold: float) -> Cut | None:
        swings, number = self._swings[axis], self._steps[-1].number
        fast = bool(swings.recent) and swings.recent[-1].duration < _FAST_SWING
        least = 2.0 * threshold if fast else threshold
        unexplained = any(swings.oscillates(n, times * least) for n, times in _UNEXPLAINED)
        oscillates = unexplained or swings.oscillates(3, least if fast else _EVEN * least)
        strays = swings.astray > least and number % 2 == 0
        if not (unexplained if footing == Footing.LANDING else oscillates or strays):
            return None
        least_error = _FAR
        if oscillates:
            least_error = 1.0 if unexplained else _BORNE
        cut = self._measured_cut(axis, flown, footing != Footing.LIFTING, least_error)
        if unexplained:
            self._count(axis, number, swings.recent[-1])
            if cut is None:
                self._most_pace = max(_BLIND_CUT * flown.pace, min(_LEAST_PACE, flown.pace))
                cause = "the gains are too high for this vehicle, or something shakes it"
                cut = Cut(flown._replace(pace=self._most_pace), cause)
        if cut is None:
            return None
        seen = "begins to oscillate"
        if oscillates:
            seen = f"oscillates at {0.5 / swings.recent[-1].duration:.1f} Hz"
        return cut._replace(reason=f"{AXES[axis]} {seen}: {cut.reason}")

    def _count(self, axis: int, number: int, swing: Swing) -> None:
        before, self._last_cut = self._last_cut, (number, swing.peak)
        again = before is not None and (number - before[0]) * STEP < _SAME_FIT * swing.duration
        if before and again and swing.peak > 0.8 * before[1]:
            self._failures += _MOST_FAILURES if axis < 2 and swing.angle > _WIDEST_SWING else 1
        else:
            self._failures = 0

    def _answer(self, axis: int, flown: Trim, aloft: bool) -> Answer | None:
        """Near the ground any span may hold a touch of it, so shorter ones are tried too."""
        config, usable = self._config, min(self._free, len(self._steps) - MEMORY + 1)
        spans = [span for span in SPANS if span <= usable]
        if aloft and not self._is_lifting:
            spans = spans[-1:]
        table = np.array([(step.command[axis], step.rate[axis]) for step in self._steps])
        gain = 1.0 if config.sends_rates else flown.agility[axis] / config.vehicle.inertia[axis]
        lag = config.whole_lag + flown.lag + flown.delay
        answers = (
            self._answers.fit(table[1 - MEMORY - span :, 0], table[-span:, 1], gain, lag)
            for span in spans[::-2]
        )
        return max(filter(None, answers), key=lambda answer: answer.evidence, default=None)

    def _measured_cut(self, axis: int, flown: Trim, aloft: bool, least_error: float) -> Cut | None:
        """`least_error` is the factor by which gain and lag together must be off."""
        config, answer = self._config, self._answer(axis, flown, aloft)
        if answer is None or answer.evidence < _HASTY_PROOF or (config.sends_rates and axis == 2):
            return None
        agility = 1.0 if config.sends_rates else answer.gain * config.vehicle.inertia[axis]
        lag, delay = answer.lag - config.answer_lag, answer.delay - config.vehicle.loop_delay
        stronger, later = agility / flown.agility[axis], lag + delay - flown.lag - flown.delay
        # Speeding the rotors up turns the body at once, so yaw hides their lag. And a vehicle that
        # has been found late is not believed to be both quicker and stronger.
        if axis == 2 or (later < 0.0 < flown.lag + flown.delay and stronger > _NOTABLE_GAIN):
            lag, delay, later = flown.lag, flown.delay, 0.0
        expected = config.whole_lag + _SLACK
        excess = stronger * (1.0 + max(later, 0.0) / expected)
        believed = self._is_believed(axis, answer.evidence, agility, stronger, excess, aloft)
        delayed = max(later, 0.0) / (expected + flown.lag + flown.delay)
        if not (believed and _is_worth_a_cut(stronger, later, delayed, least_error)):
            return None
        # A file that is wrong on one axis is mostly as wrong on the others.
        self.measured_axes.add(axis)
        alike = {axis} | ({0, 1, 2} - self.measured_axes if axis < 2 else set())
        agilities = vec(agility if i in alike else flown.agility[i] for i in range(3))
        # A loop that is slowed as much as its lag has grown is as well damped as before.
        pace = min(self._most_pace, expected / (expected + max(lag + delay, 0.0)), *agilities)
        return Cut(Trim(pace, agilities, lag, delay), self._cause(agility, lag + delay))

    def _is_believed(
        self,
        axis: int,
        evidence: float,
        agility: float,
        stronger: float,
        excess: float,
        aloft: bool,
    ) -> bool:
        """A violent lift-off cannot wait for proof. On its legs a vehicle seems sluggish."""
        violent = self._swings[axis].astray > _VIOLENT * self._config.safety.swing
        proven = evidence >= _PROOF or (violent and excess > _FAR and self._is_lifting)
        possible = _LEAST_AGILITY < agility < _MOST_AGILITY
        return proven and possible and (aloft or stronger > _NOTABLE_GAIN)

    def _cause(self, agility: float, lateness: float) -> str:
        causes = []
        if abs(math.log(agility)) > math.log(_NOTABLE_GAIN):
            causes.append(
                f"{agility:.1f} times as strongly as its file says (vehicle.inertia is too "
                f"{'high' if agility > 1.0 else 'low'}, or torque or gyro is scaled wrongly)"
            )
        if lateness > _NOTABLE_LAG:
            lag = "px4.rate_lag" if self._config.sends_rates else "vehicle.motor_lag"
            causes.append(
                f"{lateness * 1e3:.0f} ms later than its file says ({lag} or vehicle.loop_delay is "
                "too low)"
            )
        return f"the vehicle answers {', and '.join(causes) or 'as its file says, after all'}"


def _is_worth_a_cut(stronger: float, later: float, delayed: float, least_error: float) -> bool:
    """`later` is in seconds, and `delayed` the same as a share of the lag that was expected."""
    gain_error = max(stronger, 1.0 / stronger)
    if stronger < 1.0 / _NOTABLE_GAIN:  # a weak gyro looks the same, and is not helped
        least_error = _FAR
    notable = gain_error >= _NOTABLE_GAIN or later >= _NOTABLE_LAG
    return notable and gain_error * (1.0 + delayed) >= least_error
