"""The Debian package, unpacked."""

from lab import ROOT, binary, run, transfer


def test_the_package_runs_a_chain_outside_the_checkout(chain, tmp_path, monkeypatch):
    deb = run("env", f"CHAINRING={binary()}", ROOT / "scripts/package", tmp_path).stdout.strip()
    root = tmp_path / "root"
    run("dpkg-deb", "--extract", deb, root)
    for file in [
        "usr/sbin/chainring-prepare-host",
        "usr/share/man/man1/chainring-run.1.gz",
        "usr/share/bash-completion/completions/chainring",
        "lib/systemd/system/chainring.service",
        "lib/systemd/system/chainring-bgp.service",
    ]:
        assert (root / file).stat().st_size > 0
    depends = run("dpkg-deb", "--field", deb, "Depends").stdout
    assert all(f"librte-{name}" in depends for name in ("eal", "mempool-ring", "bus-pci", "net-i40e"))
    assert "libssl3" in depends

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHAINRING", str(root / "usr/bin/chainring"))
    run(binary(), "check", root / "usr/share/doc/chainring/examples/one-node.yaml")
    chain.start()
    chain.wait_until_open()
    assert transfer(chain.client, chain.server, chain.SERVER) == chain.CLIENT
