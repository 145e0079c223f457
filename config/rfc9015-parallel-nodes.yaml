# yaml-language-server: $schema=domain.schema.json
# RFC 9015 section 8.9.3: a pair of paths for each of three stateful instances, each on a forwarder of its own.
#
#                    41     .- [sff5] 42 -.     43
#                     |    /               \     |
#   [classifier] -- [sff1] ---- [sff6] 42 ---- [sff3] -- 203.0.113.0/24
#                          \               /
#                           `- [sff7] 42 -'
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
  sff3:
    endpoint: 192.0.2.3
    ports:
      core: {<<: *core, addresses: 192.0.2.3/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.3/24}
  sff5:
    endpoint: 192.0.2.5
    ports:
      core: {<<: *core, addresses: 192.0.2.5/24}
      sf: {interface: eth2, role: service, mtu: 9000}
  sff6:
    endpoint: 192.0.2.6
    ports:
      core: {<<: *core, addresses: 192.0.2.6/24}
      sf: {interface: eth2, role: service, mtu: 9000}
  sff7:
    endpoint: 192.0.2.7
    ports:
      core: {<<: *core, addresses: 192.0.2.7/24}
      sf: {interface: eth2, role: service, mtu: 9000}

functions:
  first: {node: sff1, type: 41, rd: "192.0.2.1:11", port: sf, mac: "02:00:00:00:01:01"}
  sfia: {node: sff5, type: 42, rd: "192.0.2.5:11", port: sf, mac: "02:00:00:00:05:0a"}
  sfib: {node: sff6, type: 42, rd: "192.0.2.6:11", port: sf, mac: "02:00:00:00:06:0b"}
  sfic: {node: sff7, type: 42, rd: "192.0.2.7:11", port: sf, mac: "02:00:00:00:07:0c"}
  last: {node: sff3, type: 43, rd: "192.0.2.3:11", port: sf, mac: "02:00:00:00:03:01"}

paths:
  sfp20: {rd: "198.51.100.1:120", spi: 34, reverse: sfp23, hops: [{use: first}, {use: sfia}, {use: last}]}
  sfp21: {rd: "198.51.100.1:121", spi: 35, reverse: sfp24, hops: [{use: first}, {use: sfib}, {use: last}]}
  sfp22: {rd: "198.51.100.1:122", spi: 36, reverse: sfp25, hops: [{use: first}, {use: sfic}, {use: last}]}
  sfp23: {rd: "198.51.100.1:123", spi: 37, reverse: sfp20, hops: [{use: last}, {use: sfia}, {use: first}]}
  sfp24: {rd: "198.51.100.1:124", spi: 38, reverse: sfp21, hops: [{use: last}, {use: sfib}, {use: first}]}
  sfp25: {rd: "198.51.100.1:125", spi: 39, reverse: sfp22, hops: [{use: last}, {use: sfic}, {use: first}]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, spread: [sfp20, sfp21, sfp22]}
  - {node: sff3, match: {dst: 198.18.0.0/24}, spread: [sfp23, sfp24, sfp25]}
