"""VRRP against keepalived, and between two nodes in front of a pool of firewalls."""

import signal
import socket

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import rdpcap, wrpcap

from lab import (
    ROOT,
    Capture,
    Connections,
    Mirror,
    Node,
    StatefulBox,
    UdpFlows,
    binary,
    invalid_at,
    run,
    transfer,
    wait_for,
)
from lab.redundant import RedundantSite, vrrp_states

GATEWAYS = "198.51.100.1", "2001:db8:c::1"
VIRTUAL_MACS = "00:00:5e:00:01:07", "00:00:5e:00:02:07"
# A loaded machine must not make a master look dead.
INTERVAL = 0.4


class Lan:
    """A node and keepalived on the client's link. Only the node leads to the server, through one function."""

    SERVER = "203.0.113.9"

    def __init__(self, lab):
        self.client, self.host, self.peer, self.server = (lab.host(name) for name in ("client", "a", "peer", "server"))
        self.eth0 = self.client.interface("eth0", "198.51.100.7/24", "2001:db8:c::7/64")
        peer = self.peer.interface("eth0", "198.51.100.3/24", "2001:db8:c::3/64")
        self.switch = lab.bridge(self.eth0, self.host.interface("access"), peer)
        self.uplink = self.server.interface("eth0", f"{self.SERVER}/24")
        lab.link(self.uplink, self.host.interface("core"))
        self.function = lab.host("f").interface("eth0")
        lab.link(self.function, self.host.interface("sf"))
        Mirror(self.function)
        self.client.route("default", *GATEWAYS)
        self.server.route("default", "203.0.113.1")
        self.vrrp = {"id": 7, "addresses": ["fe80::1", *GATEWAYS], "interval": f"{INTERVAL * 1000:.0f}ms"}
        access = {"role": "edge", "addresses": ["198.51.100.2/24", "2001:db8:c::2/64"], "vrrp": self.vrrp}
        ports = {"access": access, "core": {"role": "core", "addresses": "203.0.113.1/24"}, "sf": {"role": "service"}}
        ports = {name: {"interface": name, **port} for name, port in ports.items()}
        health = {"check": "link", "hold": "0s"}
        self.domain = {
            "version": 1,
            "nodes": {"a": {"endpoint": "203.0.113.1", "ports": ports, "metrics": {"listen": "127.0.0.1:9464"}}},
            "functions": {"f": {"node": "a", "port": "sf", "mac": self.function.mac, "health": health}},
            "paths": {"out": {"spi": 100, "hops": [{"use": "f"}]}},
            "classifiers": [{"port": "access", "match": {"dst": self.SERVER}, "steer": "out"}],
        }

    def start(self, priority):
        self.vrrp["priority"] = priority
        self.node = Node(self.host, self.domain)
        return self.node

    def start_keepalived(self, priority, options=""):
        instances = {"v4": f"{GATEWAYS[0]}/24", "v6": f"fe80::1/64\n{GATEWAYS[1]}/64"}
        file = self.peer.folder / "keepalived.conf"
        file.write_text(
            "global_defs {\nvrrp_version 3\n}\n"
            + "".join(
                f"vrrp_instance {name} {{\ninterface eth0\nvirtual_router_id 7\npriority {priority}\n"
                f"advert_int {INTERVAL}\n{options}\nvirtual_ipaddress {{\n{addresses}\n}}\n}}\n"
                for name, addresses in instances.items()
            )
        )
        pids = "--pid", self.peer.folder / "main.pid", "--vrrp_pid", self.peer.folder / "vrrp.pid"
        self.keepalived = self.peer.start("keepalived", "--dont-fork", "--log-console", "--vrrp", "-f", file, *pids)
        self.keepalived.wait_for_output("(v6) Entering BACKUP STATE")

    def wait_for_master(self, who):
        def agreed():
            held = [f" {gateway}/" in self.peer.ip("address") for gateway in GATEWAYS]
            return (vrrp_states(self.node), held) == (
                ({"master"}, [False] * 2) if who == "node" else ({"backup"}, [True] * 2)
            )

        wait_for(agreed, f"{who} to be the only master")

    def macs_of_gateways(self):
        self.client.ip("neighbour flush dev eth0")
        self.client.wait_to_reach(*GATEWAYS)
        return tuple(self.client.ip(f"neighbour show {gateway}").split()[4] for gateway in GATEWAYS)

    def metrics(self):
        with self.host.socket(socket.AF_INET, socket.SOCK_STREAM) as scraper:
            scraper.connect(("127.0.0.1", 9464))
            scraper.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
            return scraper.makefile().read()


@pytest.fixture
def lan(lab):
    return Lan(lab)


def advertisements(capture, *fields):
    """As tshark reads them."""
    options = [word for field in fields for word in ("-e", field)]
    lines = run("tshark", "-r", capture.save(capture.received()), "-Y", "vrrp", "-T", "fields", *options).stdout
    return [tuple(line.split("\t")) for line in lines.splitlines()]


