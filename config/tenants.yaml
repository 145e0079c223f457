# yaml-language-server: $schema=domain.schema.json
# Two tenants with the same addresses cross the same nodes and functions. Each is a VLAN on a trunk at both ends.
version: 1

nodes:
  a:
    endpoint: 192.0.2.1
    ports:
      blue: {interface: trunk, vlan: 10, role: edge, vrf: blue, addresses: 10.1.0.1/24}
      red: {interface: trunk, vlan: 20, role: edge, vrf: red, addresses: 10.1.0.1/24}
      core: {interface: trunk, role: core, addresses: 192.0.2.1/24, mtu: 1600}
      sf: {interface: sf, role: service, mtu: 1600}
  b:
    endpoint: 192.0.2.2
    ports:
      blue: {interface: trunk, vlan: 11, role: edge, vrf: blue, addresses: 10.2.0.1/24}
      red: {interface: trunk, vlan: 21, role: edge, vrf: red, addresses: 10.2.0.1/24}
      core: {interface: trunk, role: core, addresses: 192.0.2.2/24, mtu: 1600}
      sf: {interface: sf, role: service, mtu: 1600}

functions:
  fw: {node: a, port: sf, mac: "02:00:00:00:0f:01"}
  ids: {node: b, port: sf, mac: "02:00:00:00:0f:02"}

paths:
  blue-out: {spi: 100, vrf: blue, reverse: blue-back, hops: &out [{use: fw}, {use: ids}]}
  blue-back: {spi: 101, vrf: blue, reverse: blue-out, hops: &back [{use: ids}, {use: fw}]}
  red-out: {spi: 200, vrf: red, reverse: red-back, hops: *out}
  red-back: {spi: 201, vrf: red, reverse: red-out, hops: *back}

classifiers:
  - {name: blue-out, node: a, port: blue, match: {dst: 10.2.0.0/24}, steer: blue-out}
  - {name: blue-back, node: b, port: blue, match: {dst: 10.1.0.0/24}, steer: blue-back}
  - {name: red-out, node: a, port: red, match: {dst: 10.2.0.0/24}, steer: red-out}
  - {name: red-back, node: b, port: red, match: {dst: 10.1.0.0/24}, steer: red-back}
