# yaml-language-server: $schema=domain.schema.json
# RFC 9015 sections 8.1 to 8.8: choice, pairs, a loop and a branch, with the RFC's RDs, SPIs and SIs.
# Two things differ. SFP1 has SPI 115, since 15 cannot be a label. SFP9 uses the type 44 function of SFF4,
# since the RD that the RFC names there belongs to another type.
#
# `check` warns of SFP7 and SFP8, which the RFC makes asymmetric on purpose.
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
      exit: {interface: eth3, role: edge, addresses: 203.0.113.1/24}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}
  sff2:
    endpoint: 192.0.2.2
    ports:
      core: {<<: *core, addresses: 192.0.2.2/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.2/24}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}
  sff3:
    endpoint: 192.0.2.3
    ports:
      core: {<<: *core, addresses: 192.0.2.3/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.3/24}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}
  sff4:
    endpoint: 192.0.2.4
    ports:
      core: {<<: *core, addresses: 192.0.2.4/24}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.4/24}
    routes: {prefix: 198.18.0.0/24, via: 192.0.2.10}

# Named sfi-FORWARDER-TYPE. The RFC uses the types 41 to 44 as mere numbers.
functions:
  sfi-1-41: {node: sff1, type: 41, rd: "192.0.2.1:1", port: sf, mac: "02:00:00:00:01:41"}
  sfi-1-42: {node: sff1, type: 42, rd: "192.0.2.1:2", port: sf, mac: "02:00:00:00:01:42"}
  sfi-2-41: {node: sff2, type: 41, rd: "192.0.2.2:1", port: sf, mac: "02:00:00:00:02:41"}
  sfi-2-43: {node: sff2, type: 43, rd: "192.0.2.2:2", port: sf, mac: "02:00:00:00:02:43"}
  sfi-3-42: {node: sff3, type: 42, rd: "192.0.2.3:7", port: sf, mac: "02:00:00:00:03:42"}
  sfi-3-44: {node: sff3, type: 44, rd: "192.0.2.3:8", port: sf, mac: "02:00:00:00:03:44"}
  sfi-4-43: {node: sff4, type: 43, rd: "192.0.2.4:5", port: sf, mac: "02:00:00:00:04:43"}
  sfi-4-44: {node: sff4, type: 44, rd: "192.0.2.4:6", port: sf, mac: "02:00:00:00:04:44"}

paths:
  # 8.1: no choice
  sfp1: {rd: "198.51.100.1:101", spi: 115, hops: [&first {si: 255, use: sfi-1-41}, {si: 250, use: sfi-2-43}]}
  # 8.2: a choice of instances
  sfp2: {rd: "198.51.100.1:102", spi: 16, hops: [*first, {si: 250, use: [sfi-2-43, sfi-4-43]}]}
  # 8.3: any instance of a type
  sfp3: {rd: "198.51.100.1:103", spi: 17, hops: [*first, {si: 250, type: 44}]}
  # 8.4: a choice of types
  sfp4: {rd: "198.51.100.1:104", spi: 18, hops: [*first, {si: 250, use: [sfi-2-43, sfi-3-44]}]}
  # 8.5: a symmetric pair
  sfp5: {rd: "198.51.100.1:105", spi: 19, reverse: sfp6, hops: [*first, {si: 250, use: sfi-2-43}]}
  sfp6: {rd: "198.51.100.1:106", spi: 20, reverse: sfp5, hops: [{si: 254, use: sfi-2-43}, {si: 249, use: sfi-1-41}]}
  # 8.6: an asymmetric pair
  sfp7: {rd: "198.51.100.1:107", spi: 21, reverse: sfp8, hops: [*first, {si: 250, use: sfi-2-43}]}
  sfp8: {rd: "198.51.100.1:108", spi: 22, reverse: sfp7, hops: [{si: 254, use: sfi-4-44}, {si: 249, use: sfi-1-41}]}
  # 8.7: a loop. The RFC leaves the choice to local policy; here a function asks for another round by marking.
  sfp9:
    rd: "198.51.100.1:109"
    spi: 23
    hops:
      - *first
      - {si: 250, use: sfi-4-44}
      - {si: 245, use: sfi-3-42, goto: {si: 255, when: {dscp: cs1}}}
  # 8.8: a branch
  sfp10: {rd: "198.51.100.1:110", spi: 24, hops: [{si: 254, use: sfi-3-42}, {si: 249, use: sfi-2-43}]}
  sfp11: {rd: "198.51.100.1:111", spi: 25, hops: [*first, {si: 250, goto: {path: sfp10, si: 254}}]}

# The RFC has no rules. Here UDP port 9000 + N selects SFP N.
classifiers:
  - {node: classifier, match: {protocol: udp, dst-port: 9001}, steer: sfp1}
  - {node: classifier, match: {protocol: udp, dst-port: 9002}, steer: sfp2}
  - {node: classifier, match: {protocol: udp, dst-port: 9003}, steer: sfp3}
  - {node: classifier, match: {protocol: udp, dst-port: 9004}, steer: sfp4}
  - {node: classifier, match: {protocol: udp, dst-port: 9005}, steer: sfp5}
  - {node: classifier, match: {protocol: udp, dst-port: 9007}, steer: sfp7}
  - {node: classifier, match: {protocol: udp, dst-port: 9009}, steer: sfp9}
  - {node: classifier, match: {protocol: udp, dst-port: 9010}, steer: sfp10}
  - {node: classifier, match: {protocol: udp, dst-port: 9011}, steer: sfp11}
  - {node: sff2, match: {protocol: udp, src-port: 9005}, steer: sfp6}
  - {node: sff2, match: {protocol: udp, src-port: 9007}, steer: sfp8}
