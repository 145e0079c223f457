"""Figures 1 and 2 of RFC 8663, run from their files in config/. The IP routers are Linux."""

import struct
from itertools import pairwise

from lab import ROOT, Capture, Node, label_stack, transfer, wait_for

CLIENT, SERVER = "198.51.100.7", "203.0.113.9"
MPLS, IPV4 = b"\x88\x47", b"\x08\x00"


def attach(lab, first, last):
    for name, address, node in (("client", CLIENT, first), ("server", SERVER, last)):
        lab.link(lab.host(name).interface("eth0", f"{address}/24"), lab.hosts[node].interface("access"))
        lab.hosts[name].route("default", address[:-1] + "1")
    return lab.hosts["client"], lab.hosts["server"]


def start(lab, file, names):
    nodes = [Node(lab.hosts[name], ROOT / "config" / file) for name in names]
    lab.hosts["client"].wait_to_reach(SERVER)
    return nodes


def marked(capture, mark):
    return [frame for frame in capture.frames() if mark in frame]


def ping(client, mark, *options):
    client.run("ping", "-nc1", "-w30", "-p", mark.hex(), *options, SERVER)


def labels(frame):
    return [label for label, _ in label_stack(frame)]


def test_two_sites_are_joined_across_an_ip_network(lab):
    names = ["west", "r1", "r2", "east"]
    west, r1, r2, east = map(lab.host, names)
    router = lab.router("router")
    for inner, border in ((west, r1), (east, r2)):
        lab.link(inner.interface("site"), border.interface("site"), mtu=1600)
    lab.link(r1.interface("wan"), router.interface("r1", "192.0.2.1/30"), mtu=1600)
    lab.link(r2.interface("wan"), router.interface("r2", "192.0.2.5/30"), mtu=1600)
    router.route("10.1.0.1", "192.0.2.2")
    router.route("10.2.0.1", "192.0.2.6")
    client, server = attach(lab, "west", "east")
    nodes = start(lab, "rfc8663-sites.yaml", names)

    captures = [Capture(end) for end in (r1.interface("site"), router.interface("r2"), east.interface("site"))]
    ping(client, b"figure 1")
    in_west, between, in_east = (marked(capture, b"figure 1")[0] for capture in captures)

    assert (in_west[12:14], labels(in_west)) == (MPLS, [16002, 20012])
    assert (between[12:14], between[26:34], labels(between)) == (IPV4, bytes([10, 1, 0, 1, 10, 2, 0, 1]), [20012])
    assert (in_east[12:14], labels(in_east)) == (MPLS, [0])
    assert transfer(client, server, SERVER) == CLIENT
    for node in nodes:
        node.assert_accounted()


def test_segments_cross_an_ip_network_with_an_adjacency_and_labels_from_outside(lab):
    endpoints = {
        "ingress": "10.0.1.2",
        "s1": "10.255.0.1",
        "s2": "10.255.0.2",
        "s3": "10.255.0.3",
        "egress": "10.0.9.2",
    }
    row = ["ingress", "ir1", "ir2", "s1", "ir3", "s2", "ir4", "s3", "ir5", "egress"]
    hosts = {name: lab.host(name) if name in endpoints else lab.router(name) for name in row}

    def address(link, name):
        """A node is host 2 of its link, and so is the second of two routers."""
        return f"10.0.{link}.{2 if name in endpoints or (link, name) == (2, 'ir2') else 1}"

    def end(link, name, side):
        return hosts[name].interface(side, *([] if name in endpoints else [f"{address(link, name)}/30"]))

    for link, (left, right) in enumerate(pairwise(row), 1):
        lab.link(end(link, left, "east"), end(link, right, "west"), mtu=1600)
    for at, name in enumerate(row):
        for node in endpoints if name not in endpoints else ():
            link, neighbor = (at, row[at - 1]) if row.index(node) < at else (at + 1, row[at + 1])
            hosts[name].route(endpoints[node], address(link, neighbor))
    lab.link(hosts["s2"].interface("direct"), hosts["s3"].interface("direct"), mtu=1600)
    client, server = attach(lab, "ingress", "egress")
    nodes = start(lab, "rfc8663-ip-network.yaml", endpoints)

    legs = [Capture(hosts[router].interface("east")) for router in ("ir2", "ir3", "ir4", "ir5")]
    direct = Capture(hosts["s3"].interface("direct"))

    def stacks(mark):
        """Of what goes east on each leg, and on the direct link."""
        frames = [[frame for frame in capture.sent() if mark in frame] for capture in legs]
        frames.append([frame for frame in direct.received() if mark in frame])
        assert all(frame[12:14] == IPV4 for leg in frames for frame in leg)
        return [labels(leg[0]) if leg else None for leg in frames]

    ping(client, b"figure 2")
    assert stacks(b"figure 2") == [[16002, 16003, 16020], [16003, 16020], [16020], [0], None]
    ping(client, b"adjacent", "-Q", "0xb8")
    assert stacks(b"adjacent") == [[16002, 9023, 16020], [9023, 16020], None, [0], [16020]]
    assert transfer(client, server, SERVER) == CLIENT

    beneath = struct.pack("!I", 77 << 12 | 0x100 | 200) + b"\0\0\0\0a customer's pseudowire".ljust(60)
    macs = (
        interface.mac.replace(":", "") for interface in (hosts["ingress"].interface("access"), client.interface("eth0"))
    )
    arriving = Capture(server.interface("eth0"))
    client.interface("eth0").send(bytes.fromhex("".join(macs)) + MPLS + struct.pack("!I", 500 << 12 | 9) + beneath)
    [frame] = wait_for(lambda: marked(arriving, b"pseudowire"), "the labelled frame")
    assert frame[12:] == MPLS + struct.pack("!I", 600 << 12 | 5) + beneath
    assert stacks(b"pseudowire")[0] == [16002, 16003, 16020, 500, 77]
    for node in nodes:
        node.assert_accounted()
