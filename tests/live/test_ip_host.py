"""The node as an IP host, with Linux as its neighbour."""

import socket
import threading
import time

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

from lab import UdpFlows, wait_for
from lab.pool import Pool

GATEWAY, GATEWAY6 = "198.51.100.1", "2001:db8:c::1"


def test_linux_reaches_every_address_and_finds_ports_closed(chain):
    chain.domain["nodes"]["edge"]["ports"]["access"]["mac"] = "02:00:00:00:00:a0"
    chain.start()
    chain.client.wait_to_reach(GATEWAY, GATEWAY6, "192.0.2.10", "fe80::ff:fe00:a0%eth0")
    for family, address in ((socket.AF_INET, GATEWAY), (socket.AF_INET6, GATEWAY6)):
        assert chain.client.reaches(address, "-W30", "-s", 1451)
        asker = chain.client.socket(family, socket.SOCK_DGRAM)
        asker.connect((address, 9))
        asker.send(b"anyone?")
        with pytest.raises(ConnectionRefusedError):
            asker.recv(1)
    chain.assert_accounted()


def test_a_gateway_that_comes_late_and_then_silently_changes_its_mac(lab):
    pool = Pool(lab)
    pool.mirror("f")
    pool.domain["nodes"]["a"]["routes"] = [{"prefix": "198.18.0.0/24", "via": "203.0.113.254"}]
    pool.server.ip("address add 198.18.0.1/32 dev lo")
    node = pool.start()
    assert not pool.client.reaches("198.18.0.1")
    wait_for(lambda: node.drops().get("no-neighbor"), "the held ping to be dropped")

    pool.server.ip("address add 203.0.113.254/24 dev eth0")
    pool.client.wait_to_reach("198.18.0.1")

    # The server asks for nothing and announces nothing, so the node must notice by itself.
    interface, exit_mac = pool.server.interface("eth0"), pool.server.ip("neighbour show 203.0.113.1").split()[4]
    interface.set("address 02:00:00:00:99:99")
    pool.server.ip(f"neighbour replace 203.0.113.1 lladdr {exit_mac} dev eth0 nud permanent")
    pool.client.wait_to_reach("198.18.0.1")
    assert [row["mac"] for row in node.show("neighbors") if row["address"] == "203.0.113.254"] == [interface.mac]
    node.assert_accounted()


def test_floods_starve_neither_forwarding_nor_checks_nor_the_socket(lab):
    pool, noisy = Pool(lab), lab.host("noisy")
    health = {"check": "probe", "interval": "100ms", "misses": 20}
    pool.router("f", "10.0.0.2/24", "10.0.0.1/24", health=health)
    pool.router("sink", "10.0.1.2/24", "10.0.1.1/24", type="dpi")
    lab.link(noisy.interface("eth0", "10.1.0.2/16"), pool.port("noisy", "edge", "10.1.0.1/16"))
    pool.domain["nodes"]["a"]["ports"]["noisy"]["mac"] = "02:00:00:00:00:a0"
    pool.domain["paths"]["other"] = {"spi": 101, "hops": [{"use": "sink"}]}
    pool.domain["classifiers"].append({"port": "noisy", "match": {"dst-port": 80}, "steer": "other"})
    node = pool.start()
    pool.client.wait_to_reach(pool.SERVER)

    def numbered(frame, at):
        """Copies that differ in the two bytes at an offset, which no checksum may cover."""
        data = bytes(frame)
        return [data[:at] + (n + 10).to_bytes(2) + data[at + 2 :] for n in range(2000)]

    ether, source = Ether(src=noisy.interface("eth0").mac, dst="02:00:00:00:00:a0"), "10.1.0.2"
    kinds = [
        numbered(ether / ARP(hwsrc=ether.src, psrc=source, pdst="10.1.0.1"), 30),
        numbered(ether / IP(src=source, dst="198.18.0.1") / UDP(dport=80, chksum=0), 34),
        [bytes(ether / IP(src=source, dst="10.1.0.1") / ICMP())] * 2000,
        [bytes(ether / IP(src=source, dst=pool.SERVER, ttl=1) / UDP())] * 2000,
        [bytes(ether / IP(src=source, dst=f"10.1.{100 + n // 250}.{n % 250}") / UDP()) for n in range(2000)],
    ]
    frames, done = [frame for group in zip(*kinds, strict=True) for frame in group], threading.Event()

    def flood():
        deadline = time.monotonic() + 30
        while not done.is_set() and time.monotonic() < deadline:
            noisy.interface("eth0").send(*frames)

    flooder = threading.Thread(target=flood)
    flooder.start()
    try:
        traffic = UdpFlows(pool.client, pool.server, pool.SERVER, flows=8, count=500, rate=200)
        assert pool.client.reaches(GATEWAY, "-c20", "-i0.2")
        assert traffic.finish() == []
        assert pool.row("f")["failures"] == 0
        assert flooder.is_alive()
    finally:
        done.set()
        flooder.join()

    assert node.drops()["ip-ttl-expired"] > 2000 and node.drops()["no-neighbor"] > 2000
    assert len(node.show("neighbors")) < 2000
    node.assert_accounted()


def test_alarms_are_logged_but_not_for_every_packet(lab):
    pool, peer = Pool(lab), lab.host("peer").interface("eth0")
    lab.link(peer, pool.port("core", "core"))
    pool.router("f", "10.0.0.2/24", "10.0.0.1/24")
    pool.domain["paths"]["out"]["hops"] *= 2
    node = pool.start()

    def labelled(*stack):
        entries = [label << 12 | 1 for label in stack]  # each with TTL 1
        entries[-1] |= 0x100
        payload = bytes(IP(src=pool.CLIENT, dst=pool.SERVER) / UDP())
        return bytes(Ether(src=peer.mac, dst=core, type=0x8847) / (b"".join(e.to_bytes(4) for e in entries) + payload))

    core = pool.host.interface("core").mac
    pool.client.wait_to_reach(pool.SERVER)
    peer.send(*[labelled(100, 255 << 12, 15, 16, 4242)] * 100)
    wait_for(lambda: node.drops().get("ttl-expired") == 100, "the packets to expire")
    for words in (("SF TTL", "spi=100"), ("metadata label", "label=4242")):
        lines = [line for line in node.process.output().splitlines() if all(word in line for word in words)]
        assert 1 <= len(lines) < 50, words
