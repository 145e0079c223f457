"""Nodes without a static route, among routers that speak only IP.

                 +--- r1 ---+
client --- edge -+    mid   +- far --- server      Each node has a link to each router. Those to r1 are cheaper.
                 +--- r2 ---+
                      (fw is on mid)
"""

import re
from copy import deepcopy

import pytest

from lab import ROOT, Capture, Connections, Mirror, Node, label_stack, transfer, wait_for
from lab.routing import Frr, start_bird

NUMBERS = {"edge": 1, "mid": 2, "far": 3}
CLIENT, SERVER = "198.51.100.7", "203.0.113.9"
FUNCTION_MAC = "02:00:00:00:0f:01"
MANUAL = (ROOT / "docs/routing.md").read_text()


def srgb(name):
    return 16000 + 1000 * NUMBERS[name]


def from_manual(word):
    """The manual's configuration that has this word. It is for `edge`."""
    (config,) = (block for block in re.findall(r"(?ms)^```\w*\n(.*?)^```", MANUAL) if word in block)
    return config


class Routed:
    """With OSPF the tunnels run over IPv4. With IS-IS they run over IPv6, whose next hops are link-local."""

    def __init__(self, lab, igp):
        self.lab, self.igp = lab, igp
        self.client, self.server = lab.host("client"), lab.host("server")
        self.routers = {number: lab.router(f"r{number}") for number in (1, 2)}
        # The nodes' kernels forward too, which must not matter.
        self.hosts = {name: lab.router(name) for name in NUMBERS}
        self.frr = {name: Frr(host) for name, host in self.hosts.items()}
        for name, host in self.hosts.items():
            for number, router in self.routers.items():
                lab.link(host.interface(f"core{number}"), router.interface(name, *self.ends(name, number, 1)), mtu=1600)
        lab.link(self.client.interface("eth0", f"{CLIENT}/24"), self.hosts["edge"].interface("lan"))
        lab.link(self.server.interface("eth0", f"{SERVER}/24"), self.hosts["far"].interface("lan"))
        self.client.route("default", "198.51.100.1")
        self.server.route("default", "203.0.113.1")
        function = lab.host("fw").interface("eth0", mac=FUNCTION_MAC)
        lab.link(function, self.hosts["mid"].interface("sf"), mtu=1600)
        self.function = Mirror(function)

    @staticmethod
    def ends(name, router, end):
        return f"10.{router}.{NUMBERS[name]}.{end}/24", f"2001:db8:{router}:{NUMBERS[name]}::{end}/64"

    def endpoint(self, name):
        return f"192.0.2.{NUMBERS[name]}" if self.igp == "ospf" else f"2001:db8::{NUMBERS[name]}"

    def node(self, name):
        core = {"role": "core", "mtu": 1600}
        ports = {
            f"core{n}": core | {"interface": f"core{n}", "tap": f"twin{n}", "addresses": self.ends(name, n, 2)}
            for n in self.routers
        }
        if name == "mid":
            ports["sf"] = {"interface": "sf", "role": "service", "mtu": 1600}
        else:
            address = "198.51.100.1/24" if name == "edge" else "203.0.113.1/24"
            ports["lan"] = {"interface": "lan", "role": "edge", "addresses": address, "tap": "lan-twin"}
            ports["lan"]["tap-accepts"] = []
        return {"endpoint": self.endpoint(name), "ports": ports, "routes-from": "kernel"}

    def domain(self):
        """The chain ends on `mid`, which learns the ways to the client and the server."""
        return {
            "version": 1,
            "nodes": {name: self.node(name) for name in NUMBERS},
            "functions": {"fw": {"node": "mid", "port": "sf", "mac": FUNCTION_MAC}},
            "paths": {"out": {"spi": 100, "hops": [{"use": "fw"}]}, "back": {"spi": 200, "hops": [{"use": "fw"}]}},
            "classifiers": [{"node": "edge", "steer": "out"}, {"node": "far", "steer": "back"}],
        }

    def own_file(self, name, **more):
        """A file that describes no other node."""
        sr = {"index": NUMBERS[name], "srgb": [srgb(name), srgb(name) + 999], "php": name != "mid"}
        node = self.node(name) | {"sr": sr, "sids-from": {"frr": str(self.frr[name].folder)}}
        return {"version": 1, "nodes": {name: node}} | more

    def start(self):
        self.nodes = {name: Node(host, self.domain()) for name, host in self.hosts.items()}
        daemon = f"{self.igp}d"
        for number, router in self.routers.items():
            Frr(router).start(daemon, self.router_config(number))
        for name, frr in self.frr.items():
            frr.start(daemon, self.node_config(name))
        self.client.wait_to_reach(SERVER)
        return self.nodes.values()

    def quick(self, interface, cost):
        if self.igp == "ospf":
            keys = ["ip ospf area 0", "ip ospf network point-to-point", "ip ospf hello-interval 1"]
            keys += ["ip ospf dead-interval 10", f"ip ospf cost {cost}"]
        else:
            keys = ["ip router isis core", "ipv6 router isis core", "isis network point-to-point"]
            keys += ["isis hello-interval 1", "isis hello-multiplier 10", f"isis metric {cost}"]
        return "\n".join([f"interface {interface}", *keys, "exit\n"])

    def router_config(self, number):
        isis = f"router isis core\nlsp-gen-interval 1\nnet 49.0000.0000.0001.000{number}.00\nis-type level-2-only\n"
        ospf = f"router ospf\nospf router-id 10.255.0.{number}\ncapability opaque\n"
        process = ospf if self.igp == "ospf" else isis
        return process + "exit\n" + "".join(self.quick(name, 10 * number) for name in NUMBERS)

    def node_config(self, name):
        number = NUMBERS[name]
        config = from_manual(f"router {self.igp}")
        config = config.replace("192.0.2.1", f"192.0.2.{number}").replace("2001:db8::1", f"2001:db8::{number}")
        config = config.replace("0001.00", f"000{number}.00").replace("17000 17999", f"{srgb(name)} {srgb(name) + 999}")
        config = config.replace("index 1", f"index {number}" + " no-php-flag" * (name == "mid"))
        return config + "".join(self.quick(f"twin{router}", 10 * router) for router in self.routers)

    def ports_to(self, name, address):
        """The ports of the route that a node takes."""
        routes = [row for row in self.nodes[name].show("routes", address) if row["active"]]
        return [hop["port"] for hop in routes[-1]["next-hops"]] if routes else []

    def wait_for_route(self, name, target, port):
        wait_for(lambda: self.ports_to(name, self.endpoint(target)) == [port], f"{name}'s route to {target} by {port}")


