"""Forwards a billion packets of mixed traffic while applying thousands of changes.

It passes if every frame is accounted for, memory stays flat, and every mbuf is back in its pool at the end.
"""

import re
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from . import cli, machine, packets, report
from .node import Node, running
from .plan import ENDPOINT, SENDER, Plan
from .streams import CLIENT, Stream
from .workloads import WORKLOADS, Setup, prepare

APPLIES_PER_SAMPLE = 10
LEAST_SAMPLES = 8
MOST_GROWTH_MEBIBYTES = 1
# A running node has frames in its bursts and in the queue to its control thread.
MOST_IN_FLIGHT = 8192
# In the first lap of each worker, a flow may return from the proxied function before it went there.
MOST_LOST = 1024
# What the troublesome frames come to, also when the control thread has too many of them.
EXPECTED_DROPS = {"malformed", "unknown-label", "ttl-expired", "no-route", "no-proxy-state", "control-busy"}


@dataclass(frozen=True)
class Sample:
    received: int
    unaccounted: int
    # Frames that ended in the node, beyond the troublesome ones.
    lost: int
    drops: set[str]
    mebibytes: float


def _troublesome(plan: Plan) -> list[bytes]:
    """Frames for the core port that take an mbuf down the other roads: dropped, or handed to the control thread."""
    plain = Stream("core", plan.mac("core"))
    (mac,) = plain.source_macs
    packet, sender = plain.packet(0), packets.address(SENDER[4])
    arp = struct.pack("!HHBBH", 1, packets.IPV4, 6, 4, 1) + packets.mac(mac) + sender
    echo = b"\x08\0" + packets.checksum(b"\x08\0").to_bytes(2, "big") + bytes(22)
    plan.node["neighbors"] |= dict.fromkeys((SENDER[4], CLIENT[4]), mac)
    return [
        plain.carry(packet)[:30],
        plain.carry(packet),
        plain.carry(packets.ip(sender, packets.address(ENDPOINT[4]), 1, echo)),
        packets.ethernet(mac, plain.port_mac, 0x0806, arp + bytes(6) + packets.address("198.51.100.1")),
        *(
            packets.ethernet(mac, plain.port_mac, packets.MPLS, packets.labels([entry], packet))
            for entry in ((899, 64), (20002, 1))
        ),
    ]


def _sample(node: Node, troublesome_share: float) -> Sample:
    counters: dict[str, Any] = node.counters()[1]
    received, sent = (sum(port[way] for port in counters["ports"].values()) for way in ("rx", "tx"))
    ended = sum(counters["drops"].values()) + counters["consumed"]
    lost = ended - round(counters["ports"]["core"]["rx"] * troublesome_share)
    drops = {reason for reason, count in counters["drops"].items() if count}
    return Sample(
        received, received + counters["generated"] - sent - ended, lost, drops, node.process.mebibytes("VmRSS")
    )


def _soak(node: Node, setup: Setup, troublesome_share: float, least_packets: int, least_applies: int) -> list[Sample]:
    files = setup.write_variant(), setup.domain
    samples: list[Sample] = []
    told = time.monotonic()
    while len(samples) < max(LEAST_SAMPLES, least_applies / APPLIES_PER_SAMPLE) or samples[-1].received < least_packets:
        for n in range(APPLIES_PER_SAMPLE):
            node.apply(files[n % 2])
        samples.append(last := _sample(node, troublesome_share))
        if len(samples) > 1 and last.received == samples[-2].received:
            raise node.process.failure("has stopped receiving, as it would with an empty pool")
        if time.monotonic() > told + 5:
            told = time.monotonic()
            applies = len(samples) * APPLIES_PER_SAMPLE
            cli.progress(f"{last.received:,} packets, {applies:,} applies, {last.mebibytes:.1f} MiB")
    return samples


def judge(samples: Sequence[Sample], log: str) -> list[tuple[str, str, bool]]:
    """Each finding, its value, and whether it is as it should be."""
    quarter = len(samples) // 4
    # The first quarter is left out: the allocator and the proxy's table are still touching new pages.
    early, late = (median(s.mebibytes for s in part) for part in (samples[quarter : 2 * quarter], samples[-quarter:]))
    # Counters are not read at one instant. A lasting gap shows in every sample, and so in the smallest.
    unaccounted = min(abs(sample.unaccounted) for sample in samples[-quarter:])
    lost = max(0, min(sample.lost for sample in samples[-quarter:]))
    strange = sorted(samples[-1].drops - EXPECTED_DROPS)
    out = re.search(r"buffers_in_use=(\d+)", log)
    return [
        ("memory, early and late", f"{early:.1f} and {late:.1f} MiB", late - early <= MOST_GROWTH_MEBIBYTES),
        ("frames in flight or unaccounted for", str(unaccounted), unaccounted <= MOST_IN_FLIGHT),
        ("unexpected drop reasons", ", ".join(strange) or "none", not strange),
        ("good frames dropped, the proxy's first lap included", str(lost), lost <= MOST_LOST),
        ("mbufs not back in their pool", out[1] if out else "not logged", bool(out and out[1] == "0")),
    ]


def main() -> int:
    parser = cli.parser(__doc__)
    parser.add_argument("--packets", type=cli.positive(float), default=1e9, help="at least so many (default: 1e9)")
    parser.add_argument("--applies", type=cli.positive(int), default=3000, help="at least so many (default: 3000)")
    parser.add_argument("--workers", type=cli.positive(int), default=1, help="default: 1")
    options = parser.parse_args()
    binary = cli.binary(options.binary)
    traffic = WORKLOADS["mix"].traffic()
    troublesome = _troublesome(traffic.plan)
    traffic.frames["core"] += troublesome
    share = len(troublesome) / len(traffic.frames["core"])
    with TemporaryDirectory(prefix="chainring-soak-") as folder:
        setup = prepare("soak", Path(folder), machine.worker_cpus(options.workers), traffic)
        with running(binary, setup.domain) as node, machine.away_from(setup.cores):
            samples = _soak(node, setup, share, options.packets, options.applies)
        findings = judge(samples, node.process.log.read_text())
    print(f"{samples[-1].received:,} packets, {len(samples) * APPLIES_PER_SAMPLE:,} applies\n")
    rows = ([name, value, "ok" if good else "FAILED"] for name, value, good in findings)
    print(report.table(["finding", "value", "verdict"], rows))
    return 0 if all(good for _, _, good in findings) else 1
