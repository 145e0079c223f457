"""What passes an interface."""

import socket
import struct
from pathlib import Path

from .host import Interface

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_VLAN_VALID = 0x10
SO_RCVBUFFORCE = 33

MPLS_UDP_PORT = (6635).to_bytes(2)


class Capture:
    """Records both directions from now on. The kernel holds the frames, up to 256 MiB, until they are asked for."""

    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self._frames: list[tuple[bool, bytes]] = []
        self._socket = interface.host.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        self._socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._socket.setblocking(False)
        self._socket.bind((interface.name, ETH_P_ALL))

    def frames(self) -> list[bytes]:
        return [frame for _, frame in self._read()]

    def received(self) -> list[bytes]:
        return [frame for outgoing, frame in self._read() if not outgoing]

    def sent(self) -> list[bytes]:
        """What the host's kernel sent. A node's frames may bypass this: capture them at the link's other end."""
        return [frame for outgoing, frame in self._read() if outgoing]

    def save(self, frames: list[bytes]) -> Path:
        """Writes frames to a pcap file in the host's folder."""
        file = self.interface.host.folder / f"{self.interface.name}.pcap"
        header = struct.pack("=IHH8xII", 0xA1B2C3D4, 2, 4, 1 << 18, 1)
        file.write_bytes(header + b"".join(struct.pack("=8xII", len(frame), len(frame)) + frame for frame in frames))
        return file

    def _read(self) -> list[tuple[bool, bytes]]:
        while True:
            try:
                frame, [(_, _, auxdata)], _, (_, _, addressee, *_) = self._socket.recvmsg(1 << 17, 64)
            except BlockingIOError:
                return self._frames
            # Linux moves a VLAN tag out of the frame.
            status, tci, tpid = struct.unpack("=I12xHH", auxdata)
            if status & TP_STATUS_VLAN_VALID:
                frame = frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]
            self._frames.append((addressee == socket.PACKET_OUTGOING, frame))


def label_stack(frame: bytes) -> list[tuple[int, int]]:
    """(label, TTL) from the top down, of native MPLS or MPLS in UDP. Empty for any other frame."""
    match frame[12:14].hex():
        case "8847":
            start = 14
        case "0800" if frame[23] == socket.IPPROTO_UDP and frame[36:38] == MPLS_UDP_PORT:
            start = 42
        case "86dd" if frame[20] == socket.IPPROTO_UDP and frame[56:58] == MPLS_UDP_PORT:
            start = 62
        case _:
            return []
    stack = []
    for at in range(start, len(frame), 4):
        entry = int.from_bytes(frame[at : at + 4])
        stack.append((entry >> 12, entry & 0xFF))
        if entry & 0x100:
            break
    return stack
