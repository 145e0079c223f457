"""A packet rate, taken in the same way from every program."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace

from . import Failure
from .machine import Process, away_from
from .workloads import Setup

WARM_UP_SECONDS = 0.25
# Short against the spells in which a shared host is slow, and long against refilling the caches.
TURN_SECONDS = 0.05
# Counters are read while packets flow, so those received and those sent may be this far out of step.
SKEW = 0.02


@dataclass(frozen=True)
class Reading:
    at: float
    received: int
    sent: int
    drops: Counter[str] = field(default_factory=Counter)
    # Frames that missed the workers' cache of rewrites, where the program counts them.
    slow: int | None = None


@dataclass(frozen=True)
class Rate:
    mpps: float
    slow_share: float | None


Meter = Callable[[], Reading]
# Runs a program on a setup for as long as the context lasts.
Program = Callable[[Setup], AbstractContextManager[tuple[Process, Meter]]]


def warm_up(meter: Meter, frames: int) -> Reading:
    """Waits until the captures have gone round a few times: caches are warm, and the proxy knows every flow."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        time.sleep(WARM_UP_SECONDS)
        if (reading := meter()).received > 3 * frames:
            return reading
    raise Failure("hardly any packets were received in a minute")


def check_lossless(first: Reading, last: Reading) -> None:
    if drops := last.drops - first.drops:
        raise Failure("packets were dropped: " + ", ".join(f"{count} {reason}" for reason, count in drops.items()))
    received, sent = last.received - first.received, last.sent - first.sent
    if not sent or abs(received - sent) > SKEW * received:
        raise Failure(f"{received} packets were received and {sent} sent")


def mpps(first: Reading, last: Reading) -> float:
    check_lossless(first, last)
    return (last.sent - first.sent) / (last.at - first.at) / 1e6


def slow_share(first: Reading, last: Reading) -> float | None:
    if first.slow is None or last.slow is None:
        return None
    return (last.slow - first.slow) / (last.received - first.received)


def measure(runs: Mapping[str, tuple[Program, Setup]], seconds: float) -> dict[str, Rate]:
    """The rates of programs that take short turns on the workers' CPUs, so that all meet the same machine."""
    with ExitStack() as stack:
        started: dict[str, tuple[Process, Meter, Reading]] = {}
        for name, (program, setup) in runs.items():
            process, meter = stack.enter_context(program(setup))
            with away_from(setup.cores):
                started[name] = process, meter, warm_up(meter, setup.held)
                process.pause()
        stack.enter_context(away_from(min((setup.cores for _, setup in runs.values()), key=len)))
        for _turn in range(max(1, round(seconds / TURN_SECONDS))):
            for process, _, _ in started.values():
                process.resume()
                time.sleep(TURN_SECONDS)
                process.pause()
        rates = {}
        for name, (process, meter, first) in started.items():
            process.resume()
            last = meter()
            last = replace(last, at=last.at - process.paused_seconds)
            try:
                rates[name] = Rate(mpps(first, last), slow_share(first, last))
            except Failure as failure:
                raise Failure(f"{name}: {failure}") from None
            process.pause()
        return rates
