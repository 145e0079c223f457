"""Many TCP connections that stay open and keep carrying data."""

import asyncio
import random
import resource
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress

from .host import Host
from .process import wait_for
from .traffic import listen


class Connections:
    """Each sends a message a few times a second, and checks the server's echo. It is known by its port at the client.

    They take the server's addresses in turn. A thread serves both ends until the lab is removed.
    """

    PORTS = range(20_000, 21_500)
    SERVER_PORT = 7
    MESSAGE_BYTES, PAUSE = 200, 0.3

    def __init__(self, client: Host, server: Host, addresses: Sequence[str]) -> None:
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        self.ports: frozenset[int] = frozenset()
        self.echoes: Counter[int] = Counter()
        self.errors: dict[int, Exception] = {}
        # The client's addresses, as the server saw them.
        self.sources: set[str] = set()
        self._addresses, self._unused = addresses, iter(self.PORTS)
        self._listeners = [listen(server, address, self.SERVER_PORT) for address in addresses]
        self._changing, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(client,))
        client.cleanup.callback(self._end)
        self._thread.start()

    def open(self, count: int) -> set[int]:
        """Begins so many more, without waiting for them."""
        with self._changing:
            ports = {next(self._unused) for _ in range(count)}
            self.ports |= ports
        return ports

    def close(self, ports: set[int]) -> None:
        with self._changing:
            self.ports -= ports

    @contextmanager
    def arriving(self, most: int = 200) -> Iterator[None]:
        """Meanwhile, twenty more begin each second."""
        done = threading.Event()

        def arrive() -> None:
            for _ in range(most):
                if not done.wait(0.05):
                    self.open(1)

        thread = threading.Thread(target=arrive)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def broken(self, refused: Callable[[], set[int]] = set) -> set[int]:
        """Waits until each has either carried a new message, or failed, or is among those that a box has `refused`.

        Returns the latter two kinds. One that hangs for no such reason raises a TimeoutError.
        """
        # The first echo may have been on its way already.
        goals = {port: self.echoes[port] + 2 for port in self.ports}

        def waiting() -> set[int]:
            return {port for port, goal in goals.items() if self.echoes[port] < goal and port not in self.errors}

        try:
            wait_for(lambda: not waiting() or waiting() <= refused(), "every connection")
        except TimeoutError:
            raise TimeoutError(f"the connections from these ports hang: {sorted(waiting() - refused())}") from None
        return goals.keys() & (refused() | set(self.errors))

    def _end(self) -> None:
        self._ending.set()
        self._thread.join()

    def _run(self, client: Host) -> None:
        with client.inside():
            asyncio.run(self._serve_both_ends())

    async def _serve_both_ends(self) -> None:
        servers = [await asyncio.start_server(self._echo, sock=each, backlog=1024) for each in self._listeners]
        talks: dict[int, asyncio.Task[None]] = {}
        while not self._ending.is_set():
            # A few at a time, since a burst would overrun the queues under test.
            for port in sorted(self.ports.difference(talks))[:5]:
                talks[port] = asyncio.create_task(self._talk(port))
            await asyncio.sleep(0.01)
        for server in servers:
            server.close()

    async def _talk(self, port: int) -> None:
        address = self._addresses[port % len(self._addresses)]
        try:
            here = "::" if ":" in address else "0.0.0.0", port
            reader, writer = await asyncio.open_connection(address, self.SERVER_PORT, local_addr=here)
            with closing(writer):
                while port in self.ports:
                    message = random.randbytes(self.MESSAGE_BYTES)
                    writer.write(message)
                    if await reader.readexactly(len(message)) != message:
                        raise ConnectionError("the echo differs from the message")
                    self.echoes[port] += 1
                    await asyncio.sleep(self.PAUSE * random.uniform(0.5, 1.5))
        except (OSError, EOFError) as error:
            self.errors[port] = error

    async def _echo(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.sources.add(writer.get_extra_info("peername")[0])
        # Python 3.11 logs a server's task that ends by being cancelled.
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(self.MESSAGE_BYTES):
                writer.write(data)
