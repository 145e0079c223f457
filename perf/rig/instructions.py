"""Counts the worker's instructions per packet with callgrind, and compares them with perf/instructions.json.

The count hardly depends on the machine's load, so a regression shows even where times cannot be trusted.
"""

import argparse
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from . import Failure, cli, machine, report
from .node import running
from .workloads import GENERAL, Traffic, find, folder_name, prepare

BASELINE = cli.ROOT / "perf/instructions.json"
# The worker calls this function for bursts that hold packets, so start-up and empty polls are not counted.
BURST_FUNCTION = "*handle_burst*"
# Counting pauses in this one, which the proxy calls as often as the wall clock makes a flow's expiry move.
CLOCKED_FUNCTION = "*ProxyTable::store"
# These pass their flows' state again on each tick of the clock, so a slow machine adds to their counts.
CLOCKED_WORKLOADS, CLOCKED_ALLOWANCE = {"to-proxy", "proxy", "sides", "sticky-8", "sticky-tcp"}, 0.15
GUARDED = [*GENERAL, "rules-10k"]
# Enough for the first lap, in which the proxy learns its flows, to weigh little.
PACKETS = 65_536
# Valgrind cannot give DPDK the address space that it reserves for hugepages.
RUNTIME = {"idle": "sleep", "eal": ["--no-huge"]}


def count(binary: Path, folder: Path, name: str, cpu: int) -> float:
    traffic = find(name).traffic()
    lap = sum(map(len, traffic.frames.values()))
    laps = max(1, PACKETS // lap)
    traffic = Traffic(traffic.plan, {port: frames * laps for port, frames in traffic.frames.items()})
    setup = prepare(name, folder / folder_name(name), [cpu], traffic, endless=False)
    replace(setup, runtime=RUNTIME).write_domain()
    profile = setup.folder / "callgrind.out"
    valgrind = ["valgrind", "--tool=callgrind", "--fair-sched=yes", f"--callgrind-out-file={profile}"]
    valgrind += [f"--toggle-collect={function}" for function in (BURST_FUNCTION, CLOCKED_FUNCTION)]
    with running(binary, setup.domain, valgrind) as node:
        node.process.wait_for("it had read its captures", lambda: node.read().received >= lap * laps, pause=0.3)
        drops = node.read().drops
    # In the first lap of a shuffled capture, a flow may return from the proxied function before it went there.
    if drops.keys() - {"no-proxy-state"} or drops.total() > lap:
        raise Failure(f"{name}: packets were dropped: {dict(drops)}")
    total = re.search(r"^totals: (\d+)", profile.read_text(), re.MULTILINE)
    if not total or not int(total[1]):
        raise Failure(f"callgrind saw no call of {BURST_FUNCTION}: the binary needs its symbols")
    cli.progress(f"{name}: {int(total[1]) / (lap * laps):.1f}")
    return round(int(total[1]) / (lap * laps), 1)


def verdict(counted: float, baseline: float | None, tolerance: float) -> str:
    if baseline is None:
        return "NO BASELINE"
    if counted > baseline * (1 + tolerance):
        return "SLOWER"
    return "faster" if counted < baseline * (1 - tolerance) else "ok"


def _arguments() -> argparse.Namespace:
    parser = cli.parser(__doc__)
    parser.add_argument(
        "workloads", nargs="*", type=cli.workload_or(), metavar="WORKLOAD", help=f"default: {' '.join(GUARDED)}"
    )
    parser.add_argument("--update", action="store_true", help="make these counts the baseline")
    parser.add_argument("--tolerance", type=cli.positive(float), default=5, metavar="PERCENT", help="default: 5")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep DIR/WORKLOAD/callgrind.out, for callgrind_annotate"
    )
    return parser.parse_args()


def main() -> int:
    options = _arguments()
    if not shutil.which("valgrind"):
        raise Failure("valgrind is missing: install the package valgrind")
    binary, names = cli.binary(options.binary), list(dict.fromkeys(options.workloads)) or GUARDED
    with TemporaryDirectory(prefix="chainring-instructions-") as scratch, ThreadPoolExecutor(2) as threads:
        counts = dict(
            zip(
                names,
                threads.map(partial(count, binary, options.keep or Path(scratch)), names, cycle(machine.cpus())),
                strict=True,
            )
        )
    baseline: dict[str, float] = json.loads(BASELINE.read_text())
    tolerances = {name: options.tolerance / 100 + CLOCKED_ALLOWANCE * (name in CLOCKED_WORKLOADS) for name in names}
    verdicts = {name: verdict(counts[name], baseline.get(name), tolerances[name]) for name in names}
    rows = ([name, f"{counts[name]:.1f}", str(baseline.get(name, "")), verdicts[name]] for name in names)
    print(report.table(["instructions a packet", "now", "baseline", "verdict"], rows))
    if options.update:
        BASELINE.write_text(json.dumps(baseline | counts, indent=2) + "\n")
        return 0
    if set(verdicts.values()) != {"ok"}:
        print("\nIf the change is meant, record it with `perf/instructions --update`.")
    return 0 if set(verdicts.values()) <= {"ok", "faster"} else 1
