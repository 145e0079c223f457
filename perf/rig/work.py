"""A kind of work: where a frame comes from, where it goes, and what it carries. Any combination can be timed."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

from . import packets
from .plan import Plan, Role, Settings
from .streams import PAYLOADS, TRANSPORTS, VNI, Stream, Transport

SOURCES = ("outside", "function", *TRANSPORTS)
TARGETS = ("exit", "function", "proxy", *TRANSPORTS)
MOST_FUNCTIONS = 128
SYNTAX = f"""\
SOURCE:TARGET[,OPTION...], such as mpls-gre:mpls-udp6,entropy,pool=8,payload=tcp6
  SOURCE      outside, function, or a transport
  TARGET      exit, function, proxy, or a transport
  transports  {", ".join(TRANSPORTS)}
  OPTION      entropy, gap, metadata, weighted, sticky, pool=N, returning=N, vlan=N,
              payload={"|".join(PAYLOADS)}"""

SERVER_PREFIXES = {4: "203.0.113.0/24", 6: "2001:db8:b::/64"}
ELI, ENTROPY_LABELS = 7, range(5000, 1 << 20)
METADATA_LABEL = 1000
OWN_SFF_LABEL, FAR_SFF_LABEL = 901, 902


def unit(spi: int, si: int) -> list[tuple[int, int]]:
    """RFC 8595 sends the SPI label with TTL 1, which a general label switch would drop. chainring ignores that TTL."""
    return [(spi, 64), (si << 12, 63)]


def entropy_label(flow: int) -> int:
    """As another vendor's node would choose it, so the measured one cannot derive it from the packet."""
    return ENTROPY_LABELS[flow * 977 % len(ENTROPY_LABELS)]


