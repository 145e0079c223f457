# yaml-language-server: $schema=domain.schema.json
# RFC 9015 section 8.9.4: one path leads to sff2, which shares its flows among three tails. Replies are spread
# over the tails' reverses, and each finds the instance that its request passed.
# SFP30 to SFP32 start at the function of SFF3, since nobody announces the RD that the RFC names there.
# `check` warns that each tail is shorter than its reverse, as the RFC has it.
#
#                    41        42     .- [sff5] 43 -.     44
#                     |         |    /               \     |
#   [classifier] -- [sff1] -- [sff2] ---- [sff6] 43 ---- [sff3] -- 203.0.113.0/24
#                                    \               /
#                                     `- [sff7] 43 -'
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
  second: {node: sff2, type: 42, rd: "192.0.2.2:11", port: sf, mac: "02:00:00:00:02:01"}
  sfia: {node: sff5, type: 43, rd: "192.0.2.5:11", port: sf, mac: "02:00:00:00:05:0a"}
  sfib: {node: sff6, type: 43, rd: "192.0.2.6:11", port: sf, mac: "02:00:00:00:06:0b"}
  sfic: {node: sff7, type: 43, rd: "192.0.2.7:11", port: sf, mac: "02:00:00:00:07:0c"}
  last: {node: sff3, type: 44, rd: "192.0.2.3:11", port: sf, mac: "02:00:00:00:03:01"}

paths:
  sfp26: {rd: "198.51.100.1:126", spi: 40, reverse: sfp30, hops: [{use: sfia}, {use: last}]}
  sfp27: {rd: "198.51.100.1:127", spi: 41, reverse: sfp31, hops: [{use: sfib}, {use: last}]}
  sfp28: {rd: "198.51.100.1:128", spi: 42, reverse: sfp32, hops: [{use: sfic}, {use: last}]}
  sfp29:
    rd: "198.51.100.1:129"
    spi: 43
    hops: [{use: first}, {use: second}, {goto: [{path: sfp26}, {path: sfp27}, {path: sfp28}]}]
  sfp30: {rd: "198.51.100.1:130", spi: 44, reverse: sfp26, hops: [{use: last}, {use: sfia}, {use: second}, {use: first}]}
  sfp31: {rd: "198.51.100.1:131", spi: 45, reverse: sfp27, hops: [{use: last}, {use: sfib}, {use: second}, {use: first}]}
  sfp32: {rd: "198.51.100.1:132", spi: 46, reverse: sfp28, hops: [{use: last}, {use: sfic}, {use: second}, {use: first}]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, steer: sfp29}
  - {node: sff3, match: {dst: 198.18.0.0/24}, spread: [sfp30, sfp31, sfp32]}
