"""A controller and three nodes whose files know nothing of each other. BGP runs on a network of its own."""

import signal
import time

import pytest

from lab import Mirror, Node, UdpFlows, transfer, wait_for
from lab.bgp import Speaker, bgp_keys

CONTROLLER = "10.0.0.100"
ADDRESSES = {"edge": "10.0.0.10", "a": "10.0.0.1", "b": "10.0.0.2"}
SECOND_MAC = "02:00:00:00:0f:03"


class Overlay:
    """The usual chain, cut into one file for each node and one for the controller."""

    def __init__(self, chain):
        self.chain, lab = chain, chain.lab
        members = (lab.hosts[name].interface("bgp", f"{address}/24") for name, address in ADDRESSES.items())
        lab.bridge(lab.host("ctl").interface("bgp", f"{CONTROLLER}/24"), *members)

        whole = chain.domain
        whole["functions"]["sfa"]["type"], whole["functions"]["sfb"]["type"] = "firewall", "dpi"
        self.files = {}
        for name, node in whole["nodes"].items():
            node["bgp"] = bgp_keys({"address": CONTROLLER, "controller": True})
            functions = {key: function for key, function in whole["functions"].items() if function["node"] == name}
            self.files[name] = {"version": 1, "nodes": {name: node}, "functions": functions}

        peers = ({"address": address} for address in ADDRESSES.values())
        self.plan = {
            "version": 1,
            "nodes": {"ctl": {"endpoint": CONTROLLER, "bgp": bgp_keys(*peers, controller=True, listen="0.0.0.0:179")}},
            "paths": {
                "out": {"spi": 100, "reverse": "back", "hops": [{"type": "firewall"}, {"type": "dpi"}]},
                "back": {"spi": 200, "reverse": "out", "hops": [{"type": "dpi"}, {"type": "firewall"}]},
            },
            "classifiers": [{"match": rule["match"], "steer": rule["steer"]} for rule in whole["classifiers"]],
        }

    def start(self):
        hosts = self.chain.lab.hosts
        self.controller = Speaker(hosts["ctl"], self.plan)
        self.nodes = {name: Node(hosts[name], file) for name, file in self.files.items()}
        self.speakers = {name: Speaker(hosts[name], file) for name, file in self.files.items()}
        wait_for(self._has_settled, "every node to have every route")
        self.chain.wait_until_open()

    def _has_settled(self):
        usable = ({spi for spi, path in self.paths(name).items() if path["usable"]} for name in self.nodes)
        routes = self.speakers["edge"].text("routes")
        has_rules = routes.count("steer spi") >= len(self.plan["classifiers"]) and "problem" not in routes
        return has_rules and all(each >= {100, 200} for each in usable)

    def spare_firewall(self):
        """Wires a second firewall to b, which does not yet have it in its file."""
        lab = self.chain.lab
        interface = lab.host("spare").interface("eth0", mac=SECOND_MAC)
        lab.link(interface, lab.hosts["b"].interface("sf2"), mtu=9000)
        self.files["b"]["nodes"]["b"]["ports"]["sf2"] = {"interface": "sf2", "role": "service", "mtu": 9000}
        return Mirror(interface)

    def traffic(self):
        return UdpFlows(self.chain.client, self.chain.server, self.chain.SERVER, flows=32, rate=200)

    def firewalls(self):
        return [row for row in self.nodes["edge"].show("functions") if row["type"] == "firewall"]

    def paths(self, node="edge"):
        return {row["spi"]: row for row in self.nodes[node].show("paths")}


@pytest.fixture
def overlay(chain):
    return Overlay(chain)


def let_pass(flows, count=100):
    wanted = len(flows.arrived()) + count
    wait_for(lambda: len(flows.arrived()) >= wanted, f"{count} more datagrams")


def assert_no_loss(flows):
    let_pass(flows)
    flows.stop()
    assert flows.finish() == []


def test_tcp_flows_and_show_says_where_everything_came_from(overlay, chain):
    overlay.start()
    for server, client in ((chain.SERVER, chain.CLIENT), (chain.SERVER6, chain.CLIENT6)):
        assert transfer(chain.client, chain.server, server, size=200_000) == client
    assert chain.functions["sfa"].seen().keys() == {"100/255", "200/254"}
    assert chain.functions["sfb"].seen().keys() == {"100/254", "200/255"}

    path = overlay.paths()[100]
    assert (path["source"], path["peer"], path["usable"]) == ("bgp", CONTROLLER, True)
    sources = {row["type"]: row["source"] for row in overlay.nodes["a"].show("functions")}
    assert sources == {"firewall": "file", "dpi": "bgp"}
    assert overlay.nodes["a"].show("config")["paths"] == {}
    assert overlay.controller.text("peers").count("established") == 3
    routes = overlay.speakers["edge"].text("routes")
    for words in ("path 10.0.0.100:100 spi 100", "si 254: any dpi", "mpls-udp to 192.0.2.2", "steer spi 200"):
        assert words in routes
    assert "problem" not in routes
    for node in overlay.nodes.values():
        node.assert_accounted()


def test_a_function_is_added_and_one_withdrawn_under_traffic(overlay, chain):
    spare = overlay.spare_firewall()
    overlay.start()
    flows = overlay.traffic()
    let_pass(flows)

    overlay.files["b"]["functions"]["spare"] = {"node": "b", "type": "firewall", "port": "sf2", "mac": SECOND_MAC}
    overlay.nodes["b"].apply(overlay.files["b"])
    wait_for(lambda: spare.seen().get("100/255"), "the new firewall to get flows")
    assert len(overlay.firewalls()) == 2

    overlay.nodes["a"].cli("drain", "sfa")
    wait_for(lambda: len(overlay.firewalls()) == 1, "the first firewall to be withdrawn")
    let_pass(flows)
    before = chain.functions["sfa"].seen()
    assert_no_loss(flows)
    assert chain.functions["sfa"].seen()["100/255"] == before["100/255"]


