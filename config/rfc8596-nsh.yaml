# yaml-language-server: $schema=domain.schema.json
# RFC 8596 section 2: NSH across an MPLS network. Between nodes a packet is
#
#   transport label | SFF label (TTL 1) | NSH | payload
#
# and the functions get NSH over Ethernet.
version: 1

nodes:
  classifier:
    endpoint: 192.0.2.10
    ports:
      access: {interface: eth1, role: edge, addresses: 198.51.100.1/24}
      core: {interface: eth2, role: core, addresses: 192.0.2.10/24, mtu: 9000}
  sff1:
    endpoint: 192.0.2.1
    header: nsh
    tunnel: mpls
    transport-labels: 16001
    sff-label: 5001
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.1/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
  sff2:
    endpoint: 192.0.2.2
    header: nsh
    tunnel: mpls
    transport-labels: 16002
    sff-label: 5002
    entropy-label: true # keeps routers from taking the NSH for an IP header (section 3)
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.2/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.1/24}

functions:
  sf1: {node: sff1, port: sf, mac: "02:00:00:00:0f:01", speaks: nsh}
  sf2: {node: sff2, port: sf, mac: "02:00:00:00:0f:02", speaks: nsh}

paths:
  # Nobody sees this path as labels, so its SPI may use all 24 bits.
  sfp: {spi: 0xabcdef, hops: [{use: sf1}, {use: sf2}]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, steer: sfp}
