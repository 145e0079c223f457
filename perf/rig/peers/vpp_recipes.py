"""VPP's commands for each mode, as a general label switch, and what it does differently.

Where VPP could do less than chainring or pay for doing the same, it does less, and a note says so.
`{in}` and `{out}` stand for its names of the two ports.
"""

from dataclasses import dataclass, field

from .. import attachments, modes, packets
from ..modes import MODES, Mode
from ..plan import ENDPOINT, IN_ADDRESSES, NEXT_HOP_MAC, OUT_ADDRESSES, SENDER, Plan, Settings
from ..streams import TUNNEL_PORTS, VNI, Transport
from ..work import ELI, SERVER_PREFIXES, Work, entropy_label
from ..workloads import FLOWS, of_modes

EXPLICIT_NULL, IMPLICIT_NULL = 0, 3

NO_MIX = "VPP cannot do a mix that holds `proxy` and `nsh`."
NO_PROXY = "VPP has no proxy that restores a flow's labels."
NO_POOLS = "VPP is not timed on sticky pools, owned addresses, passive functions or bypasses."
NO_RECIPE = "VPP is not timed on parallel paths, overlays, the ends of segment lists, adjacencies, trunks or tenants."
NO_NSH = "VPP's NSH plugin cannot take an NSH from labels or put one under them, and has no pools."
NO_VLAN = "VPP 26.06 crashes when it makes a VLAN's sub-interface on the pcap driver."
NO_MPLS_IP = "VPP 26.06 sends MPLS in IP with an outer length that is 20 bytes short."
NO_METADATA = "VPP is not timed where metadata labels must be pushed or popped."
LABEL_SWITCH = (
    "VPP switches the two labels of a unit like any others: it sets their TTLs by its own rules, and counts no SF TTL."
)
ANY_FUNCTION = "VPP does not check which function a frame comes from."
ANY_SENDER = "VPP ends a tunnel from any sender that it has a route to."
ROUTE = "VPP classifies by a route to the destination, lowers the IP TTL, and has no boundary filter."
FIXED_PORT = "VPP does not hash the flow, so all flows leave with one UDP source port."
GAP = "VPP knows no gaps, and has an entry for the very SI that arrives."
METADATA = "VPP does not read the metadata labels."
POP_ENTROPY = "VPP cannot pop an unknown entropy label, so it has an entry for each one in the capture."
LIVE_ELI = "VPP drops a frame whose ELI has TTL 0, so in its capture that TTL is 64."
NULL_ABOVE_ELI = "VPP pushes no stack that begins with an ELI, so explicit null lies above it."
PUSH_ENTROPY = "VPP can neither keep nor compute an entropy label, and pushes a fixed one for each next node."
BUCKETS = "VPP picks a function from a table of hash buckets, not by symmetric rendezvous hashing."
STATELESS = "VPP only strips the labels. It keeps no state for the flow, so it could not restore them."
FIXED_NSH = "VPP replaces the NSH by a fixed one, whatever TTL arrived."
NO_BOUNDARY = "VPP has no boundary filter at the exit."


@dataclass
class Recipe:
    """Without commands, VPP cannot do the work, and the note says why."""

    commands: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plugins: set[str] = field(default_factory=set)
    # In place of the workload's own, which VPP would drop.
    frames: list[bytes] | None = None


class _LiveEli(Work):
    eli_ttl = 64


