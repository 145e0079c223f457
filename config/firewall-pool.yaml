# yaml-language-server: $schema=domain.schema.json
# A pool of stateful firewalls on two nodes. Each has an inside and an outside, on two VLANs of one port.
#
#                           fw1, fw2    fw3
#                              |         |
#   users -- [access] ----- [rack1]   [rack2]
#               |  `-------- core --------'
#        upstream router
#
# A firewall routes to the users by its inside, and to all else by its outside. Its next hop is the
# node's address on that side.
version: 1

x-templates:
  - &core {interface: eth1, role: core, mtu: 9000}
  # The probe shows that it forwards. Let UDP port 3785 pass from the inside to the outside.
  - &firewall {type: firewall, speaks: ip, health: {check: probe, interval: 200ms}}

nodes:
  access:
    endpoint: 192.0.2.10
    bfd: {}
    ports:
      core: {<<: *core, addresses: 192.0.2.10/24}
      users: {interface: eth2, role: edge, addresses: 198.51.100.1/24}
      upstream: {interface: eth3, role: edge, addresses: 203.0.113.1/30}
    routes: {prefix: 0.0.0.0/0, via: 203.0.113.2}
  rack1:
    endpoint: 192.0.2.1
    bfd: {}
    ports:
      core: {<<: *core, addresses: 192.0.2.1/24}
      firewalls: {interface: eth2, role: service, addresses: [10.1.0.1/24, 10.1.1.1/24]}
    routes: &to-access {prefix: 0.0.0.0/0, via: 192.0.2.10}
  rack2:
    endpoint: 192.0.2.2
    bfd: {}
    ports:
      core: {<<: *core, addresses: 192.0.2.2/24}
      firewalls: {interface: eth2, role: service, addresses: [10.2.0.1/24, 10.2.1.1/24]}
    routes: *to-access

functions:
  fw1:
    <<: *firewall
    node: rack1
    inside: {port: firewalls, vlan: 10, address: 10.1.0.11}
    outside: {port: firewalls, vlan: 11, address: 10.1.1.11}
  fw2:
    <<: *firewall
    node: rack1
    inside: {port: firewalls, vlan: 10, address: 10.1.0.12}
    outside: {port: firewalls, vlan: 11, address: 10.1.1.12}
  fw3:
    <<: *firewall
    node: rack2
    inside: {port: firewalls, vlan: 10, address: 10.2.0.13}
    outside: {port: firewalls, vlan: 11, address: 10.2.1.13}

# `sticky` keeps each open connection on its firewall when one is added or drained.
paths:
  outbound: {spi: 100, reverse: inbound, sticky: true, hops: [{type: firewall}]}
  inbound: {spi: 101, reverse: outbound, sticky: true, enter: outside, hops: [{type: firewall}]}

classifiers:
  - {name: from-users, node: access, port: users, match: {src: 198.51.100.0/24}, steer: outbound}
  - {name: to-users, node: access, port: upstream, match: {dst: 198.51.100.0/24}, steer: inbound}
