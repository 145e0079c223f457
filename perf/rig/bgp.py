"""How fast a node learns paths by BGP, and how fast one of them then changes. Needs root.

A scripted peer sends the routes, and probe frames show what the node forwards. Then a real controller does the same
from its file. Before both, the paths lie on many nodes, and the memory of one is measured.
Fails if learning takes over 10 s, a change takes over 100 ms, or a probe is lost.
"""

import json
import os
import random
import socket
import statistics
import struct
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from lab import Host, Lab, Node
from lab.bgp import ASN, Speaker, bgp_keys

from . import Failure, cli

LEARNING_SECONDS, CHANGE_SECONDS = 10.0, 0.1
FIRST_SPI, CHANGES, WINDOW = 16, 20, 50
NODE_MAC, PROBE_MAC = "02:00:00:00:00:01", "02:00:00:00:00:99"
# The two foreign forwarders, by the last byte of their address and MAC. Each has a function of the type TYPES + that.
OLD, NEW, TYPES = 3, 4, 1000


def main() -> int:
    parser = cli.parser(__doc__)
    parser.add_argument("--paths", type=cli.positive(int), default=100_000)
    parser.add_argument("--nodes", type=int, choices=range(4, 251), default=100, metavar="4..250")
    parser.add_argument("--only-share", action="store_true", help="measure only the node among many")
    arguments = parser.parse_args()
    if os.geteuid():
        raise Failure("this makes network namespaces: run it as root")
    os.environ["CHAINRING"] = str(cli.binary(arguments.binary))
    spis = range(FIRST_SPI, FIRST_SPI + arguments.paths)

    too_slow = _among_nodes(spis, arguments.nodes) > LEARNING_SECONDS
    if arguments.only_share:
        return int(too_slow)
    learning, changes, lost = _with_peer(spis)
    print(f"{len(spis)} paths from a peer: forwarding {learning:.2f} s after the first UPDATE")
    median, worst = statistics.median(changes), max(changes)
    print(f"one change: median {median * 1000:.0f} ms, worst {worst * 1000:.0f} ms of {CHANGES}; {lost} probes lost")
    starting, edit, also_lost = _with_controller(spis)
    print(f"{len(spis)} paths from a controller's file: forwarding {starting:.2f} s after its start")
    print(f"one edit of that file: {edit:.2f} s; {also_lost} probes lost")
    return int(too_slow or max(learning, starting) > LEARNING_SECONDS or worst > CHANGE_SECONDS or lost + also_lost > 0)


class Rig:
    """A transit node with its speaker, and a socket on its only link."""

    def __init__(self, lab: Lab) -> None:
        self.host, prober = lab.host("node"), lab.host("prober")
        lab.link(self.host.interface("core", mac=NODE_MAC), prober.interface("eth0"))
        node = {
            "endpoint": "192.0.2.1",
            "ports": {"core": {"interface": "core", "role": "core", "addresses": ["192.0.2.1/24"]}},
            "neighbors": {f"192.0.2.{last}": f"02:00:00:00:00:0{last}" for last in (OLD, NEW)},
            "bgp": bgp_keys({"address": "127.0.0.2", "port": 1179, "controller": True}, listen="127.0.0.1:179"),
        }
        self.file: dict[str, Any] = {"version": 1, "nodes": {"node": node}}
        self._link = prober.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._link.bind(("eth0", 0x8847))
        self.lost = 0

    def start(self) -> None:
        self.node = Node(self.host, self.file)
        self.speaker = Speaker(self.host, self.file)

    def probe(self, *spis: int, patience: float = 2.0) -> dict[int, int]:
        """The forwarder that each path's frame was sent to."""
        header = bytes.fromhex((NODE_MAC + PROBE_MAC).replace(":", "") + "8847")
        packet = struct.pack("!BxH4xBB2x8s", 0x45, 46, 64, 253, bytes([10, 0, 0, 1, 10, 0, 0, 2])).ljust(46, b"\0")
        for spi in spis:
            self._link.send(header + struct.pack("!II", spi << 12 | 1, 255 << 24 | 1 << 8 | 63) + packet)
        self._link.settimeout(patience)
        seen: dict[int, int] = {}
        try:
            while len(seen) < len(spis):
                frame = self._link.recv(128)
                if (spi := int.from_bytes(frame[14:17]) >> 4) in spis:
                    seen[spi] = frame[5]
        except TimeoutError:
            pass
        return seen

    def time_learning(self, spis: range, teach: Callable[[], object]) -> float:
        """Until the last path forwards. Every other is then checked too."""
        start = time.monotonic()
        teach()
        while not self.probe(spis[-1], patience=0.02):
            if time.monotonic() > start + 120:
                raise Failure("the paths were not learned within two minutes")
        seconds = time.monotonic() - start
        for at in range(0, len(spis), WINDOW):
            if self.probe(*spis[at : at + WINDOW]) != dict.fromkeys(spis[at : at + WINDOW], OLD):
                raise Failure(f"not all of the paths from SPI {spis[at]} forward")
        return seconds

    def time_change(self, spis: range, spi: int, change: Callable[[], object]) -> float:
        """Until the path leads to the new forwarder. Meanwhile other paths are probed, and losses counted."""
        start, turn = time.monotonic(), 0
        change()
        while time.monotonic() < start + 60:
            probed = {spi, *(spis[(turn + step) * 7919 % len(spis)] for step in range(4))}
            seen, turn = self.probe(*probed), turn + 4
            self.lost += len(probed) - len(seen)
            if seen.get(spi) == NEW:
                return time.monotonic() - start
            time.sleep(0.001)
        raise Failure(f"the change of SPI {spi} had no effect within a minute")


