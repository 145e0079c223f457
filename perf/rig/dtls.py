"""Measures how fast one worker seals and opens DTLS records, beside `openssl speed` on the same CPU.

Two nodes make a real session over memif. Sealing is the workload `udp` with a DTLS tunnel on the way out.
A record opens only once, so no capture can be replayed for opening: that node takes what the other seals
meanwhile, on another CPU.
"""

import argparse
import json
import re
import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from . import Failure, cli, machine, packets, report, targets
from .node import Node, running
from .plan import ENDPOINT, IN_ADDRESSES, NEXT_HOP_MAC, Settings, port_mac
from .rate import Reading, mpps
from .streams import TRANSPORTS, Stream
from .work import unit
from .workloads import FLOWS, SPARE_BUFFERS

SPI, SI = 239, 255
# Ethernet, IPv4 and UDP.
OUTER_HEADERS = 42
ENDPOINTS = {"sealer": ENDPOINT[4], "opener": "192.0.2.2"}
# Each node's address and MAC on the memif link.
LINK = {"sealer": ("10.0.0.1", "02:00:00:00:01:01"), "opener": ("10.0.0.2", "02:00:00:00:01:02")}
DISCARD = "10.0.1.2"
# The rates of a cached path say nothing if more frames than this miss the cache.
MOST_SLOW_SHARE = 0.01


@dataclass(frozen=True)
class Pair:
    """The two nodes' files."""

    folder: Path
    cipher: str
    cpus: dict[str, int]

    def write_inputs(self, size: int) -> None:
        (self.folder / "psk").touch(0o600)
        (self.folder / "psk").write_text(secrets.token_hex(16))

        def wrap(_spi: int, _flow: int, packet: bytes) -> bytes:
            return packets.labels(unit(SPI, SI), packet)

        stream = Stream("core", port_mac(0), wrap=wrap, transport=TRANSPORTS["mpls-udp"])
        packets.write_pcap(self.folder / "in.pcap", (stream.frame(flow, OUTER_HEADERS + size) for flow in range(FLOWS)))

    def domain(self, name: str, *, discards: bool = False) -> Path:
        """The file of one node. The sealer's tunnel leads over the link, unless it `discards` what it has sealed."""
        (other,) = ENDPOINTS.keys() - {name}
        role = "server" if name == "sealer" else "client"
        memif = f"net_memif0,role={role},socket={self.folder / 'memif'},socket-abstract=no,mac={LINK[name][1]}"
        ports: Settings = {"link": {"device": memif, "role": "core", "addresses": f"{LINK[name][0]}/24"}}
        out: Settings = {"device": "net_null0,no-rx=1"}
        function: Settings = {"node": "opener"}
        if name == "sealer":
            capture = f"net_pcap0,rx_pcap={self.folder / 'in.pcap'},infinite_rx=1"
            ports["in"] = {"device": capture, "role": "core", "mac": port_mac(0), "addresses": IN_ADDRESSES}
            ports["out"] = out | {"role": "core", "addresses": "10.0.1.1/24"}
        else:
            ports["out"] = out | {"role": "service"}
            function |= {"port": "out", "mac": NEXT_HOP_MAC}
        own = {
            "endpoint": ENDPOINTS[name],
            "tunnel": "mpls-dtls",
            "dtls": {"psk-file": str(self.folder / "psk"), "cipher": self.cipher, "refuse-clear": "link"},
            "accept-from": "198.51.100.0/24",
            "ports": ports,
            "routes": [{"prefix": ENDPOINTS[other], "via": DISCARD if discards else LINK[other][0]}],
            "neighbors": {LINK[other][0]: LINK[other][1], DISCARD: NEXT_HOP_MAC},
            "runtime": {"cores": [self.cpus[name]], "idle": "poll"},
        }
        domain = {
            "version": 1,
            "nodes": {name: own, other: {"endpoint": ENDPOINTS[other], "tunnel": "mpls-dtls"}},
            "functions": {"next": function},
            "paths": {"chain": {"spi": SPI, "hops": [{"si": SI, "use": "next"}]}},
        }
        file = self.folder / name / ("discarding.yaml" if discards else "domain.yaml")
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(domain))
        return file


