"""A pool of strict Linux firewalls on two nodes changes under a few hundred live connections."""

import os
from functools import partial

import pytest

from lab import Connections, StatefulBox, invalid_at, wait_for

OPEN = 300


@pytest.fixture
def boxes(site):
    """fw4 is wired, but not yet in the file."""
    boxes = [StatefulBox(site, f"fw{number}", node) for number, node in enumerate("abab", 1)]
    site.add(*boxes[:3])
    return boxes


@pytest.fixture
def connections(site):
    return Connections(site.client, site.server, site.SERVERS)


@pytest.fixture
def broken(boxes, connections):
    """A connection counts as broken once a firewall has dropped a single packet of it."""
    return partial(connections.broken, partial(invalid_at, boxes))


@pytest.fixture
def start(site, boxes, connections, broken):
    def start(sticky):
        site.hops({"type": "firewall"}, sticky=sticky)
        site.start()
        connections.open(OPEN)
        assert broken() == set()
        assert all(len(box.opened()) > OPEN / 5 for box in boxes[:3])

    return start


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_growth_breaks_no_connection(site, boxes, connections, broken, start, order):
    start(sticky=True)
    fw4 = boxes[3]
    site.add(fw4)
    with connections.arriving():
        for node in order:
            site.nodes[node].apply(site.domain)
            # After the first of them, these begin while the nodes have different files.
            new = connections.open(60)
            assert broken() == set()

    assert broken() == set()
    assert fw4.opened() & new
    assert site.drops() == set()


def test_without_sticky_growth_breaks_the_connections_that_move(site, boxes, connections, broken, start):
    start(sticky=False)
    fw4 = boxes[3]
    site.add(fw4)
    for node in site.nodes.values():
        node.apply(site.domain)

    moved = broken()
    assert OPEN / 8 < len(fw4.invalid()) < OPEN / 2
    assert moved >= fw4.invalid()
    echoes = connections.echoes.copy()
    broken()
    assert not fw4.invalid() & (connections.echoes - echoes).keys()


@pytest.mark.parametrize("name", ["fw1", "fw2"], ids=["beside another", "alone on its node"])
def test_a_drain_and_the_return_break_no_connection(site, boxes, connections, broken, start, name):
    for node in site.domain["nodes"].values():
        node["sticky"] = {"udp-timeout": "2s"}  # the lab's first pings are flows too
    start(sticky=True)
    box, node = next(box for box in boxes if box.name == name), site.node_of(name)

    with connections.arriving():
        node.cli("drain", name)
        new = connections.open(60)
        assert broken() == set()
    assert broken() == set()
    own = box.opened()
    assert not own & new
    assert site.row(name)["flows"] >= len(own)

    waiting = node.spawn("drain", name, "--wait", "60s")
    assert broken() == set()
    assert waiting.running
    connections.close(own)
    assert waiting.wait() == 0, waiting.output()
    assert site.row(name)["flows"] == 0

    with connections.arriving():
        node.cli("undrain", name)
        new = connections.open(60)
        assert broken() == set()
    assert broken() == set()
    assert box.opened() & new
    assert site.drops() == set()


@pytest.mark.parametrize("sticky", [True, False], ids=["sticky", "by hash"])
def test_a_crash_breaks_only_the_connections_of_that_firewall(site, boxes, connections, broken, start, sticky):
    start(sticky)
    fw1 = boxes[0]
    own = fw1.opened()

    fw1.crash()
    site.wait_until("fw1", "down")
    # Node b does not hear of it, and node a has another firewall that replies could wrongly take.
    connections.open(120)

    assert broken() == own


@pytest.mark.parametrize("setup", ["bgp", "two workers"])
def test_a_drain_a_crash_and_growth_in_a_row(site, boxes, connections, broken, start, setup):
    fw1, fw2, _, fw4 = boxes
    site.hops({"type": "firewall"}, sticky=True)
    if setup == "bgp":
        site.use_bgp()
    elif len(cores := sorted(os.sched_getaffinity(0))[:2]) == 2:
        for node in site.domain["nodes"].values():
            node["runtime"] = {"cores": cores}
    else:
        pytest.skip("NOT TESTED: two workers need two CPUs")
    start(sticky=True)
    a, b = site.nodes.values()
    # With BGP, a node drops what comes before its routes.
    early_drops = site.drops()

    # The requests of fw2's connections come from node a, so BGP must go on announcing it.
    b.cli("drain", "fw2")
    drained = connections.open(60)
    assert broken() == set()
    with connections.arriving():
        b.cli("undrain", "fw2")
        returned = connections.open(60)
        assert broken() == set()
    assert broken() == set()
    assert not fw2.opened() & drained and fw2.opened() & returned
    assert site.drops() == early_drops

    own = fw1.opened()
    fw1.crash()
    site.wait_until("fw1", "down")
    assert broken() == own

    site.add(fw4)
    with connections.arriving():
        for node in (b, a):
            node.apply(site.file_of(node.name))
        wait_for(fw4.opened, "a connection through fw4")
    assert broken() == own
