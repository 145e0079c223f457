"""A running `chainring bgp`."""

import json
import signal
from typing import Any

from .host import Host
from .node import binary
from .process import Process, wait_for

ASN = 64512


def bgp_keys(*peers: dict[str, Any], **more: Any) -> dict[str, Any]:
    """A node's `bgp`. Peers are in its own AS unless they say otherwise."""
    keys = {"asn": ASN, "route-target": f"{ASN}:1", "peers": [{"asn": ASN} | peer for peer in peers]}
    return keys | {key.replace("_", "-"): value for key, value in more.items()}


class Speaker:
    """Speaks for the node that has the host's name, through the socket that a `Node` on that host has."""

    def __init__(self, host: Host, domain: dict[str, Any]) -> None:
        self.host = host
        self.file = host.folder / "speaker.yaml"
        self._socket = ["--socket", str(host.folder / "chainring.sock")]
        self.write(domain)
        self.start()

    def start(self) -> None:
        self.process: Process = self.host.start(binary(), "bgp", self.file, "--node", self.host.name, *self._socket)
        self.process.wait_for_output("speaking BGP")

    def stop(self, number: int = signal.SIGTERM) -> int:
        return self.process.stop(number)

    def write(self, domain: dict[str, Any]) -> None:
        """Replaces its file, which it then follows."""
        draft = self.file.with_suffix(".new")
        draft.write_text(json.dumps(domain))
        draft.replace(self.file)

    def text(self, *what: str) -> str:
        return self.host.run(binary(), "show", "bgp", *what, *self._socket).stdout

    def peers(self) -> list[dict[str, Any]]:
        return list(json.loads(self.text("peers", "--json")))

    def routes(self) -> list[dict[str, Any]]:
        return list(json.loads(self.text("routes", "--json")))

    def wait_for_peers(self) -> None:
        wait_for(lambda: all(peer["state"] == "established" for peer in self.peers()), f"{self.host.name}'s sessions")
