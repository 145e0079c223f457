"""The ways of forwarding. Each adds its part to a domain and returns the streams of frames that exercise it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from . import packets
from .packets import address, labels
from .plan import ENDPOINT, SENDER, Plan, Role, function_mac

CLIENT = {4: "198.51.100.7", 6: "2001:db8:c::7"}
SERVER = {4: "203.0.113.9", 6: "2001:db8:b::9"}
# A flow is one of these source ports on one of many clients. Further clients are in RFC 2544's range.
CLIENT_PORTS = range(10_000, 11_024)
MORE_CLIENTS = int.from_bytes(address("198.18.0.0"), "big")
TUNNEL_PORTS = range(49_152, 65_536)
DATA = bytes(n % 251 + 1 for n in range(9000))
SHORTEST_DATA = 18  # fills Ethernet's shortest frame


@dataclass(frozen=True)
class Stream:
    """Frames that differ only in their flow, their path and their size."""

    role: Role
    port_mac: str
    source_mac: str = function_mac(0)
    # Puts labels or an NSH before a packet, given the SPI.
    wrap: Callable[[int, bytes], bytes] | None = None
    spis: Sequence[int] = (0,)
    # The IP version of an MPLS-in-UDP tunnel around it, and that of the packet itself.
    tunnel: int | None = None
    version: int = 4

    def frame(self, flow: int, size: int = 0, *, summed: bool = True) -> bytes:
        """The frame of a flow, of `size` bytes where its headers leave room. Without `summed`, UDP has no checksums."""
        spi = self.spis[flow * 7919 % len(self.spis)]  # a prime stride, so that neighbouring flows lie far apart
        spare = max(0, size - len(self.frame(flow))) if size else 0
        return self.carry(self.packet(flow, SHORTEST_DATA + spare, summed=summed), spi, flow, summed=summed)

    def packet(self, flow: int, length: int, *, summed: bool = True) -> bytes:
        client, port = divmod(flow, len(CLIENT_PORTS))
        source = address(CLIENT[self.version])
        if client:
            source = source[:-4] + (MORE_CLIENTS + client).to_bytes(4, "big")
        ports = CLIENT_PORTS[port], 7007
        return packets.udp(source, address(SERVER[self.version]), ports, DATA[:length], summed=summed)

    def carry(self, packet: bytes, spi: int = 0, flow: int = 0, *, summed: bool = True) -> bytes:
        """The frame in which `packet` arrives."""
        body, ethertype = packet, _ETHERTYPES[self.version]
        if self.wrap:
            body, ethertype = self.wrap(spi, packet), packets.MPLS
        if self.tunnel:
            ends = address(SENDER[self.tunnel]), address(ENDPOINT[self.tunnel])
            ports = TUNNEL_PORTS[flow % len(TUNNEL_PORTS)], packets.MPLS_IN_UDP
            body = packets.udp(*ends, ports, body, summed=summed and self.tunnel == 6)
            ethertype = _ETHERTYPES[self.tunnel]
        return packets.ethernet(self.source_mac, self.port_mac, ethertype, body)


_ETHERTYPES = {4: packets.IPV4, 6: packets.IPV6}


def _unit(si: int) -> Callable[[int, bytes], bytes]:
    # RFC 8595 sends the SPI label with TTL 1, which a general label switch would drop. chainring ignores that TTL.
    return lambda spi, packet: labels([(spi, 64), (si << 12, 63)], packet)


def swap(plan: Plan, paths: int) -> list[Stream]:
    far = plan.add_far_function(plan.add_node({"tunnel": "mpls", "transport-labels": [16002]}))
    near = plan.add_near_function()
    spis = plan.add_paths(paths, {255: near, 254: far})
    return [Stream("service", plan.mac("service"), plan.functions[near]["mac"], _unit(255), spis)]


def udp(plan: Plan, paths: int, version: int = 4) -> list[Stream]:
    spis = plan.add_paths(paths, {254: plan.add_far_function(plan.add_node(version=version))})
    return [Stream("core", plan.mac("core"), wrap=_unit(254), spis=spis, tunnel=version)]


def udp6(plan: Plan, paths: int) -> list[Stream]:
    plan.add_ipv6()
    return udp(plan, paths, version=6)


def classify(plan: Plan, _paths: int, version: int = 4) -> list[Stream]:
    (spi,) = plan.add_paths(1, {255: plan.add_far_function(plan.add_node())})
    plan.add_rule({"dst": "203.0.113.0/24" if version == 4 else "2001:db8:b::/64"}, spi)
    return [Stream("edge", plan.mac("edge"), version=version)]


def classify6(plan: Plan, paths: int) -> list[Stream]:
    return classify(plan, paths, version=6)


def stack(plan: Plan, _paths: int) -> list[Stream]:
    near = plan.add_near_function(labels=[1001, 2001])
    plan.add_far_function(plan.add_node({"tunnel": "mpls", "transport-labels": [16003]}), labels=[1002, 2002])
    units = [(1001, 1), (2001, 1), (1002, 1), (2002, 1)]
    return [Stream("service", plan.mac("service"), plan.functions[near]["mac"], lambda _, inner: labels(units, inner))]


def proxy(plan: Plan, paths: int) -> list[Stream]:
    """At least two paths share the function, so that only a flow's own state can tell where its packet goes on."""
    near = plan.add_near_function(speaks="ip")
    spis = plan.add_paths(max(paths, 2), {255: near, 254: plan.add_far_function(plan.add_node())})
    return [
        Stream("core", plan.mac("core"), wrap=_unit(255), spis=spis, tunnel=4),
        Stream("service", plan.mac("service"), plan.functions[near]["mac"]),
    ]


