"""Latency without a NIC: frames cross the program between two veth pairs, and the kernel reads the clock.

The kernel stamps a frame as it arrives on a veth, within the sender's own system call. A delay of this
process, which may share its CPU with the control thread, therefore adds nothing to a sample.
"""

import ctypes
import os
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from . import Failure, machine, modes
from .node import running
from .peers.testpmd import testpmd
from .workloads import Setup

PATHS = 10_000
PAUSE_SECONDS = 20e-6
# From Linux's headers; Python 3.11 lacks them.
CLONE_NEWNET, SO_RCVBUFFORCE, SO_TIMESTAMPNS, ETH_P_ALL = 0x4000_0000, 33, 35, 3


@dataclass(frozen=True)
class Latency:
    """Times are in microseconds."""

    case: str
    samples: int
    lost: int
    median: float
    p99: float
    p99_9: float


def summarise(case: str, entered: dict[bytes, int], left: dict[bytes, int]) -> Latency:
    delays = sorted((left[number] - at) / 1000 for number, at in entered.items() if number in left)
    if not delays:
        raise Failure(f"no frame came through ({case})")
    median, p99, p99_9 = (delays[ceil(len(delays) * per_mille / 1000) - 1] for per_mille in (500, 990, 999))
    return Latency(case, len(delays), len(entered) - len(delays), median, p99, p99_9)


@contextmanager
def _private_links(mac: str) -> Iterator[None]:
    """Moves this thread to a new network namespace with the links `to-in`/`in` and `out`/`from-out`."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        if libc.unshare(CLONE_NEWNET):
            raise Failure(f"latency needs root, for a network namespace: {os.strerror(ctypes.get_errno())}")
        try:
            with suppress(FileNotFoundError):  # keeps the kernel from sending frames of its own
                Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
            for near, far in (("in", "to-in"), ("out", "from-out")):
                machine.output("ip", "link", "add", near, "address", mac, "up", "type", "veth", "peer", "name", far)
                machine.output("ip", "link", "set", far, "up")
            yield
        finally:
            libc.setns(home.fileno(), CLONE_NEWNET)


def _packet_socket(link: str, protocol: int) -> socket.socket:
    result = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    result.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    result.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**29)  # holds every frame until the run is over
    result.bind((link, protocol))
    return result


def _stamps(tap: socket.socket) -> dict[bytes, int]:
    """Nanoseconds of arrival, by the number that ends each frame."""
    stamps = {}
    with suppress(BlockingIOError):
        while True:
            frame, ((_, _, stamp),), _, _ = tap.recvmsg(2048, 64, socket.MSG_DONTWAIT)
            seconds, nanoseconds = struct.unpack("qq", stamp)
            stamps[frame[-4:]] = seconds * 10**9 + nanoseconds
    return stamps


def _sample(case: str, frames: Sequence[bytes], goes_on: Callable[[], bool]) -> Latency:
    with (
        _packet_socket("to-in", 0) as sender,
        _packet_socket("in", ETH_P_ALL) as entry,
        _packet_socket("from-out", ETH_P_ALL) as leaving,
    ):
        time.sleep(0.1)  # the kernel switches timestamps on in the background
        number = 0
        while goes_on():
            sender.send(frames[number % len(frames)][:-4] + number.to_bytes(4, "big"))
            number += 1
            time.sleep(PAUSE_SECONDS)
        time.sleep(0.1)
        return summarise(case, _stamps(entry), _stamps(leaving))


def _lasting(seconds: float) -> Callable[[], bool]:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() < end


def measure(binary: Path, folder: Path, seconds: float, *, with_testpmd: bool) -> list[Latency]:
    plan, (stream,) = modes.combine([modes.MODES["swap"]], PATHS)
    frames = [stream.frame(flow, summed=False) for flow in range(PATHS)]
    devices = {port: f"net_af_packet{n},iface={port}" for n, port in enumerate(plan.ports)}
    setup = Setup("swap", folder, plan, devices, machine.worker_cpus(1))
    folder.mkdir(parents=True, exist_ok=True)
    setup.write_domain()
    variant, results = setup.write_variant(), []
    with _private_links(stream.port_mac):
        if with_testpmd:
            with testpmd(setup), machine.away_from(setup.cores):
                results.append(_sample("testpmd", frames, _lasting(seconds)))
        with running(binary, setup.domain) as node, machine.away_from(setup.cores), ThreadPoolExecutor(1) as thread:
            results.append(_sample("chainring", frames, _lasting(seconds)))

            def keep_applying(goes_on: Callable[[], bool]) -> None:
                while goes_on():
                    node.apply(variant)
                    node.apply(setup.domain)

            applying = thread.submit(keep_applying, _lasting(seconds))
            results.append(_sample(f"chainring, applying {PATHS:,} paths", frames, lambda: not applying.done()))
            applying.result()
    return results
