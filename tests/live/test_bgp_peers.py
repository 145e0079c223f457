"""The speaker's transport, and sessions with GoBGP and ExaBGP."""

import json
import socket
import time

import pytest

from lab import Capture, binary, label_stack, transfer, wait_for
from lab.bgp import ASN, Speaker, bgp_keys

HERE = {4: "10.0.0.1", 6: "2001:db8:b::1"}
THERE = {4: "10.0.0.2", 6: "2001:db8:b::2"}


def cable(lab, here, there):
    ends = ((here, HERE), (there, THERE))
    lab.link(*(host.interface("bgp", f"{own[4]}/24", f"{own[6]}/64") for host, own in ends))
    return here, there


def controller_file(name, endpoint, peer, **keys):
    """With one path and one rule to announce."""
    return {
        "version": 1,
        "nodes": {name: {"endpoint": endpoint, "bgp": bgp_keys(peer, controller=True, **keys)}},
        "paths": {"web": {"spi": 239, "hops": [{"type": "dpi"}]}},
        "classifiers": [{"match": {"dst": "203.0.113.0/24", "dst-port": [80, "8000-8080"]}, "steer": "web"}],
    }


@pytest.fixture
def pair(lab):
    return cable(lab, lab.host("here"), lab.host("there"))


@pytest.mark.parametrize(("version", "listen"), [(4, "10.0.0.1:179"), (4, "[::]:179"), (6, "[2001:db8:b::1]:179")])
def test_a_session_needs_the_right_password(pair, version, listen):
    def caller(**password):
        return controller_file("there", THERE[4], {"address": HERE[version], **password})

    peer = {"address": THERE[version], "password": "right"}
    listener = Speaker(pair[0], controller_file("here", HERE[4], peer, listen=listen))
    speaker = Speaker(pair[1], caller(password="wrong"))
    wait_for(lambda: counter(pair[0], "TCPMD5Failure"), "the kernel to refuse a wrong signature")
    speaker.write(caller())
    wait_for(lambda: counter(pair[0], "TCPMD5NotFound"), "the kernel to refuse a missing signature")
    assert listener.peers()[0]["state"] != "established"
    speaker.write(caller(password="right"))
    wait_for(lambda: listener.peers()[0]["received"] == 2, "the routes")


def counter(host, name):
    names, values = (line.split() for line in host.run("cat", "/proc/net/netstat").stdout.splitlines()[:2])
    return int(values[names.index(name)])


def test_it_listens_only_where_told_and_hangs_up_on_strangers(pair):
    here, there = pair
    speaker = Speaker(here, controller_file("here", HERE[4], {"address": "10.0.0.9"}))
    assert here.run("ss", "-Hltn").stdout == ""
    speaker.write(controller_file("here", HERE[4], {"address": "10.0.0.9"}, listen="10.0.0.1:1179"))
    listening = wait_for(lambda: here.run("ss", "-Hltn").stdout.splitlines(), "the listener")
    assert [line.split()[3] for line in listening] == ["10.0.0.1:1179"]
    stranger = there.socket(socket.AF_INET, socket.SOCK_STREAM)
    stranger.connect((HERE[4], 1179))
    assert stranger.recv(100) == b""


def test_a_speaker_that_cannot_start_says_why(pair):
    here, _ = pair
    speaker = Speaker(here, controller_file("here", HERE[4], {"address": THERE[4]}, listen="10.0.0.1:179"))
    plain = here.folder / "plain.yaml"
    plain.write_text(json.dumps({"version": 1, "nodes": {"here": {"endpoint": HERE[4]}}}))
    for file, socket_name, reason in (
        (speaker.file, "chainring.sock", "already running"),
        (speaker.file, "other.sock", "cannot listen on 10.0.0.1:179"),
        (plain, "other.sock", "has no `bgp`"),
    ):
        result = here.run(binary(), "bgp", file, "--node", "here", "--socket", here.folder / socket_name, check=False)
        assert (result.returncode, reason in result.stderr) == (1, True), result.stderr


GOBGP = """
[global.config]
as = {asn}
router-id = "10.0.0.2"
[[neighbors]]
[neighbors.config]
neighbor-address = "{address}"
peer-as = {our_asn}
auth-password = "secret"
[neighbors.timers.config]
hold-time = 6
keepalive-interval = 2
[neighbors.graceful-restart.config]
enabled = true
"""
GOBGP_FAMILY = '[[neighbors.afi-safis]]\n[neighbors.afi-safis.config]\nafi-safi-name = "{}"\n'


