"""A flight made of formulae, so that every figure of its report is known beforehand."""

import math

from perception_ctrl import wire
from perception_ctrl.messages import (
    Actuation,
    Event,
    Fix,
    Guidance,
    Level,
    Mode,
    Perception,
    Phase,
    Reference,
    Sample,
    Setpoint,
    Wrench,
)
from perception_ctrl.parameters.config import Config
from perception_ctrl.records.flight_log import FlightLog
from perception_ctrl.vectors import GRAVITY, IDENTITY, ZERO, add

BIAS = (0.04, 0.02, -0.03)
METRE_NORTH = 1.0 / 110_574.0  # degrees of latitude, at the equator


def circle(t):
    return (2.0 * math.cos(0.5 * t), 2.0 * math.sin(0.5 * t), 2.0)


def sine(amplitude, frequency, t):
    return amplitude * math.sin(math.tau * frequency * t)


def perception(stamp, position, time=0.0):
    return Perception(stamp, time, position, ZERO, ZERO, ZERO, BIAS, 0.0, IDENTITY, 0, 0, 0, ZERO)


def play(
    log,
    seconds,
    rate=100,
    clock=lambda t: t,
    error=lambda t: (0.03, 0.0, 0.04),
    gyro=lambda t: ZERO,
    force=lambda t: (0.0, 0.0, GRAVITY),
    thrust=lambda t: 2.0643 * GRAVITY + sine(0.1, 0.37, t),
    saturated=lambda t: 0.0,
    events=((2, Level.WARNING, "two seconds in"),),
    last_phase=Phase.LANDED,
):
    """Feed a FlightLog a circle that is flown from 1 s until 1 s before the end."""
    for step in range(round(seconds * rate)):
        t = step / rate
        stamp, position = clock(t), add(circle(t), error(t))
        log.sample(Sample("imu", stamp, (gyro(t), force(t))))
        log.message(
            "command/wrench", (wire.split_stamp(stamp), Wrench(thrust(t), (0.01, -0.02, 0.003)))
        )
        log.truth(stamp, position, IDENTITY)
        if step % (rate // 50) == 0:
            phase = Phase.READY if t < 1 else Phase.FLYING if t < seconds - 1 else last_phase
            progress = min(max((t - 1) / (seconds - 2), 0.0), 1.0)
            guidance = Guidance(stamp, t, phase, Mode.FLY, Reference(circle(t)))
            log.sample(Sample("magnetometer", stamp, (0.0, 2e-5, -4e-5)))
            log.message(wire.PERCEPTION.topic, perception(stamp, position, t))
            log.message(
                wire.GUIDANCE.topic,
                guidance._replace(scored=phase == Phase.FLYING, progress=progress),
            )
            log.message(wire.SETPOINT.topic, Setpoint(stamp, Mode.FLY))
            log.message(
                wire.ACTUATION.topic,
                Actuation(stamp, Mode.FLY, 20.0, 1.0, saturated(t), ZERO, ZERO),
            )
        if step % (rate // 10) == 0:
            log.sample(
                Sample("fix", stamp, Fix((position[1] * METRE_NORTH, 0.0, 100.0 + position[2])))
            )
            log.sample(Sample("velocity", stamp, ZERO))
        for second, level, text in events:
            if step == second * rate:
                log.event(stamp, "supervisor", Event(level, text))
        if step == 2 * rate:
            log.parameters({"gains.k": 3.5})


def record(directory, seconds=6.0, config=None, **signals):
    """Return the path of the record."""
    directory.mkdir(exist_ok=True)
    log = FlightLog(directory, config or Config())
    play(log, seconds, **signals)
    log.close()
    return log.summary_path.with_name(
        log.summary_path.name.replace("summary", "flight")
    ).with_suffix(".mcap")
