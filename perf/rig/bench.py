"""Measures `chainring run` beside other DPDK programs, on in-memory devices. Needs root, for hugepages.

perf/bench                        everything
perf/bench swap udp --repeats 1   two workloads, once
perf/bench mpls-gre:proxy,pool=4  any combination
perf/bench --sweep --repeats 1    many combinations, and the lowest shares of testpmd among them
perf/bench --docs                 everything, written into docs/performance.md
"""

import argparse
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from . import Failure, changes, chart, cli, latency, machine, node, rate, report, sweep, targets, work
from .peers import ovs, testpmd, vpp, vpp_recipes
from .results import Results
from .workloads import SCALE, SPARE_BUFFERS, WORKLOADS, Setup, find, folder_name, prepare

OTHER_PARTS = {
    "loading": "time and memory to check, start and apply 10,000 and 100,000 paths",
    "applies": "100 applies at full rate",
    "latency": "median, 99th and 99.9th percentile, also during apply",
}
PARTS = {name: workload.summary for name, workload in WORKLOADS.items()} | OTHER_PARTS


def _arguments() -> argparse.Namespace:
    parser = cli.parser(__doc__)
    parser.epilog = "parts:\n" + "\n".join(f"  {name:<11} {summary}" for name, summary in PARTS.items())
    parser.epilog += f"\n\nA part may also be a combination, {work.SYNTAX}"
    parser.add_argument("parts", nargs="*", type=cli.workload_or(*OTHER_PARTS), metavar="PART", help="default: all")
    parser.add_argument(
        "--sweep",
        nargs="?",
        type=cli.positive(int),
        const=len(sweep.PAIRS),
        default=0,
        metavar="COUNT",
        help="time so many combinations (default: %(const)s, one for each source and target)",
    )
    parser.add_argument("--peers", nargs="*", choices=("testpmd", "ovs"), help="default: both, ovs if it is installed")
    parser.add_argument("--vpp", type=Path, metavar="PROGRAM", help="also measure this VPP, such as /usr/bin/vpp")
    parser.add_argument("--other", type=Path, metavar="PROGRAM", help="also measure this other build of chainring")
    parser.add_argument("--seconds", type=cli.positive(float), default=1.5, help="of each run (default: 1.5)")
    parser.add_argument("--repeats", type=cli.positive(int), default=3, help="default: 3")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the results as JSON too")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the rates as SVG")
    parser.add_argument("--docs", action="store_true", help="write the results and the chart into docs/")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the domain files, captures and logs here")
    return parser.parse_args()


def _peers(wanted: Sequence[str] | None) -> Sequence[str]:
    if wanted is None:
        wanted = ["testpmd", "ovs"] if ovs.DAEMON.exists() else ["testpmd"]
    if "testpmd" in wanted and not shutil.which("dpdk-testpmd"):
        raise Failure("dpdk-testpmd is missing: install the package dpdk-dev")
    if "ovs" in wanted and not ovs.DAEMON.exists():
        raise Failure(f"{ovs.DAEMON} is missing: install the package openvswitch-switch-dpdk")
    return wanted


def _programs(results: Results, workload: str, options: argparse.Namespace) -> dict[str, rate.Program]:
    programs: dict[str, rate.Program] = {"chainring": partial(node.chainring, options.binary)}
    if options.other:
        programs["other"] = partial(node.chainring, options.other)
    # The pairs of long captures are compared with each other.
    if "testpmd" in options.peers and (workload not in SCALE or WORKLOADS[workload].workers > 1):
        programs["testpmd"] = testpmd.testpmd
    if "ovs" in options.peers and workload in ovs.WORKLOADS:
        programs["ovs"] = ovs.ovs
    if options.vpp and workload not in SCALE:
        recipe = vpp_recipes.recipe(find(workload).mode)
        for note in recipe.notes:
            results.vpp_notes.setdefault(note, []).append(workload)
        if recipe.commands:
            programs["vpp"] = partial(vpp.vpp, options.vpp, recipe)
    return programs


@contextmanager
def _attempt(results: Results, what: str) -> Iterator[None]:
    """One measurement's failure is reported, and does not cost the others."""
    try:
        yield
    except Failure as failure:
        results.failures[what] = str(failure)
        cli.progress(f"{what}: FAILED")


def _measure_rates(results: Results, setups: Sequence[Setup], options: argparse.Namespace) -> None:
    """All programs on workloads that are compared with each other run together. Each round starts them afresh."""
    groups: dict[str, dict[str, tuple[rate.Program, Setup]]] = {}
    for setup in setups:
        base, _ = targets.PAIRS.get(setup.name, (setup.name, 0))
        programs = _programs(results, setup.name, options).items()
        groups.setdefault(base, {}).update({f"{name} on {setup.name}": (program, setup) for name, program in programs})
    for base, runs in groups.items():
        with _attempt(results, base), machine.hugepages(sum(setup.buffers for _, setup in runs.values()), len(runs)):
            for round_ in range(options.repeats):
                for what, measured in rate.measure(runs, options.seconds).items():
                    program, workload = what.split(" on ")
                    results.rates.setdefault(workload, {}).setdefault(program, []).append(measured.mpps)
                    if program == "chainring" and measured.slow_share is not None:
                        results.slow_path.setdefault(workload, []).append(measured.slow_share)
                    cli.progress(f"[{round_ + 1}/{options.repeats}] {what}: {measured.mpps:.1f} Mpps")
    results.rates = {setup.name: results.rates[setup.name] for setup in setups if setup.name in results.rates}


def _measure(results: Results, folder: Path, options: argparse.Namespace) -> None:
    parts = [*options.parts, *map(str, sweep.combinations(options.sweep))] or list(PARTS)
    setups = []
    for name in dict.fromkeys([*WORKLOADS, *parts]):
        if name in parts and name not in OTHER_PARTS:
            with _attempt(results, name):
                workload = find(name)
                cores = machine.worker_cpus(workload.workers)
                setups.append(prepare(name, folder / folder_name(name), cores, workload.traffic()))
    _measure_rates(results, setups, options)
    with machine.hugepages(SPARE_BUFFERS):
        if "loading" in parts:
            with _attempt(results, "loading"):
                sizes = targets.MOST_PATHS // 10, targets.MOST_PATHS
                results.loading = [changes.loading(options.binary, folder / "loading", paths) for paths in sizes]
        if "applies" in parts:
            with _attempt(results, "applies"):
                results.applies = changes.applies(options.binary, folder / "applies", options.seconds)
        if "latency" in parts:
            with _attempt(results, "latency"):
                seconds, compare = options.seconds * options.repeats, "testpmd" in options.peers
                results.latency = latency.measure(options.binary, folder / "latency", seconds, with_testpmd=compare)


def main() -> int:
    options = _arguments()
    options.peers, options.binary = _peers(options.peers), cli.binary(options.binary)
    version = machine.output(options.binary, "--version").strip()
    results = Results(machine.describe(), version, options.seconds, options.repeats)
    with TemporaryDirectory(prefix="chainring-bench-") as scratch:
        _measure(results, options.keep or Path(scratch), options)
    print(report.markdown(results))
    if options.json:
        options.json.write_text(json.dumps(results.as_json(), indent=2) + "\n")
    if options.chart:
        options.chart.write_text(chart.svg(results))
    if options.docs and not results.failures:
        (cli.ROOT / "docs/performance.svg").write_text(chart.svg(results))
        report.replace_section(
            cli.ROOT / "docs/performance.md", f"![Rates](performance.svg)\n\n{report.markdown(results)}"
        )
    return 1 if results.failures else 0
