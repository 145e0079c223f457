"""The lab that most tests start from.

client --- access [edge] core ---+--- core [a] sf --- sfa
                                 |
                                 +--- core [b] sf --- sfb
                                               exit --- server
"""

from typing import Any

from .function import Mirror
from .network import Lab
from .node import Node


class Chain:
    """Change `domain` as you like, then `start`. Its paths are `out` (sfa, sfb) and `back` (sfb, sfa)."""

    CLIENT, CLIENT6 = "198.51.100.7", "2001:db8:c::7"
    SERVER, SERVER6 = "203.0.113.9", "2001:db8:5::9"

    def __init__(self, lab: Lab, core_mtu: int = 9000) -> None:
        self.lab = lab
        self.domain = _domain(core_mtu)
        self.nodes: dict[str, Node] = {}
        self.client, self.server = lab.host("client"), lab.host("server")
        edge, a, b = (lab.host(name) for name in ("edge", "a", "b"))

        lab.link(self.client.interface("eth0", f"{self.CLIENT}/24", f"{self.CLIENT6}/64"), edge.interface("access"))
        lab.link(self.server.interface("eth0", f"{self.SERVER}/24", f"{self.SERVER6}/64"), b.interface("exit"))
        self.client.route("default", "198.51.100.1", "2001:db8:c::1")
        self.server.route("default", "203.0.113.1", "2001:db8:5::1")
        self.switch = lab.bridge(*(host.interface("core") for host in (edge, a, b)), mtu=core_mtu)

        self.functions: dict[str, Mirror] = {}
        for name, function in self.domain["functions"].items():
            interface = lab.host(name).interface("eth0", mac=function["mac"])
            lab.link(interface, lab.hosts[function["node"]].interface("sf"), mtu=9000)
            self.functions[name] = Mirror(interface)

    def start(self) -> tuple[Node, Node, Node]:
        """Starts the nodes edge, a and b."""
        self.nodes = {name: Node(self.lab.hosts[name], self.domain) for name in ("edge", "a", "b")}
        return self.nodes["edge"], self.nodes["a"], self.nodes["b"]

    def wait_until_open(self) -> None:
        """Waits until pings cross, so that every neighbour on the way is known."""
        self.client.wait_to_reach(self.SERVER, self.SERVER6)

    def assert_accounted(self) -> None:
        for node in self.nodes.values():
            node.assert_accounted()


def _domain(core_mtu: int) -> dict[str, Any]:
    def port(interface: str, role: str, *addresses: str, mtu: int = 1500) -> dict[str, Any]:
        return {interface: {"interface": interface, "role": role, "addresses": list(addresses), "mtu": mtu}}

    def node(number: int, ports: dict[str, Any]) -> dict[str, Any]:
        core = port("core", "core", f"192.0.2.{number}/24", f"2001:db8::{number}/64", mtu=core_mtu)
        return {"endpoint": f"192.0.2.{number}", "ports": core | ports}

    def sf() -> dict[str, Any]:
        return port("sf", "service", mtu=9000)

    # A path ends at its last function, so `back` ends on a, which routes to the client through edge.
    to_client = [
        {"prefix": "198.51.100.0/24", "via": "192.0.2.10"},
        {"prefix": "2001:db8:c::/64", "via": "2001:db8::10"},
    ]
    return {
        "version": 1,
        "nodes": {
            "edge": node(10, port("access", "edge", "198.51.100.1/24", "2001:db8:c::1/64")),
            "a": node(1, sf()) | {"routes": to_client},
            "b": node(2, sf() | port("exit", "edge", "203.0.113.1/24", "2001:db8:5::1/64")),
        },
        "functions": {
            "sfa": {"node": "a", "port": "sf", "mac": "02:00:00:00:0f:01"},
            "sfb": {"node": "b", "port": "sf", "mac": "02:00:00:00:0f:02"},
        },
        "paths": {
            "out": {"spi": 100, "hops": [{"use": "sfa"}, {"use": "sfb"}]},
            "back": {"spi": 200, "hops": [{"use": "sfb"}, {"use": "sfa"}]},
        },
        "classifiers": [
            {"node": "edge", "match": {"dst": ["203.0.113.0/24", "2001:db8:5::/64"]}, "steer": "out"},
            {"node": "b", "match": {"dst": ["198.51.100.0/24", "2001:db8:c::/64"]}, "steer": "back"},
        ],
    }
