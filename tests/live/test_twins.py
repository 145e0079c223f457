"""A port's twin in the kernel: it mirrors the port, gets only its share, and is no way around a chain."""

import json
import signal
import socket
import struct

import pytest

from lab import Capture, Node, transfer, wait_for
from lab.bgp import Speaker, bgp_keys
from lab.single import Single

ACCESS, EXIT = "198.51.100.1", "203.0.113.1"


def link(host, name):
    """What Linux says of an interface, or None."""
    return next((row for row in json.loads(host.ip("-json address")) if row["ifname"] == name), None)


def addresses(host, name):
    return {f"{it['local']}/{it['prefixlen']}" for it in link(host, name)["addr_info"] if it["scope"] == "global"}


def with_taps(single, accepts=("ssh", "icmp")):
    domain = single.domain()
    ports = domain["nodes"]["solo"]["ports"]
    ports["access"] |= {"tap": "access-twin", "tap-accepts": list(accepts)}
    ports["exit"] |= {"tap": "exit-twin", "role": "core"}
    return domain


def datagram(source, destination, port):
    header = struct.pack("!HHIBBH4s4s", 0x4500, 36, 0, 64, 17, 0, *map(socket.inet_aton, (source, destination)))
    checksum = -int.from_bytes(header) % 0xFFFF
    return header[:10] + checksum.to_bytes(2) + header[12:] + struct.pack("!HHHH8x", 5000, port, 16, 0)


def frame(source_mac, destination_mac, ethertype, body):
    return bytes.fromhex((destination_mac + source_mac).replace(":", "")) + ethertype.to_bytes(2) + body


def test_a_twin_mirrors_its_port_and_follows_its_changes(lab):
    single = Single(lab)
    host, domain = single.host, with_taps(single)
    node = single.start(domain)
    twin = link(host, "exit-twin")
    assert (twin["address"], twin["mtu"]) == (host.interface("exit").mac, 1500)
    assert addresses(host, "exit-twin") == {f"{EXIT}/24"}
    assert [row["tap"] for row in node.show("ports")] == ["access-twin", None, "exit-twin"]

    for state, flag in (("down", "NO-CARRIER"), ("up", "LOWER_UP")):
        single.server.interface("eth0").set(state)
        wait_for(lambda: flag in link(host, "exit-twin")["flags"], flag)  # noqa: B023

    port = domain["nodes"]["solo"]["ports"]["exit"]
    port |= {"addresses": ["203.0.113.2/24", "2001:db8:5::1/64"], "mtu": 1400, "mac": "02:00:00:00:00:42"}
    node.apply(domain)
    twin = link(host, "exit-twin")
    assert (twin["address"], twin["mtu"], addresses(host, "exit-twin")) == (port["mac"], 1400, set(port["addresses"]))
    single.server.interface("eth0", "2001:db8:5::9/64").bring_up()
    host.wait_to_reach(single.SERVER, "2001:db8:5::9")

    # What an operator takes away comes back.
    host.ip("address flush dev exit-twin")
    wait_for(lambda: addresses(host, "exit-twin") == set(port["addresses"]), "the addresses")
    host.ip("link del exit-twin")
    host.wait_to_reach(single.SERVER)

    node.apply(
        domain | {"nodes": {"solo": domain["nodes"]["solo"] | {"ports": single.domain()["nodes"]["solo"]["ports"]}}}
    )
    assert (link(host, "exit-twin"), link(host, "access-twin")) == (None, None)
    assert host.run("tc", "filter", "show", "dev", "exit", "ingress").stdout == ""
    node.assert_accounted()


def test_a_name_that_is_taken_is_refused(lab):
    single = Single(lab)
    domain = with_taps(single)
    domain["nodes"]["solo"]["ports"]["exit"]["tap"] = "lo"
    refusal = 'cannot make the tap "lo": there is an interface of that name'
    with pytest.raises(RuntimeError, match=refusal):
        Node(single.host, domain)
    node = single.start()
    assert refusal in node.apply(domain, check=False).stderr
    assert link(single.host, "access-twin") is None
    node.stop()
    assert 'there is an interface "lo" already' in node.cli("doctor", node.write(domain), check=False).stdout


def test_an_edge_twin_gets_only_the_listed_kinds_for_its_own_address(lab):
    single = Single(lab)
    client, host = single.client, single.host
    node = single.start(with_taps(single))
    transfer(client, host, ACCESS, port=22)
    transfer(single.server, host, EXIT, port=8080)
    host.wait_to_reach(single.CLIENT)
    # The node answers, and the kernel does not answer too.
    assert "duplicates" not in client.run("ping", "-nq", "-c3", "-i0.01", ACCESS).stdout

    twins = [Capture(host.interface(name)) for name in ("access-twin", "exit-twin")]
    before = node.drops().get("unknown-protocol", 0)
    attempts = [(ACCESS, 8080, 0), (ACCESS, 179, 0), (ACCESS, 8080, 179), (EXIT, 22, 0), ("192.0.2.1", 22, 0)]
    for address, port, source_port in attempts:
        with client.socket(socket.AF_INET, socket.SOCK_STREAM) as attempt:
            attempt.setblocking(False)
            attempt.bind(("", source_port))
            attempt.connect_ex((address, port))
    wait_for(lambda: node.drops().get("unknown-protocol", 0) >= before + len(attempts), "every attempt to be dropped")
    opening = [it for twin in twins for it in twin.received() if it[12:14] == b"\x08\0" and it[23] == 6 and it[47] == 2]
    assert opening == []


