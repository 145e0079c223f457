"""The example function, as a part of a lab."""

import json
import signal
import sys

from .host import Interface
from .node import ROOT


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
