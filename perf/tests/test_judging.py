"""The tools' arithmetic, and that each of their checks can fail."""

import json
import re
from collections import Counter
from xml.etree import ElementTree

import pytest

from rig import Failure, chart, instructions, latency, rate, report, soak
from rig.changes import Loading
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


def test_the_slow_paths_share_is_that_of_the_window():
    first, last = Reading(1.0, 1000, 1000, slow=1000), Reading(2.0, 3000, 3000, slow=1100)
    assert rate.slow_share(first, last) == 0.05
    assert rate.slow_share(START, START) is None


def test_the_slow_path_is_shown_only_where_it_is_counted(results):
    assert "slow path" not in report.markdown(results)
    results.slow_path["swap"] = [0.0, 0.0125, 0.5]
    assert "1.25%" in report.markdown(results)


def test_vpp_and_the_other_build_are_targets_too(results):
    results.rates["swap"] |= {"vpp": [20, 8, 20], "other": [30, 14, 30]}
    results.vpp_notes["VPP skips this."] = ["swap", "udp"]
    verdicts = {check.name: check.met for check in results.checks()}
    assert (verdicts["swap / vpp"], verdicts["swap / other"]) == (False, True)
    assert "- VPP skips this. (`swap`, `udp`)" in report.markdown(results)


def test_a_sweep_is_judged_by_its_lowest_share(results):
    shares = {"mpls:mpls": 0.6, "mpls:proxy": 0.3, "outside:mpls": 0.4}
    results.rates = {name: {"chainring": [share], "testpmd": [1]} for name, share in shares.items()}
    assert [(check.name, check.met) for check in results.checks()[:-2]] == [("mpls:proxy / testpmd", False)]
    lowest = report.markdown(results).partition("the lowest of 3")[2]
    assert re.findall(r"\w+:\w+", lowest) == ["mpls:proxy", "outside:mpls", "mpls:mpls"]
