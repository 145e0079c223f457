"""The host: its CPUs, its hugepages and the processes that run on it."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from . import Failure

HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
T = TypeVar("T")


def cpus() -> list[int]:
    return sorted(os.sched_getaffinity(0))


def worker_cpus(count: int) -> list[int]:
    """The last CPUs, which leaves the first to the control thread and to this process for as long as possible."""
    if count > len(cpus()):
        raise Failure(f"{count} workers need as many CPUs, and this process may use {len(cpus())}")
    return cpus()[-count:]


@contextmanager
def away_from(workers: Sequence[int]) -> Iterator[None]:
    """Keeps this process and the commands that it runs off the workers' CPUs, if there is another."""
    allowed = set(cpus())
    os.sched_setaffinity(0, allowed - set(workers) or allowed)
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def describe() -> str:
    info = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", info)
    virtual = "virtual " if " hypervisor" in info else ""
    return f"{model[1] if model else os.uname().machine}, {len(cpus())} {virtual}CPUs"


@contextmanager
def hugepages(buffers: int, programs: int = 1) -> Iterator[None]:
    """Adds 2 MiB pages for programs with so many mbufs in all, and takes as many away afterwards."""
    wanted = 320 * programs + buffers * 2600 // 2**21
    total, free = HUGEPAGES / "nr_hugepages", HUGEPAGES / "free_hugepages"

    def reserved() -> int:
        return int(total.read_text()) - int((HUGEPAGES / "surplus_hugepages").read_text())

    before, added = None, wanted
    try:
        if os.access(total, os.W_OK):
            before = reserved()
            total.write_text(str(before + wanted))
            added = reserved() - before
        if not free.exists() or int(free.read_text()) < wanted:
            raise Failure(f"{wanted} free hugepages of 2 MiB are needed: run as root with {wanted * 2} MiB to spare")
        yield
    finally:
        if before is not None:
            total.write_text(str(max(before, reserved() - added)))


class Process:
    """A program whose output goes to a log."""

    def __init__(self, command: Sequence[str | Path], log: Path, environment: Mapping[str, str] | None = None) -> None:
        self.name, self.log = log.stem, log
        self.paused_seconds, self._paused_at = 0.0, 0.0
        command = ["setpriv", "--pdeathsig", "KILL", *command]  # never leaves a polling orphan
        with log.open("wb") as output:
            try:
                self._child = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    env={**os.environ, **(environment or {})},
                )
            except OSError as error:
                raise Failure(f"cannot start {command[0]}: {error.strerror}") from None

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def pause(self) -> None:
        self._child.send_signal(signal.SIGSTOP)
        self._paused_at = time.monotonic()

    def resume(self) -> None:
        self._child.send_signal(signal.SIGCONT)
        self.paused_seconds += time.monotonic() - self._paused_at

    def stop(self) -> int:
        self._child.send_signal(signal.SIGTERM)
        self._child.send_signal(signal.SIGCONT)
        try:
            self._child.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            self._child.kill()
        return self._child.wait()

    def wait_for(self, what: str, probe: Callable[[], T | None], seconds: float = 300, pause: float = 0.02) -> T:
        """The first true result of `probe`, while the program lives."""
        deadline = time.monotonic() + seconds
        while not (result := probe()):
            if self._child.poll() is not None:
                raise self.failure(f"ended with status {self._child.returncode} before {what}")
            if time.monotonic() > deadline:
                raise self.failure(f"took more than {seconds:.0f} s before {what}")
            time.sleep(pause)
        return result

    def failure(self, what: str) -> Failure:
        last = "\n".join(self.log.read_text(errors="replace").splitlines()[-15:])
        return Failure(f"{self.name} {what}. Its log ends:\n{last}")

    def mebibytes(self, field: str) -> float:
        """A figure of /proc/PID/status. `VmRSS` and its peak `VmHWM` leave out hugepages, and so the packet pools."""
        found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{self._child.pid}/status").read_text())
        if not found:
            raise self.failure("has ended")
        return int(found[1]) / 1024


def output(*command: str | Path, environment: Mapping[str, str] | None = None) -> str:
    """What a short command prints."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=300, env={**os.environ, **(environment or {})}, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(f"cannot run {command[0]}: {error}") from None
    if done.returncode:
        raise Failure(f"`{' '.join(map(str, command))}` failed:\n{(done.stderr or done.stdout).strip()[-2000:]}")
    return done.stdout
