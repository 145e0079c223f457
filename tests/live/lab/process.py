"""Running programs, and waiting for things to happen."""

import os
import shlex
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

# Only a failing test waits this long, so it can be generous to a loaded machine.
PATIENCE = 60.0

T = TypeVar("T")
Argument = str | int | Path
Result = subprocess.CompletedProcess[str]


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return result


def run(*command: Argument, check: bool = True, stdin: str = "") -> Result:
    """Runs a command to its end. With `check`, a failure raises and quotes the output."""
    words = [str(word) for word in command]
    result = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=2 * PATIENCE)
    if check and result.returncode:
        raise RuntimeError(f"{shlex.join(words)}: status {result.returncode}\n{result.stdout}{result.stderr}")
    return result


class Process:
    """A program in the background, in a process group of its own, with its output in a file."""

    def __init__(self, log: Path, *command: Argument) -> None:
        self.log = log
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.pid = self._child.pid

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_until(self, condition: Callable[[], T | None], what: str) -> T:
        """Like `wait_for`, but gives up at once if the program ends."""

        def attempt() -> T | None:
            running, result = self.running, condition()
            if not (result or running):
                raise RuntimeError(f"{self.log.stem} ended with status {self.wait()} before {what}\n{self.output()}")
            return result

        return wait_for(attempt, what)

    def wait_for_output(self, text: str) -> None:
        self.wait_until(lambda: text in self.output(), f"the output {text!r}")

    def wait(self, timeout: float = PATIENCE) -> int:
        return self._child.wait(timeout)

    def send_signal(self, number: int) -> None:
        if self.running:
            os.killpg(self.pid, number)

    def stop(self, number: int = signal.SIGTERM) -> int:
        """Ends it, by force if need be, and returns its status."""
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        try:
            return self.wait(15)
        except subprocess.TimeoutExpired:
            self.send_signal(signal.SIGKILL)
            return self.wait()
