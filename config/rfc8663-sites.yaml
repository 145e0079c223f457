# yaml-language-server: $schema=domain.schema.json
# RFC 8663 figure 1: two SR-MPLS sites, joined across an IP network. Inside a site labels travel natively.
# The border routers r1 and r2 pick a UDP tunnel for each other.
#
#   client -- [west] ---- [r1] ==== IP network ==== [r2] ---- [east] -- server
#                   MPLS         MPLS in UDP             MPLS
version: 1

nodes:
  west:
    endpoint: 10.1.0.2
    tunnel: mpls
    sr: {index: 11, srgb: [16000, 16999]}
    ports:
      access: {interface: access, role: edge, addresses: 198.51.100.1/24}
      site: {interface: site, role: core, addresses: 10.1.0.2/24, mtu: 1600}
  r1:
    endpoint: 10.1.0.1
    tunnel: mpls
    tunnel-to: {r2: mpls-udp}
    sr: {index: 1, srgb: [16000, 16999]}
    ports:
      site: {interface: site, role: core, addresses: 10.1.0.1/24, mtu: 1600}
      wan: {interface: wan, role: core, addresses: 192.0.2.2/30, mtu: 1600}
    routes: {prefix: 10.2.0.1, via: 192.0.2.1}
  r2:
    endpoint: 10.2.0.1
    tunnel: mpls
    tunnel-to: {r1: mpls-udp}
    sr: {index: 2, srgb: [20000, 20999]}
    ports:
      site: {interface: site, role: core, addresses: 10.2.0.1/24, mtu: 1600}
      wan: {interface: wan, role: core, addresses: 192.0.2.6/30, mtu: 1600}
    routes: {prefix: 10.1.0.1, via: 192.0.2.5}
  east:
    endpoint: 10.2.0.2
    tunnel: mpls
    sr: {index: 12, srgb: [20000, 20999]}
    ports:
      access: {interface: access, role: edge, addresses: 203.0.113.1/24}
      site: {interface: site, role: core, addresses: 10.2.0.2/24, mtu: 1600}

classifiers:
  - {node: west, match: {dst: 203.0.113.0/24}, segments: [r1, r2, east]}
  - {node: east, match: {dst: 198.51.100.0/24}, segments: [r2, r1, west]}
