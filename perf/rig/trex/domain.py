"""Prints the domain file that matches a TRex profile."""

import argparse

from . import tunables
from .scenario import MODES, SAMPLE_CORES, SAMPLE_DEVICES, scenario


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=MODES)
    tunables.add_paths(parser)
    parser.add_argument("--devices", nargs="+", default=SAMPLE_DEVICES, help="those facing TRex's ports 0, 1, 2 and 3")
    parser.add_argument("--cores", nargs="+", type=int, default=SAMPLE_CORES, help="the workers' CPUs")
    options = parser.parse_args()
    test = scenario(options.mode, options.paths)
    if len(options.devices) < len(test.cables):
        parser.error(f"{options.mode} needs {len(test.cables)} devices")
    print(test.domain(options.devices, options.cores), end="")
    return 0
