"""Runs the JSON that TRex's client compiles a stream to, as the client's documentation says the server does."""

from base64 import b64decode
from collections.abc import Iterator
from itertools import count
from typing import Any

from rig.packets import checksum


def expand(stream: dict[str, Any]) -> Iterator[bytes]:
    for n in count():
        frame, variables = bytearray(b64decode(stream["packet"]["binary"])), {}
        for step in stream["vm"]["instructions"]:
            match step:
                case {"type": "flow_var", "op": "inc", "next_var": None, "min_value": least, "max_value": most}:
                    assert most < 256 ** step["size"]
                    moved = step["init_value"] - least + n * step["step"]
                    variables[step["name"]] = least + moved % (most - least + 1)
                case {"type": "write_mask_flow_var", "is_big_endian": True, "pkt_offset": at, "pkt_cast_size": size}:
                    value = variables[step["name"]] + step["add_value"]
                    value = value << step["shift"] if step["shift"] >= 0 else value >> -step["shift"]
                    word = int.from_bytes(frame[at : at + size], "big") & ~step["mask"] | value & step["mask"]
                    frame[at : at + size] = word.to_bytes(size, "big")
                case {"type": "fix_checksum_ipv4", "pkt_offset": at}:
                    assert frame[at] == 0x45, "no IPv4 header here"
                    frame[at + 10 : at + 12] = b"\0\0"
                    frame[at + 10 : at + 12] = checksum(bytes(frame[at : at + 20])).to_bytes(2, "big")
                case _:
                    raise NotImplementedError(step)
        yield bytes(frame)
