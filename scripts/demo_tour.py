"""What scripts/demo shows. Every line that it prints is a check, and a failed one ends it."""

import hashlib
import http.client
import os
import random
import socket
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from lab import ROOT, Capture, Connections, Firewall, Lab, Mirror, Node, Site, StatefulBox, invalid_at, label_stack

DOMAIN = ROOT / "config/demo.yaml"
CLIENT, SERVER = "198.51.100.7", "203.0.113.9"
MEGABYTE = 1_000_000
CONTENT = random.randbytes(8 * MEGABYTE)

PICTURE = """
   client ── edge ════ a ═══════ b ── server       ══ MPLS in UDP
                       │         │
                   firewall   counter"""
POOL_PICTURE = """
   client ── a ═══════ b ── server       Linux firewalls, which drop every packet
             │         │                 of a connection that began elsewhere
          fw1 fw3   fw2 (fw4)
"""


def paint(code: int, text: str) -> str:
    return f"\033[{code}m{text}\033[0m" if sys.stdout.isatty() and not os.environ.get("NO_COLOR") else text


bold, dim, red, green, cyan = (partial(paint, code) for code in (1, 2, 31, 32, 36))


def heading(text: str) -> None:
    print(f"\n{bold(text)}", flush=True)


def check(holds: bool, claim: str) -> None:
    if not holds:
        raise RuntimeError(f"it is not so that {claim}")
    passed(claim)


def passed(claim: str) -> None:
    print(f" {green('✓')} {claim}", flush=True)


class Tour:
    def __init__(self, lab: Lab) -> None:
        self.client, self.server = lab.host("client"), lab.host("server")
        edge, a, b = (lab.host(name) for name in ("edge", "a", "b"))
        counter = lab.host("counter").interface("eth0", mac="02:00:00:00:0f:02")

        lab.link(self.client.interface("eth0", f"{CLIENT}/24"), edge.interface("access"))
        lab.link(self.server.interface("eth0", f"{SERVER}/24"), b.interface("exit"))
        lab.link(counter, b.interface("sf"), mtu=1600)
        self.switch = lab.bridge(*(host.interface("core") for host in (edge, a, b)), mtu=9000)
        self.client.route("203.0.113.0/24", "198.51.100.1")
        self.server.route("198.51.100.0/24", "203.0.113.1")

        self.firewall = Firewall(lab, a.interface("sf"))
        self.counter = Mirror(counter)
        (self.server.folder / "file").write_bytes(CONTENT)
        for port in (80, 8080):
            web = self.server.start(sys.executable, "-um", "http.server", "--directory", self.server.folder, port)
            web.wait_for_output("Serving HTTP")
        self.nodes = [Node(host, DOMAIN) for host in (edge, a, b)]

    def send_traffic(self) -> None:
        heading("Traffic through both functions, each way")
        self.client.wait_to_reach(SERVER)
        check(self.client.run("ping", "-nc3", "-i0.2", "-w30", SERVER, check=False).returncode == 0, "pings come back")
        self.download(lambda _: None)
        check(self.firewall.blocks(self.client, SERVER, 8080), "port 8080 stays blocked: nftables allows only port 80")

    def follow_a_packet(self) -> None:
        heading("One ping, as captured on each link")
        firewall, counter = Capture(self.firewall.interface), Capture(self.counter.interface)
        links = {
            "client → edge": Capture(self.client.interface("eth0")).sent,
            "edge → a": self.sent_into_core("edge"),
            "a → firewall": firewall.received,
            "firewall → a": firewall.sent,
            "a → b": self.sent_into_core("a"),
            "b → counter": counter.received,
            "counter → b": counter.sent,
            "b → server": Capture(self.server.interface("eth0")).received,
        }
        mark = b"this one"
        self.client.run("ping", "-nc1", "-w30", "-p", mark.hex(), SERVER)
        for link, frames in links.items():
            request = next(frame for frame in frames() if mark in frame)
            print(f"   {link:<15} {describe(request)}")

    def sent_into_core(self, node: str) -> Callable[[], list[bytes]]:
        return Capture(self.switch.interface(node)).received

    def change_the_chain(self) -> None:
        heading("Take the counter out of the replies' chain, during a second download")
        changed = DOMAIN.read_text().replace("steer: replies", "steer: express")
        counts = []

        with ThreadPoolExecutor(1) as pool:
            applied = []

            def at(megabytes: int) -> None:
                if megabytes == 1:
                    applied.append(pool.submit(lambda: [node.apply(changed) for node in self.nodes]))
                if megabytes == 5:
                    applied[0].result()
                    passed(f"chainring apply on each node: {dim('steer: replies')} → {cyan('steer: express')}")
                if megabytes >= 6:
                    counts.append(self.counter.seen()["200/255"])

            self.download(at)
        check(counts[0] == counts[-1], "the counter saw none of the last 2 MB")

    def download(self, at: Callable[[int], None]) -> None:
        """Fetches the file, and calls `at` after each megabyte."""
        web = http.client.HTTPConnection(SERVER)
        web.sock = self.client.socket(socket.AF_INET, socket.SOCK_STREAM)
        web.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 128 << 10)  # the server cannot run far ahead
        web.sock.connect((SERVER, 80))
        web.request("GET", "/file")
        body, digest, megabytes = web.getresponse(), hashlib.sha256(), 0
        while chunk := body.read(MEGABYTE):
            digest.update(chunk)
            megabytes += 1
            at(megabytes)
        same = digest.digest() == hashlib.sha256(CONTENT).digest()
        check(same, f"{megabytes} MB arrive over HTTP with the right SHA-256 {dim(digest.hexdigest()[:12] + '…')}")

    def show_counters(self) -> None:
        heading("Counters")
        print(dim(f"   {'node':<6}{'received':>9}{'+ made':>9}{'= sent':>9}{'+ consumed':>12}{'+ dropped':>11}"))
        for node in self.nodes:
            counters = node.assert_accounted()
            rx, tx = (sum(port[way] for port in counters["ports"].values()) for way in ("rx", "tx"))
            drops = {reason: count for reason, count in counters["drops"].items() if count}
            row = f"{rx:>9}{counters['generated']:>9}{tx:>9}{counters['consumed']:>12}{sum(drops.values()):>11}"
            print(f"   {node.name:<6}{row}  {dim(', '.join(drops))}".rstrip())


