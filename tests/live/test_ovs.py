"""NSH with Open vSwitch, which classifies the client's packets and ends the path of the replies."""

import pytest

from lab import transfer
from lab.gateway import Gateway
from lab.ovs import OpenVswitch

CLIENT_MAC = "02:00:00:00:0c:07"
NSH = "packet_type=(1,0x894f)"

# Open vSwitch delivers a reply only if every field is as it should be.
REPLY = "nsh_flags=0,nsh_ttl=62,nsh_mdtype=2,nsh_np=1,nsh_spi=200,nsh_si=254"
DELIVER = f"decap(),encap(ethernet),set_field:{CLIENT_MAC}->eth_dst,output:access"

HEADERS = {
    "MD type 1": "encap(nsh(md_type=1)),set_field:0x11223344->nsh_c1",
    "MD type 2": "encap(nsh(md_type=2,tlv(0xfff6,10,0x12345678)))",
}


def wire(lab):
    gateway = Gateway(lab)
    client = lab.host("client")
    lab.link(client.interface("eth0", f"{gateway.CLIENT}/24", mac=CLIENT_MAC), gateway.peer.interface("access"))
    client.run("ethtool", "--offload", "eth0", "tx", "off")  # Open vSwitch does not finish checksums
    client.ip("neighbor add 198.51.100.1 lladdr 02:00:00:00:0c:01 dev eth0")
    client.route("default", "198.51.100.1")
    # Otherwise Linux answers ARP on the bare link too, for the address of the bridge.
    gateway.peer.interface("core").set("arp off")
    return gateway, client, OpenVswitch(gateway.peer)


def classify(header):
    return f"in_port=access,ip,actions=decap(),{HEADERS[header]},set_field:100->nsh_spi,set_field:255->nsh_si"


def exchange(gateway, client, node):
    client.wait_to_reach(gateway.SERVER)
    assert transfer(client, gateway.server, gateway.SERVER) == gateway.CLIENT
    assert gateway.function.seen().keys() == {"100/255", "200/255"}
    node.assert_accounted()


@pytest.mark.parametrize("header", HEADERS)
def test_nsh_on_ethernet(lab, header):
    gateway, client, ovs = wire(lab)
    ovs.add_bridge("sfc", "core", "access")
    gateway.peer.interface("sfc", f"{gateway.PEER}/24").bring_up()
    node_mac = lab.hosts["a"].interface("core").mac
    ovs.add_flows(
        "sfc",
        f"{classify(header)},encap(ethernet),set_field:{CLIENT_MAC}->eth_src,set_field:{node_mac}->eth_dst,output:core",
        f"in_port=core,dl_type=0x894f,{REPLY},actions=decap(),{DELIVER}",
    )
    exchange(gateway, client, gateway.start({"tunnel": "ethernet", "header": "nsh"}))


@pytest.mark.parametrize("header", HEADERS)
def test_nsh_in_vxlan_gpe(lab, header):
    gateway, client, ovs = wire(lab)
    ovs.add_bridge("underlay", "core")
    gateway.peer.interface("underlay", f"{gateway.PEER}/24").bring_up()
    ovs.add_bridge("sfc", "access")
    options = f"exts=gpe packet_type=ptap dst_port=4790 key=7 remote_ip={gateway.NODE}".split()
    ovs.vsctl("add-port sfc gpe -- set interface gpe type=vxlan " + " ".join(f"options:{each}" for each in options))
    ovs.add_flows("sfc", f"{classify(header)},output:gpe", f"in_port=gpe,{NSH},{REPLY},actions={DELIVER}")
    exchange(gateway, client, gateway.start({"tunnel": "vxlan-gpe", "vni": 7, "header": "nsh"}))
