# yaml-language-server: $schema=domain.schema.json
# RFC 9015 section 8.10: the first four examples over IPv6, with the RFC's addresses, RDs, SPIs and SIs.
# Packets travel as NSH, so SFP1 keeps its SPI 15, which cannot be a label.
version: 1

nodes:
  classifier:
    <<: &nsh {tunnel: vxlan-gpe, vni: 9015, header: nsh}
    endpoint: "2001:db8::192:0:2:10"
    ports:
      core: &core {interface: eth1, role: core, addresses: "2001:db8::192:0:2:10/64", mtu: 9000}
      access: {interface: eth2, role: edge, addresses: "2001:db8:a::1/64"}
  sff1:
    <<: *nsh
    endpoint: "2001:db8::192:0:2:1"
    ports:
      core: {<<: *core, addresses: "2001:db8::192:0:2:1/64"}
      sf: {interface: eth2, role: service, mtu: 9000}
  sff2:
    <<: *nsh
    endpoint: "2001:db8::192:0:2:2"
    ports:
      core: {<<: *core, addresses: "2001:db8::192:0:2:2/64"}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: "2001:db8:b::2/64"}
  sff3:
    <<: *nsh
    endpoint: "2001:db8::192:0:2:3"
    ports:
      core: {<<: *core, addresses: "2001:db8::192:0:2:3/64"}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: "2001:db8:b::3/64"}
  sff4:
    <<: *nsh
    endpoint: "2001:db8::192:0:2:4"
    ports:
      core: {<<: *core, addresses: "2001:db8::192:0:2:4/64"}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: "2001:db8:b::4/64"}

# Named sfi-FORWARDER-TYPE.
functions:
  sfi-1-41: {node: sff1, type: 41, rd: "192.0.2.1:1", port: sf, mac: "02:00:00:00:01:41", speaks: nsh}
  sfi-1-42: {node: sff1, type: 42, rd: "192.0.2.1:2", port: sf, mac: "02:00:00:00:01:42", speaks: nsh}
  sfi-2-41: {node: sff2, type: 41, rd: "192.0.2.2:1", port: sf, mac: "02:00:00:00:02:41", speaks: nsh}
  sfi-2-43: {node: sff2, type: 43, rd: "192.0.2.2:2", port: sf, mac: "02:00:00:00:02:43", speaks: nsh}
  sfi-3-42: {node: sff3, type: 42, rd: "192.0.2.3:7", port: sf, mac: "02:00:00:00:03:42", speaks: nsh}
  sfi-3-44: {node: sff3, type: 44, rd: "192.0.2.3:8", port: sf, mac: "02:00:00:00:03:44", speaks: nsh}
  sfi-4-43: {node: sff4, type: 43, rd: "192.0.2.4:5", port: sf, mac: "02:00:00:00:04:43", speaks: nsh}
  sfi-4-44: {node: sff4, type: 44, rd: "192.0.2.4:6", port: sf, mac: "02:00:00:00:04:44", speaks: nsh}

paths:
  # 8.10.1: no choice
  sfp1: {rd: "198.51.100.1:101", spi: 15, hops: [&first {si: 255, use: sfi-1-41}, {si: 250, use: sfi-2-43}]}
  # 8.10.2: a choice of instances
  sfp2: {rd: "198.51.100.1:102", spi: 16, hops: [*first, {si: 250, use: [sfi-2-43, sfi-4-43]}]}
  # 8.10.3: any instance of a type
  sfp3: {rd: "198.51.100.1:103", spi: 17, hops: [*first, {si: 250, type: 44}]}
  # 8.10.4: a choice of types
  sfp4: {rd: "198.51.100.1:104", spi: 18, hops: [*first, {si: 250, use: [sfi-2-43, sfi-3-44]}]}

# The RFC has no rules. Here UDP port 9000 + N selects SFP N.
classifiers:
  - {node: classifier, match: {dst: "2001:db8:b::/64", protocol: udp, dst-port: 9001}, steer: sfp1}
  - {node: classifier, match: {dst: "2001:db8:b::/64", protocol: udp, dst-port: 9002}, steer: sfp2}
  - {node: classifier, match: {dst: "2001:db8:b::/64", protocol: udp, dst-port: 9003}, steer: sfp3}
  - {node: classifier, match: {dst: "2001:db8:b::/64", protocol: udp, dst-port: 9004}, steer: sfp4}
