"""A lab for health checks: one node, whose one hop has several functions to choose from.

client --- access [a] exit --- server
                   |
           a port for each function
"""

from typing import Any

from .function import Mirror
from .host import Host, Interface
from .network import Lab
from .node import Node
from .process import wait_for


class Pool:
    """Add functions, then `start`. What the client sends to the server passes one of them; answers are routed."""

    CLIENT, SERVER = "198.51.100.7", "203.0.113.9"

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.domain: dict[str, Any] = {
            "version": 1,
            "nodes": {"a": {"endpoint": "192.0.2.1", "ports": {}}},
            "functions": {},
            "paths": {"out": {"spi": 100, "hops": [{"type": "firewall"}]}},
            "classifiers": [{"port": "access", "match": {"dst": "203.0.113.0/24"}, "steer": "out"}],
        }
        self.host, self.client, self.server = (lab.host(name) for name in ("a", "client", "server"))
        lab.link(self.client.interface("eth0", f"{self.CLIENT}/24"), self.port("access", "edge", "198.51.100.1/24"))
        lab.link(self.server.interface("eth0", f"{self.SERVER}/24"), self.port("exit", "edge", "203.0.113.1/24"))
        self.client.route("default", "198.51.100.1")
        self.server.route("default", "203.0.113.1")

    def port(self, name: str, role: str, *addresses: str) -> Interface:
        self.domain["nodes"]["a"]["ports"][name] = {"interface": name, "role": role, "addresses": addresses}
        return self.host.interface(name)

    def function(self, name: str, **keys: Any) -> None:
        """Makes a function a candidate. By default it hangs on the port of its own name."""
        self.domain["functions"][name] = {"node": "a", "port": name, "type": "firewall", **keys}

    def mirror(self, name: str, **keys: Any) -> Mirror:
        interface = self.lab.host(name).interface("eth0")
        self.lab.link(interface, self.port(name, "service"))
        self.function(name, mac=interface.mac, **keys)
        return Mirror(interface)

    def router(self, name: str, address: str, gateway: str, **keys: Any) -> Host:
        """Linux, routing on a stick. Both addresses come with their prefix length."""
        router = self.lab.router(name)
        self.lab.link(router.interface("eth0", address), self.port(name, "service", gateway))
        router.route("default", gateway.partition("/")[0])
        self.function(name, address=address.partition("/")[0], speaks="ip", **keys)
        return router

    def start(self) -> Node:
        self.node = Node(self.host, self.domain)
        return self.node

    def row(self, function: str) -> Any:
        return next(row for row in self.node.show("functions") if row["name"] == function)

    def wait_until(self, function: str, state: str) -> None:
        wait_for(lambda: self.row(function)["state"] == state, f"{function} to be {state}")
