"""The workloads are what they say, and chainring forwards all of each."""

import subprocess
from collections import Counter
from ipaddress import ip_address
from random import Random

import pytest
from headers import dissect, read_pcap

from rig import rules, sweep
from rig.plan import NEXT_HOP_MAC
from rig.workloads import GENERAL, WORKLOADS, find, prepare


@pytest.mark.parametrize(
    "name", [*GENERAL, "rules-1", "rules-10k", "busy-100k", *map(str, sweep.combinations(len(sweep.PAIRS)))]
)
def test_nothing_is_dropped(name, replay, tmp_path):
    traffic = find(name).traffic()
    setup = prepare(name, tmp_path, [0], traffic)

    counters = replay(setup.domain, {port: tmp_path / f"{port}.pcap" for port in traffic.frames})

    assert counters["drops"] == {}
    assert sum(port["tx"] for port in counters["ports"].values()) == setup.held + counters["generated"]
    assert counters["generated"] == (setup.held if name == "passive" else 0)


@pytest.fixture
def sent(replay, tmp_path):
    """How many of a workload's frames leave with each kind of headers."""

    def run(name):
        setup = prepare(name, tmp_path, [0], find(name).traffic())
        replay(setup.domain, {"in": tmp_path / "in.pcap"})
        return Counter(dissect(frame)[0] for frame in read_pcap(tmp_path / "out/out.pcap"))

    return run


@pytest.mark.parametrize(
    ("name", "headers"),
    [
        ("swap", f"16002 239 {254 << 12}"),
        ("entropy", f"192.0.2.1>192.0.2.2 udp 6635 7 EL 239 {254 << 12}"),
        ("gap", f"192.0.2.1>192.0.2.2 udp 6635 239 {200 << 12}"),
        ("metadata", f"192.0.2.1>192.0.2.2 udp 6635 239 {254 << 12} 15 16 1000"),
        ("gre", f"192.0.2.1>192.0.2.2 gre 00008847 239 {254 << 12}"),
        ("gpe", "192.0.2.1>192.0.2.2 udp 4790 0c00000400006400 nsh 02010000effe"),
        ("nsh", "192.0.2.1>192.0.2.2 udp 6635 902 nsh 02010000effe"),
        ("gre-to-udp6", f"2001:db8::1>2001:db8::2 udp 6635 239 {254 << 12}"),
        ("outside:mpls-ip,metadata", f"192.0.2.1>192.0.2.2 protocol 137 239 {255 << 12} 15 16 1000"),
        ("passive", f"192.0.2.1>192.0.2.2 udp 6635 239 {253 << 12}"),
        ("bypass", f"192.0.2.1>192.0.2.2 udp 6635 239 {253 << 12}"),
        ("overlay", f"192.0.2.1>192.0.2.2 udp 6635 902 239 {254 << 12}"),
        ("nsh-stack", "192.0.2.1>192.0.2.2 udp 6635 902 1001 2001 1002 2002 nsh 02010000effe"),
        ("exit", ""),
        ("sr-border", "192.0.2.1>192.0.2.2 udp 6635 30003"),
        ("adjacency", "192.0.2.1>192.0.2.2 udp 6635 30003"),
        ("sr-ingress", "192.0.2.1>192.0.2.2 udp 6635 9023 30003"),
        ("sr-labelled", "192.0.2.1>192.0.2.2 udp 6635 9023 30003 500"),
        ("sr-labelled-ip", "192.0.2.1>192.0.2.2 udp 6635 9023 30003 500"),
    ],
)
def test_frames_leave_as_the_workload_says(name, headers, sent):
    assert sent(name) == {f"{NEXT_HOP_MAC} {headers}".strip(): 1024}


@pytest.mark.parametrize(
    ("name", "pool"),
    [("pool-8", 8), ("pool-64", 64), ("deliver", 4), ("to-proxy", 4), ("sticky-8", 8), ("sticky-tcp", 8)],
)
def test_every_function_of_a_pool_gets_frames(name, pool, sent):
    assert len(sent(name)) == pool


@pytest.mark.parametrize(("name", "ways"), [("spread", 4), ("tails", 4), ("share", 5), ("nearest", 4)])
def test_frames_take_each_way(name, ways, sent):
    assert len(sent(name)) == ways


def test_the_destination_alone_picks_an_owner(sent):
    assert list(sent("owns").values()) == [128] * 8


@pytest.fixture
def there_and_back(replay, tmp_path):
    """What a two-way workload's function is sent, and what it returns. Both directions must go on to their nodes."""

    def run(name):
        traffic = find(name).traffic()
        setup = prepare(name, tmp_path, [0], traffic)
        replay(setup.domain, {port: tmp_path / f"{port}.pcap" for port in traffic.frames})
        assert Counter(dissect(frame)[0] for frame in read_pcap(tmp_path / "out/out.pcap")) == {
            f"{NEXT_HOP_MAC} 192.0.2.1>192.0.2.3 udp 6635 239 {253 << 12}": 512,
            f"{NEXT_HOP_MAC} 192.0.2.1>192.0.2.2 udp 6635 240 {253 << 12}": 512,
        }
        return list(read_pcap(tmp_path / "out/service.pcap")), traffic.frames["service"]

    return run


def test_a_two_sided_function_returns_each_packet_by_its_other_side(there_and_back):
    entered, left = ({frame[18:]: frame[15] for frame in frames} for frames in there_and_back("sides"))
    assert Counter((vlan, left[packet]) for packet, vlan in entered.items()) == {(10, 11): 512, (11, 10): 512}


def test_the_appliance_returns_the_header_that_requests_come_with(there_and_back):
    sent, returned = there_and_back("geneve")
    header, packet = slice(42, 78), slice(82, None)  # without the cookie, which is the node's hash of the flow
    assert {frame[packet] for frame in sent} == {frame[packet] for frame in returned}
    requests = [frame for frame in sent if frame[packet][22:24] == (7007).to_bytes(2)]
    assert {frame[header] for frame in requests} == {frame[header] for frame in returned}


def test_each_tenant_has_its_share_of_both_trunks(replay, tmp_path):
    traffic = find("tenants").traffic()
    setup = prepare("tenants", tmp_path, [0], traffic)
    ports = replay(setup.domain, {port: tmp_path / f"{port}.pcap" for port in traffic.frames})["ports"]
    assert [(ports[f"v{n}"]["rx"], ports[f"x{n}"]["tx"]) for n in range(1, 65)] == [(16, 16)] * 64


def test_weights_are_unequal(sent):
    counts = sent("function:function,pool=4,weighted")
    assert [round(counts[headers] / 102.4) for headers in sorted(counts)] == [1, 2, 3, 4]


def test_frames_return_from_each_function():
    assert len({frame[6:12] for frame in WORKLOADS["returns"].traffic().frames["in"]}) == 4


@pytest.mark.parametrize("pair", ["pool", "sticky"])
def test_the_pool_pair_differs_only_in_its_flows(pair):
    few, many = (WORKLOADS[f"{pair}-{flows}"].traffic() for flows in ("1k", "1m"))
    assert vars(few.plan) == vars(many.plan)
    assert (len(set(few.frames["in"])), len(few.frames["in"])) == (1024, 1_024_000)
    assert len(set(many.frames["in"])) == len(many.frames["in"]) == 1_024_000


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
