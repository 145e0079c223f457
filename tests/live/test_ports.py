"""Ports under faults: each loss is counted, and traffic returns unaided.

client --- in [a] out --- server
"""

import os
import signal
import socket
import time
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from lab import Capture, Node, UdpFlows, binary, transfer, wait_for

CLIENT, SERVER, SERVER6 = "198.51.100.7", "203.0.113.9", "2001:db8:5::9"
UDP_SEGMENT = 103
TWO_CORES = sorted(os.sched_getaffinity(0))[:2]
needs_two_cores = pytest.mark.skipif(len(TWO_CORES) < 2, reason="NOT TESTED: two workers need two CPUs")


class Line:
    def __init__(self, lab, last="a"):
        self.lab = lab
        self.client, self.server, self.a = lab.host("client"), lab.host("server"), lab.host("a")
        self.last = self.a if last == "a" else lab.host(last)
        lab.link(self.client.interface("eth0", f"{CLIENT}/24", "2001:db8:c::7/64"), self.a.interface("in"))
        self.client.route("default", "198.51.100.1", "2001:db8:c::1")
        self.plug_in_server()
        self.ports = {
            "in": {"interface": "in", "role": "edge", "addresses": ["198.51.100.1/24", "2001:db8:c::1/64"]},
            "out": {"interface": "out", "role": "edge", "addresses": ["203.0.113.1/24", "2001:db8:5::1/64"]},
        }

    def plug_in_server(self):
        end = self.server.interface("eth0", f"{SERVER}/24", f"{SERVER6}/64", mac="02:00:00:00:00:09")
        self.lab.link(end, self.last.interface("out"))
        self.server.route("default", "203.0.113.1", "2001:db8:5::1")

    def domain(self, **runtime):
        return {"version": 1, "nodes": {"a": {"endpoint": "198.51.100.1", "ports": self.ports, "runtime": runtime}}}

    def start(self, **runtime):
        node = Node(self.a, self.domain(**runtime))
        self.client.wait_to_reach(SERVER, SERVER6)
        return node

    def send(self, count, address=SERVER, size=20):
        """Sends datagrams as one frame, which the kernel leaves to the NIC to cut up."""
        sender = self.client.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size)
        sender.sendto(b"".join(bytes([number]) * size for number in range(count)), (address, 7007))


class MemifLine(Line):
    """client --- in [a] memif [b] out --- server"""

    def __init__(self, lab, role_of_a):
        super().__init__(lab, last="b")

        def node(port, number, role, prefix):
            device = f"net_memif0,role={role},socket={lab.folder}/memif,socket-abstract=no"
            memif = {"device": device, "role": "core", "addresses": f"192.0.2.{number}/30", "mtu": 9000}
            return {
                "endpoint": f"192.0.2.{number}",
                "ports": {port: self.ports[port], "memif": memif | {"mac": f"02:00:00:00:01:0{number}"}},
                "routes": {"prefix": prefix, "via": f"192.0.2.{3 - number}"},
            }

        role_of_b = {"server": "client", "client": "server"}[role_of_a]
        nodes = {"a": node("in", 1, role_of_a, "203.0.113.0/24"), "b": node("out", 2, role_of_b, "198.51.100.0/24")}
        self.near, self.far = (Node(host, {"version": 1, "nodes": nodes}) for host in (self.a, self.last))
        self.client.wait_to_reach(SERVER)


@pytest.fixture
def line(lab):
    return Line(lab)


def port(node, name):
    return next(row for row in node.show("ports") if row["name"] == name)


def wait_for_link(node, name, up):
    wait_for(lambda: port(node, name)["up"] == up, f"port {name} to go {'up' if up else 'down'}")


def assert_buffers_return(node, but=0):
    node.assert_accounted()
    wait_for(lambda: node.show("workers")["pools"][0]["in-use"] == but, "every buffer to be back in its pool")


@pytest.mark.parametrize("address", [SERVER, SERVER6])
def test_udp_that_the_kernel_left_whole_is_cut_into_datagrams(line, address):
    line.start()
    sink = line.server.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind((address, 7007))
    line.send(40, address, size=1201)
    assert [sink.recv(2000) for _ in range(40)] == [bytes([number]) * 1201 for number in range(40)]


def test_a_vlan_tag_that_the_kernel_took_out_is_put_back(line):
    line.ports["in"]["vlan"] = 20
    node = Node(line.a, line.domain())
    wire = line.client.interface("eth0")
    capture = Capture(wire)
    ethernet, request = (
        Ether(src=wire.mac, dst="ff:ff:ff:ff:ff:ff"),
        ARP(hwsrc=wire.mac, psrc=CLIENT, pdst="198.51.100.1"),
    )
    wire.send(*(bytes(ethernet / Dot1Q(vlan=vlan) / request) for vlan in (21, 20)))

    def replies():
        return [frame for frame in map(Ether, capture.received()) if ARP in frame and frame[ARP].op == 2]

    assert [reply.vlan for reply in wait_for(replies, "an ARP reply")] == [20]
    assert node.drops()["not-for-us"] >= 1


@pytest.mark.parametrize("cores", [[], pytest.param(TWO_CORES, marks=needs_two_cores)])
def test_what_the_host_itself_sends_on_the_interface_is_ignored(line, cores):
    node = line.start(cores=cores)
    stray = bytes(
        Ether(src="02:00:00:00:00:01", dst=port(node, "in")["mac"]) / IP(src=CLIENT, dst="198.18.0.1") / UDP()
    )
    line.a.interface("in").send(stray, stray)
    line.client.interface("eth0").send(stray)
    assert wait_for(lambda: node.drops().get("no-route"), "the client's frame") == 1


