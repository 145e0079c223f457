"""Headers as functions: each takes its fields and what follows it, and returns the bytes."""

import struct
from collections.abc import Iterable, Sequence
from functools import cache
from ipaddress import ip_address
from pathlib import Path

IPV4, IPV6, MPLS, VLAN = 0x0800, 0x86DD, 0x8847, 0x8100
ETHERTYPES = {4: IPV4, 6: IPV6}
TCP, UDP, GRE, ESP, MPLS_IN_IP = 6, 17, 47, 50, 137
MPLS_IN_UDP, VXLAN_GPE, GENEVE = 6635, 4790, 6081


@cache
def address(text: str) -> bytes:
    return ip_address(text).packed


@cache
def mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def checksum(data: bytes) -> int:
    """RFC 1071: the sum of 16-bit words with end-around carry is the remainder by 0xffff."""
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF


def ethernet(source: str, destination: str, ethertype: int, body: bytes, vlan: int | None = None) -> bytes:
    tag = struct.pack("!HH", VLAN, vlan) if vlan else b""
    return mac(destination) + mac(source) + tag + ethertype.to_bytes(2, "big") + body


def labels(entries: Sequence[tuple[int, int]], body: bytes) -> bytes:
    """`entries` holds (label, TTL), outermost first."""
    words = [label << 12 | ttl for label, ttl in entries]
    words[-1] |= 0x100
    return struct.pack(f"!{len(words)}I", *words) + body


def nsh(spi: int, si: int, ttl: int, version: int, packet: bytes) -> bytes:
    """MD type 2 without context headers, before a packet of this IP version."""
    return struct.pack("!HBBI", ttl << 6 | 2, 2, {4: 1, 6: 2}[version], spi << 8 | si) + packet


def gre(ethertype: int, body: bytes) -> bytes:
    return struct.pack("!HH", 0, ethertype) + body


def gpe(vni: int, body: bytes) -> bytes:
    """VXLAN-GPE, before an NSH."""
    return struct.pack("!II", 0x0C00_0004, vni << 8) + body


def geneve(options: Sequence[bytes], packet: bytes) -> bytes:
    """With options of types 1, 2 and so on, in the class of gateway load balancers."""
    listed = b"".join(struct.pack("!HBB", 0x0108, n, len(value) // 4) + value for n, value in enumerate(options, 1))
    return struct.pack("!BxH4x", len(listed) // 4, ETHERTYPES[packet[0] >> 4]) + listed + packet


def ip(source: bytes, destination: bytes, protocol: int, body: bytes) -> bytes:
    """IPv4 or IPv6, by the length of the addresses."""
    if len(source) == 16:
        return struct.pack("!IHBB16s16s", 6 << 28, len(body), protocol, 64, source, destination) + body
    head = struct.pack("!HHHHBB", 0x4500, 20 + len(body), 1, 0x4000, 64, protocol)
    ends = source + destination
    return head + checksum(head + ends).to_bytes(2, "big") + ends + body


def udp(source: bytes, destination: bytes, ports: tuple[int, int], body: bytes, *, summed: bool = True) -> bytes:
    """A whole IP packet."""
    head = struct.pack("!HHH", *ports, 8 + len(body))
    total = _transport_checksum(source + destination, UDP, head + b"\0\0" + body) if summed else b"\0\0"
    return ip(source, destination, UDP, head + total + body)


def tcp(source: bytes, destination: bytes, ports: tuple[int, int], body: bytes) -> bytes:
    """A whole IP packet, from the middle of a connection."""
    head, tail = struct.pack("!HHIIBBH", *ports, 1, 1, 5 << 4, 0x10, 0xFFFF), b"\0\0" + body
    total = _transport_checksum(source + destination, TCP, head + b"\0\0" + tail)
    return ip(source, destination, TCP, head + total + tail)


def _transport_checksum(ends: bytes, protocol: int, segment: bytes) -> bytes:
    return (checksum(ends + struct.pack("!HH", protocol, len(segment)) + segment) or 0xFFFF).to_bytes(2, "big")


def write_pcap(path: Path, frames: Iterable[bytes], second: int = 1) -> None:
    """The frames are a microsecond apart, from `second` on."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for n, frame in enumerate(frames):
            file.write(struct.pack("<IIII", second + n // 10**6, n % 10**6, len(frame), len(frame)) + frame)