def test_a_function_that_fails_its_check_is_withdrawn_and_the_path_says_why(overlay, chain):
    overlay.files["a"]["functions"]["sfa"]["health"] = {"check": "link", "interval": "100ms"}
    overlay.start()
    chain.functions["sfa"].interface.set("down")
    wait_for(lambda: not overlay.paths()[100]["usable"], "the path to become unusable")
    assert overlay.paths()[100]["reason"] == "no function is known for si 255: any firewall"
    assert "problem: no function is known" in overlay.speakers["edge"].text("routes")
    chain.functions["sfa"].interface.set("up")
    wait_for(lambda: overlay.paths()[100]["usable"], "the path to become usable")


def test_the_controller_follows_its_file_and_outlasts_a_bad_one(overlay, chain):
    overlay.start()
    flows = overlay.traffic()
    overlay.controller.write({"version": 1, "nodes": "none"})
    overlay.controller.process.wait_for_output("the last good file stays in force")

    overlay.plan["paths"]["short"] = {"spi": 300, "hops": [{"type": "dpi"}]}
    overlay.controller.write(overlay.plan)
    wait_for(lambda: 300 in overlay.paths("b"), "the new path")
    overlay.plan["classifiers"][0]["steer"] = "short"
    overlay.controller.write(overlay.plan)
    wait_for(lambda: "300/255" in chain.functions["sfb"].seen(), "traffic on the new path")
    assert_no_loss(flows)
    assert all(peer["last-error"] is None for peer in overlay.speakers["edge"].peers())


def test_a_node_holds_only_its_paths_and_a_file_that_names_another_loses_no_packet(overlay, chain):
    overlay.plan["paths"]["short"] = {"spi": 300, "hops": [{"type": "dpi"}]}
    overlay.start()
    wait_for(lambda: 300 in overlay.paths("b"), "every path")
    for name in ("edge", "a"):
        wait_for(lambda name=name: "best, elsewhere" in overlay.speakers[name].text("routes"), "the route")
        assert overlay.paths(name).keys() == {100, 200}

    flows = overlay.traffic()
    let_pass(flows)
    rule = {"match": overlay.plan["classifiers"][0]["match"], "steer": "bgp:300"}
    overlay.nodes["edge"].apply(overlay.files["edge"] | {"classifiers": [rule]})
    assert overlay.paths()[300]["usable"]
    wait_for(lambda: "300/255" in chain.functions["sfb"].seen(), "traffic on the other path")
    assert_no_loss(flows)

    overlay.files["a"]["functions"]["sfa"]["type"] = "dpi"
    overlay.nodes["a"].apply(overlay.files["a"])
    assert 300 in overlay.paths("a")


def test_a_controller_spreads_flows_and_a_nodes_policy_branches(overlay, chain):
    paths, rule = overlay.plan["paths"], overlay.plan["classifiers"][0]
    paths["tail"] = {"spi": 400, "hops": [{"type": "dpi"}]}
    paths["twin"] = {"spi": 300, "hops": [{"type": "firewall"}, {"type": "dpi", "goto": {"path": "tail"}}]}
    rule["spread"] = [rule.pop("steer"), "twin"]
    overlay.start()
    flows, dpi = overlay.traffic(), chain.functions["sfb"]
    wait_for(lambda: dpi.seen().keys() >= {"100/254", "300/254"}, "traffic on both paths")
    let_pass(flows)
    assert "400/255" not in dpi.seen()

    overlay.files["a"]["nodes"]["a"]["bgp"]["change-sequences"] = [{"spi": 300, "when": {"protocol": "udp"}}]
    overlay.nodes["a"].apply(overlay.files["a"])
    wait_for(lambda: "400/255" in dpi.seen(), "traffic on the branch")
    assert_no_loss(flows)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_every_speaker_restarts_without_loss(overlay, ending):
    overlay.plan["paths"]["old"] = {"spi": 300, "hops": [{"type": "dpi"}]}
    overlay.start()
    wait_for(lambda: 300 in overlay.paths("b"), "every path")
    flows = overlay.traffic()
    del overlay.plan["paths"]["old"]
    for speaker in (*overlay.speakers.values(), overlay.controller):
        assert speaker.stop(ending) == (0 if ending == signal.SIGTERM else -ending)
        let_pass(flows)
        if speaker is overlay.controller:
            speaker.write(overlay.plan)
        speaker.start()
        speaker.wait_for_peers()
        wait_for(lambda: not any(route["stale"] for route in overlay.controller.routes()), "fresh routes")
    wait_for(lambda: overlay.paths("b").keys() == {100, 200}, "the stale path to go")
    assert_no_loss(flows)


def test_a_restarted_node_learns_everything_again(overlay, chain):
    overlay.start()
    overlay.nodes["a"].stop(signal.SIGKILL)
    wait_for(lambda: not overlay.firewalls(), "the dead node's function to be withdrawn")
    overlay.nodes["a"].start()
    chain.wait_until_open()
    assert overlay.paths("a").keys() == {100, 200}


def test_routes_go_when_the_speaker_stays_away_for_the_stale_time(overlay):
    overlay.files["edge"]["nodes"]["edge"]["bgp"]["stale-time"] = "5s"
    overlay.start()
    killed = time.monotonic()
    overlay.speakers["edge"].stop(signal.SIGKILL)
    wait_for(lambda: not overlay.paths(), "the routes to go")
    assert time.monotonic() - killed > 4
