"""VPP's recipes. With VPP naming its program, and as root, each is run and what leaves is held against chainring."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from headers import dissect, read_pcap

from rig import Failure, machine, sweep
from rig.peers import vpp
from rig.peers.vpp_recipes import Recipe, recipe
from rig.workloads import GENERAL, find, prepare

ABLE = [
    name for name in [*GENERAL, *map(str, sweep.combinations(len(sweep.PAIRS)))] if recipe(find(name).mode).commands
]
needs_vpp = pytest.mark.skipif("VPP" not in os.environ, reason="VPP names no program")


def test_vpp_is_left_out_only_with_a_reason():
    unable = {name: recipe(workload.mode).notes for name, workload in GENERAL.items() if name not in ABLE}
    for_boxes = {"sticky-8", "sticky-tcp", "sides", "geneve", "owns", "passive", "bypass"}
    of_paths = {"spread", "tails", "share", "nearest", "overlay", "nsh-stack", "trunk", "tenants"}
    of_segments = {"sr-border", "adjacency", "sr-ingress", "sr-labelled", "sr-labelled-ip"}
    assert unable.keys() == {"nsh", "proxy", "vlan", "udp-to-gpe", "mix"} | for_boxes | of_paths | of_segments
    assert all(unable.values())


@needs_vpp
@pytest.mark.parametrize("name", ABLE)
def test_vpp_sends_what_chainring_sends(name, replay, tmp_path):
    workload, capture = find(name), tmp_path / "vpp.pcap"
    traffic = workload.traffic()
    count = len(traffic.frames["in"])
    setup = prepare(name, tmp_path, machine.worker_cpus(1), traffic, endless=False)
    replay(setup.domain, {"in": tmp_path / "in.pcap"})
    setup = replace(setup, devices=setup.devices | {"out": f"net_pcap1,tx_pcap={capture}"})

    with (
        machine.hugepages(setup.buffers),
        vpp.vpp(Path(os.environ["VPP"]), recipe(workload.mode), setup) as (process, meter),
    ):
        process.wait_for("all was handled", lambda: (now := meter()).sent + now.drops.total() >= count, seconds=20)
        reading = meter()

    assert (reading.received, reading.sent, reading.drops.total()) == (count, count, 0)
    (headers, packets), (own_headers, own_packets) = (
        zip(*map(dissect, read_pcap(sent)), strict=True) for sent in (capture, tmp_path / "out/out.pcap")
    )
    assert Counter(packets) == Counter(own_packets)
    assert {each.replace(" 0 7 EL ", " 7 EL ") for each in headers} == set(own_headers)


@needs_vpp
def test_a_refused_command_is_a_failure(tmp_path):
    setup = prepare("swap", tmp_path, machine.worker_cpus(1), GENERAL["swap"].traffic())
    with (
        pytest.raises(Failure, match="refused"),
        machine.hugepages(setup.buffers),
        vpp.vpp(Path(os.environ["VPP"]), Recipe(["set interface mpls nowhere enable"]), setup),
    ):
        pass


def test_vpps_interface_listing():
    listing = """\
              Name               Idx    State  MTU (L3/IP4/IP6/MPLS)     Counter          Count
Ethernet0                         1      up          9000/0/0/0     rx packets                  5120
                                                                    rx bytes                  348160
                                                                    drops                          3
Ethernet1                         2      up          9000/0/0/0     tx packets                  5117
gre0                              3      up          9000/0/0/0     rx packets                  5118
                                                                    drops                          1
local0                            0     down          0/0/0/0
"""
    assert vpp.interfaces(listing) == {"in": "Ethernet0", "out": "Ethernet1"}
    reading = vpp.reading(listing)
    assert (reading.received, reading.sent, reading.drops.total()) == (5120, 5117, 4)