def paths(node):
    return {row["name"]: row["reason"] for row in node.show("paths")}


def chain_recovers_from_cuts(routed):
    edge, mid, far = routed.nodes.values()
    assert {(row["source"], row["protocol"]) for row in mid.show("routes")} == {
        ("connected", None),
        ("kernel", routed.igp),
    }
    transfer(routed.client, routed.server, SERVER)
    assert routed.function.seen().keys() == {"100/255", "200/255"}
    routed.wait_for_route("edge", "mid", "core1")

    connections = Connections(routed.client, routed.server, [SERVER])
    connections.open(20)
    assert connections.broken() == set()
    # First a link of the node that sends, then one that it hears of only from the IGP.
    for cut in ("edge", "mid"):
        link = routed.routers[1].interface(cut)
        link.set("down")
        routed.wait_for_route("edge", "mid", "core2")
        assert connections.broken() == set()
        # Linux forgets IPv6 addresses with the link.
        link.set("up")
        routed.routers[1].ip(f"address replace {routed.ends(cut, 1, 1)[1]} dev {cut} nodad")
        routed.wait_for_route("edge", "mid", "core1")

    links = [router.interface("mid") for router in routed.routers.values()]
    for link in links:
        link.set("down")
    wait_for(lambda: paths(edge)["out"] == "no route leads to a function of the hop at SI 255", "an unusable path")
    for link in links:
        link.set("up")
    wait_for(lambda: paths(edge)["out"] is None, "a usable path")
    assert connections.broken() == set()
    connections.close(set(connections.ports))
    for node in (edge, mid, far):
        assert not node.assert_accounted()["drops"].get("tap-transit")


