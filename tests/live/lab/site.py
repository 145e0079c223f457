"""A lab for pools of real boxes. Node a chooses for the requests and node b for the replies.

client --- access [a] core === core [b] exit --- router --- server
                   |                 |
                 boxes             boxes
"""

from typing import Any, Protocol

from .bgp import Speaker, bgp_keys
from .host import Host, Interface
from .network import Lab
from .node import Node
from .process import wait_for

# A busy machine must not make a box look dead.
PATIENT = {"interval": "500ms", "misses": 6, "hold": "500ms"}
EVERYWHERE = "0.0.0.0/0", "::/0"
BGP_ADDRESSES = {"ctl": "10.9.0.100", "a": "10.9.0.1", "b": "10.9.0.2"}


class Box(Protocol):
    host: Host
    function: dict[str, Any]  # its entry in the domain file


class Site:
    """Make boxes and `add` them, give the `hops`, then `start`. The paths `out` and `back` are each other's reverse."""

    CLIENTS, CLIENT_PREFIXES = ("198.51.100.7", "2001:db8:c::7"), ("198.51.100.0/24", "2001:db8:c::/64")
    SERVERS, SERVER_PREFIXES = ("203.0.113.9", "2001:db8:5::9"), ("203.0.113.0/24", "2001:db8:5::/64")
    GATEWAYS = "198.51.100.1", "2001:db8:c::1"
    ROUTER = "198.19.0.2", "2001:db8:e::2"

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.nodes: dict[str, Node] = {}
        self.domain: dict[str, Any] = {
            "version": 1,
            "nodes": {
                "a": {"endpoint": "192.0.2.1", "ports": {}, "routes": _routes(EVERYWHERE, "192.0.2.2", "2001:db8::2")},
                "b": {"endpoint": "192.0.2.2", "ports": {}, "routes": _routes(EVERYWHERE, *self.ROUTER)},
            },
            "functions": {},
            "paths": {
                "out": {"spi": 100, "reverse": "back", "enter": "inside"},
                "back": {"spi": 101, "reverse": "out"},
            },
            "classifiers": [{"node": "a", "steer": "out"}, {"node": "b", "steer": "back"}],
        }
        self.domain["nodes"]["b"]["routes"] += _routes(self.CLIENT_PREFIXES, "192.0.2.1", "2001:db8::1")
        self._switches: dict[tuple[str, str], Host] = {}
        self.client, self.server, _, _ = (lab.host(name) for name in ("client", "server", "a", "b"))
        self.router = lab.router("router")
        self._wire()

    def _wire(self) -> None:
        link, router = self.lab.link, self.router
        far, uplink = ("203.0.113.1", "2001:db8:5::1"), ("198.19.0.1", "2001:db8:e::1")
        self._wire_edge()
        link(router.interface("eth0", *on_link(*self.ROUTER)), self.port("b", "exit", "edge", *uplink))
        link(router.interface("eth1", *on_link(*far)), self.server.interface("eth0", *on_link(*self.SERVERS)))
        for host, gateways in ((self.client, self.GATEWAYS), (router, uplink), (self.server, far)):
            host.route("default", *gateways)
            host.answer_every_error()

    def _wire_edge(self) -> None:
        link = self.lab.link
        link(self.client.interface("eth0", *on_link(*self.CLIENTS)), self.port("a", "access", "edge", *self.GATEWAYS))
        link(
            self.port("a", "core", "core", "192.0.2.1", "2001:db8::1", mtu=9000),
            self.port("b", "core", "core", "192.0.2.2", "2001:db8::2", mtu=9000),
            mtu=9000,
        )

    def port(self, node: str, name: str, role: str, *addresses: str, mtu: int = 1500) -> Interface:
        settings = {"interface": name, "role": role, "addresses": on_link(*addresses), "mtu": mtu}
        self.domain["nodes"][node]["ports"][name] = settings
        return self.lab.hosts[node].interface(name)

    def plug(self, node: str, port: str, gateways: tuple[str, str], interface: Interface) -> None:
        """Connects a box to the switch on a service port, which the first box makes."""
        if (node, port) not in self._switches:
            self._switches[node, port] = self.lab.bridge(self.port(node, port, "service", *gateways))
        self.lab.join(self._switches[node, port], interface)

    def add(self, *boxes: Box) -> None:
        self.domain["functions"] |= {box.host.name: box.function for box in boxes}

    def hops(self, *hops: dict[str, Any], sticky: bool = False) -> None:
        self.domain["paths"]["out"] |= {"hops": hops, "sticky": sticky}
        self.domain["paths"]["back"] |= {"hops": hops[::-1], "sticky": sticky}

    def use_bgp(self) -> None:
        """Starts a controller with the paths. Each node's file then holds only that node and its own functions."""
        self.lab.host("ctl")
        self.lab.bridge(*(self.lab.hosts[name].interface("bgp", *on_link(at)) for name, at in BGP_ADDRESSES.items()))
        peers = ({"address": BGP_ADDRESSES[name]} for name in self.domain["nodes"])
        controller = {"endpoint": BGP_ADDRESSES["ctl"], "bgp": bgp_keys(*peers, controller=True, listen="0.0.0.0:179")}
        Speaker(self.lab.hosts["ctl"], {"version": 1, "nodes": {"ctl": controller}, "paths": self.domain["paths"]})
        for node in self.domain["nodes"].values():
            node["bgp"] = bgp_keys({"address": BGP_ADDRESSES["ctl"], "controller": True})

    def file_of(self, name: str) -> dict[str, Any]:
        """The domain file that a node gets."""
        if "bgp" not in (node := self.domain["nodes"][name]):
            return self.domain
        [rule] = (rule for rule in self.domain["classifiers"] if rule["node"] == name)
        return {
            "version": 1,
            "nodes": {name: node},
            "functions": {key: value for key, value in self.domain["functions"].items() if value["node"] == name},
            "classifiers": [{"steer": f"bgp:{self.domain['paths'][rule['steer']]['spi']}"}],
        }

    def start(self) -> tuple[Node, Node]:
        """Starts a and b, and waits until both know every function, all are up, and pings cross."""
        for name, node in self.domain["nodes"].items():
            self.nodes[name] = Node(self.lab.hosts[name], self.file_of(name))
            if "bgp" in node:
                Speaker(self.lab.hosts[name], self.file_of(name))
        self.wait_until_known(len(self.domain["functions"]))
        for function in self.domain["functions"]:
            self.wait_until(function, "up")
        self.client.wait_to_reach(*self.SERVERS)
        return self.nodes["a"], self.nodes["b"]

    def node_of(self, function: str) -> Node:
        return self.nodes[self.domain["functions"][function]["node"]]

    def row(self, function: str) -> Any:
        """What its own node shows of a function."""
        return next(row for row in self.node_of(function).show("functions") if row["name"] == function)

    def wait_until(self, function: str, state: str) -> None:
        wait_for(lambda: self.row(function)["state"] == state, f"{function} to be {state}")

    def wait_until_known(self, count: int) -> None:
        """Waits until each node has so many functions, from its file or from BGP."""
        nodes = self.nodes.values()
        wait_for(lambda: all(len(node.show("functions")) == count for node in nodes), f"{count} functions on each node")

    def drops(self) -> set[str]:
        """The reasons for which either node has dropped frames, once both have accounted for all."""
        for node in self.nodes.values():
            node.assert_accounted()
        # Linux reports its multicast groups when an interface comes up.
        return {reason for node in self.nodes.values() for reason in node.drops()} - {"not-for-us"}


def on_link(*addresses: str) -> list[str]:
    return [f"{address}/{64 if ':' in address else 24}" for address in addresses]


def _routes(prefixes: tuple[str, str], *gateways: str) -> list[dict[str, str]]:
    return [{"prefix": prefix, "via": via} for prefix, via in zip(prefixes, gateways, strict=True)]
