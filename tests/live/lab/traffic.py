"""Real TCP and UDP between two hosts, bounded in count and time."""

import hashlib
import random
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from .capture import SO_RCVBUFFORCE
from .host import Host
from .process import PATIENCE


def family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def listen(server: Host, address: str, port: int) -> socket.socket:
    listener = server.socket(family(address), socket.SOCK_STREAM)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind((address, port))
    listener.listen()
    return listener


def transfer(client: Host, server: Host, address: str, port: int = 80, size: int = 1 << 20) -> str:
    """Sends `size` bytes each way over one TCP connection, and checks their hashes.

    Returns the client's address as the server saw it.
    """
    upload, download = random.Random(1).randbytes(size), random.Random(2).randbytes(size)
    with listen(server, address, port) as listener, client.socket(family(address), socket.SOCK_STREAM) as near:
        near.connect((address, port))
        far, (seen_as, *_) = listener.accept()
        with far:
            far.settimeout(PATIENCE)
            _stream(near, far, upload)
            _stream(far, near, download)
    return str(seen_as)


def _stream(sender: socket.socket, receiver: socket.socket, data: bytes) -> None:
    def send() -> None:
        sender.sendall(data)
        sender.shutdown(socket.SHUT_WR)

    with ThreadPoolExecutor(1) as pool, receiver.makefile("rb") as incoming:
        pool.submit(send)
        arrived = incoming.read()
    if hashlib.sha256(arrived).digest() != hashlib.sha256(data).digest():
        raise AssertionError(f"{len(data)} bytes were sent, and {len(arrived)} other bytes arrived")


class UdpFlows:
    """Numbered datagrams in the background, at most `rate` a second, until `stop` or until `count` have been sent.

    Datagram n belongs to flow n % flows, whose source port is FIRST_PORT + that.
    """

    FIRST_PORT = 20000

    def __init__(
        self,
        client: Host,
        server: Host,
        address: str,
        *,
        port: int = 7007,
        flows: int = 1,
        rate: int = 500,
        count: int = 30_000,
        size: int = 64,
    ) -> None:
        self.sent = 0
        self._arrived: list[int] = []
        self._sink = server.socket(family(address), socket.SOCK_DGRAM)
        self._sink.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        self._sink.setblocking(False)
        self._sink.bind((address, port))
        self._sources = [client.socket(family(address), socket.SOCK_DGRAM) for _ in range(flows)]
        for flow, source in enumerate(self._sources):
            source.bind(("", self.FIRST_PORT + flow))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._send, args=((address, port), rate, count, size))
        client.cleanup.callback(self.stop)
        self._thread.start()

    def arrived(self) -> list[int]:
        """The numbers that have reached the server, in their order of arrival."""
        with suppress(BlockingIOError):
            while self._sink.fileno() >= 0:
                self._arrived += struct.unpack("!Q", self._sink.recv(8))
        return list(self._arrived)

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def finish(self, quiet: float = 5.0) -> list[int]:
        """Waits for the sending to end and for stragglers, frees the ports, and returns the numbers that were lost."""
        self._thread.join()
        arrived, deadline = 0, time.monotonic() + quiet
        while arrived < self.sent and time.monotonic() < deadline:
            time.sleep(0.05)
            if len(self.arrived()) > arrived:
                arrived, deadline = len(self._arrived), time.monotonic() + quiet
        for each in (self._sink, *self._sources):
            each.close()
        return sorted(set(range(self.sent)) - set(self._arrived))

    def _send(self, destination: tuple[str, int], rate: int, count: int, size: int) -> None:
        # After a stall it does not catch up, since a burst would overrun the queues under test.
        while self.sent < count and not self._stopping.wait(1 / rate):
            source = self._sources[self.sent % len(self._sources)]
            with suppress(OSError):  # a link that is down loses the datagram
                source.sendto(struct.pack("!Q", self.sent).ljust(size, b"."), destination)
            self.sent += 1
