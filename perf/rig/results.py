"""The benchmark's figures, and the targets that they are held to."""

from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from .changes import Applies, Loading
from .latency import Latency

# The least share of testpmd's rate on the same workload.
SHARE_TARGETS = {"swap": 0.62, "udp": 0.55, "classify": 0.50}
# The workload that each is compared with, and the least ratio of their rates.
PAIR_TARGETS = {
    "mix": ("swap", 0.6),
    "paths-100k": ("swap", 0.8),
    "busy-100k": ("busy-1", 0.8),
    "rules-10k": ("rules-1", 0.5),
    "flows-1m": ("flows-1k", 0.5),
    "workers-2": ("swap", 1.8),
}
MOST_PATHS, MOST_APPLY_SECONDS, MOST_MEBIBYTES = 100_000, 3, 1024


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

    def runs(self, workload: str, program: str = "chainring") -> list[float]:
        return self.rates.get(workload, {}).get(program, [])

    def share(self, workload: str, program: str = "chainring") -> float | None:
        return _ratio(self.runs(workload, program), self.runs(workload, "testpmd"))

    def checks(self) -> list[Check]:
        ratios = [(f"{name} / testpmd", self.share(name), target) for name, target in SHARE_TARGETS.items()]
        for name, (base, target) in PAIR_TARGETS.items():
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
                    "share_of_testpmd": self.share(workload, program),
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
