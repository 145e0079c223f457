"""A `Site` whose edge is two nodes, which share a virtual router towards the client and another towards the core.

client ---+--- access [a]  core ---+--- core [b] exit --- router --- server
          +--- access [a2] core ---+          |
                                            boxes
"""

from typing import Any

from .network import Lab
from .node import Node
from .process import wait_for
from .site import Site, on_link


class RedundantSite(Site):
    """a is the master for as long as it can be."""

    CORE_GATEWAYS = "192.0.2.254", "2001:db8::fe"

    def __init__(self, lab: Lab, interval: str) -> None:
        self._interval = interval
        super().__init__(lab)

    def _wire_edge(self) -> None:
        nodes = self.domain["nodes"]
        self.lab.host("a2")
        nodes["a2"] = {"endpoint": "192.0.2.3", "ports": {}, "routes": nodes["a"]["routes"]}
        self.domain["classifiers"][0]["node"] = ["a", "a2"]
        for route, gateway in zip(nodes["b"]["routes"][2:], self.CORE_GATEWAYS, strict=True):
            route["via"] = gateway
        self.access = self.lab.bridge(self.client.interface("eth0", *on_link(*self.CLIENTS)))
        self.core = self.lab.bridge(self.port("b", "core", "core", "192.0.2.2", "2001:db8::2", mtu=9000), mtu=9000)
        for name, host, priority in (("a", 1, 200), ("a2", 3, 100)):
            access = self.port(name, "access", "edge", f"198.51.100.1{host}", f"2001:db8:c::1{host}")
            core = self.port(name, "core", "core", f"192.0.2.{host}", f"2001:db8::{host}", mtu=9000)
            self.lab.join(self.access, access)
            self.lab.join(self.core, core, mtu=9000)
            for port, addresses in (("access", self.GATEWAYS), ("core", self.CORE_GATEWAYS)):
                vrrp = {"id": 7, "addresses": addresses, "priority": priority, "interval": self._interval}
                nodes[name]["ports"][port]["vrrp"] = vrrp

    def wait_for_master(self, name: str) -> None:
        """Until that node is the master of every virtual router, and the other, if it runs, of none."""
        other = self.nodes["a2" if name == "a" else "a"]
        wait_for(lambda: vrrp_states(self.nodes[name]) == {"master"}, f"{name} to be the master")
        wait_for(lambda: not other.process.running or "master" not in vrrp_states(other), f"{other.name} to step back")


def vrrp_states(node: Node) -> set[Any]:
    return {row["state"] for row in node.show("vrrp")}
