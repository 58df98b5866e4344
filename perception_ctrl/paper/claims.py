"""Each claim that the paper makes of its scenarios, beside what was measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from perception_ctrl.control import conditions, lyapunov
from perception_ctrl.paper.scenarios import TABLE, Signals

STEADY = 40.0  # s: "remains below" is judged from here on, after the slow position pole
SETTLED = 0.1  # of a signal's peak
ABOUT_FIVE_SECONDS = 10.0
ALIKE = 0.1  # "no substantial change": within this share of scenario 1's peak
ENVELOPE = lyapunov.Envelope(mu_d=0.0, horizontal=0.08, rate=1.0, attitude_error=math.pi / 2.0)

NAMES = {
    "attitude_error": "attitude error",
    "alignment_error": "|z|",
    "rate_error": "rate error",
    "bias_error": "bias error",
    "position_error": "position error",
    "eta": "|eta|",
    "tanh_e_f": "|Tanh(e_f)|",
    "thrust": "thrust",
    "torque": "torque",
}


class Claim(NamedTuple):
    source: str
    statement: str
    measured: str
    holds: bool


def settling_time(signals: Signals, column: str) -> float:
    """Return the last time at which the signal is above SETTLED of its peak."""
    values = signals[column]
    return float(signals["t"][values >= SETTLED * values.max()][-1])


def _theorem(ideal: Signals) -> Iterator[Claim]:
    source, proof = "Theorem 1", lyapunov.Certificate(TABLE, ENVELOPE)
    checks = [
        *conditions.position_conditions(TABLE.mass, TABLE.position, ENVELOPE.mu_d),
        conditions.attitude_condition(TABLE.attitude, TABLE.weights),
        conditions.observer_condition(TABLE.attitude, proof.lambda_o, proof.g_norm),
    ]
    met = sum(check.holds for check in checks)
    measured = f"{met} of {len(checks)} are met; gamma_3 = {proof.gamma_3:.1e}"
    holds = met == len(checks) and proof.gamma_3 > 0.0
    yield Claim(source, "the table's gains meet its conditions", measured, holds)
    v3 = np.array([proof.v3(*parts) for parts in zip(ideal["v1"], ideal["v2"], strict=True)])
    rises = int(np.sum(np.diff(v3) > 0.0))
    measured = f"{v3[0]:.2g} to {v3[-1]:.2g}, rising in {rises} of {len(v3) - 1} intervals"
    yield Claim(source, "V3 decreases in scenario 1", measured, rises == 0)


def _ideal(signals: Signals) -> Iterator[Claim]:
    source, t, thrust = "Scenario 1", signals["t"], signals["thrust"]
    for column in list(NAMES)[:7]:
        time = settling_time(signals, column)
        statement = f"{NAMES[column]} settles in about 5 s"
        yield Claim(source, statement, f"{time:.1f} s", time <= ABOUT_FIVE_SECONDS)
    final = float(thrust[-1])
    yield Claim(source, "thrust settles at 4.6 N", f"{final:.3f} N", abs(final - 4.6) <= 0.05)
    floor, least = lyapunov.thrust_bounds(TABLE.mass, TABLE.position, 0.0)[0], float(thrust.min())
    measured = f"least {least:.2f} N; TCond's floor is {floor:.2f} N"
    yield Claim(source, "thrust stays away from zero", measured, least >= floor)
    for start, when in ((0.0, "throughout"), (1.0, "after 1 s")):
        peak = float(signals["torque"][t >= start].max())
        yield Claim(source, f"torque is below 0.01 N m {when}", f"peak {peak:.2g} N m", peak < 0.01)


def _below(source: str, signals: Signals, column: str, limit: float) -> Claim:
    values = signals[column][signals["t"] >= STEADY]
    measured = f"peak {values.max():.3g}, RMS {math.sqrt(np.mean(values**2)):.3g}"
    return Claim(
        source, f"{NAMES[column]} remains below {limit}", measured, bool(values.max() < limit)
    )


def _alike(source: str, signals: Signals, ideal: Signals, columns: Sequence[str]) -> Claim:
    gaps = {c: float(np.abs(signals[c] - ideal[c]).max() / ideal[c].max()) for c in columns}
    worst = max(gaps, key=lambda column: gaps[column])
    several = len(columns) > 1
    subject = f"all {len(columns)} signals are" if several else f"{NAMES[worst]} is"
    measured = f"off by {gaps[worst]:.1%} of its peak" + (f" ({NAMES[worst]})" if several else "")
    return Claim(source, f"{subject} as in scenario 1", measured, gaps[worst] <= ALIKE)


def _noisy(signals: Signals, ideal: Signals) -> Iterator[Claim]:
    source = "Scenario 2"
    yield _alike(source, signals, ideal, ["attitude_error"])
    yield _below(source, signals, "alignment_error", 0.025)
    yield _below(source, signals, "bias_error", 0.2)
    for column in ("position_error", "eta", "tanh_e_f"):
        yield _below(source, signals, column, 0.1)
    for column in ("thrust", "torque"):
        yield _alike(source, signals, ideal, [column])


def _apparent(signals: Signals, ideal: Signals) -> Iterator[Claim]:
    source = "Scenario 4"
    for column in ("attitude_error", "position_error"):
        yield _alike(source, signals, ideal, [column])
    yield _alike(source, signals, ideal, list(NAMES))
    late = signals["tanh_e_f"][signals["t"] >= 20.0]
    turns = int(np.sum(np.diff(np.sign(np.diff(late))) != 0.0))
    measured = f"{late.min():.2g} to {late.max():.2g}, turning {turns} times"
    holds = turns >= 2 and bool(late.max() < ALIKE * signals["tanh_e_f"].max())
    yield Claim(source, "|Tanh(e_f)| oscillates slightly after 20 s", measured, holds)


def claims(runs: Mapping[str, Signals]) -> list[Claim]:
    """Judge the paper by full-length runs of SCENARIOS, keyed by their names."""
    ideal = runs["scenario_1"]
    return [
        *_theorem(ideal),
        *_ideal(ideal),
        *_noisy(runs["scenario_2"], ideal),
        _alike("Scenario 3, +30%", runs["scenario_3"], ideal, list(NAMES)),
        _alike("Scenario 3, -30%", runs["scenario_3_minus"], ideal, list(NAMES)),
        *_apparent(runs["scenario_4"], ideal),
    ]


def report(judged: Sequence[Claim]) -> str:
    width = max(len(claim.statement) for claim in judged)
    lines, source = [], ""
    for claim in judged:
        if claim.source != source:
            source = claim.source
            lines.append(source)
        verdict = "holds" if claim.holds else "does not hold"
        lines.append(f"  {claim.statement:{width}}  {verdict:13}  {claim.measured}")
    lines += [
        "",
        f"{sum(claim.holds for claim in judged)} of {len(judged)} claims hold, read as follows.",
        f'"Settles in about 5 s": under {SETTLED:.0%} of its peak by {ABOUT_FIVE_SECONDS:g} s.',
        f'"Remains below": from {STEADY:g} s on.',
        f'"As in scenario 1": never further from it than {ALIKE:.0%} of its peak there.',
    ]
    return "\n".join(lines)