def test_as_keepaliveds_master(lan):
    capture, node = Capture(lan.eth0), lan.start(priority=150)
    wait_for(lambda: vrrp_states(node) == {"master"}, "the node to take over")
    lan.start_keepalived(priority=100)
    assert lan.macs_of_gateways() == VIRTUAL_MACS
    transfer(lan.client, lan.server, lan.SERVER)
    slow_before = node.show("counters")["slow-path"]
    assert UdpFlows(lan.client, lan.server, lan.SERVER, flows=8, count=1000).finish() == []
    assert node.show("counters")["slow-path"] - slow_before < 100

    # Two seconds have passed, so keepalived would have taken over if it had not understood the node.
    lan.vrrp["priority"] = 120
    node.apply(lan.domain)
    wait_for(lambda: [(row["priority"], row["takeovers"]) for row in node.show("vrrp")] == [(120, 1)] * 2, "the change")
    assert "MASTER" not in lan.keepalived.output()
    assert 'chainring_vrrp_master{port="access",id="7",address="198.51.100.1"} 1' in lan.metrics()
    assert "master" in node.cli("show", "vrrp").stdout

    for interface, trouble in ((lan.uplink, "no core port has link"), (lan.function, "none of its chains can deliver")):
        interface.set("down")
        lan.wait_for_master("keepalived")
        assert {row["trouble"] for row in node.show("vrrp")} == {trouble}
        assert 'chainring_vrrp_giving_way{port="access",id="7",address="198.51.100.1"} 1' in lan.metrics()
        interface.set("up")
        lan.wait_for_master("node")
        assert lan.macs_of_gateways() == VIRTUAL_MACS

    node.assert_accounted()
    assert node.stop() == 0
    seen = advertisements(capture, "eth.src", "vrrp.prio", "vrrp.checksum.status")
    for mac in VIRTUAL_MACS:
        assert [priority for source, priority, _ in seen if source == mac][-1] == "0"
    assert {status for *_, status in seen} == {"1"}
    wait_for(lambda: lan.keepalived.output().count("Entering MASTER STATE") == 6, "keepalived to take over")


def test_as_keepaliveds_backup(lan):
    # Or Linux asks from the virtual address with its own MAC.
    lan.peer.sysctl("ipv4/conf/all/arp_announce", 2)
    lan.start_keepalived(priority=150, options="use_vmac")
    node = lan.start(priority=100)
    lan.wait_for_master("keepalived")
    wait_for(lambda: all(row["master-priority"] == 150 for row in node.show("vrrp")), "keepalived's advertisements")
    assert [row["mismatch"] for row in node.show("vrrp")] == [None, None]
    assert lan.macs_of_gateways() == VIRTUAL_MACS

    # The switch floods these frames to the node as well.
    lan.switch.ip("link set bridge0 type bridge ageing_time 0")
    refused = node.drops().get("not-for-us", 0)
    flows = UdpFlows(lan.client, lan.server, lan.SERVER, count=50)
    wait_for(lambda: node.drops().get("not-for-us", 0) >= refused + 50, "the backup to refuse the frames")
    assert len(flows.finish(quiet=0.1)) == 50
    # What it routes to a virtual address goes on to the master.
    lan.peer.route("default", "198.51.100.2")
    lan.server.wait_to_reach(GATEWAYS[0])

    lan.keepalived.stop(signal.SIGKILL)
    lan.peer.interface("eth0").set("down")
    wait_for(lambda: vrrp_states(node) == {"master"}, "the node to take over")
    transfer(lan.client, lan.server, lan.SERVER)
    assert lan.macs_of_gateways() == VIRTUAL_MACS
    node.assert_accounted()


def test_tcp_through_a_firewall_pool_survives_the_master(lab):
    site = RedundantSite(lab, interval="100ms")
    boxes = [StatefulBox(site, f"fw{number}", "b") for number in (1, 2, 3)]
    site.add(*boxes)
    site.hops({"type": "firewall"}, sticky=True)
    a, _ = site.start()
    site.wait_for_master("a")
    connections = Connections(site.client, site.server, site.SERVERS)

    def goes_on_with(master):
        site.wait_for_master(master)
        connections.open(20)
        assert connections.broken(lambda: invalid_at(boxes)) == set()

    connections.open(60)
    goes_on_with("a")
    assert all(box.opened() for box in boxes)
    a.stop(signal.SIGKILL)
    goes_on_with("a2")
    a.start()
    goes_on_with("a")
    # Replies must leave it too, though its core link is up.
    site.access.interface("a").set("down")
    goes_on_with("a2")
    site.access.interface("a").set("up")
    goes_on_with("a")
    assert a.stop() == 0
    goes_on_with("a2")
    site.nodes["a2"].assert_accounted()


def test_replay_is_the_master_and_sends_nothing_unprompted(tmp_path):
    mac, client = "00:00:5e:00:01:01", {"src": "02:00:00:00:00:07"}
    frames = [
        Ether(dst="ff:ff:ff:ff:ff:ff", **client) / ARP(hwsrc=client["src"], psrc="198.51.100.7", pdst="198.51.100.1"),
        Ether(dst=mac, **client) / IP(src="198.51.100.7", dst="203.0.113.9") / UDP(),
    ]
    frames[0].time, frames[1].time = 0, 60
    wrpcap(str(tmp_path / "in.pcap"), frames)
    places = "--in", f"users={tmp_path}/in.pcap", "--out", tmp_path
    run(binary(), "replay", ROOT / "config/redundant-edge.yaml", "--node", "left", *places)
    [answer], [question] = (rdpcap(str(tmp_path / f"{port}.pcap")) for port in ("users", "core"))
    assert (answer[ARP].hwsrc, question[ARP].pdst) == (mac, "192.0.2.1")
