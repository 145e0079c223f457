"""Nothing takes a node down, and nothing that was applied is lost."""

import ctypes
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from lab import Node, UdpFlows, binary, run, wait_for
from lab.single import Single, spi_in_force

NOBODY = 65534


@pytest.fixture
def single(lab):
    return Single(lab)


def with_more_paths(domain, count):
    domain["paths"] |= {f"p{n}": {"spi": 1000 + n, "hops": [{"use": "fw"}]} for n in range(count)}
    return domain


def connect(node):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(60)
    client.connect(str(node.socket))
    return client


def test_100_applies_at_full_rate_lose_nothing(lab):
    """The input port loops over a capture as fast as the worker takes it."""
    host, mac = lab.host("fast"), "02:00:00:00:00:01"
    frames = [Ether(src=mac, dst=mac) / IP(src="198.51.100.7", dst="203.0.113.9") / UDP(sport=n) for n in range(64)]
    wrpcap(str(host.folder / "in.pcap"), frames)
    ports = {
        "in": {"device": f"net_pcap0,rx_pcap={host.folder}/in.pcap,infinite_rx=1", "role": "edge", "mac": mac},
        "sf": {"device": "net_null0,no-rx=1", "role": "service"},
    }

    def domain(spi):
        return {
            "version": 1,
            "nodes": {"fast": {"endpoint": "192.0.2.1", "ports": ports}},
            "functions": {"fw": {"node": "fast", "port": "sf", "mac": "02:00:00:00:0f:01"}},
            "paths": {"web": {"spi": spi, "hops": [{"use": "fw"}]}},
            "classifiers": [{"node": "fast", "steer": "web"}],
        }

    node = Node(host, domain(100))
    before = node.show("counters")["ports"]["in"]["rx"]
    for spi in range(101, 201):
        node.apply(domain(spi))
    counters = node.show("counters")
    assert node.show("status")["generation"] == 100
    assert (counters["drops"], counters["consumed"]) == ({}, 0)
    assert counters["ports"]["in"]["rx"] - before > 10_000
    # The two counters are read at different moments, so compare each with a later reading of the other.
    later = node.show("counters")["ports"]
    assert later["sf"]["tx"] >= counters["ports"]["in"]["rx"]
    assert later["in"]["rx"] >= counters["ports"]["sf"]["tx"]


def test_100_applies_lose_no_datagram_end_to_end(single):
    node = single.start()
    flows = UdpFlows(single.client, single.server, single.SERVER, flows=8, rate=2000, count=200_000)
    for count in range(1, 101):
        node.apply(with_more_paths(single.domain(), count))
    flows.stop()
    assert flows.finish() == []
    assert flows.sent > 100


def test_sigkill_at_any_moment_of_an_apply_leaves_the_old_or_the_new(single):
    node, chance = single.start(), random.Random(8595)
    started = time.monotonic()
    node.apply(with_more_paths(single.domain(), 500))
    takes, old = time.monotonic() - started, 100
    for new in range(101, 116):
        applying = node.spawn("apply", node.write(with_more_paths(single.domain(spi=new), 500)))
        time.sleep(chance.uniform(0, 1.3 * takes))
        node.stop(signal.SIGKILL)
        acknowledged = applying.wait() == 0
        node.start()
        assert "corrupt" not in node.process.output()
        assert (old := {old: old, new: new}[spi_in_force(node)]) == new or not acknowledged
    single.wait_until_open()


def test_sigkill_at_any_moment_of_the_start_harms_nothing(single):
    node = single.start()
    node.apply(single.domain(spi=101))
    node.stop(signal.SIGKILL)
    for milliseconds in (1, 5, 10, 20, 40, 80, 160, 320):
        starting = node.spawn("run", node.file, "--state-dir", node.state_dir)
        time.sleep(milliseconds / 1000)
        starting.stop(signal.SIGKILL)
    node.start()
    assert spi_in_force(node) == 101
    assert "starting from the saved state" in node.process.output()
    single.wait_until_open()


def test_a_changed_file_wins_unless_it_was_never_confirmed(single):
    node = single.start()
    node.cli("apply", node.write(single.domain(spi=101), "domain.yaml"), "--confirm", "1h")
    node.stop(signal.SIGKILL)
    node.start()
    assert spi_in_force(node) == 100
    node.stop()
    node.write(single.domain(spi=102), "domain.yaml")
    node.start()
    assert spi_in_force(node) == 102
    assert "has changed since the previous start" in node.process.output()


@contextmanager
def mounted(folder, options):
    folder.mkdir()
    run("mount", "-t", "tmpfs", "-o", options, "tmpfs", folder)
    try:
        yield
    finally:
        run("umount", "--lazy", folder)


def test_a_full_disk_refuses_changes_and_keeps_the_previous_state(single):
    with mounted(single.host.folder / "state", "size=64k"):
        node = single.start()
        node.apply(single.domain(spi=101))
        with suppress(OSError):
            (node.state_dir / "filler").write_bytes(bytes(64 << 10))
        refused = node.apply(single.domain(spi=102), check=False)
        assert refused.returncode == 1
        assert "No space left on device" in refused.stderr
        assert spi_in_force(node) == 101

        node.stop(signal.SIGKILL)
        node.start()
        assert spi_in_force(node) == 101
        single.wait_until_open()
        (node.state_dir / "filler").unlink()
        node.apply(single.domain(spi=102))


def test_corrupt_state_is_reported_and_kept(single):
    node = single.start()
    node.apply(single.domain(spi=101))
    node.stop()
    saved = node.state_dir / "solo.state"
    saved.write_text(damaged := saved.read_text().replace("101", "109"))
    node.start()
    assert f"{saved} is corrupt" in node.process.output()
    assert (node.state_dir / "solo.unusable").read_text() == damaged
    assert spi_in_force(node) == 100
    single.wait_until_open()


