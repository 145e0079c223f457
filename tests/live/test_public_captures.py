"""Other projects' captures through `replay`. They are not part of this repository, and never touch an interface."""

import json
import os
from collections import Counter
from ipaddress import ip_address
from pathlib import Path

import pytest
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import CookedLinux, Ether
from scapy.layers.ppp import HDLC, PPP
from scapy.utils import RawPcapReader, rdpcap

from lab import ROOT, binary, run

FOLDER = Path(os.environ.get("CHAINRING_CAPTURES", ROOT.parent / "shared/captures"))
CAPTURES = sorted(FOLDER.glob("*.pcap*"))
pytestmark = pytest.mark.skipif(not CAPTURES, reason=f"NOT TESTED: no captures in {FOLDER} (set CHAINRING_CAPTURES)")

DOMAIN = """
version: 1
nodes:
  a:
    endpoint: [192.0.2.1, "2001:db8:ffff::1"]
    ports:
      edge: {interface: eth0, role: edge, mtu: 9000}
      core: {interface: eth1, role: core, mtu: 9000, addresses: [192.0.2.1/24, "2001:db8:ffff::1/64"]}
      service: {interface: eth2, role: service, mtu: 9000}
    routes: [{prefix: 0.0.0.0/0, via: 192.0.2.254}, {prefix: "::/0", via: "2001:db8:ffff::fe"}]
    neighbors: {192.0.2.254: "02:00:00:00:00:fe", "2001:db8:ffff::fe": "02:00:00:00:00:fe"}
functions:
  fw: {node: a, port: service, mac: "02:00:00:00:0f:01"}
paths:
  all: {spi: 100, hops: [{use: fw}]}
classifiers:
  - {node: a, steer: all}
"""
ETHERNET, UNIT = 14, 8


def frames(capture):
    with RawPcapReader(str(capture)) as reader:
        return [frame for frame, _ in reader]


def replay(folder, port, capture):
    """The counters, after checking that they account for every frame."""
    folder.mkdir()
    (folder / "domain.yaml").write_text(DOMAIN)
    run(binary(), "replay", folder / "domain.yaml", "--any-mac", "--in", f"{port}={capture}", "--out", folder)
    counters = json.loads((folder / "counters.json").read_text())
    sent = {name: len(frames(folder / f"{name}.pcap")) for name in counters["ports"]}
    assert sent == {name: port["tx"] for name, port in counters["ports"].items()}
    assert counters["ports"][port]["rx"] == len(frames(capture))
    ended = sum(sent.values()) + sum(counters["drops"].values()) + counters["consumed"]
    assert len(frames(capture)) + counters["generated"] == ended
    return counters


def trimmed(packet):
    """An IP packet without what follows it in the frame."""
    length = int.from_bytes(packet[2:4]) if packet[0] >> 4 == 4 else 40 + int.from_bytes(packet[4:6])
    return packet[:length]


def without_ttl(packet):
    return packet[:8] + packet[9:10] + packet[12:] if packet[0] >> 4 == 4 else packet[:7] + packet[8:]


def is_martian(packet):
    """Some captures were taken on a loopback interface."""
    source = ip_address(packet[12:16] if packet[0] >> 4 == 4 else packet[8:24])
    return source.is_loopback or source.is_unspecified or source.is_multicast


def is_mld(packet):
    """The node consumes these. They follow a hop-by-hop header of eight bytes."""
    return packet[0] >> 4 == 6 and (packet[6], *packet[40:42]) == (0, 58, 0) and packet[48] in (130, 131, 132, 143)


def plain_ip(capture):
    """Its IP packets that have no VLAN tag or label in front."""
    for layer in rdpcap(str(capture)):
        while isinstance(layer, Ether | CookedLinux | HDLC | PPP):
            layer = layer.payload
        if isinstance(layer, IP | IPv6):
            yield trimmed(layer.original)


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda capture: capture.stem)
def test_every_frame_is_accounted_for_and_steered_packets_come_out_whole(capture, tmp_path):
    for role in ("core", "service"):
        replay(tmp_path / role, role, capture)
    entered = replay(tmp_path / "edge", "edge", capture)
    to_function = tmp_path / "edge/service.pcap"
    steered = Counter(trimmed(frame[ETHERNET + UNIT :]) for frame in frames(to_function))
    given = Counter(packet for packet in plain_ip(capture) if not is_martian(packet) and not is_mld(packet))
    assert steered <= given
    # Some captures hold multicast, or checksums that were left to the NIC.
    excused = sum(entered["drops"].get(reason, 0) for reason in ("not-for-us", "bad-checksum"))
    assert given.total() - steered.total() <= excused

    # The function mirrors them, and the path ends.
    returned = replay(tmp_path / "back", "service", to_function)
    routed = Counter(without_ttl(trimmed(frame[ETHERNET:])) for frame in frames(tmp_path / "back/core.pcap"))
    whole = routed & Counter(without_ttl(packet) for packet in steered.elements())
    assert set(returned["drops"]) <= {"ip-ttl-expired", "no-route"}
    assert whole.total() == steered.total() - sum(returned["drops"].values())
