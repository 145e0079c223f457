"""Each profile is loaded by TRex's own client, expanded, and replayed through chainring."""

from collections import Counter
from itertools import islice

import pytest
from field_engine import expand
from trex.stl.api import STLProfile

from rig.cli import ROOT
from rig.packets import write_pcap
from rig.trex.scenario import MODES, OUT_PORT, scenario

FOLDER = ROOT / "perf/trex"


def load(mode, port=0, **tunables):
    profile = STLProfile.load_py(str(FOLDER / f"{mode}.py"), port_id=port, **tunables)
    return None if profile is None else [stream.to_json() for stream in profile.get_streams()]


def frames(mode, count, **tunables):
    (stream,) = load(mode, latency=0, **tunables)
    return list(islice(expand(stream), count))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "tunables", [{}, {"size": "imix", "flows": 1100, "paths": 700}, {"size": 9018, "flows": 3}], ids=str
)
def test_chainring_forwards_every_packet(mode, tunables, replay, tmp_path):
    test, domain = scenario(mode, tunables.get("paths", 1)), FOLDER / f"domains/{mode}.yaml"
    if "paths" in tunables:
        domain = tmp_path / "domain.yaml"
        domain.write_text(test.domain())
    captures, offered = {}, 0
    for n, port in enumerate(test.inputs):
        streams = load(mode, port, **tunables)
        sent = [frame for stream in streams for frame in islice(expand(stream), tunables.get("flows", 200))]
        captures[test.cables[port]] = tmp_path / f"{port}.pcap"
        write_pcap(tmp_path / f"{port}.pcap", sent, second=1 + n)
        offered += len(sent)

    counters = replay(domain, captures)

    assert counters["drops"] == {}
    assert sum(port["tx"] for port in counters["ports"].values()) == offered > 0


@pytest.mark.parametrize("mode", MODES)
def test_the_latency_probe_keeps_what_trex_knows_it_by(mode, replay, tmp_path):
    (stream,) = (stream for stream in load(mode) if stream["flow_stats"]["enabled"])
    probe = next(expand(stream))
    write_pcap(tmp_path / "probe.pcap", [probe])

    replay(FOLDER / f"domains/{mode}.yaml", {scenario(mode).cables[0]: tmp_path / "probe.pcap"})

    returned = (tmp_path / "out/out.pcap").read_bytes()[40:]
    ethertype_to_identification = slice(12, 20)
    assert returned[ethertype_to_identification] == probe[ethertype_to_identification]
    assert returned[-16:] == probe[-16:]


@pytest.mark.parametrize("mode", MODES)
def test_the_domain_files_are_current(mode):
    assert (FOLDER / f"domains/{mode}.yaml").read_text() == scenario(mode).domain(), f"run perf/trex/domain {mode}"


@pytest.mark.parametrize("flows", [1, 5, 3000])
def test_flows(flows):
    addresses_and_ports = {frame[26:38] for frame in frames("classify", 4000, flows=flows)}
    assert len(addresses_and_ports) == flows


@pytest.mark.parametrize(("mode", "offset", "shift"), [("swap", 14, 12), ("udp6", 62, 12), ("nsh", 50, 8)])
def test_paths_vary_the_spi_and_nothing_beside_it(mode, offset, shift):
    words = {int.from_bytes(frame[offset : offset + 4]) for frame in frames(mode, 2000, paths=1000)}
    assert {word >> shift for word in words} == set(scenario(mode, 1000).streams[0].spis)
    assert len(words) == 1000


def test_sizes():
    assert len(frames("udp", 1, size=512)[0]) == 508
    imix = load("classify", size="imix", latency=0)
    assert Counter({len(next(expand(each))): each["mode"]["rate"]["value"] for each in imix}) == {
        60: 7,
        590: 4,
        1514: 1,
    }


def test_the_receiving_port_sends_nothing():
    assert load("swap", OUT_PORT) == []


def test_a_bad_tunable_is_refused(capsys):
    assert load("swap", size=63) is None
    assert "from 64 to 9018" in capsys.readouterr().err
