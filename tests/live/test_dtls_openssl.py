"""OpenSSL's own client and server as the far end of a DTLS tunnel.

user --- lan [near] wan --- far
"""

import socket
import struct
import subprocess

import pytest

from lab import Node, wait_for
from lab.sealed import Authority, tunnel, write_psk

NEAR, FAR, USER, BEYOND = "192.0.2.1", "192.0.2.2", "198.51.100.7", "203.0.113.9"
# How each end proves who it is, and the suite that follows with the cipher that the node asks for.
CASES = {
    "psk": (None, "PSK-AES128-GCM-SHA256"),
    "dhe-psk": (None, "DHE-PSK-AES128-GCM-SHA256"),
    "ec": (None, "ECDHE-ECDSA-AES128-GCM-SHA256"),
    "rsa": ("aes-256-gcm", "ECDHE-RSA-AES256-GCM-SHA384"),
}


class Pair:
    def __init__(self, lab, kind):
        self.lab, self.kind = lab, kind
        self.user, self.host, self.far = (lab.host(name) for name in ("user", "near", "far"))
        lab.link(self.user.interface("eth0", f"{USER}/24"), self.host.interface("lan"))
        lab.link(self.far.interface("eth0", f"{FAR}/24"), self.host.interface("wan"))
        self.user.route("default", "198.51.100.1")
        if "psk" in kind:
            self.credentials = {"psk-file": str(lab.folder / "psk")}
            self.options = [
                "-psk",
                write_psk(lab.folder / "psk"),
                "-cipher",
                "PSK" if kind == "dhe-psk" else "DEFAULT:!kDHEPSK",
            ]
        else:
            authority = Authority(lab.folder)
            self.credentials = authority.issue(NEAR, kind)
            self.options = options_for(authority.issue(FAR, kind), authority)

    def start(self, **sections):
        cipher, _ = CASES[self.kind]
        ports = {
            "lan": {"interface": "lan", "role": "edge", "addresses": "198.51.100.1/24"},
            "wan": {"interface": "wan", "role": "core", "addresses": f"{NEAR}/24"},
        }
        dtls = self.credentials | {"refuse-clear": "wan"} | ({"cipher": cipher} if cipher else {})
        # `s_server` knows its client by address and port.
        far = {"endpoint": FAR, "tunnel": "mpls-dtls", "dtls": {"fixed-port": True}}
        nodes = {"near": {"endpoint": NEAR, "tunnel": "mpls-dtls", "dtls": dtls, "ports": ports}, "far": far}
        return Node(self.host, {"version": 1, "nodes": nodes, **sections})

    def openssl(self, command, *options):
        """Returns the program, which sends what it reads, and the file of what it has received."""
        output = self.far.folder / f"{command}.out"
        words = [
            "ip",
            "netns",
            "exec",
            self.far.namespace,
            "openssl",
            command,
            "-dtls1_2",
            "-quiet",
            "-mtu",
            "1400",
            *options,
        ]
        with output.open("wb") as received:
            program = self.far.cleanup.enter_context(
                subprocess.Popen(words, stdin=subprocess.PIPE, stdout=received, bufsize=0)
            )
        self.far.cleanup.callback(program.kill)
        return program, output

    def client(self, *options):
        fixed = ["-connect", f"{NEAR}:6636", "-bind", f"{FAR}:50000", "-psk_identity", f"{FAR}-{NEAR}"]
        return self.openssl("s_client", *fixed, "-no_ign_eof", "-nocommands", *options)[0]


def options_for(files, authority):
    own = ["-cert", files["certificate-file"], "-key", files["key-file"]]
    return [*own, "-CAfile", authority.certificate, "-verify_ip", NEAR, "-verify_return_error"]


def labelled(text):
    """A datagram for the user beneath an explicit null."""
    header = struct.pack("!HHIBB", 0x4500, 28 + len(text), 0, 64, socket.IPPROTO_UDP)
    ends = socket.inet_aton(BEYOND) + socket.inet_aton(USER)
    checksum = (-int.from_bytes(header + ends) % 0xFFFF).to_bytes(2)
    return b"\0\0\x01\x40" + header + checksum + ends + struct.pack("!HHHH", 7, 7007, 8 + len(text), 0) + text


@pytest.mark.parametrize("kind", CASES)
def test_the_node_opens_what_s_client_seals_also_after_that_restarts(lab, kind):
    pair = Pair(lab, kind)
    node, sink = pair.start(), pair.user.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind((USER, 7007))

    def send_through(handshakes):
        client = pair.client(*pair.options)
        wait_for(lambda: tunnel(node, "in").get("handshakes") == handshakes, "the client's session")
        for text in (b"short", bytes(range(250)) * 4):
            client.stdin.write(labelled(text))
            assert sink.recv(2000) == text
        return client

    # The second has the port of the first, which has not said that it is gone.
    crashed = send_through(1)
    crashed.kill()
    crashed.wait()
    client = send_through(2)
    assert tunnel(node, "in")["suite"] == CASES[kind][1]
    assert tunnel(node, "in")["records"] == 4
    client.stdin.close()
    wait_for(lambda: not tunnel(node, "in")["up"], "the end of both sessions")
    node.assert_accounted()


@pytest.mark.parametrize("kind", CASES)
def test_s_server_opens_what_the_node_seals(lab, kind):
    pair = Pair(lab, kind)
    proof = ["-nocert", "-psk_identity", f"{NEAR}-{FAR}"] if "psk" in kind else ["-Verify", "1"]
    _, received = pair.openssl("s_server", "-accept", f"{FAR}:6636", *proof, *pair.options)
    node = pair.start(
        functions={"remote": {"node": "far"}},
        paths={"out": {"spi": 100, "hops": [{"use": "remote"}]}},
        classifiers=[{"steer": "out", "match": {"dst": BEYOND}}],
    )
    wait_for(lambda: tunnel(node, "out").get("up"), "the node's session")
    assert tunnel(node, "out")["suite"] == CASES[kind][1]

    for text in (b"short", bytes(range(250)) * 5):
        pair.user.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(text, (BEYOND, 7007))
        wait_for(lambda text=text: received.read_bytes().endswith(text), "the server's output")
        labels = struct.unpack("!II", received.read_bytes()[-len(text) - 36 :][:8])
        assert [entry >> 12 for entry in labels] == [100, 255 << 12]


def test_a_client_that_cannot_prove_who_it_is_gets_no_session(lab):
    pair = Pair(lab, "ec")
    node, stranger = pair.start(), Authority(lab.folder, "stranger").issue(FAR)
    attempts = {
        "peer did not return a certificate": [],
        "its certificate is refused": ["-cert", stranger["certificate-file"], "-key", stranger["key-file"]],
        "no shared cipher": [*pair.options, "-cipher", "ECDHE-ECDSA-AES128-SHA256"],
    }
    for reason, options in attempts.items():
        assert pair.client(*options).wait(60) != 0
        wait_for(lambda reason=reason: reason in (tunnel(node, "in").get("last-failure") or ""), reason)
    assert tunnel(node, "in")["handshakes"] == 0
