"""One network namespace: a machine with interfaces, routes, programs and sockets."""

from __future__ import annotations

import ctypes
import json
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from socket import AF_PACKET, SOCK_RAW
from socket import socket as Socket

from .process import PATIENCE, Argument, Process, Result, run, wait_for

CLONE_NEWNET = 0x4000_0000


class Host:
    """Made by `Lab.host`, and gone with its lab."""

    def __init__(self, name: str, namespace: str, folder: Path, cleanup: ExitStack) -> None:
        self.name = name
        self.namespace = namespace
        self.folder = folder
        self.cleanup = cleanup
        self.processes: list[Process] = []
        folder.mkdir()
        cleanup.callback(self._remove)
        run("ip", "netns", "add", namespace)
        self.ip("link set lo up")
        # A namespace inherits these from the machine.
        self.sysctl("ipv4/ip_forward", 0)
        for scope in ("all", "default"):
            self.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
            self.sysctl(f"ipv4/conf/{scope}/send_redirects", 0)
        # An interface stays silent until it gets an IPv6 address, and can then use it at once.
        self.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.sysctl("ipv6/conf/default/accept_dad", 0)
        self.sysctl("ipv6/conf/default/router_solicitations", 0)

    def interface(self, name: str, *addresses: str, mac: str | None = None) -> Interface:
        """Names an interface: one that exists, or one for `Lab.link` or `Lab.bridge` to make."""
        return Interface(self, name, addresses, mac)

    def route(self, prefix: str, *gateways: str) -> None:
        """Adds a route. "default" takes a gateway for each IP version."""
        for gateway in gateways:
            self.ip(f"route add {prefix} via {gateway}")

    def ip(self, arguments: str) -> str:
        return run("ip", "-netns", self.namespace, *arguments.split()).stdout

    def nft(self, ruleset: str) -> None:
        self.run("nft", "--file", "-", stdin=ruleset)

    def sysctl(self, key: str, value: int | str) -> None:
        with self.inside():
            Path("/proc/sys/net", key).write_text(str(value))

    def answer_every_error(self) -> None:
        """Lifts the kernel's limit on the rate of ICMP errors."""
        self.sysctl("ipv4/icmp_ratemask", 0)
        self.sysctl("ipv6/icmp/ratelimit", 0)

    def run(self, *command: Argument, check: bool = True, stdin: str = "") -> Result:
        return run("ip", "netns", "exec", self.namespace, *command, check=check, stdin=stdin)

    def start(self, *command: Argument) -> Process:
        """Starts a program in the background. It is stopped with the lab."""
        log = self.folder / f"{self.name}-{len(self.processes)}.log"
        process = Process(log, "ip", "netns", "exec", self.namespace, *command)
        self.cleanup.callback(process.stop)
        self.processes.append(process)
        return process

    def reaches(self, address: str, *ping_options: Argument) -> bool:
        """Whether one ping is answered within a second."""
        return self.run("ping", "-nq", "-c1", "-W1", *ping_options, address, check=False).returncode == 0

    def wait_to_reach(self, *addresses: str) -> None:
        for address in addresses:
            wait_for(partial(self.reaches, address), f"{self.name} to reach {address}")

    def socket(self, family: int, kind: int, protocol: int = 0) -> Socket:
        """A socket of this host, for use from any thread. It is closed with the lab."""
        with self.inside():
            made = Socket(family, kind, protocol)
        made.settimeout(PATIENCE)
        return self.cleanup.enter_context(made)

    @contextmanager
    def inside(self) -> Iterator[None]:
        """Moves the calling thread into the namespace for a while."""
        with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", self.namespace).open() as here:
            try:
                _setns(here.fileno())
                yield
            finally:
                _setns(home.fileno())

    def _remove(self) -> None:
        # What is still in here was started by a program of ours, or just as Ctrl-C came.
        for pid in run("ip", "netns", "pids", self.namespace, check=False).stdout.split():
            with suppress(ProcessLookupError):
                if int(pid) != os.getpid():
                    os.kill(int(pid), signal.SIGKILL)
        run("ip", "netns", "delete", self.namespace, check=False)


@dataclass(frozen=True)
class Interface:
    host: Host
    name: str
    addresses: tuple[str, ...] = ()
    fixed_mac: str | None = None

    @property
    def mac(self) -> str:
        return str(json.loads(self.host.ip(f"-json link show dev {self.name}"))[0]["address"])

    def set(self, settings: str) -> None:
        """As `ip link set`: "down", "up", "mtu 1400", "address 02:00:00:00:00:09"."""
        self.host.ip(f"link set dev {self.name} {settings}")

    def bring_up(self) -> None:
        if self.fixed_mac:
            self.set(f"address {self.fixed_mac}")
        if any(":" in address for address in self.addresses):
            self.host.sysctl(f"ipv6/conf/{self.name}/disable_ipv6", 0)
        self.set("up")
        for address in self.addresses:
            self.host.ip(f"address add {address} dev {self.name} {'nodad' if ':' in address else ''}")

    def send(self, *frames: bytes) -> None:
        """Puts whole Ethernet frames on the link."""
        with self.host.socket(AF_PACKET, SOCK_RAW) as raw:
            raw.bind((self.name, 0))
            for frame in frames:
                raw.send(frame)


def _setns(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
