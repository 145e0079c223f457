"""Health checks by TCP and HTTP against Linux, and checks of two-sided and transparent functions."""

import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from lab import run, wait_for
from lab.pool import Pool

# A loaded machine must not fail a living function.
PATIENT = {"interval": "200ms", "misses": 10, "hold": "200ms"}
PORT = 8080
PREFIXES = {4: "10.0.%d.%d/24", 6: "2001:db8:f%d::%d/64"}


@pytest.fixture
def pool(lab):
    return Pool(lab)


class Page(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.add((self.path, self.headers["Host"]))
        self.send_response(self.server.status)
        self.send_header("Content-Length", "20000")
        self.end_headers()
        self.wfile.write(bytes(20000))

    def log_message(self, *_):
        pass


class WebServer(ThreadingHTTPServer):
    """Listens in a host of the lab, on both IP versions, until `stop`."""

    address_family = socket.AF_INET6

    def __init__(self, host):
        self.status, self.asked, self.errors = 200, set(), 0
        with host.inside():
            super().__init__(("::", PORT), Page)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        host.cleanup.callback(self.stop)

    def server_bind(self):
        """Without the name lookup of its base class."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)

    def handle_error(self, *_):
        self.errors += 1

    def stop(self):
        self.shutdown()
        self.server_close()


def wait_for_reason(pool, name, reason):
    wait_for(lambda: (pool.row(name)["state"], pool.row(name)["reason"]) == ("down", reason), f"{name}: {reason}")


@pytest.mark.parametrize("version", [4, 6])
def test_tcp_and_http_checks_follow_a_linux_server(pool, version):
    prefix, hosts = PREFIXES[version], {}
    for number, (name, keys) in enumerate({"tcp": {}, "http": {"path": "/healthz"}}.items()):
        health = {"check": name, "port": PORT, **keys, **PATIENT}
        hosts[name] = pool.router(name, prefix % (number, 2), prefix % (number, 1), health=health)
    servers = {name: WebServer(host) for name, host in hosts.items()}
    node = pool.start()

    time.sleep(3)
    assert [(pool.row(name)["state"], pool.row(name)["failures"]) for name in hosts] == [("up", 0)] * 2
    assert servers["http"].asked == {("/healthz", f"{'10.0.1.2' if version == 4 else '[2001:db8:f1::2]'}:{PORT}")}
    for name, host in hosts.items():
        assert servers[name].errors == 0
        assert len(host.run("ss", "-Htn", "state", "connected", "exclude", "time-wait").stdout.splitlines()) <= 1

    servers["http"].status = 503
    wait_for_reason(pool, "http", "it answers with HTTP status 503")
    for name, host in hosts.items():
        servers[name].stop()
        wait_for_reason(pool, name, "it refuses the connection")
        host.nft("table inet t { chain i { type filter hook input priority 0; meta l4proto tcp drop; }; }")
        wait_for_reason(pool, name, "it does not answer its health check")
        host.nft("flush ruleset")
        WebServer(host)
        pool.wait_until(name, "up")
    node.assert_accounted()


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("check", ["http", "probe"])
def test_a_routed_function_needs_both_its_sides(pool, version, check):
    prefix, firewall, sides = PREFIXES[version], pool.lab.router("fw"), {}
    firewall.sysctl("ipv4/conf/all/rp_filter", 1)
    for number, side in enumerate(("inside", "outside")):
        pool.lab.link(firewall.interface(side, prefix % (number, 2)), pool.port(side, "service", prefix % (number, 1)))
        sides[side] = {"port": side, "address": (prefix % (number, 2)).partition("/")[0]}
    health = {"check": check, **PATIENT} | ({"port": PORT} if check == "http" else {})
    pool.function("fw", port=None, speaks="ip", owns="198.18.0.0/28", health=health, **sides)
    WebServer(firewall)
    node = pool.start()

    firewall.wait_to_reach(*((prefix % (number, 1)).partition("/")[0] for number in (0, 1)))
    time.sleep(3)
    assert (pool.row("fw")["state"], pool.row("fw")["failures"]) == ("up", 0)
    shown = node.cli("show", "functions").stdout
    for words in ("two-sided", f"outside: port outside, {sides['outside']['address']}", "owns 198.18.0.0/28"):
        assert words in shown
    firewall.ip("address flush dev outside")
    pool.wait_until("fw", "down")
    firewall.interface("outside", prefix % (1, 2)).bring_up()
    pool.wait_until("fw", "up")
    node.assert_accounted()


def test_a_failed_bridge_opens_its_bypass_and_everything_says_so(pool):
    bridge = pool.lab.host("ips")
    bridge.ip("link add name bridge0 up type bridge mcast_snooping 0")
    for port in ("left", "right"):
        pool.lab.link(bridge.interface(port), pool.port(port, "service"))
        bridge.interface(port).set("master bridge0")
    sides = {"inside": {"port": "left"}, "outside": {"port": "right"}}
    pool.function("ips", port=None, speaks="ip", health={"check": "probe", **PATIENT}, **sides)
    pool.domain["paths"]["out"]["hops"][0]["bypass"] = True
    pool.domain["nodes"]["a"]["metrics"] = {"listen": "127.0.0.1:9464"}
    node = pool.start()

    def metrics():
        with pool.host.socket(socket.AF_INET, socket.SOCK_STREAM) as scraper:
            scraper.connect(("127.0.0.1", 9464))
            scraper.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
            return scraper.makefile("rb").read().decode().split("\r\n\r\n", 1)[1]

    pool.client.wait_to_reach(pool.SERVER)
    time.sleep(3)
    assert pool.row("ips")["failures"] == 0
    assert "enters inside; bypass closed" in node.cli("show", "paths").stdout
    assert 'chainring_hop_bypassed{path="out",si="255"} 0' in metrics()

    bridge.interface("left").set("nomaster")
    pool.wait_until("ips", "down")
    pool.client.wait_to_reach(pool.SERVER)
    assert "usable, SI 255 is bypassed" in node.cli("show", "paths").stdout
    assert 'chainring_hop_bypassed{path="out",si="255"} 1' in metrics()
    run("promtool", "check", "metrics", stdin=metrics())


def test_a_function_that_does_not_resolve_is_not_up(pool):
    router = pool.router("fw", "10.0.0.2/24", "10.0.0.1/24")
    router.ip("address flush dev eth0")
    node = pool.start()
    assert "unresolved: 10.0.0.2 does not answer ARP" in node.cli("show", "functions").stdout
    router.ip("address add 10.0.0.2/24 dev eth0")
    pool.wait_until("fw", "up")
