"""Two of the example functions, as parts of a lab."""

import errno
import json
import signal
import socket
import sys

from .host import Host, Interface
from .network import Lab
from .node import ROOT
from .process import wait_for
from .traffic import family


class Mirror:
    """Runs `examples/function.py`, which hands back whatever comes with labels or an NSH."""

    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self.start()

    def start(self) -> None:
        self.process = self.interface.host.start(sys.executable, ROOT / "examples/function.py", self.interface.name)
        self.process.wait_for_output("{}\n")

    def stop(self) -> None:
        self.process.stop()

    def seen(self) -> dict[str, int]:
        """Packets since it started, by "SPI/SI"."""
        earlier = len(self._reports())
        self.process.send_signal(signal.SIGUSR1)
        self.process.wait_until(lambda: len(self._reports()) > earlier, "the function's counts")
        return dict(json.loads(self._reports()[-1]))

    def _reports(self) -> list[str]:
        return [line for line in self.process.output().splitlines() if line.endswith("}")]


class Firewall:
    """A Linux router with `examples/firewall.nft`, on one link to a node's port, which must have the GATEWAYS."""

    ADDRESS = "198.18.0.2"
    GATEWAYS = ("198.18.0.1/30", "2001:db8:f::1/64")

    def __init__(self, lab: Lab, port: Interface) -> None:
        self.host = lab.router("firewall")
        self.interface = self.host.interface("eth0", f"{self.ADDRESS}/30", "2001:db8:f::2/64")
        lab.link(self.interface, port)
        self.host.route("default", *(gateway.split("/")[0] for gateway in self.GATEWAYS))
        self.host.nft((ROOT / "examples/firewall.nft").read_text())

    def blocks(self, client: Host, address: str, port: int) -> bool:
        """Opens a TCP connection, and waits until it either succeeds or is dropped here."""
        before = self._blocked()
        with client.socket(family(address), socket.SOCK_STREAM) as attempt:
            attempt.setblocking(False)

            def connected() -> bool:
                return attempt.connect_ex((address, port)) in (0, errno.EISCONN)

            wait_for(lambda: connected() or self._blocked() > before, f"a verdict on port {port}")
            return not connected()

    def _blocked(self) -> int:
        listing = self.host.run("nft", "--json", "list counter inet firewall blocked").stdout
        return int(json.loads(listing)["nftables"][-1]["counter"]["packets"])
