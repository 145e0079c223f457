"""A chain between two nodes with DTLS, across a Linux router."""

import json
import os
import signal
import socket
import time

import pytest

from lab import Capture, UdpFlows, run, transfer, wait_for
from lab.sealed import ENDPOINTS, Authority, SealedSites, tunnel, write_psk

PORT = 6636


@pytest.fixture
def sites(lab):
    return SealedSites(lab)


def wait_for_renewals(nodes, count):
    goals = [tunnel(node, "out")["handshakes"] + count for node in nodes]
    for node, goal in zip(nodes, goals, strict=True):
        wait_for(lambda node=node, goal=goal: tunnel(node, "out")["handshakes"] >= goal, f"renewals on {node.name}")


def is_dtls_or_arp(frame):
    ports = int.from_bytes(frame[34:36]), int.from_bytes(frame[36:38])
    return frame[12:14] == b"\x08\x06" or (frame[23] == socket.IPPROTO_UDP and PORT in ports and frame[43] == 0xFE)


def test_nothing_is_lost_or_readable_while_two_workers_renew_their_keys(sites):
    authority, cpu = Authority(sites.lab.folder), sorted(os.sched_getaffinity(0))
    for name, node in sites.domain["nodes"].items():
        node["dtls"] = {**authority.issue(ENDPOINTS[name]), "renew": "1s", "refuse-clear": "wan"}
        node["runtime"] = {"cores": cpu[:2], "idle": "sleep", "distribute": True}
    wire = Capture(sites.router.interface("branch"))
    nodes = sites.start()
    before = [node.drops() for node in nodes]

    flows = UdpFlows(sites.client, sites.server, sites.SERVER, flows=16, size=200)
    wait_for_renewals(nodes, 1)
    transfer(sites.client, sites.server, sites.SERVER, size=200_000)
    wait_for_renewals(nodes, 3)
    flows.stop()
    assert flows.finish() == []
    assert len(flows.arrived()) == flows.sent

    # Both ends have found the path's MTU, which the record makes smaller.
    assert "mtu 1427" in sites.client.ip(f"route get {sites.SERVER}")
    for node, earlier in zip(nodes, before, strict=True):
        assert {reason for reason, count in node.drops().items() if count != earlier.get(reason)} <= {"too-big"}
        assert all(worker["packets"] > 0 for worker in node.show("workers")["workers"])
        node.assert_accounted()
    frames = wire.frames()
    assert all(is_dtls_or_arp(frame) and b"." * 8 not in frame for frame in frames)
    records = [frame for frame in wire.received() if frame[42:43] == b"\x17"]
    assert len({frame[55:63] for frame in records}) == len(records) >= flows.sent
    assert len({frame[34:36] for frame in records}) >= 15
    faulty = run(
        "tshark", "-r", wire.save(frames), "-d", f"udp.port=={PORT},dtls", "-Y", "_ws.malformed or not (dtls or arp)"
    )
    assert faulty.stdout == ""


def test_a_connection_outlives_a_crash_of_either_node_and_a_new_key(sites):
    nodes = sites.start()
    listener = sites.server.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((sites.SERVER, 80))
    listener.listen()
    near = sites.client.socket(socket.AF_INET, socket.SOCK_STREAM)
    near.connect((sites.SERVER, 80))
    far = sites.server.cleanup.enter_context(listener.accept()[0])
    far.settimeout(near.gettimeout())

    def converse(word):
        for sender, receiver in ((near, far), (far, near)):
            sender.sendall(word)
            assert receiver.recv(100) == word

    # Each node is the client of one session and the server of the other.
    for node in nodes:
        converse(b"before")
        node.stop(signal.SIGKILL)
        node.start()
        converse(b"after")

    goals = [tunnel(node, "out")["handshakes"] + 1 for node in nodes]
    keys = [sites.psk, write_psk(sites.psk_file)]
    wait_for(lambda: [tunnel(node, "out")["handshakes"] for node in nodes] >= goals, "sessions with the new key")
    converse(b"renewed")

    for node in nodes:
        shown = [node.cli("show", topic, *form).stdout for topic in ("dtls", "config") for form in ([], ["--json"])]
        saved = [file.read_text(errors="replace") for file in node.state_dir.rglob("*") if file.is_file()]
        logs = [process.output() for process in node.host.processes]
        assert "DHE-PSK-AES128-GCM-SHA256" in shown[0]
        assert saved
        assert not any(key in text for key in keys for text in (*shown, *saved, *logs))


def test_a_flood_of_handshakes_stops_neither_bfd_nor_arp_nor_the_chain(sites):
    for node in sites.domain["nodes"].values():
        node["bfd"] = {"interval": "100ms", "misses": 20}
    sites.domain["nodes"]["centre"] |= {"accept-from": "192.0.2.5", "metrics": {"listen": "127.0.0.1:9595"}}
    wire = Capture(sites.router.interface("branch"))
    _, centre = sites.start()
    (session,) = wait_for(lambda: [row for row in centre.show("bfd") if row["state"] == "up"], "BFD")
    hello = next(frame[42:] for frame in wire.received() if frame[42:43] == b"\x16" and frame[55] == 1)

    # The router is a sender that may tunnel in, and never answers a request for its cookie.
    flood, began = sites.router.socket(socket.AF_INET, socket.SOCK_DGRAM), time.monotonic()
    for _ in range(300):
        for _ in range(200):
            flood.sendto(hello, (ENDPOINTS["centre"], PORT))
        time.sleep(0.01)
    sites.router.ip("neighbour flush dev centre")
    sites.client.wait_to_reach(sites.SERVER)

    assert flood.recv(100)[13] == 3  # a HelloVerifyRequest
    lasted = time.monotonic() - began
    (later,) = centre.show("bfd")
    assert later["state"] == "up"
    assert later["age-ms"] >= session["age-ms"] + 1000 * lasted - 100
    assert {row["peer"] for row in centre.show("dtls")} == {ENDPOINTS["branch"]}
    centre.assert_accounted()

    with centre.host.socket(socket.AF_INET, socket.SOCK_STREAM) as scraper:
        scraper.connect(("127.0.0.1", 9595))
        scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        page = scraper.makefile().read()
    assert 'chainring_dtls_up{peer="192.0.2.2",name="branch",direction="in"} 1' in page


def test_files_that_cannot_be_used_are_refused_by_apply_and_found_by_doctor(sites):
    branch, _ = sites.start()
    authority, dtls = Authority(sites.lab.folder), sites.domain["nodes"]["branch"]["dtls"]

    def findings():
        report = branch.cli("doctor", branch.write(sites.domain), "--node", "branch", "--json", check=False)
        return [(it["status"], it["message"]) for it in json.loads(report.stdout)["checks"] if it["check"] == "dtls"]

    assert findings() == [("ok", "the credentials can be used")]
    dtls |= authority.issue("192.0.2.99", days=3)
    sites.psk_file.chmod(0o644)
    readable, misnamed, expiring = findings()
    assert readable == ("warning", f"every user may read {sites.psk_file}")
    assert misnamed == ("error", "the certificate does not name the endpoint 192.0.2.2")
    assert expiring[1].startswith("the certificate expires in 2days")

    dtls["key-file"] = str(sites.lab.folder / "missing.key")
    assert [status for status, _ in findings()] == ["error"]
    refusal = branch.apply(sites.domain, check=False)
    assert refusal.returncode != 0
    assert "missing.key" in refusal.stderr
    sites.client.wait_to_reach(sites.SERVER)
