"""The search against simulated devices, and the runner against a client with the real one's signatures."""

import json
from unittest.mock import create_autospec

import pytest
from trex.stl import api
from trex.utils.parsing_opts import decode_multiplier

from rig import Failure
from rig.trex import generator, rfc2544
from rig.trex.search import Search, Trial


def device(capacity, *, stray_loss_above=float("inf"), generator_limit=float("inf")):
    def run(pps):
        sent = int(min(pps, generator_limit) * 10)
        return Trial(pps, sent, min(sent, int(capacity * 10)) - (pps > stray_loss_above), pps <= generator_limit)

    return run


@pytest.mark.parametrize("capacity", [2e4, 3.3e6, 14e6, 99e6])
def test_it_finds_the_capacity_from_below(capacity):
    search = Search(device(capacity), ceiling=100e6, precision=0.001)
    lossless, partial = search.throughput(0), search.throughput(0.005)
    assert 0.999 * capacity <= lossless.best.pps <= capacity
    assert 0.999 * capacity / 0.995 <= partial.best.pps <= capacity / 0.995
    assert lossless.limit == "device"
    assert len({trial.pps for trial in search.trials}) == len(search.trials) < 30


def test_one_lost_packet_counts_only_against_the_lossless_rate():
    search = Search(device(10e6, stray_loss_above=2e6), 20e6, 0.01)
    assert search.throughput(0).best.pps == pytest.approx(2e6, rel=0.01)
    assert search.throughput(0.005).best.pps == pytest.approx(10e6, rel=0.01)


def test_a_device_at_line_rate_takes_one_trial():
    search = Search(device(20e6), 14e6, 0.01)
    assert [search.throughput(loss).limit for loss in (0, 0.005)] == ["ceiling", "ceiling"]
    assert len(search.trials) == 1


def test_a_slow_generator_is_not_blamed_on_the_device():
    result = Search(device(20e6, generator_limit=5e6), 14e6, 0.01).throughput(0)
    assert (result.limit, result.best.pps) == ("generator", pytest.approx(5e6, rel=0.01))


def test_a_device_that_always_loses_has_no_rate():
    assert Search(device(10e6, stray_loss_above=0), 14e6, 0.01).throughput(0).best is None


class Server:
    """Stands behind the client: 10 Gb/s ports, and a device that forwards `capacity` packets a second."""

    def __init__(self, capacity):
        self.capacity, self.streams, self.sent = capacity, {}, 0
        self.make_client = create_autospec(api.STLClient)
        self.client = self.make_client.return_value
        self.client.get_port_attr.return_value = {"speed": 10.0}
        for name in ("add_streams", "clear_stats", "start", "get_stats"):
            getattr(self.client, name).side_effect = getattr(self, name)

    def add_streams(self, streams, ports):
        assert streams and all(stream.is_explicit_dst_mac() for stream in streams)
        self.streams[ports[0]] = streams

    def clear_stats(self, ports):
        self.sent = self.received = 0

    def start(self, ports, mult, duration, total):
        assert set(ports) == self.streams.keys()
        each = decode_multiplier(mult, allow_update=False, divide_count=len(ports) if total else 1)
        assert each["type"] == "pps"
        self.sent += round(each["value"] * len(ports) * duration)
        self.received += min(self.sent, round(self.capacity * duration))

    def get_stats(self, ports):
        stats = {port: {"opackets": self.sent * (port == 0), "ipackets": self.received * (port == 1)} for port in ports}
        latency = {"total_min": 4, "average": 9.0, "total_max": 31, "jitter": 1, "last_max": 20, "histogram": {}}
        return stats | {"latency": {"global": {}, 1: {"latency": latency, "err_cntrs": {}}}}


@pytest.fixture
def server(monkeypatch):
    server = Server(5e6)
    monkeypatch.setattr(api, "STLClient", server.make_client)
    monkeypatch.setattr(generator, "DRAIN_SECONDS", 0)
    return server


@pytest.mark.parametrize(("mode", "senders"), [("classify", {0}), ("proxy", {0, 2}), ("mix", {0, 2, 3})])
def test_the_runner_reports_both_rates_and_the_latency(server, mode, senders, tmp_path, capsys):
    assert rfc2544.main([mode, "--server", "simulated", "--json", str(tmp_path / "out.json")]) == 0

    lossless, partial = (result["best"] for result in json.loads((tmp_path / "out.json").read_text())["results"])
    assert 4.97e6 <= lossless["pps"] <= 5e6 and lossless["pps"] <= partial["pps"] <= 5e6 / 0.995
    assert lossless["latency"] == {"min": 4, "average": 9, "max": 31, "jitter": 1}
    assert server.streams.keys() == senders
    assert "device" in capsys.readouterr().out
    server.client.disconnect.assert_called_once()


def test_the_search_starts_at_line_rate(server, capsys):
    rfc2544.main(["classify", "--server", "simulated"])
    assert capsys.readouterr().err.startswith("14.881 Mpps")


def test_a_dead_link_is_named_and_the_ports_are_released(server):
    server.capacity = 0
    with pytest.raises(Failure, match="check the cables"):
        rfc2544.main(["swap", "--server", "simulated"])
    server.client.disconnect.assert_called_once()


def test_the_clients_error_is_passed_on(server):
    server.client.connect.side_effect = api.TRexError("no answer")
    with pytest.raises(Failure, match="no answer"):
        rfc2544.main(["swap", "--server", "simulated"])
