"""A scenario as TRex's stateless streams."""

import argparse
from collections.abc import Sequence
from typing import Any

from trex.stl import api

from ..streams import CLIENT_PORTS, TUNNEL_PORTS, Stream
from . import tunables
from .scenario import IN_PORTS, scenario

PROBE_GROUP = 1
_PORT_BITS = (len(CLIENT_PORTS) - 1).bit_length()


def _write(variable: str, offset: int, size: int, mask: int, shift: int = 0) -> Any:
    return api.STLVmWrMaskFlowVar(variable, offset, pkt_cast_size=size, mask=mask, shift=shift)


def _spi_field(stream: Stream) -> tuple[int, int]:
    """The offset and the mask of the word that holds the SPI: the bits in which the least and the greatest differ."""
    least, greatest = (stream.carry(b"", spi, summed=False) for spi in (0, 0xFFFFF))
    difference = bytes(a ^ b for a, b in zip(least, greatest, strict=True))
    offset = len(difference) - len(difference.lstrip(b"\0"))
    return offset, int.from_bytes(difference[offset : offset + 4], "big")


def _field_engine(stream: Stream, flows: int) -> Any:
    """A flow's low bits go into its source port, and the others into its source address, in 198.18.0.0/15."""
    inner = len(stream.carry(b""))
    program = [
        api.STLVmFlowVar("flow", min_value=0, max_value=flows - 1, size=4, op="inc"),
        _write("flow", inner + 20, 2, (1 << _PORT_BITS) - 1),
        _write("flow", inner + 12, 4, 0x1FFFF, -_PORT_BITS),
        api.STLVmFixIpv4(inner),
    ]
    if version := stream.transport.version:
        program.append(_write("flow", 14 + (20 if version == 4 else 40), 2, len(TUNNEL_PORTS) - 1))
    if len(stream.spis) > 1:
        offset, mask = _spi_field(stream)
        program.append(api.STLVmFlowVar("spi", min_value=stream.spis[0], max_value=stream.spis[-1], size=4, op="inc"))
        program.append(_write("spi", offset, 4, mask, (mask & -mask).bit_length() - 1))
    return api.STLScVmRaw(program)


def _stream(frame: bytes, pps: int, field_engine: Any = None, statistics: Any = None) -> Any:
    return api.STLStream(
        packet=api.STLPktBuilder(pkt_buffer=frame, vm=field_engine),
        mode=api.STLTXCont(pps=pps),
        flow_stats=statistics,
        mac_src_override_by_pkt=True,
        mac_dst_override_mode=api.STLStreamDstMAC_PKT,
    )


def streams(mode: str, port: int, options: argparse.Namespace) -> list[Any]:
    """What one of TRex's ports sends. Their rates are shares, which the multiplier of `start` scales."""
    test, beyond_first_client = scenario(mode, options.paths), len(CLIENT_PORTS)
    result = [
        _stream(stream.frame(beyond_first_client, size, summed=False), share, _field_engine(stream, options.flows))
        for stream in test.streams
        if stream.role == test.inputs.get(port)
        for size, share in tunables.sizes(options.size).items()
    ]
    if options.latency and port == IN_PORTS[0]:
        result.append(_stream(test.probe, options.latency, statistics=api.STLFlowLatencyStats(PROBE_GROUP)))
    return result


class Profile:
    """What a profile's `register` returns."""

    def __init__(self, mode: str) -> None:
        self._mode = mode

    def get_streams(self, *, port_id: int = 0, **given: Any) -> list[Any]:
        parser = argparse.ArgumentParser(prog=f"{self._mode}.py -t")
        tunables.add_all(parser)
        arguments: Sequence[str] = given.get("tunables") or []
        return streams(self._mode, port_id, parser.parse_args(arguments))
