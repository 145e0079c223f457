"""Open vSwitch on DPDK, in a folder of its own. Its userspace datapath has no MPLS in UDP, which leaves `swap`."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..machine import Process, cpus, output
from ..plan import NEXT_HOP_MAC
from ..rate import Meter, Reading
from ..workloads import Setup

DAEMON = Path("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk")
WORKLOADS = ("swap",)


def _push(label: int, ttl: int) -> str:
    return f"push_mpls:0x8847,set_field:{label}->mpls_label,set_mpls_ttl:{ttl}"


FLOWS = (
    "table=0,in_port=1,mpls,mpls_label=239,mpls_bos=0,actions=pop_mpls:0x8847,resubmit(,1)",
    f"table=1,mpls,mpls_label={255 << 12},actions=set_field:{254 << 12}->mpls_label,dec_mpls_ttl,"
    f"{_push(239, 1)},{_push(16002, 255)},mod_dl_src:02:00:00:00:01:01,mod_dl_dst:{NEXT_HOP_MAC},output:2",
)


@contextmanager
def ovs(setup: Setup) -> Iterator[tuple[Process, Meter]]:
    with TemporaryDirectory(prefix="ovs-") as folder:
        places = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "RUNTIME_DIRECTORY"), folder)
        run = partial(output, environment=places)
        run("ovsdb-tool", "create", f"{folder}/conf.db")
        server = ["ovsdb-server", f"{folder}/conf.db", f"--remote=punix:{folder}/db.sock"]
        with Process(server, setup.folder / "ovsdb.log", places) as database:
            database.wait_for("its socket appeared", Path(folder, "db.sock").exists)
            run("ovs-vsctl", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", *_settings(setup))
            # The bridge makes tap devices, which a network namespace keeps off the host.
            with Process(["unshare", "--net", DAEMON], setup.folder / "ovs.log", places) as process:
                run("ovs-vsctl", "--timeout=60", *_bridge(setup))
                for flow in FLOWS:
                    run("ovs-ofctl", "add-flow", "br0", flow)

                def read() -> Reading:
                    ports = run("ovs-ofctl", "dump-ports", "br0")
                    received, sent = (sum(map(int, re.findall(rf"{way} pkts=(\d+)", ports))) for way in ("rx", "tx"))
                    return Reading(time.monotonic(), received, sent)

                yield process, read


def _settings(setup: Setup) -> list[str]:
    settings = {
        "dpdk-init": "true",
        "dpdk-extra": '"--no-pci --in-memory"',
        "dpdk-lcore-mask": f"{1 << cpus()[0]:#x}",
        "pmd-cpu-mask": f"{1 << setup.cores[0]:#x}",
        "per-port-memory": "true",
    }
    return [f"other_config:{key}={value}" for key, value in settings.items()]


def _bridge(setup: Setup) -> list[str]:
    words = ["add-br", "br0", "--", "set", "Bridge", "br0", "datapath_type=netdev", "fail_mode=secure"]
    for number, (port, device) in enumerate(setup.devices.items(), 1):
        words += ["--", "add-port", "br0", port, "--", "set", "Interface", port, "type=dpdk"]
        words += [f'options:dpdk-devargs="{device}"', f"ofport_request={number}"]
    return words
