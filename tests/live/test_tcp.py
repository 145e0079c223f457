"""Linux's TCP through a chain, with the default offloads on every veth, and Wireshark's opinion of the result."""

import pytest

from lab import Capture, Chain, run, transfer

# How the nodes reach each other, and the display filter that finds it in tshark.
TUNNELS = {
    "mpls-udp": ({}, "{ends} and udp.dstport == 6635 and mpls.label == 100"),
    "entropy labels": ({"entropy-label": True}, "{ends} and mpls.label == 7 and mpls.label == 100"),
    "mpls": ({"tunnel": "mpls"}, "eth.type == 0x8847 and mpls.label == 100"),
    "mpls-gre": ({"tunnel": "mpls-gre"}, "{ends} and gre.proto == 0x8847 and mpls.label == 100"),
    "mpls-ip": ({"tunnel": "mpls-ip"}, "{ends} and (ip.proto == 137 or ipv6.nxt == 137) and mpls.label == 100"),
    "vxlan": ({"tunnel": "vxlan", "vni": 7}, "{ends} and udp.dstport == 4789 and vxlan.vni == 7 and mpls.label == 100"),
    "vxlan-gpe": ({"tunnel": "vxlan-gpe", "vni": 7}, "{ends} and vxlan.next_proto == 5 and mpls.label == 100"),
    "nsh in vxlan-gpe": ({"tunnel": "vxlan-gpe", "vni": 7, "header": "nsh"}, "{ends} and udp and nsh.spi == 100"),
    "nsh on ethernet": ({"tunnel": "ethernet", "header": "nsh"}, "eth.type == 0x894f and nsh.spi == 100"),
}
ENDS = {
    "ip": "ip.src == 192.0.2.10 and ip.dst == 192.0.2.1",
    "ipv6": "ipv6.src == 2001:db8::10 and ipv6.dst == 2001:db8::1",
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
    [(name, ip) for name, (_, form) in TUNNELS.items() for ip in ENDS if ip == "ip" or "{ends}" in form],
)
def test_tcp_crosses_and_tshark_has_no_complaint(chain, tunnel, underlay):
    settings, form = TUNNELS[tunnel]
    use_tunnel(chain, settings, underlay)
    ends = [chain.lab.hosts[name].interface("eth0") for name in ("client", "server", "sfa", "sfb")]
    from_edge = Capture(chain.switch.interface("edge"))
    captures = [from_edge, *map(Capture, (*ends, chain.switch.interface("a"), chain.switch.interface("b")))]
    chain.start()
    chain.wait_until_open()

    for server, client in ((chain.SERVER, chain.CLIENT), (chain.SERVER6, chain.CLIENT6)):
        assert transfer(chain.client, chain.server, server, PORT, size=200_000) == client

    assert chain.functions["sfa"].seen().keys() == {"100/255", "200/254"}
    assert chain.functions["sfb"].seen().keys() == {"100/254", "200/255"}
    chain.assert_accounted()
    # Only what the nodes sent is judged: Linux leaves its own checksums unfinished on a veth.
    frames = [frame for capture in captures for frame in capture.received()]
    assert tshark(from_edge, frames, COMPLAINTS) == []
    decoded = tshark(from_edge, from_edge.received(), f"tcp and {form.format(ends=ENDS[underlay])}")
    assert {protocols.split(":tcp")[0].rsplit(":", 1)[1] for protocols in decoded} == {"ip", "ipv6"}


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
