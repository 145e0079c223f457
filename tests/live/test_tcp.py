"""Linux's TCP through a chain, with the default offloads on every veth, and Wireshark's opinion of the result."""

import pytest

from lab import Capture, Chain, run, transfer

# How the nodes reach each other, and what tshark must then find between Ethernet and the payload.
TUNNELS = {
    "mpls-udp": ({}, "{ip}:udp:mpls"),
    "mpls-udp with entropy labels": ({"entropy-label": True}, "{ip}:udp:mpls"),
    "mpls": ({"tunnel": "mpls"}, "mpls"),
    "mpls-gre": ({"tunnel": "mpls-gre"}, "{ip}:gre:mpls"),
    "mpls-ip": ({"tunnel": "mpls-ip"}, "{ip}:mpls"),
    "vxlan": ({"tunnel": "vxlan", "vni": 7}, "{ip}:udp:vxlan:eth:ethertype:mpls"),
    "vxlan-gpe": ({"tunnel": "vxlan-gpe", "vni": 7}, "{ip}:udp:vxlan:mpls"),
    "nsh in vxlan-gpe": ({"tunnel": "vxlan-gpe", "vni": 7, "header": "nsh"}, "{ip}:udp:vxlan:nsh"),
    "nsh on ethernet": ({"tunnel": "ethernet", "header": "nsh"}, "nsh"),
}
COMPLAINTS = " or ".join(
    [
        "_ws.malformed",
        *(f'_ws.expert.group == "{group}"' for group in ("Checksum", "Malformed")),
        *(f'{protocol}.checksum.status == "Bad"' for protocol in ("ip", "udp", "tcp", "icmp", "icmpv6")),
        "ip.bogus_ip_length or ipv6.plen_exceeds_framing or udp.length.bad or eth.padding_bad",
        "eth.trailer or frame.len < 60",
    ]
)
PORT = 50_000  # tshark knows no protocol here, so it does not try to read the random bytes


def tshark(capture, frames, display_filter):
    """The protocols of each frame that matches."""
    verify = [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "udp", "tcp")]
    options = "-n", *verify, f"-dtcp.port=={PORT},data", "-Tfields", "-eframe.protocols"
    return run("tshark", "-r", capture.save(frames), *options, "-Y", display_filter).stdout.split()


def use_tunnel(chain, settings, underlay):
    for node in chain.domain["nodes"].values():
        node |= settings
        if underlay == "ipv6":
            node["endpoint"] = node["ports"]["core"]["addresses"][1].split("/")[0]


@pytest.mark.parametrize(
    ("tunnel", "underlay"),
    [(name, ip) for name, (_, layers) in TUNNELS.items() for ip in ("ip", "ipv6") if ip == "ip" or "{ip}" in layers],
)
def test_tcp_crosses_and_tshark_has_no_complaint(chain, tunnel, underlay):
    settings, layers = TUNNELS[tunnel]
    use_tunnel(chain, settings, underlay)
    ends = [chain.lab.hosts[name].interface("eth0") for name in ("client", "server", "sfa", "sfb")]
    captures = [Capture(end) for end in (*ends, *(chain.switch.interface(name) for name in ("edge", "a", "b")))]
    chain.start()
    chain.wait_until_open()

    for server, client in ((chain.SERVER, chain.CLIENT), (chain.SERVER6, chain.CLIENT6)):
        assert transfer(chain.client, chain.server, server, PORT, size=200_000) == client

    assert chain.functions["sfa"].seen().keys() == {"100/255", "200/254"}
    assert chain.functions["sfb"].seen().keys() == {"100/254", "200/255"}
    chain.assert_accounted()
    # Only what the nodes sent is judged: Linux leaves its own checksums unfinished on a veth.
    frames = [frame for capture in captures for frame in capture.received()]
    assert tshark(captures[0], frames, COMPLAINTS) == []
    decoded = tshark(captures[0], frames, "tcp")
    for payload in ("ip", "ipv6"):
        assert f"eth:ethertype:{layers.format(ip=underlay)}:{payload}:tcp" in set(decoded)


def test_tshark_does_complain_of_a_damaged_frame(chain):
    capture = Capture(chain.switch.interface("edge"))
    chain.start()
    chain.wait_until_open()
    ping = max(capture.received(), key=len)
    damaged, short = ping[:-1] + bytes([ping[-1] ^ 1]), ping[:-1]
    assert len(tshark(capture, [ping, damaged, short], COMPLAINTS)) == 2


@pytest.mark.parametrize(("underlay", "room"), [("ip", 1500 - 20 - 8 - 8), ("ipv6", 1500 - 40 - 8 - 8)])
def test_both_ends_discover_the_path_mtu(lab, underlay, room):
    chain = Chain(lab, core_mtu=1500)
    use_tunnel(chain, {}, underlay)
    chain.start()
    chain.wait_until_open()

    for server, client in ((chain.SERVER, chain.CLIENT), (chain.SERVER6, chain.CLIENT6)):
        transfer(chain.client, chain.server, server)
        for host, peer in ((chain.client, server), (chain.server, client)):
            assert f" mtu {room} " in host.ip(f"route get {peer}")
    chain.assert_accounted()


def test_packets_without_df_are_fragmented_to_fit(lab):
    chain = Chain(lab, core_mtu=1500)
    chain.start()
    chain.wait_until_open()
    for size in (1472, 5000):
        assert chain.client.run("ping", "-nc1", "-w30", "-Mdont", f"-s{size}", chain.SERVER).returncode == 0
    chain.assert_accounted()


def test_jumbo_frames_cross_whole(chain):
    for host, node, port in ((chain.client, "edge", "access"), (chain.server, "b", "exit")):
        host.interface("eth0").set("mtu 8900")
        chain.lab.hosts[node].interface(port).set("mtu 8900")
        chain.domain["nodes"][node]["ports"][port]["mtu"] = 8900
    capture = Capture(chain.server.interface("eth0"))
    chain.start()
    chain.wait_until_open()

    transfer(chain.client, chain.server, chain.SERVER, size=4 << 20)

    assert max(map(len, capture.received())) == 14 + 8900
    chain.assert_accounted()
