"""Trials on a TRex server."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trex.stl import api

from .. import Failure
from . import profile, tunables
from .scenario import scenario
from .search import Trial

# RFC 2544 section 23 waits this long for the last frames.
DRAIN_SECONDS = 2
# Beside each frame on the wire: FCS, preamble and gap.
WIRE_OVERHEAD = 24
LEARNING_PPS = 200_000
LATENCY_KEYS = {"min": "total_min", "average": "average", "max": "total_max", "jitter": "jitter"}


class Generator:
    def __init__(self, client: Any, options: argparse.Namespace) -> None:
        self._client, self._options = client, options
        self._scenario = scenario(options.mode, options.paths)
        self._ports, self._senders = sorted(self._scenario.cables), list(self._scenario.inputs)
        client.reset(ports=self._ports)
        # Frames come back addressed to the functions and the next hop.
        client.set_port_attr(ports=self._ports, promiscuous=True)
        for port in self._senders:
            client.add_streams(profile.streams(options.mode, port, options), ports=[port])

    def line_rate(self) -> float:
        """The packets a second that would fill the slowest port, if frames left as large as they enter."""
        gigabits: float = min(self._client.get_port_attr(port)["speed"] for port in self._ports)
        if not gigabits:
            raise Failure("TRex does not know the speed of its ports: give --max-mpps")
        sizes = list(tunables.sizes(self._options.size).elements())
        lengths = [len(stream.frame(0, size)) + WIRE_OVERHEAD for stream in self._scenario.streams for size in sizes]
        return gigabits * 1e9 / 8 / (sum(lengths) / len(lengths))

    def learn(self) -> None:
        """Sends every flow once, slowly, so that the proxy holds its state before losses are counted."""
        each_once = self._options.flows * len(self._scenario.streams) * len(self._senders) * 2 / LEARNING_PPS
        if not self._send(LEARNING_PPS, max(1, each_once)).received:
            raise Failure("nothing came back: check the cables, and that chainring runs this mode's domain file")

    def trial(self, pps: float) -> Trial:
        return self._send(pps, self._options.seconds)

    def _send(self, pps: float, seconds: float) -> Trial:
        self._client.clear_stats(ports=self._ports)
        self._client.start(ports=self._senders, mult=f"{pps:.0f}pps", duration=seconds, total=True)
        begun = time.monotonic()
        self._client.wait_on_traffic(ports=self._senders, timeout=10 * seconds + 30)
        elapsed = time.monotonic() - begun
        time.sleep(DRAIN_SECONDS)
        stats = self._client.get_stats(ports=self._ports)
        # Port counters, because per-stream ones need an outer IP header that survives the trip.
        sent, received = (sum(stats[port][key] for port in self._ports) for key in ("opackets", "ipackets"))
        # A generator that falls behind either sends less or takes longer.
        kept_up = sent >= 0.99 * pps * seconds and elapsed <= 1.01 * seconds + 0.2
        return Trial(pps, sent, received, kept_up, _latency(stats))


def _latency(stats: dict[Any, Any]) -> dict[str, float]:
    """Microseconds; empty unless a probe came back."""
    probe = stats["latency"].get(profile.PROBE_GROUP, {}).get("latency", {})
    known = {name: probe[key] for name, key in LATENCY_KEYS.items() if isinstance(probe.get(key), int | float)}
    return known if known.get("max") else {}


@contextmanager
def connected(options: argparse.Namespace) -> Iterator[Generator]:
    client = api.STLClient(server=options.server)
    try:
        client.connect()
        try:
            yield Generator(client, options)
        finally:
            client.disconnect(stop_traffic=True, release_ports=True)
    except api.TRexError as error:
        raise Failure(f"TRex at {options.server}: {error.brief()}") from None