def test_the_interface_keeps_its_mac_and_gets_the_ports_mtu(line):
    line.ports["in"] |= {"mac": "02:00:00:00:00:aa", "mtu": 4000}
    own = line.a.interface("in").mac
    node = line.start()
    assert "02:00:00:00:00:aa" in line.client.ip("neighbour show 198.51.100.1")
    details = line.a.ip("-details link show in")
    assert all(part in details for part in (own, "promiscuity 1", "mtu 4000"))
    node.stop()
    assert "promiscuity 0" in line.a.ip("-details link show in")


def test_a_frame_larger_than_a_buffer_is_counted(line):
    for end in (line.client.interface("eth0"), line.a.interface("in")):
        end.set("mtu 9000")
    node = line.start()
    line.send(1, size=8000)
    assert wait_for(lambda: node.drops().get("too-big"), "the drop") == 1
    assert_buffers_return(node)


def test_a_flapping_link(line):
    node = line.start()
    for end in [line.a.interface("out"), line.server.interface("eth0")] * 2:
        lost = node.drops()
        end.set("down")
        wait_for_link(node, "out", up=False)
        line.send(5)
        wait_for(lambda: sum(node.drops().values()) >= sum(lost.values()) + 5, "the losses to be counted")  # noqa: B023
        end.set("up")
        wait_for_link(node, "out", up=True)
        line.server.ip("route replace default via 203.0.113.1")
        line.client.wait_to_reach(SERVER)
    assert_buffers_return(node)


@pytest.mark.parametrize("cores", [[], pytest.param(TWO_CORES, marks=needs_two_cores)])
def test_an_interface_that_vanishes_and_returns(line, cores):
    node = line.start(cores=cores)
    for _ in range(2):
        line.a.ip("link delete out")
        wait_for_link(node, "out", up=False)
        assert not line.client.reaches(SERVER)
        line.plug_in_server()
        line.client.wait_to_reach(SERVER)
        transfer(line.client, line.server, SERVER)
    assert node.drops().keys() & {"tx-full", "no-neighbor"}
    assert node.process.output().count("the interface is gone") == 2
    assert_buffers_return(node)


def test_an_empty_pool(line):
    # This driver keeps each frame of its capture in a buffer, which leaves 32 for the other ports.
    capture = Capture(line.client.interface("eth0")).save([bytes(60)] * 32)
    line.ports["hog"] = {"device": f"net_pcap0,rx_pcap={capture},infinite_rx=1", "role": "service"}
    node = line.start(buffers=64)
    line.send(60)
    assert wait_for(lambda: node.drops().get("no-buffer"), "the pool to run dry") >= 60 - 32
    line.client.wait_to_reach(SERVER)
    assert_buffers_return(node, but=32)


def test_a_full_transmit_queue(lab):
    line = MemifLine(lab, "server")
    line.far.process.send_signal(signal.SIGSTOP)
    for _ in range(40):
        line.send(50)
    wait_for(lambda: line.near.drops().get("tx-full", 0) >= 2000 - 1024, "all that the ring cannot hold to be counted")
    assert line.client.reaches("198.51.100.1", "-w30")
    line.far.process.send_signal(signal.SIGCONT)
    line.client.wait_to_reach(SERVER)
    transfer(line.client, line.server, SERVER)
    assert_buffers_return(line.near)


@pytest.mark.parametrize("role", ["server", "client"])
def test_a_restarted_memif_peer(lab, role):
    line = MemifLine(lab, role)
    flows = UdpFlows(line.client, line.server, SERVER)
    for ending in (signal.SIGKILL, signal.SIGTERM):
        line.far.stop(ending)
        wait_for_link(line.near, "memif", up=False)
        line.far.start()
        line.client.wait_to_reach(SERVER)
    flows.stop()
    transfer(line.client, line.server, SERVER)
    assert line.near.drops().keys() & {"tx-full", "no-neighbor"}
    assert "librte_" not in line.near.process.output(), "DPDK dumped its stack"
    assert_buffers_return(line.near)


@pytest.mark.parametrize("device", [None, "net_ring0"])
def test_an_idle_node_uses_under_five_percent_of_a_core(line, device):
    if device:
        line.ports["spare"] = {"device": device, "role": "service"}
    node = line.start(idle="sleep")

    def seconds_used():
        threads = Path(f"/proc/{node.process.pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9

    before = seconds_used()
    time.sleep(4)
    share = (seconds_used() - before) / 4
    print(f"idle: {share:.2%} of a core")
    assert 0 < share < 0.05


@needs_two_cores
@pytest.mark.parametrize("distribute", [False, True])
def test_two_workers_share_the_flows_and_keep_each_in_order(line, distribute):
    node = line.start(cores=TWO_CORES, distribute=distribute)
    flows = UdpFlows(line.client, line.server, SERVER, flows=32, rate=50_000, count=2000)
    assert flows.finish() == []
    for flow in range(32):
        numbers = [number for number in flows.arrived() if number % 32 == flow]
        assert numbers == sorted(numbers)
    assert all(worker["packets"] > 200 for worker in node.show("workers")["workers"])
    transfer(line.client, line.server, SERVER, size=4 << 20)
    assert_buffers_return(node)


def test_a_start_without_the_right_to_open_an_interface_says_so(line):
    file = Node(line.a, line.domain()).file
    places = "--socket", line.a.folder / "other.sock", "--state-dir", line.a.folder / "other"
    result = line.a.run("setpriv", "--bounding-set=-net_raw", binary(), "run", file, *places, check=False)
    assert result.returncode == 1
    assert 'port in: no permission to open the interface "in"' in result.stderr
    assert "CAP_NET_RAW" in result.stderr
