"""What belongs to a flow, through a pool of stateful Linux firewalls: ICMP errors, fragments and their own answers.

client --- access [a] exit --- server
                   |
          fw1, fw2 and fw3, each on a stick
"""

import socket

import pytest

from lab import Node, transfer
from lab.traffic import family

CLIENT = {4: "198.51.100.7", 6: "2001:db8:c::7"}
SERVER = {4: "203.0.113.9", 6: "2001:db8:5::9"}
REPLIES = ["198.51.100.0/24", "2001:db8:c::/64"]
FLOWS = 12

RULES = """table inet firewall {
    chain forward {
        type filter hook forward priority filter; policy drop;
        ct state established,related accept
        tcp dport 81 reject with tcp reset
        tcp dport 82 reject
        tcp dport 80 ct state new accept
        udp dport { 53, 33434-33534 } accept
    }
}"""

pytestmark = pytest.mark.parametrize("version", [4, 6])


class Firewalls:
    def __init__(self, lab):
        self.host, self.client, self.server = (lab.host(name) for name in ("a", "client", "server"))
        self.ports, self.firewalls = {}, {}
        for end, addresses, port, gateways in (
            (self.client, CLIENT, "access", ("198.51.100.1", "2001:db8:c::1")),
            (self.server, SERVER, "exit", ("203.0.113.1", "2001:db8:5::1")),
        ):
            self._attach(lab, end, addresses.values(), port, "edge", gateways)
        for n in (1, 2, 3):
            firewall = self.firewalls[f"fw{n}"] = lab.router(f"fw{n}")
            addresses, gateways = ((f"198.18.{n}.{host}", f"2001:db8:f:{n}::{host}") for host in (2, 1))
            self._attach(lab, firewall, addresses, f"fw{n}", "service", gateways)
            firewall.nft(RULES)
            firewall.sysctl("netfilter/nf_conntrack_tcp_loose", 0)

    def _attach(self, lab, host, addresses, port, role, gateways):
        def with_lengths(pair):
            return [f"{address}/{length}" for address, length in zip(pair, (24, 64), strict=True)]

        lab.link(host.interface("eth0", *with_lengths(addresses)), self.host.interface(port))
        host.route("default", *gateways)
        for limit in ("ipv4/icmp_ratelimit", "ipv6/icmp/ratelimit"):
            host.sysctl(limit, 0)
        self.ports[port] = {"interface": port, "role": role, "addresses": with_lengths(gateways)}

    def start(self, version):
        def function(n):
            return {"node": "a", "port": f"fw{n}", "address": f"198.18.{n}.2", "speaks": "ip", "type": "firewall"}

        hops = [{"type": "firewall"}]
        self.node = Node(
            self.host,
            {
                "version": 1,
                "nodes": {"a": {"endpoint": "192.0.2.1", "ports": self.ports}},
                "functions": {f"fw{n}": function(n) for n in (1, 2, 3)},
                "paths": {
                    "out": {"spi": 100, "reverse": "back", "hops": hops},
                    "back": {"spi": 101, "reverse": "out", "hops": hops},
                },
                "classifiers": [
                    {"port": "access", "steer": "out"},
                    # The server's ICMP errors and later fragments have none of these ports.
                    {"match": {"dst": REPLIES, "src-port": [53, 80, "33434-33534"]}, "steer": "back"},
                ],
            },
        )
        for host in (self.client, self.server, *self.firewalls.values()):
            gateway = host.ip(f"-{version} route show default").split()[2]
            host.wait_to_reach(gateway)

    def finish(self):
        assert all(row["sent"]["packets"] for row in self.node.show("functions")), "a firewall got no flow"
        assert not {"no-proxy-state", "malformed", "fragments-full"} & self.node.drops().keys()
        self.node.assert_accounted()

    def client_socket(self, version, kind, flow):
        made = self.client.socket(family(CLIENT[version]), kind)
        made.bind((CLIENT[version], 20000 + flow))
        return made


@pytest.fixture
def pool(lab, version):
    pool = Firewalls(lab)
    pool.start(version)
    return pool


def test_an_upload_discovers_a_small_mtu_at_its_firewall(pool, version):
    for firewall in pool.firewalls.values():
        gateway = firewall.ip(f"-{version} route show default").split()[2]
        firewall.ip(f"route add {SERVER[version]} via {gateway} mtu lock 1300")
    for _ in range(3 * FLOWS):
        pool.client.ip(f"-{version} route flush cache")
        assert transfer(pool.client, pool.server, SERVER[version], size=20_000) == CLIENT[version]
        assert "mtu 1300" in pool.client.ip(f"route get {SERVER[version]}")
    pool.finish()


def test_traceroute_has_no_silent_hop(pool, version):
    output = pool.client.run("traceroute", "-n", "-N1", "-q10", "-w2", "-m5", SERVER[version]).stdout
    firewalls, node, server = output.splitlines()[1:]
    assert "*" not in output
    assert {4: "198.18.", 6: "2001:db8:f:"}[version] in firewalls
    assert {4: "198.51.100.1", 6: "2001:db8:c::1"}[version] in node
    assert SERVER[version] in server
    # The server's "port unreachable" went back through the firewall of the probe that it quotes.
    rules = pool.node.show("rules")
    assert rules[1]["traffic"]["packets"] == 10
    pool.node.assert_accounted()


@pytest.mark.parametrize("port", [81, 82], ids=["reset", "icmp"])
def test_a_rejected_port_is_refused_at_once(pool, version, port):
    for flow in range(FLOWS):
        with pool.client_socket(version, socket.SOCK_STREAM, flow) as attempt, pytest.raises(ConnectionRefusedError):
            attempt.connect((SERVER[version], port))
    pool.finish()


def test_a_fragmented_question_gets_its_fragmented_answer(pool, version):
    server = pool.server.socket(family(SERVER[version]), socket.SOCK_DGRAM)
    server.bind((SERVER[version], 53))
    for flow in range(FLOWS):
        question, answer = bytes([flow]) * 3000, bytes(range(250)) * 20
        with pool.client_socket(version, socket.SOCK_DGRAM, flow) as client:
            client.sendto(question, (SERVER[version], 53))
            asked, sender = server.recvfrom(9000)
            server.sendto(answer, sender)
            assert (asked, client.recv(9000)) == (question, answer)
    assert pool.node.show("rules")[1]["traffic"]["packets"] == 4 * FLOWS
    pool.finish()
