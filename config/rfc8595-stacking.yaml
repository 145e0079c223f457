# yaml-language-server: $schema=domain.schema.json
# RFC 8595 section 13, figure 11: label stacking. No forwarder knows the chain. The classifier pushes a
# {context, SF} unit for each function, and a forwarder pops its function's unit when the packet returns.
#
#                    SFx       SFy
#                     |         |
#   [classifier] -- [sffx] -- [sffy] -- D (203.0.113.0/24)
version: 1

nodes:
  classifier:
    endpoint: 192.0.2.10
    ports:
      access: {interface: eth1, role: edge, addresses: 198.51.100.1/24}
      core: {interface: eth2, role: core, addresses: 192.0.2.10/24, mtu: 9000}
  sffx:
    endpoint: 192.0.2.1
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.1/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
  sffy:
    endpoint: 192.0.2.2
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.2/24, mtu: 9000}
      sf: {interface: eth2, role: service, mtu: 9000}
      exit: {interface: eth3, role: edge, addresses: 203.0.113.1/24}

# The RFC gives these labels no values.
functions:
  sfx: {node: sffx, port: sf, mac: "02:00:00:00:0f:01", labels: [1001, 2001]}
  sfy: {node: sffy, port: sf, mac: "02:00:00:00:0f:02", labels: [1002, 2002]}

classifiers:
  - {node: classifier, match: {dst: 203.0.113.0/24}, steer: [sfx, sfy]}
