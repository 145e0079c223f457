"""Segment routing at a site's border, over an adjacency and at an ingress."""

from .packets import labels
from .plan import Plan, Settings
from .streams import TRANSPORTS, Stream, Wrap
from .work import SERVER_PREFIXES

NEXT_SID, ADJACENCY_SID, LAST_SID = 20_002, 9023, 30_003
CUSTOMER_LABEL = 500


def _stack(*stack: int) -> Wrap:
    return lambda _spi, _flow, packet: labels([(label, 64) for label in stack], packet)


def _next_node(plan: Plan, **settings: object) -> str:
    plan.node["sr"] = {"index": 1, "srgb": [20000, 20999]}
    return plan.add_node({"sr": {"index": 2, "srgb": [30000, 30999]}, **settings})


def _add_rule(plan: Plan, match: Settings) -> None:
    plan.classifiers.append({"node": "a", "match": match, "segments": [_next_node(plan), ADJACENCY_SID, LAST_SID]})


def border(plan: Plan, _paths: int) -> list[Stream]:
    plan.node["tunnel-to"] = {_next_node(plan, tunnel="mpls"): "mpls-udp"}
    return [Stream("core", plan.mac("core"), wrap=_stack(NEXT_SID, LAST_SID))]


def adjacency(plan: Plan, _paths: int) -> list[Stream]:
    plan.node["labels"] = {"label": ADJACENCY_SID, "to": _next_node(plan), "port": "out"}
    return [Stream("core", plan.mac("core"), wrap=_stack(ADJACENCY_SID, LAST_SID), transport=TRANSPORTS["mpls-udp"])]


def ingress(plan: Plan, _paths: int) -> list[Stream]:
    _add_rule(plan, {"dst": SERVER_PREFIXES[4]})
    return [Stream("edge", plan.mac("edge"))]


def labelled(plan: Plan, _paths: int) -> list[Stream]:
    _add_rule(plan, {"label": CUSTOMER_LABEL})
    return [Stream("edge", plan.mac("edge"), wrap=_stack(CUSTOMER_LABEL))]


def labelled_by_ip(plan: Plan, _paths: int) -> list[Stream]:
    _add_rule(plan, {"label": CUSTOMER_LABEL, "dst": SERVER_PREFIXES[4]})
    return [Stream("edge", plan.mac("edge"), wrap=_stack(CUSTOMER_LABEL))]
