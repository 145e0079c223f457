"""BFD against FRR, which plays a function or another vendor's node."""

import json
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from lab import wait_for
from lab.pool import Pool

# A loaded machine must not end a session.
OURS = {"interval": "100ms", "misses": 20}
THEIRS = "receive-interval 150\ntransmit-interval 120\ndetect-multiplier 25"


class Frr:
    """zebra and bfdd with one peer, and all their files in one folder."""

    def __init__(self, host, peer):
        self.host, self.peer = host, f"peer {peer}"
        # FRR gives up root, and so cannot enter the lab's folder.
        self.folder = Path(host.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="chainring-frr-")))
        shutil.chown(self.folder, "frr", "frr")
        self._start("zebra", "").wait_until((self.folder / "zserv").exists, "zebra's socket")
        self.bfdd = self._start("bfdd", f"bfd\n{self.peer}\n{THEIRS}\n", "--bfdctl", self.folder / "bfdd.sock")

    def _start(self, daemon, config, *options):
        file = self.folder / f"{daemon}.conf"
        file.write_text(config)
        places = ["-f", file, "-i", self.folder / f"{daemon}.pid", "-z", self.folder / "zserv"]
        places += ["--vty_socket", self.folder, "--vty_port", 0, "--log", "stdout"]
        return self.host.start(f"/usr/lib/frr/{daemon}", *places, *options)

    def vtysh(self, *commands):
        words = [word for command in commands for word in ("-c", command)]
        return self.host.run("vtysh", "--vty_socket", self.folder, "-d", "bfdd", *words, check=False).stdout

    def configure(self, command):
        self.vtysh("configure terminal", "bfd", self.peer, command)

    def sees(self, **expected):
        sessions = json.loads(self.vtysh("show bfd peers json") or "[]")
        return any(all(row.get(key.replace("_", "-")) == value for key, value in expected.items()) for row in sessions)


def session(node):
    (row,) = node.show("bfd")
    return row


def negotiate_fail_and_recover(pool, frr):
    node = pool.start()
    wait_for(lambda: frr.sees(status="up", remote_transmit_interval=100, remote_detect_multiplier=20), "FRR's session")
    wait_for(lambda: session(node)["detection-time-ms"] == 25 * 120, "FRR's poll")
    assert (session(node)["state"], session(node)["tx-interval-ms"]) == ("up", 150)
    pool.wait_until("f", "up")

    frr.bfdd.send_signal(signal.SIGSTOP)
    pool.wait_until("f", "down")
    assert session(node)["diagnostic"] == "the peer fell silent"
    frr.bfdd.send_signal(signal.SIGCONT)
    pool.wait_until("f", "up")

    node.stop(signal.SIGKILL)
    wait_for(lambda: frr.sees(status="down"), "FRR to miss the node")
    node.start()
    wait_for(lambda: frr.sees(status="up") and session(node)["state"] == "up", "the session to return")
    node.assert_accounted()


def frr_function(lab, prefix):
    pool = Pool(lab)
    router = pool.router("f", prefix % 2, prefix % 1, health={"check": "bfd", **OURS})
    ours, theirs = ((prefix % host).partition("/")[0] for host in (1, 2))
    return pool, Frr(router, f"{ours} local-address {theirs} interface eth0")


@pytest.mark.parametrize("prefix", ["10.0.0.%d/24", "2001:db8:f::%d/64"], ids=["ipv4", "ipv6"])
def test_with_a_function(lab, prefix):
    negotiate_fail_and_recover(*frr_function(lab, prefix))


def test_with_a_node_beyond_a_router(lab):
    pool, router, far = Pool(lab), lab.router("router"), lab.host("far")
    lab.link(router.interface("near", "192.0.2.254/24"), pool.port("core", "core", "192.0.2.1/24"))
    lab.link(router.interface("far", "198.18.0.1/24"), far.interface("eth0", "198.18.0.2/24"))
    far.route("default", "198.18.0.1")
    pool.domain["nodes"]["a"] |= {"bfd": OURS, "routes": [{"prefix": "198.18.0.0/24", "via": "192.0.2.254"}]}
    pool.domain["nodes"]["far"] = {"endpoint": "198.18.0.2", "bfd": {}}
    pool.domain["functions"]["f"] = {"node": "far", "type": "firewall"}
    negotiate_fail_and_recover(pool, Frr(far, "192.0.2.1 multihop local-address 198.18.0.2"))
    assert session(pool.node)["multihop"]


def test_changing_or_closing_a_session_is_no_failure(lab):
    pool, frr = frr_function(lab, "10.0.0.%d/24")
    node = pool.start()
    wait_for(lambda: session(node)["state"] == "up", "the session")
    pool.wait_until("f", "up")
    failures = pool.row("f")["failures"]

    pool.domain["functions"]["f"]["health"]["interval"] = "400ms"
    node.apply(pool.domain)
    wait_for(lambda: session(node)["tx-interval-ms"] == 400 and frr.sees(remote_transmit_interval=400), "our poll")

    frr.configure("shutdown")
    wait_for(lambda: session(node)["remote-state"] == "admin-down", "FRR to close the session")
    frr.configure("no shutdown")
    wait_for(lambda: session(node)["state"] == "up", "FRR to open it again")
    assert pool.row("f")["failures"] == failures

    del pool.domain["functions"]["f"]["health"]
    node.apply(pool.domain)
    wait_for(lambda: frr.sees(status="down", remote_diagnostic="administratively down"), "FRR to be told")
