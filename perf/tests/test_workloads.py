"""The workloads are what they say, and chainring forwards all of each."""

import subprocess
from ipaddress import ip_address
from random import Random

import pytest

from rig import rules
from rig.workloads import GENERAL, WORKLOADS, prepare


@pytest.mark.parametrize("name", [*GENERAL, "rules-1", "rules-10k", "busy-100k"])
def test_nothing_is_dropped(name, replay, tmp_path):
    traffic = WORKLOADS[name].traffic()
    setup = prepare(name, tmp_path, [0], traffic)

    counters = replay(setup.domain, {port: tmp_path / f"{port}.pcap" for port in traffic.frames})

    assert counters["drops"] == {}
    assert sum(port["tx"] for port in counters["ports"].values()) == setup.held


@pytest.mark.parametrize("name", GENERAL)
def test_the_variant_is_a_valid_change(name, binary, tmp_path):
    setup = prepare(name, tmp_path, [0], WORKLOADS[name].traffic())
    variant = setup.write_variant()
    assert variant.read_text() != setup.domain.read_text()
    subprocess.run([binary, "check", variant], check=True)


@pytest.mark.parametrize(("name", "size"), [("swap", 68), ("udp", 96), ("classify", 60)])
def test_the_headline_workloads_have_1024_short_flows(name, size):
    (frames,) = WORKLOADS[name].traffic().frames.values()
    assert len(set(frames)) == 1024
    assert set(map(len, frames)) == {size}


@pytest.mark.parametrize(("name", "busy"), [("paths-100k", 1024), ("busy-100k", 100_000)])
def test_each_flow_has_its_own_of_100_000_paths(name, busy):
    traffic = WORKLOADS[name].traffic()
    spis = {int.from_bytes(frame[14:18]) >> 12 for frame in traffic.frames["in"]}
    unknown = spis - {path["spi"] for path in traffic.plan.paths.values()}
    assert (len(traffic.plan.paths), len(spis), len(unknown)) == (100_000, busy, 0)


def test_one_rule_and_10_000_get_the_same_frames():
    one, many = WORKLOADS["rules-1"].traffic(), WORKLOADS["rules-10k"].traffic()
    assert one.frames == many.frames
    assert (len(one.plan.classifiers), len(many.plan.classifiers)) == (1, 10_000)


def test_each_rule_matches_its_packet():
    random = Random(2)
    for rule in rules.rule_set(1000, random):
        packet = rule.packet(random)
        assert rule.source is None or ip_address(packet[12:16]) in rule.source
        assert ip_address(packet[16:20]) in rule.destination
        assert rule.protocol in (None, {6: "tcp", 17: "udp"}[packet[9]])
        assert rule.source_ports is None or int.from_bytes(packet[20:22]) in rule.source_ports
        assert not rule.destination_ports or any(int.from_bytes(packet[22:24]) in r for r in rule.destination_ports)
