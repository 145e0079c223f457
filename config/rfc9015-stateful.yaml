# yaml-language-server: $schema=domain.schema.json
# RFC 9015 section 8.9.1: three instances of a stateful function, and both directions of a flow meet the same
# one. The choice is a hash that every node computes alike, so the forwarder keeps no state for it.
#
#                    41      42 42 42     43
#                     |        \ | /       |
#   [classifier] -- [sff1] --- [sff2] --- [sff3] -- 203.0.113.0/24
version: 1

nodes:
  classifier:
    endpoint: 192.0.2.10
    ports:
      core: &core {interface: eth1, role: core, addresses: 192.0.2.10/24, mtu: 9000}
      access: {interface: eth2, role: edge, addresses: 198.18.0.1/24}
  sff1:
    endpoint: 192.0.2.1
    ports:
      core: {<<: *core, addresses: 192.0.2.1/24}
      sf: {interface: eth2, role: service, mtu: 9000}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}
  sff2:
    endpoint: 192.0.2.2
    ports:
      core: {<<: *core, addresses: 192.0.2.2/24}
      sf: {interface: eth2, role: service, mtu: 9000}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}
  sff3:
    endpoint: 192.0.2.3
    ports:
      core: {<<: *core, addresses: 192.0.2.3/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.3/24}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}

functions:
  first: {node: sff1, type: 41, rd: "192.0.2.1:11", port: sf, mac: "02:00:00:00:01:01"}
  sfia: {node: sff2, type: 42, rd: "192.0.2.2:11", port: sf, mac: "02:00:00:00:02:0a"}
  sfib: {node: sff2, type: 42, rd: "192.0.2.2:12", port: sf, mac: "02:00:00:00:02:0b"}
  sfic: {node: sff2, type: 42, rd: "192.0.2.2:13", port: sf, mac: "02:00:00:00:02:0c"}
  last: {node: sff3, type: 43, rd: "192.0.2.3:11", port: sf, mac: "02:00:00:00:03:01"}

paths:
  sfp12: {rd: "198.51.100.1:112", spi: 26, reverse: sfp13, hops: [{use: first}, {use: [sfia, sfib, sfic]}, {use: last}]}
  sfp13: {rd: "198.51.100.1:113", spi: 27, reverse: sfp12, hops: [{use: last}, {use: [sfia, sfib, sfic]}, {use: first}]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, steer: sfp12}
  - {node: sff3, match: {dst: 198.18.0.0/24}, steer: sfp13}
