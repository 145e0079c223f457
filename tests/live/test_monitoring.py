"""Prometheus metrics and live capture, judged by promtool and tshark."""

import json
import re
import signal
import socket

import pytest

from lab import ROOT, UdpFlows, binary, run, wait_for
from lab.single import Single

ADDRESS = ("127.0.0.1", 9464)
METRICS = {"listen": "127.0.0.1:9464"}
SAMPLES = ROOT / "config/monitoring"


@pytest.fixture
def single(lab):
    return Single(lab)


def get(host, path="/metrics"):
    """The status and the body."""
    with host.socket(socket.AF_INET, socket.SOCK_STREAM) as scraper:
        scraper.connect(ADDRESS)
        scraper.sendall(f"GET {path} HTTP/1.1\r\nHost: node\r\n\r\n".encode())
        head, body = scraper.makefile("rb").read().decode().split("\r\n\r\n", 1)
    return int(head.split()[1]), body


def test_metrics_count_the_traffic_and_keep_names_as_text(single):
    domain = single.domain(metrics=METRICS)
    domain["paths"]['a"}\\'] = {"spi": 101, "hops": [{"use": "fw"}]}
    node = single.start(domain)
    assert UdpFlows(single.client, single.server, single.SERVER, count=50).finish() == []
    with single.host.socket(socket.AF_INET, socket.SOCK_STREAM) as stalled:
        stalled.connect(ADDRESS)
        status, page = get(single.host)
    assert status == 200
    checked = run("promtool", "check", "metrics", stdin=page, check=False)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    values = dict(line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))
    for series in [
        'port_rx_packets_total{port="access"}',
        'worker_packets_total{worker="0"}',
        'rule_packets_total{rule="0",name="inbound"}',
        'path_packets_total{path="web"}',
        'hop_packets_total{path="web",si="255"}',
        'function_returned_packets_total{function="fw"}',
    ]:
        assert int(values[f"chainring_{series}"]) >= 50, series
    assert int(values['chainring_function_sent_bytes_total{function="fw"}']) >= 50 * 92
    assert values['chainring_dropped_packets_total{reason="ttl-zero"}'] == "0"
    assert values['chainring_path_usable{path="a\\"}\\\\"}'] == "1"
    assert get(single.host, "/")[0] == 404
    node.assert_accounted()


def test_the_manual_and_the_samples_name_the_real_metrics(single):
    single.start(single.domain(metrics=METRICS))
    real = set(re.findall(r"^# TYPE chainring_(\w+)", get(single.host)[1], re.M))
    manual = (ROOT / "docs/monitoring.md").read_text().split("| metric |")[1].split("\n\n")[0]
    assert {name for row in manual.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])} == real

    run("promtool", "check", "config", SAMPLES / "prometheus.yaml")
    panels = json.loads((SAMPLES / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = single.host.folder / "queries.yaml"
    records = [{"record": f"query:{n}", "expr": query} for n, query in enumerate(queries)]
    rules.write_text(json.dumps({"groups": [{"name": "dashboard", "rules": records}]}))
    run("promtool", "check", "rules", rules)
    assert set(re.findall(r"chainring_(\w+)", rules.read_text() + (SAMPLES / "alerts.yaml").read_text())) <= real


def test_metrics_are_off_until_applied(single):
    node = single.start()
    with single.host.socket(socket.AF_INET, socket.SOCK_STREAM) as other_program:
        other_program.bind(ADDRESS)
        other_program.listen()
        assert "cannot serve metrics" in node.apply(single.domain(metrics=METRICS), check=False).stderr
    assert node.show("status")["generation"] == 0
    for listen in ("127.0.0.1:9464", "0.0.0.0:9464"):
        node.apply(single.domain(metrics={"listen": listen}))
        assert get(single.host)[0] == 200
    node.apply(single.domain())
    with pytest.raises(ConnectionRefusedError):
        get(single.host)


def captured(single, node, *options):
    """What tshark reads in a capture of five datagrams that pass and five that are dropped."""
    file = single.host.folder / "live.pcapng"
    capture = node.spawn("capture", "--write", file, *options)
    capture.wait_for_output("capturing")
    for port in (7007, 7008):
        UdpFlows(single.client, single.server, single.SERVER, port=port, count=5).finish(quiet=1)
    assert capture.stop(signal.SIGINT) == 0
    fields = ["frame.interface_name", "mpls.label", "udp.dstport", "frame.comment"]
    rows = run("tshark", "-r", file, "-Y", "udp && !icmp", "-Tfields", *(f"-e{field}" for field in fields)).stdout
    return [tuple(row.split("\t")) for row in rows.splitlines()]


def test_capture_filters_frames_and_notes_their_verdicts(single):
    domain = single.domain()
    domain["classifiers"].insert(0, {"node": "solo", "match": {"protocol": "udp", "dst-port": 7008}, "action": "drop"})
    node = single.start(domain)
    on_path = [
        ("access", "", "7007", "sent to sf"),
        ("sf", f"100,{255 << 12}", "7007", "came from access"),
        ("sf", f"100,{255 << 12}", "7007", "sent to exit"),
        ("exit", "", "7007", "came from sf"),
    ]
    dropped = [("access", "", "7008", "dropped: policy")]
    assert sorted(captured(single, node)) == sorted(5 * (on_path + dropped))
    assert sorted(captured(single, node, "--path", "web")) == sorted(5 * on_path)
    for options in (["--drop"], ["--drop", "policy", "too-big"]):
        assert captured(single, node, *options) == 5 * dropped
    assert captured(single, node, "--port", "exit") == [("exit", "", "7007", "came from sf")] * 5
    assert "no port `west`" in node.cli("capture", "--port", "west", check=False).stderr


def test_capture_ends_with_its_pipe_or_its_count(single):
    node = single.start()
    UdpFlows(single.client, single.server, single.SERVER)
    for pipeline in ('"$0" capture --socket "$1" | tshark -r - -c 3', '"$0" capture --socket "$1" -c 3 | tshark -r -'):
        assert len(run("bash", "-o", "pipefail", "-c", pipeline, binary(), node.socket).stdout.splitlines()) == 3


def test_a_reader_that_stops_does_not_stall_the_workers(single):
    node = single.start()
    capture = node.spawn("capture", "--write", single.host.folder / "live.pcapng")
    capture.wait_for_output("capturing")
    capture.send_signal(signal.SIGSTOP)
    assert UdpFlows(single.client, single.server, single.SERVER, rate=5000, count=8000, size=1400).finish() == []
    capture.send_signal(signal.SIGCONT)
    wait_for(lambda: "too slow" in capture.output(), "a report of lost frames")
