"""What each command prints and does, against a running node."""

import json
import os
import re
import select
import signal
import subprocess
import time

import pytest

from lab import Node, UdpFlows, binary, wait_for
from lab.single import Single, spi_in_force


@pytest.fixture
def single(lab):
    return Single(lab)


def test_show_prints_every_topic(single):
    domain = single.domain() | {"metadata": {"tenant": {"label": 1000, "type": 1, "value": "00112233"}}}
    node = single.start(domain)
    for topic, pattern in {
        "status": r"node +solo\n(.*\n)*file +\S+domain.yaml\ngeneration +0\n",
        "counters": r"PORT +RX +TX.*\naccess +[1-9]\d* +[1-9](.*\n)*dropped \d+, consumed [1-9]",
        "paths": r"web +100 +[1-9]\d* +\d+ +file +usable.*\n +255 +[1-9]\d* +\d+ +[1-9]\d* +fw on solo",
        "functions": r"fw +solo +- +mpls +1 +- +[1-9]\d* +[1-9]\d* +file +up",
        "rules": r"0 +inbound +[1-9]",
        "ports": r"access +edge +up .* 1500 +198.51.100.1/24",
        "neighbors": r"203.0.113.9 +exit +- +[0-9a-f:]{17} +reachable",
        "labels": r"100 .*web",
        "metadata": r"1000 +tenant +1 +- +00112233",
        "bfd": r"^WATCHES +PEER +STATE.*\n$",
        "workers": r"0 +\S+ +running +[1-9](.*\n)*POOL",
    }.items():
        text = node.cli("show", topic).stdout
        assert re.search(pattern, text), text
        assert isinstance(node.show(topic), dict | list)
    assert node.cli("show", "config").stdout == node.file.read_text()
    assert node.json("diff", node.write(node.show("config")))["changes"] == []
    node.assert_accounted()


def test_diff_apply_and_rollback(single):
    node = single.start()
    assert node.cli("diff", node.file).stdout.endswith("would make no changes.\n")
    shown = node.cli("diff", node.write(single.domain(spi=101))).stdout
    assert "~ paths.web.spi: 100 -> 101 (disturbs traffic" in shown
    assert spi_in_force(node) == 100

    assert node.apply(single.domain(spi=101)).stdout.endswith("next.yaml: 1 change, 1 disturbing traffic.\n")
    assert node.json("apply", node.write(single.domain(spi=102)))["changes"][0]["detail"] == "101 -> 102"
    for earlier in (101, 100):
        assert "Rolled back: 1 change" in node.cli("rollback").stdout
        assert spi_in_force(node) == earlier
    assert "no earlier file" in node.cli("rollback", check=False).stderr


def test_a_refused_apply_changes_nothing(single):
    node = single.start()
    renamed = json.dumps(single.domain(spi=101)).replace("solo", "other")
    for domain, code, message in [
        (single.domain(spi=3), "invalid", r"next.yaml:\d+:\d+: error: paths.web.spi"),
        (single.domain(spi=101, runtime={"cores": [0]}), "needs-restart", r"restart.*\n +nodes.solo.runtime"),
        (renamed, "invalid", "has no node `solo`"),
    ]:
        refused = node.apply(domain, "--json", check=False)
        assert (refused.returncode, json.loads(refused.stdout)["error"]["code"]) == (1, code)
        assert re.search(message, refused.stderr), refused.stderr
    assert (spi_in_force(node), node.show("status")["generation"]) == (100, 0)


def test_apply_takes_a_file_in_utf_16(single):
    node = single.start()
    node.file.write_text(json.dumps(single.domain(spi=101)), encoding="utf-16")
    node.cli("apply", node.file)
    assert spi_in_force(node) == 101


