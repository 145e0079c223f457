"""Unmodified Linux as the boxes of a `Site`."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from .host import Host
from .node import ROOT
from .site import PATIENT, Site, on_link

STRICT_FIREWALL = """
table inet box {
    set opened { type inet_service; flags dynamic; }
    set invalid { type inet_service; flags dynamic; }

    chain forward {
        type filter hook forward priority filter; policy drop;
        ct state invalid iifname inside add @invalid { tcp sport } drop
        ct state invalid iifname outside add @invalid { tcp dport } drop
        ct state established,related accept
        iifname outside drop
        tcp dport 23 reject with tcp reset
        tcp dport 25 reject with icmpx type port-unreachable
        ct state new tcp flags syn add @opened { tcp sport }
        ct state new accept
    }
}"""
MASQUERADE = "table inet nat { chain out { type nat hook postrouting priority srcnat; oifname outside masquerade; }; }"


class StatefulBox:
    """A firewall with an inside and an outside. It drops every packet of a connection whose start it has not seen."""

    def __init__(self, site: Site, name: str, node: str) -> None:
        self.name, self.host = name, site.lab.router(name)
        self.gateways: dict[str, tuple[str, str]] = {}
        self.addresses: dict[str, tuple[str, str]] = {}
        self.function: dict[str, Any] = {"node": node, "type": "firewall", "speaks": "ip"}
        self.function["health"] = {"check": "probe", **PATIENT}
        for index, side in enumerate(("inside", "outside")):
            network, number = 10 * (1 + "ab".index(node)) + index, len(site.lab.hosts) + 1
            self.gateways[side] = f"10.0.{network}.1", f"2001:db8:{network}::1"
            self.addresses[side] = f"10.0.{network}.{number}", f"2001:db8:{network}::{number}"
            site.plug(node, side, self.gateways[side], self.host.interface(side, *on_link(*self.addresses[side])))
            self.function[side] = {"port": side, "address": self.addresses[side][0]}
        self.host.route("default", *self.gateways["outside"])
        for prefix, gateway in zip(site.CLIENT_PREFIXES, self.gateways["inside"], strict=True):
            self.host.route(prefix, gateway)
        self.host.answer_every_error()
        self.host.nft(STRICT_FIREWALL)
        self.host.sysctl("netfilter/nf_conntrack_tcp_loose", 0)

    def masquerade(self) -> None:
        """Makes it a NAT, which owns the addresses of its outside."""
        self.host.nft(MASQUERADE)
        self.function["owns"] = self.addresses["outside"]

    def opened(self) -> set[int]:
        """The client's ports of the TCP connections that began here."""
        return self._ports("opened")

    def invalid(self) -> set[int]:
        """The same of those whose packets it dropped, because they fit no connection that it knows."""
        return self._ports("invalid")

    def crash(self) -> None:
        """It falls silent, and the node's ports keep their link."""
        for side in self.addresses:
            self.host.interface(side).set("down")

    def _ports(self, name: str) -> set[int]:
        return set(_listed(self.host, f"set inet box {name}")["set"].get("elem", []))


def invalid_at(boxes: Iterable[StatefulBox]) -> set[int]:
    return {port for box in boxes for port in box.invalid()}


class BridgeIps:
    """A bridge without addresses, which drops UDP datagrams that begin with SIGNATURE."""

    SIGNATURE = b"EVIL"

    def __init__(self, site: Site, name: str, node: str) -> None:
        self.host = site.lab.host(name)
        self.host.ip("link add name bridge0 up type bridge mcast_snooping 0")
        for side in ("left", "right"):
            site.lab.link(self.host.interface(side), site.port(node, side, "service"))
            self.host.interface(side).set("master bridge0")
        self.host.nft(f"""table bridge ips {{
            counter attacks {{}}
            chain forward {{
                type filter hook forward priority filter;
                meta l4proto udp @th,64,32 0x{self.SIGNATURE.hex()} counter name attacks drop
            }}
        }}""")
        self.function: dict[str, Any] = {"node": node, "speaks": "ip", "health": {"check": "probe", **PATIENT}}
        self.function |= {"inside": {"port": "left"}, "outside": {"port": "right"}}

    def attacks(self) -> int:
        return int(_listed(self.host, "counter bridge ips attacks")["counter"]["packets"])

    def forward(self, forwards: bool) -> None:
        """Both links stay up either way."""
        self.host.interface("bridge0").set("up" if forwards else "down")


class TsharkIds:
    """tshark on a port of its own. It prints a line for each ping, HTTP request and HTTP response."""

    def __init__(self, site: Site, name: str, node: str) -> None:
        self.host = site.lab.host(name)
        self.interface = self.host.interface("eth0")
        site.lab.link(self.interface, site.port(node, "span", "service"))
        fields = "-Tfields", "-e", "icmp.type", "-e", "http.request.uri", "-e", "http.response_for.uri"
        command = "env", f"TMPDIR={self.host.folder}", "tshark", "-lni", "eth0", "-Y", "icmp or http", *fields
        self.process = self.host.start(*command)
        self.function: dict[str, Any] = {"node": node, "speaks": "ip", "health": {"check": "link", **PATIENT}}
        self.function |= {"port": "span", "mac": self.interface.mac, "passive": True}

    def seen(self) -> list[tuple[str, ...]]:
        """The ICMP type, the URI of a request, and the URL that a response answers. Two of the three are empty."""
        return [tuple(line.split("\t")) for line in self.process.output().splitlines() if line.count("\t") == 2]


class GeneveBox:
    """A host on a port of its own, for a Geneve appliance. `start` runs `examples/appliance.py` there."""

    HEALTH_PORT, BLOCKED_PORT = 8060, 23

    def __init__(self, site: Site, name: str, node: str, gateway: str, address: str) -> None:
        self.host, self.address = site.lab.host(name), address
        self.interface = self.host.interface("eth0", *on_link(address))
        site.lab.link(self.interface, site.port(node, name, "service", gateway, mtu=1600), mtu=1600)
        self.function: dict[str, Any] = {"node": node, "type": "firewall", "speaks": "geneve"}
        self.function |= {"port": name, "address": address}

    def start(self) -> None:
        options = "--health-port", self.HEALTH_PORT, "--block", self.BLOCKED_PORT
        self.process = self.host.start(sys.executable, ROOT / "examples/appliance.py", self.address, *options)
        self.process.wait_for_output("}\n")

    def counts(self) -> dict[str, int]:
        """Stops it, and returns what it counted."""
        self.process.stop()
        return dict(json.loads(self.process.output().splitlines()[-1]))


def _listed(host: Host, what: str) -> Any:
    return json.loads(host.run("nft", "--json", f"list {what}").stdout)["nftables"][-1]
