"""What the speaker does where it cannot have TCP-AO. scripts/test-tcp-ao has the sessions."""

import errno
import json
import socket

import pytest

from lab import binary
from lab.bgp import Speaker, bgp_keys

TCP_AO_ADD_KEY = 38


def kernel_has_tcp_ao():
    with socket.socket() as probe, pytest.raises(OSError) as refusal:
        probe.setsockopt(socket.IPPROTO_TCP, TCP_AO_ADD_KEY, bytes(4))
    return refusal.value.errno != errno.ENOPROTOOPT


def domain(**peer):
    keys = bgp_keys({"address": "127.0.0.2", **peer}, listen="127.0.0.1:179")
    return {"version": 1, "nodes": {"here": {"endpoint": "192.0.2.1", "bgp": keys}}}


@pytest.mark.parametrize(
    ("secret", "reason"),
    [
        (None, "cannot use the secret in"),
        ("sesame" * 14, "it has 84 bytes, and the limit is 80"),
        ("sesame", "this kernel has no TCP-AO, which needs Linux 6.7 or later with CONFIG_TCP_AO"),
    ],
)
def test_a_speaker_that_cannot_sign_says_why_and_never_goes_unsigned(lab, secret, reason):
    if "kernel" in reason and kernel_has_tcp_ao():
        pytest.skip("this kernel has TCP-AO, so the refusal of one without it is not tested")
    host = lab.host("here")
    key, file = host.folder / "peer.key", host.folder / "signed.yaml"
    if secret:
        key.write_text(secret)
    signed = domain(**{"tcp-ao": {"id": 1, "key-file": str(key)}})
    file.write_text(json.dumps(signed))

    start = host.run(binary(), "bgp", file, "--socket", host.folder / "unused.sock", check=False)
    assert start.returncode == 1 and "peer 127.0.0.2 cannot have its `tcp-ao`" in start.stderr
    assert reason in start.stderr and "sesame" not in start.stderr

    speaker = Speaker(host, domain(password="as before"))
    speaker.write(signed)
    speaker.process.wait_for_output("the last good file stays in force")
    assert reason in speaker.process.output()