@dataclass(frozen=True)
class Work:
    source: str
    target: str
    entropy: bool = False  # ELI and EL travel in the transports that have labels
    gap: bool = False  # the SI falls in a gap
    metadata: bool = False  # a triple lies beneath the unit
    pool: int = 1  # the next hop's candidates
    weighted: bool = False  # their weights are 1 to 4 in turn
    sticky: bool = False  # each flow's choice among them is remembered
    returning: int = 1  # the functions that frames come back from
    vlan: int | None = None  # of the frames that arrive
    payload: str = "udp4"

    eli_ttl: ClassVar[int] = 0

    def __post_init__(self) -> None:
        arrival, departure = self.arrival, self.departure
        labelled = any(transport and transport.has_labels for transport in (arrival, departure))
        counts = range(1, MOST_FUNCTIONS + 1)
        demands = {
            f"the source is one of {', '.join(SOURCES)}": self.source in SOURCES,
            f"the target is one of {', '.join(TARGETS)}": self.target in TARGETS,
            f"the payload is one of {', '.join(PAYLOADS)}": self.payload in PAYLOADS,
            f"pool and returning are 1 to {MOST_FUNCTIONS}": self.pool in counts and self.returning in counts,
            "a VLAN is 1 to 4094": self.vlan is None or 0 < self.vlan < 4095,
            "only frames from a function exit": self.target != "exit" or self.source == "function",
            "an exit has no next hop, so no pool or gap": self.target != "exit" or (self.pool == 1 and not self.gap),
            "frames from outside have no SI to fall in a gap": not self.gap or self.source != "outside",
            "entropy needs a transport with labels": not self.entropy or labelled,
            "metadata arrives under labels, not in an NSH": not (self.metadata and arrival and arrival.nsh),
            "weights need a pool": not self.weighted or self.pool > 1,
            "sticky needs a pool": not self.sticky or self.pool > 1,
            "only functions return frames": self.returning == 1 or self.source == "function",
        }
        if unmet := [demand for demand, met in demands.items() if not met]:
            raise ValueError(unmet[0])

    @classmethod
    def parse(cls, text: str) -> "Work":
        """The reverse of `str`. Raises a ValueError that says what is wrong."""
        ends, *options = text.split(",")
        source, _, target = ends.partition(":")
        defaults = {field.name: field.default for field in _OPTIONS}
        given: dict[str, Any] = {}
        for option in options:
            name, equals, value = option.partition("=")
            if name not in defaults:
                raise ValueError(f"the options are {', '.join(defaults)}")
            if defaults[name] is False:
                if equals:
                    raise ValueError(f"{name} takes no value")
                given[name] = True
            elif isinstance(defaults[name], str):
                given[name] = value
            elif value.isdecimal():
                given[name] = int(value)
            else:
                raise ValueError(f"{name} takes a number, as in {name}=8")
        return cls(source, target, **given)

    def __str__(self) -> str:
        chosen = {field.name: value for field in _OPTIONS if (value := getattr(self, field.name)) != field.default}
        options = (name if value is True else f"{name}={value}" for name, value in chosen.items())
        return ",".join([f"{self.source}:{self.target}", *options])

    @property
    def arrival(self) -> Transport | None:
        return TRANSPORTS.get(self.source)

    @property
    def departure(self) -> Transport | None:
        return TRANSPORTS.get(self.target)

    @property
    def version(self) -> int:
        return int(self.payload[-1])

    @property
    def roles(self) -> tuple[Role]:
        return ("core" if self.arrival else "edge" if self.source == "outside" else "service",)

    @property
    def arriving_si(self) -> int:
        return 254 if self.arrival else 255

    @property
    def next_si(self) -> int:
        return 255 if self.source == "outside" else 200 if self.gap else 254

    def build(self, plan: Plan, paths: int) -> list[Stream]:
        (role,) = self.roles
        returning = [plan.add_near_function() for _ in range(self.returning)] if role == "service" else []
        hops = {255: returning} | {self.next_si: self._add_next_hop(plan)}
        hops, sticky = {si: pool for si, pool in hops.items() if pool}, {"sticky": True} if self.sticky else {}
        spis = plan.add_paths(1 if role == "edge" else paths, hops, **sticky)
        if self.vlan:
            plan.ports[plan.inputs[role]]["vlan"] = self.vlan
        if self.entropy:
            plan.node["entropy-label"] = True
        if self.metadata:
            plan.metadata["tenant"] = {"label": METADATA_LABEL, "type": 1, "value": "00112233"}
        if self.source == "vxlan-gpe":
            plan.node |= {"tunnel": "vxlan-gpe", "vni": VNI, "header": "nsh"}
        elif self.arrival and self.arrival.sff_label:
            plan.node["sff-label"] = OWN_SFF_LABEL
        if role == "edge":
            attached = {"metadata": "tenant"} if self.metadata else {}
            plan.add_rule({"dst": SERVER_PREFIXES[self.version]}, spis[0], **attached)
            return [Stream(role, plan.mac(role), payload=self.payload, vlan=self.vlan)]
        macs = [plan.functions[name]["mac"] for name in returning] or Stream.source_macs
        transport = self.arrival or Stream.transport
        return [Stream(role, plan.mac(role), macs, self._wrap, spis, transport, self.payload, self.vlan)]

    def _add_next_hop(self, plan: Plan) -> list[str]:
        if self.target == "exit":
            plan.add_exit()
            return []
        pool = []
        for n in range(self.pool):
            weight = {"weight": 1 + n % 4} if self.weighted else {}
            if transport := self.departure:
                node = plan.add_node(self._far_node(transport, len(plan.others)), transport.version or 4)
                pool.append(plan.add_far_function(node, **weight))
            else:
                pool.append(plan.add_output_function(speaks="ip" if self.target == "proxy" else "mpls", **weight))
        return pool

    def _far_node(self, transport: Transport, index: int) -> Settings:
        settings = {
            "tunnel": transport.tunnel,
            "transport-labels": not transport.version and [16_002 + index],
            "vni": transport.tunnel == "vxlan-gpe" and VNI,
            "header": transport.nsh and "nsh",
            "sff-label": transport.sff_label and FAR_SFF_LABEL,
            "entropy-label": self.entropy and transport.has_labels,
        }
        return {key: value for key, value in settings.items() if value}

    def _wrap(self, spi: int, flow: int, packet: bytes) -> bytes:
        arrival = self.arrival
        stack = [(ELI, self.eli_ttl), (entropy_label(flow), 0)] if self.entropy and arrival else []
        if arrival and arrival.nsh:
            body = packets.nsh(spi, self.arriving_si, 63, self.version, packet)
            return packets.labels([*stack, (OWN_SFF_LABEL, 1)], body) if arrival.sff_label else body
        stack += unit(spi, self.arriving_si)
        stack += [(15, 1), (16, 1), (METADATA_LABEL, 1)] if self.metadata else []
        return packets.labels(stack, packet)


_OPTIONS = fields(Work)[2:]
