"""Health checks on real functions, and what they do to flows."""

import signal
import time

import pytest

from lab import Capture, Node, UdpFlows, label_stack, wait_for
from lab.pool import Pool

FLOWS = 32
# A loaded machine must not fail a living function.
PATIENT = {"interval": "100ms", "misses": 20}
PROBE = {"check": "probe", **PATIENT}


@pytest.fixture
def pool(lab):
    return Pool(lab)


def placement(pool, mirrors):
    """The flows that each function serves, once a datagram of every flow has arrived."""
    captures = {name: Capture(mirror.interface) for name, mirror in mirrors.items()}
    assert UdpFlows(pool.client, pool.server, pool.SERVER, flows=FLOWS, count=FLOWS).finish() == []

    def flows(capture):
        chained = (frame for frame in capture.sent() if label_stack(frame)[:1] == [(100, 1)])
        return {int.from_bytes(frame[42:44]) - UdpFlows.FIRST_PORT for frame in chained}

    return {name: flows(capture) for name, capture in captures.items()}


def test_a_dead_functions_flows_move_and_the_others_lose_nothing(pool):
    mirrors = {name: pool.mirror(name, health=PROBE) for name in ("f1", "f2", "f3")}
    node = pool.start()
    pool.client.wait_to_reach(pool.SERVER)
    before = placement(pool, mirrors)
    assert all(before.values())

    traffic = UdpFlows(pool.client, pool.server, pool.SERVER, flows=FLOWS)
    mirrors["f1"].stop()
    pool.wait_until("f1", "down")
    traffic.stop()
    assert {number % FLOWS for number in traffic.finish(quiet=1)} == before["f1"]

    during = placement(pool, mirrors)
    assert not during["f1"] and during["f2"] >= before["f2"] and during["f3"] >= before["f3"]

    traffic = UdpFlows(pool.client, pool.server, pool.SERVER, flows=FLOWS)
    mirrors["f1"].start()
    pool.wait_until("f1", "up")
    traffic.stop()
    assert traffic.finish() == []
    assert placement(pool, mirrors) == before
    assert 'function "f1" is down' in node.process.output()
    node.assert_accounted()


def test_draining_loses_nothing(pool):
    mirrors = {name: pool.mirror(name) for name in ("f1", "f2")}
    node = pool.start()
    pool.client.wait_to_reach(pool.SERVER)
    before = placement(pool, mirrors)

    traffic = UdpFlows(pool.client, pool.server, pool.SERVER, flows=FLOWS)
    wait_for(traffic.arrived, "traffic")
    node.cli("drain", "f1")
    drained_at = traffic.sent
    wait_for(lambda: traffic.sent > drained_at + FLOWS, "more traffic")
    traffic.stop()
    assert traffic.finish() == []
    assert pool.row("f1")["state"] == "drained"
    assert placement(pool, mirrors) == {"f1": set(), "f2": set(range(FLOWS))}

    node.cli("undrain", "f1")
    assert placement(pool, mirrors) == before


def test_a_lost_link_moves_flows(pool):
    mirrors = {name: pool.mirror(name, health={"check": "link", "hold": "100ms"}) for name in ("f1", "f2")}
    pool.start()
    pool.client.wait_to_reach(pool.SERVER)
    before = placement(pool, mirrors)
    mirrors["f1"].interface.set("down")
    pool.wait_until("f1", "down")
    assert placement(pool, {"f2": mirrors["f2"]}) == {"f2": set(range(FLOWS))}
    mirrors["f1"].interface.set("up")
    pool.wait_until("f1", "up")
    assert placement(pool, mirrors) == before


