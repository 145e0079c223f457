"""`dpdk-testpmd` in io mode moves frames without reading them: no forwarder on these devices can be faster."""

import json
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..machine import Process, cpus
from ..rate import Meter, Reading
from ..workloads import Setup


@contextmanager
def testpmd(setup: Setup) -> Iterator[tuple[Process, Meter]]:
    *inputs, out = setup.devices.values()
    # testpmd forwards between pairs of ports, so each input gets an output of its own.
    devices = [device for n, source in enumerate(inputs) for device in (source, out.replace("null0", f"null{n}"))]
    workers = len(setup.cores)
    lcores = ",".join(f"{lcore}@{cpu}" for lcore, cpu in enumerate([cpus()[0], *setup.cores]))
    command = ["stdbuf", "-oL", "dpdk-testpmd", "--lcores", lcores, "--no-pci", "--in-memory"]
    command += [f"--vdev={device}" for device in devices]
    command += ["--", "--forward-mode=io", "--burst=64", "--mbcache=512", "--no-flush-rx", "--no-mlockall"]
    command += [f"--total-num-mbufs={setup.buffers}", f"--nb-cores={workers}", f"--rxq={workers}", f"--txq={workers}"]
    with (
        TemporaryDirectory(prefix="testpmd-") as runtime,
        Process(command, setup.folder / "testpmd.log", {"RUNTIME_DIRECTORY": runtime}) as process,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as telemetry,
    ):
        path = process.wait_for("its telemetry began", lambda: next(Path(runtime).rglob("dpdk_telemetry.v2"), None))
        process.wait_for("it forwarded", lambda: "Press enter" in process.log.read_text(), seconds=30)
        telemetry.connect(str(path))
        telemetry.recv(65536)

        def read() -> Reading:
            at, ports = time.monotonic(), []
            for port in range(len(devices)):
                telemetry.send(f"/ethdev/stats,{port}".encode())
                ports.append(json.loads(telemetry.recv(65536))["/ethdev/stats"])
            return Reading(at, sum(port["ipackets"] for port in ports), sum(port["opackets"] for port in ports))

        yield process, read
