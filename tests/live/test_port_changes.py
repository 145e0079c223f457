"""Ports change by `apply`, while numbered datagrams cross two others.

client --- in [a] out --- server
            extra --- guest
"""

import json
import signal

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from lab import Capture, UdpFlows, transfer, wait_for
from test_ports import SERVER, TWO_CORES, Line, needs_two_cores

GUEST, GATEWAY, MAC = "10.9.0.2", "10.9.0.1", "02:00:00:00:09:01"
EXTRA = {"interface": "extra", "role": "edge", "addresses": f"{GATEWAY}/24"}


class Changing(Line):
    def __init__(self, lab, **runtime):
        super().__init__(lab)
        self.guest, self.runtime = lab.host("guest"), runtime
        self.cable = self.guest.interface("eth0", f"{GUEST}/24")
        lab.link(self.cable, self.a.interface("extra"))
        self.guest.route("default", GATEWAY)
        self.node = self.start(**runtime)
        self.flows = UdpFlows(self.client, self.server, SERVER, flows=8, rate=2000, count=400_000)

    def file(self, **ports):
        """The new ports come first, so that the others' places in the file change."""
        domain = self.domain(**self.runtime)
        domain["nodes"]["a"]["ports"] = ports | {name: port for name, port in self.ports.items() if name not in ports}
        return domain

    def apply(self, *options, check=True, **ports):
        before = self.flows.sent
        result = self.node.apply(self.file(**ports), *options, check=check)
        wait_for(lambda: self.flows.sent > before + 50, "datagrams to cross the change")
        return result

    def port(self, name):
        return next((port for port in self.node.show("ports") if port["name"] == name), None)

    def interface(self, name):
        return json.loads(self.a.ip(f"-json -details link show dev {name}"))[0]

    def assert_undisturbed(self):
        self.flows.stop()
        assert self.flows.finish() == []
        arrived = self.flows.arrived()
        assert len(arrived) == self.flows.sent
        for flow in range(8):
            numbers = [number for number in arrived if number % 8 == flow]
            assert numbers == sorted(numbers)
        print(f"{len(arrived)} datagrams, none lost, doubled or overtaken")
        counters = self.node.assert_accounted()
        assert counters["ports"]["out"]["tx"] >= len(arrived), "a port that stayed has lost its counts"
        return counters


@pytest.mark.parametrize("runtime", [{}, pytest.param({"cores": TWO_CORES, "distribute": True}, marks=needs_two_cores)])
def test_a_port_is_added_changed_shut_down_and_removed(lab, runtime):
    line = Changing(lab, **runtime)
    assert "+ nodes.a.ports.extra" in line.apply(extra=EXTRA).stdout
    line.guest.wait_to_reach(SERVER)

    jumbo = EXTRA | {"mtu": 9000}
    line.cable.set("mtu 9000")
    line.apply(extra=jumbo)
    assert line.interface("extra")["mtu"] == 9000
    assert line.guest.reaches(GATEWAY, "-s8972", "-Mdo", "-w30")

    line.apply(extra=jumbo | {"mac": MAC})
    wait_for(lambda: MAC in line.guest.ip(f"neighbor show {GATEWAY}"), "the guest to hear of the new MAC")
    line.cable.set("mtu 1500")
    transfer(line.guest, line.server, SERVER)

    line.apply(extra=EXTRA | {"shutdown": True})
    assert (line.port("extra")["shutdown"], line.port("extra")["up"]) == (True, False)
    wait_for(lambda: "NO-CARRIER" in line.guest.ip("link show dev eth0"), "the guest to lose its link")
    assert line.interface("extra")["mtu"] == 1500
    line.apply(extra=EXTRA)
    line.guest.wait_to_reach(SERVER)

    counted = line.node.show("counters")["ports"]["extra"]["rx"]
    line.apply()
    assert line.port("extra") is None
    assert line.interface("extra")["allmulti"] == 0, "its sockets are still open"
    assert not line.guest.reaches(GATEWAY)

    line.apply(again=EXTRA)
    line.guest.wait_to_reach(SERVER)
    counters = line.assert_undisturbed()
    assert counters["removed-ports"]["rx"] >= counted > counters["ports"]["again"]["rx"]


