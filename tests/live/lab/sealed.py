"""Two sites whose nodes reach each other by DTLS across a router, and the secrets for them.

client --- lan [branch] wan --- (router) --- wan [centre] servers --- server
                 sf --- firewall                   sf --- ids
"""

import secrets
from pathlib import Path
from typing import Any

from .function import Mirror
from .network import Lab
from .node import Node
from .process import run

ENDPOINTS = {"branch": "192.0.2.2", "centre": "192.0.2.6"}
GATEWAYS = {"branch": "192.0.2.1", "centre": "192.0.2.5"}


def write_psk(file: Path) -> str:
    """Puts a new key in place as an operator would, and returns it in hex."""
    key, draft = secrets.token_hex(32), file.with_suffix(".new")
    draft.touch(0o600)
    draft.write_text(f"hex:{key}\n")
    draft.replace(file)
    return key


class Authority:
    """Issues certificates with the commands of the manual."""

    def __init__(self, folder: Path, name: str = "ca") -> None:
        self.folder, self.name = folder, name
        self.certificate, self._key = self._request(name, "ec", "-days", "365")

    def issue(self, address: str, kind: str = "ec", days: int = 90) -> dict[str, str]:
        """The keys of `dtls` for a node with this endpoint. `kind` is that of its key: "ec" or "rsa"."""
        signed = ["-days", str(days), "-CA", self.certificate, "-CAkey", self._key]
        extensions = ["-addext", f"subjectAltName=IP:{address}", "-addext", "basicConstraints=CA:FALSE"]
        certificate, key = self._request(f"{self.name}-{address}", kind, *signed, *extensions)
        return {"certificate-file": certificate, "key-file": key, "ca-file": self.certificate}

    def _request(self, name: str, kind: str, *options: str) -> tuple[str, str]:
        certificate, key = (str(self.folder / f"{name}.{ending}") for ending in ("pem", "key"))
        new = ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"] if kind == "ec" else ["rsa:2048"]
        files = ["-keyout", key, "-out", certificate]
        run("openssl", "req", "-x509", "-newkey", *new, "-noenc", "-subj", f"/CN={name}", *files, *options)
        return certificate, key


class SealedSites:
    """The lab of config/encrypted.yaml. Change `domain` as you like, then `start`."""

    CLIENT, SERVER = "198.51.100.7", "203.0.113.9"

    def __init__(self, lab: Lab) -> None:
        self.lab, self.router = lab, lab.router("router")
        self.client, self.server = lab.host("client"), lab.host("server")
        self.psk_file = lab.folder / "dtls.psk"
        self.psk = write_psk(self.psk_file)
        self.domain: dict[str, Any] = {"version": 1, "nodes": {}, "functions": {}}
        self._site("branch", "client", self.CLIENT, "firewall")
        self._site("centre", "server", self.SERVER, "ids")
        self.domain["paths"] = {
            "out": {"spi": 100, "hops": [{"use": "firewall"}, {"use": "ids"}]},
            "back": {"spi": 101, "hops": [{"use": "ids"}, {"use": "firewall"}]},
        }
        self.domain["classifiers"] = [
            {"node": "branch", "match": {"dst": "203.0.113.0/24"}, "steer": "out"},
            {"node": "centre", "match": {"dst": "198.51.100.0/24"}, "steer": "back"},
        ]

    def start(self) -> tuple[Node, Node]:
        """Returns branch and centre once pings cross."""
        branch, centre = (Node(self.lab.hosts[name], self.domain) for name in ENDPOINTS)
        self.client.wait_to_reach(self.SERVER)
        return branch, centre

    def _site(self, name: str, user: str, address: str, function: str) -> None:
        lab, gateway, mac = self.lab, address.rsplit(".", 1)[0] + ".1", "02:00:00:00:0f:01"
        host = lab.host(name)
        lab.link(lab.hosts[user].interface("eth0", f"{address}/24"), host.interface("lan"))
        lab.hosts[user].route("default", gateway)
        lab.link(self.router.interface(name, f"{GATEWAYS[name]}/30"), host.interface("wan"))
        inside = lab.host(function).interface("eth0", mac=mac)
        lab.link(inside, host.interface("sf"), mtu=1600)
        Mirror(inside)
        self.domain["functions"][function] = {"node": name, "port": "sf", "mac": mac}
        self.domain["nodes"][name] = {
            "endpoint": ENDPOINTS[name],
            "tunnel": "mpls-dtls",
            "dtls": {"psk-file": str(self.psk_file), "refuse-clear": ["wan"]},
            "ports": {
                "lan": {"interface": "lan", "role": "edge", "addresses": [f"{gateway}/24"]},
                "wan": {"interface": "wan", "role": "core", "addresses": [f"{ENDPOINTS[name]}/30"]},
                "sf": {"interface": "sf", "role": "service", "mtu": 1600},
            },
            "routes": [{"prefix": "192.0.2.0/24", "via": GATEWAYS[name]}],
        }


def tunnel(node: Node, direction: str) -> dict[str, Any]:
    """The node's one row of `show dtls` in this direction, or nothing."""
    return next((row for row in node.show("dtls") if row["direction"] == direction), {})
