# yaml-language-server: $schema=domain.schema.json
# Two appliances that were made for a cloud's gateway load balancer. The node stands in for that balancer.
#
#   servers -- [gateway] -- upstream router
#                  | appliances
#              box1, box2
version: 1

x-templates:
  # Such an appliance commonly serves a page for its balancer's health checks.
  - &appliance {node: gateway, port: appliances, type: firewall, speaks: geneve, health: {check: http, port: 8060, path: /}}

nodes:
  gateway:
    endpoint: 192.0.2.1
    ports:
      servers: {interface: eth1, role: edge, addresses: 203.0.113.1/24}
      upstream: {interface: eth2, role: edge, addresses: 192.0.2.1/24}
      # The tunnels start at this address. They add 68 bytes to a packet.
      appliances: {interface: eth3, role: service, addresses: 10.0.2.1/24, mtu: 1600}
    routes: {prefix: 0.0.0.0/0, via: 192.0.2.254}

functions:
  box1: {<<: *appliance, address: 10.0.2.11}
  box2: {<<: *appliance, address: 10.0.2.12}

paths:
  outbound: {spi: 100, reverse: inbound, sticky: true, hops: [{type: firewall}]}
  inbound: {spi: 101, reverse: outbound, sticky: true, hops: [{type: firewall}]}

classifiers:
  - {name: from-servers, port: servers, match: {src: 203.0.113.0/24}, steer: outbound}
  - {name: to-servers, port: upstream, match: {dst: 203.0.113.0/24}, steer: inbound}
