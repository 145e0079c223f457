"""Searches for the highest rates with no loss and with 0.5% loss (RFC 2544), and reports the latency at each.

chainring must be running the domain file of the same mode and --paths.
"""

import argparse
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from .. import Failure, cli, report
from . import tunables
from .scenario import MODES
from .search import Search, Throughput, Trial

ALLOWED_LOSSES = (0, 0.005)


def _arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=MODES)
    parser.add_argument("--server", required=True, help="the host on which TRex runs")
    tunables.add_all(parser)
    number = cli.positive(float)
    parser.add_argument("--seconds", type=number, default=60, help="of each trial (default: 60)")
    parser.add_argument("--precision", type=number, default=0.5, metavar="PERCENT", help="default: 0.5")
    parser.add_argument("--max-mpps", type=number, help="default: the ports' line rate")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the results and every trial")
    return parser.parse_args(arguments)


def _find_client() -> None:
    with suppress(ImportError):  # the package from PyPI puts the client on the path; TRex's own copy needs PYTHONPATH
        import_module("lbr_trex_client")
    try:
        import_module("trex.stl.api")
    except ImportError as error:
        raise Failure(f"TRex's client library is missing ({error}): pip install lbr-trex-client") from None


def _row(result: Throughput) -> list[str]:
    latency = result.best.latency if result.best else {}
    return [
        f"{result.allowed_loss:.1%}",
        f"{result.best.pps / 1e6:.3f}" if result.best else "none",
        result.limit,
        *(f"{latency[name]:.0f}" if name in latency else "" for name in ("min", "average", "max")),
    ]


def main(arguments: Sequence[str] | None = None) -> int:
    options = _arguments(arguments)
    _find_client()
    from .generator import connected

    with connected(options) as generator:

        def run(pps: float) -> Trial:
            trial = generator.trial(pps)
            cli.progress(f"{pps / 1e6:.3f} Mpps: sent {trial.sent}, received {trial.received}, lost {trial.loss:.4%}")
            return trial

        generator.learn()
        ceiling = options.max_mpps * 1e6 if options.max_mpps else generator.line_rate()
        search = Search(run, ceiling, options.precision / 100)
        results = [search.throughput(loss) for loss in ALLOWED_LOSSES]
    print(report.table(["loss", "Mpps", "limited by", "min µs", "average µs", "max µs"], map(_row, results)))
    if options.json:
        record = {"results": list(map(asdict, results)), "trials": list(map(asdict, search.trials))}
        options.json.write_text(json.dumps(record, indent=2) + "\n")
    return 0 if all(result.best for result in results) else 1