class _Switch:
    """Collects the commands. Each method that sends returns the words of a path, as they stand after `via`."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.recipe = plan, Recipe()
        self._made: dict[str, int] = {}
        self.run("mpls table add 0", "set interface state {out} up")
        for port, addresses in (("{in}", IN_ADDRESSES), ("{out}", OUT_ADDRESSES)):
            self.run(*(f"set interface ip address {port} {address}" for address in addresses))
            self.run(f"set interface mpls {port} enable", f"ip6 nd {port} ra-suppress")
        self.run(*(f"set ip neighbor {{out}} {far} {NEXT_HOP_MAC} static" for far in plan.node["neighbors"]))
        # Or it would ask for the far end of a tunnel that it only receives from.
        self.run(*(f"set ip neighbor {{in}} {sender} {NEXT_HOP_MAC} static" for sender in SENDER.values()))

    def run(self, *commands: str) -> None:
        self.recipe.commands += commands

    def note(self, text: str, applies: object = True) -> None:
        if applies and text not in self.recipe.notes:
            self.recipe.notes.append(text)

    def _number(self, kind: str) -> int:
        """VPP numbers things of a kind from 0, as they are made."""
        self._made[kind] = self._made.get(kind, -1) + 1
        return self._made[kind]

    def entry(self, table: int, label: int, paths: list[str], *, bottom: bool = False) -> None:
        start = f"mpls local-label add table {table} {'eos' if bottom else 'non-eos'} {label}"
        self.run(*(f"{start} via {path}" for path in paths))

    def table_after(self, label: int) -> int:
        """A new table, for the label beneath this one."""
        table = 1 + self._number("table")
        self.run(f"mpls table add {table}")
        self.entry(0, label, [f"mpls-lookup-in-table {table}"])
        return table

    def _tunnel(self, tunnel: str, version: int, far: str) -> str:
        kind = {"mpls-gre": "gre", "mpls-ip": "ipip"}[tunnel]
        name = f"{kind}{self._number(kind)}"
        self.recipe.plugins |= {kind} & {"gre"}
        self.run(f"create {kind} tunnel src {ENDPOINT[version]} dst {far}")
        self.run(f"set interface state {name} up", f"set interface mpls {name} enable")
        return name

    def end(self, transport: Transport) -> None:
        if version := transport.version:
            if transport.tunnel == "mpls-udp":
                self.run(f"udp decap add ipv{version} {packets.MPLS_IN_UDP} next-proto mpls")
                self.note(ANY_SENDER)
            else:
                self._tunnel(transport.tunnel, version, SENDER[version])

    def to_node(self, node: Settings, labels: list[int], *, hashed: bool = False) -> str:
        far, tunnel = node["endpoint"], node.get("tunnel", "mpls-udp")
        version = 6 if ":" in far else 4
        above = node.get("transport-labels", [])
        if node.get("entropy-label"):
            self.note(PUSH_ENTROPY)
            self.note(NULL_ABOVE_ELI, not above)
            above = [*(above or [EXPLICIT_NULL]), ELI, entropy_label(self._number("entropy"))]
        if tunnel == "mpls":
            way = f"{far} {{out}}"
        elif tunnel == "mpls-udp":
            # VPP has a flow's hash only where it chose among paths.
            ports = f"{TUNNEL_PORTS[0]} {packets.MPLS_IN_UDP}" + " src-port-is-entropy" * hashed
            self.note(FIXED_PORT, not hashed)
            self.run(f"udp encap add {ENDPOINT[version]} {far} {ports}")
            way = f"udp-encap {self._number('udp')}"
        else:
            way = self._tunnel(tunnel, version, far)
        return way + _pushing(above + labels)

    def to_function(self, function: Settings, labels: list[int], version: int) -> str:
        """VPP sends to addresses, so the function gets one."""
        number = 2 + self._number("function")
        address = f"192.0.2.{number}" if version == 4 else f"2001:db8::{number}"
        self.run(f"set ip neighbor {{out}} {address} {function['mac']} static")
        return f"{address} {{out}}" + _pushing(labels)


def _pushing(labels: list[int]) -> str:
    return f" out-labels {' '.join(map(str, labels))}" if labels else ""


def _next_hop(switch: _Switch, work: Work, path: Settings) -> list[str]:
    if work.target == "exit":
        switch.note(NO_BOUNDARY)
        # Straight to the next hop would be quicker, but then the packet would not be routed.
        switch.run(*(f"ip route add {each['prefix']} via {each['via']} {{out}}" for each in switch.plan.node["routes"]))
        return [f"ip{work.version}-lookup-in-table 0"]
    switch.note(BUCKETS, work.pool > 1)
    switch.note(STATELESS, work.target == "proxy")
    labels = [] if work.target == "proxy" else [path["spi"], work.next_si << 12]
    use, paths = path["hops"][-1]["use"], []
    for name in use if work.pool > 1 else [use]:
        function = switch.plan.functions[name]
        if work.departure:
            way = switch.to_node(switch.plan.others[function["node"]], labels, hashed=work.pool > 1)
        else:
            way = switch.to_function(function, labels, work.version)
        paths.append(f"{way} weight {function.get('weight', 1)}")
    return paths


def _labels(switch: _Switch, work: Work, path: Settings) -> None:
    paths = _next_hop(switch, work, path)
    if work.source == "outside":
        switch.note(ROUTE)
        switch.run(*(f"ip route add {SERVER_PREFIXES[work.version]} via {each}" for each in paths))
        return
    switch.note(LABEL_SWITCH)
    switch.note(ANY_FUNCTION, not work.arrival)
    switch.note(GAP, work.gap)
    switch.note(METADATA, work.metadata)
    if work.arrival:
        switch.end(work.arrival)
    if work.arrival and work.entropy:
        switch.note(POP_ENTROPY)
        switch.note(LIVE_ELI)
        switch.recipe.frames = of_modes([_LiveEli(**vars(work))]).frames["in"]
        table = switch.table_after(ELI)
        for flow in range(FLOWS):
            switch.entry(table, entropy_label(flow), ["mpls-lookup-in-table 0"])
    switch.entry(switch.table_after(path["spi"]), work.arriving_si << 12, paths, bottom=not work.metadata)


def _gpe(switch: _Switch, work: Work, path: Settings) -> None:
    switch.recipe.plugins |= {"nsh", "vxlan-gpe", "vxlan", "gre"}  # the first does not start without the others
    switch.note(FIXED_NSH)
    switch.note(FIXED_PORT)
    switch.note(GAP, work.gap)
    (node,) = switch.plan.others.values()
    for far in SENDER[4], node["endpoint"]:
        switch.run(f"create vxlan-gpe tunnel local {ENDPOINT[4]} remote {far} vni {VNI} next-nsh")
    leaving, spi = 4, path["spi"]  # the interface's index: `local0`, both ports and the other tunnel come first
    switch.run(
        "set interface ip vxlan-gpe-bypass {in}",
        f"create nsh entry nsp {spi} nsi {work.next_si} ttl 62 md-type 2 next-ip{work.version}",
        f"create nsh map nsp {spi} nsi {work.arriving_si} mapped-nsp {spi} mapped-nsi {work.next_si} "
        f"nsh_action swap encap-vxlan-gpe-intf {leaving}",
    )


def _obstacle(work: Work) -> str | None:
    nsh = any(transport and transport.nsh for transport in (work.arrival, work.departure))
    obstacles = {
        NO_NSH: nsh and not (work.source == work.target == "vxlan-gpe" and work.pool == 1),
        NO_VLAN: work.vlan,
        NO_MPLS_IP: work.target == "mpls-ip",
        NO_METADATA: work.metadata and (work.source == "outside" or work.target in ("exit", "proxy")),
    }
    return next((note for note, applies in obstacles.items() if applies), None)


def _work(work: Work, plan: Plan) -> Recipe:
    if obstacle := _obstacle(work):
        return Recipe(notes=[obstacle])
    switch, (path,) = _Switch(plan), plan.paths.values()
    (_gpe if work.source == "vxlan-gpe" else _labels)(switch, work, path)
    return switch.recipe


def _stack(plan: Plan) -> Recipe:
    switch = _Switch(plan)
    switch.note(LABEL_SWITCH)
    switch.note(ANY_FUNCTION)
    (context, function), (next_context, next_function) = modes.STACKED_UNITS
    (node,) = plan.others.values()
    switch.entry(switch.table_after(context), function, ["mpls-lookup-in-table 0"])
    onward = switch.to_node(node, [next_context, next_function])
    switch.entry(switch.table_after(next_context), next_function, [onward], bottom=True)
    return switch.recipe


def _sr(plan: Plan) -> Recipe:
    switch = _Switch(plan)
    (node,) = plan.others.values()
    switch.end(Transport("mpls-udp"))
    switch.entry(0, modes.SEGMENTS[0], [switch.to_node(node, [IMPLICIT_NULL])])
    return switch.recipe


def recipe(mode: Mode | None) -> Recipe:
    """`None` stands for a mix of modes."""
    if mode is None:
        return Recipe(notes=[NO_MIX])
    if (isinstance(mode, Work) and mode.sticky) or any(mode == each for each, _ in attachments.ONE_WAY.values()):
        return Recipe(notes=[NO_POOLS])
    plan, _ = modes.combine([mode])
    if isinstance(mode, Work):
        return _work(mode, plan)
    special = {MODES["stack"]: _stack, MODES["sr"]: _sr}
    if mode in special:
        return special[mode](plan)
    is_proxied = mode == MODES["proxy"] or any(mode == each for each, _ in attachments.TWO_WAY.values())
    return Recipe(notes=[NO_PROXY if is_proxied else NO_RECIPE])
