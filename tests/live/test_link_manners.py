"""How a node behaves on a link with Linux: MLD, duplicate addresses, missing routes, and packets that wait."""

import errno
import os
import socket
import struct
from contextlib import suppress
from functools import partial

import pytest

from lab import Capture, Node, wait_for
from lab.capture import SO_RCVBUFFORCE
from lab.pool import Pool

GATEWAY, GATEWAY6, GROUP = "198.51.100.1", "2001:db8:c::1", "ff02::1:ff00:1"


def domain(*addresses):
    access = {"interface": "access", "role": "edge", "addresses": addresses}
    return {"version": 1, "nodes": {"a": {"endpoint": "192.0.2.1", "ports": {"access": access}}}}


@pytest.mark.parametrize("version", [1, 2])
def test_behind_a_switch_that_snoops(lab, version):
    client, host = lab.host("client"), lab.host("a")
    switch = lab.bridge(client.interface("eth0", "2001:db8:c::7/64"), host.interface("access"))
    switch.sysctl("ipv6/conf/bridge0/disable_ipv6", 0)
    switch.ip("link set dev a type bridge_slave mcast_flood off mcast_router 0")
    # In hundredths of a second.
    timers = "mcast_query_interval 100 mcast_startup_query_interval 100 mcast_query_response_interval 50"
    switch.ip(f"link set bridge0 type bridge mcast_snooping 1 mcast_mld_version {version} {timers}")
    switch.ip("link set bridge0 type bridge mcast_querier 1")
    capture = Capture(switch.interface("a"))

    def groups():
        lines = switch.run("bridge", "mdb", "show").stdout.splitlines()
        return {line.split()[5] for line in lines if " port a " in line}

    def types():
        """Of the node's MLD messages, each with its first record's."""
        return [(frame[62], frame[70]) for frame in capture.received() if frame[12:14] + frame[20:21] == b"\x86\xdd\0"]

    node = Node(host, domain(f"{GATEWAY6}/64"))
    wait_for(lambda: GROUP in groups(), "the node's report")
    answer = (143, 2) if version == 2 else (131, 0xFF)
    wait_for(lambda: answer in types(), "the answer to a query")
    # A switch that has lost its table gets it back by asking.
    switch.run("bridge", "mdb", "del", "dev", "bridge0", "port", "a", "grp", GROUP, "temp")
    wait_for(lambda: GROUP in groups(), "the answer to the next query")
    client.wait_to_reach(GATEWAY6)

    node.apply(domain("2001:db8:c::2/64"))
    client.wait_to_reach("2001:db8:c::2")
    wait_for(lambda: GROUP not in groups(), "the switch to forget the group")
    assert ((143, 3) if version == 2 else (132, 0xFF)) in types()
    node.assert_accounted()


def test_an_address_that_another_host_has(lab):
    client, rival, host = (lab.host(name) for name in ("client", "rival", "a"))
    theirs = rival.interface("eth0", f"{GATEWAY}/24", f"{GATEWAY6}/64")
    lab.bridge(client.interface("eth0", "2001:db8:c::7/64"), theirs, host.interface("access"))
    node = Node(host, domain(f"{GATEWAY}/24", f"{GATEWAY6}/64", "2001:db8:c::2/64"))

    def duplicates():
        return node.show("ports")[0]["duplicates"]

    def gateways_mac():
        client.ip("neighbour flush dev eth0")
        client.wait_to_reach(GATEWAY6)
        return client.ip(f"neighbour show {GATEWAY6}").split()[4]

    expected = [
        {"address": address, "mac": theirs.mac, "in-use": ":" not in address} for address in (GATEWAY, GATEWAY6)
    ]
    wait_for(lambda: duplicates() == expected, "both duplicates")
    assert GATEWAY6 in node.cli("show", "ports").stdout.split("duplicate", 1)[1]
    assert gateways_mac() == theirs.mac
    client.wait_to_reach("2001:db8:c::2")

    rival.ip("address flush dev eth0 scope global")
    wait_for(lambda: duplicates() == [], "the node to take its addresses")
    assert gateways_mac() == host.interface("access").mac
    rival.sysctl("ipv6/conf/eth0/accept_dad", 1)
    rival.ip(f"address add {GATEWAY6}/64 dev eth0")
    wait_for(lambda: "dadfailed" in rival.ip("address"), "Linux to give the address up")
    node.assert_accounted()


def test_linux_is_told_that_there_is_no_route(lab):
    client, host = lab.host("client"), lab.host("a")
    lab.link(client.interface("eth0", "198.51.100.7/24", "2001:db8:c::7/64"), host.interface("access"))
    client.route("default", GATEWAY, GATEWAY6)
    node = Node(host, domain(f"{GATEWAY}/24", f"{GATEWAY6}/64"))
    for family, address in ((socket.AF_INET, "203.0.113.9"), (socket.AF_INET6, "2001:db8:5::9")):
        assert client.socket(family, socket.SOCK_STREAM).connect_ex((address, 80)) == errno.ENETUNREACH
    assert node.drops()["no-route"] >= 2
    node.assert_accounted()


@pytest.mark.parametrize("workers", [1, 2])
def test_packets_that_wait_for_a_neighbour_are_not_overtaken(lab, workers):
    pool, hosts = Pool(lab), [f"203.0.113.{number}" for number in range(100, 125)]
    pool.domain |= {"paths": {}, "classifiers": []}
    pool.domain["nodes"]["a"]["runtime"] = {"cores": (sorted(os.sched_getaffinity(0)) * 2)[:workers], "idle": "sleep"}
    for address in hosts:
        pool.server.ip(f"address add {address}/24 dev eth0")
    node = pool.start()
    pool.client.wait_to_reach(pool.SERVER)
    sink = pool.server.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
    sink.bind(("", 7007))
    sources = [pool.client.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(4)]

    def datagrams():
        with suppress(BlockingIOError):
            while True:
                arrived.append(struct.unpack("!II", sink.recv(8)))
        return arrived

    def has_heard(host):
        return datagrams() and arrived[-1][0] == host

    # Each host's datagrams keep coming while it is being resolved.
    sink.setblocking(False)
    arrived = []
    for host, address in enumerate(hosts):
        for number in range(600):
            sources[number % 4].sendto(struct.pack("!II", host, number), (address, 7007))
        wait_for(partial(has_heard, host), f"{address} to be resolved")
    node.assert_accounted()

    flows = {}
    for host, number in datagrams():
        flows.setdefault((host, number % 4), []).append(number)
    assert len(flows) > 3 * len(hosts)
    assert [flow for flow, numbers in flows.items() if numbers != sorted(numbers)] == []