def test_a_trial_rolls_back_unless_it_is_confirmed(single):
    node = single.start()
    assert "Run `chainring confirm` within 1h" in node.apply(single.domain(spi=101), "--confirm", "1h").stdout
    assert "on trial" in node.cli("show", "status").stdout
    assert spi_in_force(node) == 101
    node.apply(single.domain(spi=102), "--confirm", "300ms")
    node.process.wait_for_output("rolled back to")
    assert spi_in_force(node) == 100
    assert node.cli("confirm", check=False).returncode == 1

    node.apply(single.domain(spi=103), "--confirm", "5s")
    assert node.cli("confirm").stdout.startswith("Confirmed")
    time.sleep(5)
    assert spi_in_force(node) == 103
    node.stop(signal.SIGKILL)
    node.start()
    assert spi_in_force(node) == 103


def test_a_drained_function_gets_nothing_also_after_a_restart(single):
    node = single.start()
    assert "fw is drained" in node.cli("drain", "fw").stdout
    node.stop()
    node.start()
    assert not single.client.reaches(single.SERVER)
    assert node.drops()["no-function"] > 0
    assert node.json("undrain", "fw") == {"function": "fw", "drained": False}
    single.wait_until_open()
    assert node.cli("drain", "absent", check=False).returncode == 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_node_cleanly(single, number):
    node = single.start()
    assert node.stop(number) == 0
    assert list(node.socket.parent.glob("chainring.sock*")) == []
    absent = node.cli("show", "counters", check=False)
    assert (absent.returncode, absent.stdout) == (1, "")
    assert "nothing is running on" in absent.stderr


def test_sighup_applies_the_file(single):
    node = single.start()
    node.write(single.domain(spi=3), "domain.yaml")
    node.process.send_signal(signal.SIGHUP)
    node.process.wait_for_output("nothing was changed")
    node.write(single.domain(spi=101), "domain.yaml")
    node.process.send_signal(signal.SIGHUP)
    node.process.wait_for_output("applied")
    assert spi_in_force(node) == 101


def test_a_closed_pipe_is_no_failure(single):
    node = single.start()
    reader, writer = os.pipe()
    os.close(reader)
    shown = subprocess.run([binary(), "show", "ports", "--socket", node.socket], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (shown.returncode, shown.stderr) == (0, b"")


def test_a_name_from_the_command_line_stays_text(single):
    node = single.start()
    node.cli("apply", node.write(single.domain(spi=101), "a\x1b[2J\nERROR forged.yaml"))
    for text in (node.cli("show", "status").stdout, node.process.output()):
        assert "\x1b" not in text
        assert "\\nERROR forged.yaml" in text


def test_top_measures_rates(single):
    node = single.start()
    UdpFlows(single.client, single.server, single.SERVER, rate=200)
    rates = wait_for(lambda: (top := node.json("top"))["functions"][0]["sent-pps"] > 20 and top, "traffic")
    assert 20 < rates["ports"][0]["rx-pps"] < 400
    assert re.search(r"chainring solo, up(.*\n)*access +up +[1-9]", node.cli("top").stdout)


def test_a_start_that_fails_says_why_and_leaves_no_socket(single):
    domain = single.domain()
    domain["nodes"]["solo"]["ports"]["exit"]["interface"] = "absent0"
    with pytest.raises(RuntimeError, match=r"(?s)status 1.*absent0.*help: "):
        Node(single.host, domain)
    assert list(single.host.folder.glob("chainring.sock*")) == []


def test_progress_shows_only_on_a_terminal(single):
    node = single.start()
    assert node.cli("apply", node.file).stderr == ""
    screen, terminal = os.openpty()
    node.process.send_signal(signal.SIGSTOP)
    command = [binary(), "apply", node.file, "--socket", node.socket]
    with subprocess.Popen(command, stderr=terminal, env={"TERM": "xterm"}) as applying:
        shown = select.select([screen], [], [], 60)[0] and os.read(screen, 4096)
        node.process.send_signal(signal.SIGCONT)
    os.close(screen)
    os.close(terminal)
    assert b"applying" in shown
    assert applying.returncode == 0
