"""Unmodified Linux routers as functions that know nothing of SFC, served through the proxy."""

import pytest

from lab import Capture, Firewall, label_stack, listen, transfer

PUBLIC = "198.19.0.1"


def service_port(chain, name, *addresses):
    chain.domain["nodes"]["a"]["ports"][name] = {"interface": name, "role": "service", "addresses": addresses}
    return chain.lab.hosts["a"].interface(name)


def replace_sfa(chain, out, back):
    chain.domain["paths"]["out"]["hops"][0]["use"] = out
    chain.domain["paths"]["back"]["hops"][1]["use"] = back


@pytest.mark.parametrize("version", [4, 6])
def test_a_stateful_firewall_lets_one_port_through(chain, version):
    client, server = (chain.CLIENT, chain.SERVER) if version == 4 else (chain.CLIENT6, chain.SERVER6)
    firewall = Firewall(chain.lab, service_port(chain, "fw", *Firewall.GATEWAYS))
    chain.domain["functions"]["fw"] = {"node": "a", "port": "fw", "address": Firewall.ADDRESS, "speaks": "ip"}
    replace_sfa(chain, "fw", "fw")
    seen = Capture(firewall.interface)
    chain.start()
    chain.wait_until_open()

    assert transfer(chain.client, chain.server, server, port=80) == client
    listen(chain.server, server, 8080)
    assert firewall.blocks(chain.client, server, 8080)
    listen(chain.client, client, 22)
    assert firewall.blocks(chain.server, client, 22)

    # It is the firewall that blocks, and not the chain.
    firewall.host.nft("insert rule inet firewall forward tcp dport 8080 accept")
    assert not firewall.blocks(chain.client, server, 8080)

    assert not any(map(label_stack, seen.received()))
    assert chain.functions["sfb"].seen().keys() == {"100/254", "200/255"}
    chain.assert_accounted()


def test_a_nat_gets_its_replies_on_the_reverse_path(chain):
    nat = chain.lab.router("nat")
    chain.lab.link(nat.interface("inside", "198.18.1.2/30"), service_port(chain, "inside", "198.18.1.1/30"))
    chain.lab.link(nat.interface("outside", "198.18.2.2/30"), service_port(chain, "outside", "198.18.2.1/30"))
    nat.route("198.51.100.0/24", "198.18.1.1")
    nat.route("default", "198.18.2.1")
    nat.nft(f"""table ip nat {{
        chain out {{ type nat hook postrouting priority srcnat; oifname outside snat to {PUBLIC} random; }}
    }}""")
    unaware = {"node": "a", "speaks": "ip"}
    chain.domain["functions"] |= {
        "snat": unaware | {"port": "inside", "return-port": "outside", "address": "198.18.1.2"},
        "unsnat": unaware | {"port": "outside", "return-port": "inside", "address": "198.18.2.2"},
    }
    replace_sfa(chain, "snat", "unsnat")
    chain.domain["classifiers"][1]["match"] = {"dst": f"{PUBLIC}/32"}
    _, a, _ = chain.start()
    chain.client.wait_to_reach(chain.SERVER)

    for port in (80, 443):
        assert transfer(chain.client, chain.server, chain.SERVER, port) == PUBLIC

    assert chain.functions["sfb"].seen().keys() == {"100/254", "200/255"}
    assert "no-proxy-state" not in a.drops()
    chain.assert_accounted()
