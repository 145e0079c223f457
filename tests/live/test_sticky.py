"""A sticky pool on a running node: what `drain`, `flow` and `show` say of its flows, and do to them."""

import json

import pytest

from lab import UdpFlows
from lab.pool import Pool

FLOWS = 32


@pytest.fixture
def pool(lab):
    """Two functions with flows, and a third that is attached but no candidate yet."""
    pool = Pool(lab)
    pool.domain["paths"]["out"]["sticky"] = True
    pool.mirror("f1")
    pool.mirror("f2")
    pool.mirror("f3", type="dpi")
    pool.start()
    pool.client.wait_to_reach(pool.SERVER)
    send(pool)
    return pool


def send(pool, port=7007):
    assert UdpFlows(pool.client, pool.server, pool.SERVER, port=port, flows=FLOWS, count=FLOWS).finish() == []


def question(pool, flow, port=7007):
    addresses = ("--src", pool.CLIENT, "--dst", pool.SERVER, "--protocol", "udp")
    return ("flow", *addresses, "--src-port", UdpFlows.FIRST_PORT + flow, "--dst-port", port)


def answers(pool, port=7007):
    return [pool.node.json(*question(pool, flow, port))[0] for flow in range(FLOWS)]


def test_flows_stay_while_the_pool_grows_and_a_function_drains(pool):
    node, before = pool.node, answers(pool)
    assert {(row["function"], row["reason"]) for row in before} == {("f1", "sticky"), ("f2", "sticky")}
    assert "sticky: the flow already has it" in node.cli(*question(pool, 0)).stdout

    pool.domain["functions"]["f3"]["type"] = "firewall"
    node.apply(pool.domain)
    flows = pool.row("f1")["flows"]
    assert node.json("drain", "f1") == {"function": "f1", "drained": True, "flows": flows, "moved": 0}
    assert f"{flows} sticky flows" in node.cli("show", "functions").stdout
    sent = pool.row("f1")["sent"]["packets"]
    send(pool)
    assert pool.row("f1")["sent"]["packets"] - sent == sum(row["function"] == "f1" for row in before)
    assert (answers(pool), pool.row("f3")["flows"]) == (before, 0)

    new = answers(pool, port=7008)
    assert {(row["reason"], row["instead-of"]) for row in new} == {("hash", None), ("next", "f1")}
    send(pool, port=7008)
    assert pool.row("f3")["flows"] == sum(row["function"] == "f3" for row in new) > 0
    assert (pool.row("f1")["flows"], node.show("counters")["sticky-full"]) == (flows, 0)
    node.assert_accounted()


def test_drain_waits_for_flows_up_to_its_time_limit(pool):
    node = pool.node
    late = node.cli("drain", "f1", "--wait", "300ms", "--json", check=False)
    assert (late.returncode, "--force" in late.stderr) == (1, True)
    assert json.loads(late.stdout)["flows"] > 0

    pool.domain["nodes"]["a"]["sticky"] = {"udp-timeout": "3s"}
    node.apply(pool.domain)
    send(pool)
    assert "has no flows left" in node.cli("drain", "f1", "--wait", "20s").stdout


def test_a_forced_drain_moves_the_flows_and_outlasts_a_restart(pool):
    node, flows = pool.node, pool.row("f1")["flows"]
    result = node.json("drain", "f1", "--wait", "100ms", "--force")
    assert (result["flows"], result["moved"]) == (0, flows)
    assert "has no flows left" in node.cli("drain", "f1", "--wait", "100ms").stdout
    send(pool)
    assert {(row["function"], row["reason"]) for row in answers(pool)} == {("f2", "sticky")}

    node.stop()
    node.start()
    assert pool.row("f1")["forced"]
    node.cli("undrain", "f1")
    assert (pool.row("f1")["forced"], pool.row("f1")["state"]) == (False, "up")


def test_a_question_that_names_no_flow_is_refused(pool):
    ends = ("flow", "--src", pool.CLIENT, "--dst", pool.SERVER)
    for arguments, words in [
        (ends, "needs a source port"),
        ((*ends, "--protocol", "icmp", "--dst-port", 1), "has no ports"),
        ((*ends[:4], "2001:db8::1", "--protocol", "icmp"), "different IP versions"),
        ((*ends, "--protocol", "icmp", "--path", "absent"), "no path"),
    ]:
        refused = pool.node.cli(*arguments, check=False)
        assert (refused.returncode, words in refused.stderr) == (1, True), refused.stderr
