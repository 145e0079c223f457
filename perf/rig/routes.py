"""A full table of routes from the kernel: how fast it is learned, how fast one route changes, and forwarding by it.

Needs root. Fails if learning takes over 30 s or 1 GiB, a change takes over 50 ms, a probe is lost, or `exit` with
scattered destinations keeps less than 0.6 of its rate.
"""

import json
import os
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Address, IPv6Address
from itertools import count
from pathlib import Path
from random import Random

from lab import Host, Lab, wait_for

from . import Failure, cli, machine, modes, packets, rate
from .node import Node, chainring, running
from .rate import Meter
from .work import Work
from .workloads import FLOWS, Setup, Traffic, prepare

LEARNING_SECONDS, MEBIBYTES, CHANGE_SECONDS, SHARE = 30.0, 1024, 0.05, 0.6
CHANGES, WINDOW = 20, 20
# Prefix lengths, and about their shares of the Internet's table. The addresses are random, and so share fewer bytes.
LENGTHS: dict[int, dict[int, float]] = {
    4: {24: 61, 23: 10, 22: 12, 21: 5, 20: 5, 19: 3, 18: 1.5, 17: 1, 16: 1.5},
    6: {48: 48, 47: 3, 46: 3, 44: 10, 40: 10, 36: 5, 32: 16, 29: 5},
}
GATEWAYS = {4: [f"192.0.2.{n}" for n in range(2, 6)], 6: [f"2001:db8::{n}" for n in range(2, 6)]}
NEIGHBORS = {gateway: f"02:00:00:00:02:0{gateway[-1]}" for each in GATEWAYS.values() for gateway in each}
TAP, NODE_MAC, PROBE_MAC = "twin", "02:00:00:00:00:01", "02:00:00:00:00:99"
CHANGED = "198.18.0.0"


class Table:
    """Random prefixes, each through one of four gateways."""

    def __init__(self, folder: Path, counts: dict[int, int]) -> None:
        self.random, self.size = Random(1), sum(counts.values())
        self.networks = {version: self._networks(version, wanted) for version, wanted in counts.items()}
        self.file = folder / "routes.batch"
        with self.file.open("w") as batch:
            for version, networks in self.networks.items():
                for network, length in networks:
                    gateway = self.random.choice(GATEWAYS[version])
                    batch.write(f"route add {_text(version, network)}/{length} via {gateway} proto bgp\n")

    def _networks(self, version: int, wanted: int) -> list[tuple[int, int]]:
        # These leave out the addresses of the rig, and those that are not routed.
        blocks = [n << 24 for n in range(1, 224) if n not in (127, 169, 192, 198, 203)]
        bits, shares, found = 32 if version == 4 else 128, LENGTHS[version], set[tuple[int, int]]()
        while len(found) < wanted:
            for length in self.random.choices(list(shares), list(shares.values()), k=wanted - len(found)):
                start, free = (self.random.choice(blocks), 24) if version == 4 else (0x2400 << 112, 122)
                found.add(((start | self.random.getrandbits(free)) >> (bits - length) << (bits - length), length))
        return self.random.sample(sorted(found), wanted)

    def destinations(self, version: int, wanted: int) -> list[str]:
        chosen = self.random.choices(self.networks[version], k=wanted)
        return [_text(version, network + self.random.randrange(1, 255)) for network, _ in chosen]

    def install(self, host: Host, binary: Path, node: Node) -> None:
        """Returns once the node has all of it."""
        host.ip(f"-batch {self.file}")
        wait_for(lambda: _learned(binary, node)[0] >= self.size, "the node to learn the table")


def _text(version: int, address: int) -> str:
    return str(IPv4Address(address) if version == 4 else IPv6Address(address))


def _learned(binary: Path, node: Node) -> tuple[int, int]:
    """The table's routes that are in force, and how often the node has read all routes."""
    summary = json.loads(machine.output(binary, "show", "routes", "--summary", "--json", "--socket", node.socket))
    return sum(row["count"] for row in summary["routes"] if row["protocol"] == "bgp"), summary["synchronisations"]


def _inside(host: Host) -> list[str]:
    return ["ip", "netns", "exec", host.namespace]


def main() -> int:
    parser = cli.parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="learning or rate (default: both)")
    parser.add_argument("--ipv4", type=cli.positive(int), default=1_000_000, metavar="ROUTES")
    parser.add_argument("--ipv6", type=cli.positive(int), default=200_000, metavar="ROUTES")
    parser.add_argument("--destinations", type=cli.positive(int), default=100_000, help="in the traffic")
    parser.add_argument("--payload", choices=("udp4", "udp6"), default="udp4")
    parser.add_argument("--seconds", type=cli.positive(float), default=3, help="for each rate")
    options = parser.parse_args()
    parts = set(options.parts) or {"learning", "rate"}
    if parts - {"learning", "rate"}:
        parser.error("a part is learning or rate")
    if os.geteuid():
        raise Failure("this makes network namespaces: run it as root")
    binary, met = cli.binary(options.binary), True
    with Lab() as lab:
        table = Table(lab.folder, {4: options.ipv4, 6: options.ipv6})
        if "learning" in parts:
            met &= _learning(lab, binary, table)
        if "rate" in parts:
            met &= _rate(lab, binary, table, options.payload, options.destinations, options.seconds)
    return int(not met)


