# yaml-language-server: $schema=domain.schema.json
# The smallest useful domain: one node sends web traffic through a firewall that knows nothing of chaining.
#
#   clients -- inside [gateway] outside -- upstream router
#                         | to-firewall
#                      firewall
version: 1

nodes:
  gateway:
    endpoint: 192.0.2.1
    ports:
      inside: {interface: eth1, role: edge, addresses: 198.51.100.1/24}
      outside: {interface: eth2, role: edge, addresses: 192.0.2.1/24}
      to-firewall: {interface: eth3, role: service, addresses: 10.0.0.1/30}
    routes:
      - {prefix: 0.0.0.0/0, via: 192.0.2.254}

functions:
  # `speaks: ip` hands it bare packets. It needs one route, back to 10.0.0.1.
  firewall: {node: gateway, port: to-firewall, address: 10.0.0.2, speaks: ip, health: {check: ping}}

paths:
  inspected: {spi: 100, hops: [{use: firewall}]}

# What matches no rule is routed.
classifiers:
  - {name: requests, port: inside, match: {protocol: tcp, dst-port: [80, 443]}, steer: inspected}
  - {name: replies, port: outside, match: {protocol: tcp, src-port: [80, 443]}, steer: inspected}
