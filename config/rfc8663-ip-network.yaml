# yaml-language-server: $schema=domain.schema.json
# RFC 8663 figure 2: SR-MPLS within an IP network. Every leg is a UDP tunnel through routers that know only IP.
# Beside the figure, s2 and s3 have a direct link that no route uses. An adjacency SID takes it (section 3.2.3).
#
#   client -- [ingress] -- IR -- IR -- [s1] -- IR -- [s2] -- IR -- [s3] -- IR -- [egress] -- server
#                                                      `-------------'
version: 1

nodes:
  ingress:
    endpoint: 10.0.1.2
    sr: {index: 10}
    ports:
      access: {interface: access, role: edge, addresses: 198.51.100.1/24}
      east: {interface: east, role: core, addresses: 10.0.1.2/30, mtu: 1600}
    routes: {prefix: 10.0.0.0/8, via: 10.0.1.1}
  s1:
    endpoint: 10.255.0.1
    sr: {index: 1}
    ports:
      west: {interface: west, role: core, addresses: 10.0.3.2/30, mtu: 1600}
      east: {interface: east, role: core, addresses: 10.0.4.2/30, mtu: 1600}
    routes: [{prefix: 10.0.1.2, via: 10.0.3.1}, {prefix: 10.0.0.0/8, via: 10.0.4.1}]
  s2:
    endpoint: 10.255.0.2
    sr: {index: 2}
    ports:
      west: {interface: west, role: core, addresses: 10.0.5.2/30, mtu: 1600}
      east: {interface: east, role: core, addresses: 10.0.6.2/30, mtu: 1600}
      direct: {interface: direct, role: core, addresses: 10.0.10.1/30, mtu: 1600}
    routes: [{prefix: 10.255.0.1, via: 10.0.5.1}, {prefix: 10.0.0.0/8, via: 10.0.6.1}]
    labels: {label: 9023, to: s3, port: direct}
  s3:
    endpoint: 10.255.0.3
    sr: {index: 3}
    ports:
      west: {interface: west, role: core, addresses: 10.0.7.2/30, mtu: 1600}
      east: {interface: east, role: core, addresses: 10.0.8.2/30, mtu: 1600}
      direct: {interface: direct, role: core, addresses: 10.0.10.2/30, mtu: 1600}
    routes: [{prefix: 10.0.9.2, via: 10.0.8.1}, {prefix: 10.0.0.0/8, via: 10.0.7.1}]
  egress:
    endpoint: 10.0.9.2
    sr: {index: 20}
    ports:
      west: {interface: west, role: core, addresses: 10.0.9.2/30, mtu: 1600}
      access: {interface: access, role: edge, addresses: 203.0.113.1/24}
    routes: {prefix: 10.0.0.0/8, via: 10.0.9.1}
    # A customer's label leaves here, as the one that its next router asks for.
    labels: {label: 500, swap: 600, via: 203.0.113.9, exit: true}

classifiers:
  - {name: labelled, node: ingress, match: {label: 500}, segments: [s1, s2, s3, egress]}
  - {name: direct, node: ingress, match: {dst: 203.0.113.0/24, dscp: ef}, segments: [s1, s2, 9023, egress]}
  - {name: there, node: ingress, match: {dst: 203.0.113.0/24}, segments: [s1, s2, s3, egress]}
  - {name: back, node: egress, match: {dst: 198.51.100.0/24}, segments: [s3, s2, s1, ingress]}