def test_an_unwritable_default_state_directory_is_only_logged(single):
    node = single.start()
    node.stop()
    read_only = 'mount -t tmpfs -o ro tmpfs /var/lib && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", read_only, "sh", binary(), "run", node.file, "--socket", node.socket]
    assert "cannot use the state directory" in single.host.run(*command, "--state-dir=/var/lib/x", check=False).stderr
    running = single.host.start(*command)
    running.wait_for_output("is forwarding")
    assert "cannot write /var/lib/chainring" in running.output()
    node.apply(single.domain(spi=101))
    assert node.show("status")["state-file"] is None


def test_stalled_clients_block_nobody(single):
    node = single.start(with_more_paths(single.domain(), 300))
    never_read = b'{"version": 1, "request": {"show": "file"}}\n' * 50
    with ExitStack() as stalled:
        for message in [b"", b'{"version": 1, "requ', never_read] * 42 + [b""] * 2:
            stalled.enter_context(connect(node)).sendall(message)
        wait_for(lambda: node.apply(single.domain(spi=101), check=False).returncode == 0, "a seat")
        assert spi_in_force(node) == 101
        single.client.wait_to_reach("198.51.100.1")


def test_an_oversized_message_is_refused(single):
    node = single.start()
    with connect(node) as client:
        with pytest.raises(BrokenPipeError):
            for _ in range(200):
                client.sendall(b"[" * (1 << 20))
        assert json.loads(client.recv(4096))["error"]["code"] == "too-large"
    assert "128 MiB" in node.cli("apply", "/dev/zero", check=False).stderr
    assert spi_in_force(node) == 100


def test_a_second_node_on_the_socket_is_refused(single):
    node = single.start()
    second = node.cli("run", node.write(single.domain(spi=101)), "--state-dir", node.state_dir, check=False)
    assert second.returncode == 1
    assert "already running" in second.stderr
    single.wait_until_open()
    node.stop(signal.SIGKILL)
    node.start()
    assert "starting from the saved state" in node.process.output()


def test_only_the_sockets_group_may_use_it(single):
    node = single.start()
    for folder in (node.socket.parent, node.socket.parent.parent):
        folder.chmod(0o755)
    reachable = shutil.copy(binary(), node.socket.parent)

    def as_nobody(groups, *arguments):
        command = [reachable, *arguments, "--socket", node.socket]
        return subprocess.run(command, user=NOBODY, group=NOBODY, extra_groups=groups, capture_output=True, text=True)

    for arguments in (["show", "config"], ["drain", "fw"]):
        outsider = as_nobody([], *arguments)
        assert (outsider.returncode, outsider.stdout) == (1, "")
        assert "no permission" in outsider.stderr
        assert as_nobody([node.socket.stat().st_gid], *arguments).returncode == 0


def thread_named(pid, prefix):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return next(int(task.name) for task in tasks if (task / "comm").read_text().startswith(prefix))


@contextmanager
def frozen(thread):
    """Stops one thread of a child, as a debugger would."""
    seize, interrupt, detach, any_thread = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None, use_errno=True).ptrace
    assert ptrace(seize, thread, None, None) == ptrace(interrupt, thread, None, None) == 0, ctypes.get_errno()
    os.waitpid(thread, any_thread)
    try:
        yield
    finally:
        ptrace(detach, thread, None, None)


def test_a_stuck_worker_trips_the_watchdog(single, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(single.host.folder / "notify"))
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")
        node = single.start()
        assert [manager.recv(64), manager.recv(64)] == [b"READY=1", b"WATCHDOG=1"]

        def heard():
            messages = []
            manager.settimeout(0)
            with suppress(BlockingIOError):
                while True:
                    messages.append(manager.recv(64))
            return messages

        with frozen(thread_named(node.process.pid, "worker")):
            node.process.wait_for_output("worker 0 is stuck")
            heard()
            time.sleep(2)
            assert heard() == []
            assert node.show("workers")["workers"][0]["stuck"]
            assert "the change is made, but" in node.apply(single.domain(spi=101), check=False).stderr
        wait_for(lambda: b"WATCHDOG=1" in heard(), "a sign of life")
        single.wait_until_open()
        assert node.stop() == 0
        assert b"STOPPING=1" in heard()


def test_a_stalled_log_reader_blocks_nothing(single):
    node = single.start()
    node.stop()
    command = [binary(), "run", node.file, "--socket", node.socket, "--state-dir", node.state_dir]
    with single.host.inside():
        running = subprocess.Popen(command, stderr=subprocess.PIPE, pipesize=4096, text=True)
    single.host.cleanup.callback(running.kill)
    wait_for(node.socket.exists, "the socket")
    with connect(node) as client, client.makefile() as replies:
        for _ in range(1300):
            client.sendall(b'{"version": 1, "request": {"undrain": "fw"}}\n')
            assert json.loads(replies.readline()) == {"version": 1, "result": None}
    single.wait_until_open()
    assert any("log lines" in line for line in running.stderr)
    running.terminate()
    assert running.wait() == 0


def test_the_node_answers_pings_while_it_takes_a_large_file(single):
    node = single.start()
    applying = node.spawn("apply", node.write(with_more_paths(single.domain(), 100_000)))
    answers = []
    while applying.running:
        answers.append(single.client.reaches("198.51.100.1", "-W5"))
        time.sleep(0.1)
    assert applying.wait() == 0
    assert applying.output().endswith("100000 changes.\n")
    assert set(answers) == {True}
