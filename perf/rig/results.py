"""The benchmark's figures, and how they stand to their targets."""

from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from . import targets
from .changes import Applies, Loading
from .latency import Latency
from .targets import MOST_APPLY_SECONDS, MOST_MEBIBYTES, MOST_PATHS
from .workloads import GENERAL, WORKLOADS


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    target: float
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.at_most else self.value >= self.target


def spread(runs: list[float]) -> float:
    return (max(runs) - min(runs)) / median(runs)


@dataclass
class Results:
    machine: str
    version: str
    seconds: float
    repeats: int
    # Mpps in each round, by workload and program.
    rates: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    loading: list[Loading] = field(default_factory=list)
    applies: Applies | None = None
    latency: list[Latency] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    # The share of chainring's frames that took the slow path in each round, by workload.
    slow_path: dict[str, list[float]] = field(default_factory=dict)
    # What VPP does differently, or why it cannot do the work, and on which workloads.
    vpp_notes: dict[str, list[str]] = field(default_factory=dict)

    def runs(self, workload: str, program: str = "chainring") -> list[float]:
        return self.rates.get(workload, {}).get(program, [])

    def versus(self, peer: str, workload: str, program: str = "chainring") -> float | None:
        return _ratio(self.runs(workload, program), self.runs(workload, peer))

    def combinations(self, peer: str) -> list[tuple[float, str]]:
        """Each unnamed combination with its ratio to a peer's rate, the lowest first."""
        unnamed = (name for name in self.rates if name not in WORKLOADS)
        return sorted((ratio, name) for name in unnamed if (ratio := self.versus(peer, name)))

    def checks(self) -> list[Check]:
        floors = [("testpmd", name, targets.SHARES.get(name, targets.LEAST_SHARE)) for name in GENERAL]
        floors += [("testpmd", name, targets.LEAST_SHARE) for _, name in self.combinations("testpmd")[:1]]
        floors += [("vpp", name, targets.TIMES_VPP) for name in GENERAL]
        floors += [("vpp", name, targets.TIMES_VPP) for _, name in self.combinations("vpp")[:1]]
        floors += [("other", name, 1) for name in targets.KEEP_THEIR_RATE]
        ratios = [(f"{name} / {peer}", self.versus(peer, name), floor) for peer, name, floor in floors]
        for name, (base, target) in targets.PAIRS.items():
            ratios.append((f"{name} / {base}", _ratio(self.runs(name), self.runs(base)), target))
        checks = [Check(name, value, target) for name, value, target in ratios if value is not None]
        for each in self.loading:
            if each.paths == MOST_PATHS:
                checks.append(Check("seconds to apply 100,000 paths", each.apply_seconds, MOST_APPLY_SECONDS, True))
                checks.append(Check("peak MiB with 100,000 paths", each.peak_mebibytes, MOST_MEBIBYTES, True))
        if self.applies:
            checks.append(Check(f"packets lost in {self.applies.count} applies", self.applies.dropped, 0, True))
        return checks

    def as_json(self) -> dict[str, Any]:
        rates = {
            workload: {
                program: {
                    "mpps": runs,
                    "median": median(runs),
                    "spread": spread(runs),
                    "share_of_testpmd": self.versus("testpmd", workload, program),
                }
                for program, runs in programs.items()
            }
            for workload, programs in self.rates.items()
        }
        checks = [asdict(check) | {"met": check.met} for check in self.checks()]
        return asdict(self) | {"devices": "in memory, no NIC", "rates": rates, "checks": checks}


def _ratio(runs: list[float], others: list[float]) -> float | None:
    """The median of each round's ratio, so that a slow spell of the machine cancels out."""
    return median(run / other for run, other in zip(runs, others, strict=False)) if runs and others else None
