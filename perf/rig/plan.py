"""The domain around the measured node `a`, built up by the modes that share it."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

Settings = dict[str, Any]
Role = Literal["core", "service", "edge"]

ENDPOINT = {4: "192.0.2.1", 6: "2001:db8::1"}
SENDER = {4: "198.51.100.10", 6: "2001:db8:a::10"}
# The addresses of the first input and of `out`.
IN_ADDRESSES = ["198.51.100.1/24", "2001:db8:a::1/64"]
OUT_ADDRESSES = [f"{ENDPOINT[4]}/24", f"{ENDPOINT[6]}/64"]
NEXT_HOP_MAC = "02:00:00:00:02:01"
# Transport, stacking and SFF labels and the SRGB lie in this range, so SPIs keep out of it.
OTHER_LABELS = range(900, 100_000)


def function_mac(index: int) -> str:
    return f"02:00:00:00:0f:{index + 1:02x}"


def port_mac(index: int) -> str:
    """The address that DPDK's pcap driver gives its nth port, and which not every program can change."""
    return f"02:70:63:61:70:{index:02x}"


class Plan:
    """`a` receives on one port for each of `roles`, and sends everything on by the port `out`."""

    def __init__(self, roles: Sequence[Role]) -> None:
        self.inputs: dict[Role, str] = {role: "in" if len(roles) == 1 else role for role in roles}
        self.ports: dict[str, Settings] = {
            name: {"role": role, "mac": port_mac(n)} for n, (role, name) in enumerate(self.inputs.items())
        }
        self.ports[self.inputs[roles[0]]]["addresses"] = IN_ADDRESSES
        self.ports["out"] = {"role": "core", "addresses": OUT_ADDRESSES}
        self.node: Settings = {
            "endpoint": list(ENDPOINT.values()),
            "accept-from": ["198.51.100.0/24", "2001:db8:a::/64"],
            "neighbors": {},
        }
        self.trunked: dict[str, tuple[str, Settings]] = {}  # further ports, each with the one whose device it shares
        self.others: dict[str, Settings] = {}
        self.functions: dict[str, Settings] = {}
        self.paths: dict[str, Settings] = {}
        self.metadata: dict[str, Settings] = {}
        self.classifiers: list[Settings] = []
        self._next_spi = 239

    def mac(self, role: Role) -> str:
        return port_mac(list(self.inputs).index(role))

    def add_trunk_port(self, name: str, beside: str, **settings: object) -> None:
        self.trunked[name] = beside, settings

    def add_node(self, settings: Settings | None = None, version: int = 4) -> str:
        number = len(self.others) + 2
        self.others[f"b{number}"] = {"endpoint": self._add_neighbor(number, version), **(settings or {})}
        return f"b{number}"

    def add_exit(self) -> None:
        """`out` becomes an edge port, with the default routes."""
        self.ports["out"]["role"] = "edge"
        self.node["routes"] = [
            {"prefix": prefix, "via": self._add_neighbor(2, version)}
            for version, prefix in ((4, "0.0.0.0/0"), (6, "::/0"))
        ]

    def _add_neighbor(self, number: int, version: int) -> str:
        neighbor = f"192.0.2.{number}" if version == 4 else f"2001:db8::{number}"
        self.node["neighbors"][neighbor] = NEXT_HOP_MAC
        return neighbor

    def add_far_function(self, node: str, **settings: object) -> str:
        return self._add_function("far", {"node": node, **settings})

    def add_near_function(self, **settings: object) -> str:
        mac = function_mac(sum(function["node"] == "a" for function in self.functions.values()))
        return self._add_function("near", {"node": "a", "port": self.inputs["service"], "mac": mac, **settings})

    def add_output_function(self, **settings: object) -> str:
        """A function on `out`, which becomes a service port. Nothing returns from it."""
        self.ports["out"]["role"] = "service"
        mac = f"02:00:00:00:10:{len(self.functions):02x}"
        return self._add_function("next", {"node": "a", "port": "out", "mac": mac, **settings})

    def _add_function(self, stem: str, settings: Settings) -> str:
        alike = sum(name.startswith(stem) for name in self.functions)
        name = f"{stem}{alike + 1}" if alike else stem
        self.functions[name] = settings
        return name

    def add_paths(self, count: int, hops: Mapping[int, list[str]], **settings: object) -> range:
        """Adds paths `pSPI` with these candidates at each SI, and returns their SPIs."""
        fits = self._next_spi + count <= OTHER_LABELS.start
        first = self._next_spi if fits else max(self._next_spi, OTHER_LABELS.stop)
        self._next_spi = first + count
        listed = [{"si": si, "use": pool if pool[1:] else pool[0]} for si, pool in hops.items()]
        spis = range(first, self._next_spi)
        self.paths |= {f"p{spi}": {"spi": spi, "hops": listed, **settings} for spi in spis}
        return spis

    def add_rule(self, match: Settings, spi: int, **settings: object) -> None:
        self.classifiers.append({"node": "a", "match": match, "steer": f"p{spi}", **settings})

    def text(self, devices: Mapping[str, str], runtime: Settings) -> str:
        """The domain file, with a device for each port."""
        ports = {name: {"device": devices[name], **port} for name, port in self.ports.items()}
        ports |= {name: {"device": devices[beside], **port} for name, (beside, port) in self.trunked.items()}
        lines = ["version: 1", "nodes:", "  a:", *_entries(self.node | {"runtime": runtime}, 4)]
        lines += ["    ports:", *_entries(ports, 6), *_entries(self.others, 2)]
        for section, entries in (("functions", self.functions), ("paths", self.paths), ("metadata", self.metadata)):
            lines += [f"{section}:", *_entries(entries, 2)] if entries else []
        lines += ["classifiers:", *(f"  - {_flow(rule)}" for rule in self.classifiers)] if self.classifiers else []
        return "\n".join(lines) + "\n"


def _entries(mapping: Mapping[str, object], indent: int) -> list[str]:
    return [f"{' ' * indent}{key}: {_flow(value)}" for key, value in mapping.items()]


_PLAIN = re.compile(r"[a-z][a-z0-9-]*|\d+(\.\d+){3}(/\d+)?")


def _flow(value: object) -> str:
    """YAML's flow style. A library takes half a minute over 100,000 paths."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if type(value) is int or (isinstance(value, str) and _PLAIN.fullmatch(value)):
        return str(value)
    return json.dumps(value)