def _among_nodes(spis: range, nodes: int) -> float:
    """Each node has one function, and each path passes three nodes. Returns how long the first node takes to learn."""
    own, picker = 1, random.Random(9015)
    stops = {spi: picker.sample(range(own, own + nodes), 3) for spi in spis} | {spis[-1]: [OLD, own, NEW]}
    share = [spi for spi in spis if own in stops[spi]]
    others = range(own + 1, own + nodes)
    paths = (_path_through(spi, [TYPES + last for last in stops[spi]]) for spi in spis)
    routes = b"".join([*map(_function, others), *paths])
    with Lab() as lab:
        rig = Rig(lab)
        lab.link(rig.host.interface("sf"), lab.host("function").interface("eth0"))
        node = rig.file["nodes"]["node"]
        node["ports"]["sf"] = {"interface": "sf", "role": "service"}
        node["neighbors"] = {f"192.0.2.{last}": f"02:00:00:00:00:{last:02x}" for last in others}
        rig.file["functions"] = {"own": {"node": "node", "type": TYPES + own, "port": "sf", "mac": PROBE_MAC}}
        rig.start()
        peer, processes = _session(rig.host), (rig.node.process.pid, rig.speaker.process.pid)
        before = [_megabytes(pid) for pid in processes]
        learning = rig.time_learning(spis[-1:], partial(peer.sendall, routes))
        for at in range(0, len(share), WINDOW):
            expected = {spi: stops[spi][0] for spi in share[at : at + WINDOW] if stops[spi][0] != own}
            if rig.probe(*expected) != expected:
                raise Failure(f"not all of the node's own paths from SPI {share[at]} forward")
        changes = []
        for spi in [spi for spi in share if stops[spi][0] not in (own, NEW)][:CHANGES]:
            time.sleep(0.25)
            update = _path_through(spi, [TYPES + NEW, TYPES + own])
            changes.append(rig.time_change(spis[-1:], spi, partial(peer.sendall, update)))
        grown = [_megabytes(pid) - then for pid, then in zip(processes, before, strict=True)]
        held = len(rig.node.show("paths"))
    print(f"{len(spis)} paths over {nodes} nodes: {len(share)} pass the node, and it holds {held}")
    median = statistics.median(changes) * 1000
    print(f"forwarding {learning:.2f} s after the first UPDATE; one change: median {median:.0f} ms")
    print(f"the node's memory grew by {grown[0]:.0f} MB, and its speaker's by {grown[1]:.0f} MB")
    return learning


