"""Authenticated BFD against BIRD, which plays a function for each type."""

import json

from lab import wait_for
from lab.pool import Pool

TYPES = ["simple", "keyed-md5", "meticulous-keyed-md5", "keyed-sha1", "meticulous-keyed-sha1"]


class Bird:
    def __init__(self, host, peer, kind, *passwords):
        self.host, self.peer, self.kind = host, peer, kind.replace("-", " ")
        self.file, self.socket = host.folder / "bird.conf", host.folder / "bird.sock"
        self._write(passwords)
        host.start("bird", "-f", "-c", self.file, "-s", self.socket).wait_until(self.socket.exists, "BIRD's socket")

    def _write(self, passwords):
        keys = "".join(f'password "{secret}" {{ id {number}; }};' for number, secret in passwords)
        # A loaded machine must not end a session.
        interface = f'interface "eth0" {{ interval 100 ms; multiplier 20; authentication {self.kind}; {keys} }};'
        bfd = f"protocol bfd {{ {interface} neighbor {self.peer}; }}"
        self.file.write_text(f"log stderr all; router id 10.9.9.9; protocol device {{}} {bfd}")

    def is_up(self):
        return " Up " in self.host.run("birdc", "-s", self.socket, "show bfd sessions").stdout


def key(pool, secret, kind, number):
    file = pool.host.folder / f"{kind}-{number}.key"
    file.touch(0o600)
    file.write_text(f"{secret}\n")
    return {"type": kind, "key-id": number, "secret-file": str(file)}


def add_bird(pool, number, kind, ours, theirs):
    health = {"check": "bfd", "interval": "100ms", "misses": 20, "authentication": ours}
    router = pool.router(f"f{number}", f"10.0.{number}.2/24", f"10.0.{number}.1/24", health=health)
    return Bird(router, f"10.0.{number}.1", kind, *theirs)


def states(node):
    return [row["state"] for row in node.show("bfd")]


def test_every_type(lab):
    pool = Pool(lab)
    birds = [
        add_bird(pool, number, kind, key(pool, f"hex:{b'sesame'.hex()}", kind, number), [(number, "sesame")])
        for number, kind in enumerate(TYPES, 1)
    ]
    node = pool.start()
    wait_for(lambda: states(node) == ["up"] * 5 and all(bird.is_up() for bird in birds), "every session")
    assert [row["authentication"] for row in node.show("bfd")] == TYPES
    assert "bad-authentication" not in node.drops()
    assert "sesame" not in json.dumps(node.show("config")) + node.process.output()
    node.assert_accounted()


def test_a_wrong_secret_is_named_and_keys_change_under_a_session(lab):
    pool, kind = Pool(lab), TYPES[-1]
    bird = add_bird(pool, 1, kind, [key(pool, "wrong", kind, 1)], [(1, "twenty bytes of key."), (2, "the next")])
    node, keys = pool.start(), pool.domain["functions"]["f1"]["health"]["authentication"]
    wait_for(lambda: node.show("bfd")[0]["diagnostic"] == "the peer has another secret", "the refusal")
    assert states(node) == ["down"] and not bird.is_up() and node.drops()["bad-authentication"]

    key(pool, "twenty bytes of key.", kind, 1)
    node.apply(pool.domain)
    wait_for(lambda: states(node) == ["up"] and bird.is_up(), "the session")
    pool.wait_until("f1", "up")
    failures = pool.row("f1")["failures"]

    keys.insert(0, key(pool, "a secret of more than twenty bytes", kind, 2))
    refusal = node.apply(pool.domain, check=False)
    assert refusal.returncode == 1 and "the limit is 20" in refusal.stderr
    key(pool, "the next", kind, 2)
    node.apply(pool.domain)
    age = node.show("bfd")[0]["age-ms"]
    wait_for(lambda: states(node) == ["up"] and node.show("bfd")[0]["age-ms"] > age + 2500, "a detection time")
    assert bird.is_up() and pool.row("f1")["failures"] == failures
