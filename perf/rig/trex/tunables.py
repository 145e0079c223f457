"""The settings that the profiles, the domain files and the search share."""

import argparse
from collections import Counter
from collections.abc import Callable

from ..workloads import FLOWS, IMIX

FCS = 4


def _between(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}")
        return int(text)

    return number


def _size(text: str) -> str:
    return "imix" if text.lower() == "imix" else str(_between(64, 9018)(text))


def sizes(size: str) -> Counter[int]:
    """Frame sizes without the FCS, and their shares."""
    return Counter(IMIX if size == "imix" else [int(size) - FCS])


def add_paths(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--paths", type=_between(1, 150_000), default=1, help="for each mode that looks up an SPI")


def add_all(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=_size, default="64", help="bytes of a frame with its FCS, or imix (default: 64)")
    parser.add_argument("--flows", type=_between(1, 2**27), default=FLOWS, help=f"default: {FLOWS}")
    add_paths(parser)
    parser.add_argument("--latency", type=_between(0, 10**5), default=1000, help="probes a second (default: 1000)")
