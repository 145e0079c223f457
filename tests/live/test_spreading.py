"""What `replay` shows of how flows are spread."""

import json
from collections import Counter

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap, wrpcap

from lab import binary, run

MAC = "02:00:00:00:00:01"
GATEWAYS = {"198.51.100.2": "02:00:00:00:01:02", "198.51.100.3": "02:00:00:00:01:03"}
FLOWS = 400


def test_flows_from_one_tunnel_spread_over_next_hops(tmp_path):
    node = {
        "endpoint": "192.0.2.1",
        "ports": {
            "core": {"interface": "eth1", "role": "core", "mac": MAC, "addresses": "192.0.2.1/24"},
            "exit": {"interface": "eth2", "role": "edge", "addresses": "198.51.100.1/24"},
        },
        "routes": {"prefix": "203.0.113.0/24", "via": list(GATEWAYS)},
        "neighbors": GATEWAYS,
    }
    file, capture = tmp_path / "domain.yaml", tmp_path / "in.pcap"
    file.write_text(json.dumps({"version": 1, "nodes": {"a": node, "b": {"endpoint": "192.0.2.2"}}}))
    tunnel = Ether(src="02:00:00:00:00:02", dst=MAC) / IP(src="192.0.2.2", dst="192.0.2.1")
    tunnel /= UDP(sport=49152, dport=6635) / MPLS(label=0, ttl=64)
    payloads = [IP(src="10.0.0.1", dst="203.0.113.9") / UDP(sport=1024 + n, dport=9) for n in range(FLOWS)]
    wrpcap(str(capture), [tunnel / payload for payload in payloads])

    run(binary(), "replay", file, "--in", f"core={capture}", "--out", tmp_path / "out")

    shares = Counter(frame.dst for frame in rdpcap(str(tmp_path / "out/exit.pcap")))
    assert shares.total() == FLOWS
    assert all(shares[mac] > FLOWS / 3 for mac in GATEWAYS.values())
