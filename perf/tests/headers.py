"""Reads the frames that a program sent."""

import struct
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path

from rig import packets
from rig.work import ELI

# Every workload's packet has this length, by its IP version.
PACKET_LENGTH = {4: 46, 6: 66}


def read_pcap(path: Path) -> Iterator[bytes]:
    data, at = path.read_bytes(), 24
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        yield data[at + 16 : at + 16 + length]
        at += 16 + length


def dissect(frame: bytes) -> tuple[str, bytes]:
    """The headers in words, and the packet. What a sender is free to choose is left out: TTLs and entropy."""
    words, ethertype, rest = [frame[:6].hex(":")], int.from_bytes(frame[12:14]), frame[14:]
    labelled, nsh = ethertype == packets.MPLS, False
    if not labelled:
        assert packets.ETHERTYPES[rest[0] >> 4] == ethertype
    if not labelled and len(rest) > PACKET_LENGTH[rest[0] >> 4]:
        ends, protocol, rest = _ip(rest)
        words.append(f"{ip_address(ends[: len(ends) // 2])}>{ip_address(ends[len(ends) // 2 :])}")
        if protocol == packets.UDP:
            _, port, length, total = struct.unpack_from("!4H", rest)
            assert length == len(rest)
            if total or ethertype == packets.IPV6:
                assert packets.checksum(ends + struct.pack("!HH", protocol, length) + rest) == 0
            nsh = port == packets.VXLAN_GPE
            words.append(f"udp {port}" + f" {rest[8:16].hex()}" * nsh)
            rest = rest[16 if nsh else 8 :]
        elif protocol == packets.GRE:
            words.append(f"gre {rest[:4].hex()}")
            rest = rest[4:]
        else:
            words.append(f"protocol {protocol}")
        labelled = not nsh
    while labelled:
        entry, rest = int.from_bytes(rest[:4]), rest[4:]
        words.append("EL" if words[-1] == str(ELI) else str(entry >> 12))
        labelled = not entry & 0x100
    if nsh or rest[0] >> 4 == 0:
        words.append(f"nsh {rest[2:8].hex()}")
        rest = rest[4 * (rest[1] & 63) :]
    ends, protocol, body = _ip(rest)
    return " ".join(words), ends + bytes([protocol]) + body


def _ip(packet: bytes) -> tuple[bytes, int, bytes]:
    """Both addresses, the protocol and the body of a sound packet."""
    if packet[0] >> 4 == 6:
        assert int.from_bytes(packet[4:6]) == len(packet) - 40
        return packet[8:40], packet[6], packet[40:]
    assert (packet[0], int.from_bytes(packet[2:4]), packets.checksum(packet[:20])) == (0x45, len(packet), 0)
    return packet[12:20], packet[9], packet[20:]
