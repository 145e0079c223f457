"""The node's routes follow the kernel's, whatever `ip` does to them."""

import json
import signal
import socket
from collections import Counter
from ipaddress import IPv4Address
from random import Random

import pytest

from lab import Capture, Node, family, wait_for

SOURCES = {socket.AF_INET: "198.51.100.7", socket.AF_INET6: "2001:db8:c::7"}
# Each gateway's MAC ends in the number by which the tests know it.
GATEWAYS = {
    f"{net}{port}{dot}{n}": 10 * port + n
    for net, dot in (("10.0.", "."), ("2001:db8:", "::"))
    for port in (1, 2)
    for n in (2, 3)
}


class Router:
    """A node with a client on one port, and gateways that only listen on two with taps."""

    def __init__(self, lab):
        self.host, self.client, self.beyond = lab.host("a"), lab.host("client"), lab.host("beyond")
        lab.link(self.host.interface("lan"), self.client.interface("eth0", "198.51.100.7/24", "2001:db8:c::7/64"))
        self.client.route("default", "198.51.100.1", "2001:db8:c::1")
        ports = {"lan": {"interface": "lan", "role": "edge", "addresses": ["198.51.100.1/24", "2001:db8:c::1/64"]}}
        for n in (1, 2):
            lab.link(self.host.interface(f"core{n}"), self.beyond.interface(f"eth{n}"))
            addresses = [f"10.0.{n}.1/24", f"2001:db8:{n}::1/64"]
            ports[f"core{n}"] = {"interface": f"core{n}", "role": "core", "addresses": addresses, "tap": f"twin{n}"}
        neighbors = {address: f"02:00:00:00:00:{number}" for address, number in GATEWAYS.items()}
        self.keys = {"endpoint": "10.0.1.1", "ports": ports, "neighbors": neighbors, "routes-from": "kernel"}
        self.domain = {"version": 1, "nodes": {"a": self.keys}}
        self.node = Node(self.host, self.domain)
        self.client.wait_to_reach("198.51.100.1", "2001:db8:c::1")

    def ip(self, *commands):
        self.host.run("ip", "-force", "-batch", "-", stdin="".join(f"{it}\n" for it in commands), check=False)

    def shares(self, destination, flows=64):
        """How many of so many flows each gateway gets."""
        captures = [Capture(self.beyond.interface(f"eth{n}")) for n in (1, 2)]
        with self.client.socket(family(destination), socket.SOCK_DGRAM) as sender:
            for flow in range(flows):
                sender.sendto(b"probe", (destination, 10_000 + flow))
        # Its answer comes after all that was sent before.
        self.client.wait_to_reach("198.51.100.1")
        return Counter(int(it[5:6].hex()) for capture in captures for it in capture.received() if b"probe" in it)

    def leads(self, destination, *gateways):
        wait_for(lambda: set(self.shares(destination)) == set(gateways), f"{destination} to go to {gateways}")

    def summary(self):
        summary = self.node.show("routes", "--summary")
        return {row["protocol"]: row["count"] for row in summary["routes"]}, summary["synchronisations"]

    def in_node(self):
        rows = (row for row in self.node.show("routes") if row["protocol"] == "bgp")
        return sorted((row["prefix"], row["metric"], sorted(hop["via"] for hop in row["next-hops"])) for row in rows)

    def in_kernel(self):
        rows = [row for version in "46" for row in json.loads(self.host.ip(f"-{version} -json route show proto bgp"))]
        hops = [
            [it["gateway"] for it in row.get("nexthops", [row]) if "gateway" in it and "dead" not in it["flags"]]
            for row in rows
        ]
        return sorted((row["dst"], row.get("metric", 0), sorted(vias)) for row, vias in zip(rows, hops, strict=True))


@pytest.fixture
def router(lab):
    return Router(lab)


@pytest.mark.parametrize(
    ("wide", "narrow", "target", "gateway"),
    [
        ("203.0.0.0/16", "203.0.113.0/24", "203.0.113.9", "10.0.{}.{}"),
        ("2001:db8:5000::/36", "2001:db8:5000::/64", "2001:db8:5000::9", "2001:db8:{}::{}"),
    ],
)
def test_prefixes_metrics_next_hops_and_blackholes(router, wide, narrow, target, gateway):
    def via(number):
        return f"via {gateway.format(*str(number))}"

    router.leads(target)
    router.ip(f"route add {wide} {via(12)}")
    router.leads(target, 12)
    router.ip(f"route add {narrow} {via(13)} metric 20", f"route add {narrow} {via(22)} metric 30")
    router.leads(target, 13)
    router.ip(f"route add {narrow} metric 10 nexthop {via(12)} weight 3 nexthop {via(23)}")
    router.leads(target, 12, 23)
    assert 100 < router.shares(target, 200)[12] < 185
    router.ip(f"route replace blackhole {narrow} metric 10")
    router.leads(target)
    router.ip(f"route del {narrow} metric 10", f"route del {narrow} metric 20")
    router.leads(target, 22)

    # The file wins where the prefix is the same, and not where its own is shorter.
    router.keys["routes"] = [{"prefix": narrow, "via": via(23)[4:]}]
    router.node.apply(router.domain)
    router.leads(target, 23)
    rows = [(row["prefix"], row["source"], row["active"]) for row in router.node.show("routes", target)]
    assert rows == [(narrow, "file", True), (wide, "kernel", True), (narrow, "kernel", False)]
    router.keys["routes"][0]["prefix"] = wide
    router.node.apply(router.domain)
    router.leads(target, 22)

    del router.keys["routes-from"]
    router.node.apply(router.domain)
    router.leads(target, 23)
    router.node.assert_accounted()