def grow_a_pool(lab: Lab) -> None:
    site = Site(lab)
    firewalls = [StatefulBox(site, f"fw{number}", node) for number, node in enumerate("abab", 1)]
    site.add(*firewalls[:3])
    site.hops({"type": "firewall"}, sticky=True)
    a, b = site.start()
    connections = Connections(site.client, site.server, site.SERVERS)

    def step(what: str, more: int) -> None:
        connections.open(more)
        broken = connections.broken(partial(invalid_at, firewalls))
        shares = "".join(f"{len(firewall.opened()):>5}" for firewall in firewalls)
        print(f"   {what:<38}{shares}{len(broken):>8}", flush=True)
        if broken:
            raise RuntimeError(f"the connections from these ports broke: {sorted(broken)}")

    print(dim(f"   {'connections':<38}{''.join(f'{firewall.name:>5}' for firewall in firewalls)}{'broken':>8}"))
    step("open 150", 150)
    site.add(firewalls[3])
    for node in (a, b):
        node.apply(site.domain)
    step("add fw4 with chainring apply", 0)
    step("open 100 more", 100)
    a.cli("drain", "fw1")
    step("chainring drain fw1, and open 50 more", 50)
    passed(f"all {len(connections.ports)} TCP connections still carry data, each through its first firewall")


def describe(frame: bytes) -> str:
    """A frame's headers, outermost first."""
    if not (stack := label_stack(frame)):
        return "IP"
    (spi, _), (si, ttl) = stack
    tunnel = "" if frame[12:14].hex() == "8847" else "IP · UDP · "
    return f"{tunnel}{cyan(f'[SPI {spi}] [SI {si >> 12}, TTL {ttl}]')} · IP"


def main() -> int:
    heading("Three chainring nodes, in private network namespaces, from config/demo.yaml")
    print(PICTURE, flush=True)
    try:
        with Lab() as lab:
            tour = Tour(lab)
            tour.send_traffic()
            tour.follow_a_packet()
            tour.change_the_chain()
            tour.show_counters()
        heading("A second lab: a pool grows under live connections, on paths with sticky: true")
        print(POOL_PICTURE, flush=True)
        with Lab() as lab:
            grow_a_pool(lab)
    except KeyboardInterrupt:
        print("\nInterrupted. The lab is removed.")
        return 130
    except (AssertionError, OSError, RuntimeError) as error:
        print(f" {red('✗')} {error}", file=sys.stderr)
        return 1
    print(f"\nThe labs are removed. Next, read {bold('config/demo.yaml')}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
