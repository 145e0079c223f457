# The domain that the tests change: a classifier, two forwarders with functions, and a foreign node.
version: 1
nodes:
  in:
    endpoint: 192.0.2.10
    ports:
      access: {interface: eth0, role: edge, addresses: 198.51.100.1/24}
      core: {interface: eth1, role: core, addresses: 192.0.2.10/24}
  left:
    endpoint: 192.0.2.1
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.1/24}
      sf: {interface: eth2, role: service}
  right:
    endpoint: 192.0.2.2
    entropy-label: true
    ports:
      core: {interface: eth1, role: core, addresses: 192.0.2.2/24}
      sf: {interface: eth2, role: service}
      out: {interface: eth3, role: edge, addresses: 203.0.113.1/24}
  far: {endpoint: 192.0.2.3}
functions:
  fw: {node: left, port: sf, mac: "02:00:00:00:0f:01", type: firewall}
  nat: {node: left, port: sf, mac: "02:00:00:00:0f:02"}
  ids: {node: right, port: sf, mac: "02:00:00:00:0f:03", pools: gold}
paths:
  web: {spi: 239, hops: [{use: fw}, {use: ids}]}
  mail: {spi: 240, hops: [{si: 200, use: nat}]}
classifiers:
  - {node: in, match: {dst: 203.0.113.0/24, protocol: tcp}, steer: web}
metadata:
  tag: {label: 1000, type: 1, value: "0011"}
