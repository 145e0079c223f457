"""A Linux router whose link is narrower than the file says.

client -- west -- router -(1400)- east -- server
"""

import socket

import pytest

from lab import Node, family, transfer, wait_for
from lab.sealed import write_psk

CLIENT, SERVER = {4: "198.51.100.7", 6: "2001:db8:c::7"}, {4: "203.0.113.9", 6: "2001:db8:5::9"}
CORE = {"west": {4: "10.0.1.", 6: "2001:db8:1::"}, "east": {4: "10.0.2.", 6: "2001:db8:2::"}}
NARROW = 1400
IP_MTU_DISCOVER, IP_PMTUDISC_DONT = 10, 0


def start(lab, underlay, keys):
    router, nodes, length = lab.router("router"), {}, {4: 24, 6: 64}
    router.answer_every_error()
    for index, (name, host, own) in enumerate((("west", "client", CLIENT), ("east", "server", SERVER)), 1):
        node, network = lab.host(name), CORE[name][underlay]
        lab.link(node.interface("core"), router.interface(name, f"{network}1/{length[underlay]}"), mtu=1600)
        lab.link(lab.host(host).interface("eth0", f"{own[4]}/24", f"{own[6]}/64"), node.interface("access"))
        gateways = [address[:-1] + "1" for address in own.values()]
        lab.hosts[host].route("default", *gateways)
        core = {"interface": "core", "role": "core", "addresses": f"{network}2/{length[underlay]}", "mtu": 1600}
        access = {"interface": "access", "role": "edge", "addresses": [f"{gateways[0]}/24", f"{gateways[1]}/64"]}
        nodes[name] = {
            "endpoint": f"{network}2",
            "sr": {"index": index},
            "ports": {"core": core, "access": access},
            "routes": {"prefix": {4: "10.0.0.0/16", 6: "2001:db8::/46"}[underlay], "via": f"{network}1"},
        } | keys
    router.interface("east").set(f"mtu {NARROW}")
    rules = [{"node": "west", "segments": "east"}, {"node": "east", "segments": "west"}]
    west, _ = (Node(lab.hosts[name], {"version": 1, "nodes": nodes, "classifiers": rules}) for name in nodes)
    lab.hosts["client"].wait_to_reach(*SERVER.values())
    return west


def assert_heeded(lab, west, underlay, overhead):
    client, server = lab.hosts["client"], lab.hosts["server"]
    assert west.show("tunnels")[0]["path-mtu"] is None
    fits = NARROW - overhead
    for version, headers in ((4, 28), (6, 48)):
        address = SERVER[version]

        def is_told(address=address, size=1500 - headers):
            client.reaches(address, "-Mdo", f"-s{size}")
            return f"mtu {fits} " in client.ip(f"route get {address}")

        wait_for(is_told, "the client to be told")
        assert client.reaches(address, "-Mdo", f"-s{fits - headers}", "-W30")
        # The narrow link is too narrow for the answers as well, and drops those in silence.
        server.ip(f"route add {CLIENT[version]} via {address[:-1]}1 mtu {fits}")
        assert transfer(client, server, address) == CLIENT[version]

    [row] = west.show("tunnels")
    assert (row["node"], row["mtu"], row["path-mtu"], row["refused"]) == ("east", 1600, NARROW, 0)
    assert row["told-by"] == CORE["west"][underlay] + "1" and 0 < row["expires-in-ms"] <= 600_000
    assert f" {NARROW} " in west.cli("show", "tunnels").stdout

    client.ip("route flush cache")
    sender, receiver = (host.socket(family(SERVER[4]), socket.SOCK_DGRAM) for host in (client, server))
    sender.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT)
    receiver.bind((SERVER[4], 7007))
    datagram = bytes(n % 251 for n in range(1472))
    sender.sendto(datagram, (SERVER[4], 7007))
    assert receiver.recv(2000) == datagram
    west.assert_accounted()


@pytest.mark.parametrize(
    ("underlay", "tunnel", "overhead"), [(4, "mpls-udp", 32), (6, "mpls-udp", 52), (4, "mpls-gre", 28)]
)
def test_a_routers_too_big_reaches_later_senders(lab, underlay, tunnel, overhead):
    assert_heeded(lab, start(lab, underlay, {"tunnel": tunnel}), underlay, overhead)


def test_so_does_one_about_a_dtls_record(lab):
    write_psk(lab.folder / "psk")
    keys = {"tunnel": "mpls-dtls", "dtls": {"psk-file": str(lab.folder / "psk")}}
    assert_heeded(lab, start(lab, 4, keys), 4, overhead=32 + 37)
