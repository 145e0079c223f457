"""An installed VPP, as a general label switch that does the same work to each frame.

These commands were checked against VPP's source, and have not been run.
"""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from .. import Failure
from ..machine import Process, cpus, output
from ..plan import NEXT_HOP_MAC
from ..rate import Meter, Reading
from ..workloads import Setup

_TUNNEL = "udp encap add 192.0.2.1 192.0.2.2 49152 6635 src-port-is-entropy"
# The SPI leads to a table of its own, in which the SI is looked up.
_PATH = ["mpls table add 1", "mpls local-label add non-eos 239 via mpls-lookup-in-table 1"]
WORKLOADS = {
    "swap": [
        *_PATH,
        f"mpls local-label add table 1 eos {255 << 12} via 192.0.2.2 {{out}} out-labels 16002 239 {254 << 12}",
    ],
    "udp": [
        "udp decap add ipv4 6635 next-proto mpls",
        _TUNNEL,
        *_PATH,
        f"mpls local-label add table 1 eos {254 << 12} via udp-encap 0 out-labels 239 {254 << 12}",
    ],
    "classify": [_TUNNEL, f"ip route add 203.0.113.0/24 via udp-encap 0 out-labels 239 {255 << 12}"],
}
_PORTS = [
    "mpls table add 0",
    "set interface ip address {in} 198.51.100.1/24",
    "set interface ip address {out} 192.0.2.1/24",
    "set interface mpls {in} enable",
    "set interface mpls {out} enable",
    "set interface state {out} up",
    f"set ip neighbor {{out}} 192.0.2.2 {NEXT_HOP_MAC} static",
]


def _startup(setup: Setup, folder: str) -> str:
    devices = " ".join(f"vdev {device}" for device in setup.devices.values())
    return f"""
        unix {{ nodaemon runtime-dir {folder} cli-listen {folder}/cli.sock cli-no-pager }}
        api-segment {{ prefix {Path(folder).name} }}
        cpu {{ main-core {cpus()[0]} corelist-workers {setup.cores[0]} }}
        dpdk {{ no-pci no-multi-seg no-tx-checksum-offload {devices} }}
    """


def interfaces(listing: str) -> dict[str, str]:
    """VPP names a port after its driver, and numbers them in the order of their devices."""
    names = {int(index): name for name, index in re.findall(r"^(\S+) +(\d+) +(?:up|down)", listing, re.MULTILINE)}
    if not {1, 2} <= names.keys():
        raise Failure(f"VPP did not open both devices; its DPDK needs the pcap and null drivers:\n{listing}")
    return {"in": names[1], "out": names[2]}


def reading(listing: str) -> Reading:
    def total(counter: str) -> int:
        return sum(map(int, re.findall(rf"{counter} +(\d+)", listing)))

    return Reading(time.monotonic(), total("rx packets"), total("tx packets"), Counter(drops=total("drops")))


@contextmanager
def vpp(program: Path, setup: Setup) -> Iterator[tuple[Process, Meter]]:
    """`vppctl` must lie beside `program`."""
    with TemporaryDirectory(prefix="vpp-") as folder:
        startup, socket = Path(folder, "startup.conf"), Path(folder, "cli.sock")
        startup.write_text(_startup(setup, folder))
        with Process([program, "-c", startup], setup.folder / "vpp.log") as process:
            process.wait_for("its socket appeared", socket.exists)
            control = partial(output, program.with_name("vppctl"), "-s", socket)
            names = interfaces(control("show interface"))
            # vppctl succeeds even where the command does not. A refused one shows as dropped packets.
            for command in (*_PORTS, *WORKLOADS[setup.name], "set interface state {in} up"):
                control(command.format_map(names))
            yield process, lambda: reading(control("show interface"))
