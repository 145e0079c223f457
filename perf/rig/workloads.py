"""Every workload: a domain, and the frames that each of its ports receives."""

import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random

from . import attachments, modes, overlays, rules, trunks
from .modes import MODES, Mode
from .packets import write_pcap
from .plan import Plan, Settings
from .streams import Stream
from .work import Work

FLOWS = 1024
# Frame sizes without the FCS, seven to four to one. A frame is never shorter than its headers allow.
IMIX = (60,) * 7 + (590,) * 4 + (1514,)
# Buffers for the queues and caches, beside those in which the pcap driver keeps a capture.
SPARE_BUFFERS = 8192


@dataclass(frozen=True)
class Traffic:
    plan: Plan
    frames: dict[str, list[bytes]]  # by port


def of_modes(mixed: Sequence[Mode], flows: int = FLOWS, paths: int = 1, laps: int = 1) -> Traffic:
    plan, streams = modes.combine(mixed, paths)
    frames = {}
    for role, port in plan.inputs.items():
        here = [stream for stream in streams if stream.role == role]
        lap = [stream.frame(flow) for stream in here for flow in range(flows)]
        if len(here) > 1:
            Random(1).shuffle(lap)
        frames[port] = lap * laps
    return Traffic(plan, frames)


def _imix() -> Traffic:
    plan, (stream,) = modes.combine([MODES["udp"]])
    sizes = list(IMIX * (FLOWS // len(IMIX)))
    Random(1).shuffle(sizes)
    return Traffic(plan, {"in": [stream.frame(flow, size) for flow, size in enumerate(sizes)]})


def _rules(*, listed: bool) -> Traffic:
    """Two flows for each of 10,000 rules. Unless these are `listed`, one wide rule takes the same frames."""
    random, plan = Random(1), Plan(["edge"])
    spis = plan.add_paths(16, {255: [plan.add_far_function(plan.add_node())]})
    rule_set = rules.rule_set(10_000, random)
    for n, match in enumerate([rule.match() for rule in rule_set] if listed else [{"dst": str(rules.SERVERS)}]):
        plan.add_rule(match, spis[n % len(spis)])
    stream = Stream("edge", plan.mac("edge"))
    frames = [stream.carry(rule.packet(random)) for rule in rule_set * 2]
    random.shuffle(frames)
    return Traffic(plan, {"in": frames})


@dataclass(frozen=True)
class Workload:
    summary: str
    traffic: Callable[[], Traffic]
    workers: int = 1
    # Where it is one mode on one path, which a peer may be able to do too.
    mode: Mode | None = None


def _plain(mode: Mode, summary: str, flows: int = FLOWS) -> Workload:
    return Workload(summary, partial(of_modes, [mode], flows), mode=mode)


def _scaled(name: str, summary: str, flows: int, paths: int = 1, laps: int = 1) -> Workload:
    return Workload(f"{name}, {summary}", partial(of_modes, [MODES[name]], flows, paths, laps))


GENERAL = {
    **{name: _plain(mode, modes.SUMMARIES[name]) for name, mode in MODES.items()},
    **{name: _plain(mode, summary, FLOWS // 2) for name, (mode, summary) in attachments.TWO_WAY.items()},
    **{name: _plain(mode, summary) for name, (mode, summary) in attachments.ONE_WAY.items()},
    **{name: _plain(mode, summary) for name, (mode, summary) in overlays.MODES.items()},
    "trunk": _plain(trunks.trunk(trunks.PORTS), "as classify, on 64 ports of one trunk, shuffled", 16),
    "tenants": _plain(trunks.tenants(trunks.PORTS), "64 tables: half enter by a trunk, half exit by another", 16),
    "imix": Workload("as udp, with frames of 96, 590 and 1514 bytes, 7:4:1", _imix, mode=MODES["udp"]),
    "mix": Workload(
        f"{', '.join(modes.MIXED)}, shuffled, on three ports",
        partial(of_modes, [MODES[name] for name in modes.MIXED], 256),
    ),
}
# The pcap driver keeps each frame in an mbuf of its own, so a long capture is slower whatever it holds.
# The two workloads of a pair therefore have equally many frames.
SCALE = {
    "paths-100k": _scaled("swap", "its flows spread over 100,000 paths", FLOWS, paths=100_000),
    "busy-1": _scaled("swap", "100,000 flows on one path", 100_000),
    "busy-100k": _scaled("swap", "100,000 flows, each on its own path", 100_000, paths=100_000),
    "rules-1": Workload("classify, 20,000 flows under one rule", partial(_rules, listed=False)),
    "rules-10k": Workload("classify, the same flows under 10,000 rules", partial(_rules, listed=True)),
    "flows-1k": _scaled("proxy", "1,000 flows in 2 million frames", 1000, laps=1000),
    "flows-1m": _scaled("proxy", "a million flows in 2 million frames", 1_000_000),
    "pool-1k": _scaled("pool-8", "1,024 flows in a million frames", FLOWS, laps=1000),
    "pool-1m": _scaled("pool-8", "a million flows in as many frames", FLOWS * 1000),
    "sticky-1k": _scaled("sticky-8", "1,024 flows in a million frames", FLOWS, laps=1000),
    "sticky-1m": _scaled("sticky-8", "a million flows in as many frames", FLOWS * 1000),
    "trunk-1k": _plain(trunks.trunk(FLOWS), "trunk, with 1,024 ports", 1),
    "tenants-1k": _plain(trunks.tenants(FLOWS), "tenants, with 1,024 tables", 1),
    "workers-2": Workload("swap on two workers, each with its own queue", GENERAL["swap"].traffic, workers=2),
}
WORKLOADS = GENERAL | SCALE


def find(name: str) -> Workload:
    """A workload by its name, or any combination as `Work` writes it."""
    return WORKLOADS[name] if name in WORKLOADS else _plain(Work.parse(name), name)


def folder_name(name: str) -> str:
    """A combination's commas and equals signs would end the path in a device's arguments."""
    return re.sub("[:,=]", "_", name)


@dataclass(frozen=True)
class Setup:
    """A workload's files in a folder, ready for any DPDK program."""

    name: str
    folder: Path
    plan: Plan
    devices: dict[str, str]  # by port, with `out` last
    cores: Sequence[int]
    held: int = 0  # frames that the devices keep in mbufs
    runtime: Settings = field(default_factory=dict)

    @property
    def domain(self) -> Path:
        return self.folder / "domain.yaml"

    @property
    def buffers(self) -> int:
        return self.held + SPARE_BUFFERS

    def write_domain(self) -> None:
        self.domain.write_text(self._text(self.plan))

    def write_variant(self) -> Path:
        """A second file that forwards the same traffic, with other labels towards the nodes and one more path."""
        plan = deepcopy(self.plan)
        for n, node in enumerate(plan.others.values()):
            if node.get("tunnel") != "vxlan-gpe":
                node["transport-labels"] = [17_000 + n]
        plan.add_paths(1, {255: [plan.add_far_function(plan.add_node())]})
        file = self.folder / "variant.yaml"
        file.write_text(self._text(plan))
        return file

    def _text(self, plan: Plan) -> str:
        settings: Settings = {"cores": list(self.cores), "idle": "poll"} | self.runtime
        if self.held > 2 * FLOWS:
            settings["buffers"] = self.buffers
        return plan.text(self.devices, settings)


def prepare(name: str, folder: Path, cores: Sequence[int], traffic: Traffic, *, endless: bool = True) -> Setup:
    """Writes the captures and the domain file. Each port replays its capture to every worker, and `out` discards."""
    folder.mkdir(parents=True, exist_ok=True)
    devices = {}
    for n, (port, frames) in enumerate(traffic.frames.items()):
        capture = folder.resolve() / f"{port}.pcap"
        # Later ports have later timestamps, so that in `chainring replay` a flow is proxied before it returns.
        write_pcap(capture, frames, second=1 + 10 * n)
        devices[port] = f"net_pcap{n}" + f",rx_pcap={capture}" * len(cores) + ",infinite_rx=1" * endless
    held = sum(map(len, traffic.frames.values())) * len(cores) * endless
    setup = Setup(name, folder, traffic.plan, devices | {"out": "net_null0,no-rx=1"}, cores, held)
    setup.write_domain()
    return setup