def openssl_speed(cipher: str, size: int, cpu: int, *options: str) -> float:
    """Millions of messages a second, each with its own nonce and tag."""
    speed = ["openssl", "speed", "-mr", "-elapsed", "-seconds", "1", "-bytes", str(size), *options, "-evp", cipher]
    found = re.search(r"^\+F:.*:([\d.]+)$", machine.output("taskset", "--cpu-list", str(cpu), *speed), re.MULTILINE)
    if not found:
        raise Failure("`openssl speed` printed no rate")
    return float(found[1]) / size / 1e6


def forwarding_rate(node: Node) -> float:
    """What a worker sends in a second, in millions. One that has waited for frames is credited with that time."""
    time.sleep(0.2)
    first, before = _reading(node)
    time.sleep(1)
    last, after = _reading(node)
    if (last.slow or 0) - (first.slow or 0) > MOST_SLOW_SHARE * (last.received - first.received):
        raise Failure("the frames missed the cache of rewrites")
    busy, passed = (after[key] - before[key] for key in ("busy-cycles", "cycles"))
    return mpps(first, last) * passed / busy


def _reading(node: Node) -> tuple[Reading, dict[str, int]]:
    return node.read(), node.show("workers")["workers"][0]


def measure(binary: Path, pair: Pair, size: int, repeats: int) -> dict[str, list[tuple[float, float]]]:
    """For sealing and for opening, each run's rate and that of OpenSSL alone."""
    rates: dict[str, list[tuple[float, float]]] = {"seal": [], "open": []}
    with running(binary, pair.domain("sealer")) as sealer, running(binary, pair.domain("opener")) as opener:
        opener.process.wait_for("it had opened a record", lambda: any(row["records"] for row in opener.show("dtls")))

        def in_turn(way: str, node: Node, cpu: int, *options: str) -> None:
            with machine.away_from([cpu]):
                ours = forwarding_rate(node)
            node.process.pause()
            rates[way].append((ours, openssl_speed(pair.cipher, size, cpu, *options)))
            node.process.resume()

        for _ in range(repeats):
            in_turn("open", opener, pair.cpus["opener"], "-decrypt")
        sealer.apply(pair.domain("sealer", discards=True))
        opener.process.pause()
        for _ in range(repeats):
            in_turn("seal", sealer, pair.cpus["sealer"])
        opener.process.resume()
    return rates


def _arguments() -> argparse.Namespace:
    parser = cli.parser(__doc__)
    parser.add_argument("--cipher", choices=("aes-128-gcm", "aes-256-gcm"), default="aes-128-gcm")
    sizes = "the bytes of labels and payload in a record, 54 to 1435 (default: %(default)s)"
    parser.add_argument("--size", type=int, choices=range(54, 1436), default=targets.DTLS_SIZE, metavar="N", help=sizes)
    parser.add_argument("--repeats", type=int, choices=range(1, 21), default=5, metavar="N", help="default: 5")
    parser.add_argument("--check", action="store_true", help="exit with 1 if a share is below its target")
    return parser.parse_args()


def main() -> int:
    options = _arguments()
    binary, cpus = cli.binary(options.binary), dict(zip(ENDPOINTS, machine.worker_cpus(2), strict=True))
    with TemporaryDirectory(prefix="chainring-dtls-") as folder, machine.hugepages(4 * SPARE_BUFFERS, programs=2):
        pair = Pair(Path(folder), options.cipher, cpus)
        pair.write_inputs(options.size)
        rates = measure(binary, pair, options.size, options.repeats)
    shares = {way: median(ours / alone for ours, alone in runs) for way, runs in rates.items()}

    def row(way: str) -> list[str]:
        ours, alone = (median(each) for each in zip(*rates[way], strict=True))
        return [way, f"{ours:.2f}", f"{ours * options.size * 8 / 1000:.1f}", f"{alone:.2f}", f"{shares[way]:.2f}"]

    print(f"{machine.describe()}; {machine.output('openssl', 'version').split(' (')[0].strip()}\n")
    head = [f"{options.cipher}, {options.size} bytes", "Mpps", "Gbit/s", "openssl speed, Mpps", "share"]
    print(report.table(head, map(row, rates)))
    return int(options.check and min(shares.values()) < targets.DTLS_SHARE)
