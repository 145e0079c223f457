# yaml-language-server: $schema=domain.schema.json
# A chain with no single function or forwarder that it cannot do without, on PCI NICs.
#
#                     +-- [rack1] fw1, ids1 --+
#   users -- [access] +                       + -- servers
#                     +-- [rack2] fw2, ids2 --+
version: 1

# Top-level keys that start with `x-` are ignored, which makes them a home for anchors.
x-templates:
  - &uplink {device: "0000:3b:00.0", role: core, mtu: 9000}
  - &firewall {type: firewall, speaks: ip, port: services, vlan: 10, health: {check: probe, interval: 100ms}}
  - &ids {type: dpi, port: services, vlan: 20, health: {check: link}}

nodes:
  access:
    endpoint: 192.0.2.10
    bfd: {interval: 100ms}
    ports:
      users: {device: "0000:3b:00.1", role: edge, addresses: 198.51.100.1/24}
      uplink: {<<: *uplink, addresses: 192.0.2.10/24}
  rack1:
    endpoint: 192.0.2.1
    entropy-label: true
    bfd: {interval: 100ms}
    ports:
      uplink: {<<: *uplink, addresses: 192.0.2.1/24}
      services: {device: "0000:3b:00.1", role: service, mtu: 9000}
      servers: {device: "0000:5e:00.0", role: edge, addresses: 203.0.113.1/24}
    routes: &to-users
      - {prefix: 198.51.100.0/24, via: 192.0.2.10}
    runtime: {cores: [2, 3]}
  rack2:
    endpoint: 192.0.2.2
    entropy-label: true
    bfd: {interval: 100ms}
    ports:
      uplink: {<<: *uplink, addresses: 192.0.2.2/24}
      services: {device: "0000:3b:00.1", role: service, mtu: 9000}
      servers: {device: "0000:5e:00.0", role: edge, addresses: 203.0.113.2/24}
    routes: *to-users
    runtime: {cores: [2, 3]}

functions:
  fw1: {<<: *firewall, node: rack1, mac: "02:00:00:00:0f:01"}
  fw2: {<<: *firewall, node: rack2, mac: "02:00:00:00:0f:02"}
  ids1: {<<: *ids, node: rack1, mac: "02:00:00:00:0f:11", weight: 2} # takes two flows of three
  ids2: {<<: *ids, node: rack2, mac: "02:00:00:00:0f:12"}

# Both directions choose among the same functions, so each function sees both halves of its flows.
paths:
  inbound: {spi: 100, reverse: outbound, hops: [{type: firewall}, {type: dpi}]}
  outbound: {spi: 101, reverse: inbound, hops: [{type: dpi}, {type: firewall}]}

classifiers:
  - {name: no-telnet, node: access, match: {protocol: tcp, dst-port: 23}, action: drop}
  - {name: requests, node: access, match: {dst: 203.0.113.0/24}, steer: inbound}
  - {name: replies, node: [rack1, rack2], match: {dst: 198.51.100.0/24}, steer: outbound}
