"""A running `chainring run`, and the commands that talk to it."""

import json
import os
import signal
import socket
from pathlib import Path
from typing import Any

from .host import Host
from .process import Argument, Process, Result, wait_for

ROOT = Path(__file__).resolve().parents[3]

# A domain file: its data, its YAML text, or where it lies.
Domain = dict[str, Any] | str | Path


def binary() -> Path:
    """$CHAINRING, or the newest build."""
    if named := os.environ.get("CHAINRING"):
        return Path(named).resolve()
    if builds := list(ROOT.glob("target/*/chainring")):
        return max(builds, key=lambda build: build.stat().st_mtime)
    raise FileNotFoundError("there is no chainring to test: run `cargo build`, or set CHAINRING")


class Node:
    """Runs the domain's node that has the host's name, and returns once packets flow."""

    def __init__(self, host: Host, domain: Domain, *options: Argument) -> None:
        self.host = host
        self.name = host.name
        self.socket = host.folder / "chainring.sock"
        self.state_dir = host.folder / "state"
        self.file = self.write(domain, "domain.yaml")
        self._options = options
        self.start()

    def start(self) -> None:
        """Starts it again after `stop`, with the same command."""
        places: list[Argument] = ["--socket", self.socket, "--state-dir", self.state_dir]
        self.process = self.spawn("run", self.file, "--node", self.name, *places, *self._options)
        self.process.wait_until(self._listens, f"the socket of {self.name}")

    def stop(self, number: int = signal.SIGTERM) -> int:
        return self.process.stop(number)

    def write(self, domain: Domain, name: str = "next.yaml") -> Path:
        """Puts a domain file into the host's folder."""
        if isinstance(domain, Path):
            domain = domain.read_text()
        file = self.host.folder / name
        file.write_text(domain if isinstance(domain, str) else json.dumps(domain, indent=2))
        return file

    def cli(self, *arguments: Argument, check: bool = True) -> Result:
        """Runs `chainring ARGUMENTS` against this node."""
        return self.host.run(*self._command(), *arguments, check=check)

    def spawn(self, *arguments: Argument) -> Process:
        """The same in the background, for `bgp` or `capture`."""
        return self.host.start(*self._command(), *arguments)

    def json(self, *arguments: Argument) -> Any:
        return json.loads(self.cli(*arguments, "--json").stdout)

    def show(self, *what: str) -> Any:
        return self.json("show", *what)

    def apply(self, domain: Domain, *options: Argument, check: bool = True) -> Result:
        return self.cli("apply", self.write(domain), *options, check=check)

    def drops(self) -> dict[str, int]:
        """The drop counters that are not zero."""
        return {reason: count for reason, count in self.show("counters")["drops"].items() if count}

    def assert_accounted(self) -> Any:
        """Waits until every frame that came in or was made here has left or is counted, and returns the counters."""

        def balanced() -> Any:
            counters = self.show("counters")
            ports = [*counters["ports"].values(), counters.get("removed-ports", {})]
            rx, tx = (sum(port.get(way, 0) for port in ports) for way in ("rx", "tx"))
            ended = sum(counters["drops"].values()) + counters["consumed"]
            return counters if rx + counters["generated"] == tx + ended else None

        try:
            return wait_for(balanced, "the counters to balance")
        except TimeoutError:
            raise AssertionError(f"{self.name} lost track of frames: {self.show('counters')}") from None

    def _command(self) -> list[Argument]:
        return ["env", f"CHAINRING_SOCKET={self.socket}", binary()]

    def _listens(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket)) == 0
