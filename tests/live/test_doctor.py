"""`doctor` and `scripts/prepare-host`, on a made-up /sys and /proc."""

import json
import shutil

import pytest

from lab import ROOT, binary, run

NIC, OTHER = "0000:3b:00.0", "0000:3b:00.1"
HUGEPAGES = "hugepages/hugepages-2048kB"


class Machine:
    """A server with two NUMA nodes, ready for a node with one NIC and workers on CPUs 2 and 3."""

    def __init__(self, root):
        self.root = root
        self.node = {"ports": {"core": {"device": NIC, "role": "core"}}, "runtime": {"cores": [2, 3]}}
        for place in ("kernel/mm", "devices/system/node/node0", "devices/system/node/node1"):
            self.write(f"sys/{place}/{HUGEPAGES}/free_hugepages", 512)
            self.write(f"sys/{place}/{HUGEPAGES}/nr_hugepages", 512)
        self.write("sys/devices/system/node/node0/cpulist", "0-3")
        self.write("sys/devices/system/node/node1/cpulist", "4-7")
        self.write("sys/devices/system/cpu/online", "0-7")
        self.write("sys/devices/system/cpu/isolated", "2-3")
        self.write("proc/self/status", "CapEff:\t000001ffffffffff")
        self.write("proc/self/limits", "Max locked memory   8388608   8388608   bytes")
        self.write("usr/lib/x86_64-linux-gnu/dpdk/pmds-23.0/librte_net_i40e.so.23", "")
        self.write("dev/vfio/7", "")
        self.add_nic(NIC, "vfio-pci")

    def write(self, file, text):
        (self.root / file).parent.mkdir(parents=True, exist_ok=True)
        (self.root / file).write_text(f"{text}\n")

    def read(self, file):
        return (self.root / file).read_text().strip()

    def add_nic(self, address, driver, group=7, interface=None):
        device = self.root / "sys/bus/pci/devices" / address
        shutil.rmtree(device, ignore_errors=True)
        for file, text in {"class": "0x020000", "vendor": "0x8086", "numa_node": 0}.items():
            self.write(device / file, text)
        self.write(f"sys/bus/pci/drivers/{driver}/unbind", "")
        (device / "driver").symlink_to(f"../../drivers/{driver}")
        if group:
            self.write(f"sys/kernel/iommu_groups/{group}/devices/{address}", "")
            (device / "iommu_group").symlink_to(self.root / f"sys/kernel/iommu_groups/{group}")
        if interface:
            self.write(device / f"net/{interface}/mtu", 1500)

    def doctor(self, *options):
        self.write("domain.yaml", json.dumps({"version": 1, "nodes": {"a": self.node | {"endpoint": "192.0.2.1"}}}))
        places = "--root", self.root, "--socket", self.root / "socket"
        return run(binary(), "doctor", self.root / "domain.yaml", *places, *options, check=False)

    def prepare(self, host, *arguments):
        return host.run(ROOT / "scripts/prepare-host", "--root", self.root, *arguments, check=False)

    def contents(self):
        return {file: file.read_text() for file in self.root.rglob("*") if file.is_file()}


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_doctor_on_a_ready_host(machine):
    result = machine.doctor()
    assert (result.returncode, result.stdout.splitlines()[1:]) == (
        0,
        [
            "ok       binding      port core: 0000:3b:00.0 is bound to vfio-pci",
            "ok       iommu        port core: no other driver holds IOMMU group 7",
            "ok       driver       port core: installed for 0000:3b:00.0: i40e",
            "ok       cores        each worker has a core: CPU 2-3",
            "ok       isolation    the scheduler keeps other work off the workers' CPUs",
            "ok       numa         port core: the NIC and the workers are on NUMA node 0",
            "ok       permissions  this user may open the ports",
            "",
            "This host is ready for node a: 0 errors, 0 warnings.",
        ],
    )
    assert result.stdout.startswith("ok       hugepages    1024 MiB are free on NUMA node 0, and the node needs ")


def use(**port):
    return lambda machine: machine.node["ports"].update(extra=port | {"role": "service"})


def write(file, text):
    return lambda machine: machine.write(file, text)


def cores(*cpus):
    return lambda machine: machine.node["runtime"].update(cores=cpus)