def sids_lead_through_nodes_that_no_file_describes(routed):
    edge, mid, far = routed.nodes.values()
    to_edge, to_mid, to_far = map(routed.endpoint, NUMBERS)
    edge.apply(routed.own_file("edge", classifiers=[{"segments": [to_mid, to_far]}]))
    mid.apply(routed.own_file("mid"))
    far.apply(routed.own_file("far", classifiers=[{"segments": [to_edge]}]))

    def sids(node):
        return {
            row["endpoint"]: (row["index"], row["srgb"][0], row["php"], row["problem"]) for row in node.show("sids")
        }

    expected = {routed.endpoint(name): (number, srgb(name), name != "mid", None) for name, number in NUMBERS.items()}
    wait_for(lambda: all(sids(node) == expected for node in (edge, mid, far)), "every SID on every node")
    routed.client.wait_to_reach(SERVER)

    def stacks_into(name, action):
        captures = [Capture(router.interface(name)) for router in routed.routers.values()]
        action()
        stacks = (label_stack(frame) for capture in captures for frame in capture.sent())
        return {tuple(label for label, _ in stack) for stack in stacks if stack}

    def talk():
        transfer(routed.client, routed.server, SERVER, size=50_000)

    # `mid` has no PHP, and reads both SIDs in its own SRGB. `far` has, and so gets explicit null.
    assert stacks_into("mid", talk) == {(srgb("mid") + 2, srgb("mid") + 3)}
    assert stacks_into("far", talk) == {(0,)}

    # A chain to a function on such a node, by way of another.
    chain = {"paths": {"out": {"spi": 300, "hops": [{"use": "fw"}]}}}
    mid.apply(routed.own_file("mid", functions=routed.domain()["functions"], **chain))
    file = routed.own_file("edge", functions={"fw": {"node": to_mid}}, classifiers=[{"steer": "out"}], **chain)
    file["nodes"]["edge"]["segments-to"] = {to_mid: [to_far]}
    edge.apply(deepcopy(file))
    assert stacks_into("far", talk) == {(srgb("far") + 2, 300, 255 << 12)}
    assert "300/255" in routed.function.seen()


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_chains_and_segments_follow_an_igp(lab, igp):
    routed = Routed(lab, igp)
    routed.start()
    chain_recovers_from_cuts(routed)
    sids_lead_through_nodes_that_no_file_describes(routed)


def test_bird_on_the_node_learns_from_frr_beside_it(lab):
    host, router, client = lab.host("edge"), lab.router("r1"), lab.host("client")
    lab.link(host.interface("core1"), router.interface("edge", "10.1.1.1/24"))
    lab.link(host.interface("lan"), client.interface("eth0", f"{CLIENT}/24"))
    client.route("default", "198.51.100.1")
    router.ip(f"address add {SERVER}/32 dev lo")
    ports = {
        "core1": {"interface": "core1", "role": "core", "addresses": "10.1.1.2/24", "tap": "twin1"},
        "lan": {"interface": "lan", "role": "edge", "addresses": "198.51.100.1/24"},
    }
    keys = {"endpoint": "192.0.2.1", "ports": ports, "routes-from": "kernel"}
    node = Node(host, {"version": 1, "nodes": {"edge": keys}})
    links = "interface edge\nip ospf area 0\nip ospf network point-to-point\nip ospf hello-interval 1\n"
    Frr(router).start(
        "ospfd", f"router ospf\nexit\n{links}ip ospf dead-interval 10\nexit\ninterface lo\nip ospf area 0\n"
    )
    start_bird(host, from_manual("protocol ospf").replace("type ptp;", "type ptp; hello 1; dead 10;"))

    client.wait_to_reach(SERVER)
    transfer(client, router, SERVER)
    assert [(row["source"], row["protocol"]) for row in node.show("routes", SERVER)] == [("kernel", "bird")]
    router.wait_to_reach("192.0.2.1")
