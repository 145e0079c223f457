"""A packet rate, taken in the same way from every program."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from . import Failure
from .machine import away_from
from .workloads import Setup

WARM_UP_SECONDS = 0.25
# Counters are read while packets flow, so those received and those sent may be this far out of step.
SKEW = 0.02


@dataclass(frozen=True)
class Reading:
    at: float
    received: int
    sent: int
    drops: Counter[str] = field(default_factory=Counter)


Meter = Callable[[], Reading]
# Runs a program on a setup for as long as the context lasts.
Program = Callable[[Setup], AbstractContextManager[Meter]]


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


def measure(program: Program, setup: Setup, seconds: float) -> float:
    with program(setup) as meter, away_from(setup.cores):
        first = warm_up(meter, setup.held)
        time.sleep(seconds)
        return mpps(first, meter())
