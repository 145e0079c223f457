"""What belongs to a flow reaches that flow's firewall: a strict one drops what it cannot relate to a connection.

Each test makes enough flows to meet every firewall.
"""

import random
import socket

import pytest

from lab import StatefulBox, family, transfer

FLOWS = 16
NARROW = 1300


@pytest.fixture(params=[False, True], ids=["by hash", "sticky"])
def boxes(request, site):
    boxes = [StatefulBox(site, f"fw{number}", node) for number, node in enumerate("aba", 1)]
    site.add(*boxes)
    site.hops({"type": "firewall"}, sticky=request.param)
    site.start()
    yield boxes
    assert site.drops() <= {"ip-ttl-expired"}


def test_path_mtu_discovery(site, boxes):
    """The router tells the client, through the firewall. The firewall itself tells the server."""
    for version, (client, server) in enumerate(zip(site.CLIENTS, site.SERVERS, strict=True)):
        site.router.ip(f"route add {server} dev eth1 mtu lock {NARROW}")
        for box in boxes:
            box.host.ip(f"route add {client} via {box.gateways['inside'][version]} mtu lock {NARROW + 50}")
        for flow in range(FLOWS):
            for host in (site.client, site.server):
                host.ip(f"-{'46'[version]} route flush cache")
            transfer(site.client, site.server, server, port=1000 + flow, size=20_000)
            assert f"mtu {NARROW}" in site.client.ip(f"route get {server}")
            assert f"mtu {NARROW + 50}" in site.server.ip(f"route get {client}")


def test_a_fragmented_udp_answer(site, boxes):
    for address in site.SERVERS:
        server = site.server.socket(family(address), socket.SOCK_DGRAM)
        server.bind((address, 53))
        for _ in range(FLOWS):
            client, answer = site.client.socket(family(address), socket.SOCK_DGRAM), random.randbytes(4000)
            client.sendto(b"?", (address, 53))
            server.sendto(answer, server.recvfrom(1)[1])
            assert client.recv(9000) == answer


def test_traceroute_has_no_silent_hop(site, boxes):
    for version, server in enumerate(site.SERVERS):
        # Every probe is a flow of its own.
        output = site.client.run("traceroute", "-n", "-N1", "-q10", "-w20", "-m6", server).stdout
        first, *later = (set(line.split()) for line in output.splitlines()[1:])
        assert "*" not in output
        assert first & {box.addresses["inside"][version] for box in boxes}
        assert {site.ROUTER[version], server} <= set().union(*later)


def test_a_rejected_port_is_refused(site, boxes):
    """The firewalls answer port 23 with a reset and port 25 with an ICMP error. Nothing listens on 81."""
    for address in site.SERVERS:
        for port in (23, 25, 81) * FLOWS:
            with pytest.raises(ConnectionRefusedError):
                site.client.socket(family(address), socket.SOCK_STREAM).connect((address, port))