@pytest.mark.parametrize("spelled_out", [1, 0])
def test_next_hop_objects(router, spelled_out):
    router.host.sysctl("ipv4/nexthop_compat_mode", spelled_out)
    router.ip("nexthop add id 1 via 10.0.1.2 dev twin1", "nexthop add id 2 via 2001:db8:2::2 dev twin2")
    router.ip("nexthop add id 9 group 1/2", "route add 203.0.113.0/24 nhid 9", "route add default via 10.0.1.3")
    router.leads("203.0.113.9", 12, 22)
    router.ip("nexthop replace id 1 via 10.0.2.3 dev twin2")
    router.leads("203.0.113.9", 23, 22)
    router.ip("nexthop del id 2")
    router.leads("203.0.113.9", 23)
    # The group goes with its last member, and the route with the group. It does not return with the number.
    router.ip("nexthop del id 1", "nexthop add id 9 blackhole")
    router.leads("203.0.113.9", 13)
    router.ip("route add 203.0.113.0/24 nhid 9")
    router.leads("203.0.113.9")
    router.ip("nexthop replace id 9 via 10.0.1.2 dev twin1")
    router.leads("203.0.113.9", 12)


def test_routes_that_the_kernel_drops_without_a_word(router):
    router.ip("route add default via 10.0.2.2", "address add 192.0.2.1/32 dev lo")
    router.ip("route add 203.0.113.0/24 via 10.0.1.2 src 192.0.2.1")
    router.leads("203.0.113.9", 12)
    router.ip("address del 192.0.2.1/32 dev lo")
    router.leads("203.0.113.9", 22)

    router.ip("route add 203.0.113.0/24 via 10.0.1.2")
    router.leads("203.0.113.9", 12)
    router.ip("link set twin1 down", "link set twin1 up")
    router.leads("203.0.113.9", 22)

    # A route stays while its link has no carrier, and an object does not.
    router.ip("route add 203.0.113.0/24 via 10.0.1.2", "nexthop add id 1 via 10.0.1.3 dev twin1")
    router.ip("route add 203.0.113.0/25 nhid 1")
    router.leads("203.0.113.9", 13)
    router.beyond.interface("eth1").set("down")
    wait_for(lambda: len(router.node.show("routes", "203.0.113.9")) == 1, "only the default route")
    router.beyond.interface("eth1").set("up")
    router.leads("203.0.113.9", 12)


def test_a_route_through_another_interface_is_not_taken(router, lab):
    lab.link(router.host.interface("management", "10.8.0.1/24"), router.beyond.interface("eth8"))
    router.ip("route add 203.0.113.0/24 via 10.8.0.2", "route add 203.0.113.0/24 via 10.0.1.2 table 7")
    router.ip("route add default via 10.0.2.2")
    router.leads("203.0.113.9", 22)


def test_the_node_has_the_kernels_routes_after_random_changes(router):
    random = Random(1)

    def change():
        is_v6 = random.random() < 0.5
        prefix = f"2001:db8:{random.choice('ab')}::/48" if is_v6 else f"203.0.{random.randrange(2)}.0/24"
        vias = random.sample([it for it in GATEWAYS if (":" in it) == is_v6], random.choice([1, 1, 2]))
        verb = random.choice(["add", "append", "prepend", "replace", "del", "del", "del"])
        hops = "".join(f" {'nexthop ' * (len(vias) > 1)}via {via}" for via in vias)
        hops = "" if verb == "del" and random.random() < 0.3 else hops
        return f"route {verb} {prefix} proto bgp metric {random.choice([10, 20])}{hops}"

    for _ in range(30):
        router.ip(*(change() for _ in range(10)))
        wait_for(lambda: router.in_node() == router.in_kernel(), f"the routes {router.in_kernel()}")
    assert router.summary()[1] == 1


def test_lost_messages_lead_to_a_resynchronisation(router):
    router.ip("route add 203.0.113.0/24 via 10.0.1.2", "route add default via 10.0.2.2")
    router.leads("203.0.113.9", 12)
    many = [f"route add {IPv4Address(0x0B00_0000 + (n << 8))}/24 via 10.0.1.3 proto bgp" for n in range(10_000)]
    churn = [f"route replace 12.0.0.0/8 via 10.0.1.{2 + n % 2}" for n in range(150_000)]
    router.node.process.send_signal(signal.SIGSTOP)
    router.ip(*churn, *many, "route del 203.0.113.0/24")
    router.node.process.send_signal(signal.SIGCONT)
    router.leads("203.0.113.9", 22)
    router.leads("11.39.15.1", 13)
    assert "messages from the kernel were lost" in router.node.process.output()
    assert router.summary()[0]["bgp"] == len(many)
    # They take several pages.
    assert router.in_node() == router.in_kernel()
    assert len(router.node.cli("show", "routes", "11.0.0.0/11").stdout.splitlines()) == 2 + 8192


def test_a_change_of_a_route_leaves_the_workers_cache_alone(router):
    router.ip("route add 203.0.113.0/24 via 10.0.1.2", "route add 11.0.0.0/8 via 10.0.1.3")
    router.leads("203.0.113.9", 12)
    router.leads("11.0.0.1", 13)
    slow = router.node.show("counters")["slow-path"]
    for turn in range(20):
        router.ip(f"route replace 203.0.113.0/24 via 10.0.1.{3 - turn % 2}", f"route add 12.{turn}.0.0/16 via 10.0.1.2")
        wait_for(lambda: router.summary()[0]["boot"] == 3 + turn, "the change")  # noqa: B023
        for destination in ("203.0.113.9", "11.0.0.1", f"12.{turn}.0.1"):
            router.client.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"probe", (destination, 7))
    # The client's ARP, and little else.
    assert router.node.assert_accounted()["slow-path"] - slow < 15
    router.leads("203.0.113.9", 12)