def test_a_flood_of_one_kind_is_limited_and_leaves_the_others_alone(lab):
    single = Single(lab)
    node = single.start(with_taps(single, ["lldp", "ssh"]))
    twin, sender = Capture(single.host.interface("access-twin")), single.client.interface("eth0")
    lldp = frame(sender.mac, "01:80:c2:00:00:0e", 0x88CC, bytes(46))
    sender.send(*[lldp] * 2000)
    transfer(single.client, single.host, ACCESS, port=22, size=10_000)
    passed = twin.received().count(lldp)
    assert 0 < passed == 2000 - node.drops()["tap-limit"] < 2000
    node.assert_accounted()


def test_linux_with_forwarding_on_is_no_way_around_a_chain(lab):
    single = Single(lab)
    client, host, server = single.client, single.host, single.server
    # Linux has a way of its own to the server, and another host behind it.
    lab.link(host.interface("back", "10.9.0.1/24"), server.interface("back", "10.9.0.2/24"))
    other = lab.host("other")
    lab.link(host.interface("management", "10.8.0.1/24"), other.interface("eth0", "10.8.0.2/24"))
    other.route("default", "10.8.0.1")
    host.route(f"{single.SERVER}/32", "10.9.0.2")
    host.sysctl("ipv4/ip_forward", 1)
    node = single.start(with_taps(single, ["ssh", "icmp", "other"]))
    sink = server.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind(("", 7007))
    back, sender = Capture(server.interface("back")), client.interface("eth0")
    through = frame(sender.mac, host.interface("access").mac, 0x0800, datagram(single.CLIENT, single.SERVER, 7007))

    def went_around():
        return [it for it in back.received() if it[26:30] == socket.inet_aton(single.CLIENT)]

    # The kernel gets a copy of every frame on an `interface` port.
    sender.send(through)
    sink.recv(100)
    single.function.stop()
    sender.send(*[through] * 10)
    node.assert_accounted()
    assert went_around() == []

    # What Linux forwards from elsewhere does not leave by a twin.
    seen = Capture(sender)
    other.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"from behind", (single.CLIENT, 7007))
    wait_for(lambda: node.drops().get("tap-transit") == 1, "the forwarded packet to be dropped")
    assert not any(b"from behind" in it for it in seen.received())

    # Nor does a crash open the way. Only a node that is stopped gives the interface back, which shows that it is open.
    node.stop(signal.SIGKILL)
    sender.send(through)
    assert went_around() == []
    node.start()
    node.stop()
    sender.send(through)
    wait_for(went_around, "Linux to forward")


def test_the_boundary_holds_for_twins(lab):
    single = Single(lab)
    host, domain = single.host, with_taps(single, ["other"])
    domain["nodes"]["far"] = {"endpoint": single.SERVER}
    node = single.start(domain)
    twins = [Capture(host.interface(name)) for name in ("access-twin", "exit-twin")]
    wires = [Capture(each.interface("eth0")) for each in (single.client, single.server)]
    labelled = struct.pack("!II", 100 << 12 | 1, 255 << 12 | 0x100 | 63) + datagram(single.CLIENT, single.SERVER, 7)

    sender, access = single.client.interface("eth0"), host.interface("access").mac
    sender.send(frame(sender.mac, access, 0x0800, datagram(single.CLIENT, ACCESS, 4789)))
    sender.send(frame(sender.mac, access, 0x8847, labelled))
    for name in ("access-twin", "exit-twin"):
        twin = host.interface(name)
        twin.send(frame(twin.mac, sender.mac, 0x8847, labelled), frame(twin.mac, sender.mac, 0x894F, labelled))
    host.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(labelled, (single.SERVER, 6635))

    wait_for(lambda: node.drops().get("boundary") == 7, "seven frames to be stopped")
    arrived = [it for capture in twins + wires for it in capture.received()]
    assert [it for it in arrived if labelled in it or it[36:38] == (4789).to_bytes(2)] == []


def test_speakers_peer_over_the_ports_of_a_trunk(lab):
    hosts = {name: lab.host(name) for name in "ab"}
    lab.link(*(host.interface("trunk") for host in hosts.values()))
    wire, files = Capture(hosts["a"].interface("trunk")), {}
    for own, (name, peer) in enumerate((("a", 2), ("b", 1)), 1):
        ports = {
            "core": {"interface": "trunk", "vlan": 10, "role": "core", "addresses": f"192.0.2.{own}/24", "tap": "twin"},
            "sf": {"interface": "trunk", "vlan": 20 + own, "role": "service"},
        }
        bgp = bgp_keys({"address": f"192.0.2.{peer}"}, listen=f"192.0.2.{own}:179")
        node = {"endpoint": f"192.0.2.{own}", "ports": ports, "bgp": bgp}
        function = {"node": name, "port": "sf", "mac": f"02:00:00:00:0f:0{own}", "type": "firewall"}
        files[name] = {"version": 1, "nodes": {name: node}, "functions": {f"fw-{name}": function}}
    nodes = [Node(hosts[name], file) for name, file in files.items()]
    for speaker in [Speaker(hosts[name], file) for name, file in files.items()]:
        speaker.wait_for_peers()
    wait_for(lambda: all(len(node.show("functions")) == 2 for node in nodes), "each node to learn the other's function")
    segments = [it for it in wire.received() if (179).to_bytes(2) in (it[38:40], it[40:42])]
    assert {it[12:18].hex() for it in segments} == {"8100000a0800"}
