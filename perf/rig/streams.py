"""Frames as they arrive: a flow's packet, the labels or NSH before it, and the transport around both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from . import packets
from .packets import address
from .plan import ENDPOINT, SENDER, Role, function_mac

CLIENT = {4: "198.51.100.7", 6: "2001:db8:a::7"}
SERVER = {4: "203.0.113.9", 6: "2001:db8:b::9"}
# A flow is one of these source ports on one of many clients. Further clients are in RFC 2544's range.
CLIENT_PORTS = range(10_000, 11_024)
MORE_CLIENTS = int.from_bytes(address("198.18.0.0"), "big")
TUNNEL_PORTS = range(49_152, 65_536)
DATA = bytes(n % 251 + 1 for n in range(9000))
SHORTEST_DATA = 18  # fills Ethernet's shortest frame, in UDP over IPv4
# A protocol and an IP version. ESP has no ports.
PAYLOADS = ("udp4", "udp6", "tcp4", "tcp6", "esp4", "esp6")
VNI = 100


@dataclass(frozen=True)
class Transport:
    """How a chain's packets travel between nodes."""

    tunnel: str  # as the domain file names it
    version: int | None = 4  # of the outer IP header
    nsh: bool = False

    @property
    def sff_label(self) -> bool:
        return self.nsh and self.tunnel != "vxlan-gpe"

    @property
    def has_labels(self) -> bool:
        return self.sff_label or not self.nsh

    def around(self, body: bytes, flow: int, *, summed: bool) -> tuple[int, bytes]:
        """An Ethertype, and what follows it on the way from another node to the measured one."""
        if not self.version:
            return packets.MPLS, body
        ends = address(SENDER[self.version]), address(ENDPOINT[self.version])

        def udp(port: int, data: bytes) -> bytes:
            ports = TUNNEL_PORTS[flow % len(TUNNEL_PORTS)], port
            return packets.udp(*ends, ports, data, summed=summed and self.version == 6)

        match self.tunnel:
            case "mpls-udp":
                packet = udp(packets.MPLS_IN_UDP, body)
            case "vxlan-gpe":
                packet = udp(packets.VXLAN_GPE, packets.gpe(VNI, body))
            case "mpls-gre":
                packet = packets.ip(*ends, packets.GRE, packets.gre(packets.MPLS, body))
            case _:
                packet = packets.ip(*ends, packets.MPLS_IN_IP, body)
        return packets.ETHERTYPES[self.version], packet


TRANSPORTS = {
    "mpls": Transport("mpls", None),
    "mpls-udp": Transport("mpls-udp"),
    "mpls-udp6": Transport("mpls-udp", 6),
    "mpls-gre": Transport("mpls-gre"),
    "mpls-gre6": Transport("mpls-gre", 6),
    "mpls-ip": Transport("mpls-ip"),
    "vxlan-gpe": Transport("vxlan-gpe", nsh=True),
    "nsh-udp": Transport("mpls-udp", nsh=True),
}

# Puts labels or an NSH before a packet, given the SPI and the flow.
Wrap = Callable[[int, int, bytes], bytes]


@dataclass(frozen=True)
class Stream:
    """Frames that differ only in their flow, their path and their size."""

    role: Role
    port_mac: str
    source_macs: Sequence[str] = (function_mac(0),)
    wrap: Wrap | None = None
    spis: Sequence[int] = (0,)
    transport: Transport = TRANSPORTS["mpls"]  # of what is wrapped
    payload: str = "udp4"
    vlan: int | None = None
    servers: Sequence[str] = ()  # which the flows take in turn, in place of SERVER
    replies: bool = False  # TCP or UDP goes from the server to the client

    @property
    def version(self) -> int:
        return int(self.payload[-1])

    def frame(self, flow: int, size: int = 0, *, summed: bool = True) -> bytes:
        """The frame of a flow, of `size` bytes where its headers leave room. Without `summed`, UDP has no checksums."""
        spi = self.spis[flow * 7919 % len(self.spis)]  # a prime stride, so that neighbouring flows lie far apart
        spare = max(0, size - len(self.frame(flow))) if size else 0
        return self.carry(self.packet(flow, spare, summed=summed), spi, flow, summed=summed)

    def packet(self, flow: int, spare: int = 0, *, summed: bool = True) -> bytes:
        """Every protocol gives the same length: the shortest, and `spare` bytes more."""
        servers = self.servers or [SERVER[self.version]]
        source, server = address(CLIENT[self.version]), address(servers[flow % len(servers)])
        length = SHORTEST_DATA + spare
        if self.payload.startswith("esp"):
            return packets.ip(_further(source, flow), server, packets.ESP, b"\0" + DATA[: length + 7])
        client, port = divmod(flow, len(CLIENT_PORTS))
        source, ports = _further(source, client) if client else source, (CLIENT_PORTS[port], 7007)
        ends = (server, source, ports[::-1]) if self.replies else (source, server, ports)
        if self.payload.startswith("tcp"):
            return packets.tcp(*ends, DATA[: length - 12])
        return packets.udp(*ends, DATA[:length], summed=summed)

    def carry(self, packet: bytes, spi: int = 0, flow: int = 0, *, summed: bool = True) -> bytes:
        """The frame in which `packet` arrives."""
        ethertype, body = packets.ETHERTYPES[self.version], packet
        if self.wrap:
            ethertype, body = self.transport.around(self.wrap(spi, flow, packet), flow, summed=summed)
        source = self.source_macs[flow % len(self.source_macs)]
        return packets.ethernet(source, self.port_mac, ethertype, body, self.vlan)


def _further(first: bytes, client: int) -> bytes:
    return first[:-4] + (MORE_CLIENTS + client).to_bytes(4, "big")
