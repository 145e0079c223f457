#!/usr/bin/env python3
"""The smallest appliance for a gateway load balancer: it takes IP packets in Geneve (RFC 8926) and hands them back.

As the commercial ones do, it remembers the Geneve header and the UDP port of a flow's first packet,
and returns all packets of that flow with them, in both directions. To make an appliance of your own, start at `allows`.

It prints its counts as a line of JSON when it is ready and when it ends.
"""

import argparse
import json
import signal
import socket
import struct
import sys
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

GENEVE_PORT = 6081
SO_RCVBUFFORCE = 33
# Class 0x0108, type 1, two words long. Flows with different values in this option are kept apart.
INTERFACE_OPTION = bytes.fromhex("01080102")
MOST_FLOWS, IDLE_SECONDS = 100_000, 350


class Packet(NamedTuple):
    protocol: int
    source: tuple[bytes, int]  # an address and a port, which is 0 where there is none
    destination: tuple[bytes, int]


class Flow(NamedTuple):
    header: bytes
    udp_port: int
    last_seen: float


def allows(packet: Packet, blocked_ports: Collection[int]) -> bool:
    return packet.destination[1] not in blocked_ports


def parse(packet: bytes) -> Packet:
    """Raises struct.error if it is too short. Fragments and IPv6 extension headers count as having no ports."""
    (first,) = struct.unpack_from("B", packet)
    if first >> 4 == 6:
        protocol, source, destination = struct.unpack_from("!6xBx16s16s", packet)
        start, fragment = 40, 0
    else:
        fragment, protocol, source, destination = struct.unpack_from("!6xHxB2x4s4s", packet)
        start = 4 * (first & 0x0F)
    has_ports = protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP) and not fragment & 0x3FFF
    ports = struct.unpack_from("!HH", packet, start) if has_ports else (0, 0)
    return Packet(protocol, (source, ports[0]), (destination, ports[1]))


def interface_of(header: bytes) -> bytes:
    at = 8
    while at < len(header) and header[at : at + 4] != INTERFACE_OPTION:
        at += 4 + 4 * (header[at + 3] & 0x1F)
    return header[at + 4 : at + 12]


class Appliance:
    def __init__(self, blocked_ports: Collection[int]) -> None:
        self.counts: Counter[str] = Counter()
        self._blocked_ports = blocked_ports
        self._flows: OrderedDict[object, Flow] = OrderedDict()  # the longest idle first

    def serve(self, geneve: bytes, udp_port: int) -> bytes | None:
        """The UDP datagram to send back, header and all, for one that came from `udp_port`."""
        try:
            (first,) = struct.unpack_from("B", geneve)
            length = 8 + 4 * (first & 0x3F)
            header, inner = geneve[:length], geneve[length:]
            packet = parse(inner)
        except struct.error:
            self.counts["malformed"] += 1
            return None
        if not allows(packet, self._blocked_ports):
            self.counts["blocked"] += 1
            return None
        key = interface_of(header), packet.protocol, frozenset((packet.source, packet.destination))
        flow = self._remember(key, Flow(header, udp_port, time.monotonic()))
        self.counts["passed"] += 1
        self.counts["passed under an earlier header"] += flow.header != header
        # The ports are kept, not swapped.
        return (
            struct.pack("!HHH2x", flow.udp_port, GENEVE_PORT, 8 + len(flow.header) + len(inner)) + flow.header + inner
        )

    def _remember(self, key: object, new: Flow) -> Flow:
        known = self._flows.pop(key, None)
        if not known or new.last_seen - known.last_seen > IDLE_SECONDS:
            known = new
            self.counts["flows"] += 1
        if len(self._flows) >= MOST_FLOWS:
            self._flows.popitem(last=False)
        self._flows[key] = known._replace(last_seen=new.last_seen)
        return known


def answer_health_checks(listener: socket.socket) -> None:
    while True:
        with suppress(OSError), listener.accept()[0] as checker:
            checker.settimeout(1)
            checker.recv(4096)
            checker.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")


def run(appliance: Appliance, address: str, health_port: int | None) -> None:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    # Only a raw socket can send from each flow's own port.
    outgoing = socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_UDP)
    outgoing.bind((address, 0))
    if family == socket.AF_INET6:
        outgoing.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_CHECKSUM, 6)
    incoming = socket.socket(family, socket.SOCK_DGRAM)
    incoming.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
    incoming.bind((address, GENEVE_PORT))
    if health_port:
        listener = socket.create_server((address, health_port), family=family)
        threading.Thread(target=answer_health_checks, args=(listener,), daemon=True).start()
    print(json.dumps(appliance.counts), flush=True)

    while True:
        geneve, (gateway, udp_port, *_) = incoming.recvfrom(1 << 16)
        if datagram := appliance.serve(geneve, udp_port):
            try:
                outgoing.sendto(datagram, (gateway, 0))
            except OSError as error:  # such as a link that is down for a while
                print(f"{gateway}: {error.strerror}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("address", help="this host's address, which is the function's `address` in the domain file")
    parser.add_argument("--health-port", type=int, metavar="PORT", help="answer TCP and HTTP health checks here")
    parser.add_argument("--block", type=int, nargs="+", default=[], metavar="PORT", help="drop TCP and UDP to these")
    options = parser.parse_args()
    appliance = Appliance(options.block)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run(appliance, options.address, options.health_port)
    except KeyboardInterrupt:
        print(json.dumps(appliance.counts))
    except PermissionError:
        sys.exit("error: a raw socket needs root")
    except (OSError, OverflowError) as error:
        sys.exit(f"error: {options.address}: {error}")


if __name__ == "__main__":
    main()