def test_a_thousand_ports_join_and_leave_the_busy_interface(lab):
    line = Changing(lab)
    trunk = {f"v{vlan}": {"interface": "in", "vlan": vlan, "role": "edge"} for vlan in range(1, 1101)}
    capture = line.node.spawn("capture", "--write", line.a.folder / "late.pcapng")
    capture.wait_for_output("capturing")
    line.apply(**trunk, **{"in": line.ports["in"] | {"mtu": 4000}})
    seen = Capture(line.server.interface("eth0"))
    mac = line.port("v1")["mac"]
    packet = IP(src="198.51.100.9", dst=SERVER) / UDP(sport=9, dport=7009) / b"tagged"
    frames = [bytes(Ether(src=MAC, dst=mac) / Dot1Q(vlan=vlan) / packet) for vlan in range(1, 1101)]
    line.client.interface("eth0").send(*frames)
    wait_for(lambda: sum(b"tagged" in frame for frame in seen.received()) == 1100, "a frame of each VLAN")
    ports = line.node.show("counters")["ports"]
    assert {ports[name]["rx"] for name in trunk} == {1}

    def names():
        fields = "-Yvlan", "-Tfields", "-eframe.interface_name", "-evlan.id"
        return line.a.run("tshark", "-r", line.a.folder / "late.pcapng", *fields, check=False).stdout.splitlines()

    wait_for(names, "the capture to have the new ports")
    capture.stop(signal.SIGINT)
    assert all(name == f"v{vlan}" for name, vlan in map(str.split, names()))
    line.apply()
    line.assert_undisturbed()


def test_dpdk_devices_come_restart_and_go(lab):
    line = Changing(lab)
    packet = {"device": "net_af_packet0,iface=extra", "role": "edge", "addresses": f"{GATEWAY}/24", "mac": MAC}
    for _ in range(2):
        line.apply(extra=packet)
        line.guest.wait_to_reach(SERVER)
        jumbo = {"device": "net_null0,no-rx=1", "role": "service", "mtu": 9000}
        line.apply(extra=packet | {"device": packet["device"] + ",framecnt=256"}, jumbo=jumbo)
        line.guest.wait_to_reach(SERVER)
        assert (line.port("jumbo")["up"], line.port("jumbo")["mtu"]) == (True, 9000)
        line.apply()
    assert len(line.node.show("workers")["pools"]) == 3, "pools are not used again"
    line.assert_undisturbed()


def test_a_refused_change_leaves_nothing_behind(lab):
    line = Changing(lab)
    null = {"device": "net_null0,no-rx=1", "role": "service"}
    line.apply(null=null)

    def state():
        links = [{key: line.interface(name)[key] for key in ("mtu", "allmulti")} for name in ("in", "extra")]
        return line.node.show("status")["generation"], line.node.show("ports"), line.node.show("config"), links

    before = state()
    good = {"extra": EXTRA | {"mtu": 9000}, "in": line.ports["in"] | {"mtu": 9000}, "null": null}
    for bad, message in [
        ({"lost": {"interface": "lost", "role": "edge"}}, 'port lost: there is no interface "lost"; nothing was'),
        ({"null": null | {"device": "net_null0,nonsense=1"}}, 'port null: cannot create the device "net_null0"'),
        ({"nic": {"device": "0000:3b:00.0", "role": "edge"}}, "needs a restart"),
    ]:
        result = line.apply(check=False, **(good | bad))
        assert result.returncode == 1
        assert message in result.stderr
        assert state() == before

    # The state cannot be saved, which shows only after all devices were opened.
    line.a.run("mv", line.node.state_dir, line.a.folder / "away")
    line.node.state_dir.touch()
    assert "nothing was changed" in line.apply(check=False, **good).stderr
    assert state() == before
    line.assert_undisturbed()


def test_a_trial_that_removed_a_port_is_rolled_back(lab):
    line = Changing(lab)
    line.apply(extra=EXTRA)
    line.apply("--confirm", "1h")
    assert line.port("extra") is None
    line.node.cli("rollback")
    line.guest.wait_to_reach(SERVER)

    line.apply("--confirm", "1h")
    line.a.ip("link delete extra")
    line.node.cli("rollback")
    assert not line.port("extra")["up"]
    line.assert_undisturbed()