# What goes wrong, and the check, the status and a part of the fix that doctor must then give.
AILMENTS = {
    "hugepages on the wrong node": (
        write(f"sys/devices/system/node/node0/{HUGEPAGES}/free_hugepages", 0),
        ("hugepages", "error", "chainring-prepare-host --hugepages 512"),
    ),
    "absent NIC": (use(device="5E:00.0"), ("device", "error", "lspci")),
    "absent interface": (use(interface="eth9"), ("device", "error", "ip -brief link")),
    "absent driver": (use(device="net_memif0,role=server"), ("driver", "error", "apt install librte-meta-net")),
    "kernel driver": (lambda machine: machine.add_nic(NIC, "i40e"), ("binding", "error", f"prepare-host {NIC}")),
    "no IOMMU": (lambda machine: machine.add_nic(NIC, "vfio-pci", None), ("iommu", "warning", "intel_iommu=on")),
    "shared group": (lambda machine: machine.add_nic(OTHER, "i40e"), ("iommu", "error", f"prepare-host {OTHER}")),
    "no group file": (lambda machine: (machine.root / "dev/vfio/7").unlink(), ("permissions", "error", "/dev/vfio")),
    "cannot lock memory": (write("proc/self/status", "CapEff:\t0"), ("permissions", "error", "ulimit -l")),
    "offline CPU": (cores(2, 9), ("cores", "error", "among 0-7")),
    "no cores": (cores(), ("cores", "warning", "runtime.cores")),
    "sibling threads": (
        write("sys/devices/system/cpu/cpu2/topology/thread_siblings_list", "2,3"),
        ("cores", "warning", "a core of its own"),
    ),
    "not isolated": (write("sys/devices/system/cpu/isolated", ""), ("isolation", "warning", "isolcpus=2-3")),
    "far NIC": (write(f"sys/bus/pci/devices/{NIC}/numa_node", 1), ("numa", "warning", "among 4-7")),
}


@pytest.mark.parametrize("ailment", AILMENTS)
def test_doctor_prints_the_fix(machine, ailment):
    spoil, (check, status, fix) = AILMENTS[ailment]
    spoil(machine)
    result = machine.doctor("--json")
    report = json.loads(result.stdout)
    [finding] = [finding for finding in report["checks"] if finding["status"] != "ok"]
    assert (finding["check"], finding["status"]) == (check, status)
    assert fix in finding["fix"]
    assert (result.returncode, report["ready"]) == ((1, False) if status == "error" else (0, True))
    assert f"fix: {finding['fix']}\n" in machine.doctor().stdout


def test_doctor_without_a_file_looks_at_the_host_alone(machine):
    result = run(binary(), "doctor", "--root", machine.root, "--socket", machine.root / "socket", "--json")
    assert [finding["check"] for finding in json.loads(result.stdout)["checks"]] == ["hugepages", "iommu"]


@pytest.fixture
def host(lab, machine):
    """The kernel has the machine's NICs as eth0 and eth1, which are up and have IPv6 link-local routes."""
    host = lab.host("host")
    lab.link(host.interface("eth0", "fe80::1/64"), host.interface("eth1", "fe80::2/64"))
    machine.add_nic(NIC, "i40e", interface="eth0")
    machine.add_nic(OTHER, "i40e", interface="eth1")
    return host


@pytest.mark.parametrize(
    "commands",
    [
        ["address add 192.0.2.1/24 dev eth1"],
        ["address add 2001:db8::1/64 dev eth1"],
        ["route add default via fe80::9 dev eth1"],
        ["route add 203.0.113.0/24 dev eth1 table 7"],
        ["link add br0 up type bridge", "link set eth1 master br0", "address add 192.0.2.1/24 dev br0"],
    ],
)
def test_prepare_host_refuses_a_nic_that_carries_a_route_and_changes_nothing(machine, host, commands):
    machine.write("sys/class/net/eth1/upper_br0", "")
    assert machine.prepare(host, "--dry-run", NIC, OTHER).returncode == 0
    for command in commands:
        host.ip(command)
    before = machine.contents()
    result = machine.prepare(host, "--hugepages", 4096, NIC, OTHER)
    assert (result.returncode, machine.contents()) == (1, before)
    assert f"{OTHER} carries a route" in result.stderr


def test_prepare_host_reserves_on_each_node_and_never_takes_away(machine, host):
    machine.write(f"sys/devices/system/node/node1/{HUGEPAGES}/nr_hugepages", 4000)
    assert machine.prepare(host, "--hugepages", 4096).returncode == 0
    reserved = [machine.read(f"sys/devices/system/node/node{node}/{HUGEPAGES}/nr_hugepages") for node in (0, 1)]
    assert reserved == ["2048", "4000"]


def test_prepare_host_asks_for_vfio_and_gives_the_nic_back_if_that_fails(machine, host):
    result = machine.prepare(host, "3B:00.0")
    assert (result.returncode, result.stdout) == (1, f"binding {NIC} to vfio-pci\n")
    assert "vfio-pci did not take" in result.stderr
    assert machine.read("sys/bus/pci/drivers/i40e/unbind") == machine.read("sys/bus/pci/drivers_probe") == NIC
    assert machine.read(f"sys/bus/pci/devices/{NIC}/driver_override") == ""


def test_prepare_host_wants_an_iommu_and_a_nic(machine, host):
    machine.add_nic(NIC, "i40e", group=None)
    machine.write(f"sys/bus/pci/devices/{OTHER}/class", "0x010802")
    for argument, status, reason in [(NIC, 1, "--no-iommu"), (OTHER, 1, "not a network"), ("eth0", 2, "PCI address")]:
        result = machine.prepare(host, argument)
        assert result.returncode == status
        assert reason in result.stderr
