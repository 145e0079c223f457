"""One node between two hosts, for tests of the daemon itself.

client --- access [solo] exit --- server
                    sf --- fw
"""

from typing import Any

from .function import Mirror
from .network import Lab
from .node import Node


class Single:
    """The client's packets take the path `web` through `fw`. The server's are routed."""

    CLIENT, SERVER = "198.51.100.7", "203.0.113.9"
    FUNCTION_MAC = "02:00:00:00:0f:01"

    def __init__(self, lab: Lab) -> None:
        self.client, self.host, self.server = (lab.host(name) for name in ("client", "solo", "server"))
        self.host.ip("link set lo up")
        lab.link(self.client.interface("eth0", f"{self.CLIENT}/24"), self.host.interface("access"))
        lab.link(self.server.interface("eth0", f"{self.SERVER}/24"), self.host.interface("exit"))
        self.client.route("default", "198.51.100.1")
        self.server.route("default", "203.0.113.1")
        function = lab.host("fw").interface("eth0", mac=self.FUNCTION_MAC)
        lab.link(function, self.host.interface("sf"), mtu=9000)
        self.function = Mirror(function)

    def domain(self, spi: int = 100, **node: Any) -> dict[str, Any]:
        """A new copy, with these keys added to the node."""
        ports = {
            "access": {"interface": "access", "role": "edge", "addresses": ["198.51.100.1/24"]},
            "sf": {"interface": "sf", "role": "service", "mtu": 9000},
            "exit": {"interface": "exit", "role": "edge", "addresses": ["203.0.113.1/24"]},
        }
        return {
            "version": 1,
            "nodes": {"solo": {"endpoint": "192.0.2.1", "ports": ports, **node}},
            "functions": {"fw": {"node": "solo", "port": "sf", "mac": self.FUNCTION_MAC}},
            "paths": {"web": {"spi": spi, "hops": [{"use": "fw"}]}},
            "classifiers": [{"name": "inbound", "node": "solo", "port": "access", "steer": "web"}],
        }

    def start(self, domain: dict[str, Any] | None = None) -> Node:
        node = Node(self.host, domain or self.domain())
        self.wait_until_open()
        return node

    def wait_until_open(self) -> None:
        self.client.wait_to_reach(self.SERVER)


def spi_in_force(node: Node) -> int:
    """The SPI of `web`, on which the node's file and its tables must agree."""
    spi = node.show("config")["paths"]["web"]["spi"]
    compiled = [path["spi"] for path in node.show("paths") if path["name"] == "web"]
    if compiled != [spi]:
        raise AssertionError(f"the file has SPI {spi}, and the tables have {compiled}")
    return int(spi)
