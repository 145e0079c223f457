"""Results as Markdown, which reads well in a terminal too."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress
from pathlib import Path
from statistics import median

from . import Failure
from .results import Results, spread
from .workloads import WORKLOADS

LOWEST_SHOWN = 15


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is set to the left, and the others, which hold figures, to the right. Empty ones go."""
    if not (body := list(rows)):
        return ""
    filled = [any(column) for column in zip(*body, strict=True)]
    head, body = list(compress(head, filled)), [list(compress(cells, filled)) for cells in body]
    widths = [max(3, *map(len, column)) for column in zip(head, *body, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def line(cells: Sequence[str]) -> str:
        padded = [cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])]
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [head, rule, *body]))


def _figure(value: float | None) -> str:
    return f"{value:.2f}" if value else ""


def _slow_path(results: Results, workload: str) -> str:
    return f"{median(shares):.2%}" if (shares := results.slow_path.get(workload)) else ""


def _rates(results: Results) -> str:
    programs = list(dict.fromkeys(program for each in results.rates.values() for program in each))

    def row(workload: str) -> list[str]:
        rates = [results.runs(workload, program) for program in programs]
        return [
            workload,
            *(f"{median(runs):.1f} ({spread(runs):.0%})" if runs else "" for runs in rates),
            *(_figure(results.versus(peer, workload)) for peer in ("testpmd", "vpp", "other")),
            f"{1000 / median(own):.1f}" if (own := results.runs(workload)) else "",
            _slow_path(results, workload),
        ]

    head = ["Mpps (spread)", *programs, "of testpmd", "times vpp", "times other", "ns a packet", "slow path"]
    return table(head, map(row, results.rates))


def _lowest(results: Results) -> str:
    if len(shares := results.combinations("testpmd")) < 2:
        return ""
    rows = ([name, _figure(share), _slow_path(results, name)] for share, name in shares[:LOWEST_SHOWN])
    return table([f"the lowest of {len(shares)} combinations", "of testpmd", "slow path"], rows)


def _vpp_notes(results: Results) -> str:
    def names(workloads: Sequence[str]) -> str:
        return ", ".join(f"`{name}`" for name in workloads if name in WORKLOADS) or "combinations"

    return "\n".join(f"- {note} ({names(workloads)})" for note, workloads in results.vpp_notes.items())


def _checks(results: Results) -> str:
    rows = (
        [
            check.name,
            f"{check.value:.2f}" if 0 < check.value < 10 else f"{check.value:.0f}",
            f"at {'most' if check.at_most else 'least'} {round(check.target, 2):g}",
            "met" if check.met else "MISSED",
        ]
        for check in results.checks()
    )
    return table(["figure", "measured", "target", "verdict"], rows)


def _loading(results: Results) -> str:
    rows = (
        [
            f"{each.paths:,}",
            *(f"{seconds:.2f} s" for seconds in (each.check_seconds, each.start_seconds, each.apply_seconds)),
            f"{each.peak_mebibytes:.0f} MiB",
        ]
        for each in results.loading
    )
    return table(["paths", "check", "start", "apply", "peak memory"], rows)


def _applies(results: Results) -> str:
    if not (applies := results.applies):
        return ""
    return (
        f"During {applies.count} applies in a row, {applies.packets:,} packets were forwarded and "
        f"{applies.dropped} dropped, at {applies.share_of_rate:.2f} of the undisturbed rate."
    )


def _latency(results: Results) -> str:
    rows = (
        [
            each.case,
            *(f"{time:.1f}" for time in (each.median, each.p99, each.p99_9)),
            f"{each.samples:,}",
            f"{each.lost}",
        ]
        for each in results.latency
    )
    return table(["latency over veth, µs", "median", "99th", "99.9th", "samples", "lost"], rows)


def markdown(results: Results) -> str:
    head = (
        f"{results.version} on {results.machine}. Medians of {results.repeats} runs of {results.seconds:g} s.\n"
        "These figures come from in-memory devices, not from a NIC."
    )
    parts = [head, *(part(results) for part in (_rates, _vpp_notes, _checks, _lowest, _loading, _applies, _latency))]
    parts += [f"FAILED, {what}: {why}" for what, why in results.failures.items()]
    return "\n\n".join(filter(None, parts))


def replace_section(page: Path, text: str) -> None:
    """Puts `text` between the page's two markers."""
    markers = re.compile(r"(<!-- results -->\n).*(<!-- end of results -->)", re.DOTALL)
    updated, found = markers.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text())
    if not found:
        raise Failure(f"{page} lacks the lines <!-- results --> and <!-- end of results -->")
    page.write_text(updated)
