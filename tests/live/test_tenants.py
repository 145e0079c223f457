"""config/tenants.yaml with Linux hosts. Open vSwitch tags their frames, and carries the core untagged.

blue-client --+                        +-- blue-server
red-client ---+--------- switch -------+-- red-server
                        |      |
             fw --- [a] trunk  trunk [b] --- ids
"""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

from lab import ROOT, Capture, Mirror, Node, listen, wait_for
from lab.ovs import OpenVswitch

FILE = ROOT / "config/tenants.yaml"
CLIENT, SERVER = "10.1.0.7", "10.2.0.9"
VLANS = {"blue": 10, "red": 20}


def wire(lab):
    switch = lab.host("switch")
    ovs, ends = OpenVswitch(switch), {}
    ovs.add_bridge("br0")
    for tenant, vlan in VLANS.items():
        for offset, (kind, address) in enumerate({"client": CLIENT, "server": SERVER}.items()):
            name = f"{tenant}-{kind}"
            ends[name] = end = lab.host(name).interface("eth0", f"{address}/24")
            lab.link(end, switch.interface(name))
            end.host.run("ethtool", "--offload", "eth0", "tx", "off")  # Open vSwitch does not finish checksums
            end.host.route("default", f"10.{offset + 1}.0.1")
            ovs.vsctl(f"add-port br0 {name} tag={vlan + offset}")
    functions = []
    for number, (node, function) in enumerate({"a": "fw", "b": "ids"}.items(), 1):
        host, far = lab.host(node), lab.host(function).interface("eth0", mac=f"02:00:00:00:0f:0{number}")
        lab.link(host.interface("trunk"), switch.interface(f"to-{node}"), mtu=1600)
        ovs.vsctl(f"add-port br0 to-{node}")
        lab.link(far, host.interface("sf"), mtu=1600)
        functions.append(Mirror(far))
    return ends, functions, [Node(lab.hosts[name], FILE) for name in "ab"]


def data_of(tenant):
    """Every segment of it names the tenant."""
    noise = random.Random(tenant)
    return b"".join(f"<{tenant}>".encode() + noise.randbytes(50).hex().encode() for _ in range(5000))


def echo(near, far, data):
    with ThreadPoolExecutor(1) as pool:
        for sender, receiver in (near, far), (far, near):
            pool.submit(sender.sendall, data)
            assert receiver.makefile("rb").read(len(data)) == data


def test_two_tenants_with_the_same_addresses_never_see_each_other(lab):
    ends, functions, (a, b) = wire(lab)
    captures = {name: Capture(end) for name, end in ends.items()}
    on_red = a.spawn("capture", "--port", "red", "--write", lab.folder / "red.pcapng")
    on_red.wait_for_output("capturing")

    # Both connections have the same addresses and ports, and run at the same time.
    connections = {}
    for tenant in VLANS:
        client, server = lab.hosts[f"{tenant}-client"], lab.hosts[f"{tenant}-server"]
        client.wait_to_reach("10.1.0.1", SERVER)
        server.wait_to_reach("10.2.0.1")
        listener, near = listen(server, SERVER, 80), client.socket(socket.AF_INET, socket.SOCK_STREAM)
        near.bind((CLIENT, 40000))
        near.connect((SERVER, 80))
        far = server.cleanup.enter_context(listener.accept()[0])
        far.settimeout(near.gettimeout())
        connections[tenant] = near, far
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda tenant: echo(*connections[tenant], data_of(tenant)), VLANS))

    for name, capture in captures.items():
        seen = {tenant for tenant in VLANS for frame in capture.received() if f"<{tenant}>".encode() in frame}
        assert seen == {name.split("-")[0]}
    for function in functions:
        assert {key.split("/")[0] for key in function.seen()} == {"100", "101", "200", "201"}
    learned = {row["port"]: row["mac"] for row in b.show("neighbors") if row["address"] == SERVER}
    assert learned == {tenant: ends[f"{tenant}-server"].mac for tenant in VLANS}
    assert [(port["name"], port["vrf"]) for port in a.show("ports")][:3] == [
        ("blue", "blue"),
        ("red", "red"),
        ("core", None),
    ]

    captured = lab.folder / "red.pcapng"
    wait_for(lambda: b"<red>" in captured.read_bytes(), "the capture to have red's frames")
    on_red.stop()
    assert b"<blue>" not in captured.read_bytes()
    for node in a, b:
        ports = node.assert_accounted()["ports"]
        assert all(ports[name][way] > len(data_of("red")) for name in VLANS for way in ("rx-bytes", "tx-bytes"))

    # An error goes back to the tenant that it is about, and the underlay is out of every tenant's reach.
    unrouted = lab.hosts["red-client"].run("ping", "-n", "-c1", "-W30", "10.3.0.9", check=False)
    assert "From 10.1.0.1 icmp_seq=1 Destination Net Unreachable" in unrouted.stdout
    assert not any(frame[23] == 1 and frame[34] == 3 for frame in captures["blue-client"].received())
    assert not lab.hosts["blue-client"].reaches("192.0.2.1")

    # Shutting one tenant's port down leaves the other's connection on the same trunk alone.
    a.apply(FILE.read_text().replace("vlan: 20,", "vlan: 20, shutdown: true,"))
    assert not lab.hosts["red-client"].reaches(SERVER)
    assert "port-down" in a.drops()
    echo(*connections["blue"], data_of("blue"))
