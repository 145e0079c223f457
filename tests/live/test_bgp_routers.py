"""FlowSpec with BIRD and FRR, and a peer that a valid route upsets."""

import json
import shutil
import tempfile
from pathlib import Path

import pytest

from lab import wait_for
from lab.bgp import ASN, Speaker, bgp_keys

OURS, BIRD, FRR = "10.0.0.1", "10.0.0.2", "10.0.0.3"
DISCARDING = """route flow4 { dst 198.51.100.0/24; proto = 17; dport 53, 5000..5009; }
    { bgp_ext_community.add((generic, 0x80060000, 0)); };"""
# FRR 8.4 answers this valid rule with a NOTIFICATION.
WITH_OFFSET = "route flow6 { dst 2001:db8:9::/48; src ::1234:5678:9a00:0/104 offset 64; };"

BIRD_CONF = """
router id {bird};
log stderr all;
flow4 table rules4;
flow6 table rules6;
protocol device {{}}
protocol static {{ flow4 {{ table rules4; }}; {rules4} }}
protocol static {{ flow6 {{ table rules6; }}; {rules6} }}
protocol bgp ours {{
    local {bird} as {asn}; neighbor {ours} as {asn}; passive;
    flow4 {{ table rules4; import all; export all; }};
    flow6 {{ table rules6; import all; export all; }};
}}
"""

FRR_CONF = """
router bgp {asn}
 bgp router-id {frr}
 no bgp default ipv4-unicast
 neighbor {ours} remote-as {asn}
 neighbor {ours} timers connect 1
 {passive}
 address-family ipv4 flowspec
  neighbor {ours} activate
 address-family ipv6 flowspec
  neighbor {ours} activate
"""


class Bird:
    def __init__(self, host, rules4="", rules6=""):
        self.host, self.file, self.socket = host, host.folder / "bird.conf", host.folder / "bird.ctl"
        self._write(rules4, rules6)
        host.start("bird", "-f", "-c", self.file, "-s", self.socket).wait_until(self.socket.exists, "BIRD's socket")

    def _write(self, rules4, rules6):
        self.file.write_text(BIRD_CONF.format(bird=BIRD, ours=OURS, asn=ASN, rules4=rules4, rules6=rules6))

    def announce(self, rules4="", rules6=""):
        self._write(rules4, rules6)
        assert "Reconfigur" in self.ask("configure")

    def ask(self, words):
        return self.host.run("birdc", "-s", self.socket, words).stdout


class Bgpd:
    """FRR's bgpd alone. Unless it `connects`, it only listens; if it does, it listens where nobody calls."""

    def __init__(self, host, connects):
        self.host = host
        # FRR gives up root, and so cannot enter the lab's folder.
        self.folder = Path(host.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="chainring-frr-")))
        shutil.chown(self.folder, "frr", "frr")
        passive = "" if connects else f"neighbor {OURS} passive"
        (self.folder / "bgpd.conf").write_text(FRR_CONF.format(asn=ASN, frr=FRR, ours=OURS, passive=passive))
        places = ["-f", self.folder / "bgpd.conf", "-i", self.folder / "bgpd.pid", "--vty_socket", self.folder]
        options = ["--no_zebra", "--vty_port", 0, "--log", "stdout", "--bgp_port", 1179 if connects else 179]
        host.start("/usr/lib/frr/bgpd", *places, *options)

    def ask(self, words):
        return self.host.run("vtysh", "--vty_socket", self.folder, "-d", "bgpd", "-c", words, check=False).stdout

    def sessions_so_far(self):
        return json.loads(self.ask("show bgp neighbors json"))[OURS]["connectionsEstablished"]


@pytest.fixture
def hosts(lab):
    hosts = {address: lab.host(name) for name, address in (("ctl", OURS), ("bird", BIRD), ("frr", FRR))}
    lab.bridge(*(host.interface("bgp", f"{address}/24") for address, host in hosts.items()))
    return hosts


def start_controller(hosts):
    bgp = bgp_keys({"address": BIRD, "controller": True}, {"address": FRR}, controller=True, listen=f"{OURS}:179")
    rules = [
        {"match": {"dst": "203.0.113.0/24", "protocol": "tcp", "dst-port": [80, "8000-8080"]}, "steer": "web"},
        {"match": {"dst": "2001:db8:7::/48"}, "steer": "web"},
    ]
    paths = {"web": {"spi": 239, "hops": [{"type": "dpi"}]}}
    nodes = {"ctl": {"endpoint": OURS, "bgp": bgp}}
    return Speaker(hosts[OURS], {"version": 1, "nodes": nodes, "paths": paths, "classifiers": rules})


def peer(speaker, address):
    return next(row for row in speaker.peers() if row["address"] == address)


def test_flowspec_goes_both_ways_with_bird(hosts):
    bird = Bird(hosts[BIRD], DISCARDING, WITH_OFFSET)
    speaker = start_controller(hosts)
    wait_for(lambda: "2001:db8:7::/48" in bird.ask("show route table rules6"), "BIRD to read our rules")
    ours = bird.ask("show route table rules4 protocol ours all")
    assert "dst 203.0.113.0/24; proto 6; dport 80,8000..8080;" in ours
    assert "(generic, 0x800d0000, 0xef000000)" in ours

    wait_for(lambda: peer(speaker, BIRD)["received"] == 2, "BIRD's rules")
    theirs = {row["route"]: row["details"] for row in speaker.routes() if row["peer"] == BIRD}
    assert theirs == {
        "flow ipv4 dst 198.51.100.0/24 protocol 17 dst-port 53,>=5000&<=5009": ["drop"],
        "flow ipv6 dst 2001:db8:9::/48 src ::1234:5678:9a00:0/64-104": [],
    }
    bird.announce()
    wait_for(lambda: peer(speaker, BIRD)["received"] == 0, "BIRD to withdraw them")
    assert (peer(speaker, BIRD)["malformed-updates"], peer(speaker, BIRD)["resets"]) == (0, 0)


@pytest.mark.parametrize("frr_connects", [False, True], ids=["we-connect", "frr-connects"])
def test_frr_is_damped_while_a_reflected_rule_makes_it_reset(hosts, frr_connects):
    bird, frr = Bird(hosts[BIRD]), Bgpd(hosts[FRR], frr_connects)
    speaker = start_controller(hosts)
    wait_for(lambda: "203.0.113.0/24" in frr.ask("show bgp ipv4 flowspec detail"), "FRR to read our rule")
    assert peer(speaker, FRR)["resets"] == 0

    bird.announce(rules6=WITH_OFFSET)
    speaker.process.wait_for_output("it stays idle for 10s")
    row = peer(speaker, FRR)
    assert (row["state"], row["resets"], frr.sessions_so_far()) == ("idle", 4, 4)
    assert row["last-error"].startswith("received NOTIFICATION")
    assert "kept idle for" in speaker.text("peers")

    bird.announce()
    wait_for(lambda: "203.0.113.0/24" in frr.ask("show bgp ipv4 flowspec detail"), "the session to return unaided")
    assert (peer(speaker, FRR)["resets"], peer(speaker, BIRD)["resets"]) == (4, 0)
