"""Modes for functions as they are sold: with two sides, behind Geneve, owning addresses, passive or bypassed."""

from dataclasses import replace
from typing import NamedTuple

from . import packets
from .modes import Special
from .packets import address, labels
from .plan import Plan
from .streams import CLIENT, TRANSPORTS, TUNNEL_PORTS, Stream
from .work import SERVER_PREFIXES, Work, unit

# Of the hop that the measured node serves, and the TTL with which `unit` brings a packet there.
SI, TTL = 254, 63
SIDE_VLANS = {"inside": 10, "outside": 11}
GATEWAY, APPLIANCE = "10.0.2.1", "10.0.2.2"
OWNERS = 8


class Pair(NamedTuple):
    """The SPIs of a path and its reverse."""

    out: int
    back: int


def _add_pair(plan: Plan, near: str) -> Pair:
    """Both pass `near` between two functions on other nodes."""
    first, last = (plan.add_far_function(plan.add_node()) for _ in range(2))
    (out,) = plan.add_paths(1, {SI + 1: [first], SI: [near], SI - 1: [last]})
    (back,) = plan.add_paths(1, {SI + 1: [last], SI: [near], SI - 1: [first]}, reverse=f"p{out}")
    plan.paths[f"p{out}"]["reverse"] = f"p{back}"
    return Pair(out, back)


def _arriving(plan: Plan, spi: int, *, replies: bool = False) -> Stream:
    def wrap(spi: int, _flow: int, packet: bytes) -> bytes:
        return labels(unit(spi, SI), packet)

    return Stream("core", plan.mac("core"), wrap=wrap, spis=[spi], transport=TRANSPORTS["mpls-udp"], replies=replies)


def _sides(plan: Plan, _paths: int) -> list[Stream]:
    near = plan.add_near_function(speaks="ip")
    function = plan.functions[near]
    port, mac = function.pop("port"), function.pop("mac")
    function |= {side: {"port": port, "vlan": vlan, "mac": mac} for side, vlan in SIDE_VLANS.items()}
    out, back = _add_pair(plan, near)
    plan.paths[f"p{back}"]["enter"] = "outside"
    return [
        _arriving(plan, out),
        _arriving(plan, back, replies=True),
        Stream("service", plan.mac("service"), [mac], vlan=SIDE_VLANS["outside"]),
        Stream("service", plan.mac("service"), [mac], vlan=SIDE_VLANS["inside"], replies=True),
    ]


class FromAppliance(Stream):
    """Packets of either direction under the header of the flow's first request. `spis` is the pair."""

    def carry(self, packet: bytes, spi: int = 0, flow: int = 0, *, summed: bool = True) -> bytes:
        # As dataplane/src/forward/geneve/options.rs lays them out.
        hops = b"".join((each << 8 | SI).to_bytes(4, "big") for each in self.spis)
        options = hops, address(CLIENT[4]) + TTL.to_bytes(4, "big"), flow.to_bytes(4, "big")
        ports, body = (TUNNEL_PORTS[flow], packets.GENEVE), packets.geneve(options, packet)
        outer = packets.udp(address(APPLIANCE), address(GATEWAY), ports, body, summed=False)
        return packets.ethernet(self.source_macs[0], self.port_mac, packets.IPV4, outer)


def _geneve(plan: Plan, _paths: int) -> list[Stream]:
    plan.ports[plan.inputs["service"]] |= {"addresses": f"{GATEWAY}/24", "mtu": 1600}
    near = plan.add_near_function(speaks="geneve", address=APPLIANCE)
    pair = _add_pair(plan, near)
    back = FromAppliance("service", plan.mac("service"), [plan.functions[near]["mac"]], spis=pair)
    return [_arriving(plan, pair.out), _arriving(plan, pair.back, replies=True), back, replace(back, replies=True)]


def _owns(plan: Plan, _paths: int) -> list[Stream]:
    pool = [plan.add_far_function(plan.add_node(), owns=f"203.0.113.{16 * n}/28") for n in range(OWNERS)]
    (spi,) = plan.add_paths(1, {255: pool})
    plan.add_rule({"dst": SERVER_PREFIXES[4]}, spi)
    return [Stream("edge", plan.mac("edge"), servers=[f"203.0.113.{host}" for host in range(16 * OWNERS)])]


def _before_last_hop(plan: Plan, paths: int, **hop: object) -> list[Stream]:
    """Frames come back from a function, meet this hop, and leave in UDP."""
    streams = Work("function", "mpls-udp").build(plan, paths)
    for spi in streams[0].spis:
        first, last = plan.paths[f"p{spi}"]["hops"]
        plan.paths[f"p{spi}"]["hops"] = [first, hop, last | {"si": SI - 1}]
    return streams


def _passive(plan: Plan, paths: int) -> list[Stream]:
    return _before_last_hop(plan, paths, use=plan.add_near_function(speaks="ip", passive=True))


def _bypass(plan: Plan, paths: int) -> list[Stream]:
    """With BGP a hop may be empty, since its functions can be announced later. No speaker runs."""
    plan.node["bgp"] = {"asn": 64512, "route-target": "64512:1"}
    return _before_last_hop(plan, paths, type="dpi", bypass=True)


# These carry both directions of their connections.
TWO_WAY = {
    "sides": (Special(_sides, ("core", "service")), "half enter a two-sided function by VLAN, half come out of it"),
    "geneve": (Special(_geneve, ("core", "service")), "half go to an appliance in Geneve, half come back from it"),
}
ONE_WAY = {
    "owns": (Special(_owns, ("edge",)), "as classify, to the one of 8 nodes whose function owns the destination"),
    "passive": (Special(_passive, ("service",)), "back from a function, copied to a passive one, and on in UDP"),
    "bypass": (Special(_bypass, ("service",)), "back from a function, past a hop that has none, and on in UDP"),
}
