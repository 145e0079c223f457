"""The commands, briefly, against the real `chainring run`. No speed is asserted."""

import json
import os
import subprocess

import pytest

from rig.cli import ROOT
from rig.machine import HUGEPAGES


def test_a_short_soak_passes(binary):
    subprocess.run([ROOT / "perf/soak", "--binary", binary, "--packets", "1e5", "--applies", "80"], check=True)


@pytest.mark.skipif(not os.access(HUGEPAGES / "nr_hugepages", os.W_OK), reason="the benchmark must add hugepages")
@pytest.mark.parametrize("name", ["swap", "mpls-gre:proxy,pool=2"])
def test_the_benchmark_measures_a_rate(name, binary, tmp_path):
    options = ["--binary", binary, "--repeats", "1", "--seconds", "0.5", "--json", tmp_path / "out.json"]
    subprocess.run([ROOT / "perf/bench", name, *options, "--peers"], check=True)
    assert json.loads((tmp_path / "out.json").read_text())["rates"][name]["chainring"]["median"] > 0


@pytest.mark.skipif(not os.access(HUGEPAGES / "nr_hugepages", os.W_OK), reason="the benchmark must add hugepages")
def test_records_are_sealed_and_opened_beside_openssl(binary):
    command = [ROOT / "perf/dtls", "--binary", binary, "--repeats", "1"]
    *_, sealing, opening = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    assert all(float(row.split("|")[-2]) > 0 for row in (sealing, opening))
