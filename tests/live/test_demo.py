"""scripts/demo, as a newcomer runs it."""

import re
import signal
from pathlib import Path

import pytest

from lab import ROOT, Process, binary


@pytest.fixture
def demo(lab):
    """The running demo. Its lab's folder appears inside ours, and is named like its namespaces."""
    settings = f"CHAINRING={binary()}", f"TMPDIR={lab.folder}"
    command = "env", "--chdir=/", "--default-signal=INT", *settings, ROOT / "scripts/demo"
    process = Process(lab.folder / "demo.log", *command)
    try:
        [folder] = process.wait_until(lambda: list(lab.folder.glob("chainring-*")), "the demo's lab")
        yield process, folder
    finally:
        process.stop()


def remains(folder):
    """The files, namespaces and processes of a lab."""
    found = [*folder.parent.glob(folder.name), *Path("/run/netns").glob(f"{folder.name}-*")]
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "fd/1").readlink().is_relative_to(folder):
                found.append(process)
        except OSError:
            continue
    return found


def test_the_demo_shows_the_chain_and_cleans_up(demo):
    process, folder = demo
    assert process.wait(300) == 0, process.output()
    output = re.sub(" +", " ", process.output())
    assert output.count("8 MB arrive over HTTP with the right SHA-256") == 2
    for line in (
        "port 8080 stays blocked",
        "edge → a IP · UDP · [SPI 100] [SI 255, TTL 63] · IP\n",
        "a → firewall IP\n",
        "a → b IP · UDP · [SPI 100] [SI 254, TTL 62] · IP\n",
        "b → counter [SPI 100] [SI 254, TTL 62] · IP\n",
        "b → server IP\n",
        "the counter saw none of the last 2 MB",
        "all 300 TCP connections still carry data",
    ):
        assert line in output
    first, grown, more, drained = ([*map(int, row.split())] for row in re.findall(r"(?m)((?: \d+){5})$", output)[-4:])
    assert first == grown and first[3] == 0 < more[3]
    assert drained[0] == more[0] and sum(drained) == 300
    assert remains(folder) == []


@pytest.mark.parametrize("moment", ["counter", "a/domain.yaml", "b/chainring.sock"])
def test_ctrl_c_cleans_up(demo, moment):
    process, folder = demo
    process.wait_until((folder / moment).exists, moment)
    assert remains(folder)
    interrupt(process, folder)


def test_ctrl_c_cleans_up_the_pool(demo):
    process, first = demo
    process.wait_for_output("open 150")
    [folder] = first.parent.glob("chainring-*")
    interrupt(process, folder)


def interrupt(process, folder):
    process.send_signal(signal.SIGINT)
    assert process.wait() in (130, -signal.SIGINT), process.output()
    assert "Traceback" not in process.output()
    assert remains(folder) == []
