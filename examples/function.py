#!/usr/bin/env python3
"""The smallest SFC-aware service function: it counts packets and hands them back.

A forwarder sends it Ethernet frames that hold MPLS labels (RFC 8595) or an NSH (RFC 8300).
Labels go back as they came; an NSH goes back with its service index one lower.
To make a function of your own, start at `serve`.

It prints its counts as a line of JSON when it is ready, on SIGUSR1 and when it ends.
"""

import argparse
import json
import signal
import socket
import sys
from collections import Counter

ETH_P_ALL = 3
SO_RCVBUFFORCE = 33

ETHERNET_HEADER = 14
MPLS = b"\x88\x47"
NSH = b"\x89\x4f"


def serve(frame: bytearray) -> str | None:
    """Turns a frame into its answer, and names its place in the chain. None: it is not part of one."""
    ethertype, header = frame[12:ETHERNET_HEADER], memoryview(frame)[ETHERNET_HEADER:]
    if len(header) < 8:
        return None
    if ethertype == MPLS:
        # The top two labels are the unit. Anything beneath them belongs to the forwarder.
        spi, low = (int.from_bytes(header[at : at + 4]) >> 12 for at in (0, 4))
        place = f"{spi}/{low if low & 0xFFF else low >> 12}"  # a stacking SF label, or an SI
    elif ethertype == NSH and header[7] > 0:
        place = f"{int.from_bytes(header[4:7])}/{header[7]}"
        header[7] -= 1
    else:
        return None
    frame[0:6], frame[6:12] = frame[6:12], frame[0:6]
    return place


def run(interface: str) -> None:
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    link.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
    link.bind((interface, ETH_P_ALL))
    seen: Counter[str] = Counter()

    def report(*_: object) -> None:
        print(json.dumps(seen), flush=True)

    def end(*_: object) -> None:
        report()
        sys.exit()

    signal.signal(signal.SIGUSR1, report)
    signal.signal(signal.SIGINT, end)
    signal.signal(signal.SIGTERM, end)
    report()

    while True:
        try:
            data, (_, _, addressee, *_) = link.recvfrom(1 << 16)
            frame = bytearray(data)
            if addressee == socket.PACKET_HOST and (place := serve(frame)):
                seen[place] += 1
                link.send(frame)
        except OSError as error:  # such as a link that is down for a while
            print(f"{interface}: {error.strerror}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("interface", help="the interface that faces the forwarder's service port")
    interface = parser.parse_args().interface
    try:
        run(interface)
    except PermissionError:
        sys.exit("error: a packet socket needs root")
    except OSError as error:
        sys.exit(f"error: {interface}: {error.strerror}")


if __name__ == "__main__":
    main()
