"""The named ways of forwarding. Each adds its part to a domain and returns the streams of frames that exercise it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from . import segments
from .packets import labels
from .plan import Plan, Role
from .streams import TRANSPORTS, Stream
from .work import Work, unit

STACKED_UNITS = (1001, 2001), (1002, 2002)
SEGMENTS = 20_002, 30_003


@dataclass(frozen=True)
class Special:
    """What `Work` cannot say, since it is more than one step along a swapping path."""

    build: Callable[[Plan, int], list[Stream]]
    roles: tuple[Role, ...]


Mode = Work | Special


def _stack(plan: Plan, _paths: int) -> list[Stream]:
    own, following = STACKED_UNITS
    near = plan.add_near_function(labels=[*own])
    plan.add_far_function(plan.add_node({"tunnel": "mpls", "transport-labels": [16003]}), labels=[*following])
    units = [(label, 1) for label in own + following]
    macs = [plan.functions[near]["mac"]]
    return [Stream("service", plan.mac("service"), macs, lambda _spi, _flow, packet: labels(units, packet))]


def _proxy(plan: Plan, paths: int) -> list[Stream]:
    """At least two paths share the function, so that only a flow's own state can tell where its packet goes on."""
    near = plan.add_near_function(speaks="ip")
    spis = plan.add_paths(max(paths, 2), {255: [near], 254: [plan.add_far_function(plan.add_node())]})

    def wrap(spi: int, _flow: int, packet: bytes) -> bytes:
        return labels(unit(spi, 255), packet)

    return [
        Stream("core", plan.mac("core"), wrap=wrap, spis=spis, transport=TRANSPORTS["mpls-udp"]),
        Stream("service", plan.mac("service"), [plan.functions[near]["mac"]]),
    ]


def _sr(plan: Plan, _paths: int) -> list[Stream]:
    plan.node["sr"] = {"index": 1, "srgb": [20000, 20999]}
    plan.add_node({"sr": {"index": 2, "srgb": [30000, 30999]}})

    def wrap(_spi: int, _flow: int, packet: bytes) -> bytes:
        return labels([(segment, 64) for segment in SEGMENTS], packet)

    return [Stream("core", plan.mac("core"), wrap=wrap, transport=TRANSPORTS["mpls-udp"])]


_NAMED: dict[str, tuple[Mode, str]] = {
    "swap": (Work("function", "mpls"), "back from a function: SI and TTL fall, a transport label is pushed"),
    "udp": (Work("mpls-udp", "mpls-udp"), "MPLS in UDP is ended, the SI looked up, the frame tunnelled again"),
    "classify": (Work("outside", "mpls-udp"), "IPv4 is matched, hashed, given a unit and tunnelled in UDP"),
    "entropy": (Work("mpls-udp", "mpls-udp", entropy=True), "as udp, with an entropy label that arrives and leaves"),
    "gap": (Work("mpls-udp", "mpls-udp", gap=True), "as udp, with an SI that falls in a gap"),
    "metadata": (Work("mpls-udp", "mpls-udp", metadata=True), "as udp, with a metadata triple beneath the unit"),
    "gre": (Work("mpls-gre", "mpls-gre"), "as udp, in GRE"),
    "gpe": (Work("vxlan-gpe", "vxlan-gpe"), "NSH in VXLAN-GPE, sent on likewise"),
    "esp": (Work("outside", "mpls-udp", payload="esp4"), "as classify, for ESP, which has no ports"),
    "exit": (Work("function", "exit"), "back from the last function: the unit is popped, the packet routed"),
    "stack": (Special(_stack, ("service",)), "back from a function: its unit is popped, the next one followed"),
    "nsh": (Work("nsh-udp", "nsh-udp"), "NSH under an SFF label in UDP, sent on likewise"),
    "sr": (Special(_sr, ("core",)), "SR-MPLS in UDP: a SID is popped, the frame tunnelled again"),
    "sr-border": (Special(segments.border, ("core",)), "as sr, from native MPLS into a tunnel that the sender picks"),
    "adjacency": (Special(segments.adjacency, ("core",)), "as sr, for an adjacency SID that is pinned to its link"),
    "sr-ingress": (Special(segments.ingress, ("edge",)), "IPv4 is matched and put on a list with an adjacency SID"),
    "sr-labelled": (Special(segments.labelled, ("edge",)), "labels from outside are put on a segment list"),
    "sr-labelled-ip": (
        Special(segments.labelled_by_ip, ("edge",)),
        "as sr-labelled, where the rule also matches the IP packet beneath",
    ),
    "pool-8": (
        Work("outside", "mpls-udp", entropy=True, pool=8),
        "as classify, with an entropy label, to 1 of 8 nodes",
    ),
    "deliver": (
        Work("mpls-udp", "function", entropy=True, pool=4),
        "from UDP with an entropy label to 1 of 4 functions",
    ),
    "to-proxy": (Work("mpls-udp", "proxy", entropy=True, pool=4), "as deliver, stripped for unaware functions"),
    "proxy": (
        Special(_proxy, ("core", "service")),
        "half are stripped for an unaware function, half restored after it",
    ),
    "udp6": (
        Work("mpls-udp6", "mpls-udp6", payload="udp6"),
        "as udp, with IPv6 outside and inside, and both checksums",
    ),
    "pool-64": (Work("function", "mpls-udp", pool=64), "back from a function, and in UDP to 1 of 64 nodes"),
    "weighted-64": (Work("function", "mpls-udp", pool=64, weighted=True), "as pool-64, with weights of 1 to 4"),
    "classify6": (Work("outside", "mpls-udp", payload="udp6"), "as classify, for IPv6"),
    "vlan": (Work("function", "mpls-udp", vlan=100), "back from a function with a VLAN tag, and on in UDP"),
    "tcp6": (Work("outside", "mpls-udp", entropy=True, pool=8, payload="tcp6"), "as pool-8, for TCP over IPv6"),
    "gre-to-udp6": (Work("mpls-gre", "mpls-udp6", payload="tcp4"), "TCP arrives in GRE and leaves in UDP over IPv6"),
    "udp-to-gpe": (Work("mpls-udp", "vxlan-gpe"), "labels in UDP become an NSH in VXLAN-GPE"),
    "sticky-8": (Work("outside", "mpls-udp", entropy=True, pool=8, sticky=True), "as pool-8, on a sticky path"),
    "sticky-tcp": (
        Work("mpls-udp", "function", pool=8, sticky=True, payload="tcp4"),
        "TCP on a sticky path, from UDP to 1 of 8 functions",
    ),
    "returns": (Work("function", "function", pool=4, returning=4), "back from 1 of 4 functions, and to 1 of 4 others"),
}
MODES = {name: mode for name, (mode, _) in _NAMED.items()}
SUMMARIES = {name: summary for name, (_, summary) in _NAMED.items()}
# Those that `mix` puts on one node. All of them send by a core port.
MIXED = ("swap", "udp", "classify", "stack", "proxy", "nsh", "sr", "udp6", "classify6")


def combine(modes: Sequence[Mode], paths: int = 1) -> tuple[Plan, list[Stream]]:
    """One domain for all the modes. Those that look up an SPI get `paths` paths each."""
    order: tuple[Role, ...] = ("core", "service", "edge")
    plan = Plan([role for role in order if any(role in mode.roles for mode in modes)])
    return plan, [stream for mode in modes for stream in mode.build(plan, paths)]
