# yaml-language-server: $schema=domain.schema.json
# A chain across a network that is not trusted: a firewall at the branch, and an IDS in the data centre.
# docs/dtls.md tells how to make the key.
version: 1

nodes:
  branch:
    endpoint: 192.0.2.2
    tunnel: mpls-dtls
    dtls: {psk-file: /etc/chainring/dtls.psk, refuse-clear: wan}
    ports:
      lan: {interface: eth0, role: edge, addresses: 198.51.100.1/24}
      wan: {interface: eth1, role: core, addresses: 192.0.2.2/30}
      sf: {interface: eth2, role: service, mtu: 1600}
    routes: [{prefix: 192.0.2.4/30, via: 192.0.2.1}]

  centre:
    endpoint: 192.0.2.6
    tunnel: mpls-dtls
    dtls: {psk-file: /etc/chainring/dtls.psk, refuse-clear: wan}
    ports:
      servers: {interface: eth0, role: edge, addresses: 203.0.113.1/24}
      wan: {interface: eth1, role: core, addresses: 192.0.2.6/30}
      sf: {interface: eth2, role: service, mtu: 1600}
    routes: [{prefix: 192.0.2.0/30, via: 192.0.2.5}]

functions:
  firewall: {node: branch, port: sf, mac: "02:00:00:00:0f:01"}
  ids: {node: centre, port: sf, mac: "02:00:00:00:0f:02"}

# Each path ends on the side of its destination, so that no payload is routed across.
paths:
  out: {spi: 100, reverse: back, hops: [{use: firewall}, {use: ids}]}
  back: {spi: 101, reverse: out, hops: [{use: ids}, {use: firewall}]}

classifiers:
  - {node: branch, match: {dst: 203.0.113.0/24}, steer: out}
  - {node: centre, match: {dst: 198.51.100.0/24}, steer: back}
