"""An installed VPP with one worker, which is given a recipe's commands."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from .. import Failure
from ..machine import Process, cpus, output
from ..packets import write_pcap
from ..rate import Meter, Reading
from ..workloads import Setup
from .vpp_recipes import Recipe


def _startup(setup: Setup, folder: str, recipe: Recipe) -> str:
    """All that VPP opens lies in `folder`, or bears its name."""
    devices = " ".join(f"vdev {device}" for device in setup.devices.values())
    plugins = " ".join(f"plugin {name}_plugin.so {{ enable }}" for name in ("dpdk", *sorted(recipe.plugins)))
    return f"""
        unix {{ nodaemon nosyslog runtime-dir {folder} cli-listen {folder}/cli.sock cli-no-pager }}
        api-segment {{ prefix {Path(folder).name} }}
        statseg {{ socket-name {folder}/stats.sock }}
        cpu {{ main-core {cpus()[0]} corelist-workers {setup.cores[0]} }}
        memory {{ main-heap-size 256M main-heap-page-size 2M }}
        buffers {{ buffers-per-numa {setup.buffers} }}
        plugins {{ plugin default {{ disable }} {plugins} }}
        dpdk {{ no-pci no-multi-seg no-tx-checksum-offload {devices} }}
    """


def interfaces(listing: str) -> dict[str, str]:
    """VPP names a port after its driver, and numbers them in the order of their devices."""
    names = {int(index): name for name, index in re.findall(r"^(\S+) +(\d+) +(?:up|down)", listing, re.MULTILINE)}
    if not {1, 2} <= names.keys():
        raise Failure(f"VPP did not open both devices; its DPDK needs the pcap and null drivers:\n{listing}")
    return {"in": names[1], "out": names[2]}


def reading(listing: str) -> Reading:
    """Tunnels count the ports' packets once more, so only their drops are added."""
    ports = tuple(f"{name} " for name in interfaces(listing).values())
    on_ports = "".join(block for block in re.split(r"\n(?=\S)", listing) if block.startswith(ports))

    def total(counter: str, text: str) -> int:
        return sum(map(int, re.findall(rf"{counter} +(\d+)", text)))

    received, sent = (total(f"{way} packets", on_ports) for way in ("rx", "tx"))
    return Reading(time.monotonic(), received, sent, Counter(drops=total("drops", listing)))


@contextmanager
def vpp(program: Path, recipe: Recipe, setup: Setup) -> Iterator[tuple[Process, Meter]]:
    """`vppctl` must lie beside `program`. The commands are left in the setup's folder."""
    with TemporaryDirectory(prefix="vpp-") as folder:
        startup, socket, script = Path(folder, "startup.conf"), Path(folder, "cli.sock"), setup.folder / "vpp.cli"
        if recipe.frames:
            write_pcap(capture := Path(folder, "in.pcap"), recipe.frames)
            device = re.sub("rx_pcap=[^,]*", f"rx_pcap={capture}", setup.devices["in"])
            setup = replace(setup, devices=setup.devices | {"in": device})
        startup.write_text(_startup(setup, folder, recipe))
        command: list[str | Path] = ["unshare", "--net", program, "-c", startup]
        with Process(command, setup.folder / "vpp.log", {"RUNTIME_DIRECTORY": folder}) as process:
            process.wait_for("its socket appeared", socket.exists)
            control = partial(output, program.with_name("vppctl"), "-s", socket)
            names = interfaces(control("show interface"))
            script.write_text("\n".join([*recipe.commands, "set interface state {in} up\n"]).format_map(names))
            # vppctl succeeds even where a command does not.
            if "error" in (answer := control(f"exec {script.resolve()}")):
                raise Failure(f"VPP refused a command:\n{answer}")
            yield process, lambda: reading(control("show interface"))
