"""What the commands share."""

import argparse
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from . import Failure
from .work import Work
from .workloads import WORKLOADS

ROOT = Path(__file__).resolve().parents[2]
_ENDING = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--binary", type=Path, help="the chainring to measure (default: a fresh release build)")
    return result


def binary(given: Path | None) -> Path:
    if given:
        return given.resolve()
    try:
        subprocess.run(["cargo", "build", "--release", "--quiet", "--target-dir", "target"], cwd=ROOT, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise Failure(f"cannot build chainring ({error}); name a binary with --binary") from None
    return ROOT / "target/release/chainring"


def workload_or(*others: str) -> Callable[[str], str]:
    """An argument type: a workload's name, a combination, or one of `others`."""
    known = [*WORKLOADS, *others]

    def name(text: str) -> str:
        if text in known:
            return text
        if ":" not in text:
            raise argparse.ArgumentTypeError(f"{text!r} is neither SOURCE:TARGET nor one of {', '.join(known)}")
        try:
            return str(Work.parse(text))
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None

    return name


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) < float("inf"):
            raise argparse.ArgumentTypeError("must be more than 0")
        return value

    return number


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _unwind(*_: object) -> NoReturn:
    """Only the first signal counts: another would cut the cleaning up short."""
    for each in _ENDING:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def run(main: Callable[[], int]) -> NoReturn:
    """A signal unwinds like an error, so that programs are stopped and hugepages given back."""
    for each in _ENDING:
        signal.signal(each, _unwind)
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(f"error: {failure}")
    except KeyboardInterrupt:
        sys.exit(130)