@pytest.mark.parametrize(("version", "our_asn", "asn"), [(4, ASN, ASN), (6, 4_200_000_001, 4_200_000_002)])
def test_a_session_with_gobgp_stays_up_and_carries_rules_both_ways(pair, version, our_asn, asn):
    here, there = pair
    families = "".join(map(GOBGP_FAMILY.format, ("ipv4-unicast", "ipv4-flowspec", "ipv6-flowspec")))
    (there.folder / "gobgp.toml").write_text(GOBGP.format(asn=asn, our_asn=our_asn, address=HERE[version]) + families)
    there.start("gobgpd", "-f", there.folder / "gobgp.toml", "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
    peer = {"address": THERE[version], "asn": asn, "password": "secret", "controller": True}
    speaker = Speaker(here, controller_file("here", HERE[4], peer, asn=our_asn, listen="[::]:179"))
    speaker.wait_for_peers()

    def gobgp(words):
        return there.run("gobgp", *words.split()).stdout

    ours = "[destination: 203.0.113.0/24][destination-port: ==80 >=8000&<=8080]"
    wait_for(lambda: ours in gobgp("global rib -a ipv4-flowspec"), "GoBGP to read the rule")
    gobgp("global rib -a ipv6-flowspec add match destination 2001:db8:9::/48 protocol tcp tcp-flags =S then discard")
    theirs = "flow ipv6 dst 2001:db8:9::/48 protocol 6 tcp-flags all:0x2"
    wait_for(lambda: theirs in speaker.text("routes"), "GoBGP's rule")

    time.sleep(13)  # more than twice the hold time
    [session] = speaker.peers()
    assert (session["state"], session["hold-seconds"], session["malformed-updates"]) == ("established", 6, 0)
    assert session["up-seconds"] >= 13


EXABGP = """
neighbor 10.0.0.1 {{
    router-id 10.0.0.2; local-address 10.0.0.2; local-as 64512; peer-as 64512;
    family {{ ipv4 flow; ipv4 nlri-mpls; }}
    {routes}
}}
"""


def start_with_exabgp(chain, name, routes):
    """Starts the chain, in which this node has ExaBGP as its controller."""
    host, there = cable(chain.lab, chain.lab.hosts[name], chain.lab.host("exabgp"))
    chain.domain["nodes"][name]["bgp"] = bgp_keys({"address": THERE[4], "controller": True}, listen="10.0.0.1:179")
    chain.start()
    (there.folder / "exabgp.conf").write_text(EXABGP.format(routes=routes))
    settings = ["exabgp.daemon.user=root", "exabgp.api.cli=false", "exabgp.log.destination=stdout"]
    return Speaker(host, chain.domain), there.start("env", *settings, "exabgp", there.folder / "exabgp.conf")


def test_packets_follow_a_flowspec_rule_from_exabgp(chain):
    del chain.domain["classifiers"][0]
    # The community is RFC 9015's figure 10: SPI 100, its first hop, any type.
    rule = """flow { route web {
        match { destination 203.0.113.0/24; protocol tcp; destination-port [ =80 >=8000&<=8080 ]; }
        then { extended-community [ target:64512:1 0x800d000064000000 ]; }
    } }"""
    _, exabgp = start_with_exabgp(chain, "edge", rule)
    edge = chain.nodes["edge"]
    exabgp.wait_until(lambda: edge.show("rules"), "the rule")

    for port in (80, 8042):
        transfer(chain.client, chain.server, chain.SERVER, port, size=50_000)
    assert chain.functions["sfa"].seen().keys() == {"100/255", "200/254"}
    assert not chain.client.reaches(chain.SERVER)
    assert edge.drops()["no-route"] >= 1

    exabgp.stop()
    wait_for(lambda: not edge.show("rules"), "the rule to go with its session")


def test_a_prefix_sid_from_exabgp_fills_the_label_table(chain):
    chain.domain["nodes"]["a"] |= {"sr": {"index": 1}, "neighbors": {"192.0.2.77": "02:00:00:00:00:77"}}
    # The attribute is RFC 9012's: MPLS in UDP, to 192.0.2.77.
    route = """static { route 192.0.2.77/32 next-hop 192.0.2.77 label [ 20007 ]
        bgp-prefix-sid [ 7, [ ( 20000,1000 ) ] ] attribute [ 0x17 0xc0 0x000d000c060a000000000001c000024d ]; }"""
    speaker, exabgp = start_with_exabgp(chain, "a", " ".join(route.split()))
    node = chain.nodes["a"]
    exabgp.wait_until(lambda: 16007 in [row["label"] for row in node.show("labels")], "the SID")
    assert "srgb of 1000 from 20000" in speaker.text("routes")

    port = chain.switch.interface("a")
    capture = Capture(port)
    ethernet = bytes.fromhex(node.host.interface("core").mac.replace(":", "") + "020000000099" + "8847")
    port.send(ethernet + (16007 << 12 | 9).to_bytes(4) + (77 << 12 | 1 << 8 | 5).to_bytes(4) + bytes(64))
    [frame] = wait_for(lambda: [frame for frame in capture.received() if label_stack(frame)], "the packet")
    assert (socket.inet_ntoa(frame[30:34]), label_stack(frame)) == ("192.0.2.77", [(20007, 8), (77, 5)])