def test_each_check_sees_its_own_kind_of_failure(pool):
    """One after the other, Linux stops forwarding, answering pings, and having its address."""
    routers, checks = {}, ("probe", "ping", "neighbor")
    for number, check in enumerate(checks):
        for version, prefix in ((4, f"10.0.{number}.%d/24"), (6, f"2001:db8:f{number}::%d/64")):
            health = {"check": check, **PATIENT}
            routers[f"{check}{version}"] = pool.router(f"{check}{version}", prefix % 2, prefix % 1, health=health)
    pool.mirror("nsh", speaks="nsh", health=PROBE)
    node = pool.start()

    def down():
        return {row["name"] for row in node.show("functions") if row["state"] != "up"}

    time.sleep(3)
    assert down() == set()
    faults = [
        lambda host: host.nft("table inet t { chain f { type filter hook forward priority 0; policy drop; }; }"),
        lambda host: (host.sysctl("ipv4/icmp_echo_ignore_all", 1), host.sysctl("ipv6/icmp/echo_ignore_all", 1)),
        lambda host: host.ip("address flush dev eth0"),
    ]
    expected = set()
    for check, fault in zip(checks, faults, strict=True):
        for router in routers.values():
            fault(router)
        expected |= {f"{check}4", f"{check}6"}
        wait_for(lambda: down() >= expected, f"the {check} checks to fail")  # noqa: B023
        assert down() == expected
    node.assert_accounted()


def test_a_probe_passes_a_two_port_nat_and_a_bridge(pool):
    nat = pool.lab.router("nat")
    nat.sysctl("ipv4/conf/all/rp_filter", 1)
    pool.lab.link(nat.interface("in", "10.0.1.2/24"), pool.port("nat", "service", "10.0.1.1/24"))
    pool.lab.link(nat.interface("out", "10.0.2.2/24"), pool.port("nat-back", "service", "10.0.2.1/24"))
    nat.nft("table ip t { chain p { type nat hook postrouting priority 100; masquerade; }; }")
    pool.function("nat", address="10.0.1.2", speaks="ip", health=PROBE, **{"return-port": "nat-back"})

    bridge = pool.lab.host("bridge")
    bridge.ip("link add name bridge0 up type bridge mcast_snooping 0")
    for port in ("wire", "wire-back"):
        pool.lab.link(bridge.interface(port), pool.port(port, "service"))
        bridge.interface(port).set("master bridge0")
    pool.function("wire", mac="02:00:00:00:0f:09", speaks="ip", health=PROBE, **{"return-port": "wire-back"})
    pool.start()

    time.sleep(3)
    assert (pool.row("nat")["failures"], pool.row("wire")["failures"]) == (0, 0)
    nat.sysctl("ipv4/ip_forward", 0)
    bridge.interface("wire").set("nomaster")
    pool.wait_until("nat", "down")
    pool.wait_until("wire", "down")


def test_flows_leave_a_dead_node_and_are_passed_on_by_one_whose_function_died(chain):
    """sfa and sfb serve one hop. Only a watches sfa, and edge watches a."""
    nodes, functions = chain.domain["nodes"], chain.domain["functions"]
    for name in ("edge", "a"):
        nodes[name]["bfd"] = PATIENT
    nodes["a"]["routes"].append({"prefix": "203.0.113.0/24", "via": "192.0.2.2"})
    functions["sfa"]["health"] = PROBE
    chain.domain["paths"]["out"]["hops"] = [{"use": ["sfa", "sfb"]}]
    chain.domain["paths"]["back"]["hops"] = [{"use": "sfb"}]
    nodes["b"]["routes"] = nodes["a"]["routes"][:2]
    edge, a, _ = chain.start()
    chain.client.wait_to_reach(chain.SERVER)

    def state(node: Node):
        return next(row["state"] for row in node.show("functions") if row["name"] == "sfa")

    def served_by_sfb():
        earlier = chain.functions["sfb"].seen().get("100/255", 0)
        assert UdpFlows(chain.client, chain.server, chain.SERVER, flows=FLOWS, count=FLOWS).finish() == []
        return chain.functions["sfb"].seen().get("100/255", 0) - earlier

    share = served_by_sfb()
    assert 0 < share < FLOWS
    chain.functions["sfa"].stop()
    wait_for(lambda: state(a) == "down", "a to miss sfa")
    assert (state(edge), served_by_sfb()) == ("up", FLOWS)

    a.stop(signal.SIGKILL)
    wait_for(lambda: state(edge) == "down", "edge to miss a")
    assert served_by_sfb() == FLOWS

    chain.functions["sfa"].start()
    a.start()
    wait_for(lambda: state(edge) == "up", "edge to hear a again")
    assert served_by_sfb() == share
