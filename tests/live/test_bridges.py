"""Transparent functions that share their ports, with an unmodified Linux bridge as the box."""

from lab import Capture, transfer


def test_two_transparent_functions_share_a_bridge_by_vlan(chain):
    box, node = chain.lab.host("box"), chain.lab.hosts["a"]
    box.ip("link add name bridge0 up type bridge")
    for name in ("left", "right"):
        chain.lab.link(box.interface(name), node.interface(name), mtu=1600)
        box.interface(name).set("master bridge0")
        chain.domain["nodes"]["a"]["ports"][name] = {"interface": name, "role": "service"}
    # The second is plugged in the other way round, so each port has an inside and an outside.
    for name, vlan, ports in (("ips1", 10, ("left", "right")), ("ips2", 20, ("right", "left"))):
        sides = {side: {"port": port, "vlan": vlan} for side, port in zip(("inside", "outside"), ports, strict=True)}
        chain.domain["functions"][name] = {"node": "a", "speaks": "ip", **sides}
    out, back = (chain.domain["paths"][name] for name in ("out", "back"))
    out["hops"][:1] = [{"use": "ips1"}, {"use": "ips2"}]
    back["hops"][1:] = [{"use": "ips2"}, {"use": "ips1"}]
    out["reverse"], back["reverse"], back["enter"] = "back", "out", "outside"
    seen = Capture(box.interface("left"))
    _, a, _ = chain.start()
    chain.wait_until_open()

    assert transfer(chain.client, chain.server, chain.SERVER) == chain.CLIENT
    assert transfer(chain.client, chain.server, chain.SERVER6) == chain.CLIENT6

    # One MAC for each side that lies on this port, and the bridge has learned both there.
    sources = {frame[6:12].hex(":") for frame in seen.received()}
    learned = box.run("bridge", "fdb", "show", "dev", "left").stdout
    assert len(sources) == 2
    assert all(source in learned for source in sources)
    assert not {"no-proxy-state", "unknown-function"} & a.drops().keys()
    chain.assert_accounted()