def _learning(lab: Lab, binary: Path, table: Table) -> bool:
    host, prober = lab.host("learner"), lab.host("prober")
    lab.link(host.interface("core", mac=NODE_MAC), prober.interface("eth0"))
    port = {"interface": "core", "role": "core", "addresses": ["192.0.2.1/24", "2001:db8::1/64"], "tap": TAP}
    keys = {"endpoint": "192.0.2.1", "ports": {"core": port}, "neighbors": NEIGHBORS, "routes-from": "kernel"}
    file = host.folder / "domain.yaml"
    file.write_text(json.dumps({"version": 1, "nodes": {"a": keys}}))
    with running(binary, file, _inside(host)) as node:
        began = time.monotonic()
        table.install(host, binary, node)
        learning, (_, readings) = time.monotonic() - began, _learned(binary, node)
        print(f"{table.size} routes: in force {learning:.1f} s after `ip` began to add them")

        changes, lost = _changes(host, prober, table.destinations(4, 10_000))
        median, worst = statistics.median(changes), max(changes)
        print(
            f"one change: median {median * 1000:.1f} ms, worst {worst * 1000:.1f} ms of {CHANGES}; {lost} probes lost"
        )

        # The kernel may drop routes silently with any address, so this makes the node read them all.
        host.ip("address add 198.51.100.1/32 dev lo")
        began = time.monotonic()
        host.ip("address del 198.51.100.1/32 dev lo")
        wait_for(lambda: _learned(binary, node)[1] > readings, "the node to read all routes again")
        print(f"reading them all again: {time.monotonic() - began:.1f} s")
        peak = node.process.mebibytes("VmHWM")
        print(f"the node's peak memory, with its packet buffers: {peak:.0f} MiB")
    return learning <= LEARNING_SECONDS and peak <= MEBIBYTES and worst <= CHANGE_SECONDS and not lost


def _changes(host: Host, prober: Host, others: Sequence[str]) -> tuple[list[float], int]:
    """Moves one route from gateway to gateway under probes to it and to others. Returns the times, and the losses."""
    wire = prober.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.bind(("eth0", packets.IPV4))
    wire.settimeout(1)
    source, turns, lost, times = packets.address("198.51.100.7"), count(), 0, []

    def probe() -> bytes:
        """Returns the MAC that the changing route leads to."""
        nonlocal lost
        destinations = [*(others[next(turns) % len(others)] for _ in range(WINDOW)), CHANGED]
        for destination in map(packets.address, destinations):
            wire.send(packets.ethernet(PROBE_MAC, NODE_MAC, packets.IPV4, packets.ip(source, destination, 253, b"")))
        seen = {}
        try:
            for _ in destinations:
                frame = wire.recv(2048)
                seen[frame[30:34]] = frame[:6]
        except TimeoutError:
            lost += len(set(destinations)) - len(seen)
        return seen.get(packets.address(CHANGED), b"")

    host.ip(f"route add {CHANGED}/24 via {GATEWAYS[4][-1]}")
    wait_for(probe, "the changing route")
    lost = 0
    with subprocess.Popen([*_inside(host), "ip", "-batch", "-"], stdin=subprocess.PIPE, text=True, bufsize=1) as ip:
        assert ip.stdin
        for turn in range(CHANGES):
            for _ in range(50):
                probe()
            gateway, began = GATEWAYS[4][turn % 2], time.monotonic()
            ip.stdin.write(f"route replace {CHANGED}/24 via {gateway}\n")
            while probe() != packets.mac(NEIGHBORS[gateway]):
                if time.monotonic() > began + 10:
                    raise Failure("a changed route did not take effect in 10 s")
            times.append(time.monotonic() - began)
    return times, lost


def _rate(lab: Lab, binary: Path, table: Table, payload: str, destinations: int, seconds: float) -> bool:
    host, cores = lab.host("forwarder"), machine.worker_cpus(1)
    servers = table.destinations(int(payload[-1]), destinations)

    def setup(name: str, frames: int, *, learns: bool) -> Setup:
        plan, (stream,) = modes.combine([Work("function", "exit", payload=payload)])
        if learns:
            plan.ports["out"] |= {"tap": TAP, "tap-accepts": ["bgp"]}
            plan.node |= {"routes": [], "routes-from": "kernel", "neighbors": NEIGHBORS}
            stream = replace(stream, servers=servers)
        traffic = Traffic(plan, {"in": [stream.frame(flow) for flow in range(frames)]})
        return prepare(name, lab.folder / name, cores, traffic)

    @contextmanager
    def with_table(setup: Setup) -> Iterator[tuple[machine.Process, Meter]]:
        with running(binary, setup.domain, _inside(host)) as node:
            table.install(host, binary, node)
            # Until then the node has told the sender that it has no route, and nobody answers its ARP.
            wait_for(lambda: not node.counters()[1]["held"], "the node to give up its ICMP errors")
            yield node.process, node.read

    # The pcap driver is slower with a long capture, whatever that holds.
    runs: dict[str, tuple[rate.Program, Setup]] = {
        "full": (with_table, setup("full", destinations, learns=True)),
        "long": (partial(chainring, binary), setup("long", destinations, learns=False)),
        "short": (partial(chainring, binary), setup("short", FLOWS, learns=False)),
    }
    with machine.hugepages(sum(each.buffers for _, each in runs.values()), len(runs)):
        full, long, short = (each.mpps for each in rate.measure(runs, seconds).values())
    print(f"exit, {destinations} destinations in the table: {full:.1f} Mpps, {full / long:.2f} of its rate")
    print(f"exit, as many frames by a default route: {long:.1f} Mpps; with {FLOWS} frames: {short:.1f} Mpps")
    return full / long >= SHARE
