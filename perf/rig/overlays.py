"""Modes for what RFC 9015 lets a controller build: parallel paths, near functions, overlays and stacking with NSH."""

from .modes import STACKED_UNITS, Special
from .packets import labels, nsh
from .plan import Plan, Settings
from .streams import TRANSPORTS, Stream
from .work import FAR_SFF_LABEL, OWN_SFF_LABEL, SERVER_PREFIXES, Work, unit

PATHS = 4


def _add_parallel(plan: Plan) -> list[str]:
    """Paths that each have one function, on a node of its own."""
    return [f"p{plan.add_paths(1, {255: [plan.add_far_function(plan.add_node())]})[0]}" for _ in range(PATHS)]


def _spread(plan: Plan, _paths: int) -> list[Stream]:
    plan.classifiers.append({"node": "a", "match": {"dst": SERVER_PREFIXES[4]}, "spread": _add_parallel(plan)})
    return [Stream("edge", plan.mac("edge"))]


def _with_last_hop(plan: Plan, work: Work, **keys: object) -> list[Stream]:
    streams = work.build(plan, 1)
    plan.paths[f"p{streams[0].spis[0]}"]["hops"][-1] |= keys
    return streams


def _tails(plan: Plan, _paths: int) -> list[Stream]:
    gotos = [{"path": path} for path in _add_parallel(plan)]
    return _with_last_hop(plan, Work("function", "mpls-udp"), use=[], goto=gotos)


def _share(plan: Plan, _paths: int) -> list[Stream]:
    gotos = [{"path": path, "share": 10} for path in _add_parallel(plan)]
    return _with_last_hop(plan, Work("function", "mpls-udp"), goto=gotos)


def _nearest(plan: Plan, _paths: int) -> list[Stream]:
    streams = _with_last_hop(plan, Work("function", "mpls-udp", pool=2 * PATHS), prefer="nearest")
    far = [node["endpoint"] for node in plan.others.values()][-PATHS:]
    plan.node["routes"] = [{"prefix": f"{endpoint}/32", "via": endpoint, "metric": 10} for endpoint in far]
    return streams


def _overlay(plan: Plan, _paths: int) -> list[Stream]:
    def part(label: int) -> Settings:
        return {"overlays": {"tenant": {"header": "mpls", "sff-label": label}}}

    plan.node |= part(OWN_SFF_LABEL)
    far = plan.add_far_function(plan.add_node(part(FAR_SFF_LABEL)), overlay="tenant")
    spis = plan.add_paths(1, {254: [far]}, overlay="tenant")

    def wrap(spi: int, _flow: int, packet: bytes) -> bytes:
        return labels([(OWN_SFF_LABEL, 255), *unit(spi, 254)], packet)

    return [Stream("core", plan.mac("core"), wrap=wrap, spis=spis, transport=TRANSPORTS["mpls-udp"])]


def _nsh_stack(plan: Plan, _paths: int) -> list[Stream]:
    plan.node["sff-label"] = OWN_SFF_LABEL
    node = plan.add_node({"header": "nsh", "sff-label": FAR_SFF_LABEL})
    first, second = (plan.add_far_function(node, speaks="nsh", labels=[*each]) for each in STACKED_UNITS)
    spis = plan.add_paths(1, {254: [first], 253: [second]})
    path = plan.paths[f"p{spis[0]}"]
    path |= {"nsh-over-mpls": True, "hops": [hop | {"stack": True} for hop in path["hops"]]}
    stack = [(label, 1) for label in (OWN_SFF_LABEL, *STACKED_UNITS[0], *STACKED_UNITS[1])]

    def wrap(spi: int, _flow: int, packet: bytes) -> bytes:
        return labels(stack, nsh(spi, 254, 63, 4, packet))

    return [Stream("core", plan.mac("core"), wrap=wrap, spis=spis, transport=TRANSPORTS["mpls-udp"])]


MODES = {
    "spread": (Special(_spread, ("edge",)), "as classify, onto 1 of 4 parallel paths"),
    "tails": (Special(_tails, ("service",)), "back from a function, and in UDP onto 1 of 4 tail paths"),
    "share": (Special(_share, ("service",)), "as tails, where each takes 10% and the rest stay on their path"),
    "nearest": (Special(_nearest, ("service",)), "back from a function, and in UDP to 1 of the nearest 4 of 8 nodes"),
    "overlay": (Special(_overlay, ("core",)), "as udp, under the label of a named overlay"),
    "nsh-stack": (Special(_nsh_stack, ("core",)), "as nsh, with two stacking units above the NSH"),
}
