"""A lab for meeting another implementation, which plays the node `peer`.

peer === core [a] exit --- server
               sf --- sfa
"""

from typing import Any

from .function import Mirror
from .network import Lab
from .node import Node


class Gateway:
    """The peer sends to SPI 100, SI 255. What the server sends passes sfa, and reaches the peer as SPI 200, SI 254."""

    PEER, NODE = "192.0.2.9", "192.0.2.1"
    CLIENT, SERVER = "198.51.100.7", "203.0.113.9"

    def __init__(self, lab: Lab) -> None:
        self.peer, self.server, self._host = lab.host("peer"), lab.host("server"), lab.host("a")
        self._function = lab.host("sfa").interface("eth0")
        lab.link(self.peer.interface("core"), self._host.interface("core"), mtu=1600)
        lab.link(self._function, self._host.interface("sf"), mtu=1600)
        lab.link(self.server.interface("eth0", f"{self.SERVER}/24"), self._host.interface("exit"))
        self.server.route("default", "203.0.113.1")
        self.function = Mirror(self._function)

    def start(self, reached_by: dict[str, Any]) -> Node:
        """Both nodes get the keys in `reached_by`, and the function speaks their `header`."""
        ports = {
            "core": {"interface": "core", "role": "core", "addresses": f"{self.NODE}/24", "mtu": 1600},
            "sf": {"interface": "sf", "role": "service", "mtu": 1600},
            "exit": {"interface": "exit", "role": "edge", "addresses": "203.0.113.1/24"},
        }
        domain = {
            "version": 1,
            "nodes": {
                "a": {"endpoint": self.NODE, "ports": ports, **reached_by},
                "peer": {"endpoint": self.PEER, **reached_by},
            },
            "functions": {
                "sfa": {"node": "a", "port": "sf", "mac": self._function.mac, "speaks": reached_by["header"]},
                "far": {"node": "peer"},
            },
            "paths": {
                "out": {"spi": 100, "hops": [{"use": "sfa"}]},
                "back": {"spi": 200, "hops": [{"use": "sfa"}, {"use": "far"}]},
            },
            "classifiers": [{"node": "a", "match": {"dst": "198.51.100.0/24"}, "steer": "back"}],
        }
        return Node(self._host, domain)
