"""A pool of NATs, a transparent IPS, a passive IDS and Geneve appliances."""

import socket

import pytest

from lab import BridgeIps, Connections, GeneveBox, StatefulBox, TsharkIds, family, listen, transfer, wait_for
from lab.site import PATIENT


def test_replies_find_the_nat_that_owns_their_address(site):
    nats = [StatefulBox(site, "nat1", "a"), StatefulBox(site, "nat2", "b")]
    for nat in nats:
        nat.masquerade()
    site.add(*nats)
    site.hops({"type": "firewall"}, sticky=True)
    a, _ = site.start()
    connections = Connections(site.client, site.server, site.SERVERS)
    connections.open(100)
    assert connections.broken() == set()
    assert connections.sources == {address for nat in nats for address in nat.addresses["outside"]}

    # The router's "too big" is for a translated address too.
    for version, server in zip("46", site.SERVERS, strict=True):
        site.router.ip(f"route add {server} dev eth1 mtu lock 1300")
        for port in range(1000, 1008):
            site.client.ip(f"-{version} route flush cache")
            transfer(site.client, site.server, server, port, size=20_000)
            assert "mtu 1300" in site.client.ip(f"route get {server}")

    a.cli("drain", "nat1")
    new = connections.open(40)
    assert connections.broken() == set()
    assert new <= nats[1].opened()
    assert site.drops() == set()


def passes(site, address, data):
    """Whether a datagram arrives before a harmless one that follows it in the same flow."""
    with site.server.socket(family(address), socket.SOCK_DGRAM) as server:
        server.bind((address, 53))
        client = site.client.socket(family(address), socket.SOCK_DGRAM)
        for each in (data, b"harmless"):
            client.sendto(each, (address, 53))
        return server.recv(100) == data


def test_a_bridge_filters_and_is_bypassed_while_it_is_dead(site):
    ips, firewall = BridgeIps(site, "ips", "b"), StatefulBox(site, "fw", "a")
    site.add(ips, firewall)
    site.hops({"use": "fw"}, {"use": "ips", "bypass": True})
    _, b = site.start()
    connections = Connections(site.client, site.server, site.SERVERS)
    connections.open(20)

    def state():
        assert connections.broken() == set()
        bypassed = [hop["bypassed"] for path in b.show("paths") for hop in path["hops"]]
        return sum(bypassed), [passes(site, address, ips.SIGNATURE) for address in site.SERVERS]

    for address in site.SERVERS:
        transfer(site.client, site.server, address)
    assert state() == (0, [False, False])
    assert ips.attacks() == 2

    ips.forward(False)
    site.wait_until("ips", "down")
    assert state() == (2, [True, True])

    ips.forward(True)
    site.wait_until("ips", "up")
    assert state() == (0, [False, False])


def test_without_bypass_a_dead_bridge_closes_the_chain(site):
    ips = BridgeIps(site, "ips", "b")
    site.add(ips)
    site.hops({"use": "ips"})
    site.start()

    ips.forward(False)
    site.wait_until("ips", "down")

    assert not any(map(site.client.reaches, site.SERVERS))
    assert "no-function" in site.drops()


def test_tshark_follows_both_directions_and_its_loss_stops_nothing(site):
    ids, firewall = TsharkIds(site, "ids", "a"), StatefulBox(site, "fw", "b")
    site.add(ids, firewall)
    site.hops({"use": "ids"}, {"use": "fw"})
    site.start()
    ids.process.wait_until(lambda: site.client.reaches(site.SERVERS[0]) and ids.seen(), "tshark to capture")

    for number, address in enumerate(site.SERVERS):
        with listen(site.server, address, 80) as listener:
            client = site.client.socket(family(address), socket.SOCK_STREAM)
            client.connect((address, 80))
            client.sendall(b"GET /%d HTTP/1.1\r\nHost: server\r\n\r\n" % number)
            with listener.accept()[0] as server:
                server.recv(100)
                server.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 20000\r\n\r\n" + bytes(20_000))
        # It names the request only once it has put the whole response together.
        expected = {("", f"/{number}", ""), ("", "", f"http://server/{number}")}
        wait_for(lambda expected=expected: expected <= set(ids.seen()), "tshark to see the exchange")
    assert site.drops() == set()

    ids.interface.set("down")
    site.wait_until("ids", "down")
    for address in site.SERVERS:
        transfer(site.client, site.server, address)


@pytest.mark.parametrize("checks", [("http", "probe"), ("probe", "tcp")], ids="-".join)
def test_a_pool_of_geneve_appliances(site, checks):
    """One is reached over IPv4 and one over IPv6. Both carry either."""
    boxes = [
        GeneveBox(site, "box1", "a", "10.0.2.1", "10.0.2.2"),
        GeneveBox(site, "box2", "b", "2001:db8:2::1", "2001:db8:2::2"),
    ]
    for box, check in zip(boxes, checks, strict=True):
        box.function["health"] = {"check": check, **PATIENT} | ({} if check == "probe" else {"port": box.HEALTH_PORT})
        box.start()
    site.add(*boxes)
    site.hops({"type": "firewall"})
    site.start()
    connections = Connections(site.client, site.server, site.SERVERS)
    connections.open(40)

    for address in site.SERVERS:
        transfer(site.client, site.server, address)
        for _ in range(20):
            site.client.socket(family(address), socket.SOCK_DGRAM).sendto(b"?", (address, GeneveBox.BLOCKED_PORT))
    assert connections.broken() == set()
    assert site.drops() == set()

    first = boxes[0].counts()
    site.wait_until("box1", "down")
    assert connections.broken() == set()
    assert site.row("box2")["state"] == "up"
    second = boxes[1].counts()
    site.wait_until("box2", "down")

    assert first["blocked"] + second["blocked"] == 40
    assert first["passed under an earlier header"] and second["passed under an earlier header"]
