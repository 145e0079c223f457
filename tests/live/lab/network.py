"""A lab: hosts, the cables between them, and the promise to remove it all."""

import itertools
import signal
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from .host import Host, Interface

ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Lab:
    """Use it in a `with` block. No link leaves it, and its names are its own."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self.folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="chainring-")))
        self.hosts: dict[str, Host] = {}
        self._indices = itertools.count(1000)

    def __enter__(self) -> Self:
        self._handlers = {ending: signal.signal(ending, signal.default_int_handler) for ending in ENDINGS}
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        for ending in ENDINGS:
            signal.signal(ending, signal.SIG_IGN)
        try:
            self._cleanup.close()
        finally:
            for ending, handler in self._handlers.items():
                signal.signal(ending, handler)

    def host(self, name: str) -> Host:
        self.hosts[name] = Host(name, f"{self.folder.name}-{name}", self.folder / name, self._cleanup)
        return self.hosts[name]

    def router(self, name: str) -> Host:
        """A host that forwards IPv4 and IPv6."""
        router = self.host(name)
        router.sysctl("ipv4/ip_forward", 1)
        router.sysctl("ipv6/conf/all/forwarding", 1)
        return router

    def link(self, one: Interface, other: Interface, mtu: int = 1500) -> None:
        """A veth pair, with Linux's default offloads."""
        # Where both ends have the same index, the kernel takes up to a second to see the carrier, and drops frames.
        peer = f"name {other.name} index {next(self._indices)} mtu {mtu} netns {other.host.namespace}"
        one.host.ip(f"link add name {one.name} index {next(self._indices)} mtu {mtu} type veth peer {peer}")
        one.bring_up()
        other.bring_up()

    def bridge(self, *members: Interface, mtu: int = 1500) -> Host:
        """A switch, on a host of its own. Its ports are named after the hosts that they lead to."""
        switch = self.host(f"switch{len(self.hosts)}")
        switch.ip("link add name bridge0 up type bridge mcast_snooping 0")
        for member in members:
            self.join(switch, member, mtu)
        return switch

    def join(self, switch: Host, member: Interface, mtu: int = 1500) -> None:
        port = switch.interface(member.host.name)
        self.link(member, port, mtu)
        port.set("master bridge0")

    def logs(self) -> str:
        """The end of what each program printed."""
        processes = [process for host in self.hosts.values() for process in host.processes]
        return "\n".join(f"--- {process.log.stem}\n{process.output()[-4000:]}" for process in processes)
