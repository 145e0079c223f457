"""What loading and changing a domain costs."""

import time
from dataclasses import dataclass
from pathlib import Path

from . import machine, rate
from .modes import MODES
from .node import running
from .workloads import Setup, of_modes, prepare

APPLIES = 100


@dataclass(frozen=True)
class Loading:
    paths: int
    check_seconds: float
    start_seconds: float
    apply_seconds: float
    peak_mebibytes: float


@dataclass(frozen=True)
class Applies:
    count: int
    packets: int
    dropped: int
    share_of_rate: float


def _swap(folder: Path, paths: int) -> Setup:
    return prepare("swap", folder, machine.worker_cpus(1), of_modes([MODES["swap"]], paths=paths))


def loading(binary: Path, folder: Path, paths: int) -> Loading:
    """The slower of two applies, each of which changes every path, while packets flow at full rate."""
    setup = _swap(folder, paths)
    variant = setup.write_variant()
    begun = time.monotonic()
    machine.output(binary, "check", setup.domain)
    checked = time.monotonic()
    with running(binary, setup.domain) as node, machine.away_from(setup.cores):
        started = time.monotonic()
        first = rate.warm_up(node.read, setup.held)
        applying = max(node.apply(variant), node.apply(setup.domain))
        rate.check_lossless(first, node.read())
        return Loading(paths, checked - begun, started - checked, applying, node.process.mebibytes("VmHWM"))


def applies(binary: Path, folder: Path, seconds: float) -> Applies:
    setup = _swap(folder, 1)
    files = setup.write_variant(), setup.domain
    with running(binary, setup.domain) as node, machine.away_from(setup.cores):
        first = rate.warm_up(node.read, setup.held)
        time.sleep(seconds)
        before = node.read()
        for n in range(APPLIES):
            node.apply(files[n % 2])
        after = node.read()
    share = rate.mpps(before, after) / rate.mpps(first, before)
    return Applies(APPLIES, after.sent - before.sent, after.drops.total(), share)
