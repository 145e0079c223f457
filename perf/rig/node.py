"""A running `chainring run`, driven by its own commands."""

import json
import subprocess
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .machine import Process, output
from .rate import Meter, Reading
from .workloads import Setup


class Node:
    def __init__(self, binary: Path, socket: Path, process: Process) -> None:
        self._binary, self.socket, self.process = binary, socket, process

    def apply(self, file: Path) -> float:
        """Returns the seconds that the command took."""
        start = time.monotonic()
        output(self._binary, "apply", file, "--socket", self.socket)
        return time.monotonic() - start

    def show(self, topic: str) -> Any:
        return json.loads(output(self._binary, "show", topic, "--json", "--socket", self.socket))

    def counters(self) -> tuple[float, dict[str, Any]]:
        """The counters, and when their first byte came: the command's start and end take far longer than its answer."""
        command: list[str | Path] = [self._binary, "show", "counters", "--json", "--socket", self.socket]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            assert child.stdout
            text = child.stdout.read(1)
            at = time.monotonic()
            text += child.stdout.read()
        if child.returncode:
            raise self.process.failure("did not show its counters")
        return at, json.loads(text)

    def read(self) -> Reading:
        at, counters = self.counters()
        received, sent = (sum(port[way] for port in counters["ports"].values()) for way in ("rx", "tx"))
        # A passive function's copies are part of the work, and do not add to the rate.
        forwarded = sent - counters["generated"]
        return Reading(at, received, forwarded, +Counter[str](counters["drops"]), counters.get("slow-path"))


@contextmanager
def running(binary: Path, domain: Path, under: Sequence[str] = ()) -> Iterator[Node]:
    """A node that forwards, from a fresh state. Its log is written beside `domain`."""
    with TemporaryDirectory(prefix="chainring-") as state:
        socket = Path(state, "socket")
        command: list[str | Path] = [*under, binary, "run", domain, "--socket", socket, "--state-dir", state]
        with Process(command, domain.with_name("chainring.log")) as process:
            process.wait_for("its socket appeared", socket.exists)
            yield Node(binary, socket, process)
            if status := process.stop():
                raise process.failure(f"ended with status {status}")


@contextmanager
def chainring(binary: Path, setup: Setup) -> Iterator[tuple[Process, Meter]]:
    with running(binary, setup.domain) as node:
        yield node.process, node.read
