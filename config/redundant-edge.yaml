# yaml-language-server: $schema=domain.schema.json
# Two edge nodes share the users' gateway by VRRP. `left` is the master for as long as it can be.
#
#             .-- [left]  --.             fw1, fw2
#   users ----|             |--- core ---- [rack] -- upstream router
#             `-- [right] --'
#
# The rack sends replies to a second virtual address, on the core, which moves together with the first.
version: 1

x-templates:
  - &gateway {id: 1, addresses: [198.51.100.1, "fe80::1", "2001:db8:c::1"], interval: 100ms}
  - &way-back {id: 2, addresses: [192.0.2.254, "2001:db8::fe"], interval: 100ms}
  - &users {interface: eth1, role: edge}
  - &core {interface: eth2, role: core, mtu: 9000}
  - &firewall {node: rack, type: firewall, speaks: ip, health: {check: probe, interval: 200ms}}

nodes:
  left:
    endpoint: 192.0.2.11
    bfd: {interval: 100ms} # it shows when the core fails beyond the node's own link
    ports:
      users:
        <<: *users
        addresses: [198.51.100.2/24, "2001:db8:c::2/64"]
        vrrp: {<<: *gateway, priority: 200}
      core:
        <<: *core
        addresses: [192.0.2.11/24, "2001:db8::11/64"]
        vrrp: {<<: *way-back, priority: 200}
  right:
    endpoint: 192.0.2.12
    bfd: {interval: 100ms}
    ports:
      users: {<<: *users, addresses: [198.51.100.3/24, "2001:db8:c::3/64"], vrrp: *gateway}
      core: {<<: *core, addresses: [192.0.2.12/24, "2001:db8::12/64"], vrrp: *way-back}
  rack:
    endpoint: 192.0.2.1
    bfd: {interval: 100ms}
    ports:
      core: {<<: *core, addresses: [192.0.2.1/24, "2001:db8::1/64"]}
      firewalls: {interface: eth3, role: service, addresses: [10.1.0.1/24, 10.1.1.1/24]}
      upstream: {interface: eth4, role: edge, addresses: [203.0.113.1/30, "2001:db8:e::1/64"]}
    routes:
      - {prefix: 0.0.0.0/0, via: 203.0.113.2}
      - {prefix: "::/0", via: "2001:db8:e::2"}
      - {prefix: 198.51.100.0/24, via: 192.0.2.254}
      - {prefix: "2001:db8:c::/64", via: "2001:db8::fe"}

functions:
  fw1:
    <<: *firewall
    inside: {port: firewalls, vlan: 10, address: 10.1.0.11}
    outside: {port: firewalls, vlan: 11, address: 10.1.1.11}
  fw2:
    <<: *firewall
    inside: {port: firewalls, vlan: 10, address: 10.1.0.12}
    outside: {port: firewalls, vlan: 11, address: 10.1.1.12}

# Both edge nodes choose the same firewall for a flow, so its connection survives a change of master.
paths:
  outbound: {spi: 100, reverse: inbound, hops: [{type: firewall}]}
  inbound: {spi: 101, reverse: outbound, enter: outside, hops: [{type: firewall}]}

classifiers:
  - {name: from-users, node: [left, right], port: users, steer: outbound}
  - {name: to-users, node: rack, port: upstream, match: {dst: [198.51.100.0/24, "2001:db8:c::/64"]}, steer: inbound}
