# yaml-language-server: $schema=domain.schema.json
# RFC 8595 section 13, figure 10: label swapping. Every forwarder knows the path, and the packet carries
# one unit: {239, 255} up to SFa, then {239, 254} up to SFb.
#
#                    SFa       SFb
#                     |         |
#   [classifier] -- [sffa] -- [sffb] -- D (203.0.113.0/24)
version: 1

nodes:
  classifier:
    endpoint: 192.0.2.10
    ports:
      access: {interface: eth1, role: edge, addresses: 198.51.100.1/24}
      core: {interface: eth2, role: core, addresses: 192.0.2.10/24, mtu: 9000}
  sffa:
    endpoint: 192.0.2.1
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.1/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
  sffb:
    endpoint: 192.0.2.2
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.2/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.1/24}

functions:
  sfa: {node: sffa, port: sf, mac: "02:00:00:00:0f:01"}
  sfb: {node: sffb, port: sf, mac: "02:00:00:00:0f:02"}

paths:
  sfp:
    spi: 239
    hops:
      - {si: 255, use: sfa}
      - {si: 254, use: sfb}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, steer: sfp}