def nsh(plan: Plan, paths: int) -> list[Stream]:
    plan.node["sff-label"] = 901
    spis = plan.add_paths(paths, {254: plan.add_far_function(plan.add_node({"header": "nsh", "sff-label": 902}))})

    def wrap(spi: int, packet: bytes) -> bytes:
        return labels([(901, 1)], packets.nsh(spi, 254, 63, packet))

    return [Stream("core", plan.mac("core"), wrap=wrap, spis=spis, tunnel=4)]


def sr(plan: Plan, _paths: int) -> list[Stream]:
    plan.node["sr"] = {"index": 1, "srgb": [20000, 20999]}
    plan.add_node({"sr": {"index": 2, "srgb": [30000, 30999]}})
    segments = [(20002, 64), (30003, 64)]
    return [Stream("core", plan.mac("core"), wrap=lambda _, inner: labels(segments, inner), tunnel=4)]


@dataclass(frozen=True)
class Mode:
    build: Callable[[Plan, int], list[Stream]]
    roles: tuple[Role, ...]
    work: str


MODES = {
    "swap": Mode(swap, ("service",), "back from a function: SI and TTL fall, a transport label is pushed"),
    "udp": Mode(udp, ("core",), "MPLS in UDP is ended, the SI looked up, the frame tunnelled again"),
    "classify": Mode(classify, ("edge",), "IPv4 is matched, hashed, given a unit and tunnelled in UDP"),
    "stack": Mode(stack, ("service",), "back from a function: its unit is popped, the next one followed"),
    "proxy": Mode(proxy, ("core", "service"), "half are stripped for an unaware function, half restored after it"),
    "nsh": Mode(nsh, ("core",), "NSH under an SFF label in UDP, sent on likewise"),
    "sr": Mode(sr, ("core",), "SR-MPLS in UDP: a SID is popped, the frame tunnelled again"),
    "udp6": Mode(udp6, ("core",), "as udp, over IPv6, with both checksums"),
    "classify6": Mode(classify6, ("edge",), "as classify, for IPv6"),
}


def combine(names: Sequence[str], paths: int = 1) -> tuple[Plan, list[Stream]]:
    """One domain for all the named modes. Those that look up an SPI get `paths` paths each."""
    modes = [MODES[name] for name in names]
    order: tuple[Role, ...] = ("core", "service", "edge")
    plan = Plan([role for role in order if any(role in mode.roles for mode in modes)])
    return plan, [stream for mode in modes for stream in mode.build(plan, paths)]
