"""Routing daemons, as parts of a lab."""

import shutil
import tempfile
from pathlib import Path

from .host import Host


class Frr:
    """zebra and other daemons of FRR, with all their files in one folder."""

    def __init__(self, host: Host) -> None:
        self.host = host
        # FRR gives up root, and so cannot enter the lab's folder.
        self.folder = Path(host.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="chainring-frr-")))
        shutil.chown(self.folder, "frr", "frr")

    def start(self, daemon: str, config: str) -> None:
        """Starts zebra too. `config` is for both, as in `frr.conf`."""
        for name, ready in (("zebra", "zserv"), (daemon, f"{daemon}.vty")):
            places = ["-i", self.folder / f"{name}.pid", "-z", self.folder / "zserv", "--vty_socket", self.folder]
            process = self.host.start(f"/usr/lib/frr/{name}", "-f", "/dev/null", *map(str, places), "--vty_port", 0)
            process.wait_until((self.folder / ready).exists, f"the socket of {name}")
        self.configure(config)

    def configure(self, config: str) -> None:
        file = self.folder / "frr.conf"
        file.write_text(config)
        self.host.run("vtysh", "--vty_socket", self.folder, "--inputfile", file)


def start_bird(host: Host, config: str) -> None:
    file, socket = host.folder / "bird.conf", host.folder / "bird.sock"
    file.write_text(config)
    host.start("bird", "-f", "-c", file, "-s", socket).wait_until(socket.exists, "BIRD's socket")
