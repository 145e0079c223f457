"""Labels and NSH through Linux's VXLAN-GPE device, which writes and checks the tunnel's headers."""

import socket
from ipaddress import IPv4Address

import pytest
from scapy.contrib.mpls import MPLS
from scapy.contrib.nsh import NSH
from scapy.layers.inet import ICMP, IP

from lab import wait_for
from lab.gateway import Gateway

VNI = 7
ETHERTYPES = {"mpls": 0x8847, "nsh": 0x894F}

# A GPE device takes its peer and VNI from each packet's metadata. A route can attach that only to IP.
SET_TUNNEL_KEY = """
struct key { unsigned vni, remote[4]; unsigned char tos, ttl; unsigned short pad; unsigned label; };
static long (*bpf_skb_set_tunnel_key)(void *, struct key *, unsigned, unsigned long) = (void *)21;
__attribute__((section("tc"))) int address(void *packet) {
    struct key key = {.vni = VNI, .remote = {REMOTE}, .ttl = 64};
    return bpf_skb_set_tunnel_key(packet, &key, sizeof key, 0);
}
"""


def gpe_device(host, vni, remote, ethertype):
    """A socket that sends and receives the tunnel's payloads."""
    program = host.folder / "key.o"
    defines = f"-DVNI={vni}", f"-DREMOTE={int(IPv4Address(remote))}"
    host.run("clang", "--target=bpf", "-O2", *defines, "-xc", "-c", "-", "-o", program, stdin=SET_TUNNEL_KEY)
    host.ip("link add gpe up type vxlan external gpe dstport 4790")
    host.run("tc", "qdisc", "add", "dev", "gpe", "clsact")
    host.run("tc", "filter", "add", "dev", "gpe", "egress", "bpf", "direct-action", "object", program, "section", "tc")
    device = host.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    device.bind(("gpe", ethertype))
    return device


def unit(header, spi, si, ttl):
    if header == "nsh":
        return bytes(NSH(ttl=ttl, mdtype=2, nextproto=1, spi=spi, si=si))
    return bytes(MPLS(label=spi, s=0, ttl=1) / MPLS(label=si << 12, s=1, ttl=ttl))


def meet(lab, header, vni):
    gateway = Gateway(lab)
    gateway.peer.interface("core", f"{gateway.PEER}/24").bring_up()
    device = gpe_device(gateway.peer, vni, gateway.NODE, ETHERTYPES[header])
    node = gateway.start({"tunnel": "vxlan-gpe", "vni": VNI, "header": header})
    gateway.peer.wait_to_reach(gateway.NODE)
    gateway.server.wait_to_reach("203.0.113.1")
    return gateway, device, node


def ping(gateway, data):
    return bytes(IP(src=gateway.CLIENT, dst=gateway.SERVER) / ICMP() / data)


@pytest.mark.parametrize("header", ETHERTYPES)
def test_a_ping_is_answered_through_the_tunnel(lab, header):
    gateway, device, node = meet(lab, header, VNI)

    for data in (b"", b"odd", bytes(range(256)) * 5):
        device.send(unit(header, 100, 255, ttl=63) + ping(gateway, data))
        answer = device.recv(2000)
        assert answer[:8] == unit(header, 200, 254, ttl=62)
        reply = IP(answer[8:])
        assert (reply.src, reply.dst, reply.len) == (gateway.SERVER, gateway.CLIENT, len(answer) - 8)
        assert (reply[ICMP].type, bytes(reply[ICMP].payload)) == (0, data)

    assert gateway.function.seen() == {"100/255": 3, "200/255": 3}
    node.assert_accounted()


def test_another_vni_is_refused(lab):
    gateway, device, node = meet(lab, "nsh", VNI + 1)
    device.send(unit("nsh", 100, 255, ttl=63) + ping(gateway, b""))
    wait_for(lambda: node.drops().get("unknown-vni") == 1, "the drop")
    assert gateway.function.seen() == {}


def test_plain_ip_from_the_tunnel_is_routed(lab):
    gateway, _, node = meet(lab, "nsh", VNI)
    gateway.peer.run("tc", "qdisc", "delete", "dev", "gpe", "clsact")
    gateway.peer.ip(f"route add {gateway.SERVER} encap ip id {VNI} dst {gateway.NODE} dev gpe")
    sink = gateway.server.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind((gateway.SERVER, 7007))

    gateway.peer.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"through the tunnel", (gateway.SERVER, 7007))

    assert sink.recv(100) == b"through the tunnel"
    node.assert_accounted()
