import json
import os
import subprocess
from pathlib import Path

import lbr_trex_client  # noqa: F401 (puts `trex` on the path)
import pytest

from rig.cli import ROOT


@pytest.fixture(scope="session")
def binary():
    path = Path(os.environ.get("CHAINRING", ROOT / "target/release/chainring"))
    assert path.exists(), f"{path} is missing: run `scripts/test perf`, or set CHAINRING"
    return path.resolve()


@pytest.fixture
def replay(binary, tmp_path):
    """Replays a capture for each port, and returns the counters. What was sent lies in tmp_path/out."""

    def run(domain, captures):
        inputs = [f"--in={port}={capture}" for port, capture in captures.items()]
        command = [binary, "replay", domain, *inputs, "--trunk", "--out", tmp_path / "out"]
        subprocess.run(command, check=True, timeout=300)
        counters = json.loads((tmp_path / "out/counters.json").read_text())
        counters["drops"] = {reason: count for reason, count in counters["drops"].items() if count}
        return counters

    return run
