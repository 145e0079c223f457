"""The walks of RFC 8663 section 3.2. A, E, G and H are chainring; b, c, d and f are Linux IP routers.

client -- A -- b -- c -- d -- H -- server
               |    |    |
               E -- f -- G
"""

import re
from itertools import pairwise

import pytest

from lab import Capture, Node, label_stack, transfer

LINKS = ["Ab", "bc", "cd", "dH", "bE", "cf", "dG", "Ef", "fG"]
INDEX = {"A": 1, "E": 5, "G": 7, "H": 8}
SRGB = {"A": 16000, "E": 20000, "G": 30000, "H": 40000}
CLIENT, SERVER = {4: "198.51.100.7", 6: "2001:db8:c::7"}, {4: "203.0.113.9", 6: "2001:db8:5::9"}
CLIENTS, SERVERS = ["198.51.100.0/24", "2001:db8:c::/64"], ["203.0.113.0/24", "2001:db8:5::/64"]
EXPLICIT_NULL = {4: 0, 6: 2}


def sid(reader, target):
    return SRGB[reader] + INDEX[target]


def endpoint(node, version):
    return f"192.0.2.{INDEX[node]}" if version == 4 else f"2001:db8::{INDEX[node]}"


def addresses(host, peer):
    """Of the host, on its link to the peer."""
    [(number, link)] = [(number, link) for number, link in enumerate(LINKS, 1) if {*link} == {host, peer}]
    end = link.index(host) + 1
    return {4: f"198.18.{number}.{end}", 6: f"2001:db8:1:{number}::{end}"}


def routes(host):
    """Shortest paths to the endpoints and to the client, as an IGP would find them."""
    first_hop, reached = {host: None}, [host]
    for near in reached:
        for far in (link.replace(near, "") for link in LINKS if near in link):
            if far not in first_hop:
                first_hop[far] = first_hop[near] or far
                reached.append(far)
    for node in INDEX.keys() - {host}:
        via = addresses(first_hop[node], host)
        yield from {f"{endpoint(node, 4)}/32": via[4], f"{endpoint(node, 6)}/128": via[6]}.items()
        if node == "A":
            yield from zip(CLIENTS, via.values(), strict=True)


def start(lab, php, underlay):
    hosts = {name: lab.host(name) for name in INDEX} | {name: lab.router(name) for name in "bcdf"}
    nodes = {
        name: {
            "endpoint": endpoint(name, underlay),
            "sr": {"index": INDEX[name], "srgb": [SRGB[name], SRGB[name] + 999], "php": php},
            "routes": [{"prefix": prefix, "via": via} for prefix, via in routes(name)],
            "ports": {},
        }
        for name in INDEX
    }

    def end(host, peer):
        own = [f"{address}/{24 if version == 4 else 64}" for version, address in addresses(host, peer).items()]
        if host not in nodes:
            return hosts[host].interface(f"to-{peer}", *own)
        nodes[host]["ports"][f"to-{peer}"] = {"interface": f"to-{peer}", "role": "core", "addresses": own, "mtu": 1600}
        return hosts[host].interface(f"to-{peer}")

    for one, other in LINKS:
        lab.link(end(one, other), end(other, one), mtu=1600)
    for router in "bcdf":
        for prefix, via in routes(router):
            hosts[router].route(prefix, via)
    for name, own, node in (("client", CLIENT, "A"), ("server", SERVER, "H")):
        gateway = [address[:-1] + "1" for address in own.values()]
        lab.link(lab.host(name).interface("eth0", f"{own[4]}/24", f"{own[6]}/64"), hosts[node].interface("access"))
        lab.hosts[name].route("default", *gateway)
        port = {"interface": "access", "role": "edge", "addresses": [f"{gateway[0]}/24", f"{gateway[1]}/64"]}
        nodes[node]["ports"]["access"] = port

    classifiers = [
        {"node": "A", "match": {"dst": SERVERS}, "segments": ["E", "G", "H"]},
        {"node": "H", "match": {"dst": CLIENTS}, "segments": ["G", "E", "A"]},
    ]
    running = [Node(hosts[name], {"version": 1, "nodes": nodes, "classifiers": classifiers}) for name in nodes]
    lab.hosts["client"].wait_to_reach(*SERVER.values())
    return running


def stacks(php, version):
    """What reaches E, G and H: figures 3 and 4."""
    if php:
        return [[sid("E", "G"), sid("G", "H")], [sid("G", "H")], [EXPLICIT_NULL[version]]]
    return [[sid("E", "E"), sid("E", "G"), sid("G", "H")], [sid("G", "G"), sid("G", "H")], [sid("H", "H")]]


walks = pytest.mark.parametrize("php", [True, False], ids=["with PHP", "without PHP"])


@walks
@pytest.mark.parametrize("underlay", [4, 6])
def test_the_walk(lab, php, underlay):
    nodes = start(lab, php, underlay)
    client, server = lab.hosts["client"], lab.hosts["server"]
    for version in (4, 6):
        captures = [Capture(lab.hosts[router].interface(f"to-{node}")) for router, node in ("bE", "fG", "dH")]
        mark = f"over IP{version}".encode()
        client.run("ping", "-nc1", "-w30", "-p", mark.hex(), SERVER[version])
        seen = [label_stack(next(frame for frame in capture.sent() if mark in frame)) for capture in captures]

        assert [[label for label, _ in stack] for stack in seen] == stacks(php, version)
        assert [earlier[0][1] - later[0][1] for earlier, later in pairwise(seen)] == [1, 1]
        assert transfer(client, server, SERVER[version]) == CLIENT[version]
    for node in nodes:
        node.assert_accounted()


@walks
def test_traceroute_shows_the_hops_and_their_stacks(lab, php):
    start(lab, php, underlay=4)
    for version in (4, 6):
        output = lab.hosts["client"].run("traceroute", "-en", "-q1", "-N1", "-m8", "-w10", SERVER[version]).stdout
        hops = [
            (line.split()[1], [int(label) for label in re.findall(r"L=(\d+)", line)])
            for line in output.splitlines()[1:]
        ]

        labelled = [(address, stack) for address, stack in hops if stack]
        assert [stack for _, stack in labelled][:2] == stacks(php, version)[:2], output
        for (address, _), node in zip(labelled, "EG", strict=False):
            own = {
                endpoint(node, version),
                *(addresses(node, link.replace(node, ""))[version] for link in LINKS if node in link),
            }
            assert address in own, output
        assert hops[-1] == (SERVER[version], []), output
