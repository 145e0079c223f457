"""The tools' arithmetic, and that each of their checks can fail."""

import json
from collections import Counter
from xml.etree import ElementTree

import pytest

from rig import Failure, chart, instructions, latency, rate, report, soak
from rig.changes import Loading
from rig.peers import vpp
from rig.rate import Reading
from rig.results import Results

START = Reading(10.0, 1000, 990, Counter({"no-proxy-state": 10}))


def test_a_rate_counts_only_its_own_window():
    assert rate.mpps(START, Reading(12.0, 8_001_000, 8_000_990, START.drops)) == 4


@pytest.mark.parametrize(
    ("end", "complaint"),
    [
        (Reading(11.0, 10**6, 10**6, Counter({"no-proxy-state": 11})), "1 no-proxy-state"),
        (Reading(11.0, 10**6, 500_000, START.drops), "received"),
        (Reading(11.0, 1000, 990, START.drops), "0 sent"),
    ],
)
def test_a_run_that_loses_packets_gives_no_rate(end, complaint):
    with pytest.raises(Failure, match=complaint):
        rate.mpps(START, end)


@pytest.fixture
def results():
    rates = {"swap": {"chainring": [35, 14, 40], "testpmd": [50, 20, 80]}, "mix": {"chainring": [17.5, 7, 20]}}
    return Results("a <test> machine", "chainring 0", 1, 3, rates, [Loading(100_000, 1, 1, 3.5, 200)])


def test_ratios_are_taken_round_by_round_and_held_to_their_targets(results):
    checks = [(check["value"], check["met"]) for check in json.loads(json.dumps(results.as_json()))["checks"]]
    assert checks == [(0.7, True), (0.5, False), (3.5, False), (200, True)]
    assert report.markdown(results).count("MISSED") == 2


def test_the_chart_is_to_scale(results):
    *_, own, peer, _ = ElementTree.fromstring(chart.svg(results)).findall("{*}rect")
    assert float(own.get("width")) / float(peer.get("width")) == pytest.approx(35 / 50)


def test_only_the_results_of_a_page_are_replaced(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- results -->\nold\n<!-- end of results -->\nafter\n")
    report.replace_section(page, r"new \1")
    assert page.read_text() == "before\n<!-- results -->\nnew \\1\n<!-- end of results -->\nafter\n"


def test_latency_percentiles_and_losses():
    entered = dict.fromkeys(range(1002), 5000)
    left = {n: 5000 + 1000 * (n + 1) for n in range(1000)}
    assert latency.summarise("case", entered, left) == latency.Latency("case", 1000, 2, 500, 990, 999)


@pytest.mark.parametrize(
    ("counted", "baseline", "verdict"),
    [(104, 100, "ok"), (106, 100, "SLOWER"), (90, 100, "faster"), (1, None, "NO BASELINE")],
)
def test_instruction_verdicts(counted, baseline, verdict):
    assert instructions.verdict(counted, baseline, 0.05) == verdict


@pytest.mark.parametrize(
    ("fault", "failing"),
    [
        ({}, []),
        ({"growth": 0.1}, [0]),
        ({"gap": 1000}, [1]),
        ({"drop": "no-neighbor"}, [2]),
        ({"lost": 2000}, [3]),
        ({"log": "buffers_in_use=1"}, [4]),
        ({"log": ""}, [4]),
    ],
)
def test_the_soak_finds_each_fault(fault, failing):
    given = {"growth": 0, "gap": 0, "lost": 0, "drop": "malformed", "log": "stopped buffers_in_use=0"} | fault
    samples = [
        soak.Sample(n, n * given["gap"], given["lost"], {given["drop"]}, 50 + n * given["growth"]) for n in range(40)
    ]
    assert [n for n, (_, _, good) in enumerate(soak.judge(samples, given["log"])) if not good] == failing


def test_vpps_interface_listing():
    listing = """\
              Name               Idx    State  MTU (L3/IP4/IP6/MPLS)     Counter          Count
Ethernet0                         1      up          9000/0/0/0     rx packets                  5120
                                                                    rx bytes                  348160
                                                                    drops                          3
Ethernet1                         2      up          9000/0/0/0     tx packets                  5117
local0                            0     down          0/0/0/0
"""
    assert vpp.interfaces(listing) == {"in": "Ethernet0", "out": "Ethernet1"}
    reading = vpp.reading(listing)
    assert (reading.received, reading.sent, reading.drops.total()) == (5120, 5117, 3)
