# yaml-language-server: $schema=domain.schema.json
# RFC 9015 section 8.9.2: a pair of paths for each of three stateful instances on one forwarder. The classifiers
# spread the flows, and a reply takes the reverse of the path that its request took.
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
  sff3:
    endpoint: 192.0.2.3
    ports:
      core: {<<: *core, addresses: 192.0.2.3/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.3/24}

functions:
  first: {node: sff1, type: 41, rd: "192.0.2.1:11", port: sf, mac: "02:00:00:00:01:01"}
  sfia: {node: sff2, type: 42, rd: "192.0.2.2:11", port: sf, mac: "02:00:00:00:02:0a"}
  sfib: {node: sff2, type: 42, rd: "192.0.2.2:12", port: sf, mac: "02:00:00:00:02:0b"}
  sfic: {node: sff2, type: 42, rd: "192.0.2.2:13", port: sf, mac: "02:00:00:00:02:0c"}
  last: {node: sff3, type: 43, rd: "192.0.2.3:11", port: sf, mac: "02:00:00:00:03:01"}

paths:
  sfp14: {rd: "198.51.100.1:114", spi: 28, reverse: sfp17, hops: [{use: first}, {use: sfia}, {use: last}]}
  sfp15: {rd: "198.51.100.1:115", spi: 29, reverse: sfp18, hops: [{use: first}, {use: sfib}, {use: last}]}
  sfp16: {rd: "198.51.100.1:116", spi: 30, reverse: sfp19, hops: [{use: first}, {use: sfic}, {use: last}]}
  sfp17: {rd: "198.51.100.1:117", spi: 31, reverse: sfp14, hops: [{use: last}, {use: sfia}, {use: first}]}
  sfp18: {rd: "198.51.100.1:118", spi: 32, reverse: sfp15, hops: [{use: last}, {use: sfib}, {use: first}]}
  sfp19: {rd: "198.51.100.1:119", spi: 33, reverse: sfp16, hops: [{use: last}, {use: sfic}, {use: first}]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, spread: [sfp14, sfp15, sfp16]}
  - {node: sff3, match: {dst: 198.18.0.0/24}, spread: [sfp17, sfp18, sfp19]}
