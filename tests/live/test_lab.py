"""The lab itself, with Linux alone: its checks must be able to fail, and it must leave nothing behind."""

from pathlib import Path

import pytest
from scapy.contrib.mpls import MPLS
from scapy.contrib.nsh import NSH
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from lab import Capture, Lab, Mirror, UdpFlows, label_stack, transfer, wait_for

PAYLOAD = IP(src="198.51.100.7", dst="203.0.113.9") / UDP()
FORWARDER = "02:00:00:00:00:01"


@pytest.fixture
def pair(lab):
    near = lab.host("near").interface("eth0", "192.0.2.1/24", "2001:db8::1/64")
    far = lab.host("far").interface("eth0", "192.0.2.2/24", "2001:db8::2/64")
    lab.bridge(near, far)
    near.host.wait_to_reach("192.0.2.2")
    return near, far


def test_a_lab_that_fails_leaves_nothing():
    with pytest.raises(KeyboardInterrupt), Lab() as lab:
        host = lab.host("one")
        process = host.start("sleep", 60)
        assert Path("/run/netns", host.namespace).exists()
        raise KeyboardInterrupt
    assert not process.running
    assert not Path("/run/netns", host.namespace).exists()
    assert not lab.folder.exists()


def test_traffic_is_delivered_and_losses_are_named(pair):
    near, far = pair
    assert transfer(near.host, far.host, "2001:db8::2") == "2001:db8::1"
    far.host.nft("table ip t { chain c { type filter hook input priority 0; udp sport 20001 drop; }; }")
    flows = UdpFlows(near.host, far.host, "192.0.2.2", flows=3, count=9)
    assert flows.finish(quiet=1) == [1, 4, 7]
    assert sorted(flows.arrived()) == [0, 2, 3, 5, 6, 8]


def test_a_capture_keeps_vlan_tags(pair):
    near, far = pair
    capture = Capture(far)
    frame = bytes(Ether(src=FORWARDER, dst=far.mac) / Dot1Q(vlan=20) / PAYLOAD)
    near.send(frame)
    wait_for(lambda: frame in capture.received(), "the tagged frame")


def test_the_example_function_mirrors_labels_and_counts_an_nsh_down(pair):
    near, far = pair
    function, capture = Mirror(far), Capture(near)
    there, back = Ether(src=FORWARDER, dst=far.mac), Ether(src=far.mac, dst=FORWARDER)
    labelled = MPLS(label=239, s=0, ttl=1) / MPLS(label=255 << 12, s=1, ttl=63) / PAYLOAD

    def nsh(ethernet, si):
        return bytes(ethernet / NSH(mdtype=2, spi=7, si=si) / PAYLOAD)

    near.send(bytes(there / labelled)[:16], nsh(there, 0), bytes(there / labelled), nsh(there, 9))

    wait_for(lambda: {bytes(back / labelled), nsh(back, 8)} <= set(capture.received()), "both answers")
    assert function.seen() == {"239/255": 1, "7/9": 1}
    assert label_stack(bytes(back / labelled)) == [(239, 1), (255 << 12, 63)]


def test_the_usual_chain_is_wired(chain):
    edge = chain.lab.hosts["edge"]
    edge.interface("access", "198.51.100.1/24").bring_up()
    chain.client.wait_to_reach("198.51.100.1")
    assert chain.functions["sfa"].seen() == {}
