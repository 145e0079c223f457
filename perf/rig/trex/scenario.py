"""A test on real ports: the modes' domain and streams, the cables, and a probe for latency."""

from collections.abc import Sequence
from dataclasses import dataclass

from .. import modes, packets
from ..plan import NEXT_HOP_MAC, SENDER, Plan, Role
from ..streams import DATA, SHORTEST_DATA, Stream
from ..work import Work

# The field engine cannot keep a UDP checksum true, so the packets carry none, which only IPv4 allows.
_SINGLE = {name: modes.MODES[name] for name in modes.MIXED if name != "classify6"}
_SINGLE["udp6"] = Work("mpls-udp6", "mpls-udp6")
MODES = {name: [mode] for name, mode in _SINGLE.items()} | {"mix": list(_SINGLE.values())}
# TRex's port 1 faces `out`, and these face the node's inputs.
OUT_PORT, IN_PORTS = 1, (0, 2, 3)
SAMPLE_DEVICES = ("0000:3b:00.0", "0000:3b:00.1", "0000:5e:00.0", "0000:5e:00.1")
SAMPLE_CORES = (2,)
PROBE_TARGET = "192.0.2.200"


@dataclass(frozen=True)
class Scenario:
    plan: Plan
    streams: list[Stream]
    probe: bytes

    @property
    def inputs(self) -> dict[int, Role]:
        """The role of the port that each of TRex's sending ports faces."""
        return dict(zip(IN_PORTS, self.plan.inputs, strict=False))

    @property
    def cables(self) -> dict[int, str]:
        return {port: self.plan.inputs[role] for port, role in self.inputs.items()} | {OUT_PORT: "out"}

    def domain(self, devices: Sequence[str] = SAMPLE_DEVICES, cores: Sequence[int] = SAMPLE_CORES) -> str:
        """`devices` are in the order of TRex's ports."""
        cables = ", ".join(f"{port} to {name}" for port, name in sorted(self.cables.items()))
        head = f"# Written by perf/trex/domain. Cable TRex's port {cables}.\n"
        return head + self.plan.text({name: devices[port] for port, name in self.cables.items()}, {"cores": [*cores]})


def scenario(mode: str, paths: int = 1) -> Scenario:
    plan, streams = modes.combine(MODES[mode], paths)
    for name, port in plan.ports.items():
        port["mtu"] = 9100 if name == "out" else 9000
    if any(stream.transport.version == 6 for stream in streams):
        plan.node["udp-zero-checksum"] = True
    return Scenario(plan, streams, _add_probe(plan))


def _add_probe(plan: Plan) -> bytes:
    """TRex knows a latency frame by its outermost IP header, so this one enters and leaves as plain IP.

    On a service port that takes an unaware function, at the end of a path of its own.
    """
    role = next(iter(plan.inputs))
    stream = Stream(role, plan.mac(role))
    if role == "service":
        function = plan.add_near_function(speaks="ip")
        plan.add_paths(1, {255: [function]})
        stream = Stream(role, plan.mac(role), [plan.functions[function]["mac"]])
    plan.node["neighbors"][PROBE_TARGET] = NEXT_HOP_MAC
    ends = packets.address(SENDER[4]), packets.address(PROBE_TARGET)
    # TRex overwrites the last 16 bytes.
    return stream.carry(packets.udp(*ends, (7007, 7007), DATA[:SHORTEST_DATA], summed=False))
