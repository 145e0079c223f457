"""Modes in which neighbouring frames are of different ports of a trunk."""

from functools import partial

from .modes import Special
from .packets import labels
from .plan import NEXT_HOP_MAC, Plan
from .streams import Stream
from .work import SERVER_PREFIXES, unit

# As many as a burst has frames.
PORTS = 64
GATEWAY = "10.0.0.2"


def _edge_port(plan: Plan, vlan: int, **settings: object) -> Stream:
    plan.add_trunk_port(f"v{vlan}", plan.inputs["edge"], role="edge", vlan=vlan, mac=plan.mac("edge"), **settings)
    return Stream("edge", plan.mac("edge"), vlan=vlan)


def _trunk(ports: int, plan: Plan, _paths: int) -> list[Stream]:
    (spi,) = plan.add_paths(1, {255: [plan.add_far_function(plan.add_node())]})
    plan.add_rule({"dst": SERVER_PREFIXES[4]}, spi)
    return [_edge_port(plan, vlan) for vlan in range(1, ports + 1)]


def _tenants(count: int, plan: Plan, _paths: int) -> list[Stream]:
    """All tenants have the same addresses, and the same flows."""
    near, far = plan.add_near_function(), plan.add_far_function(plan.add_node())
    plan.node["neighbors"][GATEWAY] = NEXT_HOP_MAC
    streams = []
    for vlan in range(1, count + 1):
        vrf = f"t{vlan}"
        (away,), home = (plan.add_paths(1, {255: [function]}, vrf=vrf) for function in (far, near))
        plan.add_rule({"dst": SERVER_PREFIXES[4]}, away, port=f"v{vlan}")
        plan.add_trunk_port(f"x{vlan}", "out", role="core", vlan=vlan, vrf=vrf, addresses="10.0.0.1/24")
        plan.node.setdefault("routes", []).append({"prefix": "0.0.0.0/0", "via": GATEWAY, "vrf": vrf})
        back = Stream("service", plan.mac("service"), [plan.functions[near]["mac"]], _last_unit, home)
        streams += [_edge_port(plan, vlan, vrf=vrf), back]
    return streams


def _last_unit(spi: int, _flow: int, packet: bytes) -> bytes:
    return labels(unit(spi, 255), packet)


def trunk(ports: int) -> Special:
    return Special(partial(_trunk, ports), ("edge",))


def tenants(count: int) -> Special:
    return Special(partial(_tenants, count), ("service", "edge"))
