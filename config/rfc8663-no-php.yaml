# yaml-language-server: $schema=domain.schema.json
# RFC 8663 section 3.2.2: SR-MPLS in UDP without penultimate hop popping. The stack is
# [20005, 20007, 30008] from a to e, [30007, 30008] from e to g, and [40008] from g to h.
#
#   [a] -- B -- C -- D -- [h]      B, C, D and F are plain IP routers
#          |    |    |
#         [e] - F - [g]
version: 1

# SRGBs may differ: a label is always the base of the node that reads it, plus the index of its target.
nodes:
  a:
    endpoint: 10.0.1.2
    sr: {index: 1, srgb: [16000, 16999], php: false}
    ports:
      access: {interface: eth1, role: edge, addresses: 198.51.100.1/24}
      core: {interface: eth2, role: core, addresses: 10.0.1.2/30, mtu: 9000}
    routes: {prefix: 10.0.0.0/16, via: 10.0.1.1}
  e:
    endpoint: 10.0.5.2
    sr: {index: 5, srgb: [20000, 20999], php: false}
    ports:
      core: {interface: eth1, role: core, addresses: 10.0.5.2/30, mtu: 9000}
    routes: {prefix: 10.0.0.0/16, via: 10.0.5.1}
  g:
    endpoint: 10.0.7.2
    sr: {index: 7, srgb: [30000, 30999], php: false}
    ports:
      core: {interface: eth1, role: core, addresses: 10.0.7.2/30, mtu: 9000}
    routes: {prefix: 10.0.0.0/16, via: 10.0.7.1}
  h:
    endpoint: 10.0.8.2
    sr: {index: 8, srgb: [40000, 40999], php: false}
    ports:
      core: {interface: eth1, role: core, addresses: 10.0.8.2/30, mtu: 9000}
      exit: {interface: eth2, role: edge, addresses: 203.0.113.1/24}
    routes: {prefix: 10.0.0.0/16, via: 10.0.8.1}

classifiers:
  - {node: a, match: {dst: 203.0.113.0/24}, segments: [e, g, h]}
