"""The throughput search of RFC 2544 section 26.1, for any means of running a trial."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Trial:
    pps: float
    sent: int
    received: int
    # The generator offered the rate that was asked of it.
    kept_up: bool = True
    latency: dict[str, float] = field(default_factory=dict)

    @property
    def loss(self) -> float:
        return max(0, self.sent - self.received) / self.sent if self.sent else 1

    def passes(self, allowed_loss: float) -> bool:
        return self.kept_up and self.loss <= allowed_loss


@dataclass(frozen=True)
class Throughput:
    allowed_loss: float
    best: Trial | None  # None: even the lowest rate lost too much
    limit: str  # what kept the rate from being higher: "device", "generator" or "ceiling"


class Search:
    """Bisects below `ceiling`. The trials of one search narrow the next."""

    LOWEST_SHARE = 1e-4

    def __init__(self, run: Callable[[float], Trial], ceiling: float, precision: float) -> None:
        self._run, self._ceiling, self._precision = run, ceiling, precision
        self.trials: list[Trial] = []

    def throughput(self, allowed_loss: float) -> Throughput:
        while True:
            passed, failed = self._bounds(allowed_loss)
            if not failed and passed and passed.pps >= self._ceiling:
                return Throughput(allowed_loss, passed, "ceiling")
            if not failed:
                self.trials.append(self._run(self._ceiling))
                continue
            low = passed.pps if passed else 0
            if failed.pps - low <= self._precision * failed.pps or failed.pps <= self.LOWEST_SHARE * self._ceiling:
                return Throughput(allowed_loss, passed, "device" if failed.loss > allowed_loss else "generator")
            self.trials.append(self._run((low + failed.pps) / 2))

    def _bounds(self, allowed_loss: float) -> tuple[Trial | None, Trial | None]:
        """The slowest trial that failed, and the fastest below it. A lucky pass above a failure does not count."""
        passed = None
        for trial in sorted(self.trials, key=lambda trial: trial.pps):
            if not trial.passes(allowed_loss):
                return passed, trial
            passed = trial
        return passed, None