def _megabytes(pid: int) -> float:
    """Resident memory."""
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _with_peer(spis: range) -> tuple[float, list[float], int]:
    with Lab() as lab:
        rig = Rig(lab)
        rig.start()
        peer = _session(rig.host)
        routes = b"".join([_function(OLD), _function(NEW), *(_path(spi, OLD) for spi in spis)])
        learning = rig.time_learning(spis, partial(peer.sendall, routes))
        changes = []
        for spi in spis[:: max(len(spis) // CHANGES, 1)][:CHANGES]:
            time.sleep(0.25)
            changes.append(rig.time_change(spis, spi, partial(peer.sendall, _path(spi, NEW))))
        return learning, changes, rig.lost


def _with_controller(spis: range) -> tuple[float, float, int]:
    foreign = {f"n{last}": {"endpoint": f"192.0.2.{last}", "tunnel": "mpls"} for last in (OLD, NEW)}
    bgp = bgp_keys({"address": "127.0.0.1"}, controller=True, listen="127.0.0.2:1179")
    plan: dict[str, Any] = {"version": 1, "nodes": {"ctl": {"endpoint": "192.0.2.100", "bgp": bgp}}}
    plan["paths"] = {f"p{spi}": {"spi": spi, "hops": [{"type": kind} for kind in _types(OLD)]} for spi in spis}
    with Lab() as lab:
        rig, file, draft = Rig(lab), lab.folder / "plan.yaml", lab.folder / "draft.yaml"
        rig.file["nodes"] |= foreign
        rig.file["functions"] = {f"f{last}": {"node": f"n{last}", "type": TYPES + last} for last in (OLD, NEW)}
        rig.start()
        file.write_text(json.dumps(plan))
        plan["paths"][f"p{spis[0]}"]["hops"][0]["type"] = TYPES + NEW
        draft.write_text(json.dumps(plan))
        command = [os.environ["CHAINRING"], "bgp", str(file), "--socket", str(lab.folder / "ctl.sock")]
        starting = rig.time_learning(spis, partial(rig.host.start, *command))
        return starting, rig.time_change(spis, spis[0], partial(draft.replace, file)), rig.lost


def _session(host: Host) -> socket.socket:
    """With the SFC family, four-byte AS numbers and no hold timer."""
    peer = host.socket(socket.AF_INET, socket.SOCK_STREAM)
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    peer.bind(("127.0.0.2", 0))
    peer.connect(("127.0.0.1", 179))
    capabilities = struct.pack("!BBHxB BBI", 1, 4, 31, 9, 65, 4, ASN)
    peer.sendall(_message(1, struct.pack("!BHHI BBB", 4, ASN, 0, 2, 14, 2, 12) + capabilities) + _message(4, b""))
    return peer


def _types(first: int) -> list[int]:
    """Every path has three hops."""
    return [TYPES + first, TYPES + NEW, TYPES + OLD]


def _function(last: int) -> bytes:
    tunnel = struct.pack("!HH BB4xH4B BBH", 10, 16, 6, 10, 1, 192, 0, 2, last, 16, 2, 0x4000)
    return _update(struct.pack("!HH HHI H", 1, 10, 0, ASN, last, TYPES + last), 23, tunnel)


def _path(spi: int, first: int) -> bytes:
    return _path_through(spi, _types(first))


def _path_through(spi: int, types: list[int]) -> bytes:
    hops = (struct.pack("!BHB BHH8x", 2, 14, 255 - at, 3, 10, kind) for at, kind in enumerate(types))
    return _update(struct.pack("!HH HHI", 2, 11, 0, ASN, spi) + spi.to_bytes(3), 37, b"".join(hops))


def _update(nlri: bytes, code: int, value: bytes) -> bytes:
    attributes = (
        (0x80, 14, struct.pack("!HB B4Bx", 31, 9, 4, 127, 0, 0, 2) + nlri),
        (0x40, 1, b"\0"),
        (0x40, 2, b""),
        (0x40, 5, (100).to_bytes(4)),
        (0xC0, 16, struct.pack("!BBHI", 0, 2, ASN, 1)),
        (0xC0, code, value),
    )
    body = b"".join(bytes([flags, kind, len(content)]) + content for flags, kind, content in attributes)
    return _message(2, len(body).to_bytes(4) + body)


def _message(kind: int, body: bytes) -> bytes:
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body
